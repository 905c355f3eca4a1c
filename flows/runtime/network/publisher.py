"""Estimates and events on a ZeroMQ PUB socket."""

import logging
import threading
from contextlib import ExitStack

import msgspec
import zmq

from flows.once import DAEMON_REPEAT_S, Once
from flows.outputs.events import topic_of
from flows.pipeline.results import JsonLine
from flows.rig.schema import Network
from flows.runtime.network.policy import bind_as_fusion

log = logging.getLogger(__name__)

_QUEUE_MESSAGES = 1000  # for each subscriber; one that falls further behind loses messages, and stalls nobody


class Publisher:
    """Sends two parts a message: the topic, such as "frames", and the line as JSON."""

    def __init__(self, endpoint: str, network: Network) -> None:
        self._lock = threading.Lock()
        self._endpoint = endpoint
        self._once = Once(DAEMON_REPEAT_S)
        with ExitStack() as exits:
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            exits.callback(context.destroy, linger=200)
            self._socket = context.socket(zmq.PUB)
            self._socket.set_hwm(_QUEUE_MESSAGES)
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)  # only so that a full queue raises zmq.Again, and can be logged
            self._socket.setsockopt(zmq.MAXMSGSIZE, 1 << 12)
            bind_as_fusion(self._socket, endpoint, network, ["*"], "publish", exits)
            self._exits = exits.pop_all()

    def write(self, line: JsonLine) -> None:
        message = [topic_of(line).encode(), msgspec.json.encode(line)]
        with self._lock:  # bursts come from a thread of their own
            try:
                self._socket.send_multipart(message, zmq.NOBLOCK)
            except zmq.Again:
                self._socket.setsockopt(zmq.XPUB_NODROP, 0)
                self._socket.send_multipart(message)
                self._socket.setsockopt(zmq.XPUB_NODROP, 1)
                if self._once.is_due():
                    log.warning("a subscriber of %s is too slow, and loses lines; the others do not", self._endpoint)

    def close(self) -> None:
        with self._lock:
            self._exits.close()
