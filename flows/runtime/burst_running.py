"""Running the burst decoder beside a run's frames.

It runs on the fusing host, but in the supervisor: so it holds up no frame, outlives a restart of fusion, and can end
every burst when the run ends, whatever ends that.
"""

import queue
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from decode.bursts.survey import Survey
from flows.errors import RunError
from flows.outputs.sinks import Sink
from flows.pipeline.results import Estimate
from flows.pipeline.surveying import Surveyor
from flows.pipeline.warming import warm_unfolding
from flows.rig.setup import Setup

_BEHIND_S, _FEWEST_FRAMES = 1.5, 4  # room for a calibration, which takes about a second


class Unfolding:
    """A sink of estimates that gives surveys to other sinks, which it does not close."""

    def __init__(self, setup: Setup, sinks: Sequence[Sink[Survey]], *, with_spectrum: bool = False) -> None:
        self._surveyor, self._sinks = Surveyor(setup, with_spectrum=with_spectrum), sinks

    def write(self, estimate: Estimate) -> None:
        self._publish(self._surveyor.add(estimate))

    def close(self) -> None:
        self._publish(self._surveyor.finish())

    def _publish(self, surveys: list[Survey]) -> None:
        gone = None
        for survey in surveys:
            for sink in self._sinks:
                try:
                    sink.write(survey)
                except BrokenPipeError as error:  # a pipe that closes costs the files nothing
                    gone = error
        if gone:
            raise gone


class LiveUnfolding:
    """The same in a thread. If that falls behind, it skips all that waits, so that what it does see is unbroken."""

    def __init__(
        self,
        setup: Setup,
        sinks: Sequence[Sink[Survey]],
        skipped: Callable[[float], None],
        *,
        with_spectrum: bool = False,
    ) -> None:
        warm_unfolding()  # or the first block would wait for the compiler, and be skipped
        self._unfolding = Unfolding(setup, sinks, with_spectrum=with_spectrum)
        self._skipped, self._frame_s = skipped, float(setup.frame_s)
        self._queue: queue.Queue[Estimate | None] = queue.Queue()
        self._most = max(setup.frames_in(_BEHIND_S), _FEWEST_FRAMES)
        self._reached = 0  # the frame that the thread has got to
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def write(self, estimate: Estimate) -> None:
        self._check()
        if not (waiting := self._queue.qsize()):
            self._reached = estimate.index
        elif estimate.index - self._reached >= self._most:  # by time, as a slow host's frames are far apart
            self._reached = estimate.index
            with suppress(queue.Empty):
                while True:
                    self._queue.get_nowait()
            self._skipped(waiting * self._frame_s)
        self._queue.put(estimate)

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()
        self._check()

    def _check(self) -> None:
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
        except Exception as error:  # for the main thread, which must not go on as if all were well
            self._error = error
