import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from decode.channel import Channel
from decode.exact import dynamic_range_hz, error_tolerance_hz, has_unique_residues, resolvable_band_hz
from tests.decode.exact.paper import GAMMA, paper_range, split_range
from tests.decode.exact.scenes import circular

RATES = st.lists(st.integers(4, 15), min_size=1, max_size=4)


def first_twin(channels, low, high, error, count=1):
    """Compare every pair on a grid of quarters. With whole rates and 2δ, the answer is a multiple of a half."""
    grid = np.arange(low, high, 0.25)
    x, y = grid[:, None], grid
    confused = 0
    for channel in channels:
        gap = circular(x - y, channel.rate_hz)
        if channel.real:
            gap = np.minimum(gap, circular(x + y - 2 * channel.center_hz, channel.rate_hz))
        confused = confused + (gap < max(2 * error, 0.01))
    twins = (confused >= math.ceil(len(channels) / count)) & (x - y >= max(2 * error, 0.01))
    return min(np.floor(2 * grid[twins.any(axis=1)]) / 2, default=high)


@given(RATES, st.integers(1, 3), st.booleans(), st.sampled_from([0, 0.5, 1]))
def test_range_ends_at_the_first_twin(rates, count, real, error):
    expected = first_twin([Channel(rate, real=real) for rate in rates], 0, 70, error, count)
    assert min(dynamic_range_hz(rates, count, real=real, max_error_hz=error), 70) == expected


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    ("factors", "count"),
    [((3, 4, 5), 1), ((5, 7, 9), 1), ((5, 7, 8, 9), 2), ((5, 7, 8, 9, 11, 13, 17), 3), ((101, 103, 107, 109, 113), 1)],
)
def test_range_is_half_a_gamma_more_than_the_theorems_claim(factors, count, real):
    rates = [GAMMA * factor for factor in factors]
    claimed = paper_range(factors, count, real)
    assert dynamic_range_hz(rates, count, real=real) == claimed + GAMMA
    assert dynamic_range_hz(rates, count, real=real, max_error_hz=GAMMA / 4) == claimed + GAMMA / 2
    assert error_tolerance_hz(rates, (0, claimed), count, real=real) == GAMMA / 4


@given(st.lists(st.integers(2, 400), min_size=2, max_size=5, unique=True))
def test_noiseless_ranges_have_closed_forms(rates):
    assert dynamic_range_hz(rates) == math.lcm(*rates)
    assert dynamic_range_hz(rates, real=True) == min(split_range(rates), math.lcm(*rates) / 2)


def test_an_error_over_a_quarter_of_a_rate_leaves_no_range():
    assert dynamic_range_hz([300, 400], max_error_hz=76) == 0


@given(st.lists(st.integers(5, 60), min_size=1, max_size=4), st.integers(30, 3000), st.integers(1, 3))
def test_complex_tolerance_is_half_the_closest_approach(rates, width, count):
    gaps = []
    for subset in combinations(rates, math.ceil(len(rates) / count)):
        d = np.arange(min(subset), 2 * width + 1) / 2
        gaps.append(np.max([circular(d, rate) for rate in subset], axis=0).min())
    assert error_tolerance_hz(rates, (-7, width - 7), count) == min(gaps) / 2


@given(st.lists(st.integers(8, 30), min_size=2, max_size=3), st.integers(0, 20), st.integers(8, 20), st.integers(1, 2))
def test_real_tolerance_is_where_twins_begin(rates, low, width, count):
    tolerance = error_tolerance_hz(rates, (low, low + width), count, real=True)
    # Doubling everything makes 2δ whole, as the grid needs.
    channels, band = [Channel(2 * rate, real=True) for rate in rates], (2 * low, 2 * (low + width))
    assert tolerance == 0 or first_twin(channels, *band, 2 * tolerance, count) == band[1]
    assert tolerance == min(rates) / 4 or first_twin(channels, *band, 2 * tolerance + 0.5, count) < band[1]


def test_a_narrower_band_buys_tolerance_in_steps():
    tolerances = [error_tolerance_hz([234, 377], (0, width)) for width in (700, 1100, 1800, 6700)]
    assert tolerances == [22.75, 13, 9.75, 3.25]


