"""Rates as exact fractions, their least common multiple, and the Chinese Remainder Theorem."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from numbers import Rational

Number = float | Fraction

_MAX_DECIMALS = 9
# Two unrelated floats come within rounding of a ratio this simple about once in ten million pairs.
_MAX_RATIO_TERM = 10_000
# What is left of 53 bits when each float of the pair has been rounded once and read once.
_RATIO_BITS = 50


def lcm_hz(rates_hz: Sequence[Number]) -> Fraction:
    """Return the least positive frequency that is a whole multiple of every rate: the period of the residues.

    Integers and Fractions are taken as they are. A float is read as the simplest number within one unit in its
    last place, so 0.1 is 1/10 and 250000 / 7 is that fraction. Rates with no common factor have an enormous lcm,
    which says nothing about noisy residues: see `dynamic_range_hz`.

    >>> lcm_hz([2.4e6, 2e6]), lcm_hz([0.1, 0.25]), lcm_hz([250000 / 7, 250000 / 9])
    (Fraction(12000000, 1), Fraction(1, 2), Fraction(250000, 1))
    """
    rates = exact_rates(rates_hz)
    return Fraction(math.lcm(*(rate.numerator for rate in rates)), math.gcd(*(rate.denominator for rate in rates)))


def crt(residues: Sequence[Number], moduli: Sequence[Number]) -> Fraction | None:
    """Return the x in [0, lcm) with x = r_l (mod m_l) for every l, or None if there is none.

    The moduli need be neither co-prime nor whole. There is a solution exactly when every two residues agree modulo
    the gcd of their moduli, so the least noise destroys it: measured residues belong in `decode_bounded`.

    >>> crt([2, 8], [6, 10]), crt([2, 7], [6, 10])
    (Fraction(8, 1), None)
    """
    if len(residues) != len(moduli):
        raise ValueError(f"there are {len(residues)} residues for {len(moduli)} moduli; give one for each")
    exact_moduli = exact_rates(moduli)
    exact_residues = [to_fraction(residue) for residue in residues]
    scale = math.lcm(*(value.denominator for value in exact_moduli + exact_residues))
    solution, period = 0, 1
    for residue, exact_modulus in zip(exact_residues, exact_moduli, strict=True):
        modulus = int(exact_modulus * scale)
        shared = math.gcd(period, modulus)
        gap, conflict = divmod(int(residue * scale) - solution, shared)
        if conflict:
            return None
        growth = modulus // shared
        solution += period * (gap * pow(period // shared, -1, growth) % growth)
        period *= growth
    return Fraction(solution, scale)


def to_fraction(value: Number) -> Fraction:
    """Return the number that a float stands for; any other number keeps its value."""
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))  # NumPy's integers would overflow
    if not math.isfinite(value):
        raise ValueError(f"a frequency must be finite, not {value}")
    return _read_float(float(value))


def exact_rates(rates_hz: Sequence[Number]) -> list[Fraction]:
    """Return the rates as fractions, restoring any simple ratio between them that rounding has broken.

    R / 7 and R / 9 must stay as 9 to 7 even when R has too many digits to be recognised in either.
    """
    if len(rates_hz) == 0:
        raise ValueError("there are no rates; give at least one")
    for rate_hz in rates_hz:
        if not 0 < rate_hz < math.inf:
            raise ValueError(f"a rate must be positive and finite, not {rate_hz}")
    rates = [to_fraction(rate_hz) for rate_hz in rates_hz]
    anchors: list[Fraction] = []
    for index in sorted(range(len(rates)), key=lambda index: rates[index].denominator):
        rate = rates[index]
        exact = rate.denominator == 1 or isinstance(rates_hz[index], Rational)
        tied = None if exact else _tie(rate, anchors)
        if tied is None:
            anchors.append(rate)
        else:
            rates[index] = tied
    return rates


def _tie(rate: Fraction, anchors: list[Fraction]) -> Fraction | None:
    """Return a rate as an exact simple ratio to one of the anchors, if it is within rounding of one."""
    for anchor in anchors:
        ratio = rate / anchor
        for p, q in _convergents(ratio):
            if max(p, q) > _MAX_RATIO_TERM:
                break
            if abs(p * ratio.denominator - q * ratio.numerator) << _RATIO_BITS <= q * ratio.numerator:
                return anchor * p / q
    return None


@lru_cache(maxsize=1024)
def _read_float(value: float) -> Fraction:
    """Return the p / (q·10^k) within an ulp that has the least q³·10^k: people type decimals, then divide them."""
    exact = Fraction(value)
    if exact.denominator == 1:
        return exact
    per_hz = Fraction(math.ulp(value)).denominator
    ulps = int(exact * per_hz)
    readings = []
    for decimals in range(_MAX_DECIMALS + 1):
        shift = 10**decimals
        p, q = next((p, q) for p, q in _convergents(exact * shift) if abs(ulps * q * shift - p * per_hz) < q * shift)
        readings.append((q**3 * shift, Fraction(p, q * shift)))
    return min(readings)[1]


def _convergents(value: Fraction) -> Iterator[tuple[int, int]]:
    """Yield the numerators and denominators of a continued fraction, ending with the value itself."""
    top, bottom = value.numerator, value.denominator
    p, q, previous_p, previous_q = 1, 0, 0, 1
    while bottom:
        term, rest = divmod(top, bottom)
        top, bottom = bottom, rest
        p, q, previous_p, previous_q = term * p + previous_p, term * q + previous_q, p, q
        yield p, q
