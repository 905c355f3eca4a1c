"""Open a table: find its samples and its rate, and check every row before any is used."""

from itertools import islice

import numpy as np
from numpy.typing import NDArray

from radio.files.contents import LAYOUT_WORDS, Capture, Contents, Fact, Options, counted
from radio.files.sniffing import SNIFF_BYTES
from radio.files.storage.binary import File, head
from radio.files.storage.views import TransposedRows
from radio.files.table.axis import Axis, is_ramp
from radio.files.table.dialect import refuse_thousands, sniff
from radio.files.table.rows import MAX_LINE_CHARS, Table, TextRows
from radio.files.table.timing import use_axis
from radio.files.table.titles import Heading, damaged_row, headings_of, layout_in, rate_in
from radio.files.table.wide import is_wide, read_wide
from radio.messages import Message, Option
from radio.text import LongLineError, is_garbled, text_lines

SUFFIXES = (".csv", ".tsv", ".txt", ".prn", ".asc")

_SNIFF_LINES = 1000
_SETTINGS_BESIDE_ROWS = 20  # a stated rate is looked for beside this many rows, where some oscilloscopes put it


def read_table(file: File, options: Options) -> Contents:
    try:
        with file.open() as stream:
            lines = list(islice(text_lines(stream, MAX_LINE_CHARS), _SNIFF_LINES))
    except LongLineError as error:
        contents = read_wide(file, options, error)
    else:
        wide = is_wide(lines, len(lines) < _SNIFF_LINES, options)
        contents = read_wide(file, options) if wide else _read_tall(file, lines, options)
    if is_garbled(head(file, SNIFF_BYTES)):
        contents.headings = tuple(heading if heading.isascii() else "" for heading in contents.headings)
        contents.warnings.append(
            "its words are in neither UTF-8 nor Windows-1252, so names and units are garbled, though not the numbers; "
            "save it as UTF-8"
        )
    return contents


def _read_tall(file: File, lines: list[str], options: Options) -> Contents:
    """Read a table with a row for each instant."""
    dialect, first = sniff(lines, options.in_pairs)
    warnings: list[str] = []
    headings = headings_of(lines[:first], dialect, warnings)
    start = np.array([row for line in lines[first:] if (row := dialect.numbers(line))])
    axes = {column: Axis() for column in _axis_columns(headings, start)}

    table = Table(file, dialect, first)
    if any(dialect.numbers(line) for line in lines[:first]):
        warnings.append(f"line {first} is not a row of numbers; took it and the numbers above it for a title")
    elif not warnings and (damaged := damaged_row(lines[:first], dialect)):
        warnings.append(f"line {damaged[0] + 1} ({damaged[1][:40]!r}) is not a row of numbers; took it for a title")
    count = 0
    is_whole = (start == np.rint(start)).all(axis=0)  # for each column, whether it has had only integers
    for batch in table.batches(warnings, warn_of_blanks=not axes):
        integers = batch[:, is_whole]
        fractional_rows = np.flatnonzero((integers != np.rint(integers)).any(axis=1))
        if len(fractional_rows):  # the "fraction" may be a thousands separator
            refuse_thousands(dialect, _lines_at(file, first) + _lines_at(file, first + count + int(fractional_rows[0])))
            is_whole &= (batch == np.rint(batch)).all(axis=0)
        count += len(batch)
        for column, axis in axes.items():
            axis.add(batch[:, column])
    axes = {column: axis for column, axis in axes.items() if headings[column].is_axis or axis.is_mostly_even}
    if not (kept := tuple(column for column in range(len(headings)) if column not in axes)):
        raise ValueError("every column is a time or a count, so there are no samples; export the waveform too")

    rows = TextRows(table, kept, count, options.datatype)
    kind = f"{counted(count, 'row')} from line {first + 1}, {counted(len(kept), 'column')} of samples"
    contents = Contents(file.path.stem, rows, kind, "the text", rate_origin="the title rows", warnings=warnings)
    contents.layout = layout_in([headings[column] for column in kept])
    if options.layout == "captures":
        width = 2 if contents.layout in ("iq", "qi") else 1
        contents.rows = TransposedRows(rows, width)
        contents.layout = contents.layout or "real"
        contents.untimed = True
        contents.captures = [Capture(row) for row in range(0, contents.rows.count, count)]
        contents.facts.append(Fact(f"taken as {counted(len(contents.captures), 'capture')}", Message(Option("layout"))))
    else:
        contents.headings = tuple(headings[column].label for column in kept)
        if contents.layout and len(kept) > 1 and not (options.layout or options.datatype):
            contents.facts.append(Fact(f"taken as {LAYOUT_WORDS[contents.layout]}", "the headings"))
    contents.rate_hz = rate_in(lines[: first + _SETTINGS_BESIDE_ROWS], dialect)
    for column, axis in axes.items():
        use_axis(contents, axis, headings[column], f"column {dialect.columns[column] + 1}", options)
    return contents


def _lines_at(file: File, first: int) -> list[tuple[int, str]]:
    """Return a sample of lines from index `first` on, each with its index."""
    with file.open() as stream:
        return list(islice(enumerate(text_lines(stream, MAX_LINE_CHARS)), first, first + _SNIFF_LINES))


def _axis_columns(headings: list[Heading], start: NDArray[np.float64]) -> list[int]:
    """Return the columns that may be times or sample numbers, by their headings and their first values."""
    columns = []
    for column, heading in enumerate(headings):
        ramp = is_ramp(start[:, column])
        if ramp and heading.is_frequency:
            raise ValueError("a column is frequency, so this is a spectrum; export the waveform against time")
        named = heading.is_time or heading.is_index
        # A lone column with no such heading is a signal even if it only rises: ADCs are tested with ramps.
        if (named and ramp) or (len(headings) > 1 and (named or (ramp and not heading.is_signal))):
            columns.append(column)
    return columns
