"""All the coherent signals of a block: those that were on already, and then whatever the search finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from decode.bursts.cancellation import cancel
from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.describe.outline import Outline, piece_of
from decode.bursts.describe.overlay import Layer
from decode.bursts.detect.spectrogram import Block, Box, Spectrogram
from decode.bursts.pieces import Piece
from decode.coherent.signals.outline import Signal, signal_at
from decode.coherent.signals.search import coherent_patches
from decode.coherent.view import View

_MOST_PATCHES = 300  # in a block: a limit on work
_LINE_SLICES = 32  # the least in which steady lines can be told from modulation
_LAG_SLICES = 5.37  # longer than most symbols, and no multiple of a round period
_GAIN_SLICES = 16  # enough for a median


@dataclass
class Found:
    """What a search gave.

    Attributes:
        lines: Coherent boxes that hold only steady lines, which are left to the tones.
        complete: False if the limit on work left some patches unexamined.
    """

    signals: list[Signal] = field(default_factory=list)
    lines: list[Box] = field(default_factory=list)
    complete: bool = True


def find_signals(view: View, searched: Box, going_on: Sequence[Box], lines: Sequence[Box]) -> Found:
    """Outline the signals that go on in some boxes, and those that a search finds outside the boxes of known lines."""
    found, taken = Found(), list[Box]()
    for box in going_on:
        if (signal := signal_at(view, view.clipped(box), taken, grows=False)) and signal.fringe.is_borne_out:
            found.signals.append(signal)
            taken.append(signal.outline.box)
    examined = [*taken, *lines]
    for work, patch in enumerate(coherent_patches(view, searched, examined)):
        if work >= _MOST_PATCHES:
            found.complete = False
            break
        examined.append(patch)
        if not (signal := signal_at(view, patch, taken, grows=True)):
            continue
        box = signal.outline.box
        examined.append(box)
        is_long = box.stop - box.first >= _LINE_SLICES
        if is_long and holds_only_lines(view, box):
            found.lines.append(box)
        elif signal.fringe.is_borne_out and (is_long or signal.width > NARROW_CELLS):
            found.signals.append(signal)
            taken.append(box)
    return found


def holds_only_lines(view: View, box: Box) -> bool:
    """Return whether a box is still coherent when the receivers are put out of step.

    Different carriers whose aliases meet are as coherent as one (Theorem 3), so coherence is no proof of a line's
    frequency. Anything that carries data is like itself only at one moment.
    """
    middle, slice_s = (box.first + box.stop) // 2, view.block.slice_s
    box = box._replace(first=max(box.first, middle - _LINE_SLICES), stop=min(box.stop, middle + _LINE_SLICES))
    lags_s = _LAG_SLICES * slice_s * (np.arange(len(view.tunings)) - (len(view.tunings) - 1) / 2)
    tunings = {
        name: (error, delay_s + lag_s, unit_dbfs)
        for (name, (error, delay_s, unit_dbfs)), lag_s in zip(view.tunings.items(), lags_s.tolist(), strict=True)
    }
    slices, correlations = box.stop - box.first, (view.correlation, view.retuned(tunings))
    # Each line has its own phase at a lag, so the columns are added in power, less what noise gives.
    columns = (each.tiles(box, view.pairs, slices, 2, whitened=True)[0] for each in correlations)
    in_step, lagged = (float((np.square(np.abs(each)) - 1 / (2 * slices)).sum()) for each in columns)
    noise = np.sqrt(len(view.pairs) * (box.high - box.low) / 2) / (2 * slices)
    return 2 * lagged > in_step and lagged > 3 * noise


def take_out(signal: Signal, block: Block) -> Piece:
    """Describe a signal, and cancel it in every receiver that passes it."""
    outline = signal.outline
    passing = (each for each in block.spectrograms if each.channel.passes(outline.box.middle * block.cell_hz))
    layers = [Layer(each, each.place(0.0), 1.0, _gain_in(each, outline, block.cell_hz)) for each in passing]
    cancel(signal.bound, layers, block)
    return replace(piece_of(outline, block.noise, block, None), contrast=signal.fringe.margin)


def _gain_in(each: Spectrogram, outline: Outline, cell_hz: float) -> float:
    """A receiver's power over the signal's, in the signal's strongest cells. Other signals can only raise it."""
    box, step = outline.box, -(-len(outline.cells) // (2 * _GAIN_SLICES))
    cells = outline.cells[::step]
    rows = np.argsort(cells.max(axis=1))[len(cells) // 2 :]
    columns = cells[rows].argmax(axis=1)
    bins = np.rint(each.place((box.low + columns) * cell_hz)).astype(np.intp) % each.bins
    ratios = each.power[box.first + step * rows, bins] / np.maximum(cells[rows, columns], 1e-6)
    return float(np.sort(ratios)[len(ratios) // 2])
