"""Running a plan's processes on this host, and passing on the estimates that they make."""

import logging
import os
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Self

import msgspec
import zmq
from msgspec.structs import replace

from flows.errors import RunError
from flows.pipeline.children import Child
from flows.pipeline.layout import Roles, jobs_for
from flows.pipeline.reports import AnyReport, Estimate, Failure, Finished, Heartbeat, Log
from flows.rig.plan import Plan

log = logging.getLogger(__name__)

_POLL_MS = 50
_EXIT_GRACE_S = 1.0
_MAX_SOCKET_FOLDER = 70  # the path of an ipc socket may have about 100 bytes
_decode: Callable[[bytes], AnyReport] = msgspec.msgpack.Decoder(AnyReport).decode


class Supervisor:
    """A context in which the children run. Leaving it ends them all, and removes their sockets.

    A replay fails with the first child that does. Live, a child that dies or hangs is started again.

    Attributes:
        counts: Messages and frames that the children have thrown away, by reason.
    """

    def __init__(self, plan: Plan, roles: Roles) -> None:
        self.plan, self._roles = plan, roles
        self.children: list[Child] = []
        self.counts: Counter[str] = Counter()
        self._next_frame, self._next_track = 0, 1
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as exits:
            short = len(os.fsencode(tempfile.gettempdir())) < _MAX_SOCKET_FOLDER - 20
            folder = tempfile.mkdtemp(prefix="dealias-", dir=None if short else "/tmp")
            exits.callback(shutil.rmtree, folder, ignore_errors=True)
            self.children = [Child(job) for job in jobs_for(self.plan, self._roles, folder)]
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            exits.callback(context.destroy, linger=0)
            self._inbox = context.socket(zmq.PULL)
            self._inbox.set_hwm(64)
            self._inbox.bind(self.children[0].job.endpoints.reports)
            exits.callback(self._end_children)
            for child in self.children:
                child.start()
            self._exits = exits.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def estimates(self) -> Iterator[Estimate | None]:
        """Yield each frame's estimate until a replay ends, and None several times a second while there is none."""
        checked_s = time.monotonic()
        while True:
            report = _decode(self._inbox.recv()) if self._inbox.poll(_POLL_MS) else None
            if isinstance(report, Finished):
                return
            if isinstance(report, Estimate):
                self._next_frame = report.index + 1
                self._next_track = max(
                    self._next_track, 1 + max((t["track"] or 0 for t in report.line["tones"]), default=0)
                )
                yield report
            elif report:
                self._note(report)
            # Only silence with nothing left to read is a child's own, and not ours for having been held up.
            if time.monotonic() - checked_s > _POLL_MS / 1000 and not self._inbox.poll(0):
                held_up = time.monotonic() - checked_s > 0.5
                checked_s = time.monotonic()
                for child in self.children:
                    if held_up:
                        child.excuse()
                    self._look_after(child)
                yield None

    def _note(self, report: Heartbeat | Log | Failure) -> None:
        if isinstance(report, Log):
            log.log(report.level, "%s", report.text)
            return
        for child in self.children:
            if child.process and child.process.pid == report.pid:
                if isinstance(report, Failure):
                    child.heard(report.text)
                    continue
                child.heard("made no progress" if report.overdue and self.plan.live else "")
                self.counts += Counter(report.counts) - child.counts
                child.counts = Counter(report.counts)

    def _look_after(self, child: Child) -> None:
        if fault := child.fault(may_hang=self.plan.live):
            if not self.plan.live:
                raise RunError(f"{child.job.name}: {fault}")
            child.end()
            pause_s = child.schedule_retry()
            log.warning("%s: %s; starting it again%s", child.job.name, fault, f" in {pause_s:g} s" if pause_s else "")
        if child.process is None and time.monotonic() >= child.retry_s:
            child.job = replace(child.job, first_frame=self._next_frame, first_track=self._next_track)
            child.start()

    def _end_children(self) -> None:
        for child in self.children:
            child.ask_to_end()
        deadline_s = time.monotonic() + _EXIT_GRACE_S
        for child in self.children:
            child.end(deadline_s - time.monotonic())
