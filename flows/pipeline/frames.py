"""A feed's blocks, cut into the frames of its channels."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from dsp.framing import Frame, Framer
from dsp.peaks.measure import MIN_SAMPLES
from flows.rig.plan import Feed, Plan
from radio.source import Block, Source, Stream

# A recording's last samples make a frame of their own if they fill this much of one, or are all that there is.
_LEAST_SHARE = 0.1


@dataclass(frozen=True)
class ChannelFrame:
    """A frame, the stream that it came from under the channel's name, and that stream's gaps so far."""

    stream: Stream
    index: int
    samples: NDArray[Any]
    gaps: int


def cut_frames(plan: Plan, feed: Feed, source: Source, blocks: Iterable[Block]) -> Iterator[ChannelFrame]:
    """Yield each channel's frames in order, at most one for each index.

    Live, a frame that lost samples is dropped whole. A recording gives its longest unbroken part of the frame.
    """
    names = {stream.name: channel.stream.name for stream, channel in zip(source.streams, feed.channels, strict=True)}
    framers = {name: Framer(plan.frame_s) for name in names}
    latest: dict[str, Block] = {}
    waiting: dict[str, ChannelFrame] = {}  # a part of a frame, until no longer part of it can come
    last_index = dict.fromkeys(names, -1)
    gaps: Counter[str] = Counter()
    least_s = _LEAST_SHARE * min(float(plan.frame_s), source.duration_s or float("inf"))

    def sort(stream: Stream, frames: list[Frame], *, intended: bool = False) -> Iterator[ChannelFrame]:
        name = stream.name
        for frame in frames:
            cut = ChannelFrame(replace(stream, name=names[name]), frame.index, frame.samples, gaps[name])
            if name in waiting and waiting[name].index < frame.index:
                last_index[name] = waiting[name].index
                yield waiting.pop(name)
            if frame.index <= last_index[name] or len(frame.samples) < MIN_SAMPLES:
                continue
            if frame.whole or intended:
                waiting.pop(name, None)
                last_index[name] = frame.index
                yield cut
            elif not plan.live and len(frame.samples) >= least_s * stream.rate_hz:
                waiting[name] = max(waiting.get(name, cut), cut, key=lambda part: len(part.samples))

    delay_s = Fraction(feed.delay_ns, 10**9)
    for block in blocks:
        name = block.stream.name
        if not block.continues and name in latest and not latest[name].ends:
            gaps[name] += 1
            yield from sort(latest[name].stream, framers[name].flush())
        if plan.live and not block.continues and block.start_s < (last_index[name] - 1) * plan.frame_s:
            last_index[name] = -1  # the wall clock was set back
        latest[name] = block
        yield from sort(
            block.stream,
            framers[name].push(block.samples, block.start_s + delay_s, block.stream.rate_hz),
            intended=block.ends,
        )
        if block.ends:
            yield from sort(block.stream, framers[name].flush(), intended=True)
    for name, block in latest.items():
        yield from sort(block.stream, framers[name].flush())
    yield from waiting.values()
