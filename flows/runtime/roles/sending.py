"""A live capture's way to the workers. It never waits for them, and it says which frames it skips."""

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
    """Keeps what can still meet the deadline, and drops the oldest."""

    def __init__(self, link: Link, socket: Socket, gate: Gate) -> None:
        setup, (number,) = link.job.setup, link.job.feeds
        self._link, self._socket, self._gate = link, socket, gate
        self._frame_s, self._channels = float(setup.frame_s), len(setup.feeds[number].channels)
        self._queue: deque[ChannelFrame | Absence] = deque(
            maxlen=self._channels * math.ceil(setup.rig.deadline_s / self._frame_s)
        )
        self._skipping: dict[str, Absence] = {}
        self._late_s: float | None = None
        # Each frame is judged once, or a share that grows could let through one that was never made.
        self._keeps = lru_cache(_REMEMBERED_FRAMES)(self._judge)
        endpoint, name = link.job.endpoints.samples[number], setup.feeds[number].name
        self._no_worker = (
            f"no worker takes the samples of {name} at {endpoint}; start `dealias dsp`, and check its log"
        ) * link.job.is_remote(endpoint)

    def is_worth_making(self, start_s: float, stop_s: float) -> bool:
        """Return whether a simulator should make the samples between two times."""
        self._late_s = max(time.time() - stop_s, 0.0)
        edges = (math.floor(time_s / self._frame_s) for time_s in (start_s - 1e-6, stop_s + 1e-6))
        return sum(map(self._keeps, range(next(edges), next(edges) + 1))) > 0

    def offer(self, frame: ChannelFrame) -> None:
        """Send a frame or skip it. Word of skipped frames goes in runs, but soon enough that fusion need not wait."""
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
        self._link.counts["undelivered"] += len(self._queue) == self._queue.maxlen
        self._queue.append(part)

    def _send(self) -> None:
        queue, taken = self._queue, False
        # The socket's own queue is short, so it needs a moment to take a backlog.
        while queue and self._socket.poll(int(len(queue) > self._channels), zmq.POLLOUT):
            if isinstance(part := queue[0], ChannelFrame):
                waited_s = time.time() - part.sent_ns / 1e9 + (self._late_s or 0)
                if not self._gate.admits(part.index, waited_s):
                    part = Absence(part.stream.name, part.index, part.index + 1)
            try:
                self._socket.send_multipart(wire.encode(part), zmq.NOBLOCK, copy=False)
            except zmq.Again:  # the worker left this instant
                break
            taken = queue.popleft() is not None
        self._link.trouble("workers", self._no_worker if queue and not taken else "")
