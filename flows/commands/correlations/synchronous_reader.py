"""Reading the channels of several recordings together, one stretch of time after another."""

import logging
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flows.errors import BadInputError, RunError
from flows.pipeline.results import JsonLine, utc_text
from flows.units import format_frequency
from radio import Block, Recording, SourceError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Portion:
    """One stretch of time in every channel, at full scale 1. `continues` is false at the start of a capture."""

    channels: list[NDArray[Any]]
    start_s: Fraction
    center_hz: float
    continues: bool


def check_alike(recordings: Sequence[Recording]) -> None:
    """Refuse channels that differ in their centres, or in being real or I/Q, and so cannot be correlated."""
    first, *others = (stream for recording in recordings for stream in recording.streams)
    for other in others:
        if other.center_hz != first.center_hz:
            raise BadInputError(
                f"{first.name} is centred on {format_frequency(first.center_hz)} and {other.name} on "
                f"{format_frequency(other.center_hz)}; they must share a centre, so check --center"
            )
        if other.datatype.is_complex != first.datatype.is_complex:
            raise BadInputError(f"of {first.name} and {other.name}, only one is I/Q; check --datatype and --layout")
    if len({recording.epoch_s for recording in recordings} - {None}) > 1:
        log.warning("the files' time stamps differ; their first samples are taken as simultaneous all the same")


def portions(recordings: Sequence[Recording], sizes: Sequence[int]) -> Generator[Portion, None, None]:
    """Yield `sizes[i]` samples of each channel of recording i at a time, and what is left at the end of a capture.

    Separate files are read only up to the first gap in any, since nothing says that they are aligned after it.
    """
    with ExitStack() as exits:
        readers = [exits.enter_context(closing(_cut(*pair))) for pair in zip(recordings, sizes, strict=True)]
        for number, parts in enumerate(zip(*readers, strict=False)):
            if len(parts) > 1 and number and not all(part.continues for part in parts):
                log.warning(
                    "stopped at a gap or retune near %g s; the files may not be aligned after it", parts[0].start_s
                )
                return
            channels = [channel for part in parts for channel in part.channels]
            yield Portion(channels, parts[0].start_s, parts[0].center_hz, parts[0].continues)


def at_least_one(lines: Iterator[JsonLine], recording: Recording) -> Iterator[JsonLine]:
    """Yield a recording's lines, and raise BadInputError if there are none."""
    if (first := next(lines, None)) is None:
        raise BadInputError(
            f"{recording.path} has no unbroken stretch of usable samples that is long enough for a line"
        )
    yield first
    yield from lines


def times(recording: Recording, start_s: Fraction, duration_s: Fraction) -> JsonLine:
    """Return the keys that begin every line."""
    epoch_s = recording.epoch_s
    time = None if epoch_s is None else utc_text(round((epoch_s + start_s) * 10**9), round(duration_s * 10**9))
    return {"start_s": float(start_s), "duration_s": float(duration_s), "time": time}


def _cut(recording: Recording, size: int) -> Generator[Portion, None, None]:
    """Yield a recording in portions of `size` samples, with a shorter one before each gap and at the end."""
    held: list[NDArray[Any]] = []
    count = 0
    start_s = Fraction(0)
    center_hz = 0.0
    continues = False
    try:
        with closing(recording.blocks()) as blocks:
            for block, table in _side_by_side(blocks, len(recording.streams)):
                if not block.continues:
                    if count:
                        yield Portion(list(np.hstack(held)), start_s, center_hz, continues)
                    held, count, continues = [], 0, False
                    start_s, center_hz = block.start_s, block.stream.center_hz
                held.append(table)
                count += table.shape[1]
                while count >= size:
                    table = np.hstack(held) if len(held) > 1 else held[0]
                    yield Portion(list(table[:, :size]), start_s, center_hz, continues)
                    held = [table[:, size:]]
                    count -= size
                    continues = True
                    start_s += size / Fraction(block.stream.rate_hz)
    except SourceError as error:
        raise RunError(str(error)) from None
    if count:
        yield Portion(list(np.hstack(held)), start_s, center_hz, continues)


def _side_by_side(blocks: Iterator[Block], channels: int) -> Iterator[tuple[Block, NDArray[Any]]]:
    """Stack each set of simultaneous blocks, which a recording yields one channel after another."""
    for group in zip(*[blocks] * channels, strict=True):  # takes `channels` blocks at a time from the one iterator
        yield group[0], np.stack([block.stream.datatype.to_float(block.samples) for block in group])
