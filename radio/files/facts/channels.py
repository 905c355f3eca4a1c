"""Which of a file's columns make a channel, what each channel is called, and which one the user means."""

import re
from collections.abc import Sequence

import numpy as np

from radio.files.contents import LAYOUT_WORDS, Contents, Fact, Layout, Options, Rows, first_rows, layout_of, listed
from radio.files.facts.names import Hints
from radio.messages import Message, Option

_MIN_IDENTICAL_ROWS = 64  # fewer rows can match by chance in a quiet recording
_MAX_LISTED_LABELS = 32  # enough for a logic analyser's probes


def decide_layout(contents: Contents, hints: Hints, options: Options) -> Layout:
    """Return whether the columns are I and Q or real channels, by the user's options, the header, and then hints."""
    rows = contents.rows
    layout: Layout
    origin: str
    if options.layout == "captures" and not contents.untimed:
        raise ValueError(
            Message(
                Option("layout", "captures"), " is for an array or a text table; leave it out, or give iq, qi or real"
            )
        )
    if options.layout and options.layout != "captures":
        layout, origin = options.layout, Message(Option("layout"))
    elif options.datatype and not (options.datatype.is_complex and contents.layout == "qi"):
        layout, origin = layout_of(options.datatype), Message(Option("datatype"))
    elif contents.layout:
        return contents.layout
    elif rows.columns == 1:
        return "real"
    elif rows.columns % 2:
        layout, origin = "real", "an odd number of channels"
    elif hints.is_iq is False:
        layout, origin = "real", hints.origin
    elif _are_copies(rows):
        layout, origin = "real", "the channels are copies of each other"
    elif hints.is_iq or hints.center_hz is not None:
        layout, origin = "iq", hints.origin
    elif options.center_hz is not None:
        layout, origin = "iq", Message("a guess from ", Option("center_hz"), ", which ", Option("layout"), " overrides")
    elif options.column is not None:
        layout, origin = "real", Message(Option("column"))
    else:
        raise _unknown_layout(rows.columns)
    if layout != "real" and rows.columns % 2:
        raise ValueError(
            Message(f"I and Q come in pairs, but a sample here has {rows.columns} number(s); check ", origin)
        )
    if layout != "real" and contents.layout in (None, "real") and _are_copies(rows):
        fault = "I and Q start as copies of each other, which mirrors every tone"
        contents.warnings.append(Message(fault, "; try ", Option("layout", "real")))
    if rows.columns > 1 and layout != contents.layout:
        contents.facts.append(Fact(f"taken as {LAYOUT_WORDS[layout]}", origin))
    return layout


def _unknown_layout(columns: int) -> ValueError:
    choices = Message(Option("layout", "iq"), ", ", Option("layout", "qi"), " (swapped), ")
    choices = Message(choices, Option("layout", "real"), " (separate signals)")
    if columns > 2:
        choices = Message(choices, ", ", Option("layout", "captures"), " (one after another)")
    fault = f"has {columns} channels or columns, and nothing says whether they are I and Q"
    return ValueError(Message(fault, "; give ", choices, " or ", Option("column"), " (one of them)"))


def _are_copies(rows: Rows) -> bool:
    """Return whether each pair of columns is identical in the first block, as in mono audio saved as stereo.

    A block that is constant, or very short, is no evidence of copies.
    """
    start = first_rows(rows)
    return len(start) >= _MIN_IDENTICAL_ROWS and bool(
        np.all(start[:, ::2] == start[:, 1::2]) and np.any(start != start[0])
    )


def labels_of(headings: Sequence[str], channels: int, width: int) -> tuple[str, ...]:
    """Label each channel by its columns' headings, or by its number if the headings are missing or not unique."""
    numbers = tuple(str(number + 1) for number in range(channels))
    own = [headings[at * width : (at + 1) * width] for at in range(channels)]
    labels = tuple("/".join(part) if part and all(part) else number for part, number in zip(own, numbers, strict=True))
    return labels if len({label.casefold() for label in labels}) == channels else numbers


def channel_named(column: str | int, labels: Sequence[str], in_pairs: bool) -> int:
    """Return a channel's index. A string is tried as a heading before a number, as probes may be named 0, 1, 2."""
    wanted = str(column).strip().casefold()
    if isinstance(column, str):
        whole = [label.casefold() for label in labels]
        for names in (whole, [re.sub(r"\s*[(\[].*", "", label) for label in whole]):  # "CH1" will do for "CH1 (V)"
            if names.count(wanted) == 1:
                return names.index(wanted)
    if re.fullmatch("[0-9]{1,9}", wanted) and 1 <= int(wanted) <= len(labels):
        return int(wanted) - 1
    numbered = all(label == str(at + 1) for at, label in enumerate(labels))
    by_number = f", or a number from 1 to {len(labels)}" if len(labels) > 1 else ", or 1"
    number_advice = "" if numbered else by_number
    pairs = Message(" (I and Q make one channel, unless ", Option("layout", "real"), " parts them)") if in_pairs else ""
    choices = listed(labels, _MAX_LISTED_LABELS) + number_advice
    raise ValueError(Message(f"has no column {column!r}; ", Option("column"), f" takes {choices}", pairs))
