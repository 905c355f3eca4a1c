"""One frame's power spectrum in two bytes a bin, and the mean of many (Bartlett's method, with a window).

Frames are measured apart, so their windows cannot overlap as Welch's do. A sine window loses less of a frame's ends
than Hann's: its noise bandwidth is 1.23 bins against 1.5. Its skirts still fall steadily, by 12 dB an octave.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.peaks.spectrum import Floats, power_of

NOISE_BINS = math.pi**2 / 8  # the window's equivalent noise bandwidth
_LEVEL_BINS = 1024  # the median of this many bins gives a frame's noise to 5%
# A frame with this share of the usual samples counts as full, as a live frame has a few more or fewer than nominal.
_FULL_SHARE = 0.99


@dataclass(frozen=True)
class Periodogram:
    """A frame's power in each bin.

    Attributes:
        bins: The count of bins in the whole aliased spectrum. For real samples, only those from 0 to m/2 are held.
        reference_dbfs: The level of a tone that would put a power of 1 in its bin.
        powers: The upper two bytes of a float32 for each, little-endian, which keep it to 0.02 dB.
    """

    bins: int
    reference_dbfs: float
    powers: bytes

    def power(self) -> Floats:
        """Return the bins that are held."""
        return (np.frombuffer(self.powers, "<u2").astype(np.uint32) << 16).view(np.float32)


def periodogram_of(samples: NDArray[Any], usual_count: int) -> Periodogram:
    """Return the periodogram of some finite samples. All frames of about the usual count get the same bins.

    >>> each = periodogram_of(np.exp(2j * np.pi * 0.25 * np.arange(400)), 400)
    >>> int(each.power().argmax()), round(10 * math.log10(each.power().max()) + each.reference_dbfs, 1)
    (100, 0.0)
    """
    real = samples.dtype.kind != "c"
    count = usual_count if len(samples) >= _FULL_SHARE * usual_count else len(samples)
    bins = int(scipy.fft.next_fast_len(count))
    samples = samples[:bins].astype(np.float32 if real else np.complex64, copy=False)
    windowed = samples * _window(len(samples))
    power = power_of(scipy.fft.rfft(windowed, bins) if real else scipy.fft.fft(windowed, bins, overwrite_x=True))
    # Keep the upper 16 bits of each float. Adding half of the last kept bit first rounds to the nearest.
    rounded = ((power.view(np.uint32) + np.uint32(0x8000)) >> 16).astype("<u2")
    return Periodogram(bins, 20 * math.log10(2) if real else 0.0, rounded.tobytes())


@lru_cache(maxsize=64)
def _window(count: int) -> Floats:
    window = np.sin(np.pi * (np.arange(count) + 0.5) / count)
    return np.asarray(window / window.sum(), np.float32)


class MeanSpectrum(NamedTuple):
    """The mean power in each bin of the whole aliased spectrum, with full scale at 1.

    Attributes:
        frames: The effective number of frames, (Σw)²/Σw² for frames with noise levels w.
    """

    power: Floats
    frames: float
    real: bool


class SpectrumSum:
    """Adds up one channel's periodograms. Those of frames that were cut short have other bins, and are kept apart."""

    def __init__(self) -> None:
        # For each number of bins: the sum of the powers, and the moments Σw⁰, Σw¹ and Σw² of the frames' noise levels.
        self._sums: dict[int, tuple[Floats, Floats]] = {}

    def add(self, periodogram: Periodogram) -> None:
        """Take one more frame."""
        power = np.multiply(periodogram.power(), 10 ** (periodogram.reference_dbfs / 10), dtype=float)
        stride = math.ceil(len(power) / _LEVEL_BINS)
        noise = np.median(power[::stride]) + 1e-150
        total, moments = self._sums.get(periodogram.bins, (0.0, 0.0))
        self._sums[periodogram.bins] = power + total, noise ** np.arange(3) + moments

    def mean(self) -> MeanSpectrum:
        """Return the mean spectrum.

        If frames had different lengths, use the length that holds the most samples in all.
        """
        bins = max(self._sums, key=lambda bins: bins * float(self._sums[bins][1][0]))
        total, (count, level, square) = self._sums[bins]
        mirrored = total[1 : bins - len(total) + 1][::-1]
        return MeanSpectrum(np.concatenate([total, mirrored]) / count, level**2 / square, real=bool(len(mirrored)))
