"""Diversity combining: averaging the receivers' spectrograms at a signal's true frequency, to isolate that signal.

Each receiver holds the signal, and whatever else aliases there. Other signals only add power, and they fall in a
different place in each receiver. So each cell is a mean over the receivers, weighted by one over the square of their
interference. A receiver's interference is its noise plus its known signals, or, if that is more, its power beyond that
of the quietest receiver in the cell.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from decode.bursts.detect.floor import RIPPLE
from decode.bursts.detect.spectrogram import Block, Box, Spectrogram
from decode.bursts.resolve.correlation import expected_gain
from decode.bursts.resolve.likelihood import Resolution
from decode.compiling import compiled, inlined
from decode.residues import Floats

_COPY_RATIO = np.float32(2)  # two copies differ by up to this ratio, as bins and slices fall differently on them
_SKIRT_DEPTH = np.float32(4)  # 6 dB under a signal's level, its skirts begin
_QUIET = np.float32(RIPPLE)  # known power up to this level counts as plain noise
UNOBSERVED = np.float32(1e15)  # the noise that is given to a cell which a receiver did not observe


class Branch(NamedTuple):
    """One receiver's copy of a signal, as an input to the combiner.

    Attributes:
        offset: The place at which the receiver would show 0 Hz, if its spectrum did not wrap.
        gain: The copy's SNR over a typical copy's.
        most_gain: An upper bound on that ratio, which is reached if no other signal lies on the copy.
    """

    spectrogram: Spectrogram
    offset: float
    gain: float
    most_gain: float

    def places(self, frequency_hz: Floats) -> Floats:
        return np.asarray(self.offset + frequency_hz / self.spectrogram.bin_hz)


@dataclass(frozen=True)
class Combiner:
    """The receivers that may hold a signal, aligned in frequency on it. Column n is at n · `cell_hz`.

    Attributes:
        center_hz: The true frequency of the template's middle.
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
        frequency_hz = box.columns * self.cell_hz
        excess, known = np.empty((2, len(self.branches), box.slices, len(frequency_hz)), np.float32)
        for number, branch in enumerate(self.branches):
            spectrogram, rows = branch.spectrogram, box.rows
            places = branch.places(frequency_hz) % spectrogram.bins
            # A filter's slope passes what is just outside the passband, so a signal on the edge is still seen whole.
            is_near = np.abs(frequency_hz - self.center_hz) < spectrogram.channel.span_hz / 16
            passes = spectrogram.passes(frequency_hz) | is_near
            rise = np.where(spectrogram.observed[rows], spectrogram.rise[rows], UNOBSERVED)
            cells = spectrogram.power[rows], spectrogram.floor, rise, spectrogram.explained[rows]
            _sample(*cells, np.where(passes, places, -1), np.float32(1 / branch.gain), excess[number], known[number])
        return _combined(excess, known, np.float32(self.level))


