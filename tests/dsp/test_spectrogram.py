import numpy as np
import pytest

from dsp.spectrogram import measure_spectrogram

RATE_HZ, SLICE_S, COUNT = 1e6, 250e-6, 20_000


def noise(rng, real=False):
    """Of power 1."""
    return rng.normal(size=COUNT) if real else rng.normal(0, 0.5**0.5, 2 * COUNT).view(complex)


def density(cells):
    return cells.power().astype(float) * 10 ** (cells.reference_dbfs / 10)


def test_noise_has_its_own_density_even_beside_a_signal_70_db_stronger(rng):
    samples = noise(rng)
    samples[:5000] += 200 * np.exp(1j * np.arange(5000))
    assert density(measure_spectrogram(samples, RATE_HZ, SLICE_S))[21:].mean() == pytest.approx(1e-6, rel=0.03)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("first", [0, 7000, COUNT - 1000])
def test_a_pulse_keeps_its_place_and_its_energy_anywhere_in_the_frame(rng, first, real):
    samples, wave = noise(rng, real), 10 * np.exp(2j * np.pi * 0.2 * np.arange(1000))
    samples[first : first + 1000] += wave.real if real else wave
    cells = measure_spectrogram(samples, RATE_HZ, SLICE_S)
    power = density(cells)[:, : cells.bins // 2]
    assert power.sum(axis=0).argmax() == 0.2 * cells.bins
    assert np.flatnonzero(power.max(axis=1) > power.max() / 3).tolist() == list(range(first // 250, first // 250 + 4))
    energy = (power - 1e-6 * (4 if real else 1)).sum() * RATE_HZ / cells.bins * SLICE_S
    assert energy == pytest.approx(100 * 1e-3, rel=0.1)  # the windows at a frame's ends lean inwards


@pytest.mark.parametrize("value", [0, 0.004 - 0.004j])
def test_samples_that_stand_still_are_silent_and_leave_no_step_at_the_offset(rng, value):
    samples = noise(rng) + 3
    samples[4100:9100] = value
    power = density(measure_spectrogram(samples, RATE_HZ, SLICE_S))
    assert np.flatnonzero(~power.any(axis=1)).tolist() == list(range(17, 36))
    assert power.max() < 20e-6


@pytest.mark.parametrize("real", [False, True])
def test_clicks_are_blanked_and_short_pulses_are_kept(rng, real):
    samples, pulse = noise(rng, real), 100 * np.exp(1j * np.arange(12))
    samples[[1000, 3333, 7007]] += 300
    samples[15_100:15_112] += pulse.real if real else pulse
    cells = measure_spectrogram(samples, RATE_HZ, SLICE_S)
    assert cells.clicks == 3
    assert np.flatnonzero(density(cells).mean(axis=1) > 50e-6).tolist() == [60]


def test_each_slice_has_its_own_share_of_clipped_samples(rng):
    samples = noise(rng) / 100
    samples[5000:7500] += 2 * np.exp(1j * np.arange(2500))
    cells = measure_spectrogram(samples.view(float).clip(-1, 1).view(complex), RATE_HZ, SLICE_S, clips=True)
    expected = np.repeat([0, 2 / 3, 0], [20, 10, 50])  # a cosine is over half of its peak for two thirds of the time
    np.testing.assert_allclose(cells.clipped_shares(), expected, atol=0.02)
