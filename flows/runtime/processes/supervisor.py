"""Running a setup's processes on this host, and passing on the estimates that they make."""

import logging
import os
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any, Self

import msgspec
import zmq
from msgspec.structs import replace

from flows.errors import BadInputError, RunError
from flows.once import Once
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup
from flows.runtime.processes.children import Child
from flows.runtime.processes.reports import (
    AnyReport,
    Failure,
    Finished,
    Fused,
    Heartbeat,
    Job,
    Log,
    Result,
    reports_endpoint,
)
from flows.runtime.processes.shared_load import Throttle
from radio.source import SourceError

log = logging.getLogger(__name__)

_POLL_MS = 50
_EXIT_GRACE_S = 1.0
_REPEAT_S = 5.0  # a repeated log line is dropped for this long, as workers often log the same line together
_MAX_SOCKET_FOLDER = 70  # the path of an ipc socket may have about 100 bytes
_OWN_FOLDER_BYTES = 20  # room for the name of the private folder, within the temporary one
_decode: Callable[[bytes], AnyReport] = msgspec.msgpack.Decoder(AnyReport).decode


class Supervisor:
    """A context in which the children run. Leaving it ends them all, and removes their sockets.

    Args:
        jobs: Makes the jobs, given the private folder.
        restart: Whether to restart a child that dies or hangs, instead of failing the run. By default, only a live
            setup's children are restarted.

    Attributes:
        counts: Messages and frames that the children have thrown away, by reason.
        skews_s: How far ahead the clock of each channel's host is.
        throttle: Sets the share of the frames that a live rig keeps on this host.
    """

    def __init__(self, setup: Setup, jobs: Callable[[str], list[Job]], *, restart: bool | None = None) -> None:
        self.setup, self._jobs = setup, jobs
        self._restart = setup.live if restart is None else restart
        self.children: list[Child] = []
        self.counts: Counter[str] = Counter()
        self.skews_s: dict[str, float] = {}
        self.throttle: Throttle | None = None
        self._resume: dict[str, Any] = {}
        self._once = Once(_REPEAT_S)
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            short = len(os.fsencode(tempfile.gettempdir())) < _MAX_SOCKET_FOLDER - _OWN_FOLDER_BYTES
            folder = tempfile.mkdtemp(prefix="dealias-", dir=None if short else "/tmp")
            exits.callback(shutil.rmtree, folder, ignore_errors=True)
            jobs = [replace(job, place=place) for place, job in enumerate(self._jobs(folder), 1)]
            _check_libraries(self.setup, jobs)
            self.children = list(map(Child, jobs))
            self.throttle = Throttle(jobs) if self.setup.live else None
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            exits.callback(context.destroy, linger=0)
            self._inbox = context.socket(zmq.PULL)
            self._inbox.set_hwm(64)
            self._inbox.bind(reports_endpoint(folder))
            exits.callback(self._end_children)
            for child in self.children:
                child.start()
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def estimates(self) -> Iterator[Estimate | None]:
        """Yield each frame's estimate until the samples end, and None several times a second."""
        captures = [child for child in self.children if child.job.role == "capture"]
        for report in self.reports():
            if isinstance(report, Fused):
                if captures and not report.estimate.channels and all(child.finished for child in captures):
                    return
                self.skews_s = report.skews_s
                self._remember(report.estimate)
                yield report.estimate
            elif report is None:
                yield None
            elif isinstance(report, Finished) and not self.setup.live:
                return

    def reports(self) -> Iterator[Fused | Result | Finished | None]:
        """Supervise the children for ever. Yields their results, and None several times a second."""
        checked_s = time.monotonic()
        while True:
            report = _decode(self._inbox.recv()) if self._inbox.poll(_POLL_MS) else None
            if isinstance(report, Heartbeat | Log | Failure | Finished):
                self._note(report)
            if isinstance(report, Fused | Result | Finished):
                yield report
            if self.throttle:
                self.throttle.tick(started=all(child.working or child.restarts for child in self.children))
            # Check the children only when the inbox is empty, or an unread heartbeat would be taken for silence.
            if time.monotonic() - checked_s > _POLL_MS / 1000 and not self._inbox.poll(0):
                checked_s = time.monotonic()
                for child in self.children:
                    self._supervise(child)
                yield None

    def _remember(self, estimate: Estimate) -> None:
        """Keep what a new fusion process would need to carry on."""
        tracks = [tone.track + 1 for tone in estimate.frame.tones if tone.track]
        self._resume |= {
            "first_frame": estimate.index + 1,
            "first_track": max([self._resume.get("first_track", 1), *tracks]),
        }
        time_s = estimate.index * float(self.setup.frame_s)
        for name, ppm in estimate.frame.clock_errors_ppm.items():
            if ppm is not None:
                self._resume.setdefault("calibration", {})[name] = ppm, time_s

    def _note(self, report: Heartbeat | Log | Failure | Finished) -> None:
        if isinstance(report, Log):
            if self._once.is_due(report.text):
                log.log(report.level, "%s", report.text)
            return
        child = next((child for child in self.children if child.process and child.process.pid == report.pid), None)
        if child is None:  # the sender has been replaced since
            return
        if isinstance(report, Failure):
            # After a restart the same error is probably transient, so it is retried.
            if report.mistake and not child.restarts:
                raise BadInputError(report.text)
            child.failed(report.text)
        elif isinstance(report, Finished):
            child.finished = True
        else:
            self.counts += child.heard(report)

    def _supervise(self, child: Child) -> None:
        if child.finished:
            return
        if fault := child.fault(may_hang=self.setup.live):
            if not self._restart:
                raise RunError(f"{child.job.name}: {fault}")
            child.end()
            pause_s = child.schedule_retry()
            log.warning("%s: %s; starting it again%s", child.job.name, fault, f" in {pause_s:g} s" if pause_s else "")
        if child.process is None and time.monotonic() >= child.retry_s:
            child.job = replace(child.job, **self._resume)
            child.start()

    def _end_children(self) -> None:
        for child in self.children:
            child.ask_to_end()
        deadline_s = time.monotonic() + _EXIT_GRACE_S
        for child in self.children:
            child.end(deadline_s - time.monotonic())


def _check_libraries(setup: Setup, jobs: list[Job]) -> None:
    """Report a missing driver library now as bad input, since restarting a child would not mend it."""
    for feed in (setup.feeds[number] for job in jobs if job.role != "dsp" for number in job.feeds):
        try:
            setup.rig.receivers[feed.receiver].check_library()
        except SourceError as error:
            raise BadInputError(f"receiver {feed.name}: {error}") from None
