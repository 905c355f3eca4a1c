"""The maximum-likelihood value of one set of residues with Gaussian errors, and whether to believe it.

Each fold of the first residue picks the nearest alias a_l of every other. With weights w_l = 1/σ_l², their best
value is their mean x, or the nearer end of the span if that lies outside, and its likelihood is exp(-χ²/2):

    χ² = Σ w_l·(a_l - x)²        odds = exp(-χ²/2) / (Σ_rivals exp(-χ²/2) + Σ_l S_l + ε·C)

    S_l  the likelihood with a_l one modulus further off (`slip_weight`)
    C    how many folds fit unrelated residues, on average (`chance_fits`)
    ε    the prior that the residues are unrelated

Every value in the span is taken to be equally probable. The first two residues alone give a lower bound on χ², so only
the folds that they allow are tried, and the answer is that of a search through all.

Arrays have a row for each modulus and a column for each element. The innermost loops run over the elements, so that
the processor takes several at once.
"""

import math
from typing import NamedTuple

import numpy as np

from decode.channel import Band
from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices, Mask
from decode.unwrapping.folds import Folds, folds_near, to_nearest_alias

LIKELY_ODDS = 200.0  # twice what 1 in 100 needs, as a scene's values are not spread evenly over the span
_UNRELATED = 1e-4  # ε; small enough that a fair fit is likely even where nothing checks it, as with a single modulus
_MARGIN = 24.0  # in χ²: a fold that is further behind the best has under a thousandth of the weight that would matter
_FIRST_LIMIT = _MARGIN + 12.0  # 99 in 100 fits of up to four residues have a χ² under 12, and so need one search
_SAME_SIGMAS = 6.0  # answers this close are not rivals, since a real residue near 0 has two images side by side
_BLOCK = 256  # elements, whose working arrays then stay in the fastest cache
_SQUARINGS, _HOPELESS = 10, 600.0  # see `likelihood_of`


class Fits(NamedTuple):
    """Each element's best value, its standard deviation and its χ², and whether it is likely."""

    value: Floats
    sigma: Floats
    chi2: Floats
    likely: Mask


def most_likely(residues: Floats, sigmas: Floats, moduli: Floats, folds: Folds, span: Band, *, real: bool) -> Fits:
    """Solve each column of `residues`. `sigmas` may have one column for all. `folds` are the first modulus's."""
    weights = 1 / np.square(sigmas)
    total = weights.sum(axis=0)
    value, chi2, rivals = _searched(residues, weights, moduli, real, folds, span, _FIRST_LIMIT)

    # Where the best fit is poor, a better one or a rival may lie beyond the folds that were tried.
    limit = _FIRST_LIMIT
    unsure = np.flatnonzero(chi2 + _MARGIN > limit)
    while len(unsure):
        limit *= 4
        own_weights = weights.take(unsure, axis=1) if weights.shape[1] > 1 else weights
        found = _searched(residues.take(unsure, axis=1), own_weights, moduli, real, folds, span, limit)
        value[unsure], chi2[unsure], rivals[unsure] = found
        unsure = unsure[chi2[unsure] + _MARGIN > limit]

    unrelated = _UNRELATED * chance_fits(weights, moduli, span, real=real)
    likely = np.exp(np.minimum(chi2, _HOPELESS) / -2) > LIKELY_ODDS * (rivals + unrelated)
    return Fits(value, 1 / np.sqrt(total), chi2, likely & (chi2 < _HOPELESS))


def chance_fits(weights: Floats, moduli: Floats, span: Band, *, real: bool) -> Floats:
    """Return C = D·√(W/2π) · Π √(2π)·σ_l/m_l, for a span D and W = Σw. A real residue has only half of m to lie in."""
    shares = np.sqrt(2 * np.pi / weights) * ((1 + real) / moduli[:, None])
    return np.asarray((span[1] - span[0]) * np.sqrt(weights.sum(axis=0) / (2 * np.pi)) * shares.prod(axis=0))


@inlined
def likelihood_of(chi2: float) -> float:
    """Return exp(-χ²/2) as (1 - χ²/2n)ⁿ, which unlike exp runs on several numbers at once. It is 5% low at χ² = 20."""
    value: float = 1 - min(chi2, _HOPELESS) / 2 ** (_SQUARINGS + 1)
    for _ in range(_SQUARINGS):
        value *= value
    return value


@inlined
def slip_weight(chi2: float, error: float, weight: float, total: float, modulus: float) -> float:
    """Return S_l, given a residue's distance from the best value. It matters where σ is a good part of a modulus."""
    return likelihood_of(max(chi2 + weight * modulus * (modulus * (1 - weight / total) - 2 * abs(error)), 0.0))


