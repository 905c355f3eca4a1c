"""`unwrap`: the solvers, run over arrays of any shape in chunks, so that memory does not grow with the arrays."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from decode.channel import Band
from decode.exact import error_tolerance_hz
from decode.residues import Floats, Indices, Mask
from decode.unwrapping import arguments
from decode.unwrapping.feasibility import feasible_ends
from decode.unwrapping.folds import Folds, folds_of
from decode.unwrapping.likelihood import most_likely

log = logging.getLogger(__name__)

_CHUNK = 1 << 14  # elements, whose few arrays then fit in a processor's cache
_KEPT_TABLES = 4  # each may take 32 MB
# A fit is poor if errors of the stated size give so high a χ² in only this share of the elements.
_POOR_FIT_CHANCE = 1e-3
_MAX_POOR_FITS = 1e-2  # a warning is logged if more than this share of the fits are poor


@dataclass(frozen=True)
class Unwrapped:
    """The answer for each element, in arrays of the residues' shape and unit.

    Attributes:
        value: The best value in the span, also where it is not `likely`. NaN where every residue is missing.
        sigma: Its standard deviation, provided that it is in the right fold.
        likely: Where it can be believed: under 1 in 100 of these is in a wrong fold.
        proven: Where it is certain to be within 2·`max_error` of the truth. All False without `max_error`.
    """

    value: Floats
    sigma: Floats
    likely: Mask
    proven: Mask


class _Answers(NamedTuple):
    value: Floats
    sigma: Floats
    likely: Mask
    proven: Mask | bool
    poor_fits: Mask


_Solve = Callable[[Floats, Floats, Indices], _Answers]


def unwrap(
    residues: Sequence[ArrayLike] | NDArray[Any],
    moduli: ArrayLike,
    span: float | Sequence[float],
    sigma: ArrayLike | Sequence[ArrayLike] | None = None,
    *,
    max_error: ArrayLike | None = None,
    real: bool = False,
    circular: bool = False,
) -> Unwrapped:
    """Find, for each element of some arrays, the value x in a span whose remainders x mod m were measured.

    Any one unit will do for all the arguments: hertz, metres a second, millimetres.

    Args:
        residues: An array for each modulus. They broadcast to one shape, and may be in any period, such as [0, m) or
            [-m/2, m/2). NaN or a masked element is a missing residue, and the others are used without it.
        moduli: Positive numbers, which need be neither whole nor co-prime.
        span: The lowest and the highest value that x can have. One number is the highest, from 0.
        sigma: The standard deviation of the residues' errors: one number, or a number or an array for each modulus.
            The answer is then the maximum-likelihood one. `likely` can be trusted only as far as this can.
        max_error: In place of `sigma`, a bound on every error: one number, or one for each modulus. An element is
            then `likely` if one stretch of the span alone fits, and `proven` if the theorems also rule out a second
            for any residues (Xiao, Zhang and Xiao, "On the Foundation of Sparse Sensing (Part I)", Theorems 4 and 5).
        real: Each residue may be that of x or of -x, as with real samples.
        circular: The span is a whole period of every modulus, and its two ends are one place, as for an angle.

    Raises:
        ValueError: An argument is wrong, or the span holds over a million folds.

    >>> answer = unwrap([[1.02, 2.9], [2.01, 0.95], [0.03, np.nan]], [3, 5, 7], span=105, sigma=0.05)
    >>> answer.value.round(1)[0].item(), answer.likely.tolist()
    (7.0, [True, False])
    """
    problem = arguments.checked(residues, moduli, span, sigma, max_error, real=real, circular=circular)
    size = math.prod(problem.shape)
    solver = _Solver(problem.moduli, problem.span, real=bool(real))
    solve = solver.most_likely if max_error is None else solver.feasible
    answer = Unwrapped(np.full(size, np.nan), np.full(size, np.nan), np.zeros(size, bool), np.zeros(size, bool))
    order = problem.order
    poor_fits = 0
    for first in range(0, size, _CHUNK):
        chunk = slice(first, first + _CHUNK)
        table, errors = problem.tables(chunk)
        for rows, elements in _by_presence(np.isfinite(table) & np.isfinite(errors), order):
            own = _columns(table[rows], elements)
            own_errors = _columns(errors[rows], elements)
            found = _on_a_circle(solve, own, own_errors, rows, problem) if circular else solve(own, own_errors, rows)
            answer.value[chunk][elements], answer.sigma[chunk][elements] = found.value, found.sigma
            answer.likely[chunk][elements], answer.proven[chunk][elements] = found.likely, found.proven
            poor_fits += int(np.count_nonzero(found.poor_fits))
    allowed = 1 if size > 1 else 0  # one poor fit among several elements may be chance
    if poor_fits > max(_MAX_POOR_FITS * size, allowed):
        log.warning(
            "%s of %s elements fit no value in the span as closely as %s allows, so `likely` may mislead; "
            "check that, the moduli and the span, and give NaN for elements that hold only noise",
            *(f"{poor_fits:,}", f"{size:,}", "sigma" if max_error is None else "max_error"),
        )
    return Unwrapped(*(array.reshape(problem.shape) for array in vars(answer).values()))


def _on_a_circle(
    solve: _Solve, residues: Floats, errors: Floats, rows: Indices, problem: arguments.Problem
) -> _Answers:
    """Solve a circular problem: solve once, shift each answer to the middle of the span, and solve again."""
    low, high = problem.span
    turn = (low + high) / 2 - solve(residues.copy(), errors, rows).value
    found = solve(residues + turn, errors, rows)
    return found._replace(value=low + (found.value - turn - low) % (high - low))


def _by_presence(present: Mask, order: Indices) -> Iterator[tuple[Indices, Indices | slice]]:
    """Yield each set of moduli that some elements have residues of, in the given order, and those elements."""
    if present.all():
        yield order, slice(None)
        return
    patterns = (np.uint64(1) << np.arange(len(present), dtype=np.uint64)) @ present  # a bit for each modulus
    for pattern in np.unique(patterns[patterns > 0]):
        elements = np.flatnonzero(patterns == pattern)
        yield order[present[order, elements[0]]], elements


def _columns(table: Floats, elements: Indices | slice | Mask) -> Floats:
    """Some elements' columns of a table, which may have one column for them all."""
    return np.ascontiguousarray(table[:, elements]) if table.shape[1] > 1 else table


