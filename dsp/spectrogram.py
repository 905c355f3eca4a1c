"""What stands above a frame's floor in time and frequency.

The frame is cut into slices of duration τ. A slice's spectrum is the mean of two Hann periodograms, each τ long and
centred a quarter of τ from the slice's middle. Every receiver's windows then cover the same times, whatever its rate,
so a signal leaves the same pattern in all of them, down to its speckle.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.compiling import compiled
from dsp.peaks.spectrum import Floats, Indices
from dsp.spectral_floor import BINS_A_LOOK, SLICE_LOOKS, spectral_floor

_STEP_DB, _LOWEST_DB = 0.4, -10.0  # a byte then spans 102 dB, with an error far under that of a cell's noise
_LEVELS = (10 ** ((_LOWEST_DB + _STEP_DB * np.arange(256)) / 10)).astype(np.float32)
_FALSE_ALARM_SIGMAS = 5.0  # one patch of noise in some twenty frames, which costs only its bytes
_LEAST_EXCESS = 0.3  # real floors ripple by about 1 dB
_CEILING = 6.0  # cells count for no more in a large patch, or one strong line would raise it all
_POOLS = ((1, 1), (2, 4), (8, 1), (8, 4), (2, 16), (8, 16), (32, 4))  # slices by bins, in half a patch


@dataclass(frozen=True)
class Spectrogram:
    """The raised cells of one frame, with some of the noise round them.

    Attributes:
        slices: How many there are samples for, from the frame's start.
        bins: Round the circle of residues. For real samples, only those from 0 to m/2 are held.
        noise_dbfs: The floor's power in one hertz.
        runs: The first cell of each run of cells, and the one after its last, counted row by row, as `<u4`.
        levels: Each of those cells' power over the floor, in steps of 0.4 dB from -10 dB.
    """

    slices: int
    bins: int
    real: bool
    noise_dbfs: float
    runs: bytes
    levels: bytes

    @property
    def columns(self) -> int:
        return self.bins // 2 + 1 if self.real else self.bins

    def power(self) -> Floats | None:
        """Return a row a slice, round the whole circle, with the floor at 1; or None if nothing is raised."""
        if not self.levels:
            return None
        lengths, levels = self._lengths(), np.frombuffer(self.levels, np.uint8)
        power = np.ones((self.slices, self.columns), np.float32)
        power.reshape(-1)[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)] = _LEVELS[levels]
        return np.hstack([power, power[:, (self.bins - 1) // 2 : 0 : -1]]) if self.real else power

    def is_sound(self) -> bool:
        """Return whether the runs lie in order among the cells, and have a level for each."""
        if len(self.runs) % 8 or min(self.slices, self.bins) < 1:
            return False
        lengths = self._lengths()
        return bool(lengths.min() >= 0 and lengths[1::2].sum() == len(self.levels))

    def _lengths(self) -> Indices:
        """Of the stretch before each run, of the run, and so on to the last cell."""
        edges = np.concatenate([[0], np.frombuffer(self.runs, "<u4"), [self.slices * self.columns]], dtype=np.intp)
        return edges[1:] - edges[:-1]


def measure_spectrogram(samples: NDArray[Any], rate_hz: float, slice_s: float, *, keep_dc: bool = False) -> Spectrogram:
    """Return the raised cells of some finite samples, which must fill at least half a slice.

    >>> noise = np.random.default_rng(1).normal(size=96_000).view(complex)
    >>> noise[24_000:26_400] += 9 * np.exp(2j * np.pi * 0.25 * np.arange(2400))
    >>> power = measure_spectrogram(noise, 2.4e6, 250e-6).power()
    >>> power.shape, np.flatnonzero(power[:, 150] > 1e3).tolist()
    ((80, 600), [40, 41, 42, 43])
    """
    real = samples.dtype.kind != "c"
    samples = samples.astype(np.float32 if real else np.complex64, copy=False)
    power, bins = _periodograms(samples - (0 if keep_dc else samples.mean()), rate_hz * slice_s)
    floor = spectral_floor(power, real=real)
    noise = float(floor.max())
    power -= floor - np.float32(noise)
    power /= np.float32(noise)
    raised = _raised(power).reshape(-1)
    edged = np.concatenate([[False], raised, [False]])
    levels_db = 10 * np.log10(np.maximum(power.reshape(-1)[raised], _LEVELS[0]))
    return Spectrogram(
        slices=len(power),
        bins=bins,
        real=real,
        noise_dbfs=10 * math.log10(noise / rate_hz * (4 if real else 1)),  # a full-scale cosine has ¼ in each image
        runs=np.flatnonzero(edged[1:] != edged[:-1]).astype("<u4").tobytes(),
        levels=np.rint((levels_db - _LOWEST_DB) / _STEP_DB).clip(0, 255).astype(np.uint8).tobytes(),
    )


def bins_for(slice_samples: float) -> int:
    """Return the length of a slice's transform."""
    return int(scipy.fft.next_fast_len(min(max(round(slice_samples), 8), 1 << 30)))


