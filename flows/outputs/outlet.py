"""Keeping one slow or broken output from holding up a live rig."""

import logging
import queue
import threading
from contextlib import suppress

from flows.errors import RunError
from flows.outputs.lines import Line
from flows.outputs.sinks import Sink

log = logging.getLogger(__name__)

_QUEUE_LINES = 500
_FLUSH_S = 1.0
_REOPEN: Line = {}


class Outlet:
    """Feeds a sink from a thread of its own, and counts the lines that it could not take in time, or at all."""

    def __init__(self, name: str, sink: Sink) -> None:
        self.name, self.lost = name, 0
        self._sink = sink
        self._queue: queue.Queue[Line | None] = queue.Queue(_QUEUE_LINES)
        self._failing = self._warned_slow = self._reader_gone = False
        self._thread = threading.Thread(target=self._drain, daemon=True)
        self._thread.start()

    def write(self, line: Line) -> None:
        if self._reader_gone:
            raise BrokenPipeError
        while self._queue.full():
            with suppress(queue.Empty):
                self.lost += self._queue.get_nowait() is not _REOPEN
            if not self._warned_slow:
                self._warned_slow = True
                log.warning("%s is too slow, and loses the oldest lines", self.name)
        self._queue.put(line)

    def reopen(self) -> None:
        """Close the sink once it has caught up; a file then opens again by its name."""
        with suppress(queue.Full):
            self._queue.put_nowait(_REOPEN)

    def close(self) -> None:
        with suppress(queue.Full):
            self._queue.put(None, timeout=_FLUSH_S)
            self._thread.join(_FLUSH_S)
        if self._thread.is_alive():
            self.lost += self._queue.qsize()
        else:
            self._sink.close()

    def _drain(self) -> None:
        while (line := self._queue.get()) is not None:
            try:
                if line is _REOPEN:
                    self._sink.close()
                    continue
                self._sink.write(line)
                if self._failing:
                    log.info("%s works again", self.name)
                self._failing = False
            except BrokenPipeError:
                self._reader_gone = True
                return
            except RunError as error:
                self.lost += 1
                if not self._failing:
                    log.warning("%s; its lines are lost until that is mended", error)
                self._failing = True
