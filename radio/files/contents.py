"""What a format's parser finds in a file, before the user's options and the file's name are weighed in."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.libraries import MissingLibraryError
from radio.messages import Message, Option
from radio.source import SourceError

Layout: TypeAlias = Literal["iq", "qi", "real", "captures"]
"""How to take a file's channels or columns: in pairs as I and Q, in pairs as Q and I, or each as a real channel.
Or, for an array or a table, as one receiver's successive captures."""

LAYOUT_WORDS = {"iq": "I then Q", "qi": "Q then I", "real": "real"}
MAX_CHANNELS = 256


class Rows(Protocol):
    """A file's samples as a table: a row for each instant, a column for each stored number (so two for I and Q)."""

    @property
    def count(self) -> int: ...

    @property
    def columns(self) -> int: ...

    @property
    def datatype(self) -> Datatype:
        """The type of one number as `read` gives it. It is never complex, since I and Q are separate columns."""

    @property
    def seeks(self) -> bool:
        """Whether `read` can begin anywhere without going through all that comes before."""

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        """Yield the rows from `first` to the end, in arrays of bounded size and of shape (n, columns)."""


@dataclass(frozen=True)
class Options:
    """The settings that the user gives. They override what the file says."""

    rate_hz: float | None
    center_hz: float | None
    datatype: Datatype | None
    layout: Layout | None
    column: str | int | None
    guess_captures: bool

    @property
    def in_pairs(self) -> bool:
        """The user has said that the columns are I and Q."""
        return self.layout in ("iq", "qi") or bool(self.datatype and self.datatype.is_complex)


class Fact(NamedTuple):
    """A fact for the recording's notes, and the place where it is stated."""

    text: str
    origin: str


@dataclass(frozen=True)
class Capture:
    """What a file says of the rows from `row` up to the next capture.

    Attributes:
        time_s: The Unix time of the first row.
        index: The receiver's own count at the first row, which includes samples that were lost.
    """

    row: int = 0
    center_hz: float | None = None
    time_s: Fraction | None = None
    index: int | None = None


@dataclass
class Contents:
    """One recording's samples and all that its header states. A field is None if the header does not state it.

    Attributes:
        name: The base of the streams' names.
        kind: What the samples are, for the notes: "2 channels of 16-bit PCM".
        origin: Where the kind and the other facts are stated, such as "the WAV header".
        rate_origin: Where the rate is stated, if that is not `origin`. Likewise `center_origin`.
        headings: The name of each column of `rows`, or none.
        name_is_hint: Whether the file's name may fill in what the header leaves out.
        untimed: The captures were taken one after another, and nothing says when.
    """

    name: str
    rows: Rows
    kind: str
    origin: str
    layout: Layout | None = None
    rate_hz: float | None = None
    captures: list[Capture] = field(default_factory=lambda: [Capture()])
    passband_hz: tuple[float, float] | None = None
    extras: dict[str, object] = field(default_factory=dict)
    tuning_error_hz: float = 0.0
    name_is_hint: bool = True
    untimed: bool = False
    rate_origin: str = ""
    center_origin: str = ""
    headings: tuple[str, ...] = ()
    facts: list[Fact] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def first_rows(rows: Rows) -> NDArray[Any]:
    """Return the first block of some rows, of which there must be at least one."""
    with closing(rows.read(0)) as tables:
        return next(tables)


def layout_of(datatype: Datatype) -> Layout:
    return "iq" if datatype.is_complex else "real"


def datatype_conflict(fact: str, given: Datatype) -> ValueError:
    """Return the error for a file that states its sample type, as `fact` says, when the user has given another."""
    return ValueError(Message(f"{fact}, but ", Option("datatype"), f" says {given.name}; leave it out"))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """Return the first `most` names, quoted, with a count of the rest."""
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most:,} more" if len(names) > most else "")


@contextmanager
def errors_naming(file: object) -> Iterator[None]:
    """Turn a parser's ValueError, or a failed read, into a SourceError that names the file."""
    try:
        yield
    except FileNotFoundError as error:
        raise SourceError(f"{file}: no such file; check the path") from error
    except OSError as error:
        raise SourceError(f"{file}: cannot be read: {error.strerror or error}") from error
    except (ValueError, MissingLibraryError) as error:
        raise SourceError(Message(f"{file}: ", error)) from error
