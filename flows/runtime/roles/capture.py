"""The capture role: one source's frames, pushed to whichever workers are free."""

import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import zmq

from decode.residues import MAX_CHANNELS
from flows.pipeline.cuts.copies import WAITING_S, Backlog
from flows.pipeline.frame_divider import divide_frames, replayed
from flows.pipeline.parts import Absence, ChannelFrame
from flows.runtime.network import wire
from flows.runtime.network.cut_traffic import MAX_REQUESTS_BYTES, answer_requests, capture_name
from flows.runtime.processes.link import Link, Socket
from flows.runtime.processes.reports import Finished
from flows.runtime.processes.shared_load import Gate
from flows.runtime.processes.sockets import Connection, bind
from flows.runtime.roles.live_sender import LiveSender
from radio.devices.simulated import TunableSimulator
from radio.source import Block, Source

OPEN_TIMEOUT_S = 20.0  # a radio may load firmware, and its first reads are slow
READ_TIMEOUT_S = 2.0
_SLOW_START_S = 3.0
_POLL_MS = 250
_WINDOW_FRAMES = 32  # how far a replay's captures may run ahead of fusion


def serve(link: Link) -> None:
    """Send frames until the source ends."""
    setup, feed, (number,) = link.job.setup, link.job.feed, link.job.feeds
    socket = bind(link, zmq.PUSH, link.job.endpoints.samples[number], queue=len(feed.channels) + 1, allowed=["dsp"])
    if setup.live:
        gate, origin = Gate(link.job), setup.rig.receivers[feed.receiver].origin
        link.wait_at(gate)
        # A stepping receiver needs time for the next frame to begin, and for one of its rates to give samples.
        first_s = 2 * setup.pause_s(feed)
        link.trouble("source", f"{feed.name} has had no samples from {origin}", _SLOW_START_S + first_s)
        link.expect_progress(OPEN_TIMEOUT_S + first_s)
        _send_live(link, LiveSender(link, socket, gate))
    else:
        link.expect_progress(OPEN_TIMEOUT_S)
        with closing(replayed(setup, feed, setup.raw_source(feed), setup.first_frame)) as parts:
            _send_all(link, socket, parts)


def _send_live(link: Link, sender: LiveSender) -> None:
    setup, feed = link.job.setup, link.job.feed
    raw_source = setup.raw_source(feed)
    # Only a simulator can save the work of a skipped frame. A radio's samples have to be read in any case.
    if isinstance(raw_source, TunableSimulator) and not link.job.options["streams"]:
        raw_source = replace(raw_source, wanted=sender.is_worth_making)
    source = setup.excerpt(feed, raw_source, 0, None)
    backlog = _serve_copies(link, source) if link.job.endpoints.cuts else None
    with closing(source.blocks()) as blocks:
        for frame in divide_frames(setup, feed, source, _watched(link, blocks, backlog)):
            sender.offer(frame)
        sender.finish(OPEN_TIMEOUT_S)
        link.send(Finished(os.getpid()))


def _serve_copies(link: Link, source: Source) -> Backlog:
    """Answer the fusing host's requests from a thread, so that no frame waits for one."""
    backlog = Backlog(link.job.feed, source, link.job.setup.rig.cuts.longest_s + WAITING_S)
    fusion = Connection(
        link,
        zmq.DEALER,
        link.job.endpoints.cuts,
        "fuse",
        queue=MAX_CHANNELS,
        max_bytes=MAX_REQUESTS_BYTES,
        name=capture_name(link.job.feeds[0]),
    )

    def answer() -> None:
        while True:
            if not fusion.socket.poll(_POLL_MS):
                fusion.tend()
            elif not answer_requests(fusion.socket, backlog):
                link.counts["malformed"] += 1

    threading.Thread(target=answer, daemon=True).start()
    return backlog


def _watched(link: Link, blocks: Iterable[Block], backlog: Backlog | None) -> Iterator[Block]:
    pause_s = link.job.setup.pause_s(link.job.feed)
    for block in blocks:
        link.trouble("source", "")
        if backlog:
            backlog.add(block)
        link.expect_progress(READ_TIMEOUT_S + pause_s)
        yield block


def _send_all(link: Link, socket: Socket, parts: Iterable[ChannelFrame | Absence]) -> None:
    """Send a replay's frames under credit-based flow control, so that a fast source cannot fill fusion's memory."""
    credit = link.socket(zmq.SUB)
    credit.setsockopt(zmq.CONFLATE, 1)
    credit.subscribe(b"")
    credit.connect(link.job.endpoints.credit)
    due = {channel.stream.name: 0 for channel in link.job.feed.channels}
    fusion_index = 0
    for part in parts:
        if isinstance(part, ChannelFrame):
            due[part.stream.name] = part.index
            # Wait only if even this feed's slowest channel is ahead. Fusion needs that channel, so waiting sooner would
            # deadlock.
            while min(due.values()) >= fusion_index + _WINDOW_FRAMES:
                fusion_index = int(credit.recv())
            due[part.stream.name] += 1
        socket.send_multipart(wire.encode(part), copy=False)