def combiner_of(resolution: Resolution, block: Block) -> Combiner:
    """Align the receivers that show a signal, and those in which it is masked."""
    own = resolution.template.spectrogram
    center_hz = own.frequency_hz(resolution.fold)
    showing = [each for each in block.spectrograms if each.name in resolution.copies]
    # Each copy's level over what calibration expects. Other signals can raise one, so the lower median is typical.
    levels = {each.name: max(resolution.copies[each.name].gain, 1e-3) / expected_gain(own, each) for each in showing}
    typical = sorted(levels.values())[(len(levels) - 1) // 2]
    holding = showing + [each for each in block.spectrograms if each.name in resolution.masked]
    scale = float(np.median([expected_gain(own, each) for each in holding]))
    branches = []
    for each in holding:
        copy, gain = resolution.copies.get(each.name), expected_gain(own, each) / scale
        place = copy.place if copy else each.place(center_hz)
        level = levels.get(each.name, typical) / typical
        # A copy that has faded further than two copies usually differ gets a lower gain.
        faded = gain * min(float(_COPY_RATIO) * level, 1)
        branches.append(Branch(each, place - center_hz / each.bin_hz, faded, gain * max(level, 1)))
    noise = float(np.median([branch.gain * branch.spectrogram.noise for branch in branches]))
    return Combiner(branches, center_hz, block.cell_hz, noise, typical * scale * resolution.template.level)


@compiled
def _sample(
    power: Floats,
    floor: Floats,
    rise: Floats,
    explained: Floats,
    places: Floats,
    scale: np.float32,
    excess: Floats,
    known: Floats,
) -> None:
    """Interpolate `excess` (power less noise) and `known` (noise plus explained). Place -1 is outside the passband."""
    for column in range(len(places)):
        below = min(int(max(places[column], 0)), len(floor) - 1)
        above, part = (below + 1) % len(floor), np.float32(places[column] - below)
        for row in range(len(power)):
            noise = rise[row] * floor[below]
            if places[column] < 0 or rise[row] == UNOBSERVED:
                excess[row, column], known[row, column] = 0, UNOBSERVED
            else:
                here = power[row, below] + part * (power[row, above] - power[row, below])
                there = explained[row, below] + part * (explained[row, above] - explained[row, below])
                excess[row, column], known[row, column] = scale * (here - noise), scale * (noise + there)


@compiled
def _combined(excess: Floats, known: Floats, level: np.float32) -> tuple[Floats, Floats]:
    """Average the receivers with the weights that this module describes. Return what `Combiner.cells` does."""
    # `local` is each branch's smoothed excess. `lowest` is the level of the quietest branch, and `known_at_lowest` is
    # that branch's known power. `least` is the least known power of any branch.
    branches, slices, columns = excess.shape
    mean, least = np.zeros((slices, columns), np.float32), np.empty((slices, columns), np.float32)
    local, sums = np.empty((branches, columns), np.float32), np.empty(columns + 2, np.float32)
    lowest, known_at_lowest = np.empty(columns, np.float32), np.empty(columns, np.float32)
    weights = np.empty(columns, np.float32)
    for row in range(slices):
        for at in range(columns):
            lowest[at], least[row, at], weights[at] = UNOBSERVED, UNOBSERVED, 0
        for branch in range(branches):
            _smooth(excess[branch], row, sums, local[branch])
            for at in range(columns):
                # A noisy receiver may be the lowest by chance, so part of its noise is added.
                level_here = local[branch, at] + known[branch, row, at] / _SKIRT_DEPTH
                known_at_lowest[at] = known[branch, row, at] if level_here < lowest[at] else known_at_lowest[at]
                lowest[at] = min(lowest[at], level_here)
                least[row, at] = min(least[row, at], known[branch, row, at])
        for branch in range(branches):
            for at in range(columns):
                beyond = max(local[branch, at] - _COPY_RATIO * lowest[at], np.float32(0))
                weight = (least[row, at] / max(known[branch, row, at], _COPY_RATIO * beyond)) ** 2
                weights[at] += weight
                mean[row, at] += weight * excess[branch, row, at]
        for at in range(columns):
            # Suppress power that is far under the signal's level, if known signals could account for it.
            faint = _SKIRT_DEPTH * mean[row, at] < level * weights[at]
            leakage = faint * max(known_at_lowest[at] - _QUIET, np.float32(0)) / lowest[at]
            mean[row, at] /= (weights[at] + np.float32(1e-30)) * (1 + leakage * leakage)
    return mean, least


@inlined
def _smooth(cells: Floats, row: int, sums: Floats, local: Floats) -> None:
    """Fill in a row's means over 3 by 3 cells, which are steadier than single cells."""
    before, here, after = cells[max(row - 1, 0)], cells[row], cells[min(row + 1, len(cells) - 1)]
    for at in range(len(local)):
        sums[at + 1] = before[at] + here[at] + after[at]
    sums[0], sums[len(local) + 1] = sums[1], sums[len(local)]
    for at in range(len(local)):
        local[at] = max((sums[at] + sums[at + 1] + sums[at + 2]) / np.float32(9), np.float32(0))
