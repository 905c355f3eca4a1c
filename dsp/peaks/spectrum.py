"""One FFT, seen two ways: plain for precision, and through a Hann window for dynamic range. Its bins form a circle."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.intp]

HANN_NOISE_BINS = 1.5  # the window's equivalent noise bandwidth


def windowed(plain: Complexes) -> tuple[Complexes, Floats, float]:
    """Return the Hann spectrum, its power, and the greatest of that.

    The window is the filter (-½, 1, -½) across bins, so it needs no second FFT. A tone on a bin keeps its amplitude.
    """
    hann = np.empty_like(plain)
    np.add(plain[:-2], plain[2:], out=hann[1:-1])
    hann[0], hann[-1] = plain[-1] + plain[1], plain[-2] + plain[0]
    parts = hann.view(hann.real.dtype)
    parts *= -0.5
    hann += plain
    power = power_of(hann)
    return hann, power, float(power.max())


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
    """Return a row for each centre: the values from `reach` bins below it to `reach` above, round the circle."""
    return values.take(centers[:, None] + steps(reach), mode="wrap")


def circular_offset(a: Floats, b: Floats | float, period: float) -> Floats:
    """Return a - b by the shorter way round a circle."""
    return (a - b + period / 2) % period - period / 2
