"""One radio in place of several: it takes a short burst at each of its rates in turn."""

import logging
import math
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Protocol

import numpy as np

from radio.source import Block, SourceError, Stream

log = logging.getLogger(__name__)

MAX_DWELL_S = 1.0
_CLOCK_MARGIN = 1.001  # allows for the slowest crystal that a rig may state

# Tunes to a stream, no sooner than a given time, and yields blocks with at least the given number of samples. There may
# be fewer if the last block `ends` the burst, and none if the stream is skipped in this cycle.
Visit = Callable[[Stream, Fraction, int], Generator[Block, None, None]]


class Steppable(Protocol):
    """A radio whose rate and centre can be changed while it is open."""

    @property
    def live(self) -> bool:
        """True if it keeps to the wall clock."""

    def overhead_s(self, stream: Stream, size: int) -> float:
        """Return the time to allow for tuning to a stream and fetching `size` samples, beyond their own duration."""

    def visits(self) -> AbstractContextManager[Visit]:
        """Open the radio."""


@dataclass(frozen=True)
class Stepping:
    """A `Source` that gives one burst of each stream in each frame [kT, (k+1)T).

    The bursts follow one another from the frame's start, so only a tone that is steady for the whole cycle has residues
    that agree. Peaks are 1/`dwell_s` wide, not 1/T. A burst that loses samples is begun again. A burst that runs past
    the end of the frame is abandoned, with the rest of that cycle. In both cases the incomplete samples are yielded
    without `ends`, so that they count as a gap.

    Attributes:
        settle_s: The duration of the samples that are discarded after each retune.
    """

    radio: Steppable
    streams: tuple[Stream, ...]
    frame_s: Fraction
    dwell_s: float
    settle_s: float

    duration_s = None

    def __post_init__(self) -> None:
        if self.dwell_s + self.settle_s > MAX_DWELL_S:
            raise SourceError(
                f"dwell_s and settle_s add up to {self.dwell_s + self.settle_s:g} s; the limit is {MAX_DWELL_S:g} s"
            )
        if self.cycle_s > self.frame_s:
            raise SourceError(
                f"a cycle through {len(self.streams)} rates takes {self.cycle_s:.3g} s, but frame_s is "
                f"{float(self.frame_s):g} s; make frame_s {math.ceil(100 * self.cycle_s) / 100:g} s or more, "
                "or shorten dwell_s"
            )

    @property
    def live(self) -> bool:
        return self.radio.live

    @property
    def epoch_s(self) -> Fraction | None:
        return Fraction(0) if self.live else None

    @property
    def cycle_s(self) -> float:
        """The time allowed for one visit to every stream."""
        sizes = [(stream, sum(self._sizes(stream))) for stream in self.streams]
        return sum(
            _CLOCK_MARGIN * size / stream.rate_hz + self.radio.overhead_s(stream, size) for stream, size in sizes
        )

    def blocks(self) -> Generator[Block, None, None]:
        with self.radio.visits() as visit:
            # Join the present frame if there is still room in it.
            index = math.floor((self._now_s() + Fraction(self.cycle_s)) / self.frame_s) if self.live else 0
            warned = False
            while True:
                start_s = index * self.frame_s
                if self.live:
                    time.sleep(max(float(start_s - self._now_s()), 0))
                fitted = yield from self._cycle(visit, start_s)
                if not fitted and not warned:
                    warned = True
                    log.warning("the radio did not get through its rates in one frame; if this goes on, raise frame_s")
                index = self._next_index(index)

    def _now_s(self) -> Fraction:
        return Fraction(time.time())

    def _next_index(self, index: int) -> int:
        if not self.live:
            return index + 1
        present = math.floor(self._now_s() / self.frame_s)
        return index + 1 if present == index else present  # this also follows a step of the wall clock, either way

    def _sizes(self, stream: Stream) -> tuple[int, int]:
        """Return how many samples of a stream are discarded for settling, and how many make a burst."""
        return math.ceil(self.settle_s * stream.rate_hz), round(self.dwell_s * stream.rate_hz)

    def _cycle(self, visit: Visit, now_s: Fraction) -> Generator[Block, None, bool]:
        """Visit each stream, and return whether all fitted in the frame."""
        stop_s = now_s + self.frame_s
        for stream in self.streams:
            settling, size = self._sizes(stream)
            with closing(visit(stream, now_s, settling + size)) as blocks:
                for burst in _runs(blocks, settling, size):
                    now_s = burst.start_s + len(burst.samples) / Fraction(burst.stream.rate_hz)
                    complete = burst.ends and now_s <= stop_s
                    yield replace(burst, ends=complete)
                    if complete:
                        break
                    if now_s > stop_s:
                        return False
        return True


def _runs(blocks: Iterable[Block], settling: int, size: int) -> Generator[Block, None, None]:
    """Skip the settling samples, then yield each unbroken run as one block. A run of the full size has `ends` set."""
    run: list[Block] = []
    held = 0

    def joined(*, ends: bool) -> Block:
        samples = np.concatenate([block.samples for block in run], dtype=run[0].samples.dtype)[:size]
        return Block(run[0].stream, samples, run[0].start_s, continues=False, ends=ends)

    for block in blocks:
        if run and not block.continues:
            yield joined(ends=False)
            run, held = [], 0
        skip = min(settling, len(block.samples))
        settling -= skip
        if skip < len(block.samples):
            start_s = block.start_s + skip / Fraction(block.stream.rate_hz)
            run.append(replace(block, samples=block.samples[skip:], start_s=start_s))
            held += len(block.samples) - skip
        if held >= size or block.ends:
            yield joined(ends=True)
            return
