"""A frame's spectrogram: the power of its short-time Fourier transform (STFT), a byte to each cell.

The frame is cut into slices of duration τ. A slice's spectrum is the mean of two Hann periodograms, each τ long and
centred a quarter of τ from the slice's middle. Every receiver's windows then cover the same times, whatever its rate,
so a signal leaves the same pattern in all of them, down to its fine structure.

Powers are absolute. One frame is too short to measure the noise floor, so that is left to the decoder.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.blanking import blank_clicks, without_offset
from dsp.compiling import compiled
from dsp.correlator.waveform import Waveform, packed
from dsp.peaks.spectrum import Floats, Indices

STEP_DB, LOWEST_DB = 0.4, -10.0  # a byte then spans 102 dB, with an error far under that of a cell's noise
MAX_CLIPPED_SHARES = 4096  # this many values of `Spectrogram.clipped` fit in a message's header
_LEVELS = (10 ** ((LOWEST_DB + STEP_DB * np.arange(256)) / 10)).astype(np.float32)


@dataclass(frozen=True)
class Spectrogram:
    """The cells of one frame.

    Attributes:
        slices: How many slices the frame has samples for, from its start.
        bins: In the whole aliased spectrum. For real samples, only those from 0 to m/2 are held.
        reference_dbfs: The power in one hertz that `levels` count from.
        levels: Each cell's power, slice by slice, in steps of 0.4 dB from -10 dB. In digital silence all are 0.
        clipped: The share of the samples that met the ADC's limits, in 255ths, in even steps through the frame.
        clicks: How many clicks were blanked.
        waveform: The cleaned samples, for the correlator. Noise at the reference has a variance of 1 in them.
    """

    slices: int
    bins: int
    real: bool
    reference_dbfs: float
    levels: bytes
    clipped: bytes = b""
    clicks: int = 0
    waveform: Waveform | None = None

    @property
    def columns(self) -> int:
        return self.bins // 2 + 1 if self.real else self.bins

    def power(self) -> Floats:
        """Return a row for each slice and a column for each bin, over the reference. A silent slice is all zeros."""
        levels = np.frombuffer(self.levels, np.uint8).reshape(self.slices, self.columns)
        power = _LEVELS.take(levels)
        power[levels.max(axis=1) == 0] = 0
        if not self.real:
            return power
        mirror_image = power[:, (self.bins - 1) // 2 : 0 : -1]
        return np.hstack([power, mirror_image])

    def clipped_shares(self) -> Floats:
        """Return the share of each slice's samples that clipped."""
        shares = np.frombuffer(self.clipped or b"\0", np.uint8) / 255
        return shares[np.arange(self.slices) * len(shares) // self.slices]


def measure_spectrogram(
    samples: NDArray[Any],
    rate_hz: float,
    slice_s: float,
    *,
    keep_dc: bool = False,
    clips: bool = False,
    with_waveform: bool = False,
) -> Spectrogram:
    """Return the spectrogram of some finite samples, which must fill at least half a slice.

    Args:
        clips: Some of the samples are known to have met the ADC's limits.

    >>> noise = np.random.default_rng(1).normal(size=96_000).view(complex)
    >>> noise[24_000:26_400] += 9 * np.exp(2j * np.pi * 0.25 * np.arange(2400))
    >>> power = measure_spectrogram(noise, 2.4e6, 250e-6).power()
    >>> power.shape, np.flatnonzero(power[:, 150] > 1e3 * np.median(power)).tolist()
    ((80, 600), [40, 41, 42, 43])
    """
    real = samples.dtype.kind != "c"
    samples = np.ascontiguousarray(samples, np.float32 if real else np.complex64)
    cleaned = without_offset(samples, max(round(rate_hz * slice_s), 1), keep_dc=keep_dc)
    clicks = blank_clicks(cleaned)
    power, bins = _periodograms(cleaned, rate_hz * slice_s)
    reference = (float(power.max()) or 1.0) / float(_LEVELS[-1])  # the strongest cell gets the highest level
    density = reference / rate_hz * (4 if real else 1)  # a full-scale cosine has ¼ in each image
    clipped = _clipped_shares(samples, min(len(power), MAX_CLIPPED_SHARES)) if clips else b""
    waveform = packed(cleaned, 1 / math.sqrt(reference)) if with_waveform else None
    levels = _levels(power, reference)
    return Spectrogram(len(power), bins, real, 10 * math.log10(density), levels, clipped, clicks, waveform)


def _levels(power: Floats, reference: float) -> bytes:
    """Return the level of each power, as a byte. `power` is overwritten."""
    power *= np.float32(1 / (reference * _LEVELS[0]))
    np.log10(np.maximum(power, 1, out=power), out=power)
    power *= np.float32(10 / STEP_DB)
    return np.rint(power, out=power).astype(np.uint8).tobytes()


def _clipped_shares(samples: NDArray[Any], steps: int) -> bytes:
    """The share of the numbers at the frame's extremes, in each of some steps of time, rounded up to 255ths."""
    numbers = samples.view(np.float32)
    at_rail = np.flatnonzero((numbers == numbers.min()) | (numbers == numbers.max()))
    shares = np.bincount(at_rail * steps // len(numbers), minlength=steps) * steps / len(numbers)
    return bytes(np.ceil(255 * np.minimum(shares, 1)).astype(np.uint8))


def bins_for(slice_samples: float) -> int:
    """Return the length of a slice's transform."""
    return int(scipy.fft.next_fast_len(min(max(round(slice_samples), 8), 1 << 30)))


def _periodograms(samples: NDArray[Any], slice_samples: float) -> tuple[Floats, int]:
    """Return a row of powers for each slice, scaled so that white noise keeps its power; and the length of the FFT."""
    size = min(round(slice_samples), len(samples))
    bins = bins_for(slice_samples)
    centers = (np.arange(2 * max(round(len(samples) / slice_samples), 1)) + 0.5) * slice_samples / 2
    # The outermost windows are moved inwards, since the neighbouring frames' samples are not available.
    starts = np.rint(centers - size / 2).astype(np.intp).clip(0, len(samples) - size)
    numbers = samples.itemsize // 4  # real numbers in a sample; the vector unit does best on those
    windows = _windowed(samples.view(np.float32), numbers * starts, _window(size, numbers), numbers * bins)
    spectra = scipy.fft.fft(windows.view(np.complex64), overwrite_x=True) if numbers == 2 else scipy.fft.rfft(windows)
    return _paired_power(np.ascontiguousarray(spectra).view(np.float32)), bins


@lru_cache(maxsize=64)
def hann(size: int) -> Floats:
    """Return the window of a slice, through which white noise keeps its variance."""
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    return np.asarray(window / math.sqrt(window @ window), np.float32)


@lru_cache(maxsize=64)
def _window(size: int, numbers: int) -> Floats:
    """Return the window with each value repeated for I and Q, and at half the power, since two windows make a slice."""
    return (hann(size) * np.float32(math.sqrt(1 / 2))).repeat(numbers)


@compiled
def _windowed(numbers: Floats, starts: Indices, window: Floats, length: int) -> Floats:
    """Return a windowed row from each start, padded with zeros to `length`."""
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
    """Return the summed power of each pair of spectra. `parts` has their interleaved real and imaginary parts."""
    power = np.empty((len(parts) // 2, parts.shape[1] // 2), np.float32)
    for row in range(len(power)):
        one, other, both = parts[2 * row], parts[2 * row + 1], power[row]
        for at in range(len(both)):
            both[at] = one[2 * at] ** 2 + one[2 * at + 1] ** 2 + other[2 * at] ** 2 + other[2 * at + 1] ** 2
    return power
