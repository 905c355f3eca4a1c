"""Recognising self-similar signals, which are coherent at wrong folds too, so that their coherence proves nothing.

At a wrong fold, the receivers hold signals that are shifted against each other. A data signal correlates with itself
only at zero shift, in time and in frequency. But a steady line correlates with itself at any lag, and an impulse, such
as the edge of a strong packet, at any frequency offset. So the receivers are shifted on purpose, and whatever stays
coherent is left to the power detector.
"""

import math

import numpy as np

from decode.bursts.describe.region import Region
from decode.bursts.detect.extent import CLEAR_SIGMAS
from decode.bursts.detect.spectrogram import LINE_BINS, Box
from decode.bursts.pieces import power_while_on
from decode.coherent.signals.search import least_score, score_of
from decode.coherent.view import Complexes, View

LINE_SLICES = 32  # the least in which steady lines can be told from modulation
_LAG_SLICES = 5.37  # from one receiver to the next: longer than most symbols, and no multiple of a round period
_IMPULSE_SLICES = 16  # tested on each side of a signal's peak
_IMPULSE_COLUMNS = 128  # an impulse keeps its phase over this many
_MAX_SLICES = 256  # as in a patch of the search
_FALSE_DATA = 1e-5  # the chance that the columns between lines pass for data
_SWEEP_COLUMNS = 8  # a sweep of 1 MHz a millisecond keeps its phase over this many, at the test's frequency offset
_OFDM_EXCESS = 0.6  # its guard interval and its pilots raise the variance of unrelated products by up to this
_STAYS = 1 / 4  # the share of its squared coherence that a signal must keep, to count as staying coherent


def holds_only_lines(view: View, box: Box) -> bool:
    """Return whether all that is coherent in a box stays so at a lag, as carriers whose aliases meet do.

    Such carriers are the case of Theorem 3 of Xiao, Zhang and Xiao.

    Keying often has lines too, but then its other columns pass the threshold by themselves.
    """
    in_step, lagged, slices = _in_step_and_lagged(view, box)
    if not _stays(in_step, lagged, 2 * slices):
        return False
    before, after = (2 * slices * np.square(np.abs(each[:, 0])).mean(axis=0) - 1 for each in (in_step, lagged))
    is_line = after > np.maximum(_STAYS * before, 1 / math.sqrt(len(view.pairs)))
    data = in_step[:, 0, ~is_line]
    z = 2 * slices * np.square(np.abs(data.sum(axis=1))) / max(data.shape[1], 1)
    return bool(score_of(z) < least_score(len(z), _FALSE_DATA))


def _in_step_and_lagged(view: View, box: Box) -> tuple[Complexes, Complexes, int]:
    """Return the products in a box's middle by column, the same with lags between receivers, and the slice count."""
    middle = (box.first + box.stop) // 2
    box = box._replace(first=max(box.first, middle - _MAX_SLICES // 2), stop=min(box.stop, middle + _MAX_SLICES // 2))
    lags_s = _LAG_SLICES * view.block.slice_s * (np.arange(len(view.tunings)) - len(view.tunings) // 2)
    tunings = {
        name: (error, delay_s + own_s, unit_dbfs)
        for (name, (error, delay_s, unit_dbfs)), own_s in zip(view.tunings.items(), lags_s.tolist(), strict=True)
    }
    slices = box.stop - box.first
    correlations = (view.correlation, view.retuned(tunings))
    in_step, lagged = (each.tiles(box, view.pairs, slices, 2)[0] for each in correlations)
    return in_step, lagged, slices


def is_impulse(view: View, region: Region) -> bool:
    """Return whether a signal is brief, and stays coherent at a frequency offset."""
    envelope = region.cells.sum(axis=1)
    is_brief = envelope.sum() < 2 * _IMPULSE_SLICES * power_while_on(envelope)
    return bool(is_brief) and _stays_detuned(view, region, _IMPULSE_COLUMNS)


def is_fast_sweep(view: View, region: Region) -> bool:
    """Return whether each narrow part of a signal stays coherent at a frequency offset, as when a sweep crosses it."""
    return _stays_detuned(view, region, _SWEEP_COLUMNS, _OFDM_EXCESS)


def _stays_detuned(view: View, region: Region, columns: int, excess: float = 0.0) -> bool:
    """Return whether the slices around a signal's peak stay coherent when the receivers are detuned.

    They are summed in tiles of up to `columns` columns. `excess` is the share by which their variance may exceed
    noise's.
    """
    box = region.box
    peak = box.first + int(region.cells.sum(axis=1).argmax())
    box = box._replace(first=max(box.first, peak - _IMPULSE_SLICES), stop=min(box.stop, peak + _IMPULSE_SLICES))
    wide = min(-(-(box.high - box.low) // 2) * 2, columns)
    in_tune, detuned = (view.correlation.tiles(box, view.pairs, 1, wide, apart=apart)[0] for apart in (0, LINE_BINS))
    return _stays(in_tune, detuned, wide / (1 + excess))


def _stays(in_step: Complexes, shifted: Complexes, looks: float) -> bool:
    """Return whether shifted tiles keep their coherence.

    Each tile has its own phase, so the tiles are added in power, and the noise is subtracted.
    """
    before, after = (float(np.vdot(each, each).real) * looks - each.size for each in (in_step, shifted))
    return after > max(_STAYS * before, CLEAR_SIGMAS * math.sqrt(shifted.size))
