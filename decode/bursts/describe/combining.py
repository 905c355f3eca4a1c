"""Diversity combining: averaging the receivers' spectrograms at a signal's true frequency, to isolate that signal.

Each receiver holds the signal, and whatever else aliases there. Other signals only add power, and they fall in a
different place in each receiver. So each cell is a mean over the receivers, weighted by one over the square of their
interference. A receiver's interference is its noise plus its known signals, or, if that is more, its power beyond that
of the quietest receiver in the cell.
"""

from statistics import median_low
from typing import NamedTuple

import numpy as np

from decode.bursts.detect.extent import OFF_DEPTH
from decode.bursts.detect.spectrogram import RIPPLE, Box, Spectrogram, interference_weight
from decode.bursts.resolve.correlation import expected_gain
from decode.bursts.resolve.likelihood import Resolution
from decode.residues import Floats

_COPY_RATIO = 2.0  # two copies differ by up to this ratio, as bins and slices fall differently on them
_SLOPE_SHARE = 1 / 16  # of a receiver's span: a filter's slope passes this much beyond the passband
UNOBSERVED = np.float32(1e15)  # the noise that is given to a cell which a receiver did not observe


class Branch(NamedTuple):
    """One receiver's copy of a signal, as an input to the combiner.

    Attributes:
        offset: The place at which the receiver would show 0 Hz, if its spectrum did not wrap.
        gain: The copy's SNR over the combiner's, as calibration expects it.
        most_gain: An upper bound on that ratio, which is reached if no other signal lies on the copy.
    """

    spectrogram: Spectrogram
    offset: float
    gain: float
    most_gain: float

    def places(self, frequency_hz: Floats) -> Floats:
        return np.asarray(self.offset + frequency_hz / self.spectrogram.bin_hz)

    def cells(self, rows: slice, frequency_hz: Floats, center_hz: float) -> tuple[Floats, Floats]:
        """Return the power less the noise at some frequencies, and the noise plus the explained power."""
        own, places = self.spectrogram, self.places(frequency_hz)
        below, part = np.floor(places).astype(np.intp) % own.bins, (places % 1).astype(np.float32)
        above = (below + 1) % own.bins
        power, explained = (
            (1 - part) * cells[rows].take(below, axis=1) + part * cells[rows].take(above, axis=1)
            for cells in (own.power, own.explained)
        )
        noise = np.outer(own.rise[rows], own.floor[below])
        passes = own.passes(frequency_hz) | (np.abs(frequency_hz - center_hz) < _SLOPE_SHARE * own.channel.span_hz)
        seen = np.outer(own.observed[rows], passes)
        return (power - noise) * seen / self.gain, np.where(seen, (noise + explained) / self.gain, UNOBSERVED)


class Combiner(NamedTuple):
    """The receivers that may hold a signal, aligned in frequency on it. Column n is at n · `cell_hz`.

    Attributes:
        noise: The unit of the cells, as a power in one hertz.
        level: The power in the cells of the signal's core.
    """

    branches: list[Branch]
    center_hz: float
    cell_hz: float
    noise: float
    level: float

    def cells(self, box: Box) -> tuple[Floats, Floats]:
        """Return the signal's power in each cell; and the least noise plus explained power of any receiver there."""
        copies = [each.cells(box.rows, box.columns * self.cell_hz, self.center_hz) for each in self.branches]
        excess, known = np.array(copies).swapaxes(0, 1)
        local = smoothed(excess)
        # A noisy receiver may be the quietest by chance, so its noise, as it is after smoothing, is added.
        quietest = (local + known / _COPY_RATIO**2).min(axis=0)
        interference = np.maximum(known, _COPY_RATIO * (local - _COPY_RATIO * quietest))
        least = known.min(axis=0)
        weights = np.square(least / interference)
        mean = (weights * excess).sum(axis=0) / (weights.sum(axis=0) + np.float32(1e-30))
        # Power that is far under the signal's level is not its own, if known signals could account for it everywhere.
        covered = np.maximum(least - RIPPLE, 0) * (OFF_DEPTH * mean < self.level)
        return mean * interference_weight(covered / quietest, 1), least


def combiner_of(resolution: Resolution, cell_hz: float) -> Combiner:
    """Align the receivers that show a signal, and those in which it is masked."""
    own, fold, _ = resolution.copies[0]
    center_hz = own.frequency_hz(fold)
    expected = [(copy, expected_gain(own, copy.spectrogram)) for copy in resolution.copies]
    # Each copy's level over what calibration expects. Other signals can raise one, so the lower median is typical.
    typical = median_low(max(copy.gain / gain, 1e-3) for copy, gain in expected if copy.gain is not None)
    branches = [
        Branch(each, place - center_hz / each.bin_hz, gain, max((shown or 0) / typical, gain))
        for (each, place, shown), gain in expected
    ]
    noise = float(np.median([branch.gain * branch.spectrogram.noise for branch in branches]))
    return Combiner(branches, center_hz, cell_hz, noise, typical * resolution.template.level)


def smoothed(cells: Floats) -> Floats:
    """Return the means over 3 by 3 cells of the last two axes, which are steadier than single cells; at least 0."""
    for axis in -2, -1:
        steps = np.arange(cells.shape[axis])
        cells = cells.take(steps - 1, axis, mode="clip") + cells + cells.take(steps + 1, axis, mode="clip")
    return np.asarray(np.maximum(cells / 9, 0))
