"""Handing out a replay's tasks, and putting what comes back in order."""

import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol

import msgspec

from flows.pipeline.fusing import Fuser, Numbering
from flows.pipeline.piloting import leg_of, richest, sampled, takes_over
from flows.pipeline.results import Estimate
from flows.pipeline.slices import Packed, Spectra, decode_leg, estimates_in, leg_task, legs, measure_slice, unpacked
from flows.rig.setup import Setup
from flows.runtime.processes.children import Child
from radio import Source

_POLL_S = 0.2


class Task(Protocol):
    """A future, of the standard library or of Dask."""

    def done(self) -> bool: ...

    def cancel(self) -> object: ...

    def exception(self, timeout: float, /) -> BaseException | None: ...

    def result(self) -> Any: ...


class _Leg(NamedTuple):
    """Its frames as they were measured, the index of the richest, and any spectra by frame and channel."""

    frames: dict[int, list[bytes]]
    richest: int
    spectra: dict[tuple[int, str], Spectra]


class _Begun(NamedTuple):
    """A leg that is being decoded, and the pilot that will follow it unless it learns more."""

    leg: _Leg
    task: Task
    pilot: Fuser


class SlicedReplay:
    """Stands in for the `Supervisor`. A subclass says who does the tasks."""

    children: Sequence[Child] = ()
    throttle = None

    def __init__(self, setup: Setup, trunks: Sequence[Source], duration_s: float | None) -> None:
        self._setup, self._trunks, self._duration_s = setup, trunks, duration_s
        self.counts: Counter[str] = Counter()
        self.skews_s: dict[str, float] = {}

    def _workers(self) -> int:
        raise NotImplementedError

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        raise NotImplementedError

    def estimates(self) -> Iterator[Estimate | None]:
        """Yield each frame's estimate, and None several times a second while waiting."""
        setup, pilot, numbering = self._setup, Fuser(self._setup), Numbering(self._setup)
        packed, run = msgspec.msgpack.encode(setup), uuid.uuid4().hex
        coming = legs(setup, self._trunks, self._duration_s)
        measuring, ready, decoding = deque[list[Task]](), deque[_Leg](), deque[_Begun]()
        at_once = 1  # legs that may be decoded; it doubles for as long as none has to be done again
        while True:
            most = self._workers() + 1  # enough to keep all busy, and few enough to bound the results that wait
            for slices in islice(coming, max(most - len(measuring) - len(ready), 0)):
                feeds = range(len(setup.feeds))
                measuring.append([self._submit(measure_slice, packed, n, each, run) for each in slices for n in feeds])
            if decoding and (decoding[0].task.done() or len(decoding) >= at_once or not (ready or measuring)):
                begun = decoding.popleft()
                estimates, ended = yield from _result(begun.task)
                pilot, at_once = begun.pilot, min(2 * at_once, most)
                if takes_over(ended, pilot, leg_of(setup, begun.leg.richest), setup):
                    pilot, at_once = ended, 1
                    while decoding:
                        decoding[-1].task.cancel()
                        ready.appendleft(decoding.pop().leg)
                yield from map(numbering.number, estimates_in(estimates, begun.leg.spectra))
            elif ready:
                leg, start = ready.popleft(), decoding[-1].pilot if decoding else pilot
                task = self._submit(decode_leg, leg_task(start, leg.frames))
                decoding.append(_Begun(leg, task, sampled(start, leg.richest, unpacked(leg.frames[leg.richest]))))
            elif measuring:
                ready += yield from _measured(measuring.popleft())
            else:
                return


def _measured(tasks: list[Task]) -> Generator[None, None, list[_Leg]]:
    """Gather one leg, or none if it has no frames."""
    frames, rich, spectra = defaultdict[int, list[bytes]](list), Counter[int](), {}
    for task in tasks:
        parts: list[Packed] = yield from _result(task)
        for part in parts:
            frames[part.frame].append(part.pickled)
            rich[part.frame] += part.richness
            spectra[part.frame, part.channel] = part.spectra
    return [_Leg(frames, richest(rich), spectra)] if frames else []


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
