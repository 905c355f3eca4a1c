"""Rates of the form Γ·M with co-prime M, for which a range is guaranteed.

Reference: Xiao, Zhang and Xiao, "On the Foundation of Sparse Sensing (Part I)", Theorems 4 and 6.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

from decode.channel import Band, check_band
from decode.exact.rational import to_fraction

_DESCENT = 1.005  # the least ratio from one Γ that is tried to the next
_MAX_SPLIT = 10  # more factors only lengthen the range, and each doubles the splits to try
_STARTS = 6  # how many of the greatest M are each left out in turn; see `_coprime_sets`


def guaranteed_rates(
    limits_hz: Band,
    count: int,
    band_hz: Band,
    *,
    tones: int = 1,
    max_error_hz: float = 0,
    real: bool = False,
    step_hz: float = 1.0,
) -> list[float] | None:
    """Return `count` rates Γ·M_l within the limits that guarantee any `tones` tones in the band, or None.

    Errors below Γ/4 are tolerated, so Γ is the greatest that the search finds, and at least four times
    `max_error_hz`. With P the product of the K = ⌈count / tones⌉ least M_l:

        complex:  the band's width ≤ Γ·(P - ½)
        real:     the band's top   ≤ Γ·(min over P = A·B of (A + B) / 2 - ½)

    Γ is a multiple of `step_hz`. Beyond the guarantee these are poor rates for transmitters on a raster.

    >>> guaranteed_rates((300, 500), 3, (0, 5900), step_hz=10)
    [300.0, 400.0, 500.0]
    """
    check_band(band_hz)
    if not (0 < limits_hz[0] <= limits_hz[1] < math.inf and step_hz > 0 and min(count, tones) >= 1):
        raise ValueError("the limits must run upwards, and they, the step and both counts must be above 0")
    if real and band_hz[0] < 0:
        raise ValueError("real samples cannot tell a frequency from its negative; start the band at 0 or above")
    step = to_fraction(step_hz)
    low, high = (to_fraction(limit_hz) / step for limit_hz in limits_hz)
    needed = (to_fraction(band_hz[1]) - (0 if real else to_fraction(band_hz[0]))) / step
    deciding = -(-count // tones)  # K
    for gamma in _descending(high, max(4 * to_fraction(max_error_hz) / step, Fraction(1))):
        for factors in _coprime_sets(math.ceil(low / gamma), math.floor(high / gamma), count):
            if gamma * _range(factors[:deciding], real) >= needed:
                return [float(step * gamma * factor) for factor in factors]
    return None


def _descending(high: Fraction, least: Fraction) -> Iterator[int]:
    """Yield, for each greatest M in turn, the greatest Γ that keeps it within the limits."""
    top = 1
    while (gamma := math.floor(high / top)) >= least:
        yield gamma
        top = max(math.floor(high / gamma) + 1, int(top * _DESCENT))


def _coprime_sets(low: int, high: int, count: int) -> Iterator[list[int]]:
    """Yield pairwise co-prime sets in rising order, taken greedily from the top.

    A number with many small factors, such as 30, shuts out most others, so each of the first few is left out in turn.
    """
    for skipped in (None, *range(high, high - _STARTS, -1)):
        factors: list[int] = []
        product = 1
        for number in range(high, low - 1, -1):
            if number != skipped and math.gcd(number, product) == 1:
                factors.append(number)
                product *= number
                if len(factors) == count:
                    yield factors[::-1]
                    break


def _range(factors: list[int], real: bool) -> Fraction:
    """The guaranteed range in units of Γ, for errors below Γ/4."""
    if not real:
        return math.prod(factors) - Fraction(1, 2)
    factors = factors[:_MAX_SPLIT]
    whole = math.prod(factors)
    parts = (math.prod(part) for size in range(len(factors)) for part in itertools.combinations(factors, size))
    return Fraction(min(part + whole // part for part in parts) - 1, 2)
