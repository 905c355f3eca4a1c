"""The commands that run a rig, whole or one role at a time."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from flows.cli.options import (
    Average,
    DecoderCommand,
    Duration,
    FrameOutputs,
    RigFile,
    Web,
    WebAddress,
    Workers,
    command,
    optional,
    positive_time,
    run_options,
)

if TYPE_CHECKING:
    from flows.runtime.run import RunOptions

log = logging.getLogger(__name__)

HealthAddress = Annotated[
    str | None, Option(metavar="[HOST:]PORT", help="Serve /healthz and /metrics at this address.")
]
Calibration = Annotated[
    Path | None, Option(metavar="FILE", help="Keep the clocks' calibration in this file across restarts.")
]
Receivers = Annotated[
    list[str] | None, Option("--receiver", metavar="NAME", help="Only this receiver; may be repeated.")
]


@command
def demo(
    duration: Duration = None,
    web: Web = False,
    web_address: WebAddress = None,
    workers: Workers = None,
    outputs: FrameOutputs = None,
    decoder: DecoderCommand = None,
) -> None:
    """Run the whole pipeline on a simulated rig, and score it.

    It simulates 5 s, or with --web goes on until it is stopped. A slow host takes longer, and loses nothing.
    """
    from flows.commands.demo import run_demo

    default_duration = None if web or web_address else "5s"
    run_demo(run_options(duration or default_duration, web, web_address, outputs, decoder), workers)


@command
def run(
    rig: RigFile,
    duration: Duration = None,
    web: Web = False,
    web_address: WebAddress = None,
    calibration: Calibration = None,
    average: Average = None,
    workers: Workers = None,
    outputs: FrameOutputs = None,
    decoder: DecoderCommand = None,
) -> None:
    """Run every role of a rig on this host, until stopped."""
    _run(
        rig,
        run_options(duration, web, web_address, outputs, decoder),
        workers=workers,
        calibration=calibration,
        average=average,
    )


@command
def capture(
    rig: RigFile,
    receivers: Receivers = None,
    duration: Duration = None,
    web_address: HealthAddress = None,
    workers: Workers = None,
) -> None:
    """Run the radios of a rig that spans hosts.

    Workers run here too, so that only residues cross the network, unless a receiver has a `listen` endpoint.
    """
    _run(rig, run_options(duration, False, web_address, None), "capture", receivers, workers)


@command
def dsp(
    rig: RigFile,
    receivers: Receivers = None,
    duration: Duration = None,
    web_address: HealthAddress = None,
    workers: Workers = None,
) -> None:
    """Run DSP workers for a rig that spans hosts."""
    _run(rig, run_options(duration, False, web_address, None), "dsp", receivers, workers)


@command
def fuse(
    rig: RigFile,
    duration: Duration = None,
    web: Web = False,
    web_address: WebAddress = None,
    calibration: Calibration = None,
    average: Average = None,
    outputs: FrameOutputs = None,
    decoder: DecoderCommand = None,
) -> None:
    """Run the decoder of a rig that spans hosts."""
    _run(
        rig, run_options(duration, web, web_address, outputs, decoder), "fuse", calibration=calibration, average=average
    )


def _run(
    rig: Path,
    options: "RunOptions",
    role: str = "",
    receivers: list[str] | None = None,
    workers: int | None = None,
    calibration: Path | None = None,
    average: str | None = None,
) -> None:
    from dataclasses import replace

    from flows.rig.load import load_setup
    from flows.runtime.processes.process_plan import one_role
    from flows.runtime.run import run_setup

    setup = load_setup(rig, workers, optional("--average", average, positive_time))
    roles = one_role(setup, role, receivers or []) if role else None
    run_setup(setup, replace(options, roles=roles, calibration=calibration))


@command
def keys(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where the keys go.")],
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME...]", help="Subscribers. [default: the three roles]")
    ] = None,
) -> None:
    """Make the keys that a rig needs to span hosts."""
    from flows.runtime.network.keys import ROLES, make_keys

    names = names or list(ROLES)
    make_keys(folder, names)
    log.info(
        "made keys for %s in %s; every host needs the .key files, and only its own .key_secret",
        ", ".join(names),
        folder,
    )


COMMANDS = demo, run, capture, dsp, fuse, keys
