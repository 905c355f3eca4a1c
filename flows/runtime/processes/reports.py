"""What a process is told when it starts, and what it tells its supervisor. These never leave the host."""

from typing import Any, Literal

from msgspec import Struct

from flows.pipeline.results import Estimate
from flows.rig.setup import Feed, Setup

Role = Literal["capture", "dsp", "fuse", "record", "examine"]
START_FILE = "start"  # in the private folder; it holds the first frame that is to be recorded or examined


class Endpoints(Struct, frozen=True):
    """The endpoints between roles.

    Each capture binds one of `samples`, fusion binds `residues` and `credit`, and fusion's supervisor binds `cuts`.
    """

    samples: tuple[str, ...] = ()
    residues: str = ""
    credit: str = ""
    cuts: str = ""


class Job(Struct, frozen=True):
    """What one process is to do.

    Attributes:
        feeds: The one feed that a capture reads, or those that a worker serves.
        folder: Private to the supervisor and its children.
        identity: The name of the key with which it joins a network, if any.
        first_frame, first_track, calibration: Where fusion carries on after a restart.
        options: Whatever else the role needs.
        place: The process's slot in the host's shared load state.
    """

    name: str
    role: Role
    setup: Setup
    endpoints: Endpoints
    folder: str
    feeds: tuple[int, ...] = ()
    identity: str = ""
    first_frame: int = 0
    first_track: int = 1
    calibration: dict[str, tuple[float, float]] = {}
    options: dict[str, Any] = {}
    place: int = 0

    @property
    def feed(self) -> Feed:
        """The feed of a role that reads only one."""
        return self.setup.feeds[self.feeds[0]]

    def is_remote(self, endpoint: str) -> bool:
        """Return whether an endpoint's peer belongs to another supervisor, so that this one cannot monitor it."""
        return not endpoint.startswith(f"ipc://{self.folder}/")


def reports_endpoint(folder: str) -> str:
    """Return where a supervisor listens to its children."""
    return f"ipc://{folder}/reports"


class Report(Struct, frozen=True, tag=True):
    """Anything sent to the supervisor."""


class Heartbeat(Report, frozen=True):
    """A sign that a process is still running.

    Attributes:
        steps: How many times the main loop has reported progress; 0 until the process is set up.
        within_s: The time within which the process has promised its next step.
        troubles: The conditions that keep the process from working, and whether each has lasted long enough to report.
    """

    pid: int
    steps: int
    within_s: float
    counts: dict[str, int]
    troubles: dict[str, bool]


class Log(Report, frozen=True):
    """A line for the log."""

    level: int
    text: str


class Failure(Report, frozen=True):
    """Why a process is about to exit. It is a `mistake` if the user has to mend it."""

    pid: int
    text: str
    mistake: bool = False


class Fused(Report, frozen=True):
    """One decoded frame, and how far ahead the clock of each channel's host is."""

    estimate: Estimate
    skews_s: dict[str, float]


class Finished(Report, frozen=True):
    """A process has done all its work: fusion has sent a replay's last frame, or a live source has ended."""

    pid: int


class Result(Report, frozen=True):
    """What a process outside the pipeline has found."""

    pid: int
    data: dict[str, Any]


AnyReport = Heartbeat | Log | Failure | Fused | Finished | Result
