"""Joining the blocks of a replay's segments, which overlap, into one sequence.

A segment that is decoded by itself starts with no history, and cannot look past its end. So each segment begins early.
The sequence switches segments in the middle of their overlap, where both have enough signal on each side.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from decode.bursts.survey import Survey


class Splicer:
    """Takes each segment's blocks in turn. It holds the latest blocks back, as the next segment may replace them."""

    def __init__(self, overlap_s: float) -> None:
        self._overlap_s = overlap_s
        self._held: deque[Survey] = deque()
        self._given_to_s = -math.inf

    def add(self, blocks: Iterable[Survey]) -> Iterator[Survey]:
        """Take some blocks, and yield those that are now final."""
        for block in blocks:
            start_s, stop_s = block.start_s, block.stop_s
            while self._held and self._held[-1].start_s >= start_s:
                self._held.pop()
            if self._held and self._held[-1].stop_s < start_s:  # the recordings pause between two segments
                self._end_bursts()
            self._held.append(block)
            while len(self._held) > 1 and self._held[0].start_s < stop_s - self._overlap_s / 2:
                yield from self._give_oldest()

    def finish(self) -> Iterator[Survey]:
        """Yield the blocks that are still held. Every burst ends with the last of them."""
        if self._held:
            self._end_bursts()
        while self._held:
            yield from self._give_oldest()

    def _end_bursts(self) -> None:
        self._held[-1] = replace(self._held[-1], ends_bursts=True)

    def _give_oldest(self) -> Iterator[Survey]:
        """Yield the part of the oldest held block that has not been given yet, if there is any."""
        block = _after(self._held.popleft(), self._given_to_s)
        if block.start_s < block.stop_s:
            self._given_to_s = block.stop_s
            yield block
        elif self._held:  # a dropped block may list gaps that lie just after it, so pass those on
            following = self._held[0]
            self._held[0] = replace(
                following,
                unsampled_s=block.unsampled_s + following.unsampled_s,
                gaps_s=block.gaps_s + following.gaps_s,
            )


def _after(block: Survey, time_s: float) -> Survey:
    """Return the part of a block, and of its gaps, that is later than some time."""
    if block.start_s < time_s:
        pieces = (piece.within(time_s, block.stop_s) for piece in block.pieces)
        block = replace(block, start_s=time_s, pieces=tuple(filter(None, pieces)))
    unsampled_s, gaps_s = (
        tuple((max(start_s, time_s), stop_s) for start_s, stop_s in gaps_s if stop_s > time_s)
        for gaps_s in (block.unsampled_s, block.gaps_s)
    )
    return replace(block, unsampled_s=unsampled_s, gaps_s=gaps_s)
