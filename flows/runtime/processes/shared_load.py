"""The load state that a host's processes share in memory: the share of frames to keep, and each process's least wait.

Messages could not carry this state, because they would be delayed in the same queues that it describes.
"""

import math
import mmap
import time
from collections.abc import Sequence
from pathlib import Path

from flows.pipeline.load_shedding import Governor, Schedule
from flows.runtime.processes.reports import Job

_SHARE = 0  # the slot of the kept share; the jobs' slots follow, from 1
_FORGOTTEN_ROUNDS = 40  # ten seconds or more, by which time a share that was cut has long been back at 1


def _shared(folder: str) -> "memoryview[float]":
    with Path(folder, "load").open("r+b") as file:
        return memoryview(mmap.mmap(file.fileno(), 0)).cast("d")


class Gate:
    """A child's side of load shedding, which decides whether to work on a frame."""

    def __init__(self, job: Job) -> None:
        self.schedule = Schedule.of(job.setup)
        self._shared = _shared(job.folder)
        self._place = job.place

    @property
    def is_open(self) -> bool:
        """Whether all the host's processes have started. A sample that is read before that cannot be used."""
        return self._shared[_SHARE] > 0

    def keeps(self, index: int, waited_s: float) -> bool:
        """Return whether the host keeps a frame, and record how long the frame has waited for this process."""
        self._shared[self._place] = min(self._shared[self._place], waited_s)
        return self.wants(index)

    def wants(self, index: int) -> bool:
        """Return whether the host keeps a frame."""
        return self.schedule.rank(index) < self._shared[_SHARE]

    def admits(self, index: int, waited_s: float) -> bool:
        """Return whether the host keeps a frame, and the frame can still reach fusion in time."""
        return self.keeps(index, waited_s) and waited_s < self.schedule.stale_s


class Throttle:
    """The supervisor's side of load shedding, which sets the kept share from the children's waits.

    Attributes:
        slowest: The role that most recently had the worst backlog, or "" if that was long ago.
    """

    def __init__(self, jobs: Sequence[Job]) -> None:
        Path(jobs[0].folder, "load").write_bytes(bytes(8 * (len(jobs) + 1)))
        self._jobs = jobs
        self._shared = _shared(jobs[0].folder)
        self._schedule = Schedule.of(jobs[0].setup)
        self._governor, self.slowest = Governor(), ""
        self._due_s = math.inf

    @property
    def share(self) -> float:
        return self._governor.share

    def tick(self, *, started: bool) -> None:
        """Call several times in a round. The gates open once the processes have `started`."""
        if started and self._due_s == math.inf:
            self._begin_round()
        if time.monotonic() < self._due_s:
            return
        waits_s = ((self._shared[job.place], job.role) for job in self._jobs)
        waited_s, role = max((wait for wait in waits_s if wait[0] < math.inf), default=(0.0, ""))
        self._governor = self._governor.after(waited_s, self._schedule.backlog_s)
        if waited_s > self._schedule.backlog_s:
            self.slowest = role
        elif self._governor.calm_rounds > _FORGOTTEN_ROUNDS:
            self.slowest = ""
        self._begin_round()

    def _begin_round(self) -> None:
        self._shared[_SHARE], self._due_s = self.share, time.monotonic() + self._schedule.round_s
        for job in self._jobs:
            self._shared[job.place] = math.inf
