"""The fusion role: residue sets in, one estimate a frame out, in order."""

import os
import time

import msgspec
import zmq

from flows.pipeline import wire
from flows.pipeline.aligning import Aligner, LiveAligner, ReplayAligner
from flows.pipeline.fusing import Fuser, Part
from flows.pipeline.link import Link, Socket
from flows.pipeline.reports import Finished, reports_endpoint
from flows.pipeline.sockets import bind, connect

WORK_TIMEOUT_S = 10.0
_POLL_MS = 10
_MAX_BURST = 1000  # messages read before a frame must be let out


def serve(link: Link) -> None:
    """Fuse frames until a replay ends."""
    job, plan = link.job, link.job.plan
    inbox = bind(link, zmq.PULL, job.endpoints.residues, queue=1000, max_bytes=4 * wire.MAX_RESIDUES_BYTES)
    outbox = connect(link, zmq.PUSH, [reports_endpoint(job.folder)], queue=64)
    credit = None if plan.live else bind(link, zmq.PUB, job.endpoints.credit, queue=2)
    aligner: Aligner[Part] = ReplayAligner(plan.channels)
    if plan.live:
        aligner = LiveAligner(plan.channels, float(plan.frame_s), plan.rig.deadline_s, time.time(), job.first_frame)
    fuser = Fuser(plan, job.first_track)
    frame = None
    while not (isinstance(aligner, ReplayAligner) and aligner.finished):
        link.expect_progress(WORK_TIMEOUT_S)
        if inbox.poll(0 if frame else _POLL_MS):
            _receive(link, inbox, aligner)
        if frame := aligner.pop(time.time()):
            outbox.send(msgspec.msgpack.encode(fuser.fuse(*frame)))
        if credit is not None:
            credit.send(b"%d" % aligner.next_index)
    outbox.send(msgspec.msgpack.encode(Finished(os.getpid())))


def _receive(link: Link, inbox: Socket, aligner: Aligner[Part]) -> None:
    for _ in range(_MAX_BURST):
        try:
            header, peaks = wire.unpack(inbox.recv_multipart(zmq.NOBLOCK))
            if isinstance(header, wire.Skip) and isinstance(aligner, ReplayAligner):
                aligner.skip(header.channel, header.start, header.stop)
            elif isinstance(header, wire.Residues) and header.frame.frame_ns == link.job.plan.frame_ns:
                now_s, frame = time.time(), header.frame
                aligner.add(frame.index, frame.stream.name, Part(header, peaks), now_s)
            else:
                link.counts["foreign"] += 1
        except zmq.Again:
            return
        except wire.WireError as error:
            # Before the first frame is chosen, nothing is late yet.
            link.counts[error.reason] += (
                error.reason != "late" or not isinstance(aligner, LiveAligner) or aligner.running
            )
