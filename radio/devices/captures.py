"""Any digitiser as a stepping radio: the digitiser's own capture program is run once for each rate."""

import logging
import re
import tempfile
import time
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.devices.live import as_source_error
from radio.devices.output_checks import banner_bytes, format_mismatch
from radio.devices.program import Program, RunTimeoutError
from radio.files import Layout, open_recordings
from radio.messages import as_rig_key, worded
from radio.source import Block, SourceError, Stream
from radio.stepping import Visit

log = logging.getLogger(__name__)

FIELDS = "rate", "divider", "samples", "center", "file"
_FIELD = re.compile(rf"\{{({'|'.join(FIELDS)})\}}")
_FILE_NAME = "capture"
_MAX_OUTPUT_BYTES = 1 << 28  # The limit on standard output that is in a file format, and so must be read to its end.
_BANNER_BYTES = 256  # read in addition to the samples, in case the program prints text first
_RATE_TOLERANCE = 1e-3  # relative; a rate that is derived from a text file's time column is no more exact
_MIN_LENGTH_SHARE = 0.99  # some programs round the sample count down to their own block size


def fields_in(command: tuple[str, ...]) -> set[str]:
    """Return the names of the fields, such as {rate}, that a command has. Any other braces belong to the program."""
    return {name for word in command for name in _FIELD.findall(word)}


def filled(command: tuple[str, ...], values: Mapping[str, object]) -> tuple[str, ...]:
    """Put values in a command's fields. Each word stays one argument, whatever the value holds.

    >>> filled(("adc", "--rate={rate}", "{file}.csv", "{other}"), {"rate": 5e5, "file": "a b"})
    ('adc', '--rate=500000', 'a b.csv', '{other}')
    """
    texts = {name: f"{value:.15g}" if isinstance(value, float) else str(value) for name, value in values.items()}
    return tuple(_FIELD.sub(lambda match: texts[match[1]], word) for word in command)


