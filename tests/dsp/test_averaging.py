"""Mean spectra: their levels, their false alarms and their σ, against what was planted."""

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from dsp.averaging.detection import averaged_peaks
from dsp.averaging.periodogram import SpectrumSum, periodogram_of

BINS = 2000  # and as many samples a second, so that a bin is 1 Hz


def noise(rng, frames, *, real=False):
    return rng.normal(size=frames * BINS) if real else rng.normal(0, 0.5**0.5, 2 * frames * BINS).view(complex)


def carrier(frequency_hz, snr_db, frames):
    return np.sqrt(10 ** (snr_db / 10) / BINS) * np.exp(2j * np.pi * frequency_hz * np.arange(frames * BINS) / BINS)


def mean_of(samples):
    total = SpectrumSum()
    for frame in samples.reshape(-1, BINS):
        total.add(periodogram_of(frame, BINS))
    return total.mean()


def peaks_of(samples, **options):
    return averaged_peaks(mean_of(samples), BINS, **options)


def test_the_mean_is_scipys_with_the_same_window(rng):
    samples, window = noise(rng, 20) + carrier(300.3, 40, 20), np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS)
    options = {"noverlap": 0, "detrend": False, "return_onesided": False, "scaling": "spectrum"}
    np.testing.assert_allclose(mean_of(samples).power, scipy.signal.welch(samples, 1, window, **options)[1], rtol=4e-3)


@pytest.mark.parametrize("frames", [2, 30, 300])
@pytest.mark.parametrize("real", [False, True])
def test_noise_gives_about_the_stated_false_alarms(rng, frames, real):
    trials = 3000 // (frames + 30)
    count = sum(len(peaks_of(noise(rng, frames, real=real), false_alarms=4).residue_hz) for _ in range(trials))
    assert 0.3 * 4 * trials < count < 1.2 * 4 * trials


def test_noise_that_comes_in_bursts_gives_no_more(rng):
    loudness = np.repeat(np.where(np.arange(200) % 50, 1, 30), BINS)
    assert sum(len(peaks_of(loudness * noise(rng, 200)).residue_hz) for _ in range(5)) < 12


@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_sigma_and_level_are_honest(rng, snr_db):
    frequencies_hz, errors, levels_db = np.arange(-900, 900, 360) + rng.uniform(0, 1, (8, 5)), [], []
    for row in frequencies_hz % BINS:
        peaks = peaks_of(noise(rng, 100) + sum(carrier(hz, snr_db, 100) for hz in row))
        nearest = np.abs(peaks.residue_hz - row[:, None]).argmin(axis=1)
        errors += list((peaks.residue_hz[nearest] - row) / peaks.sigma_hz[nearest])
        levels_db += list(peaks.power_dbfs[nearest] + 10 * np.log10(BINS))
        assert not peaks.width_hz[nearest].any()
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.4
    assert np.mean(levels_db) == pytest.approx(snr_db, abs=0.5)


def test_a_faint_line_shows_beside_a_strong_one_whose_skirt_makes_no_peak(rng):
    peaks = peaks_of(noise(rng, 200) + carrier(500.4, 70, 200) + carrier(620.2, 0, 200), false_alarms=0.01)
    assert peaks.residue_hz == pytest.approx([500.4, 620.2], abs=0.5)


@pytest.mark.parametrize(("width_hz", "density_db"), [(20, -5), (20, 20), (150, 10), (500, 10)])
def test_a_signal_with_width_is_one_peak(rng, width_hz, density_db):
    inside = np.abs(np.fft.fftfreq(200 * BINS, 1 / BINS) - 400) < width_hz / 2
    wide = np.fft.ifft(np.fft.fft(noise(rng, 200)) * inside) * 10 ** (density_db / 20)
    peaks = peaks_of(noise(rng, 200) + wide, false_alarms=0.01)
    assert peaks.residue_hz == pytest.approx([400], abs=width_hz / 8)
    assert peaks.width_hz == pytest.approx([width_hz], rel=0.5)


def test_real_samples_give_one_image_at_the_level_of_a_cosine_and_their_offset_is_marked(rng):
    peaks = peaks_of(1e-3 * noise(rng, 20, real=True) + 0.3 + np.cos(2 * np.pi * 0.3 * np.arange(20 * BINS)))
    strong = peaks.margin_db > 10
    assert peaks.residue_hz[strong] == pytest.approx([0, 600], abs=0.01)
    assert (peaks.spur[strong].tolist(), peaks.power_dbfs[strong][1]) == ([True, False], pytest.approx(0, abs=0.05))


@given(st.integers(16, 300), st.integers(1, 4), st.booleans(), st.sampled_from([0, 1e-3, 1]), st.integers(0, 99))
def test_any_frames_give_finite_peaks_within_the_spectrum(count, frames, real, noisy, seed):
    rng, total = np.random.default_rng(seed), SpectrumSum()
    for _ in range(frames):
        samples = np.exp(2j * np.pi * seed / 100 * np.arange(count)) + noisy * rng.normal(size=count)
        total.add(periodogram_of(samples.real if real else samples, count))
    peaks = averaged_peaks(total.mean(), 1.0)
    assert np.isfinite([peaks.sigma_hz, peaks.width_hz, peaks.power_dbfs, peaks.snr_db, peaks.margin_db]).all()
    assert ((peaks.residue_hz >= 0) & (peaks.residue_hz <= 1 / (1 + real))).all()
