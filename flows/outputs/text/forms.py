"""Text formats, each of which turns an output line into what is written for it; JSON and CSV."""

import csv
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from flows.pipeline.results import JsonLine


@dataclass(frozen=True)
class Format:
    """A text format. `header` goes at the top of a new file, and `render` gives the text for one line.

    Attributes:
        columns: The columns of a CSV format. A file must have the same ones to be appended to.
        earlier: The formats of earlier releases. A file with the columns of one of these is continued in that format.
    """

    header: str
    render: Callable[[JsonLine], str]
    columns: tuple[str, ...] = ()
    earlier: tuple["Format", ...] = ()

    def continuing(self, first_line: bytes) -> "Format | None":
        """Return the format in which to append to a file with this first line, or None if its columns match none."""
        if not self.columns:
            return self
        # A spreadsheet that saves the file again may add a byte order mark, quotes and CR.
        names = tuple(name.strip('" \r\n') for name in first_line.decode("utf-8-sig", "replace").split(","))
        return next((form for form in (self, *self.earlier) if form.columns == names), None)


@dataclass(frozen=True)
class Columns:
    """The columns of a command's CSV: keys of the line, and keys of each item in the line's list `list_key`."""

    line: tuple[str, ...]
    item: tuple[str, ...]
    list_key: str = "tones"


FRAME_COLUMNS = Columns(
    ("start_s", "duration_s", "time", "missing_channels", "unexplained_peaks"),
    (
        "frequency_hz",
        "sigma_hz",
        "width_hz",
        "power_dbfs",
        "snr_db",
        "status",
        "alternatives_hz",
        "track",
        "reason",
        "fundamental_hz",
        "harmonic",
    ),
)
_FIRST_NEW_KEYS = "reason", "fundamental_hz"  # each release's first new column; older files end just before it
JSON = Format("", lambda line: msgspec.json.encode(line).decode() + "\n")


def csv_of(columns: Sequence[str], rows: Callable[[JsonLine], Sequence[Sequence[object]]]) -> Format:
    """The CSV whose rows a function makes of each line."""
    return Format(csv_rows([columns]), lambda line: csv_rows(rows(line)), tuple(columns))


def csv_format(columns: Columns) -> Format:
    """A row for each item of a line's list, or one if it has none. Earlier releases had fewer of the last columns."""

    def rows(line: JsonLine) -> list[list[object]]:
        start = [line.get(key) for key in columns.line]
        return [[*start, *map(item.get, columns.item)] for item in line.get(columns.list_key) or [{}]]

    counts = [columns.item.index(key) for key in _FIRST_NEW_KEYS if key in columns.item]
    earlier = tuple(csv_format(replace(columns, item=columns.item[:count])) for count in counts)
    return replace(csv_of((*columns.line, *columns.item), rows), earlier=earlier)


def csv_rows(rows: Sequence[Sequence[object]]) -> str:
    """Write rows, with lists joined by semicolons."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_csv_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _csv_cell(value: object) -> object:
    words: list[Any] = value if isinstance(value, list) else [value]
    if not words or not isinstance(words[0], str):
        return ";".join(map(str, value)) if isinstance(value, list) else value
    # A spreadsheet would run a name such as "=1+1" as a formula, even in a cell that it split at a semicolon.
    return ";".join(
        "'" + word if word.lstrip().startswith(("=", "+", "-", "@")) else word for word in map(printable, words)
    )


def printable(text: str) -> str:
    """Spell out control characters, which could otherwise drive a terminal."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)
