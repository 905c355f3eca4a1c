"""A replay's tasks on this host."""

import mmap
import multiprocessing
import signal
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any, Self

from flows.errors import RunError
from flows.pipeline.results import Estimate
from flows.pipeline.segments import TASK_SAMPLES
from flows.pipeline.warm_up import warm_decoding, warm_measuring
from flows.runtime.processes.first_run import decoder_compiled_meanwhile
from flows.runtime.processes.native import signal_when_orphaned
from flows.runtime.processes.process_plan import default_workers
from flows.runtime.replays.segmented import SegmentedReplay, Task
from radio import Recording, Source, SourceError

_STOPPED = mmap.mmap(-1, 1)  # shared with the workers, which are forks of this process


def needs_captures(raw_sources: Sequence[Source]) -> bool:
    """Return whether some source is simulated, or is long and can be read only from its start."""
    return not all(
        isinstance(source, Recording) and (source.seeks or source.duration_s * source.streams[0].rate_hz < TASK_SAMPLES)
        for source in raw_sources
    )


class LocalReplay(SegmentedReplay):
    """Forks its workers once the compiled loops are loaded. If workers would not help, the tasks run in-process."""

    def __enter__(self) -> Self:
        setup, raw_sources = self._replay.setup, self._replay.raw_sources
        self._count = setup.rig.workers or default_workers()
        self._pool = None
        self._exits = ExitStack()
        self._exits.enter_context(decoder_compiled_meanwhile())
        seeks = all(getattr(source, "seeks", False) for source in raw_sources)
        is_several = len(list(islice(self._replay.segments(self._duration_s), 2))) > 1
        if self._count > 1 and seeks and is_several:
            warm_measuring(bursts=bool(setup.slices))
            warm_decoding()
            _STOPPED[0] = False
            with suppress(OSError, NotImplementedError):  # a container with no /dev/shm has no locks for the queues
                self._pool = ProcessPoolExecutor(self._count, multiprocessing.get_context("fork"), _become_worker)
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        if self._pool:
            _STOPPED[0] = True
            self._pool.shutdown(cancel_futures=True)

    def _workers(self) -> int:
        return self._count if self._pool else 0

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        return (
            self._pool.submit(function, *arguments, _is_still_wanted)
            if self._pool
            else super()._submit(function, *arguments)
        )

    def estimates(self) -> Generator[Estimate | None, None, None]:
        try:
            yield from super().estimates()
        except SourceError as error:
            raise RunError(str(error)) from None
        except BrokenExecutor:
            raise RunError("a worker was killed, perhaps for want of memory; try fewer --workers") from None


def _is_still_wanted() -> bool:
    return not _STOPPED[0]


def _become_worker() -> None:
    signal_when_orphaned(signal.SIGKILL)
    # A terminal signals the whole process group, and the parent ends the run.
    for number in signal.SIGINT, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
