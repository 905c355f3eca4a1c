"""Painting spectrogram cells on a window's pixels. A pixel takes the strongest cell that touches it, so none is lost.

A pixel is one byte, and the greater of two wins: `UNSEEN`, `FLOOR`, `DOUBTFUL` + L or `CONFIDENT` + L, where L is the
level in whole dB over the floor.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from decode.bursts.pieces import Piece

Pixels = NDArray[np.uint8]
Boxes = NDArray[np.void]

UNSEEN, FLOOR, DOUBTFUL, CONFIDENT = 0, 1, 2, 128
MAX_LEVEL_DB = CONFIDENT - DOUBTFUL - 1
MIN_PIXELS = 2  # the least height and width of any signal, as a single pixel is easily missed
_SLACK = 1e-6  # of a pixel, so that rounding does not carry an edge into the next
# A rectangle of one level. If `sketch` is set, it summarises finer cells. Otherwise it is all that is known of its
# signal.
BOX = np.dtype(
    [("start_s", "f8"), ("stop_s", "f8"), ("low_hz", "f8"), ("high_hz", "f8"), ("pixel", "u1"), ("sketch", "?")]
)


@dataclass(frozen=True)
class Window:
    """A span of time and frequency, as rows from the earliest time and columns from the lowest frequency."""

    start_s: float
    stop_s: float
    low_hz: float
    high_hz: float
    rows: int = 1
    columns: int = 1
    min_rows: int = MIN_PIXELS

    @property
    def row_s(self) -> float:
        return (self.stop_s - self.start_s) / self.rows

    @property
    def column_hz(self) -> float:
        return (self.high_hz - self.low_hz) / self.columns

    @property
    def reach(self) -> tuple[float, float, float, float]:
        """The window's edges, widened for signals just outside, which reach in when drawn at their least size."""
        earliest_s = self.start_s - (self.min_rows - 1) * self.row_s
        return earliest_s, self.stop_s, self.low_hz - (MIN_PIXELS - 1) * self.column_hz, self.high_hz


@dataclass(frozen=True, slots=True)
class Patch:
    """A piece's cells as pixels."""

    start_s: float
    stop_s: float
    low_hz: float
    high_hz: float
    cells: Pixels


def patch_of(piece: Piece) -> Patch:
    """Return a piece as pixels, at the level of signal plus noise over noise."""
    levels_db = np.minimum(np.rint(10 * np.log10(1 + np.maximum(piece.density, 0))), MAX_LEVEL_DB).astype(np.uint8)
    base = np.uint8(DOUBTFUL if piece.doubt else CONFIDENT)
    cells = np.where(levels_db > 0, levels_db + base, np.uint8(FLOOR))
    return Patch(float(piece.start_s), float(piece.stop_s), float(piece.span_hz[0]), float(piece.span_hz[1]), cells)


def levels_db(pixels: Pixels, *, confident: bool) -> NDArray[np.float64]:
    """Return the levels of the pixels of one kind, and NaN for the rest.

    >>> levels_db(np.array([UNSEEN, FLOOR, DOUBTFUL + 7, CONFIDENT + 9], np.uint8), confident=False).tolist()
    [nan, nan, 7.0, nan]
    """
    least = CONFIDENT if confident else DOUBTFUL
    return np.where((pixels >= least) & (pixels <= least + MAX_LEVEL_DB), pixels - float(least), np.nan)


def paint_patch(image: Pixels, window: Window, patch: Patch) -> None:
    """Lay one patch on a window's image."""
    times = (patch.start_s - window.start_s) / window.row_s, (patch.stop_s - window.start_s) / window.row_s
    places = (patch.low_hz - window.low_hz) / window.column_hz, (patch.high_hz - window.low_hz) / window.column_hz
    rows, cells = _resampled(patch.cells, *times, window.rows, window.min_rows)
    columns, cells = _resampled(cells.T, *places, window.columns, MIN_PIXELS)
    if (target := image[rows, columns]).size:
        np.maximum(target, cells.T, out=target)


def _resampled(cells: Pixels, begin: float, end: float, pixels: int, least: int) -> tuple[slice, Pixels]:
    """Return the pixels that cells from `begin` to `end` cover on their first axis, and the strongest in each."""
    first = math.floor(begin + _SLACK)
    stop = max(math.ceil(end - _SLACK), first + least)
    shown = range(min(max(first, 0), pixels), min(max(stop, 0), pixels))
    if not shown or stop - first == least:
        return slice(shown.start, shown.stop), cells.max(axis=0, keepdims=True)
    edges = (np.arange(shown.start, shown.stop + 1) - begin) * (len(cells) / (end - begin))
    starts = np.minimum(np.maximum(edges[:-1], 0), len(cells) - 1).astype(np.intp)
    return slice(shown.start, shown.stop), np.maximum.reduceat(cells[: math.ceil(edges[-1])], starts)


def paint_boxes(image: Pixels, window: Window, boxes: Boxes) -> None:
    """Lay many boxes on a window's image, at a cost that does not depend on their widths."""
    top, bottom = _touched(
        boxes["start_s"], boxes["stop_s"], window.start_s, window.row_s, window.rows, window.min_rows
    )
    left, right = _touched(
        boxes["low_hz"], boxes["high_hz"], window.low_hz, window.column_hz, window.columns, MIN_PIXELS
    )
    heights = np.where(right > left, bottom - top, 0)
    box = np.repeat(np.arange(len(boxes)), heights)  # a box's index, once for each of its rows
    if not len(box):
        return
    rows = np.arange(len(box)) + (top + heights - np.cumsum(heights))[box]  # each box's rows, from its top on
    target = image[rows.min() : rows.max() + 1]
    offsets, layer = (rows - rows.min()) * window.columns, np.zeros_like(target)
    # Any run of pixels is the union of two overlapping runs of 2^k pixels. Mark where those runs begin, from the
    # largest k down, and at each step split every marked run into its two halves.
    orders = np.log2(np.maximum(right - left, 1)).astype(np.intp)[box]
    for order in range(orders.max(), -1, -1):
        run = 1 << order
        now = orders == order
        layer[:, run:] = np.maximum(layer[:, run:], layer[:, :-run])
        for columns in left[box[now]], right[box[now]] - run:
            np.maximum.at(layer.reshape(-1), offsets[now] + columns, boxes["pixel"][box[now]])
    np.maximum(target, layer, out=target)


def _touched(
    begins: NDArray[np.float64], ends: NDArray[np.float64], origin: float, step: float, pixels: int, least: int
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the first pixel and the stop of each interval along one axis. Each covers `least` pixels or more."""
    first = np.floor((begins - origin) / step + _SLACK)
    stop = np.maximum(np.ceil((ends - origin) / step - _SLACK), first + least)
    return first.clip(0, pixels).astype(np.intp), stop.clip(0, pixels).astype(np.intp)
