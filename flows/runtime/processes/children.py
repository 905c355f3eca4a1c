"""Starting, watching and ending one child process."""

import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from multiprocessing.connection import Connection

import msgspec

from flows.runtime.processes.reports import Heartbeat, Job
from flows.runtime.processes.watchdog import Watchdog

START_TIMEOUT_S = 30.0
SILENCE_S = 1.0  # five heartbeats
_FIRST_RETRY_S, _LAST_RETRY_S = 0.25, 10.0  # the pause before a restart doubles from the first of these to the last
_HEALTHY_S = 5.0  # a child that ran for this long is restarted at once
# Each process is one thread of work; BLAS pools would only fight the other workers.
ENVIRONMENT = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Child:
    """A job, and the process that does it now, if any.

    Attributes:
        troubles: Lasting conditions that keep the process from working. They are kept across a restart.
        retry_s: When to restart the process, by the monotonic clock.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.process: subprocess.Popen[bytes] | None = None
        self.restarts = -1  # the first start brings this to 0
        self.finished = False
        self.troubles: list[str] = []
        self.retry_s = 0.0
        self._lifeline: Connection[bytes, bytes] | None = None
        self._started_s = self._pause_s = 0.0
        self._failure = ""
        self._beat: Heartbeat | None = None

    @property
    def working(self) -> bool:
        """Whether the present process is set up."""
        return bool(self._beat and self._beat.steps)

    def start(self) -> None:
        """Start a process in a group of its own, so that Ctrl-C reaches the supervisor alone."""
        reader, writer = os.pipe()
        # -P keeps a folder named `radio` or `dsp` in the user's directory from being imported.
        command: list[str | bytes] = [
            sys.executable,
            "-P",
            "-m",
            "flows.runtime.roles",
            self.job.name.encode(),
            str(reader),
        ]
        stdin = subprocess.DEVNULL if self.job.role in ("dsp", "fuse") else None  # a source may read it
        self.process = subprocess.Popen(
            command,
            stdin=stdin,
            stdout=subprocess.DEVNULL,
            pass_fds=[reader],
            env=os.environ | ENVIRONMENT,
            process_group=0,
        )
        os.close(reader)
        self._lifeline = Connection(writer, readable=False)
        with suppress(BrokenPipeError):  # `fault` will report that the process has died
            self._lifeline.send_bytes(msgspec.msgpack.encode(self.job))
        self._started_s = time.monotonic()
        self._silent, self._stuck = Watchdog(self.process.pid), Watchdog(self.process.pid)
        self.restarts += 1

    def heard(self, beat: Heartbeat) -> Counter[str]:
        """Record a heartbeat, and return the counts that have been added since the last one."""
        before, self._beat = self._beat, beat
        self._silent.renew()
        if not before or before.steps != beat.steps:
            self._stuck.renew()
        if beat.steps:
            self.troubles = [text for text, lasts in beat.troubles.items() if lasts or text in self.troubles]
        return Counter(beat.counts) - Counter(before.counts if before else ())

    def failed(self, reason: str) -> None:
        """Record the reason that the process has given for failing."""
        self._failure = self._failure or reason

    def fault(self, *, may_hang: bool) -> str:
        """Return what is wrong with the process, or "". A process that is only starved of CPU time has no fault."""
        if self._failure or self.process is None:
            return self._failure
        if (status := self.process.poll()) is not None:
            return f"killed by signal {-status}" if status < 0 else f"exited with status {status}"
        if may_hang and self._silent.spent_s() > (SILENCE_S if self._beat else START_TIMEOUT_S):
            return "stopped answering"
        if may_hang and self._beat and self._stuck.spent_s() > self._beat.within_s:
            return "made no progress"
        return ""

    def schedule_retry(self) -> float:
        """Return the pause before the next start: none after a healthy run, then doubling."""
        now_s = time.monotonic()
        healthy = now_s - self._started_s > _HEALTHY_S or not self.restarts
        self._pause_s = 0.0 if healthy else min(max(2 * self._pause_s, _FIRST_RETRY_S), _LAST_RETRY_S)
        self.retry_s = now_s + self._pause_s
        return self._pause_s

    def ask_to_end(self) -> None:
        """Send SIGTERM, which lets the process close its radio."""
        if self.process:
            self.process.terminate()

    def end(self, grace_s: float = 0.0) -> None:
        """Wait a little for the process, then kill it."""
        if self.process and self._lifeline:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(max(grace_s, 0))
            self.process.kill()
            # A process that is stuck in the kernel must not hang the supervisor.
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self._lifeline.close()
        self.process, self._failure, self._beat = None, "", None
