"""A run's history: the newest spectrogram cells in full, an overview of the whole run, its bursts and transmitters."""

import heapq
import math
import threading
from collections import deque
from dataclasses import dataclass, replace
from itertools import chain, takewhile

import numpy as np

from decode.bursts.pieces import Burst
from decode.bursts.survey import Survey
from decode.coherent.spectrum import Spectrum
from decode.residues import Floats
from flows.outputs.bursts.summary import Transmitters
from flows.outputs.waterfall.overview import Sheet, with_patches
from flows.outputs.waterfall.raster import FLOOR, UNSEEN, Patch, Pixels, Window, paint_boxes, paint_patch, patch_of
from flows.pipeline.results import JsonLine

DETAIL_BYTES = 48_000_000  # at a byte for each cell: half a minute of a band whose signals fill 1.6 MHz
MAX_BURSTS = 20_000  # about 10 MB
MAX_OUTLINES = 2000  # in one image; more would hide the signals that they outline
MEASURED_SURVEYS = 10  # how many surveys' spectra are averaged, which is usually the last second
_PATCH_BYTES = 1000  # counted for each patch: twice Python's overhead, which also limits the number of patches
_MAX_STRETCHES = 1000  # how many unbroken stretches of surveyed time are remembered
# About 0.1 s of painting. A window with more than this is drawn from the overview.
_MAX_DRAWN_PATCHES, _MAX_DRAWN_CELLS = 1500, 16_000_000
_MIN_BREAK_S = 1e-6  # a shorter break between two surveys is only rounding


@dataclass(frozen=True)
class Coverage:
    """The time that a waterfall covers, and its present resolution and noise floor.

    Attributes:
        detail_from_s: Before this time, only the overview is left.
        floor_dbfs: The latest floor, in one cell.
    """

    first_s: float
    newest_s: float
    detail_from_s: float
    cell_hz: float
    floor_dbfs: float | None


