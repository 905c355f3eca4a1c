"""A stretch of one recording, measured by itself into exactly what the pipeline would make of it."""

import itertools
import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache

import msgspec

from flows.pipeline.frames import cut_frames
from flows.pipeline.measuring import prepare, residues_message
from flows.rig.plan import Feed, Plan
from radio import Block, KeepOneIn, Recording, Source, Stream

SLICE_SAMPLES = 1 << 23  # a fraction of a second of work, against the millisecond that a task costs


def recording_of(plan: Plan, feed: Feed) -> Recording:
    """Open a feed's recording."""
    recording = plan.trunk(feed)
    if not isinstance(recording, Recording):
        raise TypeError(f"{feed.name} is not a recording")
    return recording


def slices(plan: Plan) -> Iterator[range]:
    """Yield ranges of frames that together hold every sample, leaping over pauses in all the recordings."""
    recordings = [(recording_of(plan, feed), Fraction(feed.delay_ns, 10**9)) for feed in plan.feeds]
    fastest_hz = max(recording.streams[0].rate_hz for recording, _ in recordings)
    length = min(math.ceil(SLICE_SAMPLES / (fastest_hz * plan.frame_s)), 200)
    stop = 0
    while True:
        times_s = [
            (recording.next_sample_s(stop * plan.frame_s - delay_s), delay_s) for recording, delay_s in recordings
        ]
        if not (starts_s := [time_s + delay_s for time_s, delay_s in times_s if time_s is not None]):
            return
        first = math.floor(min(starts_s) / plan.frame_s)
        yield range(first, stop := first + length)


@dataclass(frozen=True)
class _Stretch:
    """A `Source` with the blocks of a recording that reach into a span of time."""

    recording: Recording
    start_s: Fraction
    stop_s: Fraction

    live = False

    @property
    def streams(self) -> tuple[Stream, ...]:
        return self.recording.streams

    @property
    def duration_s(self) -> float:
        return self.recording.duration_s

    @property
    def epoch_s(self) -> Fraction | None:
        return self.recording.epoch_s

    def blocks(self) -> Generator[Block, None, None]:
        with closing(self.recording.blocks(self.start_s)) as blocks:
            yield from itertools.takewhile(lambda block: block.start_s < self.stop_s, blocks)


@lru_cache(maxsize=64)
def _opened(packed_plan: bytes, number: int, run: str) -> tuple[Plan, Recording]:
    plan = msgspec.msgpack.decode(packed_plan, type=Plan)
    return plan, recording_of(plan, plan.feeds[number])


_prepare_once = cache(prepare)


def measure_slice(packed_plan: bytes, number: int, frames: range, run: str) -> list[list[bytes]]:
    """The task that a Dask worker runs: the `residues` messages of feed `number` for a range of frames.

    `run` tells this replay from earlier ones, whose files may have changed since.
    """
    plan, recording = _opened(packed_plan, number, run)
    feed, fast = plan.feeds[number], _prepare_once()
    delay_s = Fraction(feed.delay_ns, 10**9)
    # Begin a frame early, so that the first one that is wanted is cut as it is in an unbroken replay.
    start_s = (frames.start - 1) * plan.frame_s - delay_s
    source: Source = _Stretch(recording, start_s, frames.stop * plan.frame_s - delay_s)
    if factors := plan.rig.receivers[feed.receiver].keep_one_in:
        source = KeepOneIn(source, factors, recording.samples_since_gap(start_s))
    messages = []
    with closing(source.blocks()) as blocks:
        for frame in cut_frames(plan, feed, source, blocks):
            if frame.index in frames:
                messages.append(list(map(bytes, residues_message(frame.header(plan), frame.samples, plan, fast=fast))))
    return messages