class _Solver:
    """Solves elements that have residues of the same moduli, and keeps the tables that others will need."""

    def __init__(self, moduli: Floats, span: Band, *, real: bool) -> None:
        self._moduli, self._span, self._real = moduli, span, real
        self._folds = lru_cache(_KEPT_TABLES)(folds_of)
        self._tolerance = lru_cache(None)(self._error_tolerance)

    def most_likely(self, residues: Floats, sigmas: Floats, rows: Indices) -> _Answers:
        reduced, moduli, folds = self._prepared(residues, rows)
        fits = most_likely(reduced, sigmas, moduli, folds, self._span, real=self._real)
        # The fit takes one degree of freedom, but clipping it to an end of the span can give that back.
        poor_chi2 = scipy.special.chdtri(len(rows), _POOR_FIT_CHANCE)
        return _Answers(fits.value, fits.sigma, fits.likely, False, fits.chi2 > poor_chi2)

    def feasible(self, residues: Floats, errors: Floats, rows: Indices) -> _Answers:
        least = np.full(residues.shape[1], np.inf)
        greatest = np.full(residues.shape[1], -np.inf)
        for turn in range(len(rows)):
            turned = np.roll(np.arange(len(rows)), -turn)
            reduced, moduli, folds = self._prepared(residues[turned], rows[turned])
            low, high = feasible_ends(reduced, errors[turned, 0], moduli, self._real, folds, self._span)
            least, greatest = np.minimum(least, low), np.maximum(greatest, high)
        # A stretch lies within the bound of one alias, or of two mirror images that are side by side.
        fits = least <= greatest
        reach = (greatest - least) / 2
        alone = fits & (reach <= (1 + self._real) * errors.max() * (1 + 1e-6))

        value, sigma = np.empty(len(reach)), reach / math.sqrt(3)  # σ of a uniform distribution over the stretch
        value[alone] = least[alone] + reach[alone]
        if not alone.all():
            others = self.most_likely(_columns(residues, ~alone), errors / math.sqrt(3), rows)
            value[~alone], sigma[~alone] = others.value, others.sigma
        is_guaranteed = errors.max() <= self._tolerance(tuple(rows.tolist()))
        return _Answers(value, sigma, alone, alone & is_guaranteed, ~fits)

    def _prepared(self, residues: Floats, rows: Indices) -> tuple[Floats, Floats, Folds]:
        """The residues with the first within ±m/2, their moduli, and the folds of the first."""
        moduli = self._moduli[rows]
        residues[0] -= moduli[0] * np.rint(residues[0] / moduli[0])
        return residues, moduli, self._folds(moduli[0], moduli[1] if len(rows) > 1 else None, self._span)

    def _error_tolerance(self, rows: tuple[int, ...]) -> float:
        with suppress(ValueError):  # too long a search proves nothing
            return error_tolerance_hz(self._moduli[list(rows)].tolist(), self._span, real=self._real)
        return 0.0
