"""Each term of the likelihood, on a scene that only it can decide; and the calibration that bursts give."""

import numpy as np
import pytest

from decode.bursts.resolve.correlation import match_of
from decode.bursts.resolve.likelihood import resolve
from decode.receiver.calibrator import Hypothesis
from decode.stream.clocks.crystal import Clock
from tests.decode.bursts.planting import (
    CENTER_HZ,
    RATES_HZ,
    amplitude,
    block_of,
    bursts_of,
    first_template,
    fsk,
    heard,
    ook,
    received,
    sender,
    surveys_of,
    sweep,
)

HERE_HZ, THERE_HZ = 900.1e6, 899.9e6


def packet(frequency_hz, snr_db=20, seed=0, baud=40e3, start_s=0.02):
    return sender(frequency_hz, start_s, start_s + 0.004, amplitude(snr_db, baud), fsk(baud, baud / 2, seed))


def pulse(frequency_hz, snr_db=25):
    return sender(frequency_hz, 0.02, 0.024, amplitude(snr_db))


def likelihoods(signal, *seen_by_other):
    """Λ for a signal at HERE_HZ in a second receiver that has other things: at its true place, and at THERE_HZ."""
    block = block_of([received([signal], RATES_HZ[0], 0.05), received(seen_by_other, RATES_HZ[1], 0.05)])
    template, other = first_template(block), block.spectrograms[1]
    off_hz = template.spectrogram.frequency_hz(template.box.middle) - HERE_HZ
    places = other.place(np.array([HERE_HZ, THERE_HZ]) + off_hz)
    return match_of(template, other, mirrored=False).around(places, np.full(2, 0.5))


def resolved(block, clock=None, known_hz=()):
    clocks = {each.name: Clock(clock or 0.0) for each in block.spectrograms}
    resolution = resolve(first_template(block), block, [Hypothesis(1.0, clocks)], known_hz, lambda _, hz: 0 * hz)
    return block.spectrograms[0].frequency_hz(resolution.copies[0].place), resolution.doubt and resolution.doubt.reason


def test_a_copy_can_lie_under_a_stronger_signal_and_not_in_noise():
    hidden, empty = likelihoods(packet(HERE_HZ), packet(HERE_HZ, 45, seed=1, baud=80e3))
    assert hidden > 50 * empty


def test_of_two_pulses_the_one_with_the_right_level_is_the_copy():
    true, decoy = likelihoods(pulse(HERE_HZ), pulse(HERE_HZ), pulse(THERE_HZ, 45))
    assert true > 20 * decoy


def test_a_line_is_matched_by_a_line_and_not_by_a_wide_signal_of_its_density():
    true, decoy = likelihoods(pulse(HERE_HZ), pulse(HERE_HZ), packet(THERE_HZ, 21, baud=80e3))
    assert true > 50 * decoy


def test_of_two_packets_that_look_alike_the_one_with_the_same_data_is_the_copy():
    true, decoy = likelihoods(packet(HERE_HZ), packet(HERE_HZ), packet(THERE_HZ, seed=1))
    assert true > 50 * decoy


def test_a_copy_that_has_been_found_is_not_also_hidden():
    cover = packet(THERE_HZ, 45, seed=1, baud=80e3)
    _, when_found = likelihoods(packet(HERE_HZ), packet(HERE_HZ), cover)
    assert when_found < 0.05


def test_to_be_missing_counts_against_a_plain_signal_and_little_against_a_faint_one():
    def typical(snr_db):
        block = block_of([received([pulse(HERE_HZ, snr_db)], RATES_HZ[0], 0.05), received([], RATES_HZ[1], 0.05)])
        return np.median(match_of(first_template(block), block.spectrograms[1], mirrored=False).likelihood)

    assert 1e-3 < typical(40) < typical(7) / 4


def test_the_band_decides_between_exact_twins():
    rates_hz = 500e3, 600e3  # which repeat every 3 MHz
    recordings = [received([packet(900.7e6)], rate_hz, 0.05) for rate_hz in rates_hz]
    frequency_hz, reason = resolved(block_of(recordings, rates_hz, (898.6e6, 901.4e6)))
    assert (frequency_hz, reason) == (pytest.approx(900.7e6, abs=15e3), None)
    assert resolved(block_of(recordings, rates_hz, (897e6, 903e6)))[1] == "raster"


def test_a_signal_from_beyond_the_band_is_said_to_be():
    assert resolved(block_of(heard(packet(903.3e6), duration_s=0.05))) == (pytest.approx(903.3e6, abs=15e3), "outside")


def test_a_copy_is_looked_for_as_far_off_as_the_clocks_allow():
    signal = pulse(901.2e6)
    block = block_of([received([signal], hz, 0.05, ppm=ppm) for hz, ppm in zip(RATES_HZ, (0, 9, -8), strict=True)])
    assert resolved(block, 10e-6) == (pytest.approx(901.2e6, abs=4e3), None)
    assert resolved(block)[1]


