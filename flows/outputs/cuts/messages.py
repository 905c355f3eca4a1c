"""`-F messages`: what a decoder printed for a cut, as lines with the cut's frequency and time."""

import sys
from pathlib import Path
from typing import Any

import msgspec

from flows.outputs.text.forms import JSON, Format, csv_of
from flows.outputs.text.tables import fixed_row
from flows.pipeline.results import JsonLine

_COLUMNS = "start_s", "time", "frequency_hz", "message"
_HEADINGS, _WIDTHS = ("start (s)", "frequency (Hz)", "message"), (11, 15)
_MAX_DEPTH = 32  # JSON that is nested deeper is kept as text, as it could overflow a reader's stack


def messages_in(output: bytes) -> list[dict[str, Any] | str]:
    r"""Return each line that is not blank as its JSON object, or else as its text.

    >>> messages_in(b'{"id": 7}\r\n\n[1]\nPOCSAG \xff\n')
    [{'id': 7}, '[1]', 'POCSAG \ufffd']
    """
    texts = (line.decode(errors="replace").strip() for line in output.splitlines())
    return [_parsed(text) for text in texts if text]


def _parsed(text: str) -> dict[str, Any] | str:
    try:
        message: dict[str, Any] = msgspec.json.decode(text, type=dict[str, Any])
    except (msgspec.DecodeError, ValueError, RecursionError):
        return text
    return message if _is_shallow(message, _MAX_DEPTH) else text


def _is_shallow(value: Any, levels: int) -> bool:
    """Return whether a value is nested no deeper than `levels`."""
    if isinstance(value, dict):
        value = list(value.values())
    items = value if isinstance(value, list) else []
    return levels > 0 and all(_is_shallow(item, levels - 1) for item in items)


def message_text(message: dict[str, Any] | str) -> str:
    """Write a message for a person, with no control characters that could drive a terminal.

    rtl_433's own "time" is left out, as it is only an offset within the cut.

    >>> message_text({"time": "@0.02s", "model": "Nexus-TH", "temperature_C": 21.5, "rows": [1, 2]})
    'model=Nexus-TH  temperature_C=21.5  rows=[1,2]'
    """
    if isinstance(message, dict):
        shown = {key: value for key, value in message.items() if not (key == "time" and str(value).startswith("@"))}
        message = "  ".join(f"{key}={_text(value)}" for key, value in shown.items())
    return "".join(character if character.isprintable() else " " for character in message)


def message_format(path: Path | None) -> Format:
    """A table for a terminal, CSV for a file that is named so, and else JSON Lines."""

    def row(line: JsonLine) -> str:
        return fixed_row(
            [f"{line['start_s']:.4f}", f"{line['frequency_hz']:,.0f}", message_text(line["message"])], _WIDTHS
        )

    if path and path.suffix.lower() == ".csv":
        return csv_of(_COLUMNS, lambda line: [[*map(line.get, _COLUMNS[:-1]), _text(line["message"])]])
    return Format(fixed_row(_HEADINGS, _WIDTHS), row) if path is None and sys.stdout.isatty() else JSON


def _text(value: Any) -> str:
    return value if isinstance(value, str) else msgspec.json.encode(value).decode()
