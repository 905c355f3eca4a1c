"""One channel's baseband copy of a signal. It is made where the samples are, so only the copy crosses a socket."""

import bisect
import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from dsp.cuts.baseband import LowPass, to_baseband
from flows.rig.setup import Feed, Setup
from radio.files import Recording
from radio.source import Block, Source

MAX_COPY_SAMPLES = 1 << 21
MAX_TAIL_SAMPLES = 1 << 19  # the longest filter tail at a channel's rate, which sets the narrowest cut
BACKLOG_BYTES = 1 << 28  # for each receiver
# Samples are kept this much longer than the longest cut, to allow for a burst's repeats, for the unfolding, and for
# earlier cuts.
WAITING_S = 3.0

Samples = NDArray[np.complex64]
_Hertz = Annotated[float, Meta(gt=0, le=1e15)]


class Request(Struct, frozen=True):
    """A request for `count` samples around a frequency, by the channel's own clock. `start_ns` is on the frame grid."""

    channel: str
    frequency_hz: Annotated[float, Meta(ge=-1e15, le=1e15)]
    width_hz: _Hertz
    edge_hz: _Hertz
    start_ns: int
    rate_hz: _Hertz
    count: Annotated[int, Meta(ge=1, le=MAX_COPY_SAMPLES)]

    @property
    def times_s(self) -> tuple[Fraction, Fraction]:
        """The start and end of the input samples that the copy needs, with the filter's tails."""
        start_s, tail_s = Fraction(self.start_ns, 10**9), Fraction(LowPass(self.width_hz, self.edge_hz).tail)
        return start_s - tail_s, start_s + Fraction(self.count / self.rate_hz) + tail_s


Supplier = Callable[[Sequence[Request]], list[Samples]]  # gives zeros wherever it has no samples


class _Kept(NamedTuple):
    """A block with its times as floats, which are far quicker to search than its own exact ones."""

    block: Block
    start_s: float
    stop_s: float


class Backlog:
    """A feed's recent blocks. One thread may add to it while another takes copies."""

    def __init__(self, feed: Feed, source: Source, keep_s: float) -> None:
        self._names = {
            each.name: channel.stream.name for each, channel in zip(source.streams, feed.channels, strict=True)
        }
        self._delay_s, self._keep_s, self._bytes = feed.delay_s, keep_s, 0
        self._blocks: deque[_Kept] = deque()

    @property
    def newest_s(self) -> Fraction | float:
        return self._blocks[-1].block.start_s if self._blocks else -math.inf

    def add(self, block: Block) -> None:
        """Keep a block, and discard the oldest blocks that exceed the limits on time and memory."""
        # A keep-one-in branch is a strided view, which would keep all of its source's samples in memory.
        block = replace(block, samples=np.ascontiguousarray(block.samples), start_s=block.start_s + self._delay_s)
        start_s = float(block.start_s)
        self._blocks.append(_Kept(block, start_s, start_s + len(block.samples) / block.stream.rate_hz))
        self._bytes += block.samples.nbytes
        while self._bytes > BACKLOG_BYTES or abs(start_s - self._blocks[0].start_s) > self._keep_s:
            self._bytes -= self._blocks.popleft().block.samples.nbytes
            if not self._blocks:
                break

    def copy(self, request: Request) -> Samples:
        """Return what was requested, with zeros wherever no samples are kept."""
        result = np.zeros(request.count, np.complex64)
        first_s, last_s = map(float, request.times_s)
        within = (block for block, start_s, stop_s in tuple(self._blocks) if start_s < last_s and first_s < stop_s)
        blocks = [block for block in within if self._names.get(block.stream.name) == request.channel]
        for run in _runs(blocks):
            stream = run.blocks[0].stream
            band = LowPass(request.width_hz, request.edge_hz).over(stream.rate_hz)
            step = stream.rate_hz / request.rate_hz
            first = float(Fraction(request.start_ns, 10**9) - run.blocks[0].start_s) * stream.rate_hz
            # `first` is the position in the run of the first output sample. Find the output samples within the run.
            edges = (math.ceil((edge - first) / step) for edge in (0, len(run)))
            start, stop = (min(max(edge, 0), request.count) for edge in edges)
            if start < stop and max(band.tail, step) <= MAX_TAIL_SAMPLES:
                center = (request.frequency_hz - stream.center_hz) / stream.rate_hz
                result[start:stop] = to_baseband(run, center, band, first + start * step, step, stop - start)
        return result


class _Run:
    """Blocks that follow each other, as one array of floats. Samples that are not finite count as zero."""

    def __init__(self, blocks: list[Block]) -> None:
        self.blocks = blocks
        self._starts = [0, *itertools.accumulate(len(block.samples) for block in blocks)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, part: slice, /) -> NDArray[Any]:
        start, stop, _ = part.indices(len(self))
        first = min(bisect.bisect(self._starts, start), len(self.blocks)) - 1
        numbers = range(first, max(bisect.bisect_left(self._starts, stop), first + 1))
        stored = [self.blocks[n].samples[max(start - self._starts[n], 0) : stop - self._starts[n]] for n in numbers]
        samples = self.blocks[0].stream.datatype.to_float(np.concatenate(stored, dtype=stored[0].dtype))
        return samples if np.isfinite(samples.sum()) else np.nan_to_num(samples, posinf=0, neginf=0)


def _runs(blocks: list[Block]) -> Iterator[_Run]:
    breaks = [number for number, block in enumerate(blocks) if number == 0 or not block.continues]
    return (_Run(blocks[start:stop]) for start, stop in itertools.pairwise([*breaks, len(blocks)]))


class Rereader:
    """A `Supplier` for a replay. It reads a recording again where it is wanted, and runs a simulator a second time."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._raw_sources = setup, [setup.raw_source(feed) for feed in setup.feeds]
        self._simulations: dict[str, tuple[Iterator[Block], Backlog]] = {}

    def __call__(self, requests: Sequence[Request]) -> list[Samples]:
        copies: dict[str, Samples] = {}
        for feed, raw_source in zip(self._setup.feeds, self._raw_sources, strict=True):
            names = {channel.stream.name for channel in feed.channels}
            if feed_requests := [request for request in requests if request.channel in names]:
                starts_s, stops_s = zip(*(request.times_s for request in feed_requests), strict=True)
                backlog = self._backlog(feed, raw_source, min(starts_s), max(stops_s))
                copies |= {request.channel: backlog.copy(request) for request in feed_requests}
        return [copies[request.channel] for request in requests]

    def _backlog(self, feed: Feed, raw_source: Source, start_s: Fraction, stop_s: Fraction) -> Backlog:
        setup = self._setup
        if isinstance(raw_source, Recording):
            frames = max(math.floor(start_s / setup.frame_s) + 1, 0), math.ceil(stop_s / setup.frame_s)
            source = setup.excerpt(feed, raw_source, *frames)
            backlog = Backlog(feed, source, math.inf)
            with closing(source.blocks()) as blocks:
                for block in blocks:
                    backlog.add(block)
            return backlog
        if feed.name not in self._simulations:
            source = setup.source(feed)
            self._simulations[feed.name] = source.blocks(), Backlog(feed, source, setup.rig.cuts.longest_s + WAITING_S)
        later_blocks, backlog = self._simulations[feed.name]
        while backlog.newest_s < stop_s and (next_block := next(later_blocks, None)):
            backlog.add(next_block)
        return backlog