@compiled
def _searched(
    residues: Floats, weights: Floats, moduli: Floats, real: bool, folds: Folds, span: Band, limit: float
) -> tuple[Floats, Floats, Floats]:
    """Try every fold whose χ² can be under a limit. Returns the best one's value and χ², and the weight against it."""
    rows, count = residues.shape
    values, best_chi2, rivals = np.zeros(count), np.full(count, np.inf), np.zeros(count)
    own_weights, gains = np.empty((rows, _BLOCK)), np.empty((rows, _BLOCK))
    totals, radii, means, squares = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    firsts, second = np.zeros(_BLOCK, np.intp), min(1, rows - 1)
    for start in range(0, count, _BLOCK):
        stop = min(start + _BLOCK, count)
        if not start or weights.shape[1] > 1:
            _weigh(weights, start, stop, moduli, own_weights, gains, totals, radii)
        value, chi2, against = values[start:stop], best_chi2[start:stop], rivals[start:stop]
        own, other = residues[0, start:stop], residues[second, start:stop]
        for images in range(4 if real else 1):  # bit 0 mirrors the first residue, and bit 1 the second
            own_sign, other_sign = 1.0 - 2 * (images & 1), 1.0 - (images & 2)
            tries = _sieve(folds, own, own_sign, other, other_sign, own_weights, limit, firsts)
            if images > 1 and 2 * tries == len(folds.starts):  # every fold has been tried with this image
                continue
            for step in range(tries):
                for at in range(len(own)):
                    means[at], squares[at] = folds.starts[firsts[at] + step] + own_sign * own[at], 0.0
                for row in range(1, rows):
                    _add(residues[row, start:stop], own_weights[row], gains[row], moduli[row], real, means, squares)
                _keep_best(means, squares, totals, radii, span, value, chi2, against)
        for row in range(1, rows):
            residue, weight, modulus = residues[row, start:stop], own_weights[row], moduli[row]
            for at in range(len(residue)):
                error = to_nearest_alias(value[at], residue[at], modulus, real)
                against[at] += slip_weight(chi2[at], error, weight[at], totals[at], modulus)
    return values, best_chi2, rivals


@inlined
def _weigh(
    weights: Floats, start: int, stop: int, moduli: Floats, own: Floats, gains: Floats, totals: Floats, radii: Floats
) -> None:
    """Fill in a block's weights, their gains for recursive least squares, their sums, and a rival's least distance."""
    stride, least_modulus = int(weights.shape[1] > 1), moduli[0]
    for at in range(stop - start):
        totals[at] = 0.0
    for row in range(len(moduli)):
        least_modulus = min(least_modulus, moduli[row])
        for at in range(stop - start):
            own[row, at] = weights[row, stride * (start + at)]
            totals[at] += own[row, at]
            gains[row, at] = own[row, at] / totals[at]
    for at in range(stop - start):
        radii[at] = min(_SAME_SIGMAS / math.sqrt(totals[at]), least_modulus / 4)


@inlined
def _sieve(
    folds: Folds,
    own: Floats,
    own_sign: float,
    other: Floats,
    other_sign: float,
    weights: Floats,
    limit: float,
    firsts: Indices,
) -> int:
    """Fill in the first fold that each element must try, and return the most that any must."""
    tries = 0
    for at in range(len(own) if folds.is_sieve else 0):
        gate = math.sqrt(limit * (1 / weights[0, at] + 1 / weights[1, at]))
        firsts[at], stop = folds_near(folds, other_sign * other[at] - own_sign * own[at], gate)
        tries = max(tries, stop - firsts[at])
    return tries if folds.is_sieve else len(folds.starts) // 2


@inlined
def _add(
    residues: Floats, weights: Floats, gains: Floats, modulus: float, real: bool, means: Floats, squares: Floats
) -> None:
    """Add one more residue to each weighted mean and its χ², as recursive least squares does."""
    for at in range(len(residues)):
        offset = to_nearest_alias(means[at], residues[at], modulus, real)
        means[at] += gains[at] * offset
        squares[at] += weights[at] * (1 - gains[at]) * offset * offset


@inlined
def _keep_best(
    means: Floats,
    squares: Floats,
    totals: Floats,
    radii: Floats,
    span: Band,
    values: Floats,
    best_chi2: Floats,
    rivals: Floats,
) -> None:
    """Compare each new fit with the best so far. The worse of the two is a rival, unless they are the same answer."""
    for at in range(len(values)):
        value = min(max(means[at], span[0]), span[1])
        chi2 = squares[at] + totals[at] * (means[at] - value) ** 2
        rivals[at] += likelihood_of(max(chi2, best_chi2[at])) * (abs(value - values[at]) > radii[at])
        values[at] = value if chi2 < best_chi2[at] else values[at]
        best_chi2[at] = min(chi2, best_chi2[at])
