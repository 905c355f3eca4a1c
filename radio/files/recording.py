"""A recording as a `Source`: its rows cut into blocks, a stream for each channel."""

from bisect import bisect_right
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from fractions import Fraction
from math import ceil, inf
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from radio.files.contents import Layout, Rows, errors_naming
from radio.source import Block, Stream

# In samples. The float 0.1 is slightly over a tenth, and without this slack it would miss the sample at 0.1 s.
_SLACK_SAMPLES = Fraction(1, 1000)


class Run(NamedTuple):
    """Rows with no gap or retune among them, from `row` up to the next run."""

    row: int
    start_s: Fraction
    center_hz: float


@dataclass(frozen=True)
class Recording:
    """A `Source` that streams one file. `open_recordings` makes it; it holds no file open until `blocks` is called.

    Attributes:
        path: The file that was opened, which for a collection or an archive is that of the whole.
        streams: One for each channel, as tuned at the start.
        epoch_s: The Unix time of the first sample, or None if the file does not give it in UTC.
        notes: What was inferred, and from where.
        warnings: Damage that was found, and skipped or worked around.
        extras: SigMF's `dealias:` keys, without the prefix.
        untimed: The file holds successive captures with no start times. They lie back to back until `spaced` places
            them.
        columns: The label of each stream, as `column=` takes it: its heading, or else its number from 1.
    """

    path: Path
    streams: tuple[Stream, ...]
    epoch_s: Fraction | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    extras: Mapping[str, object]
    _rows: Rows = field(repr=False)
    _layout: Layout = field(repr=False)
    _runs: tuple[Run, ...] = field(repr=False)
    untimed: bool = False
    columns: tuple[str, ...] = ()

    @property
    def live(self) -> bool:
        return False

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last, gaps included."""
        return float(self._time_s(len(self._runs) - 1, self._rows.count))

    @property
    def span_s(self) -> float:
        """How long the longest stretch with no gap or retune lasts."""
        return float(max(self._end_row(number) - run.row for number, run in enumerate(self._runs)) / self._rate_hz)

    @property
    def seeks(self) -> bool:
        """Whether reading from any time is as quick as from the start. This is false for text and compressed files."""
        return self._rows.seeks

    def spaced(self, pitch_s: Fraction) -> Self:
        """Return the recording with capture k starting at k·`pitch_s`, which must be `span_s` or more."""
        return replace(self, _runs=tuple(run._replace(start_s=k * pitch_s) for k, run in enumerate(self._runs)))

    def sample_at(self, time_s: Fraction) -> int:
        """Return the index in the file of the first sample taken at `time_s` or later."""
        return self._locate(time_s)[1]

    def next_sample_s(self, time_s: Fraction) -> Fraction | None:
        """Return the time of the first sample at `time_s` or later, or None if the recording has ended."""
        run, row = self._locate(time_s)
        return self._time_s(run, row) if row < self._rows.count else None

    def samples_since_gap(self, time_s: Fraction) -> int:
        """Return how many samples lie between the last gap or retune and the first sample at `time_s` or later."""
        run, row = self._locate(time_s)
        return row - self._runs[run].row

    def blocks(self, start_s: Fraction = Fraction(0)) -> Generator[Block, None, None]:
        """Yield the samples taken at `start_s` or later, the channels in turn. Blocks keep their times in the file.

        Raises:
            SourceError: The file failed, or changed since it was opened.
        """
        run, row = self._locate(start_s)
        continues = False
        with errors_naming(self.path), closing(self._rows.read(row)) as tables:
            for table in tables:
                while len(table):
                    if row == self._end_row(run):
                        run, continues = run + 1, False
                    size = min(len(table), self._end_row(run) - row)
                    ends = self.extras.get("bursts") is True and row + size == self._end_row(run)
                    for channel, stream in enumerate(self.streams):
                        samples = self._channel(table[:size], channel)
                        yield Block(self._tuned(stream, run), samples, self._time_s(run, row), continues, ends)
                    table = table[size:]
                    row = row + size
                    continues = True

    def read(self, start_s: float = 0.0, duration_s: float | None = None) -> NDArray[Any]:
        """Return samples as one array of float32, or of complex64 for I/Q, with full scale at 1.

        The shape is (n,) for one channel and (channels, n) for several. Successive captures come as (captures, n),
        and the times then count from the start of each; a last one that is cut off too early is left out.

        Args:
            start_s: From the first sample, gaps included.
            duration_s: The most to read. None reads to the end.

        Raises:
            ValueError: The times are not in the recording, or a gap or retune lies between them.
            SourceError: The file failed, or changed since it was opened.
        """
        if not (isinstance(start_s, Real) and 0 <= float(start_s) < inf):
            raise ValueError(f"start_s is {start_s!r}; give a number of seconds, 0 or more")
        if duration_s is not None and not (isinstance(duration_s, Real) and 0 < float(duration_s) < inf):
            raise ValueError(f"duration_s is {duration_s!r}; give a number of seconds over 0, or None for all")
        from_s = Fraction(float(start_s)) - _SLACK_SAMPLES / self._rate_hz
        to_s = None if duration_s is None else from_s + Fraction(float(duration_s))
        if self.untimed:
            length = self._end_row(0)
            first = self._locate(from_s)[1]
            stop = length if to_s is None else min(self._locate(to_s)[1], length)
            starts = [run.row + first for run in self._runs if run.row + stop <= self._rows.count]
        else:
            first, stop = self._row_range(from_s, to_s)
            starts = [first]
        if stop <= first:
            lasts = f"each capture lasts {self.span_s:g}" if self.untimed else f"it lasts {self.duration_s:g}"
            raise ValueError(f"{self.path} has no sample at start_s={start_s}, duration_s={duration_s}; {lasts} s")
        values = self._read_floats(starts, stop - first)
        if not self.untimed:
            values = values[:, 0]
        return values if len(self.streams) > 1 else np.asarray(values[0])

    def _row_range(self, from_s: Fraction, to_s: Fraction | None) -> tuple[int, int]:
        """Return the first rows at `from_s` and at `to_s`. Raise ValueError if a gap or retune lies between them."""
        run, first = self._locate(from_s)
        stop = self._rows.count if to_s is None else self._locate(to_s)[1]
        in_gap = run > 0 and self._runs[run].start_s - from_s > 1 / self._rate_hz
        if not in_gap and stop <= self._end_row(run):
            return first, stop
        if in_gap:
            run -= 1
        before, after = self._runs[run : run + 2]
        end_s = self._time_s(run, after.row)
        if after.start_s > end_s:
            what = f"a gap from {float(end_s):.9g} s to {float(after.start_s):.9g} s"
        else:
            what = f"a {'retune' if after.center_hz != before.center_hz else 'possible gap'} at {float(end_s):.9g} s"
        calls = [
            f"read({float(self._runs[k].start_s)}, {float((self._end_row(k) - self._runs[k].row) / self._rate_hz)})"
            for k in (run, run + 1)
        ]
        raise ValueError(f"{self.path} has {what}; ask for one stretch, as {calls[0]} before it or {calls[1]} after it")

    def _read_floats(self, starts: list[int], size: int) -> NDArray[Any]:
        """Gather `size` rows from each start, in one pass, as an array of shape (channels, starts, size)."""
        datatype = self.streams[0].datatype
        values = np.empty((len(self.streams), len(starts), size), np.complex64 if datatype.is_complex else np.float32)
        row, part = starts[0], 0
        with errors_naming(self.path), closing(self._rows.read(row)) as tables:
            for table in tables:
                # Copy this block's share of each stretch that it overlaps. `part` is the stretch that is being filled.
                while starts[part] < row + len(table):
                    wanted = table[max(0, starts[part] - row) : starts[part] + size - row]
                    at = max(0, row - starts[part])
                    for channel, into in enumerate(values):
                        into[part, at : at + len(wanted)] = datatype.to_float(self._channel(wanted, channel))
                    if at + len(wanted) < size:
                        break
                    part += 1
                    if part == len(starts):
                        return values
                row += len(table)
            raise ValueError("the file got shorter while it was being read; try again")

    @property
    def _rate_hz(self) -> Fraction:
        return Fraction(self.streams[0].rate_hz)

    def _locate(self, time_s: Fraction) -> tuple[int, int]:
        """The run and the row of the first sample taken at a time or later."""
        run = max(0, bisect_right(self._runs, time_s, key=lambda run: run.start_s) - 1)
        row = self._runs[run].row + max(0, ceil((time_s - self._runs[run].start_s) * self._rate_hz))
        if row < self._end_row(run):
            return run, row
        return min(run + 1, len(self._runs) - 1), self._end_row(run)  # the time is in a gap, or past the end

    def _end_row(self, run: int) -> int:
        return self._runs[run + 1].row if run + 1 < len(self._runs) else self._rows.count

    def _time_s(self, run: int, row: int) -> Fraction:
        return self._runs[run].start_s + (row - self._runs[run].row) / self._rate_hz

    def _tuned(self, stream: Stream, run: int) -> Stream:
        center_hz = self._runs[run].center_hz
        return stream if center_hz == stream.center_hz else replace(stream, center_hz=center_hz)

    def _channel(self, table: NDArray[Any], channel: int) -> NDArray[Any]:
        if self._layout == "real":
            return np.ascontiguousarray(table[:, channel])
        pair = table[:, 2 * channel : 2 * channel + 2]
        return np.ascontiguousarray(pair if self._layout == "iq" else pair[:, ::-1])
