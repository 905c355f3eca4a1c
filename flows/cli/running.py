"""The commands that run a rig, whole or one role at a time."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from flows.cli.options import Duration, FrameOutputs, RigFile, Workers, command, optional, parsed, positive_time

if TYPE_CHECKING:
    from flows.session import Session

log = logging.getLogger(__name__)

DEFAULT_WEB_ADDRESS = "127.0.0.1:8720"
Web = Annotated[bool, Option("--web", help=f"Serve the live page, /healthz and /metrics at {DEFAULT_WEB_ADDRESS}.")]
WebAddress = Annotated[str | None, Option(metavar="[HOST:]PORT", help="Serve them here instead.")]
Calibration = Annotated[
    Path | None, Option(metavar="FILE", help="Keep the clocks' calibration in this file across restarts.")
]
Receivers = Annotated[
    list[str] | None, Option("--receiver", metavar="NAME", help="Only this receiver; may be repeated.")
]


def _session(duration: str | None, web: bool, web_address: str | None, outputs: list[str] | None = None) -> "Session":
    from flows.session import Session

    address = None
    if web or web_address:
        from flows.web.server import parse_address

        address = parsed("--web-address", web_address or DEFAULT_WEB_ADDRESS, parse_address)
    return Session(outputs or [], optional("--duration", duration, positive_time), address)


@command
def demo(
    duration: Duration = None,
    web: Web = False,
    web_address: WebAddress = None,
    workers: Workers = None,
    outputs: FrameOutputs = None,
) -> None:
    """Run the whole pipeline on a simulated rig, and score it.

    It runs for 5 s, or with --web until it is stopped.
    """
    from dataclasses import replace

    from flows.demo import Score, demo_rig
    from flows.rig.planning import make_plan
    from flows.session import run_plan

    session = _session(duration or (None if web or web_address else "5s"), web, web_address, outputs)
    plan = make_plan(demo_rig(workers))
    score = Score(list(plan.rig.setting.transmitters))
    run_plan(plan, replace(session, observers=[score]))
    print(score, file=sys.stderr)


@command
def run(
    rig: RigFile,
    duration: Duration = None,
    web: Web = False,
    web_address: WebAddress = None,
    calibration: Calibration = None,
    workers: Workers = None,
    outputs: FrameOutputs = None,
) -> None:
    """Run every role of a rig on this host, until stopped."""
    _run(rig, _session(duration, web, web_address, outputs), workers=workers, calibration=calibration)


@command
def capture(
    rig: RigFile,
    receivers: Receivers = None,
    duration: Duration = None,
    web_address: WebAddress = None,
    workers: Workers = None,
) -> None:
    """Run the radios of a rig that spans hosts.

    Workers run here too, so that only residues cross the network, unless a receiver has a `listen` endpoint.
    """
    _run(rig, _session(duration, False, web_address), "capture", receivers, workers)


@command
def dsp(
    rig: RigFile,
    receivers: Receivers = None,
    duration: Duration = None,
    web_address: WebAddress = None,
    workers: Workers = None,
) -> None:
    """Run DSP workers for a rig that spans hosts."""
    _run(rig, _session(duration, False, web_address), "dsp", receivers, workers)


@command
def fuse(
    rig: RigFile,
    duration: Duration = None,
    web: Web = False,
    web_address: WebAddress = None,
    calibration: Calibration = None,
    outputs: FrameOutputs = None,
) -> None:
    """Run the decoder of a rig that spans hosts."""
    _run(rig, _session(duration, web, web_address, outputs), "fuse", calibration=calibration)


def _run(
    rig: Path,
    session: "Session",
    role: str = "",
    receivers: list[str] | None = None,
    workers: int | None = None,
    calibration: Path | None = None,
) -> None:
    from dataclasses import replace

    from flows.processes.layout import one_role
    from flows.rig.load import load_plan
    from flows.session import run_plan

    plan = load_plan(rig, workers)
    roles = one_role(plan, role, receivers or []) if role else None
    run_plan(plan, replace(session, roles=roles, calibration=calibration))


@command
def keys(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where the keys go.")],
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="Subscribers. [default: the three roles]")
    ] = None,
) -> None:
    """Make the keys that a rig needs to span hosts."""
    from flows.network.keys import ROLES, make_keys

    make_keys(folder, names := names or list(ROLES))
    log.info(
        "made keys for %s in %s; every host needs the .key files, and only its own .key_secret",
        ", ".join(names),
        folder,
    )


COMMANDS = demo, run, capture, dsp, fuse, keys
