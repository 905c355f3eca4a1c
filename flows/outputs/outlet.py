"""Keeping one slow or broken output from holding up a live rig."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Generic

from flows.errors import RunError
from flows.once import Once
from flows.outputs.sinks import Item, Sink
from flows.units import counted

log = logging.getLogger(__name__)

# A line is dropped only if it is this old and this many lines wait. One frame may bring thousands of events at once.
QUEUE_S, QUEUE_LINES = 10.0, 500
# How long to wait for an output that takes nothing: at the end of a run, and after a signal to stop.
DRAIN_TIMEOUT_S, _STOPPED_TIMEOUT_S = 60.0, 1.0
_POLL_S = 0.05


class Outlet(Generic[Item]):
    """Feeds a sink from a thread of its own. Once `settle` has returned, every line is delivered or counted as lost.

    Args:
        close_file: Makes the sink open its file again.
        supersedes: Each item replaces those before it, so only the last one matters.

    Attributes:
        offered, lost: How many lines were written, and how many of those the sink did not take in time, or at all.
        failing: Whether the last line was lost.
    """

    def __init__(
        self, name: str, sink: Sink[Item], close_file: Callable[[], None] | None = None, *, supersedes: bool = False
    ) -> None:
        self.name = name
        self.offered = self.lost = 0
        self.failing = False
        self._sink, self._close_file, self._supersedes = sink, close_file, supersedes
        self._queue: deque[tuple[float, Item]] = deque()
        self._changed = threading.Condition()
        self._delivered, self._error = 0, ""
        self._reader_gone = self._reopen = self._closed = False
        self._slow_warning = Once()
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()

    def write(self, line: Item) -> None:
        if self._reader_gone:
            raise BrokenPipeError
        with self._changed:
            now_s = time.monotonic()
            self._queue.append((now_s, line))
            self.offered += 1
            while len(self._queue) > QUEUE_LINES and now_s - self._queue[0][0] > QUEUE_S:
                self._queue.popleft()
                self.lost, self.failing = self.lost + 1, True
            is_too_slow = self.failing and not self._error
            self._changed.notify()
        if is_too_slow and self._slow_warning.is_due():
            log.warning("%s is too slow, and loses the oldest lines", self.name)

    def reopen(self) -> None:
        """Have the sink's file opened again by its name before the next line, as log rotation needs."""
        self._reopen = True

    def close(self) -> None:
        """Say that no more lines will come. This does not wait."""
        with self._changed:
            self._closed = True
            self._changed.notify()

    @property
    def waiting(self) -> int:
        """How many lines are neither delivered nor lost. None are waiting if the reader has closed its pipe."""
        return 0 if self._reader_gone else self.offered - self._delivered - self.lost

    @property
    def busy(self) -> bool:
        return self._thread.is_alive()

    def give_up(self) -> str:
        """Count all the waiting lines as lost, and return a sentence about the losses, or "" if there were none."""
        with self._changed:
            self._queue.clear()
            lost = self.lost + self.waiting
        if self._supersedes:
            return self._error or (f"cannot write {self.name}: it does not answer" if self.busy else "")
        cause = self._error or f"{self.name} was not read in time"
        return f"{lost:,} of {counted(self.offered, 'line')} lost: {cause}" if lost else ""

    def _next(self) -> Item | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed)
            return self._queue.popleft()[1] if self._queue else None

    def _drain(self) -> None:
        broken = False
        while (line := self._next()) is not None:
            try:
                if self._reopen and self._close_file:
                    self._reopen = False
                    self._close_file()
                self._sink.write(line)
                if broken:
                    log.info("%s works again", self.name)
                self._delivered += 1
                self.failing = broken = False
            except BrokenPipeError:
                self._reader_gone = True
                return
            except RunError as error:
                if not broken:
                    log.warning("%s; its lines are lost until that is mended", error)
                with self._changed:
                    self.lost += 1
                    self.failing = broken = True
                    self._error = str(error)
        try:
            self._sink.close()
            if self._supersedes:  # closing has written the latest item, so earlier failures no longer matter
                self._error = ""
        except RunError as error:
            self._error = str(error)


def settle(outlets: Sequence[Outlet[Any]], stop: threading.Event) -> list[str]:
    """Wait for closed outlets for as long as they make progress, and return a sentence for each that lost lines."""
    waiting = -1
    progressed_s = 0.0
    notice = Once()
    try:
        while busy := [outlet for outlet in outlets if outlet.busy]:
            was_waiting, waiting = waiting, sum(outlet.waiting for outlet in busy)
            if waiting != was_waiting:
                progressed_s = time.monotonic()
            stalled_s = time.monotonic() - progressed_s
            if stalled_s > (_STOPPED_TIMEOUT_S if stop.is_set() else DRAIN_TIMEOUT_S):
                break
            if stalled_s > 2 * _STOPPED_TIMEOUT_S and waiting and notice.is_due():
                names = " and ".join(outlet.name for outlet in busy)
                log.info("waiting up to %g s for %s to take %s", DRAIN_TIMEOUT_S, names, counted(waiting, "line"))
            time.sleep(_POLL_S if stalled_s > _POLL_S else _POLL_S / 10)
    except KeyboardInterrupt:  # the time that is allowed for stopping has run out
        pass
    return list(filter(None, (outlet.give_up() for outlet in outlets)))
