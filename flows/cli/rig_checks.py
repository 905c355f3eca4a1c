"""The commands that read a rig's receivers without decoding: checking it, and recording it."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from flows.cli.options import Duration, Outputs, RigFile, command, optional, positive_time
from flows.errors import BadInputError
from flows.units import parse_frequency


@command
def doctor(
    rig: RigFile,
    tone: Annotated[
        str | None, Option(metavar="HZ", help="A generator's tone: check that it folds in, and measure the clocks.")
    ] = None,
    duration: Annotated[str | None, Option(metavar="TIME", help="How long to listen. [default: 2s]")] = None,
    outputs: Outputs = None,
) -> None:
    """Check a rig's receivers, and say what it can resolve.

    The exit status is 0 if no fault is found, and 1 if one is.
    """
    from flows.commands.doctor.examination import examine_rig

    tone_hz = optional("--tone", tone, parse_frequency)
    if tone_hz is not None and not 1 <= tone_hz <= 1e15:
        raise BadInputError(f"--tone: {tone!r} cannot be a generator's frequency; write it like 433.92M")
    if not examine_rig(rig, tone_hz, optional("--duration", duration, positive_time), outputs or []):
        raise Exit(1)


@command
def record(
    rig: RigFile,
    out: Annotated[Path, Argument(metavar="OUT", help="A new or empty folder.", show_default=False)],
    duration: Duration = None,
    outputs: Outputs = None,
) -> None:
    """Save a rig's channels as a SigMF collection, for `replay`.

    Without --duration it goes on until stopped.
    """
    from flows.commands.record import record_setup
    from flows.rig.load import load_setup

    duration_s = optional("--duration", duration, positive_time)
    record_setup(load_setup(rig), rig, out, duration_s, outputs or [])


COMMANDS = doctor, record
