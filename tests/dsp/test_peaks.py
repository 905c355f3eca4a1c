"""The rate equals the sample count here, so that a bin is one hertz. Noise has unit power."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dsp import frequency_bound_hz, measure_peaks

N = 4096
TIME = np.arange(N) / N


def noise(rng, size=N):
    return rng.normal(size=2 * size).view(complex) / np.sqrt(2)


def tones(rng, frequency_hz, snr_db):
    weights = 10 ** (np.asarray(snr_db) / 20) / np.sqrt(N) * np.exp(2j * np.pi * rng.random(len(frequency_hz)))
    return np.exp(2j * np.pi * np.outer(TIME, frequency_hz)) @ weights


def measure(samples, **options):
    single = samples.astype(np.complex64 if np.iscomplexobj(samples) else np.float32)
    return measure_peaks(single, len(samples), **{"false_alarms": 1e-4} | options)


def symbols(rng, count):
    return np.repeat(rng.integers(0, 2, count), N // count)


def test_the_bound_is_the_inverse_of_the_fisher_information():
    samples = np.arange(100) - 49.5
    information = 2 * (10**2.5 / 100) * np.sum((2 * np.pi * samples / 1e3) ** 2)
    assert frequency_bound_hz(25, 100, 1e3) == pytest.approx(information**-0.5)


@pytest.mark.parametrize("snr_db", [18, 40, 85])
@pytest.mark.parametrize("real", [False, True])
def test_errors_reach_the_bound_and_match_sigma(rng, snr_db, real):
    errors_hz, sigmas_hz = [], []
    for _ in range(60):
        true_hz = 100 + 90 * np.arange(20) + rng.uniform(0, 60, 20)
        samples = tones(rng, true_hz, np.full(20, snr_db)) * (np.sqrt(2) if real else 1) + noise(rng)
        peaks = measure(samples.real if real else samples, false_alarms=1)
        nearest = np.abs(peaks.residue_hz[:, None] - true_hz).argmin(axis=0)
        errors_hz += list(peaks.residue_hz[nearest] - true_hz)
        sigmas_hz += list(peaks.sigma_hz[nearest])
    # 1,200 errors give their RMS to 2%.
    assert np.sqrt(np.mean(np.square(errors_hz))) / frequency_bound_hz(snr_db, N, N) == pytest.approx(1.03, abs=0.09)
    assert np.sqrt(np.mean(np.square(np.divide(errors_hz, sigmas_hz)))) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("stated", [0.3, 3])
def test_false_alarms_come_at_about_the_stated_rate_and_no_oftener(rng, real, stated):
    counts = [len(measure(noise(rng).real if real else noise(rng), false_alarms=stated).residue_hz) for _ in range(300)]
    assert 0.4 < np.mean(counts) / stated < 1.1


def test_the_floor_follows_a_swing_of_20_db(rng):
    shape = 10 ** (0.5 * np.sin(6 * np.pi * np.fft.fftfreq(48_000)))
    counts = [
        len(measure(np.fft.ifft(np.fft.fft(noise(rng, 48_000)) * shape), false_alarms=1).residue_hz) for _ in range(30)
    ]
    assert np.mean(counts) < 2


@given(st.floats(3, N - 3), st.floats(25, 105), st.integers(0, 1000))
def test_one_tone_gives_one_peak_with_its_level_and_no_sidelobes(true_hz, snr_db, seed):
    rng = np.random.default_rng(seed)
    peaks = measure(tones(rng, [true_hz], [snr_db]) + noise(rng))
    assert_allclose(peaks.residue_hz, [true_hz], atol=5 * peaks.sigma_hz[0])
    assert_allclose(peaks.snr_db, [snr_db], atol=2.5)
    assert_allclose(peaks.power_dbfs, [snr_db - 10 * np.log10(N)], atol=1.5)


def test_a_tone_with_no_noise_at_all_is_one_peak(rng):
    assert_allclose(measure(tones(rng, [1000.0, 2222.5], [40, 30])).residue_hz, [1000, 2222.5], atol=1e-4)


def test_a_weak_tone_is_found_six_bins_from_one_60_db_stronger(rng):
    peaks = measure(tones(rng, [1000.4, 1006.7], [90, 30]) + noise(rng))
    assert_allclose(peaks.residue_hz, [1000.4, 1006.7], atol=0.06)


def test_a_full_scale_cosine_is_0_dbfs_and_folds_below_half_the_rate(rng):
    peaks = measure(np.cos(2 * np.pi * 3000.3 * TIME) + 1e-3 * noise(rng).real)
    assert_allclose([*peaks.residue_hz, *peaks.power_dbfs], [N - 3000.3, 0], atol=0.01)


def test_dc_and_images_are_marked_but_an_equal_mirrored_pair_is_not(rng):
    signal = tones(rng, [500.2], [70])
    samples = signal + 0.03 * signal.conj() + 2 + tones(rng, [900.6, -900.6], [40, 40]) + noise(rng)
    peaks = measure(samples)
    assert_allclose(peaks.residue_hz[~peaks.spur], [500.2, 900.6, N - 900.6], atol=0.05)
    assert peaks.spur.sum() == 2
    assert measure(samples, keep_dc=True).spur.sum() == 1


@pytest.mark.parametrize("center_hz", [1500.0, 40.0])
def test_a_band_of_noise_has_its_centre_width_and_power_even_across_zero(rng, center_hz):
    errors = []
    for _ in range(30):
        inside = np.abs((np.arange(N) - center_hz + N / 2) % N - N / 2) <= 100
        peaks = measure(np.fft.ifft(np.fft.fft(noise(rng)) * inside) * 10 + noise(rng))
        assert_allclose([*peaks.width_hz], [190], rtol=0.1)
        assert_allclose(peaks.power_dbfs, [10 * np.log10(100 * 201 / N)], atol=1.7)
        errors += [(peaks.residue_hz[0] - center_hz) / peaks.sigma_hz[0]]
    assert 0.5 < np.sqrt(np.mean(np.square(errors))) < 1.3


def test_a_chirp_is_one_peak_at_its_middle_with_a_wider_sigma(rng):
    peaks = measure(np.exp(2j * np.pi * (1000 * TIME + 15 * TIME**2)) + 0.1 * noise(rng))
    assert_allclose(peaks.residue_hz, [1015], atol=0.5)
    assert 10 < peaks.width_hz[0] < 30
    assert peaks.sigma_hz[0] > 100 * frequency_bound_hz(peaks.snr_db[0], N, N)


def test_lobes_that_take_turns_are_grouped_and_independent_ones_are_not(rng):
    low, high, bits = np.exp(2j * np.pi * 1000 * TIME), np.exp(2j * np.pi * 1700 * TIME), symbols(rng, 64)
    for other, grouped in (1 - bits, True), (symbols(rng, 64), False):
        peaks = measure(bits * low + other * high + noise(rng))
        lobes = [peaks.group[(peaks.width_hz > 10) & (np.abs(peaks.residue_hz - hz) < 30)][0] for hz in (1000, 1700)]
        assert (lobes[0] == lobes[1] >= 0) == grouped


@given(st.integers(16, 300), st.booleans(), st.sampled_from(["zeros", "constant", "impulse", "noise", "square"]))
def test_odd_frames_give_finite_peaks_on_the_circle(size, real, kind):
    samples = {
        "zeros": np.zeros(size, complex),
        "constant": np.ones(size, complex),
        "impulse": np.eye(size, dtype=complex)[size // 2],
        "noise": noise(np.random.default_rng(size), size),
        "square": np.sign(np.sin(np.arange(size))).astype(complex),
    }[kind]
    peaks = measure(samples.real if real else samples, false_alarms=1)
    assert np.isfinite([peaks.sigma_hz, peaks.width_hz, peaks.power_dbfs, peaks.snr_db, peaks.margin_db]).all()
    assert (
        (peaks.residue_hz >= 0) & (peaks.residue_hz <= size / (2 if real else 1) + 1e-9) & (peaks.sigma_hz > 0)
    ).all()


def test_a_frame_that_is_too_short_is_refused():
    with pytest.raises(ValueError, match="at least 16 samples"):
        measure_peaks(np.zeros(8), 1e3)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("place", [0, 5000, -1])  # the ends of an awkward length are trimmed before the FFT
@pytest.mark.parametrize("real", [False, True])
def test_a_sample_that_is_not_finite_is_refused(rng, bad, place, real):
    samples = noise(rng, 10_007)
    samples[place] = bad
    with pytest.raises(ValueError, match="NaN, infinite"):
        measure(samples.real if real else samples)


@pytest.mark.parametrize("rate_hz", [0, -1e3, np.nan, np.inf])
def test_a_rate_that_is_not_positive_and_finite_is_refused(rng, rate_hz):
    with pytest.raises(ValueError, match="rate_hz must be positive"):
        measure_peaks(noise(rng), rate_hz)


@pytest.mark.parametrize("cycles", [2.8, 3.5, 4.5])
@pytest.mark.parametrize("offset", [0, 2])
def test_a_few_cycles_of_a_sawtooth_are_its_harmonics_and_not_the_dc_spike(rng, cycles, offset):
    peaks = measure(2 * ((cycles * TIME + rng.random()) % 1) - 1 + offset + 0.03 * noise(rng).real)
    assert_allclose(peaks.residue_hz[~peaks.spur][:3], cycles * np.arange(1, 4), atol=0.1)
    assert peaks.power_dbfs[~peaks.spur][0] == pytest.approx(20 * np.log10(2 / np.pi), abs=0.5)  # its Fourier series
    assert not peaks.hidden_at_dc


@pytest.mark.parametrize("cycles", [0.3, 0.9, 1.5, 2.1, 2.5, 6.5])
@pytest.mark.parametrize("offset", [0, 2])
def test_a_strong_slow_tone_is_either_measured_or_said_to_be_hidden(rng, cycles, offset):
    samples = np.cos(2 * np.pi * (cycles * TIME + rng.random())) + offset + 0.03 * noise(rng).real
    peaks = measure(samples)
    assert (np.abs(peaks.residue_hz[~peaks.spur] - cycles) < 0.3).any() != peaks.hidden_at_dc
    assert not measure(samples, keep_dc=True).hidden_at_dc


@pytest.mark.parametrize("drift", [0, 0.5])
def test_an_offset_hides_nothing_even_if_it_drifts(rng, drift):
    peaks = measure(30 + drift * TIME + noise(rng))
    assert peaks.spur.all()
    assert not peaks.hidden_at_dc


def test_whole_numbers_give_the_peaks_that_the_same_floats_do(rng):
    codes = np.rint(rng.normal(20_000 * np.cos(0.7 * np.arange(4096)), 30)).astype(np.int16)
    whole, floats = (measure_peaks(each, 4096.0, false_alarms=1e-3) for each in (codes, codes.astype(float)))
    assert whole.residue_hz.tolist() == floats.residue_hz.tolist() == pytest.approx([0.7 * 4096 / 2 / np.pi], abs=0.01)
