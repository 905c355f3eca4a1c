"""The `dealias` command. Commands import what they need when they run, so that `--help` is quick."""

import logging
import os
import signal
import sys
from typing import Annotated

import typer

from flows.cli import correlation_commands, plan_command, recording_commands, rig_checks, rig_runs
from flows.cli.help_text import PlainCommand
from flows.errors import BadInputError, RunError
from flows.runtime.processes.native import tune_memory

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for module in recording_commands, rig_runs, plan_command, rig_checks, correlation_commands:
    for command in module.COMMANDS:
        # `solve` takes negative readings such as -1.5k, which would otherwise be refused as unknown options.
        app.command(cls=PlainCommand, context_settings={"ignore_unknown_options": command is recording_commands.solve})(
            command
        )


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"dealias {version('dealias')}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["-h", "--help"]})
def _before_each(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Find true frequencies with several slow receivers that alias on purpose.

    Frequencies are written like 433.92M, 250k or 2.4e6, and times like 20ms or 5s.
    """
    from flows.runtime.daemon.logs import start_logging

    start_logging()


def main() -> None:
    """Run the command line. The exit status is 0 when done or stopped, 1 for a failure and 2 for bad input."""
    # Our arrays are small, and a pool of BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    tune_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="dealias")
    except (BadInputError, RunError) as error:
        from flows.flags import as_flag
        from radio.messages import worded

        logging.getLogger(__name__).error("%s", worded(error, as_flag))
        sys.exit(2 if isinstance(error, BadInputError) else 1)
