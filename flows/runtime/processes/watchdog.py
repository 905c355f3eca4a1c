"""Telling a process that hangs from one that is only starved of the processor."""

import os
import time
from contextlib import suppress
from pathlib import Path

_USUAL_SILENCE_S = 0.4  # two heartbeats; /proc is read only after a longer silence
_LONGEST_STEP_S = 0.25  # a longer gap between two checks means that the supervisor itself was held up
_STATE, _USER_TICKS, _SYSTEM_TICKS = 0, 11, 12  # in /proc/PID/stat after the name; see proc(5)


class Watchdog:
    """Counts the time in which a process could have responded, and has not.

    While the process sleeps or is stopped, wall-clock time counts. While it is runnable, only its CPU time counts, so
    an endless loop is detected but a wait in the run queue is not taken for a hang. Without Linux's /proc, all
    wall-clock time counts.
    """

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self.renew()

    def renew(self) -> None:
        """Reset the count to zero."""
        self._spent_s, self._checked_s = 0.0, time.monotonic()
        self._cpu_s: float | None = None

    def spent_s(self) -> float:
        """Update the count and return it. Call this several times a second."""
        now_s = time.monotonic()
        step_s = min(now_s - self._checked_s, _LONGEST_STEP_S)
        self._checked_s = now_s
        if self._spent_s > _USUAL_SILENCE_S:
            with suppress(OSError, IndexError):
                runnable, cpu_s = _cpu_state(self._pid)
                if runnable:
                    step_s = cpu_s - (self._cpu_s or cpu_s)
                self._cpu_s = cpu_s
        self._spent_s += step_s
        return self._spent_s


def _cpu_state(pid: int) -> tuple[bool, float]:
    """Return whether any thread of a process is runnable, and the CPU seconds that the process has used."""

    def status(folder: Path) -> list[bytes]:
        return (folder / "stat").read_bytes().rpartition(b") ")[2].split()

    folder = Path(f"/proc/{pid}")
    whole = status(folder)
    runnable = any(status(thread)[_STATE] == b"R" for thread in (folder / "task").iterdir())
    return runnable, (int(whole[_USER_TICKS]) + int(whole[_SYSTEM_TICKS])) / os.sysconf("SC_CLK_TCK")
