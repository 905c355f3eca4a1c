"""A whole run as a bounded number of boxes, which grow coarser with age. A box keeps the peak of all that it covers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flows.outputs.waterfall.raster import BOX, CONFIDENT, FLOOR, Boxes, Patch

SHEET_BOXES, MAX_SHEETS = 8192, 64  # 34 bytes a box, so 18 MB
# A patch is summarised by boxes that are this many cells long, which is 25 ms, in at most this many columns.
_SKETCH_ROWS, _SKETCH_COLUMNS = 100, 24
# A full sheet is merged on a grid whose rows are halved between these counts. Only after that does its frequency step
# grow.
_FINEST_ROWS, _COARSEST_ROWS = 512, 32


@dataclass(frozen=True)
class Sheet:
    """The boxes of one stretch of time. It never changes, so any thread may read it."""

    start_s: float
    stop_s: float
    boxes: Boxes


def _sketch(patch: Patch) -> Boxes:
    """Return a few boxes that summarise a patch, each with the peak of the cells that it covers."""
    height, width = patch.cells.shape
    rows = np.array([*range(0, height, _SKETCH_ROWS), height])
    columns = np.array([*range(0, width, math.ceil(width / _SKETCH_COLUMNS)), width])
    times_s = patch.start_s + rows[:, None] * ((patch.stop_s - patch.start_s) / height)
    edges_hz = patch.low_hz + columns * ((patch.high_hz - patch.low_hz) / width)
    boxes = np.empty((len(rows) - 1, len(columns) - 1), BOX)
    boxes["start_s"], boxes["stop_s"] = times_s[:-1], times_s[1:]
    boxes["low_hz"], boxes["high_hz"] = edges_hz[:-1], edges_hz[1:]
    boxes["pixel"] = np.maximum.reduceat(np.maximum.reduceat(patch.cells, rows[:-1]), columns[:-1], axis=1)
    boxes["sketch"] = patch.cells.size > 1
    return boxes[boxes["pixel"] > FLOOR]


def with_patches(sheets: tuple[Sheet, ...], patches: Iterable[Patch], cell_hz: float) -> tuple[Sheet, ...]:
    """Return some sheets with a later block's patches added."""
    if not len(boxes := _concatenated(*map(_sketch, patches))):
        return sheets
    if sheets and len(sheets[-1].boxes) + len(boxes) <= SHEET_BOXES:
        return *sheets[:-1], _sheet(_concatenated(sheets[-1].boxes, boxes), cell_hz)
    sheets = *sheets, _sheet(boxes, cell_hz)
    if len(sheets) <= MAX_SHEETS:
        return sheets
    # Merge the two neighbouring sheets whose joint duration is the smallest share of their age.
    now_s = sheets[-1].stop_s
    at = int(np.argmin([(new.stop_s - old.start_s) / (now_s - old.start_s) for old, new in pairwise(sheets)]))
    return *sheets[:at], _sheet(_concatenated(sheets[at].boxes, sheets[at + 1].boxes), cell_hz), *sheets[at + 2 :]


def _concatenated(*parts: Boxes) -> Boxes:
    """Concatenate boxes as bytes, since NumPy concatenates structured arrays field by field, far more slowly."""
    return np.frombuffer(b"".join(part.tobytes() for part in parts), BOX)


def _sheet(boxes: Boxes, cell_hz: float) -> Sheet:
    start_s, stop_s = float(boxes["start_s"].min()), float(boxes["stop_s"].max())
    rows, step_hz = _FINEST_ROWS, cell_hz
    while len(boxes) > SHEET_BOXES:
        boxes = _merged(boxes, start_s, (stop_s - start_s) / rows, step_hz)
        rows, step_hz = (rows // 2, step_hz) if rows > _COARSEST_ROWS else (rows, 2 * step_hz)
    return Sheet(start_s, stop_s, boxes)


def _merged(boxes: Boxes, start_s: float, step_s: float, step_hz: float) -> Boxes:
    """Merge the boxes of one kind and of similar width whose centres lie in the same cell of a grid."""
    row = ((boxes["start_s"] + boxes["stop_s"]) / 2 - start_s) // step_s
    column = (boxes["low_hz"] + boxes["high_hz"]) / 2 // step_hz
    octave = np.rint(np.log2(np.maximum((boxes["high_hz"] - boxes["low_hz"]) / step_hz, 1)))
    # Pack the width's octave and two flags into one number. Only boxes that agree in all three are merged.
    kind = 4 * octave + 2 * boxes["sketch"] + (boxes["pixel"] >= CONFIDENT)
    indices = [(part - part.min()).astype(np.intp) for part in (column, row, kind)]
    keys = np.ravel_multi_index(indices, [int(index.max()) + 1 for index in indices])
    order = np.argsort(keys)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    joined: Boxes = boxes[order[firsts]]
    for name in "start_s", "low_hz":
        joined[name] = np.minimum.reduceat(boxes[name][order], firsts)
    for name in "stop_s", "high_hz", "pixel":
        joined[name] = np.maximum.reduceat(boxes[name][order], firsts)
    return joined
