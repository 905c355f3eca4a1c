"""Opening the sockets between roles, with bounded queues and message sizes."""

import zmq

from flows.pipeline.link import Link, Socket
from radio.source import SourceError


def bind(link: Link, kind: int, endpoint: str, *, queue: int, max_bytes: int = 1 << 12) -> Socket:
    """Listen at an endpoint. `queue` is the most messages that wait for each peer."""
    socket = _socket(link, kind, queue, max_bytes)
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise SourceError(f"cannot listen at {endpoint}: {zmq.strerror(error.errno or 0)}") from None
    return socket


def connect(link: Link, kind: int, endpoints: list[str], *, queue: int, max_bytes: int = 1 << 12) -> Socket:
    """Connect to endpoints, now or whenever they come up."""
    socket = _socket(link, kind, queue, max_bytes)
    for endpoint in endpoints:
        socket.connect(endpoint)
    return socket


def _socket(link: Link, kind: int, queue: int, max_bytes: int) -> Socket:
    socket = link.socket(kind)
    socket.set_hwm(queue)
    socket.setsockopt(zmq.MAXMSGSIZE, max_bytes)
    socket.setsockopt(zmq.RECONNECT_IVL, 25)
    return socket
