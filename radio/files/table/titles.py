"""What the rows above a table say: the meaning of each column, and the sample rate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from radio.files.contents import Layout
from radio.files.table.axis import roundest_rate_hz
from radio.files.table.dialect import Dialect, is_blank, number_in

_SECONDS = {"s", "sec", "secs", "second", "seconds"}
_UNITS_S = {
    **dict.fromkeys(_SECONDS, 1.0),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec", "μsec", "micros", "microseconds"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
    **dict.fromkeys(("ps", "picoseconds"), 1e-12),
}
_TIME = {"time", "t", "timestamp", "zeit", "temps", "tiempo", "tempo"}
_NEUTRAL = {"x", "axis", "value", "in"}
_INDEX = {"index", "idx", "n", "nr", "no", "sequence"}
_SPECTRUM = {"frequency", "freq", "hz", "khz", "mhz", "ghz"}
_SIGNAL = {"ch", "chan", "channel", "kanal", "v", "mv", "volt", "volts", "voltage", "ampl", "amplitude"}
_I = {"i", "re", "real", "inphase"}
_Q = {"q", "im", "imag", "imaginary", "quadrature"}

_NO_VALUE = re.compile(r"#?n/?a|#\S+[!?]|err|null|none|ovf|ovld|overload|overrange|[*?]+", re.IGNORECASE)
_NOT_A_NAME = re.compile(r"\d[.,:]\d|^n/?a$|[!?]$")
_CORRUPT_NUMBER = re.compile(r"[-+]?(\d*[.,]\d.*|\d+[^\dV]{1,2}\d+)")  # but 3V3 is a probe's name
_SMALL_UNIT = re.compile(r"(?<![a-z])([muμnp]s(ec)?|(milli|micro|nano|pico)seconds)(?![a-z/])")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
# A stated rate or interval, as in "sample rate (kHz): 250" or "dt = 4 us". The unit is `before` or `after` the number.
_SETTING = re.compile(
    r"(?<![a-z])(?:(?P<rate>sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|fs)"
    r"|sampl(?:e|ing)[ _]?(?:interval|period)|x[ _]?increment|delta[ _]x|dt)(?![a-z])"
    r"(?:[ _]?[(\[]?(?P<before>[a-zμ/]{1,5})[)\]]?)?[\s:=,;|\"]+"
    r"(?P<number>\d+(?:[.,]\d+)?(?:e[-+]?\d{1,3})?)(?![\d.']|[ ,]\d)[ \t,;\"]?(?P<after>[a-zμ/]*)"
)
_RATE_UNIT = re.compile(r"([kmg]?)(?:hz|sps|sa?/s|)")


@dataclass(frozen=True)
class Heading:
    """The words above one column, in lower case, and its name as it is written."""

    words: frozenset[str]
    label: str = ""

    @property
    def is_time(self) -> bool:
        is_only_a_unit = self.words - _NEUTRAL <= _UNITS_S.keys() and self.unit_s is not None
        return bool(self.words & _TIME) or is_only_a_unit

    @property
    def is_index(self) -> bool:
        return bool(self.words) and self.words <= _INDEX | _NEUTRAL and bool(self.words & _INDEX)

    @property
    def is_axis(self) -> bool:
        return self.is_time or self.is_index or "axis" in self.words

    @property
    def is_frequency(self) -> bool:
        return bool(self.words & _SPECTRUM)

    @property
    def is_signal(self) -> bool:
        return bool(self.words & _SIGNAL)

    @property
    def unit_s(self) -> float | None:
        units_s = {_UNITS_S[word] for word in self.words if word in _UNITS_S}
        return units_s.pop() if len(units_s) == 1 else None

    @property
    def names_no_unit(self) -> bool:
        """Whether the heading has no word that could be a unit, so that times can be assumed to be in seconds."""
        return self.words <= _TIME | _NEUTRAL


def headings_of(titles: Sequence[str], dialect: Dialect, warnings: list[str]) -> list[Heading]:
    """Read the nearest title rows that have a word above each column: the names, and perhaps the units.

    Damaged rows of data may lie between those and the first good row. Such rows must not hide a unit such as µs.
    """
    words: list[set[str]] = [set() for _ in dialect.columns]
    labels = [""] * len(words)
    skipped_row: tuple[int, str] | None = None
    for at, line in reversed(list(enumerate(titles))):
        if not line.strip(' \t,;|"-=#'):
            continue
        text = line.lstrip("#%/ ")
        if dialect.separator == " ":
            text = re.sub(r" (?=[(\[])", "", text)  # "time (ms)" is one heading
        cells = dialect.cells(text)
        above = [cells[column] for column in dialect.columns if column < len(cells)]
        if len(above) < len(words) or (dialect.separator == " " and len(cells) > len(words)):
            continue
        if any(number_in(cell) is not None or _NOT_A_NAME.search(cell.casefold()) for cell in above):
            if any(words) and Heading(words_in(above[0])).is_axis:
                labels = above  # Keysight numbers its channels, above a row of units
            if not any(words):
                skipped_row = (at, line)
            continue
        if all(_NO_VALUE.fullmatch(cell) or _CORRUPT_NUMBER.fullmatch(cell) for cell in above):
            continue
        labels = above
        for found, cell in zip(words, above, strict=True):
            found.update(words_in(cell))
        if any(found - _UNITS_S.keys() - {"v", "mv", "volt", "sequence"} for found in words):
            break  # this row has the names, so the rows above it are a title
    if not any(words) and _SMALL_UNIT.search(" ".join(titles).casefold()):
        words = [{"unknown"} for _ in words]  # a unit that we cannot tie to a column still rules out seconds
    headings = [Heading(frozenset(found), label) for found, label in zip(words, labels, strict=True)]
    if skipped_row and (layout_in(headings) or any(heading.is_time for heading in headings)):
        warnings.append(
            f"line {skipped_row[0] + 1} ({skipped_row[1][:40]!r}) is below the headings but is no row; left it out"
        )
    return headings


def words_in(cell: str) -> frozenset[str]:
    return frozenset(re.findall(r"[^\W\d_]+", cell.casefold()))


def damaged_row(titles: Sequence[str], dialect: Dialect) -> tuple[int, str] | None:
    """Return the last line above the table, and its index, if it is more like a corrupt row than like a title."""
    at, line = next(((at, line) for at, line in reversed(list(enumerate(titles))) if not is_blank(line)), (0, ""))
    cells = [cell for cell in dialect.cells(line) if cell]
    if not cells or _SETTING.search(line.casefold()) or Heading(words_in(cells[0])).is_axis:
        return None
    has_number = len(cells) <= len(dialect.columns) and any(number_in(cell) is not None for cell in cells)
    starts_as_row = number_in(cells[0]) is not None or _CORRUPT_NUMBER.fullmatch(cells[0])
    return (at, line) if has_number or starts_as_row or all(map(_NO_VALUE.fullmatch, cells)) else None


def layout_in(headings: Sequence[Heading]) -> Layout | None:
    """Return the layout that the headings name, such as I and Q in pairs, or None if they name none."""
    parts = "".join("i" if heading.words & _I else "q" if heading.words & _Q else "-" for heading in headings)
    if parts == "iq" * (len(parts) // 2):
        return "iq"
    if parts == "qi" * (len(parts) // 2):
        return "qi"
    return "real" if all(heading.is_signal for heading in headings) else None


def rate_in(lines: Sequence[str], dialect: Dialect) -> float | None:
    """Find a stated sample rate or interval. Return None if there is none, or if they disagree."""
    rates_hz = [_rate_hz(setting) for line in lines for setting in _SETTING.finditer(line.casefold())]
    for names, values in pairwise(map(dialect.cells, lines)):  # Rigol puts the value under its name
        step_s = number_in(dict(zip(names, values, strict=False)).get("Increment", ""))
        if step_s is not None and 1e-15 < step_s < 1e6:
            rates_hz.append(roundest_rate_hz(step_s, 1e-13 * step_s))
    stated_hz = [rate_hz for rate_hz in rates_hz if rate_hz]
    return stated_hz[0] if stated_hz and max(stated_hz) <= min(stated_hz) * (1 + 1e-3) else None


def _rate_hz(setting: re.Match[str]) -> float | None:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", setting["number"]):
        return None  # "250,000" may be thousands or decimals
    value = float(setting["number"].replace(",", "."))
    unit = setting["after"] or setting["before"] or ""
    if not 1e-15 < value < 1e15:
        return None
    if setting["rate"]:
        known = _RATE_UNIT.fullmatch(unit)
        return float(f"{value * _PREFIXES[known[1]]:.15g}") if known else None
    step_s = value * _UNITS_S.get(unit or "s", 0.0)
    return roundest_rate_hz(step_s, 1e-13 * step_s) if step_s else None
