"""All the coherent signals of a block: those that were on already, and then whatever the search finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from decode.bursts.cancellation import cancel, is_under_clipping
from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.describe.outline import Outline, piece_of
from decode.bursts.describe.overlay import Layer
from decode.bursts.detect.floor import RIPPLE
from decode.bursts.detect.spectrogram import Block, Box, Spectrogram
from decode.bursts.pieces import Piece
from decode.coherent.signals.doubts import with_doubts
from decode.coherent.signals.lookalikes import LINE_SLICES, holds_only_lines, is_impulse
from decode.coherent.signals.outline import Signal, signal_at
from decode.coherent.signals.search import coherent_patches
from decode.coherent.view import View

_MOST_PATCHES = 300  # in a block: a limit on work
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
            found.signals.append(signal._replace(goes_on=True))
            taken.append(signal.outline.box)
    examined = [*(each.reach for each in found.signals), *lines]
    for work, patch in enumerate(coherent_patches(view, searched, examined)):
        if work >= _MOST_PATCHES:
            found.complete = False
            break
        examined.append(patch)
        if not (signal := signal_at(view, patch, taken, grows=True)):
            continue
        box = signal.outline.box
        examined.append(signal.reach)
        if is_impulse(view, signal.outline):
            worst = box.first + int(signal.outline.cells.sum(axis=1).argmax())
            examined.append(view.whole._replace(first=worst, stop=worst + 1))  # it is coherent at many other folds too
        elif box.stop - box.first >= LINE_SLICES and holds_only_lines(view, box):
            found.lines.append(box)
        elif _is_signal(signal, view):
            found.signals.append(signal)
            taken.append(box)
    found.signals = with_doubts(found.signals, view)
    return found


def _is_signal(signal: Signal, view: View) -> bool:
    """A brief, narrow one cannot be told from a line. And the noise that the receivers share has humps of its own."""
    cells = signal.outline.cells
    is_tested = len(cells) >= LINE_SLICES or signal.width > NARROW_CELLS
    stands_out = cells.mean(axis=0).max() > RIPPLE * view.floor
    return bool(signal.fringe.is_borne_out and is_tested and stands_out and not _may_be_clipping(signal, view))


def _may_be_clipping(signal: Signal, view: View) -> bool:
    """Receivers that clip alike make the same products, which are as coherent as any signal."""
    outline, block = signal.outline, view.block
    clipped = [each for each in block.spectrograms if each.products[outline.box.rows].any()]
    under = (
        is_under_clipping(outline._replace(cells=outline.cells * (block.noise / each.noise)), each) for each in clipped
    )
    return 2 * sum(under) > len(block.spectrograms)


def take_out(signal: Signal, block: Block) -> Piece:
    """Describe a signal, and cancel it in every receiver that passes it."""
    outline = signal.outline
    passing = (each for each in block.spectrograms if each.channel.passes(outline.box.middle * block.cell_hz))
    layers = [Layer(each, each.place(0.0), 1.0, _gain_in(each, outline, block.cell_hz)) for each in passing]
    cancel(signal.bound, layers, block)
    clips = any(layer.spectrogram.clipped[outline.box.rows].any() for layer in layers)
    return replace(
        piece_of(outline, block.noise, block, signal.doubt),
        contrast=signal.fringe.margin,
        clips=clips,
        is_coherent=True,
    )


def _gain_in(each: Spectrogram, outline: Outline, cell_hz: float) -> float:
    """A receiver's power over the signal's, in the signal's strongest cells. Other signals can only raise it."""
    box, step = outline.box, -(-len(outline.cells) // (2 * _GAIN_SLICES))
    cells = outline.cells[::step]
    rows = np.argsort(cells.max(axis=1))[len(cells) // 2 :]
    columns = cells[rows].argmax(axis=1)
    bins = np.rint(each.place((box.low + columns) * cell_hz)).astype(np.intp) % each.bins
    ratios = each.power[box.first + step * rows, bins] / np.maximum(cells[rows, columns], 1e-6)
    return float(np.sort(ratios)[len(ratios) // 2])
