"""Tables in which time runs along the line: one long row, or a row for each capture or channel."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from radio.files.arrays.shapes import Array, read_array
from radio.files.contents import MAX_CHANNELS, Contents, Options
from radio.files.storage.binary import File
from radio.files.table.axis import Axis, is_ramp
from radio.files.table.dialect import SEPARATORS, Dialect, is_blank, number_in
from radio.files.table.rows import MAX_LINE_CHARS
from radio.files.table.timing import use_axis
from radio.files.table.titles import Heading, layout_in, rate_in, words_in
from radio.text import text_lines

MAX_WIDE_BYTES = 256 << 20  # the numbers are held in memory

_MIN_ROW_SAMPLES = 32  # a line with fewer numbers is more likely one instant of several channels
_AXIS_COLUMNS = 2  # a count and a time
_MAX_TITLE_LINES = 1000
_PIECE_CHARS = 1 << 16


def is_wide(lines: Sequence[str], whole: bool, options: Options) -> bool:
    """Return whether time runs along the lines: a line has more numbers than there are lines, or possible channels.

    `whole` says that `lines` is the whole file.
    """
    filled = [line for line in lines if not is_blank(line)]
    middle_and_last = filled[len(filled) // 2 :][:1] + filled[-1:]
    widths = [len(numbers) for line in middle_and_last if (numbers := _start_of(line)[1])]
    if not widths:
        return False
    width = max(widths)
    if whole and width > len(filled) and (width >= _MIN_ROW_SAMPLES or len(filled) == 1):
        return True
    return width > MAX_CHANNELS * (2 if options.in_pairs else 1) + _AXIS_COLUMNS


def read_wide(file: File, options: Options, too_long: ValueError | None = None) -> Contents:
    """Read a wide table. `too_long` is the error about a long line, to report if the text has no rows after all."""
    if file.size > MAX_WIDE_BYTES:
        raise ValueError(
            f"text with such long lines is read whole, and the limit is {MAX_WIDE_BYTES >> 20} MiB; "
            "put one sample on each line, or save it with numpy.save"
        )
    warnings: list[str] = []
    titles, labels, values = _parse(file, _MIN_ROW_SAMPLES if too_long else 3, warnings)
    if not len(values):
        raise ValueError(f"{too_long or 'this is text'}, with no row of plain numbers; export the samples alone")
    headings = [Heading(words_in(label), label) for label in labels]

    axis, axis_heading = None, headings[0]
    if len(values) > 1 and is_ramp(values[0]) and not axis_heading.is_signal:
        if axis_heading.is_frequency:
            raise ValueError("the first row is frequency, so this is a spectrum; export the waveform against time")
        axis = Axis()
        axis.add(values[0])
        values, headings = values[1:], headings[1:]
    if len(values) > 2 and values[0, 0] in (0, 1) and np.all(np.diff(values[:, 0]) == 1):
        values = values[:, 1:]
        warnings.append("the first number of each row counts the rows; left it out")
    if codes := options.datatype:
        values = (values - codes.zero) / codes.full_scale

    named = layout_in(headings)
    own = replace(options, datatype=None, guess_captures=options.guess_captures and not (named or options.in_pairs))
    contents = read_array(Array.holding(values, values.dtype), file.path.stem, "the rows of the text", own)
    if not contents.untimed and contents.rows.columns == len(headings):
        contents.layout, contents.headings = named, tuple(heading.label for heading in headings)
    contents.rate_hz, contents.rate_origin = rate_in(titles, Dialect(",")), "the title rows"
    contents.warnings += warnings
    if axis:
        use_axis(contents, axis, axis_heading, "the first row", options)
    return contents


def _parse(file: File, min_numbers: int, warnings: list[str]) -> tuple[list[str], list[str], NDArray[np.float64]]:
    """Return the lines above the rows, the word that starts each row or else "", and the numbers."""
    titles: list[str] = []
    labels: list[str] = []
    rows: list[NDArray[np.float64]] = []
    dialect = None
    with file.open() as stream:
        for number, line in enumerate(text_lines(stream, MAX_WIDE_BYTES), 1):
            if dialect is None:
                found, numbers = _start_of(line)
                if is_blank(line) or len(numbers) < min_numbers:
                    if number > _MAX_TITLE_LINES:
                        break
                    number_starts = re.findall(r"(?<![\w.])\d", line[:MAX_LINE_CHARS])
                    if not is_blank(line) and len(number_starts) >= _MIN_ROW_SAMPLES:
                        warnings.append(f"line {number} ({line[:40]!r}) is not a row of numbers; took it for a title")
                    titles.append(line[:MAX_LINE_CHARS])
                    continue
                dialect = found
            if is_blank(line):
                continue
            label, row = _row(line, number, dialect)
            if rows and len(row) != len(rows[0]):
                raise ValueError(
                    f"line {number} has {len(row):,} numbers, but the rows above it have {len(rows[0]):,}; "
                    "make them equally long, or split the file there"
                )
            labels.append(label)
            rows.append(row)
    return titles, labels, np.array(rows)


def _start_of(line: str) -> tuple[Dialect, list[float]]:
    """Return the dialect in which a line starts as three numbers or more, after a name if any, and those numbers."""
    for dialect in map(Dialect, SEPARATORS):
        cells = dialect.cells(line[:MAX_LINE_CHARS].rstrip(" \t,;|"))
        if len(line) > MAX_LINE_CHARS:
            cells = cells[:-1]  # the last cell may have been cut in two
        if cells and number_in(cells[0]) is None:
            cells = cells[1:]
        numbers = [number for cell in cells if (number := number_in(cell)) is not None]
        if len(numbers) == len(cells) >= 3:
            return dialect, numbers
    return Dialect(" "), []


def _row(line: str, number: int, dialect: Dialect) -> tuple[str, NDArray[np.float64]]:
    """Return a line's label and numbers. It is parsed in pieces, as all its cells would take many times its memory."""
    line = line.rstrip(" \t,;|\x1a")
    after = '(?<=")' if line.endswith('"') else ""  # a quoted cell may hold a comma
    between = re.compile(after + (r"\s" if dialect.separator == " " else re.escape(dialect.separator)))
    label, start = "", 0
    parts: list[NDArray[np.float64]] = []
    while start < len(line):
        cut = between.search(line, start + _PIECE_CHARS)
        end = cut.start() if cut else len(line)
        if end - start > 2 * _PIECE_CHARS:
            raise ValueError(f"line {number} has a cell of over {_PIECE_CHARS:,} characters; correct it")
        cells = dialect.cells(line[start:end])
        if not start and cells and number_in(cells[0]) is None and not re.match(r"[-+.\d]|#|n/a", cells[0]):
            label = cells.pop(0)
        numbers = list(map(number_in, cells))
        if None in numbers:
            at = numbers.index(None)
            raise ValueError(
                f"value {sum(map(len, parts)) + at + 1:,} of line {number} ({cells[at][:40]!r}) is not a number; "
                "correct it"
            )
        parts.append(np.array(numbers, float))
        start = end + 1
    return label, np.concatenate(parts or [np.empty(0)])
