"""`-F rtl_tcp`: the unfolded band as a radio that each client tunes for itself."""

import logging
import math
import socket
import threading
import time
from contextlib import suppress

from decode.bursts.survey import Survey
from flows.errors import BadInputError, RunError
from flows.pipeline.results import Estimate
from flows.runtime.listening.client import Client
from flows.runtime.listening.stream_source import StreamSource
from flows.runtime.network.endpoints import is_loopback
from flows.units import counted
from radio import SourceError

log = logging.getLogger(__name__)

MAX_CLIENTS = 8
_POLL_S = 0.05
_AHEAD_S = 1.0  # a replay may be decoded this far ahead of the streams, so that the calibration is ready in time


class VirtualRadio:
    """An rtl_tcp server, which listens once it is made. It is a sink of estimates and surveys, for their calibration.

    In a replay, `write` also paces the frames: it blocks until a client has tuned, and then keeps to real time.

    Attributes:
        served, refused: How many clients have been served, and how many were refused at the limit.
    """

    def __init__(self, address: tuple[str, int], source: StreamSource, stop: threading.Event) -> None:
        self._source = source
        self._stop = stop
        self._closed = threading.Event()
        self._clients: list[Client] = []
        self.served = self.refused = 0
        self._lost_before_s = 0.0
        self._error: Exception | None = None
        host = address[0]
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            self._listener = socket.create_server(address, family=family)
        except (OSError, UnicodeError) as error:
            # Python appends "(while attempting to bind on address ...)", which would repeat the address.
            cause = str(error).partition(" (while")[0]
            raise BadInputError(
                f"-F rtl_tcp: cannot listen at {host}:{address[1]}: {cause}; name another port"
            ) from None
        self._listener.settimeout(_POLL_S)
        waits = "" if source.setup.live else "; the replay starts when a client tunes"
        log.info(
            "serving rtl_tcp at %s:%d%s", f"[{host}]" if ":" in host else host, self._listener.getsockname()[1], waits
        )
        if not is_loopback(host):
            log.warning("rtl_tcp has no password: whoever can reach %s can listen to all that the rig hears", host)
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    @property
    def clients(self) -> int:
        """How many clients are connected."""
        return sum(client.is_connected for client in self._clients)

    @property
    def lost_s(self) -> float:
        """The time that has been lost from all the clients' streams together."""
        return self._lost_before_s + sum(client.lost_s for client in self._clients)

    def write(self, item: Estimate | Survey) -> None:
        self._check()
        self._source.calibration = self._source.calibration.after(item)
        if isinstance(item, Survey):
            return
        while not self._source.setup.live and self._source.played_s < item.frame.start_s - _AHEAD_S:
            if self._stop.wait(_POLL_S):
                return

    def play_out(self) -> None:
        """Wait until a replay has been played to its end, and every client has been sent all of its stream."""
        source = self._source
        while source.end_s < math.inf and not self._stop.is_set():
            if source.played_s >= source.end_s and all(client.is_finished for client in self._clients):
                break
            self._check()
            time.sleep(_POLL_S)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._listener.close()
        for client in self._clients:
            client.close()

    def summary(self) -> str:
        """Return a line for the end of the log."""
        refused = f", {self.refused:,} turned away" if self.refused else ""
        lost = f"; they lost {self.lost_s:.1f} s of samples" if self.lost_s else ""
        return f"{counted(self.served, 'rtl_tcp client')} served{refused}{lost}"

    def _check(self) -> None:
        error, self._error = self._error, None
        if isinstance(error, SourceError):
            raise RunError(str(error))
        if error:
            raise RunError(f"making a client's samples failed ({error!r}); please report it") from error

    def _fail(self, error: Exception) -> None:
        self._error = error

    def _accept(self) -> None:
        while not self._closed.is_set():
            with suppress(OSError):  # the accept timed out, or the client has left already
                link, (host, port, *_) = self._listener.accept()
                gone = [client for client in self._clients if not client.is_connected]
                self._clients = [client for client in self._clients if client not in gone]
                self._lost_before_s += sum(client.lost_s for client in gone)
                if len(self._clients) < MAX_CLIENTS:
                    self._clients = [*self._clients, Client(link, f"{host}:{port}", self._source, self._fail)]
                    self.served += 1
                    continue
                link.close()
                if not self.refused:
                    log.warning("rtl_tcp has its limit of %d clients, and turns others away", MAX_CLIENTS)
                self.refused += 1
