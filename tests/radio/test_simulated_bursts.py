"""Chirps, GFSK, packets and hops, against closed forms and demodulators that share no code with the simulator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d

from flows.rig.schema import Rig
from flows.validation import validate
from radio import Datatype, FrontEnd, Simulator, Stream, Transmitter
from radio.simulator import receiver

LORA = {"modulation": "chirp", "deviation_hz": 500e3, "modulation_hz": 1e6 / 128}
GFSK = {"modulation": "gfsk", "deviation_hz": 185e3, "modulation_hz": 500e3}
PACKETS = {"on_s": 0.2e-3, "off_s": 0.3e-3, "start_s": 0.13e-3}
HOPS = {"hops_hz": (-310e3, 470e3), "dwell_s": 0.5e-3}
EVENING_S = 86_000  # late in the day, where a float holds a time least well


def record(transmitter, rate_hz=2.4e6, duration_s=0.012, name="a", passband_hz=None, **front_end):
    stream = Stream(name, rate_hz, 0.0, Datatype.named("cf32"), passband_hz)
    simulator = Simulator(stream, [transmitter], FrontEnd(-300, **front_end), duration_s=duration_s)
    return stream.datatype.to_float(np.concatenate([block.samples for block in simulator.blocks()]))


def instant_hz(samples, rate_hz=2.4e6):
    return np.angle(samples[1:] * samples[:-1].conj()) / (2 * np.pi) * rate_hz


@pytest.mark.parametrize("late_s", [0, EVENING_S])
def test_a_lora_demodulator_finds_one_whole_symbol_in_each_chirp(late_s):
    symbols = record(Transmitter(0, 0, **LORA), 1e6, 200 * 128e-6, late_s=late_s).reshape(200, 128)
    chips = np.arange(128)
    spectra = np.fft.fft(symbols * np.exp(-2j * np.pi * (chips**2 / 256 - chips / 2))) / 128
    values = np.abs(spectra).argmax(axis=1)
    # Every symbol has all its power in one bin, at the same phase.
    assert_allclose(spectra[np.arange(200), values], symbols[0, 0], atol=1e-3)
    assert len(set(values)) > 80  # 200 draws from 128 give 101 ± 4


@pytest.mark.parametrize("late_s", [0, EVENING_S])
def test_gfsk_is_its_own_bits_through_a_gaussian_filter(late_s):
    seen_hz = instant_hz(record(Transmitter(0, 0, **GFSK), 16e6, 0.01, late_s=late_s), 16e6)
    levels = np.sign(seen_hz[16::32])
    expected_hz = 185e3 * gaussian_filter1d(np.repeat(levels, 32), 32 * np.sqrt(np.log(2)) / (2 * np.pi * 0.5))
    assert_allclose(seen_hz[64:-63], expected_hz[64:-64], atol=0.005 * 185e3)
    assert max(abs(levels.mean()), abs(np.mean(levels[1:] * levels[:-1]))) < 0.07  # five standard errors


@pytest.mark.parametrize("keys", [LORA, GFSK])
def test_the_phase_is_the_integral_of_the_offset(keys):
    transmitter, time_s = Transmitter(0, **keys), np.arange(-20_000, 20_000) * 1e-8
    offset_hz = transmitter.modulate(time_s[:-1] + 0.5e-8, seed=3)[0]
    assert_allclose(np.diff(transmitter.phase_cycles(time_s, seed=3)) / 1e-8, offset_hz, atol=500)


@pytest.mark.parametrize("late_s", [0, EVENING_S, -0.0043])  # the last takes the scene through midnight
@pytest.mark.parametrize("keys", [LORA, GFSK, LORA | PACKETS, GFSK | PACKETS])
def test_receivers_hear_one_waveform_whatever_their_rates_and_blocks(keys, late_s):
    transmitter = Transmitter(915.3e6, 0, **keys)
    fast = record(transmitter, 2.4e6, 0.016, late_s=late_s)[7200::8]
    slow = record(transmitter, 0.9e6, 0.013, name="b", late_s=late_s + 0.003)[::3]
    turn = np.vdot(fast, slow)
    assert_allclose(slow, fast * turn / abs(turn), atol=1e-3)


@pytest.mark.parametrize("keys", [{}, LORA, GFSK])
def test_chunking_does_not_change_the_samples(monkeypatch, keys):
    transmitter = Transmitter(915.3e6, 0, **keys | PACKETS | HOPS)
    whole = record(transmitter, duration_s=0.003, clock_error_ppm=20)
    monkeypatch.setattr(receiver, "BLOCK_S", 101 / 2.4e6)
    assert_allclose(record(transmitter, duration_s=0.003, clock_error_ppm=20), whole, atol=1e-5)


@pytest.mark.parametrize("hops", [{}, HOPS, HOPS | {"dwell_s": 1.37e-7}])
@pytest.mark.parametrize(
    "keys",
    [{"modulation": name, "modulation_hz": 7919} for name in ("none", "ook", "am", "fsk", "fm")]
    + [{"drift_hz_per_s": -3e6}, {"modulation": "fm", "modulation_hz": 2.5e6}, LORA, GFSK],
)
def test_keying_only_gates_a_signal_whose_oscillator_runs_on(keys, hops):
    always = record(Transmitter(1e5, 0, **keys | hops), duration_s=0.025)
    keyed = record(Transmitter(1e5, 0, on_s=0.002, off_s=0.019, **keys | hops), duration_s=0.025)
    assert_allclose(keyed, always * (np.arange(60_000) % 50_400 < 4800), atol=1e-4)


@pytest.mark.parametrize("late_s", [0, EVENING_S + 0.5])
def test_short_packets_start_and_stop_on_their_samples_each_at_a_new_stop(late_s):
    samples = record(Transmitter(1e5, 0, **PACKETS | HOPS), late_s=late_s)
    packet, place = np.divmod(np.arange(len(samples)) - 312 + round(late_s * 2.4e6), 1200)
    assert_allclose(np.abs(samples), place < 480, atol=1e-5)
    inside = place[:-1] < 479
    assert_allclose(instant_hz(samples)[inside], np.array([1e5, -310e3, 470e3])[packet[:-1][inside] % 3], atol=1)


def test_a_passband_cuts_off_the_part_of_a_sweep_outside_it():
    samples = record(Transmitter(1e6, 0, **LORA), duration_s=0.0128, passband_hz=(0, 1.25e6))
    assert np.mean(np.abs(samples)) == pytest.approx(0.75, abs=0.005)


def test_an_early_receiver_stamps_a_packet_late():
    transmitter = Transmitter(1e5, 0, on_s=0.001, off_s=0.0167, start_s=0.001)
    on = np.abs(record(transmitter, late_s=-0.002)) > 0.5
    assert_array_equal(np.flatnonzero(on[4800:]) + 4800, np.arange(7200, 9600))


@pytest.mark.parametrize(
    ("modulation", "deviation_hz"),
    [("none", 1), ("ook", 1), ("am", 1)]
    + [("fm", hz) for hz in (100, 1e3, 2405, 8e3, 70e3)]
    + [(name, hz) for name in ("fsk", "gfsk") for hz in (100, 160, 250, 500, 1.3e3, 5e3, 40e3)]
    + [("chirp", hz) for hz in (2e3, 5e3, 64e3)],
)
def test_the_width_holds_95_percent_of_the_power(modulation, deviation_hz):
    transmitter = Transmitter(0, 0, modulation=modulation, deviation_hz=deviation_hz)
    rate_hz = 16e3 + 3 * deviation_hz
    samples = record(transmitter, rate_hz, 20_000 / rate_hz)
    powers = np.abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    away_hz = np.abs(np.fft.fftfreq(len(samples), 1 / rate_hz))
    order = np.argsort(away_hz)
    seen_hz = 2 * away_hz[order][np.searchsorted(np.cumsum(powers[order]), 0.95 * powers.sum())]
    assert transmitter.width_hz == pytest.approx(seen_hz, rel=0.25, abs=4 * rate_hz / len(samples))


@pytest.mark.parametrize("from_s", [0, 84_000])
def test_transmissions_are_the_packets_cut_to_the_interval(from_s):
    hopper = Transmitter(1e6, hops_hz=(2e6, 3e6), dwell_s=0.005, on_s=0.003, off_s=0.002, start_s=0.001, **LORA)
    expected = [(0.002, 0.004, 1e6, 950e3), (0.006, 0.009, 2e6, 950e3), (0.011, 0.012, 3e6, 950e3)]
    found = np.array(hopper.transmissions(from_s + 0.002, from_s + 0.012)) - [from_s, from_s, 0, 0]
    assert_allclose(found, expected, atol=1e-9)
    assert len(hopper.transmissions(from_s + 0.001, from_s + 5.001)) == 1000
    assert hopper.transmissions(from_s + 0.004, from_s + 0.006) == []


def test_a_transmission_ends_only_where_the_stop_changes():
    assert Transmitter(5).transmissions(1, 9) == [(1, 9, 5, 0)]
    assert Transmitter(5).transmissions(1, 1) == []
    assert Transmitter(5, drift_hz_per_s=2).transmissions(1, 9) == [(1, 9, pytest.approx(15), 0)]
    assert Transmitter(5, hops_hz=(5, 7), dwell_s=1).transmissions(0, 4) == [(0, 2, 5, 0), (2, 3, 7, 0), (3, 4, 5, 0)]
    with pytest.raises(ValueError, match="in order"):
        Transmitter(5).transmissions(2, 1)


def test_transmissions_are_where_the_samples_are():
    transmitter = Transmitter(1e5, 0, hops_hz=(-3e5, 4e5), dwell_s=0.21e-3, on_s=0.7e-3, off_s=0.33e-3, start_s=-0.4)
    samples, on = record(transmitter), np.zeros(28_800, bool)
    for start_s, stop_s, frequency_hz, _ in transmitter.transmissions(0, 0.012):
        place = slice(round(start_s * 2_400_000), round(stop_s * 2_400_000))
        assert_allclose(instant_hz(samples[place]), frequency_hz, atol=1)
        on[place] = True
    assert_array_equal(np.abs(samples) > 0.5, on)


@pytest.mark.parametrize("keys", [{"start_s": np.nan}, {"modulation": "lora"}, {"deviation_hz": 1}])
def test_a_transmitter_that_makes_no_sense_is_refused_by_name(keys):
    with pytest.raises(ValueError, match=next(iter(keys))):
        Transmitter(0, **LORA | keys)


def test_a_rig_takes_the_keys_with_units():
    tables = {
        "receiver": [{"driver": "simulator", "rate_hz": "2.4M", "late_s": "-2 ms"}],
        "transmitter": [{"frequency_hz": "915M", "modulation": "gfsk", "start_s": "-1 ms"}],
    }
    rig = validate(tables, Rig)
    (source,) = rig.receivers[0].sources("a", rig.receiver_context)
    assert source.front_end.late_s == -0.002
    assert source.transmitters == [Transmitter(915e6, modulation="gfsk", start_s=-0.001)]


@pytest.mark.parametrize("late_s", [0, EVENING_S])
def test_noise_is_flat_has_its_stated_width_and_is_one_waveform_at_every_rate(late_s):
    sender = Transmitter(0.0, 0.0, modulation="noise", modulation_hz=1e6)
    fast, slow = (record(sender, rate_hz, 0.05, late_s=-late_s) for rate_hz in (2.4e6, 0.3e6))
    assert abs(np.vdot(fast[::8], slow)) / len(slow) == pytest.approx(1, abs=0.03)
    power, offset_hz = np.abs(np.fft.fft(fast) / len(fast)) ** 2, np.abs(np.fft.fftfreq(len(fast), 1 / 2.4e6))
    shares = [power[offset_hz < edge_hz].sum() for edge_hz in (0.1e6, 0.4e6, sender.width_hz / 2, 0.62e6)]
    assert np.divide(shares, power.sum()) == pytest.approx([0.2, 0.8, 0.95, 1], abs=0.006)  # 3σ of 50,000 symbols
    assert np.mean(np.abs(fast) ** 4) == pytest.approx(2, abs=0.1)  # as for Gaussian noise
