"""Writing lines to standard output and to files."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, Protocol, TypeVar

from flows.errors import BadInputError, RunError
from flows.outputs.text.forms import Format
from flows.pipeline.results import Estimate, JsonLine
from flows.validation import nearest

_MAX_HEADER_BYTES = 1 << 12
Item = TypeVar("Item", contravariant=True)
Chooser = Callable[[Path | None], Format]  # for an output whose format depends on where it goes


class Sink(Protocol[Item]):
    """Anything that takes a run's estimates, or output lines."""

    def write(self, item: Item, /) -> None:
        """Take one item. Raises RunError if it is lost, and BrokenPipeError if the reader has closed its pipe."""

    def close(self) -> None:
        """Finish, and release what is held."""


@dataclass(frozen=True)
class AsLines:
    """Gives each frame's line to a sink of lines."""

    sink: Sink[JsonLine]

    def write(self, estimate: Estimate) -> None:
        self.sink.write(estimate.frame.as_dict())

    def close(self) -> None:
        self.sink.close()


class TextSink:
    """One format to a file, which is appended to, or to standard output. Each line is written whole, at once."""

    def __init__(self, form: Format, path: Path | None, kind: str = "") -> None:
        self.form, self.path, self.kind = form, path, kind
        self._file: BinaryIO | None = None
        self._lead = ""  # goes before the next line: the header, or a newline that the file lacks
        self._render = form.render
        try:
            self._open()
        except OSError as error:
            raise BadInputError(f"cannot write to {path}: {error.strerror}") from None
        except RunError as error:
            raise BadInputError(str(error)) from None

    def _open(self) -> BinaryIO:
        if self.path is None:
            self._file, self._lead = os.fdopen(sys.stdout.fileno(), "wb", 0, closefd=False), self.form.header
            return self._file
        self._lead, self._render = self.form.header, self.form.render
        if self.path.is_file() and self.path.stat().st_size:
            with self.path.open("rb") as old:
                if not (form := self.form.continuing(old.readline(_MAX_HEADER_BYTES))):
                    raise RunError(
                        f"{self.path} has other columns than this output; name another file, or move it away"
                    )
                old.seek(-1, os.SEEK_END)  # a full disk may have cut the last line short
                self._lead = "" if old.read(1) == b"\n" else "\n"
                self._render = form.render
        self._file = self.path.open("ab", 0)
        return self._file

    def write(self, line: JsonLine) -> None:
        try:
            file = self._file or self._open()
            data, self._lead = memoryview((self._lead + self._render(line)).encode()), ""
            while data:
                data = data[file.write(data) or 0 :]
        except OSError as error:
            self.close()
            if isinstance(error, BrokenPipeError) and self.path is None:
                raise
            raise RunError(f"cannot write to {self.path or 'standard output'}: {error.strerror}") from None

    def close(self) -> None:
        """Close the file. A later line opens it again, by its name."""
        file, self._file = self._file, None
        if file:
            file.close()


def open_sinks(
    specs: Sequence[str], formats: Mapping[str, Format | Chooser], inputs: Iterable[Path] = (), also: Sequence[str] = ()
) -> list[TextSink]:
    """Open each FORMAT[:FILE]. With none, a terminal gets a table and a pipe gets JSON Lines.

    No file among `inputs` is written to. `also` names the command's other outputs, for the message about a wrong one.
    """
    targets: dict[Path | None, str] = {}
    protected = {path.resolve() for path in inputs}
    for spec in specs or ["table" if sys.stdout.isatty() else "json"]:
        name, _, file = spec.partition(":")
        if name.lower() not in formats:
            raise BadInputError(f"-F {spec}: {name!r} is not an output format; {nearest(name, [*formats, *also])}")
        path = Path(file).expanduser().absolute() if file not in ("", "-") else None
        if path and (path.resolve() in protected or path.suffix.startswith((".sigmf", ".npz"))):
            raise BadInputError(f"-F {spec} would write into an input or a recording; name another file")
        if targets.setdefault(path, name.lower()) != name.lower():
            raise BadInputError(
                f"two formats cannot both go to {path or 'standard output'}; give one a file, as in -F csv:tones.csv"
            )
    chosen = ((name, formats[name], path) for path, name in targets.items())
    return [TextSink(form if isinstance(form, Format) else form(path), path, name) for name, form, path in chosen]


@contextmanager
def writing(
    specs: Sequence[str], formats: Mapping[str, Format], inputs: Iterable[Path] = ()
) -> Iterator[Callable[[JsonLine], None]]:
    """Open a command's outputs before its work, and yield the function that writes a line to them all."""
    with ExitStack() as exits:
        sinks = [exits.enter_context(closing(sink)) for sink in open_sinks(specs, formats, inputs)]

        def write(line: JsonLine) -> None:
            for sink in sorted(sinks, key=lambda sink: sink.path is None):  # files first, in case the pipe has closed
                sink.write(line)

        yield write
