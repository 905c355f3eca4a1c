"""The steps one after another in the caller's process. The roles and a replay's workers run the same ones apart."""

import heapq
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing

from flows.pipeline.aligning import ReplayAligner
from flows.pipeline.dividing import replayed
from flows.pipeline.fusing import Numbering
from flows.pipeline.measuring import measured
from flows.pipeline.parts import Absence, Arrival, Measurement
from flows.pipeline.piloting import PilotedFuser
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup


def measurements(setup: Setup, stop: int | None = None) -> Generator[Measurement | Absence, None, None]:
    """Cut and measure the frames of every feed up to `stop`, the feeds in step. Closing this closes the sources."""
    with ExitStack() as exits:
        readers = (replayed(setup, feed, setup.trunk(feed), setup.first_frame, stop) for feed in setup.feeds)
        feeds = [exits.enter_context(closing(reader)) for reader in readers]
        yield from measured(heapq.merge(*feeds, key=lambda part: part.index), setup)


class ReplayFusion:
    """Aligns and fuses what arrives, in whatever order."""

    def __init__(self, setup: Setup) -> None:
        self._aligner, self._fuser = ReplayAligner(setup.channels, setup.first_frame), PilotedFuser(setup)
        self._numbering = Numbering(setup)

    def estimates(self, arrivals: Iterable[Arrival]) -> Iterator[Estimate]:
        """Yield each frame as soon as all its channels are accounted for. Call again with more."""
        for arrival in arrivals:
            self._aligner.take(arrival)
            while frame := self._aligner.pop(0.0):
                yield self._numbering.number(self._fuser.fuse(*frame))


def estimates(setup: Setup, stop: int | None = None) -> Generator[Estimate, None, None]:
    """Run the whole pipeline on the frames up to `stop`, and drop none."""
    with closing(measurements(setup, stop)) as arrivals:
        yield from ReplayFusion(setup).estimates(arrivals)
