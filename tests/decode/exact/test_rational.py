import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decode.exact import crt, lcm_hz


@pytest.mark.parametrize(
    ("rates_hz", "expected"),
    [
        ([2.4e6], 2_400_000),
        ([2000000.052982], Fraction("2000000.052982")),
        ([0.1, 0.3], Fraction(3, 10)),
        ([250000 / 7, 250000 / 9], 250_000),
        ([2000000.052982 / 7, 2000000.052982 / 9, 2000000.052982 / 11], Fraction("2000000.052982")),
        ([Fraction(10**30 + 1, 10**30), Fraction(1)], 10**30 + 1),
        (np.array([2**40 + 1, 2**40 - 1]), 2**80 - 1),
        (np.array([1.5, 2.5], dtype=np.float32), Fraction(15, 2)),
    ],
)
def test_floats_are_read_as_they_were_meant(rates_hz, expected):
    assert lcm_hz(rates_hz) == expected


@given(st.floats(1e3, 1e10), st.sampled_from([(7, 9), (7, 9, 11), (2, 3), (101, 103, 107)]))
def test_branches_of_any_source_repeat_at_its_rate(rate_hz, factors):
    assert float(lcm_hz([rate_hz / factor for factor in factors])) == pytest.approx(rate_hz, rel=1e-15)


@given(st.lists(st.builds(Fraction, st.integers(1, 12), st.integers(1, 6)), min_size=1, max_size=3))
def test_lcm_is_the_first_common_multiple(rates):
    multiples = (k * rates[0] for k in range(1, 10**4))
    assert lcm_hz(rates) == next(x for x in multiples if all(x % rate == 0 for rate in rates))


@given(st.lists(st.tuples(st.integers(-20, 20), st.integers(1, 12)), min_size=1, max_size=4))
def test_crt_matches_a_search(pairs):
    residues, moduli = zip(*pairs, strict=True)
    solutions = (x for x in range(math.lcm(*moduli)) if all((x - r) % m == 0 for r, m in pairs))
    assert crt(residues, moduli) == next(solutions, None)


def test_crt_takes_fractional_and_huge_moduli():
    assert crt([0.1, 0.3], [0.4, 0.6]) == Fraction(9, 10)
    moduli = [6 * 10**20, 15 * (10**20 + 1)]
    assert crt([7**45 % modulus for modulus in moduli], moduli) == 7**45


@pytest.mark.parametrize("rates_hz", [[], [0], [-1.0], [math.nan], [math.inf]])
def test_bad_rates_are_refused(rates_hz):
    with pytest.raises(ValueError, match="rate"):
        lcm_hz(rates_hz)


def test_crt_needs_a_residue_for_each_modulus():
    with pytest.raises(ValueError, match="1 residues for 2 moduli"):
        crt([1], [2, 3])
