import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from radio import Datatype, FrontEnd, Simulator, Stream, Transmitter

RATE_HZ = 100_003.0


def record(
    transmitters, duration_s=0.1, datatype="cf32", center_hz=0.0, passband_hz=None, name="a", seed=0, **front_end
):
    stream = Stream(name, RATE_HZ, center_hz, Datatype.named(datatype), passband_hz)
    simulator = Simulator(
        stream, transmitters, FrontEnd(**{"noise_dbfs_per_hz": -300} | front_end), seed=seed, duration_s=duration_s
    )
    return stream.datatype.to_float(np.concatenate([block.samples for block in simulator.blocks()]))


def instant_hz(samples):
    return np.angle(samples[1:] * samples[:-1].conj()) / (2 * np.pi) * RATE_HZ


def folded(frequency_hz):
    return (frequency_hz + RATE_HZ / 2) % RATE_HZ - RATE_HZ / 2


def test_a_tone_is_the_closed_form_across_blocks_with_a_clock_error():
    samples = record([Transmitter(915.3e6, -6)], center_hz=900e6, clock_error_ppm=20)
    turns = (915.3e6 / (1 + 20e-6) - 900e6) / RATE_HZ * np.arange(len(samples))
    assert len(samples) == 10_000
    assert abs(samples[0]) == pytest.approx(10 ** (-6 / 20))
    assert_allclose(samples, samples[0] * np.exp(2j * np.pi * turns), atol=1e-5)


def test_a_warming_clock_moves_the_tone():
    seen_hz = instant_hz(record([Transmitter(1e8)], duration_s=1, warm_up_ppm=10))
    assert seen_hz[-50:].mean() - seen_hz[:50].mean() == pytest.approx(
        -1e8 * 10e-6 * (1 - np.exp(-0.99 / 60)), rel=0.02
    )


def test_a_hopper_dwells_on_each_stop_in_turn():
    stops_hz = [5.01e6, 7.77e6, 6.543e6]
    seen_hz = instant_hz(record([Transmitter(stops_hz[0], hops_hz=tuple(stops_hz[1:]), dwell_s=0.025)]))
    assert_allclose(seen_hz[[1200, 3700, 6200, 8700]], folded(np.array([*stops_hz, stops_hz[0]])), atol=0.1)


def test_drift_goes_through_its_span_and_back():
    seen_hz = instant_hz(record([Transmitter(1e3, drift_hz_per_s=-1e4, drift_span_hz=500)]))
    assert_allclose(seen_hz[[0, 2500, 5000, 7500]], [1000, 750, 500, 750], atol=0.5)


def test_keying_follows_its_times():
    on = np.abs(record([Transmitter(1e3, 0, on_s=0.013, off_s=0.012)])) > 0.5
    assert_allclose(np.flatnonzero(np.diff(on))[:4] / RATE_HZ, [0.013, 0.025, 0.038, 0.05], atol=2e-5)


@pytest.mark.parametrize("modulation", ["fm", "fsk"])
def test_angle_modulation_swings_by_its_deviation_at_a_constant_level(modulation):
    samples = record([Transmitter(2e4, 0, modulation=modulation, modulation_hz=500, deviation_hz=3e3)])
    assert_allclose([instant_hz(samples).min(), instant_hz(samples).max()], [17e3, 23e3], atol=2)
    assert_allclose(np.abs(samples), 1, atol=1e-5)


def test_receivers_hear_the_same_bits_at_other_phases():
    keyed = [Transmitter(1e4, 0, modulation="ook")]
    first, second = record(keyed, name="a"), record(keyed, name="b")
    assert_allclose(np.abs(first), np.abs(second), atol=1e-5)
    assert 0.3 < np.abs(first).mean() < 0.7
    assert np.abs(first - second).max() > 0.01


def test_the_passband_keeps_tones_out_and_folds_its_noise_in():
    samples = record([Transmitter(3e7, 0)], passband_hz=(0, 1e7), noise_dbfs_per_hz=-100)
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1e-10 * 1e7, rel=0.05)  # five standard errors


def test_dc_image_and_gain_have_their_levels():
    spectrum = (
        np.abs(np.fft.fft(record([Transmitter(RATE_HZ / 10, -10)], dc_dbfs=-20, image_db=-30, gain_db=3))) / 10_000
    )
    assert_allclose(20 * np.log10(spectrum[[0, 1000, -1000]]), [-20, -7, -37], atol=0.01)


def test_eight_bit_real_samples_are_quantised_and_clipped():
    samples = record([Transmitter(1234, 6)], datatype="s8")
    assert_array_equal(samples * 128, np.rint(samples * 128))
    assert (samples.min(), samples.max()) == (-1, 127 / 128)


def test_the_seed_decides_the_samples():
    first, again, other = (record([], noise_dbfs_per_hz=-60, seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_paced_samples_are_never_handed_over_before_their_time():
    simulator = Simulator(Stream("a", RATE_HZ, 0, Datatype.named("cf32")), [], live=True)
    began_s = time.time()
    for block in itertools.islice(simulator.blocks(), 5):
        assert began_s <= block.start_s <= time.time() - 0.99 * len(block.samples) / RATE_HZ
