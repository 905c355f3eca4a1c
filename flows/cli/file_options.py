"""The options that say how recordings are to be read."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from flows.cli.options import listed
from flows.units import parse_frequency, positive_frequency

if TYPE_CHECKING:
    from radio import Recording

EACH = "One value, or one for each file."
Texts = list[str] | None
Rate = Annotated[Texts, Option("--rate", metavar="HZ,...", help=f"The sample rate, like 2.4M or 1M/7. {EACH}")]
Center = Annotated[Texts, Option("--center", metavar="HZ,...", help=f"The centre frequency. {EACH}")]
DatatypeOption = Annotated[
    Texts, Option("--datatype", metavar="TYPE,...", help=f"cu8, cs8, cs16, cf32, s16, f32 and so on. {EACH}")
]
LayoutOption = Annotated[
    Texts,
    Option("--layout", metavar="LAYOUT", help=f"Columns are iq, qi or real; or rows are captures. {EACH}"),
]
Column = Annotated[
    Texts, Option("--column", metavar="NAME|N", help=f"Read only this column, probe or channel, from 1. {EACH}")
]


def per_file(rate: Texts, center: Texts, datatype: Texts, layout: Texts, column: Texts) -> dict[str, list[Any]]:
    """Return the options' values, under the keys of a file receiver."""
    return {
        "rate_hz": listed("--rate", rate, positive_frequency),
        "center_hz": listed("--center", center, parse_frequency),
        "datatype": listed("--datatype", datatype, _datatype),
        "layout": listed("--layout", layout, _layout),
        "column": listed("--column", column, str.strip),
    }


def open_files(
    files: list[Path], rate: Texts, center: Texts, datatype: Texts, layout: Texts, column: Texts = None
) -> "list[Recording]":
    """Open the files' recordings. An array's rows are taken as channels unless the layout says otherwise."""
    from flows.commands import replay

    return replay.open_files(list(map(str, files)), per_file(rate, center, datatype, layout, column))


def _datatype(text: str) -> str:
    """Return a sample type's name as it was typed, or raise ValueError if it is not one."""
    from radio.datatype import Datatype

    Datatype.named(text)
    return text


def _layout(text: str) -> str:
    if text.lower() not in ("iq", "qi", "real", "captures"):
        raise ValueError(f"{text!r} is not iq, qi (I and Q swapped), real (separate channels) or captures (one a row)")
    return text.lower()
