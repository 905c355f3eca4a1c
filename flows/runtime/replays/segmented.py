"""Handing out a replay's tasks, and putting what comes back in order. `flows.pipeline.segments` has the method."""

import pickle
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Protocol

from decode.stream.tracks import Tracker
from flows.pipeline.parts import Frames, by_frame
from flows.pipeline.results import Estimate
from flows.pipeline.segments import Decoders, Replay, decode_task, measure_task
from flows.runtime.processes.children import Child
from radio import SourceError

_POLL_S = 0.2


class Task(Protocol):
    """A future, of the standard library or of Dask."""

    def exception(self, timeout: float, /) -> BaseException | None: ...

    def result(self) -> Any: ...


class _Deferred(NamedTuple):
    """A task that runs in the caller's process, when its result is asked for."""

    result: Callable[[], Any]

    def exception(self, _: float, /) -> None:
        return None


class SegmentedReplay:
    """Yields estimates as a `Supervisor` does. It runs each task in-process, unless a subclass has workers."""

    children: Sequence[Child] = ()
    throttle = None

    def __init__(self, replay: Replay, duration_s: float | None) -> None:
        self._replay, self._duration_s = replay, duration_s
        self._decoders = Decoders(replay)
        self.counts: Counter[str] = Counter()
        self.skews_s: dict[str, float] = {}

    def _workers(self) -> int:
        return 0

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        return _Deferred(partial(function, *arguments))

    def estimates(self) -> Generator[Estimate | None, None, None]:
        """Yield each frame's estimate, and None several times a second while waiting."""
        setup, held = self._replay.setup, None
        tracker = Tracker(setup.track_hold_s)  # renumbers the tracks, which each segment has numbered separately
        for estimate in self._decoded():
            if estimate:
                bin_hz = max(state.overview.bin_hz for state in estimate.channels.values())
                tracker.label(estimate.frame.tones, estimate.frame.start_s, bin_hz)
                held, estimate = estimate, held  # hold one frame back, as the last frame must carry the last blocks
            yield estimate
        if held:
            yield replace(held, blocks=[*(held.blocks or ()), *self._decoders.finish()])

    def _decoded(self) -> Iterator[Estimate | None]:
        replay, lead_in = self._replay, Frames()
        pending = deque[Task]()  # the segments that workers are decoding
        for segment, tasks in self._measuring():
            try:
                frames = yield from _gathered(tasks)
            except SourceError:  # a file has failed, and the segments before that are still good
                yield from _collected(pending, leaving=0)
                raise
            if not frames:
                continue
            overlap_start = segment.stop - replay.setup.overlap_frames
            calibrated = self._decoders.calibrated(replay, frames, overlap_start)
            if calibrated and self._workers():
                pickled = pickle.dumps((self._decoders, lead_in | frames, segment.start))
                pending.append(self._submit(decode_task, replay, pickled))
                yield from _collected(pending, leaving=self._workers())
            else:
                yield from _collected(pending, leaving=0)
                yield from self._decoders.decode(replay, lead_in | frames, segment.start, finish=bool(calibrated))
            self._decoders = calibrated or self._decoders
            lead_in = {index: frames[index] for index in frames if calibrated and index >= overlap_start}
        yield from _collected(pending, leaving=0)

    def _measuring(self) -> Iterator[tuple[range, list[Task]]]:
        """Yield each segment with the tasks that measure it. Later segments are submitted early, to fill workers."""
        replay, begun = self._replay, deque[tuple[range, list[Task]]]()
        for pieces in replay.segments(self._duration_s):
            segment, feeds = range(pieces[0].start, pieces[-1].stop), range(len(replay.setup.feeds))
            begun.append((segment, [self._submit(measure_task, replay, n, each) for each in pieces for n in feeds]))
            while len(begun) > self._workers():
                yield begun.popleft()
        yield from begun


def _collected(pending: deque[Task], leaving: int) -> Iterator[Estimate | None]:
    """Yield the frames of the oldest segments as they are decoded, until only `leaving` segments are pending."""
    while len(pending) > leaving:
        estimates = yield from _result(pending.popleft())
        yield from estimates


def _gathered(tasks: Sequence[Task]) -> Generator[None, None, Frames]:
    parts = []
    for task in tasks:
        parts += yield from _result(task)
        yield None
    return by_frame(parts)


def _result(task: Task) -> Generator[None, None, Any]:
    """Wait for a task, yielding now and then, and return its result.

    Only the wait has a time limit. Dask would abandon a transfer that outlasts it, so a large result would never come.
    """
    while True:
        try:
            task.exception(_POLL_S)
        except TimeoutError:
            yield None
        else:
            return task.result()
