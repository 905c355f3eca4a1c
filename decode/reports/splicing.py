"""Joining the blocks of a replay's segments, which overlap, into one sequence.

A segment that is decoded by itself starts with no history, and cannot look past its end. So each segment begins early.
The sequence switches segments in the middle of their overlap, where both have enough signal on each side.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from decode.bursts.survey import UntrackedBlock


class Splicer:
    """Takes each segment's blocks in turn. It holds the latest blocks back, as the next segment may replace them."""

    def __init__(self, overlap_s: float) -> None:
        self._overlap_s = overlap_s
        self._held: deque[UntrackedBlock] = deque()
        self._given_to_s = -math.inf

    def add(self, blocks: Iterable[UntrackedBlock]) -> Iterator[UntrackedBlock]:
        """Take some blocks, and yield those that are now final."""
        for block in blocks:
            start_s, stop_s = block.survey.start_s, block.survey.stop_s
            while self._held and self._held[-1].survey.start_s >= start_s:
                self._held.pop()
            if self._held and self._held[-1].survey.stop_s < start_s:  # the recordings pause between two segments
                self._end_bursts()
            self._held.append(block)
            while len(self._held) > 1 and self._held[0].survey.start_s < stop_s - self._overlap_s / 2:
                yield from self._give_oldest()

    def finish(self) -> Iterator[UntrackedBlock]:
        """Yield the blocks that are still held. Every burst ends with the last of them."""
        if self._held:
            self._end_bursts()
        while self._held:
            yield from self._give_oldest()

    def _end_bursts(self) -> None:
        self._held[-1] = self._held[-1]._replace(ends_bursts=True)

    def _give_oldest(self) -> Iterator[UntrackedBlock]:
        """Yield the part of the oldest held block that has not been given yet, if there is any."""
        block = _after(self._held.popleft(), self._given_to_s)
        if block.survey.start_s < block.survey.stop_s:
            self._given_to_s = block.survey.stop_s
            yield block
        elif self._held:  # a dropped block may list gaps that lie just after it, so pass those on
            following = self._held[0]
            self._held[0] = following._replace(
                unsampled_s=block.unsampled_s + following.unsampled_s,
                unobserved_s=block.unobserved_s + following.unobserved_s,
            )


def _after(block: UntrackedBlock, time_s: float) -> UntrackedBlock:
    """Return the part of a block, and of its gaps, that is later than some time."""
    survey = block.survey
    if survey.start_s < time_s:
        pieces = (piece.within(time_s, survey.stop_s) for piece in survey.pieces)
        survey = replace(survey, start_s=time_s, pieces=tuple(filter(None, pieces)))
    return block._replace(
        survey=survey,
        unsampled_s=[(max(start_s, time_s), stop_s) for start_s, stop_s in block.unsampled_s if stop_s > time_s],
        unobserved_s=[(max(start_s, time_s), stop_s) for start_s, stop_s in block.unobserved_s if stop_s > time_s],
    )
