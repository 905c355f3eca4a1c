"""Checking the power detector's results by cross-correlation. In a busy block they have many ghosts and misses."""

import math
from collections.abc import Sequence
from dataclasses import replace

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.spectrogram import Block, Box
from decode.bursts.pieces import Doubt, Piece
from decode.channel import width_hz
from decode.coherent.powers.cancellation import take_out
from decode.coherent.signals.fringe import fit_fringe
from decode.coherent.signals.region import signal_at
from decode.coherent.signals.search import least_score, score_of
from decode.coherent.signals.self_similarity import holds_only_lines
from decode.coherent.view import View

_MIN_LOOKS = 100  # over this many looks, a signal as strong as the noise scores 25 in each pair
_FALSE_CONFIRMATIONS = 1e-4


def box_of(piece: Piece, block: Block, columns: float) -> Box:
    """Return a box with a piece's slices, and about `columns` columns around its centre."""
    middle = round(piece.center_hz / block.cell_hz)
    half = int(columns // 2)
    return Box(
        max(piece.slices.start - block.first, 0), piece.slices.stop - block.first, middle - half, middle + half + 1
    )


def checked(view: View, pieces: Sequence[Piece], lines: Sequence[Box]) -> list[Piece]:
    """Mark as doubtful the pieces that are not coherent, and add as doubtful the coherent lines that no piece covers.

    The view's timing must be right.
    """
    boxes = [view.clipped(box_of(each, view.block, width_hz(each.band_hz) / each.cell_hz + 1)) for each in pieces]
    judged = [
        replace(piece, doubt=Doubt("crowded")) if is_refuted(view, piece, box) else piece
        for piece, box in zip(pieces, boxes, strict=True)
    ]
    for line in lines:
        if any(each.low < line.high and line.low < each.high for each in boxes):
            continue
        signal = signal_at(view, view.clipped(line), [], grows=False)
        if signal and signal.fringe.is_confirmed:
            judged.append(take_out(signal._replace(doubt=Doubt("crowded")), view))
            boxes.append(signal.region.box)
    return judged


def is_flicker(view: View, piece: Piece) -> bool:
    """Return whether a piece is flicker noise: it lasts, lies on most receivers' centres, and is not coherent.

    Every zero-IF receiver has flicker noise at its centre, so their powers agree on it as they would on a station.
    """
    columns = width_hz(piece.band_hz) / piece.cell_hz
    central = sum(abs(piece.center_hz - each.center_hz) < width_hz(piece.band_hz) / 4 for each in view.channels)
    is_lasting = 2 * len(piece.slices) > view.block.slices
    if piece.doubt or piece.is_coherent or columns <= NARROW_CELLS or not is_lasting:
        return False
    return 2 * central > len(view.channels) and not _is_coherent(view, view.clipped(box_of(piece, view.block, columns)))


def _is_coherent(view: View, box: Box) -> bool:
    fringe = fit_fringe(view, box)
    return bool(fringe and score_of(fringe.z) >= least_score(len(fringe.z), _FALSE_CONFIRMATIONS))


def is_refuted(view: View, piece: Piece, box: Box) -> bool:
    """Return whether cross-correlation refutes a piece that the power detector found likely.

    It does if the piece is not coherent. It also does if the piece is a lasting line that the tone decoder has not
    confirmed, and the rates repeat within the band, since such rates fold a raster's carriers onto each other.
    """
    slices, columns = max(box.stop - box.first, 0), max(box.high - box.low, 0)
    if piece.doubt or piece.is_coherent or piece.line_hz or slices * columns < _MIN_LOOKS:
        return False
    if not _is_coherent(view, box):
        return True
    repeats = len(view.pairs) < math.comb(len(view.channels), 2)
    return repeats and 2 * slices > view.block.slices and holds_only_lines(view, box)
