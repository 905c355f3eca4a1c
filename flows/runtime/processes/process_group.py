"""Running a process for each receiver, all on the same frames, and collecting each one's results."""

import math
import threading
import time
from collections.abc import Generator
from pathlib import Path
from typing import Any

from flows.errors import RunError
from flows.rig.setup import Setup
from flows.runtime.processes.reports import START_FILE, Endpoints, Job, Result, Role
from flows.runtime.processes.supervisor import Supervisor

_SETTLE_S = 0.2  # time for the last receiver that opened to empty its buffers


class ProcessGroup:
    """One process of a role for each feed. A process that fails is not restarted.

    Attributes:
        results: All that each feed has reported, by its name.
        faults: The reason for each failure, by the feed's name.
        started: Whether every receiver has either failed or delivered samples.
    """

    def __init__(self, setup: Setup, role: Role, frames: int | None, **options: object) -> None:
        self._setup = setup
        self._role = role
        self._options = {"frames": frames, **options}
        self.results: dict[str, dict[str, Any]] = {feed.name: {} for feed in setup.feeds}
        self.faults: dict[str, str] = {}
        self.started = False

    def run(self, stop: threading.Event) -> Generator[None, None, None]:
        """Yield several times a second, until all are done or `stop` is set. Closing this ends the processes."""
        with Supervisor(self._setup, self._jobs, restart=False) as supervisor:
            children = dict(zip(self.results, supervisor.children, strict=True))
            reports = supervisor.reports()
            while not stop.is_set() and not all(child.finished for child in children.values()):
                try:
                    report = next(reports)
                except RunError:
                    for name, child in children.items():
                        if not child.finished and (fault := child.fault(may_hang=self._setup.live)):
                            self.faults[name], child.finished = fault, True
                            child.end()
                    report, reports = None, supervisor.reports()
                for name, child in children.items():
                    if isinstance(report, Result) and child.process and child.process.pid == report.pid:
                        self.results[name] |= report.data
                yield
                if not self.started and all(self.results[name] or child.finished for name, child in children.items()):
                    self._start(Path(supervisor.children[0].job.folder))

    def _jobs(self, folder: str) -> list[Job]:
        return [
            Job(f"{self._role} {feed.name}", self._role, self._setup, Endpoints(), folder, (n,), options=self._options)
            for n, feed in enumerate(self._setup.feeds)
        ]

    def _start(self, folder: Path) -> None:
        draft = folder / f"{START_FILE}.part"
        try:
            draft.write_text(str(math.ceil((time.time() + _SETTLE_S) / self._setup.frame_s)))
            draft.replace(folder / START_FILE)
        except OSError as error:
            raise RunError(f"cannot write in {folder}: {error.strerror}; set TMPDIR to another place") from None
        self.started = True
