"""One FFT, used two ways: plain for precision, and with a Hann window for dynamic range.

The spectrum is periodic, so indices of bins wrap round at its ends.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.compiling import compiled, inlined

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

HANN_NOISE_BINS = 1.5  # the window's equivalent noise bandwidth
_CACHED_NUMBERS = 2048  # a chunk of this many floats is still in the L1 cache when a second loop reads it


def windowed(plain: Complexes) -> tuple[Complexes, Floats, float]:
    """Return the Hann spectrum, its power, and the greatest of that.

    The window is the filter (-½, 1, -½) across bins, so it needs no second FFT. A tone on a bin keeps its amplitude.
    """
    hann = np.empty_like(plain)
    power = np.empty(len(plain), plain.real.dtype)
    _window(plain.view(power.dtype), hann.view(power.dtype), power)
    return hann, power, float(np.maximum.reduce(power))


@compiled
def _window(plain: Floats, hann: Floats, power: Floats) -> None:
    """Fill in `hann` and `power`. Both spectra are interleaved real and imaginary parts, so bins are two apart."""
    size, half = len(plain), np.float32(0.5)
    for at in 0, 1, size - 2, size - 1:
        hann[at] = plain[at] - half * (plain[(at - 2) % size] + plain[(at + 2) % size])
    for first in range(0, size, _CACHED_NUMBERS):
        start, stop = max(first, 2), min(first + _CACHED_NUMBERS, size - 2)
        below, here, above, inner = plain[start - 2 :], plain[start:], plain[start + 2 :], hann[start:stop]
        for at in range(len(inner)):
            inner[at] = here[at] - half * (below[at] + above[at])
        parts, squares = hann[first : first + _CACHED_NUMBERS], power[first // 2 :]
        for at in range(len(parts) // 2):
            squares[at] = parts[2 * at] * parts[2 * at] + parts[2 * at + 1] * parts[2 * at + 1]


def power_of(bins: Complexes) -> Floats:
    """Return |bins|²."""
    magnitude: Floats = np.abs(bins)
    magnitude *= magnitude
    return magnitude


@cache
def steps(reach: int) -> Indices:
    """Return the whole numbers from -reach to reach."""
    return np.arange(-reach, reach + 1)


def around(values: NDArray[Any], centers: Indices, reach: int) -> NDArray[Any]:
    """Return a row for each centre: the values from `reach` bins below it to `reach` above, wrapping round."""
    return values.take(centers[:, None] + steps(reach), mode="wrap")


def circular_offset(a: Floats, b: Floats | float, period: float) -> Floats:
    """Return a - b, wrapped to within half a period of 0."""
    return (a - b + period / 2) % period - period / 2


@inlined
def wrapped(at: int, size: int) -> int:
    """Return an index modulo `size` without a division. The index must be less than one `size` out of range."""
    return at + size if at < 0 else at - size if at >= size else at
