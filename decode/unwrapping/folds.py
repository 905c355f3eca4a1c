"""Unfolding one residue, and sieving its folds by a second.

A residue r₀ stands for the values r₀ + k·m₀. One of those is within g of a second residue r₁ only if

    ‖k·m₀ - (r₁ - r₀)‖ ≤ g    modulo m₁

The folds k are therefore sorted once by k·m₀ mod m₁, and each element looks up the few that lie near its r₁ - r₀.
"""

import math
from typing import NamedTuple

import numpy as np

from decode.channel import Band
from decode.compiling import inlined
from decode.residues import Floats

MAX_FOLDS = 10**6  # a limit on memory: the table takes 32 bytes for each
_FEW_FOLDS = 32  # this many folds can be tried in the time that one look-up takes


class Folds(NamedTuple):
    """The multiples k·m₀ that can reach into a span, in rising order of their `phases`, k·m₀ mod m₁.

    Both arrays hold every fold twice, the second time with m₁ added to its phase, so that no look-up has to wrap.
    Without `is_sieve`, every fold is to be tried: there is no second modulus, or that is quicker than a look-up.
    """

    starts: Floats
    phases: Floats
    modulus: float
    is_sieve: bool


def folds_of(first: float, second: float | None, span: Band) -> Folds:
    """Tabulate the folds of the first modulus. Noise may carry a residue over an end of the span, so one more is kept.

    >>> folds_of(3, 5, (0, 6)).starts[:5].tolist(), folds_of(3, 5, (0, 6)).phases[:5].tolist()
    ([0.0, 6.0, -3.0, 3.0, 9.0], [0.0, 1.0, 2.0, 3.0, 4.0])
    """
    starts = float(first) * np.arange(math.floor(span[0] / first) - 1, math.ceil(span[1] / first) + 2)
    modulus = float(second or first)
    is_sieve = second is not None and len(starts) > _FEW_FOLDS
    starts = starts[np.argsort(starts % modulus, kind="stable")]
    phases = starts % modulus
    return Folds(np.tile(starts, 2), np.concatenate([phases, phases + modulus]), modulus, is_sieve)


@inlined
def folds_near(folds: Folds, difference: float, gate: float) -> tuple[int, int]:
    """Return the first index and the stop of the folds whose phases are within a gate of r₁ - r₀."""
    count = len(folds.phases) // 2
    if not folds.is_sieve or 2 * gate >= folds.modulus:
        return 0, count
    lowest = difference - gate
    lowest -= folds.modulus * math.floor(lowest / folds.modulus)
    first, left = 0, count
    while left > 1:
        half = left // 2
        first += half * (folds.phases[first + half] < lowest)
        left -= half
    stop = first = first + (folds.phases[first] < lowest)
    while stop < first + count and folds.phases[stop] <= lowest + 2 * gate:
        stop += 1
    return first, stop


@inlined
def to_nearest_alias(value: float, residue: float, modulus: float, real: bool) -> float:
    """Return the signed distance from a value to the nearest r + k·m, or for a real residue to the nearest ±r + k·m."""
    direct = _wrapped(residue - value, modulus)
    if not real:
        return direct
    mirrored = _wrapped(-residue - value, modulus)
    return direct if abs(direct) <= abs(mirrored) else mirrored


@inlined
def _wrapped(offset: float, modulus: float) -> float:
    return offset - modulus * float(np.rint(offset * (1 / modulus)))
