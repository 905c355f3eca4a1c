"""Laying the receivers over each other at a signal's true frequency, so that the signal alone is left.

Each receiver holds the signal, and whatever else folds there. Other signals only add power, and they fall in a
different place in each receiver. So a cell is the receivers' mean, weighted by one over the square of what disturbs
each: its noise, the signals known to be there, and whatever it has beyond the receiver that has the least.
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
_QUIET = np.float32(RIPPLE)  # up to this, what is known to be in a cell is just noise
UNOBSERVED = np.float32(1e15)  # the noise of a cell about which a receiver says nothing


class Branch(NamedTuple):
    """One receiver's copy of a signal.

    Attributes:
        offset: The bin in which it would show 0 Hz, if nothing wrapped.
        gain, most_gain: Its SNR over a typical copy's; and the most that this can be, if nothing else lies on it.
    """

    spectrogram: Spectrogram
    offset: float
    gain: float
    most_gain: float

    def places(self, frequency_hz: Floats) -> Floats:
        return np.asarray(self.offset + frequency_hz / self.spectrogram.bin_hz)


@dataclass(frozen=True)
class Combiner:
    """The receivers that may hold a signal, lined up on it. Column n of an combiner is at n cells from 0 Hz.

    Attributes:
        center_hz: The true frequency of its template's middle.
        noise: The power in one hertz that a cell of 1 stands for.
        level: The power in the cells of the signal's core.
    """

    branches: list[Branch]
    center_hz: float
    cell_hz: float
    noise: float
    level: float

    def cells(self, box: Box) -> tuple[Floats, Floats]:
        """Return, for each cell, the signal's power; and the least that any receiver is known to have there besides."""
        frequency_hz = box.columns * self.cell_hz
        excess, known = np.empty((2, len(self.branches), box.slices, len(frequency_hz)), np.float32)
        for number, branch in enumerate(self.branches):
            each, rows = branch.spectrogram, box.rows
            places = branch.places(frequency_hz) % each.bins
            # A filter's slope passes what is just outside it, so a signal there is still seen whole.
            passes = each.passes(frequency_hz) | (np.abs(frequency_hz - self.center_hz) < each.channel.span_hz / 16)
            rise = np.where(each.observed[rows], each.rise[rows], UNOBSERVED)
            cells = each.power[rows], each.floor, rise, each.explained[rows]
            _sample(*cells, np.where(passes, places, -1), np.float32(1 / branch.gain), excess[number], known[number])
        return _combined(excess, known, np.float32(self.level))


def combiner_of(resolution: Resolution, block: Block) -> Combiner:
    """Line up the receivers that show a signal, and those that have room for it."""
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
    """Fill in a receiver's power over its noise, and all that is known to be there, between its bins."""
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
    """Add up the receivers, as `Combiner.cells` describes."""
    branches, slices, columns = excess.shape
    mean, least = np.zeros((slices, columns), np.float32), np.empty((slices, columns), np.float32)
    local, sums = np.empty((branches, columns), np.float32), np.empty(columns + 2, np.float32)
    lowest, its_known = np.empty(columns, np.float32), np.empty(columns, np.float32)
    weights = np.empty(columns, np.float32)
    for row in range(slices):
        for at in range(columns):
            lowest[at], least[row, at], weights[at] = UNOBSERVED, UNOBSERVED, 0
        for branch in range(branches):
            _smooth(excess[branch], row, sums, local[branch])
            for at in range(columns):
                level_here = (
                    local[branch, at] + known[branch, row, at] / _SKIRT_DEPTH
                )  # a noisy one may be low by chance
                its_known[at] = known[branch, row, at] if level_here < lowest[at] else its_known[at]
                lowest[at] = min(lowest[at], level_here)
                least[row, at] = min(least[row, at], known[branch, row, at])
        for branch in range(branches):
            for at in range(columns):
                beyond = max(local[branch, at] - _COPY_RATIO * lowest[at], np.float32(0))
                weight = (least[row, at] / max(known[branch, row, at], _COPY_RATIO * beyond)) ** 2
                weights[at] += weight
                mean[row, at] += weight * excess[branch, row, at]
        for at in range(columns):
            # What is far under the signal's level, and no more than known signals put there, is theirs.
            faint = _SKIRT_DEPTH * mean[row, at] < level * weights[at]
            theirs = faint * max(its_known[at] - _QUIET, np.float32(0)) / lowest[at]
            mean[row, at] /= (weights[at] + np.float32(1e-30)) * (1 + theirs * theirs)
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
