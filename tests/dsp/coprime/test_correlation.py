import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dsp import congruent_pairs, coprime_autocorrelation, coprime_spectrum
from tests.dsp.coprime.planting import band, noise, streams, tones

FACTORS = st.tuples(st.integers(2, 9), st.integers(2, 9)).filter(lambda pair: math.gcd(*pair) == 1)


def correlation_errors(frequencies, cycles, lags=20):
    estimate = coprime_autocorrelation(*streams(tones(frequencies, 20 * cycles), (4, 5)), lags)
    return np.abs(estimate - tones(frequencies, lags))


@given(FACTORS, st.integers(1, 90), st.integers(0, 11))
def test_each_lag_is_the_mean_over_all_pairs_of_samples_that_far_apart(factors, lags, spare):
    (p, q), size = factors, 32 * math.prod(factors)
    samples = noise(np.random.default_rng(lags), size + min(spare, p * q - max(factors)))
    expected = [
        np.mean([samples[n] * samples[n - lag].conj() for n in range(0, size, p) if n >= lag and (n - lag) % q == 0])
        for lag in range(lags)
    ]
    assert_allclose(coprime_autocorrelation(*streams(samples, factors), lags), expected, atol=1e-12)


@pytest.mark.parametrize("cycles", [50, 500, 5000])
def test_theorem_3_the_correlation_converges_outside_the_failure_set(cycles):
    # Each of the two cross terms is a geometric series, which is at most 1/sin of half its step.
    bound = 2 / abs(math.sin(math.pi * 20 * (0.2637 - 0.11))) / (cycles - 1)
    assert correlation_errors([0.11, 0.2637], cycles).max() <= bound


@pytest.mark.parametrize("cycles", [50, 500, 5000])
def test_theorem_3_two_tones_in_the_failure_set_stay_biased(cycles):
    # Lag 1 is x[16]·x*[15], whose cross terms are the same in every cycle.
    bias = abs(np.exp(2j * np.pi * (0.11 * 16 - 0.26 * 15)) + np.exp(2j * np.pi * (0.26 * 16 - 0.11 * 15)))
    assert bias == pytest.approx(0.91, abs=0.005)
    assert correlation_errors([0.11, 0.26], cycles)[1] == pytest.approx(bias)


@given(FACTORS, st.integers(0, 10**4), st.integers(1, 80))
def test_the_foreseen_ghosts_are_the_lines_that_the_spectrum_has_in_excess(factors, start, steps):
    size = 32 * math.prod(factors)
    bins = np.array([start, start + 32 * (1 + steps % (math.prod(factors) - 1))]) % size - size // 2
    spectrum = coprime_spectrum(*streams(tones(bins / size, size), factors), size, points=size)
    (pair,) = congruent_pairs(bins.tolist(), factors, size, resolution_hz=0.1)
    assert set(spectrum.frequency_hz[spectrum.power > 0.5]) == {*bins, *pair.ghosts_hz}


def test_congruence_is_judged_to_the_resolution():
    assert congruent_pairs([110, 260.9], (4, 5), 1000, resolution_hz=1)
    assert not congruent_pairs([110, 261.1], (4, 5), 1000, resolution_hz=1)
    assert not congruent_pairs([110, 110.5], (4, 5), 1000, resolution_hz=1)


def test_one_real_tone_can_be_congruent_with_its_own_image():
    spectrum = coprime_spectrum(*streams(tones([0.075], 1000).real, (4, 5)), 1000, points=500)
    (pair,) = congruent_pairs([75], (4, 5), 1000, resolution_hz=1, real=True)
    assert pair.frequencies_hz == (75, -75)
    assert set(spectrum.frequency_hz[spectrum.power > 0.5]) == {75, *pair.ghosts_hz} == {75, 325}


def test_a_band_wider_than_either_rate_has_its_power_in_its_place(rng):
    spectrum = coprime_spectrum(*streams(band(rng, 200_000, 0.15, 0.3), (4, 5)), 1.0, points=10)
    assert_allclose(spectrum.power, [0] * 5 + [1 / 3] * 3 + [0] * 2, atol=0.015)  # five σ


@pytest.mark.parametrize("real", [False, True])
def test_the_spectrum_scatters_by_its_sigma_and_keeps_a_tones_power(rng, real):
    samples = tones([0.1234], 126_000, 0.5) + noise(rng, 126_000, 1e-2)
    spectrum = coprime_spectrum(*streams(samples.real if real else samples, (7, 9)), 1.0, points=500)
    top = spectrum.power.argmax()
    assert spectrum.frequency_hz[top] == pytest.approx(0.1234, abs=1e-3)
    assert spectrum.power[top] == pytest.approx(0.25, rel=0.02)
    scores = np.delete((spectrum.power - 1e-2 / 500) / spectrum.sigma, top)
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.15)  # five standard errors


@pytest.mark.parametrize(
    ("first", "factors", "lags", "message"),
    [
        (np.ones(999), (4, 6), 1, "share the factor 2"),
        (np.ones(999), (1, 5), 1, "from 2 to"),
        (np.ones(99), (4, 5), 1, "at least 160 and 128"),
        (np.ones(999, complex), (4, 5), 1, "both must be real"),
        (np.full(999, np.nan), (4, 5), 1, "finite"),
        (np.ones(999), (4, 5), 10**6, "lags"),
    ],
)
def test_bad_input_is_refused(first, factors, lags, message):
    with pytest.raises(ValueError, match=message):
        coprime_autocorrelation(first, np.ones(999), factors, lags)
