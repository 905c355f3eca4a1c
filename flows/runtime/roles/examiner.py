"""The examine role: what one source really delivers.

Some frames are set aside and measured after the device is closed, so that measuring cannot be what loses samples.
"""

import math
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from functools import cached_property
from statistics import median_low
from typing import TypeVar

import msgspec
from msgspec import Struct

from dsp.arrivals import count_rate
from dsp.powers import noise_dbfs
from flows.pipeline.measurement import measure, measurer
from flows.pipeline.parts import ChannelFrame, Measurement
from flows.pipeline.warm_up import warm_measuring
from flows.rig.setup import Setup
from flows.runtime.network import wire
from flows.runtime.processes.first_run import decoder_compiled_meanwhile, one_compiler
from flows.runtime.processes.link import Link
from flows.runtime.processes.reports import Finished, Result
from flows.runtime.roles.frame_reader import FrameReader
from radio.source import Block, Source, Stream

# As many frames are kept as hold `_KEPT_SAMPLES`, within these limits on their number.
_MIN_KEPT, _MAX_KEPT, _KEPT_SAMPLES = 4, 32, 1 << 23
_MEASURE_TIMEOUT_S = 60.0
_TIMED_S = 0.4  # this much signal is timed, which makes four of the burst decoder's blocks
_In = TypeVar("_In")
_Out = TypeVar("_Out")


class Examined(Struct, frozen=True, dict=True):
    """One channel, with its stream as it ran.

    Attributes:
        counted_hz: The channel's rate as counted against the host's clock, and the σ of that rate.
        messages, noise_dbfs: For each frame that was measured, its peaks as a wire message, and its total noise power.
        timed_messages: The first frames, measured as a run's workers measure them.
        capture_cores, measure_cores: The CPU seconds for each second of signal, to capture the channel's whole source
            and to measure the timed frames.
    """

    stream: Stream
    frames: int
    lost_frames: int
    ended: bool
    counted_hz: tuple[float, float] | None
    messages: list[list[bytes]] = []
    noise_dbfs: list[float | None] = []
    timed_messages: list[list[bytes]] = []
    capture_cores: float = 0.0
    measure_cores: float = 0.0

    @cached_property
    def measurements(self) -> list[Measurement]:
        """The frames that were measured, from all over the run."""
        return _unpacked(self.messages)

    @property
    def timed_parts(self) -> list[Measurement]:
        return _unpacked(self.timed_messages)


def timed(step: Callable[[_In], _Out], frames: Sequence[_In]) -> tuple[list[_Out], float]:
    """Run a step on each frame. Return the results and the median CPU seconds, as the first call is slower."""
    results, costs_s = [], []
    for frame in frames:
        began_s = time.process_time()
        results.append(step(frame))
        costs_s.append(time.process_time() - began_s)
    return results, median_low(costs_s)


def serve(link: Link, source: Source | None = None) -> None:
    """Watch the job's frames, and report on each channel that gave any."""
    reader = FrameReader(link, source)
    setup = reader.setup
    frame_s, most = float(setup.frame_s), _most_kept(setup)
    stride = math.ceil(reader.count / most)
    timed_count = min(max(setup.frames_in(_TIMED_S), _MIN_KEPT), most)
    kept: dict[str, list[ChannelFrame]] = defaultdict(list)
    first: dict[str, list[ChannelFrame]] = defaultdict(list)
    runs: dict[str, list[list[tuple[float, int]]]] = defaultdict(list)  # arrivals, between one gap and the next

    def note_arrival(block: Block) -> None:
        own = runs[block.stream.name]
        if not (own and block.continues):
            own.append([])
        own[-1].append((time.monotonic(), len(block.samples)))

    began_s = ended_s = 0.0  # by the processor's clock, so that opening and closing the device are left out
    with closing(reader.frames(note_arrival)) as frames:
        for frame in frames:
            own = kept[name := frame.stream.name]
            if not own or frame.index // stride > own[-1].index // stride:
                own.append(frame)
            if len(first[name]) < timed_count:
                first[name].append(frame)
            ended_s = time.process_time()
            if reader.delivered[name] == 1:
                began_s = ended_s
    air_s = (max(reader.delivered.values(), default=0) - 1) * frame_s
    capture_cores = (ended_s - began_s) / air_s if air_s > 0 else 0.0

    link.expect_progress(float("inf"))  # a small board may compile for minutes
    with one_compiler(link.job.folder), decoder_compiled_meanwhile():
        warm_measuring(bursts=bool(setup.slices))
    link.expect_progress(_MEASURE_TIMEOUT_S)
    as_in_a_run = measurer(setup)
    found = {}
    for stream, channel in zip(reader.source.streams, reader.feed.channels, strict=True):
        if own := kept[name := channel.stream.name]:
            link.expect_progress(_MEASURE_TIMEOUT_S)
            counted_hz = count_rate(max(runs[stream.name], key=len)) if setup.live else None
            as_in_a_run(own[0])  # the first call plans the transform
            parts, measure_s = timed(as_in_a_run, first[name])
            found[name] = Examined(
                stream=own[0].stream,
                frames=reader.delivered[name],
                lost_frames=reader.lost(name),
                ended=reader.ended,
                counted_hz=counted_hz,
                messages=_packed(measure(frame, setup.rig, keep_images=False) for frame in own),
                noise_dbfs=[noise_dbfs(frame.stream.datatype.to_float(frame.samples)) for frame in own],
                timed_messages=_packed(parts),
                capture_cores=capture_cores,
                measure_cores=measure_s / frame_s,
            )
    link.send(Result(os.getpid(), {"channels": msgspec.msgpack.encode(found)}))
    link.send(Finished(os.getpid()))


def _most_kept(setup: Setup) -> int:
    """Return how many frames to measure. Every process gets the same number, and so keeps the same frames."""
    return int(min(max(_KEPT_SAMPLES // setup.frame_samples, _MIN_KEPT), _MAX_KEPT))


def _packed(parts: Iterable[Measurement]) -> list[list[bytes]]:
    return [list(map(bytes, wire.encode(part))) for part in parts]


def _unpacked(messages: Iterable[list[bytes]]) -> list[Measurement]:
    return [part for part in map(wire.decode, messages) if isinstance(part, Measurement)]
