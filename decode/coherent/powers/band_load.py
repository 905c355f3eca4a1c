"""Deciding where cross-correlation is needed. The power detector unfolds a sparse band well, and costs far less."""

from collections.abc import Sequence

import numpy as np
import scipy

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.extent import EDGE_SLICES
from decode.bursts.detect.spectrogram import LINE_BINS, RIPPLE, Block, Box
from decode.coherent.signals.doubts import strongest_cells
from decode.coherent.signals.region import Signal
from decode.residues import Floats, Indices, Mask

# Once the signals' widths add up to this share of a rate, the power detector begins to fail in the benchmark.
FULL_SHARE = 1 / 3
_FILL_DEPTH = 30.0  # signals that are 15 dB under another do not hinder its detection by power
_STEADY_DUTY = 0.8  # noise takes a little off a steady signal's duty cycle, and keying takes far more
_DOMINANT_RATIO = 300.0  # a sweep's cells stand up to 15 dB over its level, and its skirts 10 dB or more under that
_RAISED = 4.0  # times the noise, which noise alone exceeds in 0.5% of the cells
_BUSY_SHARE = 0.2  # signals that fill a band raise more than this share of the cells
_BUSY_RISE = 1.25  # a rise of a whole slice by 1 dB, the least that is seldom noise or a change of gain


def busy_slices(block: Block, *, is_timed: bool) -> tuple[Mask, Mask]:
    """Mark the slices in which unexplained signals cover much of most receivers; and those that one signal swamps.

    A slice is swamped if all that covers it may be the skirts of a keyed signal, or the products of clipping. Those are
    coherent at many folds, and a search would find nothing else. Until the receivers are timed, though, such a signal
    is the best one to time them by. Runs of under three busy slices are clicks.
    """
    strongest = scipy.ndimage.maximum_filter1d(strongest_cells(block), 2 * EDGE_SLICES + 1)
    is_keyed = strongest > _FILL_DEPTH * np.quantile(strongest, 1 - _STEADY_DUTY)
    skirts = (is_timed & is_keyed) * strongest / (_DOMINANT_RATIO * _FILL_DEPTH)
    busy, swamped = np.zeros((2, block.slices), int)
    for each in block.spectrograms:
        own = np.maximum(skirts, each.products).astype(np.float32)
        raised = each.power[:, ::LINE_BINS] > each.explained[:, ::LINE_BINS] + np.maximum(own, _RAISED)[:, None]
        busy += (raised.mean(axis=1) > _BUSY_SHARE) | (each.rise > np.maximum(own, _BUSY_RISE))
        swamped += own > _RAISED
    is_busy = scipy.ndimage.minimum_filter1d(2 * busy > len(block.spectrograms), 3)
    return is_busy, (2 * swamped > len(block.spectrograms)) & ~is_busy


def loudness(block: Block) -> Floats:
    """Return each slice's mean logarithm of power, which rises with the share of it that signals cover.

    A slice that some receiver did not observe counts as an average one, as it is neither loud nor quiet.
    """
    levels = np.mean([np.log1p(each.power[:, ::LINE_BINS]).mean(axis=1) for each in block.spectrograms], axis=0)
    observed = np.all([each.observed for each in block.spectrograms], axis=0)
    return np.where(observed, levels, levels[observed].mean() if observed.any() else 0)


def fullness_of(signals: Sequence[Signal], block: Block) -> Floats:
    """Return the total width of the signals without a doubt in each slice, in sample rates."""
    return np.asarray(_widths(signals, block).sum(axis=0))


def needing_coherence(signals: Sequence[Signal], block: Block) -> list[Signal]:
    """Return the signals that the power detector cannot be left to find.

    Those are of two kinds: signals in a band that is full of others of comparable or greater power, and lasting signals
    so faint that they pass for the noise floor. The skirts of a strong, keyed signal can fill a band by themselves.
    Such skirts are left to the power detector, with their signal.
    """
    widths = _widths(signals, block)
    levels = np.array([each.level for each in signals])

    def is_kept(signal: Signal) -> bool:
        box = signal.region.box
        lasts = (signal.goes_on or 2 * (box.stop - box.first) > block.slices) and not signal.doubt
        is_under_floor = lasts and signal.width > NARROW_CELLS and signal.level < RIPPLE
        if is_under_floor:
            return True
        comparable = _FILL_DEPTH * levels > signal.level
        return bool(widths[comparable, box.rows].sum(axis=0).max() > FULL_SHARE)

    kept = list(filter(is_kept, signals))
    if not kept or not len(keyed := _keyed_slices(kept, block)):
        return kept
    first = keyed[0] - EDGE_SLICES
    stop = keyed[-1] + 1 + EDGE_SLICES
    return [each for each in kept if each.goes_on or not first <= each.region.box.first < each.region.box.stop <= stop]


def _keyed_slices(kept: Sequence[Signal], block: Block) -> Indices:
    """Return the slices in which something is far stronger than all the kept signals; none if it is always on."""
    top = max(each.level for each in kept)
    observed = np.any([each.observed for each in block.spectrograms], axis=0)
    dominant = strongest_cells(block) > _DOMINANT_RATIO * top
    return np.flatnonzero(dominant & (dominant.sum() < _STEADY_DUTY * observed.sum()))


def is_keyed(signal: Signal, block: Block) -> bool:
    """Return whether a signal is off for much of a block's observed time."""
    observed = max(int(each.observed.sum()) for each in block.spectrograms)
    return bool(signal.region.cells.sum() < _STEADY_DUTY * signal.level * signal.width * observed)


def _widths(signals: Sequence[Signal], block: Block) -> Floats:
    """Return each signal's width in each slice, in sample rates, with a row for each. Doubtful signals have 0."""
    widths = np.zeros((len(signals), block.slices))
    for row, each in zip(widths, signals, strict=True):
        if not each.doubt:
            row[each.region.box.rows] = each.width / _span_columns(block)
    return widths


def boxes_prove_timing(boxes: Sequence[Box], block: Block) -> bool:
    """Return whether some coherent boxes prove the timing right, which they do if they span more than a rate.

    A narrower span is no proof, since a single sweep is coherent under many wrong timings.
    """
    return bool(boxes) and max(box.high for box in boxes) - min(box.low for box in boxes) > _span_columns(block)


def _span_columns(block: Block) -> float:
    return min(each.channel.span_hz for each in block.spectrograms) / block.cell_hz
