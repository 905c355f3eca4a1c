"""A part of a recording, as a source."""

import itertools
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from fractions import Fraction

from radio.files import Recording
from radio.source import Block, Stream


@dataclass(frozen=True)
class Excerpt:
    """A `Source` with those blocks of a recording that overlap the time from `start_s` to `stop_s`."""

    recording: Recording
    start_s: Fraction
    stop_s: Fraction | float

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