def test_tolerance_and_range_agree_for_hardware_rates():
    rates = [2000000.052982, 2399999.913, 2560000.0, 2048000.3]
    tolerance = error_tolerance_hz(rates, (0, 1e12))
    assert dynamic_range_hz(rates, max_error_hz=0.9999 * tolerance) >= 1e12
    twin_hz = dynamic_range_hz(rates, max_error_hz=1.0001 * tolerance)
    assert twin_hz < 1e12
    assert max(circular(twin_hz, rate) for rate in rates) == pytest.approx(2 * tolerance, rel=1e-3)


CHANNELS = st.lists(st.builds(Channel, st.integers(4, 15), st.integers(-9, 9), st.booleans()), min_size=1, max_size=4)


@example([Channel(4, real=True), Channel(10)], 1, 0)  # the twin is the low edge itself
@given(CHANNELS, st.integers(-20, 20), st.sampled_from([0, 0.5]))
def test_resolvable_band_ends_at_the_first_twin(channels, low, error):
    top, period = first_twin(channels, low, low + 60, error), math.lcm(*(channel.rate_hz for channel in channels))
    if top >= low + period - 2 * error:
        top = min(low + period, low + 60)
    assert resolvable_band_hz(channels, (low, low + 60), error) == (low, top)


@pytest.mark.parametrize("rate_hz", [250e3, 2000000.052982, 1e6 * math.pi])
@pytest.mark.parametrize("center_hz", [0, 433.92e6 + 1 / 3])
@pytest.mark.parametrize(("real", "edges"), [(False, (-0.5, 0.5)), (True, (0, 0.5)), (True, (0.5, 1))])
def test_branches_resolve_one_period_and_no_more(rate_hz, center_hz, real, edges):
    channels = [Channel(rate_hz / factor, center_hz, real) for factor in (7, 9, 11)]
    low, high = (center_hz + edge * rate_hz for edge in edges)
    assert resolvable_band_hz(channels, (low, high), 10) == (low, high)
    assert resolvable_band_hz(channels, (low, high + 100), 10) == pytest.approx((low, high), abs=1e-3)


def test_real_channels_resolve_across_a_centre_only_if_they_do_not_share_it():
    rates, band = (2.03e6, 2.21e6, 2.39e6), (99e6, 101e6)
    assert resolvable_band_hz([Channel(rate, 100e6, real=True) for rate in rates], band, 10) == (99e6, 100e6)
    assert resolvable_band_hz([Channel(rate, 100e6 + rate / 7, real=True) for rate in rates], band, 10) == band


@given(RATES, st.sets(st.integers(0, 13), min_size=1, max_size=3), st.integers(14, 20), st.booleans())
def test_uniqueness_matches_a_search(rates, tones, high, real):
    def sets(candidate):
        return [{sign * tone % rate for tone in candidate for sign in (1, -1 if real else 1)} for rate in rates]

    rivals = (rival for size in range(1, len(tones) + 1) for rival in combinations(range(high), size))
    own = sets(tones)
    expected = not any(set(rival) != tones and sets(rival) == own for rival in rivals)
    assert has_unique_residues(list(tones), rates, (0, high), real=real) == expected


def test_uniqueness_of_decimal_tones_and_vast_bands():
    assert has_unique_residues([0.1, 1.2], [0.3, 0.4, 0.5], (0, 3))
    assert not has_unique_residues([0.1, 0.2], [0.3, 0.4], (0, 1.2))  # 0.5 and 1.0
    assert not has_unique_residues([5], [3, 4], (0, 1e15))
    assert has_unique_residues([], [3, 4], (0, 100))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dynamic_range_hz([3, 4], 0), "count"),
        (lambda: dynamic_range_hz([3, 4], 1.5), "count"),
        (lambda: dynamic_range_hz([3, 4], max_error_hz=-1), "error bound"),
        (lambda: error_tolerance_hz([3, 4], (5, 5)), "band"),
        (lambda: error_tolerance_hz([3, math.nan], (0, 5)), "rate"),
        (lambda: resolvable_band_hz([], (0, 5), 1), "no rates"),
        (lambda: has_unique_residues([12], [3, 4], (0, 12)), "outside the band"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