def _periodograms(samples: NDArray[Any], slice_samples: float) -> tuple[Floats, int]:
    """A row a slice, in which white noise has its own power; and the bins in a circle."""
    size, bins = min(round(slice_samples), len(samples)), bins_for(slice_samples)
    centers = (np.arange(2 * max(round(len(samples) / slice_samples), 1)) + 0.5) * slice_samples / 2
    # The outermost windows move inwards, as a frame knows nothing of its neighbours.
    starts = np.rint(centers - size / 2).astype(np.intp).clip(0, len(samples) - size)
    numbers = samples.itemsize // 4  # in a sample; the vector unit does best on real ones
    windows = _windowed(samples.view(np.float32), numbers * starts, _window(size, numbers), numbers * bins)
    spectra = scipy.fft.fft(windows.view(np.complex64), overwrite_x=True) if numbers == 2 else scipy.fft.rfft(windows)
    return _paired_power(np.ascontiguousarray(spectra).view(np.float32)), bins


@lru_cache(maxsize=64)
def _window(size: int, numbers: int) -> Floats:
    hann = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    return np.asarray(hann / math.sqrt(2 * hann @ hann), np.float32).repeat(numbers)


@compiled
def _windowed(numbers: Floats, starts: Indices, window: Floats, length: int) -> Floats:
    """A row from each start, filled up with zeros."""
    rows = np.empty((len(starts), length), np.float32)
    for row in range(len(starts)):
        own, windowed = numbers[starts[row] :], rows[row]
        for at in range(len(window)):
            windowed[at] = own[at] * window[at]
        for at in range(len(window), length):
            windowed[at] = 0
    return rows


@compiled
def _paired_power(parts: Floats) -> Floats:
    """The power of each two spectra together, which are seen as real numbers."""
    power = np.empty((len(parts) // 2, parts.shape[1] // 2), np.float32)
    for row in range(len(power)):
        one, other, both = parts[2 * row], parts[2 * row + 1], power[row]
        for at in range(len(both)):
            both[at] = one[2 * at] ** 2 + one[2 * at + 1] ** 2 + other[2 * at] ** 2 + other[2 * at + 1] ** 2
    return power


def _raised(power: Floats) -> NDArray[np.bool_]:
    """Mark each patch, of any of several shapes, whose mean noise would not reach. Patches overlap by half."""
    slices, bins = power.shape
    raised = np.zeros(power.shape, bool)
    for tall, wide in _POOLS:
        if 2 * wide > bins or (2 * tall > slices and tall > 1):
            continue
        cells = min(2 * tall, slices) * 2 * wide
        shape = cells * SLICE_LOOKS / BINS_A_LOOK
        # The cube root of a gamma variable is all but normal (Wilson and Hilferty).
        threshold = max((1 - 1 / (9 * shape) + _FALSE_ALARM_SIGMAS / (3 * math.sqrt(shape))) ** 3, 1 + _LEAST_EXCESS)
        halves = power if tall * wide == 1 else _pooled(power, tall, wide)
        _mark(halves, np.float32(threshold * cells), tall, wide, raised)
    return raised


@compiled
def _pooled(power: Floats, tall: int, wide: int) -> Floats:
    """Sum the cells of each half patch, up to the ceiling. The last each way overlaps the one before, if it must."""
    slices, bins = power.shape
    sums, line = np.empty((-(-slices // tall), -(-bins // wide)), np.float32), np.empty(bins, np.float32)
    for row in range(len(sums)):
        line[:] = 0
        first = min(row * tall, slices - tall)
        for each in range(first, first + tall):
            cells = power[each]
            for at in range(bins):
                line[at] += min(cells[at], np.float32(_CEILING))
        for column in range(sums.shape[1]):
            start, total = min(column * wide, bins - wide), np.float32(0)
            for at in range(start, start + wide):
                total += line[np.uintp(at)]  # an index with no sign is quicker
            sums[row, column] = total
    return sums


@compiled
def _mark(halves: Floats, least: np.float32, tall: int, wide: int, raised: NDArray[np.bool_]) -> None:
    """Mark the cells of each patch, two halves by two, whose sum is over the least."""
    rows, columns = halves.shape
    sums = np.empty(columns - 1, np.float32)
    for row in range(max(rows - 1, 1)):
        one, other, count = halves[row], halves[min(row + 1, rows - 1)], 0
        share = np.float32(1 if rows > 1 else 0.5)
        for column in range(columns - 1):
            sums[column] = share * (one[column] + one[column + 1] + other[column] + other[column + 1])
            count += sums[column] > least
        for column in range(columns - 1 if count else 0):
            if sums[column] > least:
                raised[row * tall : (row + 2) * tall, column * wide : (column + 2) * wide] = True
