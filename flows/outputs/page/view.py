"""What the page shows, gathered from the frames in bounded memory."""

import math
import threading
from collections import deque
from typing import Any

from flows.outputs.waterfall.history import Waterfall
from flows.pipeline.results import Estimate

_COLUMN_S = 0.1
_COLUMNS = 600
_MAX_MARKS = 300  # in a column


class View:
    """A sink that keeps the last minute of tones as columns of marks, or the whole of a shorter replay.

    A column in which no receiver delivered is left out.

    Attributes:
        shown: The last frame that came with its spectra, or a later frame if that one is over a second old.
        end_s: When a replay will end.
        waterfall: What is gathered from the surveys, if the run has any.
    """

    def __init__(
        self, frame_s: float, start_s: float = 0.0, end_s: float | None = None, waterfall: Waterfall | None = None
    ) -> None:
        self.end_s, self.waterfall = end_s, waterfall
        self.shown: Estimate | None = None
        self._lock = threading.Lock()
        length_s = min(_COLUMNS * _COLUMN_S, (end_s or math.inf) - start_s)
        # A column is the nearest whole number of frames, and at least one.
        self._column_s = frame_s * max(math.ceil(length_s / _COLUMNS / frame_s - 0.5), 1)
        count = _COLUMNS if end_s is None else min(math.ceil((end_s - start_s) / self._column_s - 1e-6), _COLUMNS)
        self._columns: deque[tuple[int, list[list[Any]]]] = deque(maxlen=count)
        self._number = int(start_s / self._column_s + 1e-6)
        self._marks: dict[int | float, list[Any]] = {}  # the current column's, by track
        self._has_samples = False

    def write(self, estimate: Estimate) -> None:
        frame = estimate.frame
        if (number := int(frame.start_s / self._column_s + 1e-6)) != self._number:
            self._begin(number)
        self._has_samples |= bool(estimate.channels)
        for tone in frame.tones:  # mark every frame's tones, so that no hop between two polls of the page is lost
            mark = [tone.frequency_hz, tone.width_hz, tone.power_dbfs, tone.track]
            # A tone with no track is keyed by frequency. The 0.5 keeps a round frequency from matching a track number.
            self._marks[tone.track or tone.frequency_hz + 0.5] = mark
        if estimate.outlined() or self.shown is None or frame.start_s - self.shown.frame.start_s > 1:
            self.shown = estimate

    def close(self) -> None:
        self._begin(self._number + 1)

    def history(self, since: int) -> dict[str, Any]:
        """Return the columns from number `since` on, and their scale."""
        with self._lock:
            columns = [column for column in self._columns if column[0] >= since]
            return {
                "column_s": self._column_s,
                "history": self._columns.maxlen,
                "newest": self._number,
                "columns": columns,
            }

    def _begin(self, number: int) -> None:
        """Store the current column, with tracked and strong marks first, and begin column `number`."""

        def rank(mark: list[Any]) -> tuple[bool, float]:
            *_, power_dbfs, track = mark
            return not track, -power_dbfs

        strongest = sorted(self._marks.values(), key=rank)
        with self._lock:
            if self._has_samples:
                self._columns.append((self._number, strongest[:_MAX_MARKS]))
            self._number = number
            self._marks = {}
            self._has_samples = False
