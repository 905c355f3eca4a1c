"""The options that several commands share, and the reading of their values."""

import functools
import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, ParamSpec, TypeVar

import typer

from flows.errors import BadInputError
from flows.units import parse_time

if TYPE_CHECKING:
    from flows.runtime.run import RunOptions

T = TypeVar("T")
P = ParamSpec("P")

RigFile = Annotated[Path, typer.Argument(metavar="RIG.toml", help="The rig file.", show_default=False)]
Outputs = Annotated[
    list[str] | None,
    typer.Option(
        "-F",
        "--format",
        metavar="FORMAT[:FILE]",
        help="json, csv or table, to standard output or appended to FILE; may be repeated. "
        "[default: a table on a terminal, JSON Lines in a pipe]",
    ),
]
FrameOutputs = Annotated[
    list[str] | None,
    typer.Option(
        "-F",
        "--format",
        metavar="FORMAT[:TARGET]",
        help="json, csv or table (tones, frame by frame), events, bursts, summary, spectrum or messages, to standard "
        "output or appended to a file; iq:FOLDER (each transmission's samples); rtl_tcp[:HOST:PORT] (a virtual radio); "
        "pub:ENDPOINT; mqtt://HOST/TOPIC; sigmf:NEW.sigmf-meta. "
        "May be repeated. [default: a table on a terminal, JSON Lines in a pipe]",
    ),
]
DecoderCommand = Annotated[
    str | None,
    typer.Option(
        "--decoder", metavar="'COMMAND {}'", help="Run this on each transmission's samples, like 'rtl_433 -F json {}'."
    ),
]
Duration = Annotated[
    str | None, typer.Option("--duration", metavar="TIME", help="Stop after this much signal, like 10s.")
]
Average = Annotated[
    str | None,
    typer.Option(metavar="TIME", help="Sum the frames' power spectra over this time, to find faint steady carriers."),
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=64, metavar="N", help="DSP processes. [default: one a processor]")
]
DEFAULT_WEB_ADDRESS = "127.0.0.1:8720"
Web = Annotated[bool, typer.Option("--web", help=f"Serve the page, /healthz and /metrics at {DEFAULT_WEB_ADDRESS}.")]
WebAddress = Annotated[
    str | None, typer.Option(metavar="[HOST:]PORT", help="Serve the page, /healthz and /metrics at this address.")
]


def command(function: Callable[P, None]) -> Callable[P, None]:
    """Make a command end quietly on Ctrl-C, on SIGTERM, and when its reader closes the pipe, as `head` does."""

    @functools.wraps(function)
    def guarded(*args: P.args, **kwargs: P.kwargs) -> None:
        try:
            function(*args, **kwargs)
        except (KeyboardInterrupt, BrokenPipeError):
            raise typer.Exit from None
        except SystemError as error:
            if not _is_interrupt(error):
                raise
            raise typer.Exit from None

    return guarded


def _is_interrupt(error: BaseException | None) -> bool:
    """Return whether an error is a wrapped KeyboardInterrupt.

    A signal that arrives while a numba function is returning an array is raised as the cause of a SystemError.
    """
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


def parsed(option: str, text: str, parse: Callable[[str], T]) -> T:
    """Read an option's value, or refuse it by the option's name."""
    try:
        return parse(text)
    except ValueError as error:
        raise BadInputError(f"{option}: {error}") from None


def optional(option: str, text: str | None, parse: Callable[[str], T]) -> T | None:
    """Read an option that may be absent."""
    return None if text is None else parsed(option, text, parse)


def listed(option: str, texts: Sequence[str] | str | None, parse: Callable[[str], T]) -> list[T]:
    """Read values that are separated by commas, or given by repeating the option."""
    texts = [texts] if isinstance(texts, str) else texts or []
    return [parsed(option, item, parse) for text in texts for item in text.split(",")]


def run_options(
    duration: str | None, web: bool, web_address: str | None, outputs: list[str] | None, decoder: str | None = None
) -> "RunOptions":
    """Read the options of any command that runs the pipeline."""
    from flows.runtime.run import RunOptions

    address = None
    if web or web_address:
        from flows.runtime.network.endpoints import parse_address

        address = parsed("--web-address", web_address or DEFAULT_WEB_ADDRESS, parse_address)
    words = optional("--decoder", decoder, command_words) or ()
    return RunOptions(outputs or [], optional("--duration", duration, positive_time), address, words)


def positive_time(text: str) -> float:
    """Read a length of time."""
    if (time_s := parse_time(text)) <= 0:
        raise ValueError(f"{text!r} must be longer than 0")
    return time_s


def command_words(text: str) -> tuple[str, ...]:
    """Split a command into words as a shell would. Pipes and redirections are refused, as no shell runs it."""
    if not (words := tuple(shlex.split(text))):
        raise ValueError("it is empty; give a program and its arguments")
    if operators := {"|", "||", "&", "&&", ";", ">", ">>", "<", "2>", "2>&1"} & set(words):
        raise ValueError(f"no shell runs it, so {min(operators)!r} would be an argument; put that in a script")
    return words


def whole_number(text: str) -> int:
    """Read a count."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise ValueError(f"{text!r} is not a whole number from 1 up")
    return int(text)
