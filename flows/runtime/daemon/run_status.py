"""The status of a running rig, which /healthz, the page and systemd all report."""

import logging
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from flows.once import Once
from flows.outputs.cuts.decoder import Decoder
from flows.outputs.cuts.saver import CutSaver
from flows.outputs.outlet import Outlet
from flows.runtime.daemon.health import Health
from flows.runtime.processes.supervisor import Supervisor
from flows.runtime.replays.segmented import SegmentedReplay

log = logging.getLogger(__name__)

_STALE_S = 2.0
_MISMATCH_WARNINGS = {
    "foreign": "messages of another rig are arriving; give every host the same rig file",
    "version": "messages of another wire version are arriving; give every host the same version of dealias",
}


class Radio(Protocol):
    """The virtual radio's counts."""

    served: int
    refused: int

    @property
    def clients(self) -> int: ...

    @property
    def lost_s(self) -> float: ...

    def summary(self) -> str: ...


@dataclass
class RunStatus:
    """The objects that hold a run's status. Threads other than the main one only read them."""

    health: Health
    supervisor: Supervisor | SegmentedReplay
    outlets: Sequence[Outlet[Any]] = ()
    fuses: bool = True
    last_line_s: float | None = None
    latency_s: float | None = None
    ended: bool = False
    run_id: str = field(default_factory=lambda: secrets.token_hex(4))
    cuts: CutSaver | None = None
    decoder: Decoder | None = None
    radio: Radio | None = None
    _troubles: list[str] = field(default_factory=list)
    _once: Once = field(default_factory=Once)

    @property
    def ready(self) -> bool:
        """Whether every process is set up."""
        return all(child.working or child.finished for child in self.supervisor.children)

    @property
    def is_starting(self) -> bool:
        """Whether the first frame is still to come, and nothing has gone wrong."""
        has_failed = self._troubles or any(child.restarts > 0 for child in self.supervisor.children)
        return self.last_line_s is None and not (has_failed or self.ended)

    def update(self) -> None:
        """Log what has changed. Call several times a second."""
        if throttle := self.supervisor.throttle:
            self.health.kept.update(throttle)
        children = self.supervisor.children
        before, self._troubles = self._troubles, sorted({text for child in children for text in child.troubles})
        for text in (text for text in self._troubles if text not in before):
            log.warning("%s", text)
        if before and not self._troubles and self.ready:
            log.info("no longer so: %s", "; ".join(text.partition(";")[0] for text in before))
        for reason in filter(self._once.is_due, _MISMATCH_WARNINGS.keys() & self.supervisor.counts):
            log.warning("%s", _MISMATCH_WARNINGS[reason])

    def problems(self) -> list[str]:
        """Return a message for each present problem. The list is empty if the rig is healthy."""
        setup = self.health.setup
        if self.ended:
            return []
        problems = [
            f"{child.job.name} is not running"
            for child in self.supervisor.children
            if not (child.working or child.finished)
        ] + self._troubles
        if self.fuses and self.last_line_s is None:
            problems.append("no frame has been published yet")
        elif self.last_line_s:
            age_s = time.monotonic() - self.last_line_s
            if age_s > _STALE_S + setup.rig.deadline_s + setup.frame_s:
                problems.append(f"no frame has been published for {age_s:.0f} s")
        problems += [
            f"{name} delivers nothing" for name, channel in self.health.channels.items() if channel.reported_absent
        ]
        return problems + [f"{outlet.name} is losing lines" for outlet in self.outlets if outlet.failing]
