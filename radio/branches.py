"""Keep-one-in-P branches: slower, aliased receivers made from any source."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from fractions import Fraction

from radio.source import Block, Source, Stream


@dataclass(frozen=True)
class KeepOneIn:
    """A `Source` that decimates another with no filter: y[n] = x[P·n] for each factor P and each stream x.

    Everything in the source's band aliases into each branch, noise included. The sample count n starts again after each
    gap.

    Attributes:
        first_count: The index of the source's first sample, if reading begins part-way through an unbroken stretch.
    """

    source: Source
    factors: tuple[int, ...]
    first_count: int = 0

    def __post_init__(self) -> None:
        if not self.factors or min(self.factors) < 1 or len(set(self.factors)) < len(self.factors):
            raise ValueError(f"keep-one-in factors must be different whole numbers from 1 up, not {list(self.factors)}")

    @property
    def streams(self) -> tuple[Stream, ...]:
        return tuple(_branch(stream, factor) for stream in self.source.streams for factor in self.factors)

    @property
    def live(self) -> bool:
        return self.source.live

    @property
    def duration_s(self) -> float | None:
        return self.source.duration_s

    @property
    def epoch_s(self) -> Fraction | None:
        return self.source.epoch_s

    def blocks(self) -> Generator[Block, None, None]:
        counts: dict[str, int] = {}  # samples of each stream since its last gap
        with closing(self.source.blocks()) as blocks:
            for block in blocks:
                joined = block.continues and block.stream.name in counts
                if joined:
                    before = counts[block.stream.name]
                elif block.stream.name in counts:
                    before = 0
                else:
                    before = self.first_count
                counts[block.stream.name] = before + len(block.samples)
                for factor in self.factors:
                    skip = -before % factor  # the samples until the next multiple of the factor
                    if skip < len(block.samples):
                        start_s = block.start_s + skip / Fraction(block.stream.rate_hz)
                        kept = block.samples[skip::factor]
                        yield Block(_branch(block.stream, factor), kept, start_s, joined, block.ends)


def _branch(stream: Stream, factor: int) -> Stream:
    return replace(stream, name=f"{stream.name}/{factor}", rate_hz=stream.rate_hz / factor)
