"""What is coherent at wrong folds too, so that its coherence proves nothing.

At a wrong fold, the receivers hold signals that are shifted against each other. Data is like itself at no shift, in
time or in frequency. But a steady line is like itself at any lag, and an impulse at any offset, such as the edge of a
strong packet. So the receivers are put out of step on purpose, and whatever stays coherent is left to the powers.
"""

import math

import numpy as np

from decode.bursts.describe.outline import Outline
from decode.bursts.detect.extent import CLEAR_SIGMAS
from decode.bursts.detect.spectrogram import LINE_BINS, Box
from decode.bursts.pieces import power_while_on
from decode.coherent.signals.search import least_score, score_of
from decode.coherent.view import Complexes, View

LINE_SLICES = 32  # the least in which steady lines can be told from modulation
_LAG_SLICES = 5.37  # from one receiver to the next: longer than most symbols, and no multiple of a round period
_IMPULSE_SLICES, _IMPULSE_COLUMNS = 16, 128  # that are tested about the peak; and over which an impulse keeps its phase
_MOST_SLICES = 256  # as in a patch of the search
_FALSE_DATA = 1e-5  # that the columns between lines pass for data
_STAYS = 1 / 4  # of the squared coherence


def holds_only_lines(view: View, box: Box) -> bool:
    """Return whether all that is coherent in a box stays so at a lag, as carriers whose aliases meet do (Theorem 3).

    Keying often has lines too, but then its other columns pass the threshold by themselves.
    """
    middle = (box.first + box.stop) // 2
    box = box._replace(first=max(box.first, middle - _MOST_SLICES // 2), stop=min(box.stop, middle + _MOST_SLICES // 2))
    lags = _LAG_SLICES * (np.arange(len(view.tunings)) - (len(view.tunings) - 1) / 2)
    tunings = {
        name: (error, delay_s + lag * view.block.slice_s, unit_dbfs)
        for (name, (error, delay_s, unit_dbfs)), lag in zip(view.tunings.items(), lags.tolist(), strict=True)
    }
    slices = box.stop - box.first
    in_step, lagged = (each.tiles(box, view.pairs, slices, 2)[0] for each in (view.correlation, view.retuned(tunings)))
    if not _stays(in_step, lagged, 2 * slices):
        return False
    before, after = (2 * slices * np.square(np.abs(each[:, 0])).mean(axis=0) - 1 for each in (in_step, lagged))
    is_line = after > np.maximum(_STAYS * before, 1 / math.sqrt(len(view.pairs)))
    data = in_step[:, 0, ~is_line]
    z = 2 * slices * np.square(np.abs(data.sum(axis=1))) / max(data.shape[1], 1)
    return bool(score_of(z) < least_score(len(z), _FALSE_DATA))


def is_impulse(view: View, outline: Outline) -> bool:
    """Return whether the time about a signal's peak stays coherent at an offset."""
    box, envelope = outline.box, outline.cells.sum(axis=1)
    if envelope.sum() > 2 * _IMPULSE_SLICES * power_while_on(envelope):  # so many pulses stay in phase at no other fold
        return False
    peak = box.first + int(envelope.argmax())
    box = box._replace(first=max(box.first, peak - _IMPULSE_SLICES), stop=min(box.stop, peak + _IMPULSE_SLICES))
    wide = min(-(-(box.high - box.low) // 2) * 2, _IMPULSE_COLUMNS)
    in_tune, detuned = (view.correlation.tiles(box, view.pairs, 1, wide, apart=apart)[0] for apart in (0, LINE_BINS))
    return _stays(in_tune, detuned, wide)


def _stays(in_step: Complexes, shifted: Complexes, looks: int) -> bool:
    """Compare two sets of tiles. Each has its own phase at a shift, so they add in power, less what noise gives."""
    before, after = (float(np.vdot(each, each).real) * looks - each.size for each in (in_step, shifted))
    return after > max(_STAYS * before, CLEAR_SIGMAS * math.sqrt(shifted.size))
