"""One burst for each transmission, with its planted centre, width, level and edges; and none for anything else."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decode import Channel
from decode.bursts.describe.tracking import Tracker
from decode.bursts.pieces import occupied_band
from decode.bursts.survey import Survey
from tests.decode.bursts.planting import (
    CELL_HZ,
    RATES_HZ,
    amplitude,
    bursts_of,
    fsk,
    heard,
    ook,
    received,
    sender,
    sweep,
)
from tests.flows.outputs.surveys import CELL_S, piece

EITHER_RIG = pytest.mark.parametrize("receivers", [1, 3])


def tone_fm(times_s):
    return np.exp(3j * np.sin(2 * np.pi * 1e3 * times_s))


def listed(pieces_by_block):
    tracker, bursts = Tracker(CELL_S, shares_adc=False), []
    for pieces, (start_s, stop_s) in *pieces_by_block, ([], (1.0, 2.0)):
        survey = Survey(start_s, stop_s, 1 / CELL_S, {}, (Channel(1e7),), pieces=tuple(pieces))
        bursts += tracker.add(survey).bursts
    return bursts


@given(st.lists(st.floats(0.1, 10), min_size=3, max_size=30))
def test_the_occupied_band_leaves_a_fortieth_of_the_power_on_each_side(spectrum):
    below = np.interp(occupied_band(np.array(spectrum)), np.arange(len(spectrum) + 1), np.r_[0, np.cumsum(spectrum)])
    np.testing.assert_allclose(below / sum(spectrum), [0.025, 0.975], atol=1e-6)


@given(st.sets(st.integers(1, 399), max_size=6))
def test_a_burst_is_the_same_wherever_blocks_cut_it(cuts):
    whole, edges_s = piece(0, 1e6, 20, (400, 25)), CELL_S * np.array([0, *sorted(cuts), 400])
    (burst,) = listed(([whole.within(*times_s)], times_s) for times_s in pairwise(edges_s))
    assert (burst.start_s, burst.duration_s, burst.frequency_hz) == pytest.approx((0, 0.1, 1e6))
    assert (burst.width_hz, 10 ** (burst.power_dbfs / 10) / whole.power) == pytest.approx((95e3, 1), rel=0.02)


@pytest.mark.parametrize(("pause_s", "count"), [(0.014, 1), (0.016, 2)])
def test_a_short_pause_does_not_end_a_packet(pause_s, count):
    assert len(listed([([piece(start_s, 1e6, 20) for start_s in (0.01, 0.011 + pause_s)], (0.0, 0.1))])) == count


SKIRTED_DB = np.where(np.abs(np.arange(25) - 12) < 2, 50, 22)
PARTS = {
    "a lull": (piece(0.02, 1e6, 40, (160, 25)), piece(0.01, 1e6, 22, (240, 25))),
    "a loud syllable's sideband": (piece(0.01, 1e6, SKIRTED_DB, (300, 25)), piece(0.04, 1.036e6, 27, (20, 3))),
    "a preamble's sidelobe": (piece(0.01, 1e6, 50, (300, 25)), piece(0.01, 1.3e6, 21, (100, 3))),
    "a lump in a wide skirt": (piece(0.01, 1e6, 50, (300, 25)), piece(0.04, 1.08e6, 25, (20, 3))),
}


@pytest.mark.parametrize("kind", PARTS)
def test_what_a_transmission_throws_out_is_no_other_burst(kind):
    main, part = (replace(each, contrast=30) for each in PARTS[kind])
    (burst,) = (each for each in listed([([main, part], (0.0, 0.1))]) if each.status == "likely")
    assert burst.frequency_hz == pytest.approx(1e6, abs=CELL_HZ)


@EITHER_RIG
@pytest.mark.parametrize(("baud", "shift_hz"), [(20e3, 20e3), (1200, 9e3), (2e3, 160e3), (40e3, 100e3)])
@pytest.mark.parametrize("snr_db", [15, 60])
def test_fsk_is_one_burst_between_its_lobes(receivers, baud, shift_hz, snr_db):
    level = amplitude(snr_db, 2 * baud + 8e3)
    (burst,) = bursts_of(heard(sender(900.12e6, 0.05, 0.12, level, fsk(baud, shift_hz)), receivers=receivers))
    assert burst.frequency_hz == pytest.approx(900.12e6, abs=shift_hz / 8)
    assert shift_hz < burst.width_hz < shift_hz + 2 * baud + 8e3
    assert (burst.start_s, burst.duration_s) == pytest.approx((0.05, 0.07), abs=3e-4)
    assert burst.power_dbfs == pytest.approx(20 * np.log10(level), abs=1)


@EITHER_RIG
def test_two_lines_that_start_and_stop_together_are_one_burst_unless_far_apart(receivers):
    def lines(apart_hz):
        return heard(
            *(sender(hz, 0.05, 0.08, amplitude(25)) for hz in (900.03e6, 900.03e6 + apart_hz)), receivers=receivers
        )

    assert (len(bursts_of(lines(60e3))), len(bursts_of(lines(190e3)))) == (1, 2)


@EITHER_RIG
def test_keying_leaves_one_burst_at_the_level_of_its_pulses(receivers):
    (burst,) = bursts_of(heard(sender(900.1e6, 0.03, 0.13, amplitude(60), ook(500)), receivers=receivers), status=None)
    assert burst.power_dbfs == pytest.approx(20 * np.log10(amplitude(60)), abs=0.7)


@EITHER_RIG
def test_a_slow_sweep_is_one_burst(receivers):
    signal = sender(900.1e6, 0.02, 0.217, amplitude(20, 125e3), sweep(125e3, 0.0656))
    (burst,) = bursts_of(heard(signal, duration_s=0.24, receivers=receivers))
    assert (burst.frequency_hz, burst.width_hz) == pytest.approx((900.1e6, 0.95 * 125e3), abs=5e3)


@EITHER_RIG
def test_a_spoken_sentence_is_one_burst(receivers):
    def speech(times_s):
        loudness = np.maximum(np.sin(2 * np.pi * 7 * times_s), 0) ** 4
        return np.exp(
            1j * loudness * (3 * np.sin(2 * np.pi * 450 * times_s) + 0.6 * np.sin(2 * np.pi * 2800 * times_s))
        )

    recordings = heard(sender(900.1e6, 0.02, 0.45, amplitude(60), speech), duration_s=0.48, receivers=receivers)
    (burst,) = bursts_of(recordings, status=None)
    assert (burst.start_s, burst.duration_s, burst.frequency_hz / 1e6) == pytest.approx((0.02, 0.43, 900.1), abs=5e-4)


@EITHER_RIG
@pytest.mark.parametrize("shape", [ook(2e3), fsk(10e3, 30e3)])
def test_clipping_makes_no_burst_and_no_level_above_what_the_samples_hold(receivers, shape):
    loud = heard(sender(900.07e6, 0.04, 0.11, 4.0, shape), receivers=receivers)
    (burst,) = bursts_of([each.view(float).clip(-1, 1).view(complex) for each in loud], clips=True)
    assert burst.frequency_hz == pytest.approx(900.07e6, abs=5e3)
    assert 0 < burst.power_dbfs < 10 * np.log10(2)


@EITHER_RIG
def test_an_image_is_left_out(receivers):
    recordings = [
        each + 0.05 * each.conj()
        for each in heard(sender(900.2e6, 0.04, 0.08, amplitude(50), ook(2e3)), receivers=receivers)
    ]
    assert [round(burst.frequency_hz, -4) for burst in bursts_of(recordings, status=None)] == [900.2e6]


@pytest.mark.parametrize(("multiple", "weaker_db"), [(3, 7), (-1, 20)])
def test_a_sender_in_a_products_place_with_its_own_keying_is_no_product(multiple, weaker_db):
    strong = sender(900.08e6, 0.03, 0.12, amplitude(45), ook(1e3))
    weak = sender(900e6 + multiple * 80e3, 0.03, 0.12, amplitude(45 - weaker_db), ook(730, seed=1))
    assert len(bursts_of(heard(strong, weak, receivers=1))) == 2


@EITHER_RIG
def test_a_line_under_some_packets_is_another_burst_and_joins_none(receivers):
    packets = [
        sender(900.1e6, start_s, start_s + 0.02, amplitude(45, 50e3), fsk(20e3, 40e3)) for start_s in (0.03, 0.09)
    ]
    line, *others = bursts_of(heard(sender(900.104e6, -1, 1, amplitude(25)), *packets, receivers=receivers))
    assert (line.duration_s, line.frequency_hz / 1e6) == pytest.approx((0.14, 900.104), abs=1e-3)
    assert [burst.duration_s for burst in others] == pytest.approx([0.02, 0.02], abs=3e-4)


@EITHER_RIG
def test_a_strong_signal_elsewhere_joins_no_packets(receivers):
    strong = sender(899.85e6, 0.01, 0.19, amplitude(55), fsk(4e3, 2e3))
    packets = [sender(900.2e6, start_s, start_s + 0.02, amplitude(25)) for start_s in (0.03, 0.085, 0.14)]
    assert len(bursts_of(heard(strong, *packets, duration_s=0.2, receivers=receivers))) == 4


@EITHER_RIG
def test_neighbours_on_a_25_khz_raster_are_parted(receivers):
    calls = [
        sender(900.1e6 + 25e3 * n, 0.01 + 0.03 * n, 0.09 + 0.02 * n, amplitude(30), fsk(4800, 4800, n))
        for n in range(3)
    ]
    found = bursts_of(heard(*calls, receivers=receivers))
    assert [burst.frequency_hz for burst in found] == pytest.approx([900.1e6, 900.125e6, 900.15e6], abs=CELL_HZ / 2)


def test_a_faint_steady_line_in_one_radio_may_be_its_own():
    (line,) = bursts_of(heard(sender(900.1e6, -1, 1, amplitude(18)), receivers=1), status=None)
    assert (line.status, line.reason) == ("ambiguous", "spur")


def test_the_hump_of_flicker_noise_at_the_receivers_centre_is_not_stood_behind():
    def with_hump(samples):
        gain_db = 7 / (1 + (np.fft.fftfreq(len(samples)) / 0.05) ** 2)
        return np.fft.ifft(np.fft.fft(samples) * 10 ** (gain_db / 20))

    bursts = bursts_of(list(map(with_hump, heard(duration_s=0.3))), status=None)
    assert {burst.reason for burst in bursts} == {"spur"}


def test_slots_of_30_ms_are_parted_at_slow_rates():
    rates_hz = 10e3, 13e3, 23e3
    slots = [sender(900.002e6, start_s, start_s + 0.03, 0.03) for start_s in 0.05 + 0.06 * np.arange(5)]
    found = bursts_of([received(slots, rates_hz[0], 0.4)], rates_hz)
    assert [burst.start_s for burst in found] == pytest.approx(0.05 + 0.06 * np.arange(5), abs=2e-3)


def test_what_folds_onto_a_signal_in_one_receiver_is_not_in_its_width():
    signal = sender(901e6, 0.03, 0.05, amplitude(20, 20e3), fsk(20e3, 10e3))
    other = sender(901.03e6 - 3 * RATES_HZ[0], 0.02, 0.09, amplitude(17, 60e3), fsk(50e3, 25e3, 1))
    _, burst = bursts_of(heard(signal, other))
    spectrum = np.abs(np.fft.fftshift(np.fft.fft(signal(np.arange(100_000) / 1e6, 901e6)))) ** 2
    width_hz = 10 * np.ptp(occupied_band(spectrum))
    assert (burst.frequency_hz, burst.width_hz) == pytest.approx((901e6, width_hz), abs=CELL_HZ)


@EITHER_RIG
def test_a_weaker_neighbour_that_touches_a_packet_is_no_skirt_of_it(receivers):
    strong = sender(900.1e6, 0.02, 0.05, amplitude(35, 20e3), fsk(20e3, 10e3))
    weak = sender(900.145e6, 0.01, 0.09, amplitude(22, 60e3), fsk(60e3, 30e3, 1))
    found = bursts_of(heard(strong, weak, receivers=receivers))
    assert [burst.frequency_hz for burst in found] == pytest.approx([900.145e6, 900.1e6], abs=CELL_HZ)


@EITHER_RIG
def test_a_line_does_not_go_on_into_a_wide_packet_that_follows_it(receivers):
    line = sender(900.1e6, 0.02, 0.06, amplitude(40))
    packet = sender(900.12e6, 0.066, 0.068, amplitude(34, 120e3), fsk(120e3, 60e3))
    found = bursts_of(heard(line, packet, receivers=receivers))
    assert [burst.duration_s for burst in found] == pytest.approx([0.04, 0.002], abs=3e-4)


@EITHER_RIG
def test_the_peaks_of_a_stations_deviation_are_parts_of_it(receivers):
    def programme(times_s):
        pitches_hz, phases = np.random.default_rng(3).uniform((50, 0), (3e3, 2 * np.pi), (30, 2)).T[:, :, None]
        return np.exp(1j * (6e3 / pitches_hz * np.sin(2 * np.pi * pitches_hz * times_s + phases)).sum(axis=0))

    station = sender(900.1e6, -1, 1, amplitude(16, 90e3), programme)
    (burst,) = bursts_of(heard(station, duration_s=0.3, receivers=receivers))
    assert (burst.frequency_hz / 1e6, burst.duration_s) == pytest.approx((900.1, 0.3), abs=5e-3)


def test_a_packet_that_ends_near_the_edge_of_a_block_is_not_hidden_by_a_loud_signal():
    loud = sender(899.85e6, 0.01, 0.29, amplitude(60), fsk(4e3, 2e3))
    packets = [sender(900.2e6, start_s, start_s + 0.03, amplitude(25)) for start_s in (0.0695, 0.22)]
    assert len(bursts_of(heard(loud, *packets, duration_s=0.3, receivers=1))) == 3


@EITHER_RIG
def test_the_image_of_a_steady_carrier_may_be_a_sender_and_is_listed_as_doubtful(receivers):
    recordings = heard(sender(900.2e6, -1, 1, amplitude(55)), receivers=receivers)
    found = bursts_of([each + 0.05 * each.conj() for each in recordings], status=None)
    assert {round(burst.frequency_hz, -4): burst.reason for burst in found} == {900.2e6: None, 899.8e6: "product"}


@EITHER_RIG
@pytest.mark.parametrize(("weaker_db", "status"), [(30, "likely"), (44, "ambiguous")])
def test_a_far_weaker_neighbour_that_stays_on_is_listed(receivers, weaker_db, status):
    strong = sender(900.1e6, 0.02, 0.12, amplitude(18 + weaker_db), tone_fm)
    weak = sender(900.15e6, 0.05, 0.08, amplitude(18), tone_fm)
    _, found = (b for b in bursts_of(heard(strong, weak, receivers=receivers), status=None) if b.duration_s > 0.02)
    assert (found.status, found.frequency_hz) == (status, pytest.approx(900.15e6, abs=CELL_HZ))


def test_a_faint_signal_that_stays_on_in_a_wide_ones_skirt_is_not_passed_over():
    loud = sender(900e6, 0.01, 0.12, amplitude(30, 100e3), lambda times_s: np.exp(10j * np.sin(3e4 * times_s)))
    faint = sender(900.15e6, 0.04, 0.08, amplitude(7, 10e3), fsk(10e3, 5e3, 1))
    found = bursts_of(heard(loud, faint), status=None)
    assert [burst.frequency_hz for burst in found] == pytest.approx([900e6, 900.15e6], abs=CELL_HZ)


@EITHER_RIG
def test_a_scrap_near_a_strong_packet_is_not_stood_behind(receivers):
    packet = sender(900.1e6, 0.02, 0.09, amplitude(35), fsk(4e3, 4e3))
    scrap = sender(900.16e6, 0.04, 0.046, amplitude(16))
    found = bursts_of(heard(packet, scrap, receivers=receivers), status=None)
    assert [burst.reason for burst in found] == [None, "product"]


@EITHER_RIG
def test_an_oscillator_that_leaks_before_a_packet_is_no_burst_and_moves_no_edge(receivers):
    leak = sender(900.1e6, 0.03, 0.07, amplitude(22))
    packet = sender(900.1e6, 0.04, 0.07, amplitude(38, 50e3), fsk(20e3, 40e3))
    (burst,) = bursts_of(heard(leak, packet, receivers=receivers), status=None)
    assert (burst.start_s, burst.duration_s) == pytest.approx((0.04, 0.03), abs=3e-4)


def test_a_doubtful_line_that_runs_through_a_packet_does_not_give_it_its_edges():
    packet, line = piece(0.05, 1e6, 18, (40, 13)), piece(0.01, 1.012e6, 23, (280, 4), doubted=True)
    (burst,) = (each for each in listed([([packet, line], (0.0, 0.1))]) if each.width_hz > 30e3)
    assert (burst.status, burst.start_s, burst.duration_s) == ("likely", pytest.approx(0.05), pytest.approx(0.01))


def test_a_wide_signal_that_outlasts_a_narrow_packet_is_not_added_to_it():
    packet, wide = piece(0.03, 1e6, 40, (120, 5)), piece(0.01, 1e6, 18, (320, 75))
    _, burst = sorted(listed([([packet, wide], (0.0, 0.1))]), key=lambda each: each.start_s)
    assert (burst.start_s, burst.duration_s) == pytest.approx((0.03, 0.03))


@EITHER_RIG
@pytest.mark.parametrize(("over_db", "deviation_hz"), [(10, 3e3), (20, 3e3), (10, 16e3), (7, 16e3)])
def test_a_packet_on_an_image_is_listed_and_the_image_is_never_likely(receivers, over_db, deviation_hz):
    source = sender(900.2e6, 0.05, 0.3, amplitude(66), tone_fm)
    packet = sender(899.8e6, 0.12, 0.18, amplitude(26 + over_db), fsk(5 / 3 * deviation_hz, deviation_hz, 1))
    recordings = heard(source, packet, duration_s=0.34, receivers=receivers)
    found = bursts_of([each + 0.01 * each.conj() for each in recordings], status=None)
    there = [burst for burst in found if abs(burst.frequency_hz - 899.8e6) < CELL_HZ]
    assert any(burst.start_s < 0.13 and burst.start_s + burst.duration_s > 0.17 for burst in there)
    assert all(burst.start_s == pytest.approx(0.12, abs=2e-3) for burst in there if burst.status == "likely")


@pytest.mark.parametrize(("apart_hz", "call_db", "stop_s"), [(25e3, 50, 0.055), (31e3, 60, 0.08)])
def test_a_neighbour_that_is_mostly_cancelled_with_a_strong_call_is_no_noise(apart_hz, call_db, stop_s):
    call = sender(900.1e6, 0.01, 0.13, amplitude(call_db), tone_fm)
    packet = sender(900.1e6 + apart_hz, 0.04, stop_s, amplitude(30), fsk(2400, 2400))
    found = bursts_of(heard(call, packet, receivers=1), status=None)
    assert any(abs(burst.frequency_hz - 900.1e6 - apart_hz) < CELL_HZ for burst in found)


@EITHER_RIG
def test_distant_senders_that_alternate_by_chance_are_not_the_lobes_of_one_signal(receivers):
    def pulses(times_s):
        return times_s % 1e-3 < 5e-4

    senders = sender(899.86e6, 0.01, 0.12, amplitude(30), pulses), sender(900.16e6, 0.0355, 0.12, amplitude(30), pulses)
    found = bursts_of(heard(*senders, receivers=receivers))
    assert [burst.frequency_hz for burst in found] == pytest.approx([899.86e6, 900.16e6], abs=CELL_HZ)


@EITHER_RIG
def test_a_stronger_packet_on_top_of_a_long_signal_is_another_burst(receivers):
    chirps = sender(900.1e6, 0.01, 0.27, amplitude(20, 62e3), sweep(62e3, 0.004))
    packet = sender(900.105e6, 0.13, 0.16, amplitude(31, 62e3), fsk(15e3, 12e3))
    found = bursts_of(heard(chirps, packet, duration_s=0.28, receivers=receivers))
    assert [burst.duration_s for burst in found] == pytest.approx([0.26, 0.03], abs=5e-3)  # about one sweep


def test_the_products_of_a_clipping_packet_do_not_widen_a_weak_carrier():
    senders = sender(899.85e6, 0.08, 0.15, 2.8, sweep(62e3, 0.004)), sender(900.17e6, -1, 1, 0.02)
    (samples,) = heard(*senders, duration_s=0.3, receivers=1)
    found = bursts_of([samples.view(float).clip(-1, 1).view(complex)], clips=True)
    lines = [burst for burst in found if burst.power_dbfs < -10]
    assert {(round(burst.frequency_hz, -4), burst.width_hz < 3 * CELL_HZ) for burst in lines} == {(900.17e6, True)}


def test_a_narrow_packet_in_the_band_of_a_wide_coherent_signal_is_listed():
    wide, packet = replace(piece(0.01, 1e6, 10, (300, 500)), is_coherent=True), piece(0.03, 1.2e6, 25, (40, 5))
    assert sorted(burst.duration_s for burst in listed([([wide, packet], (0.0, 0.1))])) == pytest.approx([0.01, 0.075])


def test_two_bare_carriers_in_one_cell_are_two_bursts():
    carriers = [
        replace(piece(0.0, hz, 40, (400, 1)), line_hz=(hz, 0.0), edge_s=0.015) for hz in (1e6, 1e6 + CELL_HZ / 4)
    ]
    assert sorted(burst.frequency_hz for burst in listed([(carriers, (0.0, 0.1))])) == [1e6, 1e6 + CELL_HZ / 4]


def test_wide_fsk_that_begins_with_a_bare_carrier_on_one_lobe_is_one_burst():
    def packet(times_s):
        return np.where(times_s < 0.03, np.exp(2j * np.pi * 65e3 * times_s), fsk(2400, 130e3)(times_s - 0.03))

    (burst,) = bursts_of(heard(sender(900.1e6, 0.01, 0.13, amplitude(35), packet)))
    assert burst.frequency_hz == pytest.approx(900.1e6, abs=CELL_HZ)


def test_a_short_packet_beside_a_long_signal_is_listed():
    long, packet = piece(0.01, 1e6, 30, (320, 15)), piece(0.04, 1.05e6, 25, (40, 4))
    found = listed([([replace(each, contrast=5) for each in (long, packet)], (0.0, 0.1))])
    assert sorted(burst.frequency_hz for burst in found) == pytest.approx([1e6, 1.05e6], abs=CELL_HZ)
