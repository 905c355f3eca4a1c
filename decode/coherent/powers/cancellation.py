"""Describing a coherent signal as a piece, and cancelling it from the receivers' power spectrograms."""

from dataclasses import replace

import numpy as np

from decode.bursts.cancellation import cancel
from decode.bursts.describe.combining import Branch
from decode.bursts.describe.region import Region, piece_of
from decode.bursts.detect.spectrogram import Spectrogram
from decode.bursts.pieces import Piece
from decode.coherent.signals.region import Signal
from decode.coherent.view import View

_GAIN_SLICES = 16  # enough for a median
_MAX_FADING = 10.0  # the most by which a signal's power in one receiver may exceed what that receiver's gain predicts


def take_out(signal: Signal, view: View) -> Piece:
    """Describe a signal, and cancel it in every receiver that passes it."""
    region, block = signal.region, view.block
    passing = (each for each in block.spectrograms if each.channel.passes(region.box.middle * block.cell_hz))
    branches = [Branch(each, each.place(0.0), 1.0, _gain_in(each, region, view)) for each in passing]
    cancel(signal.bound, branches, block)
    piece = piece_of(region, block.noise, block, signal.doubt)
    return replace(piece, contrast=signal.fringe.margin, is_coherent=True, is_crowded=True)


def _gain_in(each: Spectrogram, region: Region, view: View) -> float:
    """Return the ratio of a receiver's power to the signal's, as a median over the signal's strongest cells.

    The ratio is capped, since a power far over the expected one belongs to another signal.
    """
    box = region.box
    step = -(-len(region.cells) // (2 * _GAIN_SLICES))
    cells = region.cells[::step]
    rows = np.argsort(cells.max(axis=1))[len(cells) // 2 :]  # the stronger half of the slices
    columns = cells[rows].argmax(axis=1)
    bins = np.rint(each.place((box.low + columns) * view.block.cell_hz)).astype(np.intp) % each.bins
    ratios = each.power[box.first + step * rows, bins] / np.maximum(cells[rows, columns], 1e-6)
    unit = view.block.noise
    if each.name in view.tunings:
        _, _, unit_dbfs = view.tunings[each.name]
        unit = 10 ** (unit_dbfs / 10)
    return min(float(np.sort(ratios)[len(ratios) // 2]), _MAX_FADING * unit / each.noise)
