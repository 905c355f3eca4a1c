"""Rates and centres, against brute force over every fold and the exact guarantees."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decode import choose_rates, error_tolerance_hz, guaranteed_rates, stagger_centers
from decode.planning.spacing import evenness


def apart(value, period):
    return np.minimum(value % period, -value % period)


@given(st.integers(1, 3000), st.integers(1, 3000), st.integers(1, 300_000))
def test_evenness_is_the_least_over_every_fold(rate, raster, width):
    greater, lesser = max(rate, raster), min(rate, raster)
    folds = np.arange(1, width // greater + 1)
    expected = (folds * apart(folds * greater, lesser) / lesser).min(initial=0.5)
    assert evenness([rate], raster, width)[0] == pytest.approx(expected)


@given(st.sets(st.integers(100, 400), min_size=5, max_size=30), st.integers(1, 5), st.booleans())
def test_the_choice_is_of_different_candidates_in_any_order(candidates, count, real):
    chosen = choose_rates(sorted(candidates), count, (0, 5000), resolution_hz=2, real=real)
    assert len(set(chosen)) == count
    assert set(chosen) <= candidates
    assert chosen == choose_rates(sorted(candidates, reverse=True), count, (0, 5000), resolution_hz=2, real=real)


@pytest.mark.parametrize("raster_hz", [100e3, 125e3, 1e6])
def test_no_two_channels_of_a_raster_fold_together(rng, raster_hz):
    # A third of the candidates are round numbers, the kind that a person would pick.
    candidates_hz = [*range(2_000_000, 2_600_000, 1000), *rng.integers(2_000_000, 2_600_000, 1200)]
    for rate_hz in choose_rates(candidates_hz, 4, (0, 1e9), resolution_hz=100, raster_hz=raster_hz):
        places_hz = np.sort(np.arange(0, 1e9, raster_hz) % rate_hz)
        # Perfectly even places would be m/J apart, and random ones as little as m/J².
        assert np.diff(places_hz).min() > 0.1 * rate_hz / len(places_hz)


def test_chosen_rates_tolerate_more_than_nine_in_ten_random_sets(rng):
    candidates_hz, band_hz = rng.integers(20_000, 26_000, 300).tolist(), (0, 2e6)

    def worst_pair_hz(rates_hz):
        return min(error_tolerance_hz(pair, band_hz) for pair in itertools.combinations(rates_hz, 2))

    rivals_hz = [worst_pair_hz(rng.choice(candidates_hz, 3).tolist()) for _ in range(40)]
    assert worst_pair_hz(choose_rates(candidates_hz, 3, band_hz, resolution_hz=4)) > np.quantile(rivals_hz, 0.9)


def test_branches_of_one_rate_get_coprime_factors():
    rates_hz = choose_rates([2.4e6 / p for p in range(6, 16)], 3, (0, 2.4e6), resolution_hz=100, raster_hz=7001)
    factors = [round(2.4e6 / rate_hz) for rate_hz in rates_hz]
    assert math.lcm(*factors) == math.prod(factors)


def test_a_further_rate_breaks_the_period_of_those_in_hand():
    assert choose_rates([300, 600, 1200, 437], 1, (0, 5000), resolution_hz=2, beside_hz=[300, 400]) == [437]


@given(st.integers(2, 6), st.integers(1, 3), st.integers(500, 200_000), st.booleans(), st.sampled_from([1, 10, 0.25]))
def test_guaranteed_rates_have_the_form_and_the_tolerance(count, tones, top_hz, real, step_hz):
    rates_hz = guaranteed_rates((700, 1500), count, (0, top_hz), tones=tones, real=real, step_hz=step_hz)
    if rates_hz is None:
        # Steps of 10 allow Γ = 10, and there are ample primes from 70 to 150 for a product of 100^K.
        deciding = math.ceil(count / tones)
        assert top_hz > 10 * (100 ** (deciding // 2) / 2 if real else 100**deciding)
        return
    steps = [Fraction(rate_hz) / Fraction(step_hz) for rate_hz in rates_hz]
    assert all(step.denominator == 1 for step in steps)
    assert 700 <= rates_hz[0] <= rates_hz[-1] <= 1500
    gamma = math.gcd(*map(int, steps))
    factors = [int(step) // gamma for step in steps]
    assert len(set(factors)) == count
    assert math.lcm(*factors) == math.prod(factors)
    assert error_tolerance_hz(rates_hz, (0, top_hz), tones, real=real) >= gamma * step_hz / 4


@pytest.mark.parametrize("top_hz", [300, 2000, 9000])
def test_gamma_is_the_greatest_in_small_cases(top_hz):
    best = max(
        gamma
        for gamma in range(5, 101)
        for m in itertools.combinations(range(-(-60 // gamma), 100 // gamma + 1), 3)
        if math.lcm(*m) == math.prod(m) and gamma * (math.prod(m) - 0.5) >= top_hz
    )
    assert math.gcd(*map(int, guaranteed_rates((60, 100), 3, (0, top_hz)))) == best


def test_an_error_too_large_for_any_gamma_gets_no_rates():
    assert guaranteed_rates((300, 500), 3, (0, 5900), max_error_hz=25) == [300, 400, 500]
    assert guaranteed_rates((300, 500), 3, (0, 5900), max_error_hz=26) is None


@given(st.lists(st.integers(2_000_000, 2_600_000), min_size=1, max_size=6), st.floats(1e3, 3e5))
def test_centres_keep_apart_and_within_the_spread(rates_hz, spread_hz):
    centers_hz = np.array(stagger_centers(rates_hz, (902e6, 928e6), spread_hz=spread_hz))
    assert np.abs(centers_hz - 915e6).max() <= spread_hz
    assert (np.diff(centers_hz) > 0.9 * spread_hz / len(rates_hz)).all()


def test_no_raster_channel_and_no_frequency_twice_is_under_a_dc_spike():
    rates_hz = [2_400_000, 2_200_000, 2_048_000, 2_000_000]
    centers_hz = stagger_centers(rates_hz, (902e6, 928e6), spread_hz=2e5, raster_hz=25e3)
    blind_hz = np.concatenate([c + m * np.arange(-7, 8) for c, m in zip(centers_hz, rates_hz, strict=True)])
    blind_hz = np.sort(blind_hz[np.abs(blind_hz - 915e6) <= 13e6])
    assert min(apart(blind_hz, 25e3).min(), np.diff(blind_hz).min()) >= 500


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: choose_rates([3, 3, 4], 3, (0, 9), resolution_hz=1), "3 rates from 2"),
        (lambda: choose_rates([-3, 4], 1, (0, 9), resolution_hz=1), "positive"),
        (lambda: guaranteed_rates((5, 3), 2, (0, 9)), "upwards"),
        (lambda: guaranteed_rates((3, 5), 2, (-9, 9), real=True), "negative"),
        (lambda: stagger_centers([3], (0, 9), spread_hz=0), "spread"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
