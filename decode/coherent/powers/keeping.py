"""Where correlation is needed. Powers unfold a sparse band well, and cost far less."""

from collections.abc import Sequence

import numpy as np
import scipy

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.extent import EDGE_SLICES
from decode.bursts.detect.floor import RIPPLE
from decode.bursts.detect.spectrogram import LINE_BINS, Block, Box
from decode.coherent.signals.doubts import strongest_cells
from decode.coherent.signals.outline import Signal
from decode.residues import Floats, Indices, Mask

FULL_SHARE = 1 / 3  # of a rate: with signals this wide in all, powers begin to fail in the benchmark
_FILL_DEPTH = 30.0  # signals that are 15 dB under another do not get in the way of its powers
_STEADY_DUTY = 0.8  # of a block: noise takes a little off a steady signal's, and keying far more
_TOWERING = 300.0  # a sweep's cells stand up to 15 dB over its level, and its skirts 10 dB or more under that
_RAISED, _BUSY_SHARE = 4.0, 0.2  # noise raises 0.5% of its cells so far, and signals that fill a band over this share
_BUSY_RISE = 1.25  # of a whole slice, which is 1 dB: the least that is seldom noise or a change of gain


def busy_slices(block: Block) -> Mask:
    """Mark the slices in which unexplained signals cover much of most receivers. One or two in a row are a click."""
    votes = np.zeros(block.slices, int)
    for each in block.spectrograms:
        raised = each.power[:, ::LINE_BINS] > each.explained[:, ::LINE_BINS] + np.float32(_RAISED)
        votes += (raised.mean(axis=1) > _BUSY_SHARE) | (each.rise > _BUSY_RISE)
    return np.asarray(scipy.ndimage.minimum_filter1d(2 * votes > len(block.spectrograms), 3))


def loudness(block: Block) -> Floats:
    """Return each slice's mean logarithm of power, which rises with the share of it that signals cover.

    A slice that some receiver did not observe counts as an average one, as it is neither loud nor quiet.
    """
    levels = np.mean([np.log1p(each.power[:, ::LINE_BINS]).mean(axis=1) for each in block.spectrograms], axis=0)
    observed = np.all([each.observed for each in block.spectrograms], axis=0)
    return np.where(observed, levels, levels[observed].mean() if observed.any() else 0)


def fullness_of(signals: Sequence[Signal], block: Block) -> Floats:
    """Return what the widths of the sure signals add up to in each slice, in rates."""
    return np.asarray(_widths(signals, block).sum(axis=0))


def beyond_powers(signals: Sequence[Signal], block: Block) -> list[Signal]:
    """Return the signals that are in a band full of their equals or betters; or that last, and pass for the floor.

    The skirts of a strong, keyed signal can fill a band by themselves. They are left to the powers, along with it.
    """
    widths, levels = _widths(signals, block), np.array([each.level for each in signals])

    def is_kept(signal: Signal) -> bool:
        box = signal.outline.box
        lasts = (signal.goes_on or 2 * (box.stop - box.first) > block.slices) and not signal.doubt
        is_under_floor = lasts and signal.width > NARROW_CELLS and signal.level < RIPPLE
        return is_under_floor or widths[_FILL_DEPTH * levels > signal.level, box.rows].sum(axis=0).max() > FULL_SHARE

    kept = list(filter(is_kept, signals))
    if not kept or not len(keyed := _keyed_slices(kept, block)):
        return kept
    first, stop = keyed[0] - EDGE_SLICES, keyed[-1] + 1 + EDGE_SLICES
    return [
        each for each in kept if each.goes_on or not first <= each.outline.box.first < each.outline.box.stop <= stop
    ]


def _keyed_slices(kept: Sequence[Signal], block: Block) -> Indices:
    """The slices in which something towers over all of some signals, unless it is always there."""
    top = max(each.level for each in kept)
    observed = np.any([each.observed for each in block.spectrograms], axis=0)
    towering = strongest_cells(block) > _TOWERING * top
    return np.flatnonzero(towering & (towering.sum() < _STEADY_DUTY * observed.sum()))


def is_keyed(signal: Signal, block: Block) -> bool:
    """Return whether a signal is off for much of a block's observed time."""
    observed = max(int(each.observed.sum()) for each in block.spectrograms)
    return bool(signal.outline.cells.sum() < _STEADY_DUTY * signal.level * signal.width * observed)


def _widths(signals: Sequence[Signal], block: Block) -> Floats:
    """A row for each signal: its width in each slice, in rates, if it is sure."""
    widths = np.zeros((len(signals), block.slices))
    for row, each in zip(widths, signals, strict=True):
        row[each.outline.box.rows] = each.width / _span_columns(block) * (not each.doubt)
    return widths


def prove_timing(boxes: Sequence[Box], block: Block) -> bool:
    """Return whether coherent boxes spread over more than a rate. One sweep is coherent under many wrong timings."""
    return bool(boxes) and max(box.high for box in boxes) - min(box.low for box in boxes) > _span_columns(block)


def _span_columns(block: Block) -> float:
    return min(each.channel.span_hz for each in block.spectrograms) / block.cell_hz
