import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decode.exact.search.budget import Budget
from decode.exact.search.comb import Comb
from decode.exact.search.lattice import reduce_basis
from decode.exact.search.sieve import first_common, intersect


def members(specs, low, high):
    points = np.arange(low, high + 1)
    for period, offsets, reach in specs:
        points = points[np.any([(points - offset + reach) % period <= 2 * reach for offset in offsets], axis=0)]
    return points.tolist()


def check(specs, low, high):
    combs, expected = [Comb(*spec) for spec in specs], members(specs, low, high)
    intervals = intersect(combs, low, high, Budget(10**7))
    assert sorted(point for start, end in intervals for point in range(start, end + 1)) == expected
    assert first_common(combs, low, high, Budget(10**7)) == min(expected, default=None)


SPECS = st.tuples(st.integers(1, 30), st.lists(st.integers(-40, 40), min_size=1, max_size=4), st.integers(0, 6))


@given(st.lists(SPECS, min_size=1, max_size=3), st.integers(-100, 100), st.integers(0, 300))
def test_dense_combs_meet_where_a_search_says(specs, low, width):
    check(specs, low, low + width)


def test_sparse_combs_over_thousands_of_folds_meet_where_a_search_says(rng):
    for _ in range(40):
        planted = int(rng.integers(200_000))
        periods = (rng.integers(20, 90, rng.integers(2, 6)) * rng.choice([1, 3])).tolist()
        check([(m, [planted, int(rng.integers(m))], int(rng.integers(3))) for m in periods], -5000, 200_000)


def test_reduction_keeps_the_lattice_and_the_weighted_sum(rng):
    basis, weights = rng.integers(-9, 10, (5, 5)), rng.integers(-9, 10, 5)
    skewed = (np.tril(rng.integers(-50, 50, (5, 5)), -1) + np.eye(5, dtype=int)) @ basis
    reduced, new_weights = reduce_basis(skewed.tolist(), weights.tolist(), Budget(10**6))
    assert abs(np.linalg.det(reduced)) == pytest.approx(abs(np.linalg.det(basis)))
    assert (np.array(new_weights) @ reduced == weights @ skewed).all()
    assert np.abs(reduced).max() < 30