class Waterfall:
    """A sink of surveys, which other threads may read while it is being written.

    Attributes:
        coverage: None until the first survey.
    """

    def __init__(self) -> None:
        self.coverage: Coverage | None = None
        self._lock, self._transmitters_lock = threading.Lock(), threading.Lock()
        # Each patch and burst is kept with the end time of its survey.
        self._patches: deque[tuple[float, Patch]] = deque()
        self._bursts: deque[tuple[float, Burst]] = deque(maxlen=MAX_BURSTS)
        self._ongoing: tuple[Burst, ...] = ()
        self._sheets: tuple[Sheet, ...] = ()
        self._seen_s: list[tuple[float, float]] = []
        self._spectra: deque[Spectrum] = deque(maxlen=MEASURED_SURVEYS)
        self._bytes = 0
        self._transmitters = Transmitters()

    def write(self, survey: Survey) -> None:
        patches = [patch_of(piece) for piece in survey.pieces if piece.density.size]
        sheets = with_patches(self._sheets, patches, survey.cell_hz)
        with self._transmitters_lock:
            self._transmitters.write(survey)
        old = self.coverage or Coverage(survey.start_s, survey.start_s, survey.start_s, survey.cell_hz, None)
        new = replace(old, newest_s=survey.stop_s)
        if survey.noise_dbfs is not None:
            new = replace(new, cell_hz=survey.cell_hz, floor_dbfs=survey.noise_dbfs + 10 * math.log10(survey.cell_hz))
        with self._lock:
            self._sheets, self._ongoing = sheets, survey.ongoing
            self._bursts.extend((survey.stop_s, burst) for burst in survey.bursts)
            if survey.spectrum:
                self._spectra.append(survey.spectrum)
            self._note_seen(survey)
            self.coverage = replace(new, detail_from_s=self._keep(patches, survey.stop_s, old.detail_from_s))

    def close(self) -> None:
        pass

    def image(self, window: Window) -> Pixels:
        """Return a window's image. The module `raster` explains the pixels' values."""
        start_s, stop_s, low_hz, high_hz = window.reach
        with self._lock:
            sheets = self._sheets
            seen_s = list(self._seen_s)
            coverage = self.coverage
            recent = list(takewhile(lambda kept: kept[0] > start_s, reversed(self._patches)))
        image = np.zeros((window.rows, window.columns), np.uint8)
        edges = ((np.reshape(seen_s, (-1, 2)) - window.start_s) / window.row_s).clip(0, window.rows)
        for first, stop in edges[edges[:, 0] < edges[:, 1]].tolist():
            image[math.floor(first) : math.ceil(stop)] = FLOOR
        in_gaps = image[:, 0] == UNSEEN
        patches = [
            patch
            for _, patch in recent
            if patch.start_s < stop_s and start_s < patch.stop_s and patch.low_hz < high_hz and low_hz < patch.high_hz
        ]
        in_full = len(patches) <= _MAX_DRAWN_PATCHES and sum(patch.cells.size for patch in patches) <= _MAX_DRAWN_CELLS
        # The overview's coarse sketches stand in for the cells before this time.
        sketched_to_s = coverage.detail_from_s - _MIN_BREAK_S if coverage and in_full else math.inf
        for patch in patches if in_full else ():
            paint_patch(image, window, patch)
        for boxes in (sheet.boxes for sheet in sheets if sheet.start_s < stop_s and start_s < sheet.stop_s):
            wanted = (boxes["stop_s"] > start_s) & (boxes["low_hz"] < high_hz) & (boxes["high_hz"] > low_hz)
            paint_boxes(image, window, boxes[wanted & (~boxes["sketch"] | (boxes["start_s"] < sketched_to_s))])
        image[in_gaps] = UNSEEN  # a burst may span a short gap, in which nothing was observed
        return image

    def peaks(self, window: Window) -> Pixels:
        """Return the max hold of a window: the strongest pixel of each column, from only the window's own time."""
        row: Pixels = self.image(replace(window, rows=1, min_rows=1))[0]
        return row

    def measured_db(self, window: Window) -> Floats | None:
        """Return two rows in dB over the floor: the latest spectra's mean, and the least level that can be detected."""
        with self._lock:
            spectra, coverage = list(self._spectra), self.coverage
        if not spectra or not coverage or coverage.floor_dbfs is None:
            return None
        edges_hz = np.linspace(window.low_hz, window.high_hz, window.columns + 1)
        density = np.mean([each.between(edges_hz) for each in spectra], axis=0)
        return np.asarray(10 * np.log10(density * coverage.cell_hz + 1e-300) - coverage.floor_dbfs)

    def bursts(self, window: Window, since_s: float = -math.inf) -> tuple[list[Burst], list[Burst], int]:
        """Return a window's strongest ended bursts, its strongest ongoing bursts, and how many were left out.

        An ended burst is included only if the survey that reported it ended after `since_s`.
        """
        since_s = max(since_s, window.start_s)
        with self._lock:
            recent = [burst for _, burst in takewhile(lambda kept: kept[0] > since_s, reversed(self._bursts))]
            ongoing = self._ongoing
        found = [[burst for burst in bursts if _touches(burst, window)] for bursts in (recent, ongoing)]
        ended, going = (heapq.nlargest(MAX_OUTLINES, bursts, lambda burst: burst.power_dbfs) for bursts in found)
        return ended, going, sum(map(len, found)) - len(ended) - len(going)

    def transmitters(self) -> list[JsonLine]:
        """Return the rows that `-F summary` would write now."""
        with self._transmitters_lock:
            return self._transmitters.rows()

    def _keep(self, patches: list[Patch], stop_s: float, from_s: float) -> float:
        """Store a survey's cells, drop the oldest if memory is full, and return the time from which all are kept."""
        # The overview already holds a single cell exactly.
        for patch in (patch for patch in patches if patch.cells.size > 1):
            self._patches.append((stop_s, patch))
            self._bytes += patch.cells.size + _PATCH_BYTES
        while self._patches and (self._bytes > DETAIL_BYTES or self._patches[0][0] <= from_s):
            from_s, patch = self._patches.popleft()
            self._bytes -= patch.cells.size + _PATCH_BYTES
        return from_s

    def _note_seen(self, survey: Survey) -> None:
        """Add the time that a survey observed to `_seen_s`, joining stretches that touch."""
        if survey.noise_dbfs is None or not survey.seen_s:
            return
        edges_s = [survey.start_s, *chain.from_iterable(survey.gaps_s), survey.stop_s]
        for start_s, stop_s in zip(edges_s[::2], edges_s[1::2], strict=True):
            if stop_s - start_s > _MIN_BREAK_S:
                if self._seen_s and start_s - self._seen_s[-1][1] < _MIN_BREAK_S:
                    self._seen_s[-1] = self._seen_s[-1][0], stop_s
                else:
                    self._seen_s.append((start_s, stop_s))
        while len(self._seen_s) > _MAX_STRETCHES:  # forget the oldest break
            self._seen_s[:2] = [(self._seen_s[0][0], self._seen_s[1][1])]


def _touches(burst: Burst, window: Window) -> bool:
    return (
        burst.start_s < window.stop_s
        and window.start_s < burst.start_s + burst.duration_s
        and window.low_hz - burst.width_hz / 2 <= burst.frequency_hz <= window.high_hz + burst.width_hz / 2
    )
