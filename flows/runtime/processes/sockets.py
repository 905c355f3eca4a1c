"""Opening the sockets between roles, with bounded queues and message sizes, and keys where the rig has them."""

import errno
import logging
import time
from collections.abc import Sequence
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

from flows.errors import BadInputError, RunError
from flows.runtime.network.endpoints import bindable
from flows.runtime.network.policy import keyring_for
from flows.runtime.processes.link import Link, Socket

log = logging.getLogger(__name__)

_SMALL_BYTES = 1 << 12
_PING_MS, _SILENCE_MS = 500, 2500  # the interval and the timeout of ZeroMQ's heartbeat
_POLL_S, _RECONNECT_S = 0.2, 1.0
_EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED


def bind(
    link: Link, kind: int, endpoint: str, *, queue: int, max_bytes: int = _SMALL_BYTES, allowed: Sequence[str] = ()
) -> Socket:
    """Listen at an endpoint. `queue` is the most messages that wait for each peer, and `allowed` names their keys."""

    def refused() -> None:
        if not link.counts["refused"]:
            log.warning("a peer without an allowed key was refused at %s", endpoint)
        link.counts["refused"] += 1

    socket = _socket(link, kind, queue, max_bytes, endpoint)
    if keyring := keyring_for(endpoint, link.job.setup.rig.network, link.job.identity):
        link.kept.append(keyring.secure_server(socket, allowed, refused))
    try:
        socket.bind(bindable(endpoint))
    except (zmq.ZMQError, OSError) as error:
        text = f"cannot listen at {endpoint}: {error.strerror}"
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            raise BadInputError(f"{text}; stop whatever listens there, or name another port in the rig file") from None
        raise RunError(text) from None  # the network may not be up yet
    return socket


class Connection:
    """A socket that connects to another role whenever that role is up, and tracks whether the handshake succeeded.

    Args:
        server: The role that must answer at the endpoint, which is also the name of its key.
    """

    def __init__(
        self,
        link: Link,
        kind: int,
        endpoint: str,
        server: str,
        *,
        queue: int,
        max_bytes: int = _SMALL_BYTES,
        name: bytes = b"",
    ) -> None:
        self._link, self._endpoint, self._server = link, endpoint, server
        self.socket = _socket(link, kind, queue, max_bytes, endpoint)
        if name:
            self.socket.setsockopt(zmq.ROUTING_ID, name)
        # Live, nothing should pile up for a peer that is not there.
        self.socket.setsockopt(zmq.IMMEDIATE, link.job.setup.live and kind == zmq.PUSH)
        self.remote = link.job.is_remote(endpoint)
        self._monitor = self.socket.get_monitor_socket(_EVENTS) if self.remote else None
        self._admitted = self._answered = False
        self._polled_s = self._connected_s = 0.0
        self._connect()

    def tend(self) -> None:
        """Call often, from the thread that uses the socket."""
        if not self._monitor or (now_s := time.monotonic()) < self._polled_s + _POLL_S:
            return
        self._polled_s = now_s
        while self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            self._answered |= event == zmq.EVENT_CONNECTED
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED or (self._admitted and event == zmq.EVENT_DISCONNECTED):
                self._admitted = event != zmq.EVENT_DISCONNECTED
                self._answered = False
                self._connected_s = now_s
        if self._admitted:
            self._link.trouble(self._endpoint, "")
        elif now_s > self._connected_s + _RECONNECT_S:
            self._link.trouble(self._endpoint, self._retried(), after_s=_RECONNECT_S)

    def _retried(self) -> str:
        """Reconnect, and return what was wrong. ZeroMQ retries by itself only if no peer has answered."""
        where, answered = f"`dealias {self._server}` at {self._endpoint}", self._answered
        self._answered, self._connected_s = False, time.monotonic()
        if not answered:
            return f"cannot reach {where}; start it, or check the address and the firewall"
        with suppress(BadInputError):  # a key file may be half copied, so try again later
            self._connect(again=True)
        return f"{where} does not let this host in; give both hosts the same [network] settings and .key files"

    def _connect(self, *, again: bool = False) -> None:
        job = self._link.job
        if keyring := keyring_for(self._endpoint, job.setup.rig.network, job.identity):
            keyring.secure_client(self.socket, self._server)
        if again:
            with suppress(zmq.ZMQError):  # ZeroMQ may have dropped the endpoint already
                self.socket.disconnect(self._endpoint)
        self.socket.connect(self._endpoint)
        self._connected_s = time.monotonic()


def _socket(link: Link, kind: int, queue: int, max_bytes: int, endpoint: str) -> Socket:
    socket = link.socket(kind)
    socket.set_hwm(queue)
    socket.setsockopt(zmq.LINGER, 0)  # or a connection that is given up would keep trying to deliver
    socket.setsockopt(zmq.MAXMSGSIZE, max_bytes)
    socket.setsockopt(zmq.RECONNECT_IVL, 25)
    socket.setsockopt(zmq.RECONNECT_IVL_MAX, 250)
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    if endpoint.startswith("tcp://"):
        # A host that loses power does not close its connections, and TCP alone would take many minutes to notice.
        socket.setsockopt(zmq.HEARTBEAT_IVL, _PING_MS)
        socket.setsockopt(zmq.HEARTBEAT_TIMEOUT, _SILENCE_MS)
    return socket
