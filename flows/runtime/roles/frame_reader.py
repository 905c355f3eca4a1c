"""In a receiver's process: reading the frames that all the receivers have agreed on, under a deadline."""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from pathlib import Path

from flows.pipeline.frame_divider import divide_frames
from flows.pipeline.parts import ChannelFrame
from flows.runtime.processes.link import Link
from flows.runtime.processes.reports import START_FILE, Result
from flows.runtime.roles.capture import OPEN_TIMEOUT_S, READ_TIMEOUT_S
from radio.source import Block, Source

_WORK_TIMEOUT_S = 30.0  # a disk may stall for a while


class FrameReader:
    """Reads the job's number of frames from the job's feed.

    Attributes:
        first: The index of the first frame, once it is known.
        bursts: Whether the source has stopped between frames on purpose.
        ended: Whether the source ran out.
        delivered: How many frames each channel has given.
    """

    def __init__(self, link: Link, source: Source | None = None) -> None:
        self._link, self.setup, self.feed = link, link.job.setup, link.job.feed
        link.expect_progress(OPEN_TIMEOUT_S + 2 * self.setup.pause_s(self.feed))
        self.source = source or self.setup.source(self.feed)
        self.count: float = link.job.options["frames"] or math.inf
        self.first = None if self.setup.live else 0
        self.bursts = self.ended = False
        self.delivered: Counter[str] = Counter()
        self._next = {channel.stream.name: 0 for channel in self.feed.channels}
        self._timed_out = False

    def frames(self, on_block: Callable[[Block], None] = lambda _: None) -> Generator[ChannelFrame, None, None]:
        """Yield the same frames as the pipeline would decode. The device is closed when they end."""
        with closing(self.source.blocks()) as blocks:
            for frame in divide_frames(self.setup, self.feed, self.source, self._timed(blocks, on_block)):
                if self.first is None or frame.index < self.first:
                    continue
                name, place = frame.stream.name, frame.index - self.first
                self._next[name] = int(min(place + 1, self.count))
                if place < self.count:
                    self.delivered[name] += 1
                    self._link.expect_progress(_WORK_TIMEOUT_S)
                    yield frame
                    self._expect_samples()
                if min(self._next.values()) >= self.count:
                    break
            self._link.expect_progress(OPEN_TIMEOUT_S)  # closing a radio can be as slow as opening it

    def lost(self, name: str) -> int:
        """Return how many of a channel's frames have failed to come."""
        return (int(self.count) if self._timed_out else self._next[name]) - self.delivered[name]

    def _expect_samples(self) -> None:
        self._link.expect_progress(READ_TIMEOUT_S + self.setup.pause_s(self.feed))

    def _timed(self, blocks: Iterable[Block], on_block: Callable[[Block], None]) -> Iterator[Block]:
        frame_s = float(self.setup.frame_s)
        start = Path(self._link.job.folder, START_FILE)
        for number, block in enumerate(blocks):
            self.bursts |= block.ends
            self._expect_samples()
            if number == 0:
                self._link.send(Result(os.getpid(), {"ready": True}))
            if self.first is None and start.exists():
                self.first = int(start.read_text())
            if self.first is not None:
                on_block(block)
            yield block
            # A receiver that overflows in every frame, or whose stamps fall behind, never gives the last frame.
            if self.setup.live and self.first and time.time() > (self.first + self.count) * frame_s + READ_TIMEOUT_S:
                self._timed_out = True
                return
        self.ended = True
