"""The whole pipeline in the caller's process. The roles and a replay's workers run the same steps separately."""

import heapq
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing

from flows.pipeline.aligner import ReplayAligner
from flows.pipeline.frame_divider import replayed
from flows.pipeline.fuser import Fuser
from flows.pipeline.measurement import measured
from flows.pipeline.parts import Absence, Arrival, ChannelFrame
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup
from radio import Source


def channel_frames(
    setup: Setup, raw_sources: Iterable[Source], start: int, stop: int | None
) -> Generator[ChannelFrame | Absence, None, None]:
    """Cut every feed's source into frames, and yield them with the feeds in step. Closing this closes the sources."""
    with ExitStack() as exits:
        readers = (
            replayed(setup, feed, raw_source, start, stop)
            for feed, raw_source in zip(setup.feeds, raw_sources, strict=True)
        )
        feeds = [exits.enter_context(closing(reader)) for reader in readers]
        yield from heapq.merge(*feeds, key=lambda part: part.index)


def fused(setup: Setup, arrivals: Iterable[Arrival]) -> Iterator[Estimate]:
    """Align what arrives, in whatever order, and decode each frame as soon as all its channels are accounted for."""
    aligner, fuser = ReplayAligner(setup.channels, setup.first_frame), Fuser(setup)
    for arrival in arrivals:
        aligner.take(arrival)
        while frame := aligner.pop(0.0):
            yield fuser.fuse(*frame)


def estimates(setup: Setup, stop: int | None = None) -> Generator[Estimate, None, None]:
    """Run the whole pipeline in order on the frames up to `stop`, as a live rig does, and drop none."""
    with closing(channel_frames(setup, map(setup.raw_source, setup.feeds), setup.first_frame, stop)) as frames:
        yield from fused(setup, measured(frames, setup))
