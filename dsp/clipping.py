"""Measuring clipping: the share of a frame's values that are at the ADC's limits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.compiling import compiled, inlined

_MIN_COUNT = 8  # a rail needs this many values at it, and this many distinct levels near it, to rule out chance
_PILE_RATIO = 4  # the top code of a quantised sine is at most 1 + √2 times as common as the next
_NEAR_SHARE = 0.25  # levels within this share of the range count as near a rail
_LEVELS = 2.0**20  # the range is cut into this many levels: finer than ADC noise, coarser than a float's rounding


def clipped_share(stored: NDArray[Any], zero: float, full_scale: float) -> float:
    """Return the share at an integer type's full scale, or pinned at a rail if the samples are floats.

    A stored number stands for (stored - zero) / full_scale. I/Q samples have a column for each.
    """
    if stored.dtype.kind == "f":
        return _pinned(stored) / stored.size if _repeats_an_extreme(stored) else 0.0
    low, high = zero - full_scale + 1, zero + full_scale - 1
    return float(((stored < low) | (stored >= high)).mean()) if stored.min() < low or stored.max() >= high else 0.0


def _repeats_an_extreme(stored: NDArray[Any]) -> bool:
    with np.errstate(all="ignore"):
        bits = np.ascontiguousarray(stored, np.float32).reshape(-1).view(np.int32)
    # Received samples are read-only, and numba would compile the loop again for a writable array.
    bits.flags.writeable = False
    return len(bits) >= _MIN_COUNT and _count_extremes(bits) >= _MIN_COUNT


@compiled
def _count_extremes(bits: NDArray[np.int32]) -> int:
    """Count the floats that equal the least or the greatest. They come as their bits, which a vector unit compares."""
    low, high, count = _rank(bits[0]), _rank(bits[0]), np.int32(0)
    for at in range(len(bits)):
        low, high = min(low, _rank(bits[at])), max(high, _rank(bits[at]))
    low, high = _rank(low), _rank(high)  # turn the ranks back into bits
    for at in range(len(bits)):
        count = np.int32(count + ((bits[at] == low) | (bits[at] == high)))
    return int(count)


@inlined
def _rank(bits: np.int32) -> np.int32:
    """Map a float's bits to an integer that sorts as the float does. The mapping is its own inverse.

    The bits of negative floats run backwards, so they are flipped.
    """
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))


def _pinned(stored: NDArray[Any]) -> int:
    """Count the floats at a rail: an extreme value that is far more common than any of the many levels near it.

    A computed sine or a coarse ADC repeats its other levels about as often, and a computed square wave has none.
    Clipping is not seen once a filter has smoothed it, nor in a frame that has NaN or infinity.
    """
    low, high = float(stored.min()), float(stored.max())
    if not 0 < high - low < np.inf:
        return 0
    pinned = 0
    for rail in low, high:
        if rail == 0 or np.count_nonzero(stored == rail) < _MIN_COUNT:  # repeated zeros are padding
            continue
        for values in stored.reshape(len(stored), -1).T:  # I and Q may have different rails
            depth = np.abs(values.astype(float) - rail) / (high - low)
            _, counts = np.unique(np.rint(_LEVELS * depth[(depth > 0) & (depth < _NEAR_SHARE)]), return_counts=True)
            count = int(np.count_nonzero(depth == 0))
            if min(count, len(counts)) >= _MIN_COUNT and count > _PILE_RATIO * counts.max():
                pinned += count
    return pinned
