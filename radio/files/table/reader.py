"""Open a table: find its samples and its rate, and check every row before any is used."""

from itertools import islice

import numpy as np
from numpy.typing import NDArray

from radio.files.binary import File
from radio.files.contents import Contents, Options
from radio.files.table.axis import Axis, is_ramp, roundest_rate_hz
from radio.files.table.dialect import sniff
from radio.files.table.rows import MAX_LINE_CHARS, Table, TextRows
from radio.files.table.titles import Heading, headings_of, layout_in, rate_in
from radio.text import text_lines

SUFFIXES = (".csv", ".tsv", ".txt", ".prn", ".asc")

_SNIFF_LINES = 1000
_SETTINGS_BESIDE_ROWS = 20
_COARSE_RATE_PPM = 1


def read_table(file: File, options: Options) -> Contents:
    with file.open() as stream:
        lines = list(islice(text_lines(stream, MAX_LINE_CHARS), _SNIFF_LINES))
    in_pairs = options.layout in ("iq", "qi") or bool(options.datatype and options.datatype.is_complex)
    dialect, first = sniff(lines, in_pairs)
    warnings: list[str] = []
    headings = headings_of(lines[:first], dialect, warnings)
    start = np.array([row for line in lines[first:] if (row := dialect.numbers(line))])
    axes = {column: Axis() for column in _axis_columns(headings, start)}
    kept = tuple(column for column in range(len(headings)) if column not in axes)
    if not kept:
        raise ValueError("every column is a time or a count, so there are no samples; export the waveform too")

    table = Table(file, dialect, first)
    if any(dialect.numbers(line) for line in lines[:first]):
        warnings.append(f"line {first} is not a row of numbers; took it and the numbers above it for a title")
    count = 0
    for batch in table.batches(warnings, mind_blanks=not axes):
        count += len(batch)
        for column, axis in axes.items():
            axis.add(batch[:, column])

    contents = Contents(file.path.stem, TextRows(table, kept, count, options.datatype), "the title rows")
    contents.warnings += warnings
    contents.layout = layout_in([headings[column] for column in kept])
    meaning = f"; the headings give layout {contents.layout}" if contents.layout and len(kept) > 1 else ""
    places = ", ".join(str(dialect.columns[column] + 1) for column in kept)
    contents.notes.append(f"text, {count:,} rows from line {first + 1}, with samples in column {places}{meaning}")
    contents.rate_hz = rate_in(lines[: first + _SETTINGS_BESIDE_ROWS], dialect)
    for column, axis in axes.items():
        _use_axis(contents, axis, headings[column], dialect.columns[column] + 1, options)
    return contents


def _axis_columns(headings: list[Heading], start: NDArray[np.float64]) -> list[int]:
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


def _use_axis(contents: Contents, axis: Axis, heading: Heading, place: int, options: Options) -> None:
    """Check that no sample is missing, and take the rate from a column of times."""
    try:
        step, error = axis.step()
    except ValueError as uneven:
        fault = f"the time or count in column {place} {uneven}"
        if options.rate_hz is None:
            raise ValueError(
                f"{fault}; export an evenly sampled record, or give --rate if the times are only rounded"
            ) from uneven
        contents.warnings.append(f"{fault}; took the samples as evenly spaced, at --rate")
        return

    # With no unit, a whole step is a count or a clock's ticks, since nobody samples once in a second or more.
    unit_s = heading.unit_s or (1.0 if heading.names_no_unit and step < 0.5 else None)
    if unit_s is None:
        if heading.is_time:
            contents.notes.append(f"the unit of the times in column {place} is unknown")
        return
    rate_hz = roundest_rate_hz(step * unit_s, error * unit_s)
    if contents.rate_hz and abs(contents.rate_hz / rate_hz - 1) > 0.01 and options.rate_hz is None:
        raise ValueError(
            f"column {place} gives a rate of {rate_hz:.9g} Hz, but {contents.origin} {contents.rate_hz:.9g} Hz; "
            "give the true one with --rate"
        )
    contents.rate_hz = rate_hz
    contents.origin = f"the times in column {place}" + ("" if heading.unit_s else ", taken as seconds")
    if (error_ppm := 1e6 * error / step) > _COARSE_RATE_PPM and options.rate_hz is None:
        contents.warnings.append(f"the rounded times fix the rate only to {error_ppm:.0f} ppm; --rate makes it exact")
