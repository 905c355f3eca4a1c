"""How a table is written: its separator and decimal mark, which columns hold numbers, and where its title ends."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from radio.files.contents import MAX_CHANNELS

SEPARATORS = (";", "\t", "|", ",", " ")  # " " stands for any run of white space
_MIN_DATA_RUN = 8  # so many consecutive rows of numbers are data, and not part of a title
_COMMENT = re.compile(r"\s*(%|//|#(?![A-Z/0]{3,8}[!?]|N/A|NV\b|#+\s*($|[,;])))")  # not a spreadsheet's #VALUE!
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # "1,234" may have a thousands separator
_COMMA_PAIR = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")
# In "-0,5", "1,05" and "1,5e3", the comma is taken for a decimal mark, as two numbers are not written so.
_ONLY_DECIMAL = re.compile(r"-0,\d+|.*,0\d+|.*,\d+[eE].*")


@dataclass(frozen=True)
class Dialect:
    """A way to split lines, and the places in a split line that hold the table's numbers."""

    separator: str
    columns: tuple[int, ...] = ()

    def cells(self, line: str) -> list[str]:
        if self.separator == " ":
            cells = line.split()
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        return [cell.strip().strip("\"'").strip() for cell in cells]

    def data_cells(self, line: str) -> list[str]:
        """Split a line, and drop any remarks at its end.

        If the separator is white space, nothing is dropped, since a trailing word is more likely a unit.
        """
        cells = self.cells(line)
        while self.separator != " " and cells and number_in(cells[-1]) is None and not re.search(r"\d", cells[-1]):
            cells.pop()
        return cells

    def numbers(self, line: str) -> list[float] | None:
        """Return the line's numbers, or None if it is not a row of the table."""
        cells = self.data_cells(line)
        if len(cells) <= self.columns[-1]:
            return None
        numbers = [number for column in self.columns if (number := number_in(cells[column])) is not None]
        # Tektronix and LeCroy put their settings to the left of the first rows, with an empty or unit column between.
        first_data_column = self.columns[0] if self.columns[0] >= 3 else 0
        filled = sum(map(bool, cells[first_data_column:]))
        return numbers if len(numbers) == len(self.columns) == filled else None


def number_in(cell: str) -> float | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return None


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\x1a\xa0') or bool(_COMMENT.match(line))


def sniff(lines: Sequence[str], in_pairs: bool) -> tuple[Dialect, int]:
    """Return the dialect of a table that starts with these lines, and the index of its first row.

    Args:
        in_pairs: The user has said that the columns are I and Q.
    """
    filled = [(at, line) for at, line in enumerate(lines) if not is_blank(line)]
    # On a tie the wider table wins, since a separator that does not occur makes every line a single valid cell.
    score, _, dialect = max((_fit(separator, filled) for separator in SEPARATORS), key=lambda fit: fit[:2])
    if not score:
        found = f"; its line {filled[-1][0] + 1} is {filled[-1][1][:60]!r}" if filled else ""
        raise ValueError(
            f"this is text with no row of plain numbers{found}; export the samples, with no units or dates"
        )
    if len(dialect.columns) > 2 * MAX_CHANNELS:
        raise ValueError(f"a row has {len(dialect.columns):,} numbers; put one sample on each line")

    first = _first_row(dialect, filled)
    if dialect.separator in ",;" and dialect.columns in ((0,), (0, 1)):
        dialect = _comma_meaning(dialect, lines, first, in_pairs)
        first = _first_row(dialect, filled)
    refuse_thousands(dialect, [(at, line) for at, line in filled if at >= first])
    return dialect, first


def _fit(separator: str, lines: list[tuple[int, str]]) -> tuple[int, int, Dialect]:
    """Score a separator by the commonest set of columns that hold numbers and nothing else.

    Returns how many lines have that set, how many columns it has, and the dialect.
    """
    dialect = Dialect(separator)
    shapes: Counter[tuple[int, ...]] = Counter()
    for _, line in lines:
        cells = {column: cell for column, cell in enumerate(dialect.data_cells(line)) if cell}
        if cells and all(number_in(cell) is not None for cell in cells.values()):
            shapes[tuple(cells)] += 1
    columns, count = shapes.most_common(1)[0] if shapes else ((), 0)
    return count, len(columns), replace(dialect, columns=columns)


def _first_row(dialect: Dialect, lines: list[tuple[int, str]]) -> int:
    """Return the index of the line that starts the first long run of rows, or else the longest run."""
    groups = groupby(lines, key=lambda line: dialect.numbers(line[1]) is not None)
    runs = [[at for at, _ in group] for are_rows, group in groups if are_rows]
    return max(runs, key=lambda run: min(len(run), _MIN_DATA_RUN))[0]


def _comma_meaning(dialect: Dialect, lines: Sequence[str], first: int, in_pairs: bool) -> Dialect:
    """Decide whether lines like "12,5" are one number or two."""
    rows = [line.strip() for line in lines[first:] if not is_blank(line) and dialect.numbers(line)]
    pairs = [row for row in rows if "," in row]
    if not pairs or not all(_COMMA_PAIR.fullmatch(row) for row in rows):
        return dialect
    if any(_ONLY_DECIMAL.fullmatch(row) for row in pairs):
        return Dialect(";", (0,))
    titles = [line for line in lines[:first] if line.strip()]
    lefts = [int(row.partition(",")[0]) for row in pairs]
    counts_up = len(lefts) > 2 and lefts == list(range(lefts[0], lefts[0] + len(lefts)))
    if titles and titles[-1].rstrip().endswith(";"):
        return Dialect(";", (0,))
    has_two_headings = titles and re.fullmatch(r"[^,]*[^\W\d][^,]*,[^,]*[^\W\d][^,]*", titles[-1][:200])
    if in_pairs or counts_up or has_two_headings:
        return Dialect(",", (0, 1))
    raise ValueError(
        f"{pairs[0]!r}, near line {first + 1}, may be two columns or one number with a decimal comma; "
        "add a heading row such as 'I,Q' or 'CH1,CH2', or export with decimal points"
    )


def refuse_thousands(dialect: Dialect, lines: list[tuple[int, str]]) -> None:
    """Raise ValueError if a column seems to have thousands separators.

    Among whole numbers such as 987, "1,234" and "1.234" are thousands, and reading them as decimals would make them
    tiny.
    """
    rows = [(at, dialect.cells(line)) for at, line in lines if dialect.numbers(line)]
    for column in dialect.columns:
        marked = [(at, cells[column]) for at, cells in rows if re.search("[.,]", cells[column])]
        if marked and all(_GROUPED.fullmatch(cell) for _, cell in marked):
            whole = [cells[column].lstrip("+-") for _, cells in rows]
            if any(cell.isdecimal() and len(cell) == 3 for cell in whole):
                at, cell = marked[0]
                raise ValueError(
                    f"{cell!r}, on line {at + 1}, seems to have a thousands separator; export without them"
                )
