"""The rows of a table, parsed a batch of lines at a time."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.storage.binary import File
from radio.files.table.dialect import Dialect, is_blank
from radio.text import text_lines

MAX_LINE_CHARS = 20_000

_BATCH_LINES = 1 << 16
_BATCH_CHARS = 1 << 21


@dataclass(frozen=True)
class Table:
    """The numbers of a text file, from the line with index `first_line` on."""

    file: File
    dialect: Dialect
    first_line: int

    def batches(self, warnings: list[str], warn_of_blanks: bool = False) -> Generator[NDArray[np.float64], None, None]:
        """Yield arrays of rows.

        Other text may follow the table. Text in the middle of it is an error, as it may stand for lost samples.

        Args:
            warn_of_blanks: Warn of blank lines among the rows. With no time column, nothing shows whether they are lost
                samples.
        """
        count, last_number = 0, 0  # the rows so far, and the line number of the last
        stray: tuple[int, str] | None = None  # the number and the text of the first line that is no row and not blank
        with self.file.open() as stream:
            lines = islice(text_lines(stream, MAX_LINE_CHARS), self.first_line, None)
            number = self.first_line + 1
            while batch := _batch(lines):
                rows = None if stray else self._parse_plain(batch)
                if rows is None:
                    rows, stray = self._parse_each(batch, number, stray)
                if len(rows):
                    yield rows
                    count += len(rows)
                    row_indices = (at for at in reversed(range(len(batch))) if self._is_row(batch[at]))
                    last_number = number + next(row_indices, 0)
                number += len(batch)
        blanks = last_number - self.first_line - count
        if warn_of_blanks and 0 < blanks != count - 1:  # a blank after every row is only a doubled line ending
            warnings.append(f"{blanks:,} blank or comment line(s) lie among the rows; took them for no sample")
        if stray:
            warnings.append(f"the table ends at line {stray[0]} ({stray[1][:40]!r}); left out the rest")

    def _is_row(self, line: str) -> bool:
        return self.dialect.numbers(line) is not None

    def _parse_plain(self, lines: list[str]) -> NDArray[np.float64] | None:
        """Parse lines quickly with NumPy, or return None unless they hold the table's numbers and nothing else."""
        separator, columns = self.dialect.separator, self.dialect.columns
        lead = separator * columns[0]
        plain = [line.removeprefix(lead).rstrip(separator) for line in lines if line]
        if separator != ",":
            plain = [line.replace(",", ".") for line in plain]
        if not plain or not plain[0].strip():
            return None
        try:
            rows = np.loadtxt(plain, delimiter=separator if separator != " " else None, comments=None, ndmin=2)
        except ValueError:
            return None
        return rows if rows.shape[1] == len(columns) else None

    def _parse_each(
        self, lines: list[str], first_number: int, stray: tuple[int, str] | None
    ) -> tuple[NDArray[np.float64], tuple[int, str] | None]:
        """Parse lines one by one. Return their rows, and the first line so far that is neither a row nor blank."""
        rows = []
        for number, line in enumerate(lines, first_number):
            if is_blank(line):
                continue
            row = self.dialect.numbers(line)
            if row is None:
                stray = stray or (number, line)
            elif stray:
                raise ValueError(
                    f"line {stray[0]} ({stray[1][:60]!r}) is not a row of {len(row)} number(s), yet more rows follow; "
                    "correct it, or split the file there"
                )
            else:
                rows.append(row)
        return np.array(rows, float), stray


def _batch(lines: Iterator[str]) -> list[str]:
    batch: list[str] = []
    chars = 0
    while len(batch) < _BATCH_LINES and chars < _BATCH_CHARS and (more := list(islice(lines, 256))):
        batch += more
        chars += sum(map(len, more))
    return batch


@dataclass(frozen=True)
class TextRows:
    """`Rows` made of the table's columns in `kept`.

    Attributes:
        codes: The ADC's type, if the user says that the numbers are its codes.
    """

    table: Table
    kept: tuple[int, ...]
    count: int
    codes: Datatype | None
    seeks = False

    @property
    def columns(self) -> int:
        return len(self.kept)

    @property
    def datatype(self) -> Datatype:
        return Datatype.named("f64")

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        row = 0
        with closing(self.table.batches([])) as batches:
            for batch in batches:
                samples = batch[max(first - row, 0) : self.count - row, self.kept]
                if len(samples):
                    yield samples if self.codes is None else (samples - self.codes.zero) / self.codes.full_scale
                row += len(batch)
                if row >= self.count:
                    return
        raise ValueError("the file got shorter while it was being read; try again")
