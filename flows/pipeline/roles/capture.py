"""The capture role: one source's frames, pushed to whichever workers are free."""

import math
import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import zmq

from flows.pipeline import wire
from flows.pipeline.frames import ChannelFrame, cut_frames
from flows.processes.link import Link, Socket
from flows.processes.reports import Finished
from flows.processes.sockets import bind
from radio.source import Block

OPEN_TIMEOUT_S = 20.0  # a radio may load firmware, and its first reads are slow
READ_TIMEOUT_S = 2.0
_WINDOW_FRAMES = 32  # how far a replay's captures may run ahead of fusion


def serve(link: Link) -> None:
    """Send frames until the source ends."""
    plan, (number,) = link.job.plan, link.job.feeds
    feed = plan.feeds[number]
    link.expect_progress(OPEN_TIMEOUT_S)
    source = plan.source(feed)
    socket = bind(link, zmq.PUSH, link.job.endpoints.samples[number], queue=len(feed.channels) + 1, allowed=["dsp"])
    with closing(source.blocks()) as blocks:
        if plan.live:
            _send_live(link, socket, cut_frames(plan, feed, source, _watched(link, blocks)))
            link.send(Finished(os.getpid()))
        else:
            _send_all(link, socket, cut_frames(plan, feed, source, blocks))


def _watched(link: Link, blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        # A source that takes a burst in each frame is rightly silent for the rest of it.
        link.expect_progress(READ_TIMEOUT_S + (float(link.job.plan.frame_s) if block.ends else 0))
        yield block


def _message(link: Link, frame: ChannelFrame) -> list[Any]:
    return wire.pack(frame.header(link.job.plan, time.time_ns()), frame.samples)


def _send_live(link: Link, socket: Socket, frames: Iterable[ChannelFrame]) -> None:
    """Never wait for the workers: keep what can still meet the deadline, and drop the oldest."""
    plan = link.job.plan
    channels = len(plan.feeds[link.job.feeds[0]].channels)
    queue: deque[ChannelFrame] = deque(maxlen=channels * math.ceil(plan.rig.deadline_s / plan.frame_s))
    for frame in frames:
        link.counts["undelivered"] += len(queue) == queue.maxlen
        queue.append(frame)
        # The socket's own queue is short, so it needs a moment to take a backlog.
        while queue and socket.poll(int(len(queue) > channels), zmq.POLLOUT):
            try:
                socket.send_multipart(_message(link, queue[0]), zmq.NOBLOCK, copy=False)
            except zmq.Again:  # the worker left this instant
                break
            queue.popleft()
    for frame in queue:  # the source has ended, so there is time to wait
        link.expect_progress(OPEN_TIMEOUT_S)
        socket.send_multipart(_message(link, frame), copy=False)


def _send_all(link: Link, socket: Socket, frames: Iterable[ChannelFrame]) -> None:
    """Account for every frame, and wait for fusion so that a quick source does not fill its memory."""
    credit = link.socket(zmq.SUB)
    credit.setsockopt(zmq.CONFLATE, 1)
    credit.subscribe(b"")
    credit.connect(link.job.endpoints.credit)
    feed = link.job.plan.feeds[link.job.feeds[0]]
    due = {channel.stream.name: 0 for channel in feed.channels}
    wanted = 0
    for frame in frames:
        name = frame.stream.name
        if frame.index > due[name]:
            socket.send_multipart(wire.pack(wire.Skip(channel=name, start=due[name], stop=frame.index)))
        due[name] = frame.index
        # Waiting on behalf of the slowest of our own channels would be waiting for ourselves.
        while min(due.values()) >= wanted + _WINDOW_FRAMES:
            wanted = int(credit.recv())
        socket.send_multipart(_message(link, frame), copy=False)
        due[name] += 1
    for name, start in due.items():
        socket.send_multipart(wire.pack(wire.Skip(channel=name, start=start, stop=None)))
