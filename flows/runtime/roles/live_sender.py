"""Sending a live capture's frames to the workers without blocking, with a notice of each frame that is skipped."""

import math
import time
from collections import deque
from dataclasses import replace
from functools import lru_cache

import zmq

from flows.pipeline.parts import Absence, ChannelFrame
from flows.runtime.network import wire
from flows.runtime.processes.link import Link, Socket
from flows.runtime.processes.shared_load import Gate

_REMEMBERED_FRAMES = 4096  # far more than one block of samples touches


class LiveSender:
    """Queues the frames that can still meet the deadline, and drops the oldest when the queue is full."""

    def __init__(self, link: Link, socket: Socket, gate: Gate) -> None:
        setup, (number,) = link.job.setup, link.job.feeds
        self._link, self._socket, self._gate = link, socket, gate
        self._frame_s, self._channels = float(setup.frame_s), len(setup.feeds[number].channels)
        self._queue: deque[ChannelFrame | Absence] = deque(
            maxlen=self._channels * math.ceil(setup.rig.deadline_s / self._frame_s)
        )
        self._skipping: dict[str, Absence] = {}
        self._late_s: float | None = None  # how far a simulator is behind the wall clock; None for a radio
        # Each frame's decision is cached, or a growing share could admit a frame that the simulator never made.
        self._keeps = lru_cache(_REMEMBERED_FRAMES)(self._judge)
        endpoint, name = link.job.endpoints.samples[number], setup.feeds[number].name
        self._no_worker = ""
        if link.job.is_remote(endpoint):
            self._no_worker = (
                f"no worker takes the samples of {name} at {endpoint}; start `dealias dsp`, and check its log"
            )

    def is_worth_making(self, start_s: float, stop_s: float) -> bool:
        """Return whether a simulator should make the samples between two times."""
        self._late_s = max(time.time() - stop_s, 0.0)
        first = math.floor((start_s - 1e-6) / self._frame_s)
        last = math.floor((stop_s + 1e-6) / self._frame_s)
        kept = [self._keeps(index) for index in range(first, last + 1)]  # a list, so that every frame is judged now
        return any(kept)

    def offer(self, frame: ChannelFrame) -> None:
        """Send a frame or skip it. Consecutive skips share one notice, which is sent before fusion would wait."""
        name, keeps = frame.stream.name, self._keeps(frame.index)
        run = self._skipping.pop(name, None)
        if run and (keeps or run.stop != frame.index):
            self._put(run)
            run = None
        if keeps:
            self._put(replace(frame, sent_ns=time.time_ns()))
        else:
            run = Absence(name, run.index if run else frame.index, frame.index + 1)
            if (frame.index + 1 - run.index) * self._frame_s < self._gate.schedule.backlog_s:
                self._skipping[name] = run
            else:
                self._put(run)
        self._send()

    def finish(self, within_s: float) -> None:
        """Send the rest. The source has ended, so there is time to wait."""
        for part in *self._queue, *self._skipping.values():
            self._link.expect_progress(within_s)
            self._socket.send_multipart(wire.encode(part), copy=False)

    def _judge(self, index: int) -> bool:
        if self._late_s is None:
            return self._gate.wants(index)
        return self._gate.admits(index, self._late_s) and len(self._queue) != self._queue.maxlen

    def _put(self, part: ChannelFrame | Absence) -> None:
        if len(self._queue) == self._queue.maxlen:
            self._link.counts["undelivered"] += 1
        self._queue.append(part)

    def _send(self) -> None:
        queue, taken = self._queue, False
        # The socket's own queue is short, so it needs a moment to take a backlog.
        while queue and self._socket.poll(1 if len(queue) > self._channels else 0, zmq.POLLOUT):
            if isinstance(part := queue[0], ChannelFrame):
                waited_s = time.time() - part.sent_ns / 1e9 + (self._late_s or 0)
                if not self._gate.admits(part.index, waited_s):
                    part = Absence(part.stream.name, part.index, part.index + 1)
            try:
                self._socket.send_multipart(wire.encode(part), zmq.NOBLOCK, copy=False)
            except zmq.Again:  # the worker left this instant
                break
            queue.popleft()
            taken = True
        self._link.trouble("workers", self._no_worker if queue and not taken else "")
