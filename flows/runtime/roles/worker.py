"""The DSP role: frames in, residue sets out. A worker keeps no state, so any number can share the work."""

import time
from typing import Any

import zmq

from dsp.peaks.measure import MIN_SAMPLES
from flows.errors import RefusalError
from flows.pipeline.measurement import measurer
from flows.pipeline.parts import Absence, ChannelFrame
from flows.pipeline.warm_up import warm_measuring
from flows.runtime.network import wire
from flows.runtime.processes.first_run import one_compiler
from flows.runtime.processes.link import Link
from flows.runtime.processes.shared_load import Gate
from flows.runtime.processes.sockets import Connection

WORK_TIMEOUT_S = 10.0
_POLL_MS = 250


def serve(link: Link) -> None:
    """Measure frames for ever."""
    with one_compiler(link.job.folder):
        warm_measuring(bursts=bool(link.job.setup.slices))
    worker, endpoints = _Worker(link), link.job.endpoints
    captures = [
        Connection(link, zmq.PULL, endpoints.samples[number], "capture", queue=2, max_bytes=wire.MAX_SAMPLES_BYTES)
        for number in link.job.feeds
    ]
    # Wait for fusion: the captures start once this worker is set up, and its first results would be lost.
    if not worker.fusion.remote:
        worker.fusion.socket.poll(None, zmq.POLLOUT)
    poller = zmq.Poller()
    for capture in captures:
        poller.register(capture.socket, zmq.POLLIN)
    while True:
        link.expect_progress(WORK_TIMEOUT_S + float(link.job.setup.frame_s))
        for connection in *captures, worker.fusion:
            connection.tend()
        if not (ready := dict(poller.poll(0))):
            worker.trips_s.clear()
            ready = dict(poller.poll(_POLL_MS))
        for capture in captures:
            if capture.socket in ready:
                worker.take(capture.socket.recv_multipart(copy=False), remote=capture.remote)


class _Worker:
    """Measures each frame, and sends the result to fusion.

    Attributes:
        trips_s: For each channel from another host, the least transit time since this worker was last idle. That time
            is the link's delay plus the clocks' skew, so it is not counted as waiting.
    """

    def __init__(self, link: Link) -> None:
        self._link, self._setup = link, link.job.setup
        self._gate = Gate(link.job) if self._setup.live else None
        self.fusion = Connection(link, zmq.PUSH, link.job.endpoints.residues, "fuse", queue=256)
        # Waveforms would treble what a worker sends, so they never cross a network.
        self._measure = measurer(self._setup, with_waveforms=not self.fusion.remote)
        self.trips_s: dict[str, float] = {}

    def take(self, message: list[Any], *, remote: bool) -> None:
        try:
            part = wire.decode(message)
            if isinstance(part, ChannelFrame) and len(part.samples) >= MIN_SAMPLES:
                if self._gate and not self._gate.admits(part.index, self._waited_s(part, remote=remote)):
                    part = Absence(part.stream.name, part.index, part.index + 1)
                else:
                    part = self._measure(part)
            elif not isinstance(part, Absence):
                raise RefusalError("malformed")
            self.fusion.socket.send_multipart(wire.encode(part), zmq.NOBLOCK if self._setup.live else 0)
        except RefusalError as error:
            if self._setup.live:
                self._link.counts[error.reason] += 1
            # Fusion is waiting for this frame. It will refuse the bare header, and go on without this channel.
            else:
                self.fusion.socket.send_multipart([message[0], b""])
        except zmq.Again:
            self._link.counts["undelivered"] += 1

    def _waited_s(self, frame: ChannelFrame, *, remote: bool) -> float:
        trip_s, name = time.time() - frame.sent_ns / 1e9, frame.stream.name
        if not remote:
            return trip_s
        self.trips_s[name] = min(self.trips_s.get(name, trip_s), trip_s)
        return trip_s - self.trips_s[name]
