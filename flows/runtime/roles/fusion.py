"""The fusion role: residue sets in, one estimate a frame out, in order."""

import os
import time
from dataclasses import replace

import msgspec
import zmq

from flows.errors import RefusalError
from flows.pipeline.aligner import Aligner, LiveAligner, ReplayAligner
from flows.pipeline.fuser import Fuser
from flows.pipeline.parts import Measurement
from flows.pipeline.warm_up import warm_decoding
from flows.runtime.network import wire
from flows.runtime.network.intake import Intake
from flows.runtime.network.skew import SkewWatch
from flows.runtime.processes.link import Link
from flows.runtime.processes.reports import Finished, Fused, reports_endpoint
from flows.runtime.processes.shared_load import Gate
from flows.runtime.processes.sockets import bind

WORK_TIMEOUT_S = 10.0
_POLL_MS = 10
_MAX_BATCH = 1000  # the most messages that are read before the next frame is released


def serve(link: Link) -> None:
    """Fuse frames until a replay ends."""
    job, setup = link.job, link.job.setup
    warm_decoding()
    inbox = _Inbox(link)
    outbox = link.socket(zmq.PUSH)
    outbox.set_hwm(64)
    outbox.connect(reports_endpoint(job.folder))
    credit = None if setup.live else bind(link, zmq.PUB, job.endpoints.credit, queue=2)
    fuser = Fuser(setup, job.calibration, job.first_track)
    frame = None
    while not inbox.aligner.finished:
        link.expect_progress(WORK_TIMEOUT_S)
        inbox.receive(wait_ms=0 if frame else _POLL_MS)
        if frame := inbox.aligner.pop(time.time()):
            estimate = replace(fuser.fuse(*frame), shed_before=inbox.aligner.take_shed())
            outbox.send(msgspec.msgpack.encode(Fused(estimate, inbox.skew.skews_s)))
        # Tell a replay's captures how far fusion has got: every few frames, and when idle, for newly connected ones.
        if credit is not None and (not frame or estimate.index % 8 == 0):
            credit.send(b"%d" % inbox.aligner.next_index)
    outbox.send(msgspec.msgpack.encode(Finished(os.getpid())))


class _Inbox:
    """Sorts what arrives into frames, and counts what cannot be used."""

    def __init__(self, link: Link) -> None:
        self._link, setup = link, link.job.setup
        self._intake = Intake(setup, link.counts)
        # ZeroMQ silently disconnects a peer whose message exceeds its limit, so that limit is well above the wire's.
        limit = 16 * wire.MAX_RESIDUES_BYTES
        self._socket = bind(
            link, zmq.PULL, link.job.endpoints.residues, queue=256, max_bytes=limit, allowed=("capture", "dsp")
        )
        self.skew = SkewWatch(float(setup.frame_s))
        self.aligner: Aligner = ReplayAligner(setup.channels, setup.first_frame)
        if setup.live:
            link.wait_at(gate := Gate(link.job))
            self.aligner = LiveAligner(
                setup.channels,
                float(setup.frame_s),
                setup.rig.deadline_s,
                time.time(),
                link.job.first_frame,
                gate.keeps,
            )

    def receive(self, wait_ms: int) -> None:
        for _ in range(_MAX_BATCH if self._socket.poll(wait_ms) else 0):
            try:
                self._take(self._socket.recv_multipart(zmq.NOBLOCK))
            except zmq.Again:
                return
            except RefusalError as error:
                self._link.counts[error.reason] += 1

    def _take(self, message: list[bytes]) -> None:
        arrival, now_s = self._intake.take(message), time.time()
        if self._link.job.identity and isinstance(arrival, Measurement):
            self.skew.note(arrival.stream.name, arrival.sent_ns / 1e9, now_s)
        if arrival:
            self.aligner.take(arrival, now_s)
