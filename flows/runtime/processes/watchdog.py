"""Telling a process that hangs from one that is only starved of the processor."""

import os
import time
from contextlib import suppress
from pathlib import Path

_USUAL_S = 0.4  # two heartbeats; a shorter silence is not worth a look at the process
_LONGEST_STEP_S = 0.25  # more between two looks means that the one who looks was held up too
_STATE, _USER_TICKS, _SYSTEM_TICKS = 0, 11, 12  # in /proc/PID/stat after the name; see proc(5)


class Watchdog:
    """The time for which a process has had its chance, and has not taken it.

    While it sleeps or is stopped, that is the wall clock's time. While it wants a processor, only the time that it
    gets counts, so an endless loop is found out and a wait in the run queue is not held against it. Without Linux's
    /proc, all time counts.
    """

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self.renew()

    def renew(self) -> None:
        """Start again from nothing."""
        self._spent_s, self._looked_s = 0.0, time.monotonic()
        self._used_s: float | None = None

    def spent_s(self) -> float:
        """Take a look, as should be done several times a second, and return the time so far."""
        now_s = time.monotonic()
        step_s, self._looked_s = min(now_s - self._looked_s, _LONGEST_STEP_S), now_s
        if self._spent_s > _USUAL_S:
            with suppress(OSError, IndexError):
                runnable, used_s = _demand(self._pid)
                step_s = used_s - (self._used_s or used_s) if runnable else step_s
                self._used_s = used_s
        self._spent_s += step_s
        return self._spent_s


def _demand(pid: int) -> tuple[bool, float]:
    """Whether any thread of a process wants a processor now, and how much of one they have all had."""

    def status(folder: Path) -> list[bytes]:
        return (folder / "stat").read_bytes().rpartition(b") ")[2].split()

    whole = status(folder := Path(f"/proc/{pid}"))
    runnable = any(status(thread)[_STATE] == b"R" for thread in (folder / "task").iterdir())
    return runnable, (int(whole[_USER_TICKS]) + int(whole[_SYSTEM_TICKS])) / os.sysconf("SC_CLK_TCK")
