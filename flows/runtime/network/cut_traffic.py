"""Requests for copies and their answers, between the fusing host and the captures. docs/wire.md has the format."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Annotated, Literal

import msgspec
import numpy as np
import zmq
from msgspec import Meta, Struct

from decode.residues import MAX_CHANNELS
from flows.pipeline.cuts.copies import MAX_COPY_SAMPLES, Backlog, Request, Samples
from flows.rig.setup import Setup
from flows.runtime.network.policy import bind_as_fusion

MAX_REQUESTS_BYTES = 1 << 16
# The timeout for a copy, to which half the longest cut is added. Making a copy takes a small part of its length.
_ANSWER_S = 3.0


class Requests(Struct, frozen=True, tag="orders"):
    """What one capture is asked for. Each request gets a `Copy` with the same `number`."""

    version: Literal[1]
    number: int
    requests: Annotated[list[Request], Meta(max_length=MAX_CHANNELS)] = msgspec.field(name="orders")


class Copy(Struct, frozen=True, tag="copy"):
    """The header before a copy's little-endian complex floats."""

    version: Literal[1]
    number: int
    channel: str


def capture_name(number: int) -> bytes:
    """Return the name by which the capture of a feed is addressed."""
    return f"feed-{number}".encode()


def answer_requests(socket: zmq.Socket[bytes], backlog: Backlog) -> bool:
    """Answer the next message, and return whether it was well formed."""
    try:
        asked = msgspec.msgpack.decode(socket.recv_multipart()[0], type=Requests)
    except (msgspec.DecodeError, ValueError, RecursionError):
        return False
    for request in asked.requests:
        header = msgspec.msgpack.encode(Copy(1, asked.number, request.channel))
        with suppress(zmq.Again):  # the requester has stopped waiting
            socket.send_multipart([header, backlog.copy(request).astype("<c8").data], zmq.NOBLOCK, copy=False)
    return True


class LiveSupplier:
    """A `Supplier` that listens for the captures, so that they need no port of their own."""

    def __init__(self, setup: Setup, endpoint: str) -> None:
        self._feeds = {c.stream.name: number for number, feed in enumerate(setup.feeds) for c in feed.channels}
        self._number, self._answer_s = 0, _ANSWER_S + setup.rig.cuts.longest_s / 2
        self._lock = threading.Lock()
        with ExitStack() as exits:
            context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
            exits.callback(context.destroy, linger=0)
            self._socket = context.socket(zmq.ROUTER)
            self._socket.set_hwm(MAX_CHANNELS)
            self._socket.setsockopt(zmq.MAXMSGSIZE, 8 * MAX_COPY_SAMPLES + 1024)
            self._socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
            self._socket.setsockopt(zmq.ROUTER_HANDOVER, 1)  # a capture that has been restarted has the same name
            bind_as_fusion(self._socket, endpoint, setup.rig.network, ["capture"], "listen for cuts", exits)
            self._exits = exits.pop_all()

    def __call__(self, requests: Sequence[Request]) -> list[Samples]:
        with self._lock:  # the cut saver and each listener call from their own threads
            return self._asked(requests)

    def _asked(self, requests: Sequence[Request]) -> list[Samples]:
        self._number += 1
        self._socket.poll(0)  # lets the socket notice captures that have connected or disconnected
        awaited: dict[str, Request] = {}
        for feed in {self._feeds[request.channel] for request in requests}:
            mine = [request for request in requests if self._feeds[request.channel] == feed]
            with suppress(zmq.ZMQError):  # that capture is not connected
                message = msgspec.msgpack.encode(Requests(1, self._number, mine))
                self._socket.send_multipart([capture_name(feed), message], zmq.NOBLOCK)
                awaited |= {request.channel: request for request in mine}
        copies, deadline_s = {}, time.monotonic() + self._answer_s
        while awaited and (left_s := deadline_s - time.monotonic()) > 0 and self._socket.poll(int(1e3 * left_s)):
            with suppress(msgspec.DecodeError, ValueError, KeyError, RecursionError):
                _, head, body = self._socket.recv_multipart()
                header = msgspec.msgpack.decode(head, type=Copy)
                samples = np.frombuffer(body, "<c8")
                if header.number == self._number and len(samples) == awaited.pop(header.channel).count:
                    copies[header.channel] = np.nan_to_num(samples, posinf=0, neginf=0)
        return [copies.get(request.channel, np.zeros(request.count, np.complex64)) for request in requests]

    def close(self) -> None:
        """Stop listening."""
        with self._lock:
            self._exits.close()
