"""One FFT, seen two ways: plain for precision, and through a Hann window for dynamic range."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.fourier import dft, fast_length

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.intp]

HANN_NOISE_BINS = 1.5  # the window's equivalent noise bandwidth


@dataclass(frozen=True)
class Spectrum:
    """A frame's DFT, scaled so that a tone on a bin has its own amplitude there. The bins form a circle."""

    plain: Complexes
    hann: Complexes


def transform(samples: NDArray[Any]) -> Spectrum:
    """Transform the longest stretch about the frame's middle that has a fast FFT length.

    An awkward length can take eight times as long, and the trim costs under 1% of a long frame.
    Hann's window is the filter (-½, 1, -½) across bins, so it needs no second FFT.
    """
    size = fast_length(len(samples))
    start = (len(samples) - size) // 2
    plain: Complexes = dft(samples[start : start + size])
    hann = np.empty_like(plain)
    np.add(plain[:-2], plain[2:], out=hann[1:-1])
    hann[0], hann[-1] = plain[-1] + plain[1], plain[-2] + plain[0]
    hann *= -0.5
    hann += plain
    return Spectrum(plain, hann)


def power_of(bins: Complexes) -> Floats:
    """Return |bins|²."""
    magnitude: Floats = np.abs(bins)
    magnitude *= magnitude
    return magnitude


def around(values: NDArray[Any], centers: Indices, reach: int) -> NDArray[Any]:
    """Return a row for each centre: the values from `reach` bins below it to `reach` above, round the circle."""
    return values.take(centers[:, None] + np.arange(-reach, reach + 1), mode="wrap")


def circular_offset(a: Floats, b: Floats | float, period: float) -> Floats:
    """Return a - b by the shorter way round a circle."""
    return (a - b + period / 2) % period - period / 2
