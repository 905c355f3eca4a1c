"""Samples from a GNU Radio flowgraph's ZeroMQ PUB or PUSH sink."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import zmq

from radio.devices.gnuradio_tags import has_header, split_header
from radio.devices.live import Chunk, Chunks, Deadline
from radio.source import SourceError, Stream

Sink = Literal["pub", "push"]

_MAX_MESSAGE_BYTES = 64 << 20
_QUEUED_MESSAGES = 256


@dataclass(frozen=True)
class GnuRadio:
    """A connection to a flowgraph's sink.

    The messages state no rate, centre or sample type, so the rig's description of the stream cannot be checked.

    Attributes:
        tags: The sink's "Pass Tags". With it, each message gives its first sample's index, so a lost message shows at
            once.
        key: The PUB sink's "Filter Key".
    """

    endpoint: str
    sink: Sink
    tags: bool
    key: str = ""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"tcp://[^*\s]+:\d{1,5}|ipc://.+", self.endpoint):
            raise SourceError(
                f'endpoint is {self.endpoint!r}; give the sink\'s host and port, as in "tcp://127.0.0.1:5555"'
            )
        if self.key and self.sink != "pub":
            raise SourceError("only a PUB sink has a key; remove key")

    def chunks(self, stream: Stream) -> Chunks:
        """Connect to the sink and yield its samples."""
        context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        try:
            socket = context.socket(zmq.SUB if self.sink == "pub" else zmq.PULL)
            socket.setsockopt(zmq.MAXMSGSIZE, _MAX_MESSAGE_BYTES)
            socket.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
            if self.sink == "pub":
                socket.subscribe(self.key)
            socket.connect(self.endpoint)
            yield from self._read(socket, stream)
        except zmq.ZMQError as error:
            raise SourceError(f"cannot read from {self.endpoint} ({error}); check endpoint") from None
        finally:
            context.destroy(linger=0)

    def _read(self, socket: "zmq.Socket[bytes]", stream: Stream) -> Chunks:
        keyed = f" with the key {self.key!r}" if self.key else ""
        deadline = Deadline(f"check that a flowgraph runs a {self.sink.upper()} sink at {self.endpoint}{keyed}")
        expected_offset = None
        while True:
            if not socket.poll(math.ceil(1000 * deadline.next_wait_s())):
                continue
            *keys, data = socket.recv_multipart()
            if self.key and keys != [self.key.encode()]:  # a subscription to "rx1" also brings "rx10"
                continue
            offset, body = self._split(memoryview(data), stream)
            if len(body):
                # The body is copied, as a tag header leaves the samples unaligned.
                samples = stream.datatype.view(bytes(body) if self.tags else body)
                yield Chunk(stream, samples, lost=self.tags and expected_offset not in (None, offset))
                expected_offset = offset + len(samples)
                deadline.renew()

    def _split(self, message: memoryview, stream: Stream) -> tuple[int, memoryview]:
        try:
            offset, body = split_header(message) if self.tags else (0, message)
        except ValueError as error:
            raise SourceError(
                f"cannot use a message from {self.endpoint}: {error}; tags must match the sink's Pass Tags"
            ) from None
        if len(body) % stream.datatype.sample_bytes:
            advice = "set tags = true" if has_header(body) else "make datatype match the sink's type"
            raise SourceError(
                f"{self.endpoint} sent {len(body)} bytes, which is no whole number of {stream.datatype.name} samples; "
                f"{advice}"
            )
        return offset, body
