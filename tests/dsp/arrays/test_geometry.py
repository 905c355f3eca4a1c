import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dsp import check_array, colliding_angles_deg, coprime_positions, nested_positions
from tests.dsp.arrays.planting import gaussian, waves

WHOLE = st.lists(st.integers(1, 24), min_size=1, max_size=5, unique=True).map(lambda rest: np.array([0, *rest]))
SCALES = st.sampled_from([0.25, 1 / 3, 0.7, 1, 1.1, 2, math.pi])


def rank(positions, angles_deg):
    return np.linalg.matrix_rank(waves(positions, angles_deg), tol=1e-6)


@given(WHOLE, SCALES)
def test_theorem_2_one_source_is_unambiguous_when_the_lcm_is_at_least_2(whole, scale):
    check = check_array(scale * whole + 5)
    period = 2 / (scale * math.gcd(*whole))
    assert check.sine_period == pytest.approx(period)
    assert check.unambiguous == (period > 1.999) == (not check.colliding_deg)
    if check.colliding_deg:
        assert len(check.colliding_deg) > 1
        assert rank(scale * whole, check.colliding_deg) == 1


@given(WHOLE, st.integers(-60, 60))
def test_colliding_angles_are_all_that_a_search_finds(whole, start):
    sines = np.arange(-60, 61) / 60
    positions = whole / math.gcd(*whole) * (1 + start % 6)  # its periods are on the grid of sines
    angles_deg = np.degrees(np.arcsin(sines))
    vectors = waves(positions, angles_deg)
    same = np.abs(vectors - vectors[:, [start + 60]]).max(axis=0) < 1e-9
    assert_allclose(colliding_angles_deg(positions, angles_deg[start + 60]), angles_deg[same], atol=1e-4)


def test_theorem_2_is_not_sufficient_for_two_sources(rng):
    positions, check = [0, 2, 3], check_array([0, 2, 3])
    assert (check.unambiguous, check.correlated_sources) == (True, 1)
    left, middle, right = check.dependent_deg
    assert_allclose(np.sin(np.radians(check.dependent_deg)), [-2 / 3, 0, 2 / 3])
    assert rank(positions, check.dependent_deg) == 2
    # So other signals, of full rank too, give the very same samples from another pair of directions.
    samples = waves(positions, [left, middle]) @ gaussian(rng, 2, 50)
    others = np.linalg.lstsq(waves(positions, [middle, right]), samples)[0]
    assert np.linalg.matrix_rank(others) == 2
    assert_allclose(waves(positions, [middle, right]) @ others, samples, atol=1e-9)


@given(WHOLE, SCALES)
def test_dependent_directions_are_dependent_and_more_than_the_guarantee_allows(whole, scale):
    check = check_array(scale * whole)
    if check.dependent_deg:
        assert rank(scale * whole, check.dependent_deg) < len(check.dependent_deg) <= len(whole)
        assert len(check.dependent_deg) > check.correlated_sources + 1
    assert check.correlated_sources <= check.sources <= check.sources_limit
    assert check.sources_limit == len({abs(a - b) for a in whole for b in whole}) - 1


@pytest.mark.parametrize(("m", "n"), [(2, 3), (3, 5), (4, 7)])
def test_a_coprime_layout_has_its_known_run_of_lags(m, n):
    positions = coprime_positions(m, n)
    assert (len(positions), check_array(positions).sources) == (2 * m + n - 1, m * n + m - 1)


@pytest.mark.parametrize(("inner", "outer"), [(1, 1), (3, 3), (4, 6)])
def test_a_nested_layout_has_every_lag(inner, outer):
    check = check_array(nested_positions(inner, outer))
    assert check.sources == check.sources_limit == outer * (inner + 1) - 1


def test_a_uniform_array_has_the_textbook_limits():
    check = check_array(range(32))
    assert (check.correlated_sources, check.dependent_deg) == (31, ())
    assert check.sidelobe_db == pytest.approx(-13.2, abs=0.1)


def test_a_near_collision_shows_as_a_high_sidelobe():
    check = check_array([0, 2.01, 6])
    assert check.unambiguous
    assert check.sidelobe_db > -0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: check_array([3]), "from 2 to 64"),
        (lambda: check_array([0, 1, 1]), "same place"),
        (lambda: check_array([0, 1e6]), "half wavelengths long"),
        (lambda: check_array([0, math.nan]), "finite"),
        (lambda: coprime_positions(4, 6), "no common factor"),
        (lambda: nested_positions(0, 3), "each part"),
    ],
)
def test_bad_layouts_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
