"""The correlator of a rig: it keeps the receivers' waveforms, and correlates any part of a block of time."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from dsp.correlator.fringes import best_lags, whitened
from dsp.correlator.products import layout_of, phased_products, summed_products
from dsp.correlator.stft import WINDOWS, Stft, Tuning
from dsp.correlator.waveform import SampleBuffer
from dsp.peaks.spectrum import Complexes, Floats, Indices
from dsp.spectrogram import Spectrogram, bins_for

Box = tuple[int, int, int, int]  # the first slice and the stop, then the same for columns, which count from 0 Hz


class Correlation:
    """One block. Receivers are numbered in the order of their tunings, and a pair is a row of two such numbers."""

    def __init__(
        self, buffers: Sequence[SampleBuffer], tunings: Sequence[Tuning], start_s: float, slices: int, slice_s: float
    ) -> None:
        bins = max(bins_for(slice_s * buffer.rate_hz) for buffer in buffers)
        self._slice_s = slice_s
        self._cells = np.empty((WINDOWS * slices, len(buffers), bins + 1, 3), np.float32)
        self._stfts = [
            Stft(buffer, tuning, start_s, slice_s, self._cells[:, number])
            for number, (buffer, tuning) in enumerate(zip(buffers, tunings, strict=True))
        ]

    def tiles(
        self, box: Box, pairs: Indices, tall: int, wide: int, *, whitened: bool = True, apart: int = 0, every: int = 1
    ) -> tuple[Complexes, Floats]:
        """Return each pair's mean product in tiles of so many slices and columns, and the mean of 1/P in them.

        The last tiles may be only partly filled, and count the rest as zeros. See `layout_of` for `apart`. Only one
        in `every` windows is used, and `every` must divide the number of windows in a tile.
        """
        # Adjacent bins are correlated, so every other bin still holds 92% of the independent looks.
        stride = 1 if wide % 2 else 2
        layout = layout_of(self._stfts, self._cells, range(*box[:2]), range(*box[2:], stride), 1 / self._slice_s, apart)
        sums, inverses = summed_products(layout, pairs, tall, wide // stride, every, whitened)
        share = np.float32(every * stride / (WINDOWS * tall * wide))
        return sums * share, inverses * share

    def cells(self, box: Box, pairs: Indices, phases: Floats) -> Floats:
        """Return `phased_products` for a signal with these phases.

        Args:
            phases: A row for each receiver: the phase in the first cell, and its slopes by slice and by column, in
                cycles.
        """
        layout = layout_of(self._stfts, self._cells, range(*box[:2]), range(*box[2:]), 1 / self._slice_s)
        slices = (np.arange(layout.turns.shape[1]) + 1 / 2) / WINDOWS - 1 / 2
        turns = layout.turns - phases[:, :1] - phases[:, 1:2] * slices
        return phased_products(layout._replace(turns=turns, step=layout.step - phases[:, 2:]), pairs)

    def ambiguity(self, box: Box, own: int, other: int, frequency_hz: Floats, reach_s: float) -> tuple[Floats, Floats]:
        """Search receiver `other` for a box of receiver `own`, with the box's middle at each of some frequencies.

        Returns each frequency's best score, as `best_lags` defines it, and the other receiver's delay at that score.
        """
        first, stop, low, high = box
        start_s = first * self._slice_s
        length_s = (stop - first) * self._slice_s
        stretch_s = max(length_s + 2 * reach_s, 2 * length_s)  # at least twice as long, for steps of half a bin
        lead_s = (stretch_s - length_s) / 2
        mine, mine_s = self._spectrum(own, start_s - lead_s, stretch_s, lead_s)
        theirs, theirs_s = self._spectrum(other, start_s - lead_s, stretch_s, 0.0)
        half = min(round((high - low) / 2 / self._slice_s * stretch_s), (min(len(mine), len(theirs)) - 1) // 2)
        middle = self._bin(own, np.array([(low + high - 1) / 2 / self._slice_s]), len(mine))
        patch = mine.take(middle + np.arange(-half, half + 1), mode="wrap")
        places = self._bin(other, frequency_hz, len(theirs)) - half
        scores, lags = best_lags(patch, theirs, places, reach_s / stretch_s)
        return scores, lags * stretch_s + theirs_s - mine_s

    def _spectrum(self, number: int, start_s: float, length_s: float, blank_s: float) -> tuple[Complexes, float]:
        """Return a stretch's whitened spectrum, with `blank_s` zeroed at each end, and how late its first sample is."""
        stft = self._stfts[number]
        place = stft.origin + start_s * stft.rate_hz
        count = round(length_s * stft.rate_hz)
        samples = stft.buffer.read(round(place), round(place) + count, stft.tuning.unit_dbfs)
        blank = round(blank_s * stft.rate_hz)
        samples[:blank] = samples[count - blank :] = 0
        spectrum = whitened(scipy.fft.fft(samples), math.ceil(length_s / self._slice_s))
        return spectrum, (round(place) - place) / stft.rate_hz

    def _bin(self, number: int, frequency_hz: Floats, bins: int) -> Indices:
        """Return the bins to which true frequencies alias, in one receiver's spectrum of `bins` bins."""
        stft = self._stfts[number]
        cycles = frequency_hz / stft.rate_hz - stft.buffer.center_hz / stft.buffer.rate_hz
        return np.asarray(np.rint(cycles % 1 * bins), np.intp)


class Correlator:
    """Stores each receiver's frames, which must come in order, and makes the `Correlation` of any block of them."""

    def __init__(self, frame_s: float, slices: int) -> None:
        self._frame_s, self._slice_s = frame_s, frame_s / slices
        self._buffers: dict[str, SampleBuffer] = {}

    def add(self, name: str, number: int, rate_hz: float, center_hz: float, cells: Spectrogram) -> None:
        """Take a frame's waveform, if it came with one."""
        if not cells.waveform:
            return
        buffer = self._buffers.get(name)
        if not buffer or (buffer.rate_hz, buffer.center_hz) != (rate_hz, center_hz):
            buffer = self._buffers[name] = SampleBuffer(rate_hz, center_hz, real=cells.real)
        buffer.add(number * self._frame_s, self._frame_s, cells.waveform, cells.reference_dbfs)

    def forget(self, time_s: float) -> None:
        """Drop the frames that end before a time."""
        for buffer in self._buffers.values():
            buffer.forget(time_s)

    def leads_s(self) -> dict[str, float]:
        """Return `SampleBuffer.lead_s` for each receiver that has sent its waveform."""
        return {name: buffer.lead_s for name, buffer in self._buffers.items()}

    def block(self, first: int, slices: int, tunings: Mapping[str, tuple[float, float, float]]) -> Correlation:
        """Return the correlation of a block that starts at slice `first`.

        `tunings` has each receiver's `Tuning` fields.
        """
        buffers = [self._buffers[name] for name in tunings]
        given = [Tuning(*each) for each in tunings.values()]
        return Correlation(buffers, given, first * self._slice_s, slices, self._slice_s)
