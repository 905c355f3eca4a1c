"""One receiver's complex STFT, with its windows on the rig's time and its phases counted from that time.

A receiver with rate m, centre c and clock error e takes sample n at the time n / (m·(1 + e)), less its delay. The
window for the time t is centred on the nearest sample n, which is ε too late. Its spectrum at the true frequency f is

    Z(t, f) = STFT(n, (f / (1 + e) - c) mod m) · exp(2πj·c·n/m) · exp(-2πj·f·ε)

The first factor after the STFT undoes the receiver's oscillator, and the second undoes the rounding to a sample. A
signal at f then has the same Z in every receiver, apart from a constant gain, while all else that folds there differs.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from dsp.compiling import compiled
from dsp.correlator.waveform import SampleBuffer
from dsp.peaks.spectrum import Complexes, Floats, Indices
from dsp.spectrogram import bins_for, hann

WINDOWS = 2  # the number of windows in a slice, as in a spectrogram
_CHUNK = 16  # slices that are transformed at once, when one of them is first wanted
_NEXT_BIN = 2 / 3  # the correlation of neighbouring Hann bins
_MIN_POWER = np.float32(1e-6)  # a floor, in the unit of `Tuning`, that keeps the weights of silent cells finite


class Tuning(NamedTuple):
    """How a receiver's samples relate to the rig's time and level.

    Attributes:
        error: The clock error e, as ln(1 + e).
        delay_s: How late the receiver shows the start of the block.
        unit_dbfs: The power in one hertz that counts as 1.
    """

    error: float
    delay_s: float
    unit_dbfs: float


class Stft:
    """A block's windows, which are transformed only when they are wanted.

    Attributes:
        cells: For each window and bin: the real part, the imaginary part, and the mean power of the 3 by 3 cells around
            it. The first bin is repeated after the last, and any room beyond that is unused.
        turns, late_s: For each window, c·n/m in cycles, and ε.
    """

    def __init__(self, buffer: SampleBuffer, tuning: Tuning, start_s: float, slice_s: float, cells: Floats) -> None:
        self.buffer = buffer
        self.tuning = tuning
        self.cells = cells
        self._slices = slices = len(cells) // WINDOWS
        self.rate_hz = buffer.rate_hz * math.exp(tuning.error)
        self.origin = (start_s + tuning.delay_s) * buffer.rate_hz  # the block's start, as a sample number
        self._size = max(round(slice_s * buffer.rate_hz), 1)
        self._bins = bins_for(slice_s * buffer.rate_hz)
        first = math.floor(self.origin)
        # There is one more window at each end, for the mean power of the outermost.
        places = self.origin - first + (np.arange(-1, WINDOWS * slices + 1) + 1 / 2) * slice_s / WINDOWS * self.rate_hz
        centers = np.rint(places).astype(np.intp)
        self._centers = first + centers
        self.turns = buffer.center_hz / buffer.rate_hz % 1 * centers[1:-1] % 1
        self.late_s = (centers - places)[1:-1] / self.rate_hz
        self._done: set[int] = set()

    def prepare(self, first: int, stop: int) -> None:
        """Fill in `cells` for some slices."""
        for chunk in sorted(set(range(first // _CHUNK, math.ceil(stop / _CHUNK))) - self._done):
            start = WINDOWS * _CHUNK * chunk
            end = WINDOWS * min(_CHUNK * (chunk + 1), self._slices)
            starts = self._centers[start : end + 2] - self._size // 2
            samples = self.buffer.read(int(starts[0]), int(starts[-1]) + self._size, self.tuning.unit_dbfs)
            windows = _centered(samples, starts - starts[0], hann(self._size), self._bins)
            _with_power(scipy.fft.fft(windows, overwrite_x=True), self.cells[start:end])
            self._done.add(chunk)

    def lookup(self, frequency_hz: Floats) -> tuple[Indices, Floats]:
        """Return the bin under each frequency, and weights that interpolate to the next bin and keep noise's power."""
        places = (frequency_hz / self.rate_hz - self.buffer.center_hz / self.buffer.rate_hz) % 1 * self._bins
        below = np.minimum(places.astype(np.intp), self._bins - 1)
        part = places - below
        weights = np.array([1 - part, part]) / np.sqrt(1 - 2 * (1 - _NEXT_BIN) * part * (1 - part))
        return below, weights.astype(np.float32)


@compiled
def _centered(samples: Complexes, starts: Indices, window: Floats, bins: int) -> Complexes:
    """Return a windowed row from each start, rotated so that its middle comes first (a zero-phase window)."""
    rows, half = np.zeros((len(starts), bins), np.complex64), len(window) // 2
    for row in range(len(starts)):
        own, windowed = samples[starts[row] :], rows[row]
        for at in range(half):
            windowed[bins - half + at] = own[at] * window[at]
        for at in range(half, len(window)):
            windowed[at - half] = own[at] * window[at]
    return rows


@compiled
def _with_power(spectra: Complexes, cells: Floats) -> None:
    """Fill in the cells of all the spectra but the first and the last."""
    bins = spectra.shape[1]
    power, sums = np.empty(spectra.shape, np.float32), np.empty(bins + 2, np.float32)
    for row in range(len(spectra)):
        for at in range(bins):
            power[row, at] = spectra[row, at].real ** 2 + spectra[row, at].imag ** 2
    for row in range(len(cells)):
        for at in range(bins):
            sums[at + 1] = power[row, at] + power[row + 1, at] + power[row + 2, at]
        sums[0], sums[bins + 1] = sums[bins], sums[1]  # the spectrum wraps round
        for at in range(bins):
            cells[row, at, 0], cells[row, at, 1] = spectra[row + 1, at].real, spectra[row + 1, at].imag
            cells[row, at, 2] = (sums[at] + sums[at + 1] + sums[at + 2]) / np.float32(9) + _MIN_POWER
        for part in range(3):
            cells[row, bins, part] = cells[row, 0, part]