@pytest.mark.parametrize(("snr_db", "reason"), [(4, "weak"), (15, None)])
def test_one_radio_cannot_tell_a_faint_signal_from_a_rise_in_its_noise(snr_db, reason):
    band_hz = CENTER_HZ - RATES_HZ[0] / 2, CENTER_HZ + RATES_HZ[0] / 2
    block = block_of(heard(packet(HERE_HZ, snr_db), duration_s=0.05, receivers=1), band_hz=band_hz, passband_hz=band_hz)
    assert resolved(block)[1] == reason


@pytest.mark.parametrize(("snr_db", "statuses"), [(-3, []), (20, ["ambiguous"])])
def test_what_one_receiver_alone_has_is_listed_unless_it_may_be_a_rise_in_its_noise(snr_db, statuses):
    alone = heard(packet(HERE_HZ, snr_db, baud=80e3), duration_s=0.1)[:1] + heard(duration_s=0.1)[1:]
    assert [burst.status for burst in bursts_of(alone, status=None)] == statuses


def test_two_receivers_steady_spurs_that_happen_to_fit_a_fold_are_not_believed():
    band_hz = 898e6, 902e6
    steady = heard(sender(HERE_HZ, 0, 1, amplitude(25)), duration_s=0.05, receivers=2)
    passing = heard(pulse(HERE_HZ), duration_s=0.05, receivers=2)
    assert [bool(resolved(block_of(each, band_hz=band_hz))[1]) for each in (steady, passing)] == [True, False]


def test_in_a_band_that_is_too_full_nothing_is_likely_and_that_is_why():
    frequencies_hz = np.random.default_rng(2).permutation(np.linspace(898.1e6, 901.9e6, 40))[:20]
    bursts = bursts_of(
        heard(*(packet(hz, seed=n) for n, hz in enumerate(frequencies_hz)), duration_s=0.06), status=None
    )
    assert {burst.status for burst in bursts} == {"ambiguous"}
    assert "crowded" in {burst.reason for burst in bursts}


@pytest.mark.parametrize(("clock_ppm", "rates_hz"), [(15, RATES_HZ), (None, (*RATES_HZ, 659_017.0))])
def test_delays_and_clocks_are_found_from_packets_alone(clock_ppm, rates_hz):
    late_s, errors_ppm = np.array([[0, 0.0081, -0.0057, 0.002], [7, -6, -1, 0]])[:, : len(rates_hz)]
    places_hz = 899.3e6, 901.4e6, 900.6e6, 898.5e6
    packets = [packet(hz, seed=n, start_s=0.03 + 0.06 * n) for n, hz in enumerate(places_hz)]
    flaws = zip(rates_hz, errors_ppm, late_s, strict=True)
    recordings = [received(packets, hz, 0.3, ppm=ppm, late_s=s) for hz, ppm, s in flaws]
    surveys = surveys_of(recordings, rates_hz, clock_ppm=clock_ppm)
    found_hz = [burst.frequency_hz for survey in surveys for burst in survey.bursts if burst.status == "likely"]
    assert found_hz == pytest.approx(places_hz, abs=4e3)
    learnt = surveys[-1].calibration.values()
    assert np.ptp([each.delay_s for each in learnt] - late_s) < 100e-6
    assert np.ptp([1e6 * each.clock.error for each in learnt] - errors_ppm) < 1


def test_gains_are_learnt():
    recordings = heard(*(packet(899e6 + 7e5 * n, 30, n, start_s=0.02 + 0.02 * n) for n in range(4)))
    learnt = surveys_of([samples * gain for samples, gain in zip(recordings, (1, 2, 0.5), strict=True)])[-1].calibration
    assert [each.gain_db for each in learnt.values()] == pytest.approx([0, 6, -6], abs=0.5)


def test_no_delay_is_learnt_from_a_receiver_that_has_ended():
    repeats = [sender(901e6, start_s, start_s + 0.02, amplitude(25), ook(2e3)) for start_s in (0.03, 0.175, 0.22)]
    recordings = heard(*repeats, duration_s=0.3)
    recordings[1] = recordings[1][: round(0.2 * RATES_HZ[1])]
    assert np.ptp([each.delay_s for each in surveys_of(recordings)[-1].calibration.values()]) < 100e-6
    assert [burst.start_s for burst in bursts_of(recordings)] == pytest.approx([0.03, 0.175, 0.22], abs=3e-4)


def test_no_delay_is_learnt_from_the_middle_of_a_slow_sweep():
    recordings = heard(sender(901e6, -1, 1, amplitude(20, 125e3), sweep(125e3, 0.0328)), duration_s=0.3)
    assert np.ptp([each.delay_s for each in surveys_of(recordings)[-1].calibration.values()]) < 100e-6
