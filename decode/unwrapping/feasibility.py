"""The values that fit one set of residues whose errors are bounded.

A value x is feasible, as in `decode.exact`, if every residue has an alias within its bound δ_l of x. Such values
form stretches, and each stretch begins and ends at an end of the span, or at δ_l from an alias of some residue l.
"""

import math

import numpy as np

from decode.compiling import compiled, inlined
from decode.residues import Floats
from decode.unwrapping.folds import Folds, folds_near, to_nearest_alias

_ROUNDING = 1e-14  # of the largest number in the problem: some dozens of units in its last place


@inlined
def is_feasible(value: float, residues: Floats, bounds: Floats, moduli: Floats, real: bool, slack: float) -> bool:
    for index in range(len(moduli)):
        if abs(to_nearest_alias(value, residues[index], moduli[index], real)) > bounds[index] + slack:
            return False
    return True


@compiled
def feasible_ends(
    residues: Floats, bounds: Floats, moduli: Floats, real: bool, folds: Folds, span: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return, for each column, the least and the greatest feasible value among the ends that the first residue gives.

    They are ∞ and -∞ if there is none. `residues` has a row for each modulus.
    """
    least, greatest = np.full(residues.shape[1], math.inf), np.full(residues.shape[1], -math.inf)
    second = min(1, len(moduli) - 1)
    slack = _ROUNDING * (abs(span[0]) + abs(span[1]) + moduli.max())
    gate = bounds[0] + bounds[second] + slack
    for at in range(len(least)):
        for images in range(4 if real else 1):  # bit 0 mirrors the first residue, and bit 1 the second
            own, other = residues[0, at] * (1 - 2 * (images & 1)), residues[second, at] * (1 - (images & 2))
            first, stop = folds_near(folds, other - own, gate)
            for index in range(first, stop):
                for side in -1, 1:
                    end = min(max(folds.starts[index] + own + side * bounds[0], span[0]), span[1])
                    if is_feasible(end, residues[:, at], bounds, moduli, real, slack):
                        least[at], greatest[at] = min(least[at], end), max(greatest[at], end)
    return least, greatest
