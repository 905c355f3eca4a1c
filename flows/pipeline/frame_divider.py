"""A feed's blocks, divided into the frames of its channels."""

import math
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction

from dsp.framing import Framer, FrameSamples
from dsp.peaks.measure import MIN_SAMPLES
from flows.pipeline.parts import Absence, ChannelFrame
from flows.rig.setup import Feed, Setup
from radio.source import Block, Source

# An incomplete frame of a recording is kept if it has this share of a frame's length, or of the recording's longest
# unbroken run if that is shorter.
_MIN_SHARE = 0.1


def replayed(
    setup: Setup, feed: Feed, raw_source: Source, start: int, stop: int | None = None
) -> Generator[ChannelFrame | Absence, None, None]:
    """Yield each frame of a feed's channels from `start` up to `stop`, or an `Absence` in its place."""
    source = setup.excerpt(feed, raw_source, start, stop)
    due = {channel.stream.name: start for channel in feed.channels}
    end = math.inf if stop is None else stop
    with closing(source.blocks()) as blocks:
        for frame in divide_frames(setup, feed, source, blocks):
            name = frame.stream.name
            if due[name] < (reached := int(min(frame.index, end))):
                yield Absence(name, due[name], reached)
                due[name] = reached
            if start <= frame.index < end:
                yield frame
                due[name] += 1
            if min(due.values()) >= end:
                break
    yield from (Absence(name, index, stop) for name, index in due.items() if index < end)


def divide_frames(setup: Setup, feed: Feed, source: Source, blocks: Iterable[Block]) -> Iterator[ChannelFrame]:
    """Yield each channel's frames in order, at most one for each index.

    Live, a frame that lost samples is dropped whole. A recording gives its longest unbroken part of the frame.
    """
    least_s = _MIN_SHARE * min(float(setup.frame_s), feed.span_s or source.duration_s or math.inf)
    dividers = {
        stream.name: _Divider(setup, channel.stream.name, feed.delay_s, least_s)
        for stream, channel in zip(source.streams, feed.channels, strict=True)
    }
    for block in blocks:
        yield from dividers[block.stream.name].take(block)
    for divider in dividers.values():
        yield from divider.finish()


class _Divider:
    """Divides one channel into frames. Of a recorded frame that has a gap, it keeps the longest part."""

    def __init__(self, setup: Setup, name: str, delay_s: Fraction, least_s: float) -> None:
        self._name, self._live, self._frame_s = name, setup.live, setup.frame_s
        self._frame_ns, self._delay_s, self._least_s = setup.frame_ns, delay_s, least_s
        self._framer = Framer(self._frame_s)
        self._latest: Block | None = None
        self._part: ChannelFrame | None = None  # the longest part so far of an incomplete frame
        self._last_index, self._gaps = -1, 0

    def take(self, block: Block) -> Iterator[ChannelFrame]:
        if not block.continues and self._latest and not self._latest.ends:
            self._gaps += 1
            yield from self._choose(self._latest, self._framer.flush())
        if self._live and not block.continues and block.start_s < (self._last_index - 1) * self._frame_s:
            self._last_index = -1  # the wall clock was set back
        self._latest = block
        frames = self._framer.push(block.samples, block.start_s + self._delay_s, block.stream.rate_hz)
        yield from self._choose(block, frames + self._framer.flush() if block.ends else frames)

    def finish(self) -> Iterator[ChannelFrame]:
        if self._latest:
            yield from self._choose(self._latest, self._framer.flush())
        if self._part:
            yield self._part

    def _choose(self, block: Block, frames: list[FrameSamples]) -> Iterator[ChannelFrame]:
        for frame in frames:
            if self._part and self._part.index < frame.index:
                yield self._release(self._part)
            if frame.index <= self._last_index or len(frame.samples) < MIN_SAMPLES:
                continue
            stream = replace(block.stream, name=self._name)
            part = ChannelFrame(stream, frame.index, self._frame_ns, self._gaps, samples=frame.samples)
            if frame.whole or block.ends:
                yield self._release(part)
            elif not self._live and len(frame.samples) >= self._least_s * block.stream.rate_hz:
                self._part = max(self._part or part, part, key=lambda each: len(each.samples))

    def _release(self, frame: ChannelFrame) -> ChannelFrame:
        self._part, self._last_index = None, frame.index
        return frame
