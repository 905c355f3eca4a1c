"""Checking the arguments of `unwrap`, and reading its arrays a chunk at a time without copying them whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decode.channel import Band
from decode.residues import MAX_CHANNELS, Floats, Indices
from decode.unwrapping.folds import MAX_FOLDS

_FINEST = 1e-13  # of the largest number in the problem; a smaller error is lost in the rounding of floats
_COARSEST = 1e3  # of the same number; a larger error carries no less information, and its weight would underflow
_WHOLE = 1e-6  # relative; moduli in single precision are good to 1e-7
_SAMPLED = 1000  # elements of an array of errors, from which its typical size is taken


@dataclass(frozen=True)
class Problem:
    """The arguments, with a residue array and an error array for each modulus, all broadcast to one shape."""

    residues: list[NDArray[Any]]
    errors: list[NDArray[Any]]
    moduli: Floats
    span: Band

    @property
    def shape(self) -> tuple[int, ...]:
        return self.residues[0].shape

    @property
    def order(self) -> Indices:
        """The indices of the moduli, in rising order of error over modulus. The first ones sieve the folds best."""
        samples = [_floats(each, slice(None, None, each.size // _SAMPLED + 1)) for each in self.errors]
        typical = np.array([np.median(each[np.isfinite(each)]) if np.isfinite(each).any() else 0 for each in samples])
        return np.argsort(typical / self.moduli, kind="stable")

    def tables(self, chunk: slice) -> tuple[Floats, Floats]:
        """Return some elements' residues and errors, with a row for each modulus. Constant errors have one column."""
        is_constant = not any(any(each.strides) for each in self.errors)
        residues = np.array([_floats(each, chunk) for each in self.residues])
        errors = np.array([_floats(each, slice(1) if is_constant else chunk) for each in self.errors])
        largest = max(*map(abs, self.span), self.moduli.max())
        return residues, np.where(np.isfinite(errors), errors.clip(_FINEST * largest, _COARSEST * largest), np.nan)


def checked(
    residues: Any, moduli: Any, span: Any, sigma: Any, max_error: Any, *, real: bool, circular: bool
) -> Problem:
    """Return the problem, or raise ValueError with what is wrong."""
    periods = np.atleast_1d(_numbers(moduli, "moduli")).astype(float)
    if periods.ndim != 1 or not 1 <= len(periods) <= MAX_CHANNELS or not (np.isfinite(periods) & (periods > 0)).all():
        raise ValueError(f"moduli is {moduli!r:.60}; give a list of 1 to {MAX_CHANNELS} positive numbers")
    limits = _span(span, periods, real=real)
    turns = (limits[1] - limits[0]) / periods
    if circular and (real or not np.allclose(turns, np.rint(turns), rtol=_WHOLE, atol=0)):
        raise ValueError(
            "circular needs real=False, and a span that every modulus divides a whole number of times, "
            f"to {_WHOLE:g} of itself; these go {turns.tolist()} times"
        )

    arrays = _several(residues, "residues")
    if len(arrays) != len(periods):
        raise ValueError(
            f"residues has {len(arrays):,} items for {len(periods)} moduli; give an array for each modulus, "
            "and if the moduli run along the last axis, move that first with np.moveaxis(residues, -1, 0)"
        )
    if (sigma is None) == (max_error is None):
        raise ValueError("give sigma for Gaussian errors, or max_error for bounded ones, but not both")
    name = "sigma" if max_error is None else "max_error"
    errors = _errors(sigma if max_error is None else max_error, name, len(periods))
    try:
        shape = np.broadcast_shapes(*(each.shape for each in arrays + errors))
    except ValueError:
        shapes = ", ".join(str(each.shape) for each in arrays + errors if each.ndim)
        raise ValueError(f"the arrays of residues and {name} have the shapes {shapes}; give them one shape") from None
    arrays, errors = ([_spread(array, shape) for array in each] for each in (arrays, errors))
    return Problem(arrays, errors, periods, limits)


def _span(span: Any, moduli: Floats, *, real: bool) -> Band:
    edges = _numbers(span, "span")
    if edges.shape == (2,):
        low, high = map(float, edges)
    elif not edges.ndim:
        low, high = 0.0, float(edges)
    else:
        low = high = np.nan
    if not -np.inf < low < high < np.inf:
        raise ValueError(f"span is {span!r:.60}; give the lowest and the highest value, like (-50, 50)")
    if real and low < 0:
        raise ValueError("real residues cannot tell a value from its negative; start the span at 0 or above")
    if (high - low) / moduli.min() > MAX_FOLDS:
        raise ValueError(
            f"the span holds {(high - low) / moduli.min():.3g} folds of the least modulus, and the limit is "
            f"{MAX_FOLDS:,}; check that both are in one unit"
        )
    return low, high


def _errors(value: Any, name: str, count: int) -> list[NDArray[Any]]:
    is_one = not isinstance(value, Sequence) and np.ndim(value) == 0
    errors = _several([value] * count if is_one else value, name)
    if len(errors) != count:
        raise ValueError(
            f"{name} has {len(errors):,} items for {count} moduli; give one number, or an item for each modulus, "
            f"as in [{name}] * {count}"
        )
    if name == "max_error" and any(each.ndim for each in errors):
        raise ValueError("max_error holds arrays; give one number, or one for each modulus")
    if any((each < 0).any() or not (each.ndim or np.isfinite(each)) for each in errors):
        raise ValueError(f"{name} is negative or not finite; give the size of the errors, in the moduli's unit")
    return errors


def _several(value: Any, name: str) -> list[NDArray[Any]]:
    """The items of a list, or the rows of an array."""
    items = value if isinstance(value, list | tuple) else _numbers(value, name)
    if isinstance(items, np.ndarray) and not items.ndim:
        raise ValueError(f"{name} is {value!r:.40}; give a list with an item for each modulus")
    return [_numbers(item, name) for item in items]


def _numbers(value: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asanyarray(value) if np.ma.isMaskedArray(value) else np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} holds lists of different lengths; pad them with NaN") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex; for a phasor z, the residue is modulus * np.angle(z) / (2 * np.pi)")
    if array.dtype.kind not in "iuf":
        raise ValueError(f"{name} holds {array.dtype.name} values; give numbers, with NaN for a missing residue")
    return array


def _spread(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """A view of an array in a shape, with its mask."""
    data = np.broadcast_to(array, shape)
    mask = np.ma.getmask(array)
    return data if mask is np.ma.nomask else np.ma.MaskedArray(data, np.broadcast_to(mask, shape), copy=False)


def _floats(array: NDArray[Any], part: slice) -> Floats:
    """Some of an array's elements in the order of its rows, with NaN for masked ones."""
    if isinstance(array, np.ma.MaskedArray):
        return np.where(_floats(np.asarray(array.mask), part), np.nan, _floats(array.data, part))
    is_flat = array.flags.c_contiguous or not any(array.strides)  # then it has a view in one dimension
    return np.asarray(array.reshape(-1)[part] if is_flat else array.flat[part], float)
