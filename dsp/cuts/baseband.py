"""Shifting a band to 0 Hz, filtering it and resampling it, in one step and by any ratio.

A block of N samples with the transform X gives, at any place p between its samples,

    y(p) = (1/N) · Σ_k X_k · H(k/N - ν) · exp(2πj·(k/N - ν)·p)

where ν is the band's centre and H is flat with raised-cosine edges. At evenly spaced places that sum is a chirp
z-transform (Bluestein). Frequencies here are in cycles a sample, and places in samples.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.peaks.spectrum import Complexes, Floats

_TAIL_CYCLES = 4.0  # the filter's impulse response has fallen by 60 dB after this many cycles of the edge's width
_MIN_BLOCK, _BATCH = 1 << 13, 1 << 17  # samples. SciPy does short transforms side by side, at a third of the cost
# A chirp z-transform takes a few MB at most, and a stream asks for the same one again and again for each receiver.
_KEPT_TRANSFORMS = 16


class Sliceable(Protocol):
    """An array of real or complex samples, or something that reads them on demand."""

    def __len__(self) -> int: ...
    def __getitem__(self, part: slice, /) -> NDArray[Any]: ...


@dataclass(frozen=True)
class LowPass:
    """A filter that is flat over `width`, and falls to nothing over `edge` on each side."""

    width: float
    edge: float

    @property
    def span(self) -> float:
        """The whole width that the filter lets through, which is the least sample rate for its output."""
        return self.width + 2 * self.edge

    @property
    def tail(self) -> float:
        """How far the filter's impulse response reaches on each side."""
        return _TAIL_CYCLES / self.edge

    def over(self, rate_hz: float) -> "LowPass":
        """Convert a filter that is given in hertz to cycles a sample."""
        return LowPass(self.width / rate_hz, self.edge / rate_hz)

    def gain(self, offset: Floats) -> Floats:
        """Return H."""
        return np.asarray(np.cos(np.pi / 2 * ((np.abs(offset) - self.width / 2) / self.edge).clip(0, 1)) ** 2)


def to_baseband(samples: Sliceable, center: float, band: LowPass, first: float, step: float, count: int) -> Complexes:
    """Return y at `count` places from `first` on. There are zeros before the samples and after them.

    Real samples are doubled, so that a cosine keeps its amplitude. A band that is wider than the rate holds each
    signal at every one of its folds.

    >>> tone = np.exp(2j * np.pi * 0.3 * np.arange(4000))
    >>> np.abs(to_baseband(tone, 0.301, LowPass(0.02, 0.01), 1000.5, 12.3, 3)).round(3).tolist()
    [1.0, 1.0, 1.0]
    """
    tail, center = math.ceil(band.tail) + 1, center % 1
    block = 2 ** math.ceil(math.log2(max(_MIN_BLOCK, 8 * tail)))
    per_block = max(min(int((block - 2 * tail) / step), count, _BATCH), 1)  # the output samples that one block gives
    size = scipy.fft.next_fast_len(math.ceil(per_block * step) + 2 * tail, real=True)
    half = math.ceil(band.span / 2 * size)
    bins = round(center * size) + np.arange(-half, half + 1)
    offsets = bins / size - center
    inverse = _chirp_z(len(bins), per_block, step / size)
    gain = band.gain(offsets.astype(np.float32)) / size
    turning = phasors(offsets[0] * step * np.arange(per_block))
    places = first + per_block * step * np.arange(math.ceil(count / per_block))
    result = np.zeros((len(places), per_block), np.complex64)
    rows = max(_BATCH // max(size, per_block), 1)
    for row in range(0, len(places), rows):
        starts = np.floor(places[row : row + rows]).astype(np.intp) - tail
        blocks = _blocks(samples, starts, size)
        cycles = np.outer(places[row : row + rows] - starts, offsets) - (center * starts % 1)[:, None]
        real_gain = 1 if blocks.dtype.kind == "c" else 2
        weights = gain * phasors(cycles) * real_gain
        spectra = scipy.fft.fft(blocks, overwrite_x=True).take(bins, axis=1, mode="wrap")
        result[row : row + rows] = inverse(spectra * weights) * turning
    return result.ravel()[:count]


def _blocks(samples: Sliceable, starts: NDArray[np.intp], size: int) -> NDArray[Any]:
    """A row of `size` samples from each start, with zeros where there are none."""
    first, stop = int(starts[0]), int(starts[-1]) + size
    part = samples[max(first, 0) : max(stop, 0)]
    before = min(max(-first, 0), stop - first)
    if len(part) < stop - first:
        part = np.pad(part, (before, stop - first - before - len(part)))
    return np.lib.stride_tricks.sliding_window_view(part, size)[starts - first]


def delayed(samples: Complexes, lag: float) -> Complexes:
    """Return x(n - lag), for a band-limited x that is zero outside its samples."""
    size = scipy.fft.next_fast_len(len(samples) + math.ceil(abs(lag)) + 16)
    ramp = phasors(-lag * scipy.fft.fftfreq(size))
    return np.asarray(scipy.fft.ifft(scipy.fft.fft(samples, size) * ramp)[: len(samples)])


def phasors(cycles: Floats) -> Complexes:
    """Return exp(2πj·cycles). Whole cycles are dropped first, so that the far quicker single precision will do."""
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


class _ChirpZ:
    """Σ_k x_k·exp(2πj·a·k·n) as a convolution, by 2kn = k² + n² - (n - k)².

    SciPy has one in `scipy.signal`, whose import would stall a live capture for most of a second.
    """

    def __init__(self, inputs: int, outputs: int, a: float) -> None:
        chirp = phasors(a / 2 * np.arange(max(inputs, outputs), dtype=float) ** 2)
        self._before, self._after = chirp[:inputs], chirp[:outputs]
        kernel = np.concatenate([chirp[inputs - 1 : 0 : -1], chirp[:outputs]]).conj()
        self._kernel = scipy.fft.fft(kernel, scipy.fft.next_fast_len(len(kernel), real=True))

    def __call__(self, x: Complexes) -> Complexes:
        """Transform each row."""
        spectrum = scipy.fft.fft(x.astype(np.complex64) * self._before, len(self._kernel)) * self._kernel
        return np.asarray(scipy.fft.ifft(spectrum)[:, x.shape[1] - 1 :][:, : len(self._after)] * self._after)


_chirp_z = lru_cache(_KEPT_TRANSFORMS)(_ChirpZ)
