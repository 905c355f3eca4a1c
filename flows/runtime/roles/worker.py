"""The DSP role: frames in, residue sets out. A worker keeps no state, so any number can share the work."""

import time
from typing import Any

import zmq

from dsp.peaks.measure import MIN_SAMPLES
from flows.errors import RefusalError
from flows.pipeline.measuring import measurer
from flows.pipeline.parts import Absence, ChannelFrame
from flows.pipeline.warming import warm_measuring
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
    if not worker.fusion.remote:  # the captures begin once we are set up, and our first results would be lost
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
    """Passes each message on to fusion, measured.

    Attributes:
        trips_s: For each channel from another host, its quickest trip since nothing last waited. That is the link's
            delay and the clocks' skew, and no sign of load.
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
            else:  # fusion waits for this frame; it refuses the bare header in its turn, and goes on without
                self.fusion.socket.send_multipart([message[0], b""])
        except zmq.Again:
            self._link.counts["undelivered"] += 1

    def _waited_s(self, frame: ChannelFrame, *, remote: bool) -> float:
        trip_s, name = time.time() - frame.sent_ns / 1e9, frame.stream.name
        if not remote:
            return trip_s
        self.trips_s[name] = min(self.trips_s.get(name, trip_s), trip_s)
        return trip_s - self.trips_s[name]
