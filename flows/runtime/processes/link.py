"""A child process's connection to its supervisor: its job, its heartbeat and its log."""

import logging
import os
import select
import shutil
import threading
import time
from collections import Counter

import msgspec
import zmq

from flows.runtime.processes.reports import Heartbeat, Job, Log, Report, reports_endpoint
from flows.runtime.processes.shared_load import Gate

HEARTBEAT_S = 0.2
TROUBLE_S = 2.0  # a role restarts in less time than this, so a shorter trouble is not reported
Socket = zmq.Socket[bytes]


class Link(logging.Handler):
    """Sends the process's log and heartbeats to the supervisor, and ends the process if the supervisor dies.

    Attributes:
        counts: Events by name, which each heartbeat carries.
        kept: Whatever must live as long as the process.
    """

    def __init__(self, job: Job, lifeline: int) -> None:
        super().__init__()
        self.job = job
        self.context: zmq.Context[Socket] = zmq.Context()
        self.counts: Counter[str] = Counter()
        self.kept: list[object] = []
        self._steps, self._within_s = 0, float("inf")
        self._troubles: dict[str, tuple[float, str]] = {}
        self._sending = threading.RLock()
        self._socket = self.socket(zmq.PUSH)
        self._socket.connect(reports_endpoint(job.folder))
        threading.Thread(target=self._beat, args=(lifeline,), daemon=True).start()

    def socket(self, kind: int) -> Socket:
        """Make a socket that lives as long as the process, since closing one can lose its last messages."""
        socket = self.context.socket(kind)
        self.kept.append(socket)
        return socket

    def expect_progress(self, within_s: float) -> None:
        """Promise to call this again within `within_s`.

        Otherwise the supervisor of a live rig restarts the process, which is the only way out of a driver call that
        never returns.
        """
        self._steps, self._within_s = self._steps + 1, within_s
        if self._steps == 1:
            self._send_heartbeat()

    def wait_at(self, gate: Gate) -> None:
        """At the start of a run, say that we are set up, and wait until the host's other processes are too."""
        while not gate.is_open:
            self.expect_progress(float("inf"))
            time.sleep(0.01)

    def trouble(self, topic: str, text: str, after_s: float = TROUBLE_S) -> None:
        """Set the trouble under a topic, or clear it with empty text. It is reported once it has lasted `after_s`."""
        if text:
            report_from_s, _ = self._troubles.get(topic, (time.monotonic() + after_s, ""))
            self._troubles[topic] = report_from_s, text
        else:
            self._troubles.pop(topic, None)

    def send(self, report: Report) -> None:
        """Send a report, or drop it if the queue to the supervisor is full."""
        with self._sending:
            if self._socket.poll(0, zmq.POLLOUT):
                self._socket.send(msgspec.msgpack.encode(report))

    def emit(self, record: logging.LogRecord) -> None:
        self.send(Log(record.levelno, self.format(record).encode(errors="replace").decode()))

    def _send_heartbeat(self) -> None:
        with self._sending:  # built under the lock, so that heartbeats are sent in order
            troubles = {text: time.monotonic() > from_s for from_s, text in list(self._troubles.values())}
            self.send(Heartbeat(os.getpid(), self._steps, self._within_s, dict(self.counts), troubles))

    def _beat(self, lifeline: int) -> None:
        # Nothing more is ever written to the lifeline, so it becomes readable only when its writer is gone.
        while True:
            self._send_heartbeat()
            if select.select([lifeline], [], [], HEARTBEAT_S)[0]:
                shutil.rmtree(self.job.folder, ignore_errors=True)
                os._exit(1)
