"""The steps that follow fusion: averaging the frames, and unfolding their bursts.

They run on the fusing host, but in the supervisor. So they outlive a restart of fusion, and can end every burst when
the run ends, whatever ends it.
"""

import queue
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Generic, TypeVar

from decode.bursts.survey import Survey
from flows.errors import RunError
from flows.outputs.sinks import Sink
from flows.pipeline.results import Estimate
from flows.pipeline.warm_up import warm_unfolding
from flows.rig.setup import Setup

_BEHIND_S = 1.5  # the longest backlog, which allows for a calibration of about a second
_MIN_FRAMES = 4  # a backlog may hold this many frames, however long they are


T = TypeVar("T")


class Stage(Generic[T]):
    """A sink of estimates that runs a step on each, and writes the results to other sinks, which it does not close."""

    def __init__(
        self, add: Callable[[Estimate], list[T]], finish: Callable[[], list[T]], sinks: Sequence[Sink[T]]
    ) -> None:
        self._add, self._finish, self._sinks = add, finish, sinks

    def write(self, estimate: Estimate) -> None:
        self._publish(self._add(estimate))

    def close(self) -> None:
        self._publish(self._finish())

    def _publish(self, results: list[T]) -> None:
        broken_pipe = None
        for result in results:
            for sink in self._sinks:
                try:
                    sink.write(result)
                except BrokenPipeError as error:  # the other sinks still get every result when one pipe closes
                    broken_pipe = error
        if broken_pipe:
            raise broken_pipe


class LiveUnfolding:
    """Runs the bursts' stage in a thread.

    If the thread falls behind, the whole queue is dropped at once, so that what is unfolded is unbroken time.
    """

    def __init__(self, setup: Setup, unfolding: Stage[Survey], skipped: Callable[[float], None]) -> None:
        warm_unfolding()  # or the first block would wait for the compiler, and be skipped
        self._unfolding = unfolding
        self._skipped, self._frame_s = skipped, float(setup.frame_s)
        self._queue: queue.Queue[Estimate | None] = queue.Queue()
        self._max_backlog_frames = max(setup.frames_in(_BEHIND_S), _MIN_FRAMES)
        self._reached = 0  # the frame that the thread has got to
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def write(self, estimate: Estimate) -> None:
        self._raise_any_error()
        if not (waiting := self._queue.qsize()):
            self._reached = estimate.index
        # Compared by index and not by the queue's length, as a slow host keeps frames that are far apart.
        elif estimate.index - self._reached >= self._max_backlog_frames:
            self._reached = estimate.index
            with suppress(queue.Empty):
                while True:
                    self._queue.get_nowait()
            self._skipped(waiting * self._frame_s)
        self._queue.put(estimate)

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()
        self._raise_any_error()

    def _raise_any_error(self) -> None:
        error, self._error = self._error, None
        if isinstance(error, BrokenPipeError | RunError):
            raise error
        if error:
            raise RunError(f"unfolding bursts failed ({error!r}); please report it") from error

    def _work(self) -> None:
        try:
            while estimate := self._queue.get():
                self._reached = estimate.index
                self._unfolding.write(estimate)
            self._unfolding.close()
        except Exception as error:  # passed to the main thread, which ends the run
            self._error = error