@dataclass(frozen=True)
class CaptureProgram:
    """A `Steppable` that runs a capture program for each visit to a rate.

    A rate that fails gets a warning and is left out of that cycle. If every rate fails in a row, the radio has failed.

    Attributes:
        program: Its command has fields such as {rate}, which are filled in for each capture.
        rates: How many rates the receiver steps through.
        clock_hz: The clock that `{divider}` divides to give the sample rate.
        timeout_s: How long a run may take, beyond the time of its samples.
        min_samples: The fewest samples, after the settling time, that make a usable capture.
        datatype: The type of headerless samples. If None, the samples must come in a format that states their type.
        layout, column: As for a recording.
    """

    program: Program
    rates: int
    clock_hz: float | None
    timeout_s: float
    settle_s: float
    min_samples: int
    datatype: Datatype | None = None
    layout: Layout | None = None
    column: str | int | None = None

    live = True

    def overhead_s(self, stream: Stream, size: int) -> float:
        return self.timeout_s

    @contextmanager
    def visits(self) -> Iterator[Visit]:
        """Yield the function that makes one capture. No device is opened here, as the program opens it on each run."""
        last_warnings: dict[str, str] = {}
        failures = 0

        def warn(stream: Stream, text: str) -> None:
            # The same warning would otherwise be logged in every frame.
            if text and text != last_warnings.get(stream.name):
                log.warning("%s, at %.10g Hz: %s", stream.name, stream.rate_hz, text)
            last_warnings[stream.name] = text

        def visit(stream: Stream, now_s: Fraction, size: int) -> Generator[Block, None, None]:
            nonlocal failures
            try:
                stream, samples = self._capture(stream, size)
            except SourceError as error:
                failures += 1
                if failures >= self.rates:
                    raise SourceError(f"every rate has failed, the last because {error}") from None
                warn(stream, f"{error}; that rate is left out")
                return
            failures = 0
            warn(stream, self._shortfall(stream, len(samples), size))
            start_s = Fraction(time.time()) - len(samples) / Fraction(stream.rate_hz)
            yield Block(stream, samples, max(start_s, now_s), continues=False, ends=True)

        yield visit

    def _shortfall(self, stream: Stream, count: int, size: int) -> str:
        """Return a warning if a capture has too few samples, or else ""."""
        if count >= _MIN_LENGTH_SHARE * size:
            return ""
        return (
            f"the capture has {count:,} samples of the {size:,} that were wanted; they are used, and a dwell_s of "
            f"{count / stream.rate_hz - self.settle_s:.3g} s would ask for no more"
        )

    def _capture(self, stream: Stream, size: int) -> tuple[Stream, NDArray[Any]]:
        """Run the program once. Return the stream with the samples' actual type, and up to `size` samples."""
        name, fields = self.program.command[0], fields_in(self.program.command)
        # The folder is new each time, so that no earlier capture can pass for this one.
        with (
            as_source_error("cannot keep a capture", "check TMPDIR"),
            tempfile.TemporaryDirectory("", "dealias-") as folder,
        ):
            values = {"rate": stream.rate_hz, "center": stream.center_hz, "samples": size}
            values["divider"] = round((self.clock_hz or 0) / stream.rate_hz)
            path = Path(folder, _FILE_NAME)
            program = replace(self.program, command=filled(self.program.command, {**values, "file": path}))
            allowed_s = self.timeout_s + size / stream.rate_hz
            if "file" in fields:
                _output_of(program, 0, allowed_s)
                stream, samples = self._read(_written_file(Path(folder), name), stream, size)
            elif self.datatype:
                max_bytes = size * self.datatype.sample_bytes + _BANNER_BYTES
                data = _output_of(program, max_bytes, allowed_s, ends_itself="samples" in fields)
                samples = _bare_samples(data, self.datatype, name)[:size]
            else:
                path.write_bytes(_output_of(program, _MAX_OUTPUT_BYTES, allowed_s))
                stream, samples = self._read(path, stream, size)
        if len(samples) < self.min_samples + self.settle_s * stream.rate_hz:
            where = "in its file" if "file" in fields else "on its standard output"
            raise SourceError(f"{name} gave only {len(samples):,} samples {where}, and {size:,} were wanted")
        return stream, samples

    def _read(self, path: Path, stream: Stream, size: int) -> tuple[Stream, NDArray[Any]]:
        """Return the first unbroken samples of a capture file.

        If the file states a sample rate, that rate must be the one that was requested.
        """
        options: dict[str, Any] = {"datatype": self.datatype, "layout": self.layout, "column": self.column}
        try:
            try:
                recording, *others = open_recordings(path, **options)
            except SourceError:  # most often because the file states no rate
                recording, *others = open_recordings(path, rate_hz=stream.rate_hz, **options)
            if others or len(recording.streams) > 1:
                raise SourceError(f"it has the channels {', '.join(recording.columns)}; pick one with column")
            pieces: list[NDArray[Any]] = []
            with closing(recording.blocks()) as blocks:
                for block in blocks:
                    if pieces and (not block.continues or sum(map(len, pieces)) >= size):
                        break
                    pieces.append(block.samples)
        except SourceError as error:
            cause = worded(error, as_rig_key).removeprefix(f"{path}: ")
            raise SourceError(f"its capture cannot be read: {cause}") from None
        own = recording.streams[0]
        if abs(own.rate_hz / stream.rate_hz - 1) > _RATE_TOLERANCE:
            raise SourceError(f"its capture says that it ran at {own.rate_hz:.10g} Hz; list only rates that it has")
        if own.datatype.is_complex != stream.datatype.is_complex:
            kind, layout = ("I/Q", "iq") if own.datatype.is_complex else ("real", "real")
            raise SourceError(f'its capture has {kind} samples; say so with layout = "{layout}"')
        return replace(stream, datatype=own.datatype), np.concatenate(pieces, dtype=pieces[0].dtype)[:size]


def _written_file(folder: Path, name: str) -> Path:
    """Return the largest file that the program wrote. It may have added an extension, or a file of notes."""
    files = [path for path in folder.iterdir() if path.is_file()]
    if not files:
        raise SourceError(f"{name} ended without writing its file")
    return max(files, key=lambda path: path.stat().st_size)


def _output_of(program: Program, max_bytes: int, allowed_s: float, *, ends_itself: bool = True) -> bytearray:
    """Run a program, and return the first `max_bytes` of its standard output.

    Unless the program `ends_itself`, it is stopped once that many bytes have come.
    """
    data = bytearray()
    try:
        program.collect(data, max_bytes, allowed_s, until_full=not ends_itself)
    except RunTimeoutError as error:
        # A program that has delivered its samples has done its work, and is only slow to exit.
        has_delivered = max_bytes > 0 and len(data) >= max_bytes - _BANNER_BYTES
        if not has_delivered:
            raise SourceError(f"{error}; raise timeout_s if it is only slow") from None
    return data


def _bare_samples(data: bytearray, datatype: Datatype, name: str) -> NDArray[Any]:
    """Return the whole samples that follow any banner text. Refuse output that is clearly of another type."""
    data = data[banner_bytes(data) :]
    if fault := format_mismatch(data, datatype):
        raise SourceError(f"the output of {name} {fault}")
    return datatype.view(memoryview(data)[: len(data) - len(data) % datatype.sample_bytes])
