"""What a process is told when it starts, and what it tells its supervisor. These never leave the host."""

from typing import Any, Literal

from msgspec import Struct

from flows.pipeline.wire import Measured
from flows.rig.plan import Plan
from radio.source import Stream

Role = Literal["capture", "dsp", "fuse"]


class Endpoints(Struct, frozen=True):
    """Where the roles meet. Captures bind `samples` (one for each feed), and fusion binds the next two."""

    samples: tuple[str, ...]
    residues: str
    credit: str
    reports: str


class Job(Struct, frozen=True):
    """One process's orders.

    Attributes:
        feeds: The one feed that a capture reads, or those that a worker serves.
        first_frame, first_track: Where fusion carries on after a restart.
    """

    name: str
    role: Role
    plan: Plan
    endpoints: Endpoints
    folder: str
    feeds: tuple[int, ...] = ()
    first_frame: int = 0
    first_track: int = 1


class Report(Struct, frozen=True, tag=True):
    """Anything sent to the supervisor."""


class Heartbeat(Report, frozen=True):
    """A process still runs. `overdue` means that its main loop has missed its own deadline."""

    pid: int
    overdue: bool
    counts: dict[str, int]


class Log(Report, frozen=True):
    """A line for the log."""

    level: int
    text: str


class Failure(Report, frozen=True):
    """Why a process is about to exit."""

    pid: int
    text: str


class ChannelState(Struct, frozen=True):
    """How a channel ran in one frame."""

    stream: Stream
    measured: Measured
    peaks: int
    gaps: int
    delay_s: float


class Estimate(Report, frozen=True):
    """One decoded frame: its output line, less the times that only the supervisor knows."""

    index: int
    line: dict[str, Any]
    channels: dict[str, ChannelState]


class Finished(Report, frozen=True):
    """Every frame of a replay has been sent."""


AnyReport = Heartbeat | Log | Failure | Estimate | Finished
