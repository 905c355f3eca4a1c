"""An RTL-SDR behind an rtl_tcp server."""

import logging
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import suppress

from radio.devices.live import Chunk, Chunks, Deadline, WholeSamples, as_source_error
from radio.devices.rtl import rtl2832
from radio.source import SourceError, Stream

log = logging.getLogger(__name__)

_DIRECT_TOP_HZ = 28.8e6  # the ADC's rate, up to which a dongle can do without its tuner
_GREETING_BYTES = 12
_CENTER, _RATE, _MANUAL_GAIN, _GAIN, _AGC = 1, 2, 3, 4, 8  # the codes of rtl_tcp's commands
_CONNECT_TIMEOUT_S = 5.0
# Commands get no reply, so nothing marks the sample at which they take effect. After sending them, we discard samples
# for this long, and for at least two of the server's buffers.
_STALE_S, _STALE_SAMPLES = 0.3, 1 << 18
_READ_BYTES = 1 << 20


class RtlTcp:
    """A client of rtl_tcp. The server drops samples silently on a slow link, which only our time stamps reveal."""

    def __init__(self, host: str, port: int, gain_db: float) -> None:
        self._address, self._gain_db = (host, port), gain_db
        self._where = f"rtl_tcp at {host}:{port}"

    def expect(self, name: str, rate_hz: float, center_hz: float) -> Stream:
        """Return the stream that these settings give, or raise SourceError if the dongle cannot run them."""
        return rtl2832.expect(name, rate_hz, center_hz, rtl2832.OLD_TUNING_ERROR_HZ)

    def chunks(self, stream: Stream) -> Chunks:
        """Connect, set the dongle up and yield its samples."""
        with as_source_error(f"cannot reach {self._where}", "start it, with `-a` if it is on another host"):
            link = socket.create_connection(self._address, _CONNECT_TIMEOUT_S)
        with link, as_source_error(f"lost {self._where}", "check the server and the network"):
            deadline = Deadline(f"check that {self._where} has its dongle and no other client")
            greeting = b""
            while len(greeting) < _GREETING_BYTES:
                greeting += self._receive(link, _GREETING_BYTES - len(greeting), deadline)
            if not greeting.startswith(b"RTL0"):
                raise SourceError(f"there is no {self._where}: the server there said {greeting!r}; check the port")
            if int.from_bytes(greeting[4:8]) == rtl2832.R820T:  # these bytes give the tuner's type
                _check_tuner(stream)
            link.sendall(b"".join(self._commands(stream)))
            whole = WholeSamples(stream.datatype)
            stale_samples, stale_until_s = _STALE_SAMPLES, time.monotonic() + _STALE_S
            while True:
                samples = whole.take(self._receive(link, _READ_BYTES, deadline))
                if stale_samples > 0 or time.monotonic() < stale_until_s:
                    stale_samples -= len(samples)
                elif len(samples):
                    yield Chunk(stream, samples)
                    deadline.renew()

    def _commands(self, stream: Stream) -> Iterator[bytes]:
        settings = {
            _RATE: int(stream.rate_hz),
            _CENTER: int(stream.center_hz),
            _AGC: 0,
            _MANUAL_GAIN: 1,
            _GAIN: round(10 * self._gain_db),
        }
        return (struct.pack(">BI", code, value % 2**32) for code, value in settings.items())

    def _receive(self, link: socket.socket, size: int, deadline: Deadline) -> bytes:
        while True:
            link.settimeout(deadline.next_wait_s())
            with suppress(TimeoutError):
                if data := link.recv(size):
                    return data
                raise SourceError(f"{self._where} closed the connection; check that it still has its dongle")


def _check_tuner(stream: Stream) -> None:
    """Refuse a centre that the tuner cannot reach.

    A low centre only gets a warning: it is valid with direct sampling, and the protocol does not say whether the server
    uses that.
    """
    try:
        rtl2832.check_r820t(stream)
    except SourceError as error:
        if stream.center_hz > _DIRECT_TOP_HZ:
            raise
        log.warning("%s: %s; its frequencies are wrong unless the server samples directly", stream.name, error)
