"""Where correlation is needed. Powers unfold a sparse band well, and cost far less."""

from collections.abc import Sequence

import numpy as np
import scipy

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.floor import RIPPLE
from decode.bursts.detect.spectrogram import LINE_BINS, Block, Box
from decode.coherent.signals.outline import Signal
from decode.residues import Floats, Mask

FULL_SHARE = 1 / 3  # of a rate: with signals this wide in all, powers begin to fail in the benchmark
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
    columns = np.zeros(block.slices)
    for each in signals:
        columns[each.outline.box.rows] += each.width * (not each.doubt)
    return columns / _span_columns(block)


def is_beyond_powers(signal: Signal, fullness: Floats) -> bool:
    """Return whether a signal is in a full band; or lasts, and is so faint that the receivers' floors take it in."""
    box, cells, _ = signal.outline
    lasts = (signal.goes_on or 2 * len(cells) > len(fullness)) and not signal.doubt
    is_under_floor = lasts and signal.width > NARROW_CELLS and cells.sum() < RIPPLE * len(cells) * signal.width
    return bool(is_under_floor or fullness[box.rows].max() > FULL_SHARE)


def prove_timing(boxes: Sequence[Box], block: Block) -> bool:
    """Return whether coherent boxes spread over more than a rate. One sweep is coherent under many wrong timings."""
    return bool(boxes) and max(box.high for box in boxes) - min(box.low for box in boxes) > _span_columns(block)


def _span_columns(block: Block) -> float:
    return min(each.channel.span_hz for each in block.spectrograms) / block.cell_hz
