"""A small read-only HTTP server, on threads of its own so that no visitor can stall the rig."""

import gzip
import logging
import math
import socket
import socketserver
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from flows.errors import BadInputError
from flows.extras import import_extra
from flows.once import DAEMON_REPEAT_S, Once
from flows.outputs.cuts.messages import message_text
from flows.outputs.page.view import View
from flows.runtime.daemon.run_status import RunStatus
from flows.runtime.network.endpoints import is_loopback
from flows.runtime.web.burst_routes import (
    Query,
    QueryError,
    cuts_reply,
    transmitters_csv,
    transmitters_reply,
    waterfall_reply,
)
from flows.runtime.web.state import page_state

log = logging.getLogger(__name__)

_MAX_VISITORS, _ADMISSION_S = 32, 0.5  # the limit on connections, and how long a new one waits for a free place
_LAST_POLL_S = 1.5  # a browser lets a tab that is out of sight poll once a second
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_UNFOLDED = "/waterfall", "/transmitters", "/transmitters.csv"
_BYTES = "application/octet-stream"
_GZIP_BYTES = 16_384  # a longer reply is compressed; a waterfall is mostly noise floor, and shrinks to a few per cent
_Reply = tuple[HTTPStatus, str, bytes]


def _json(value: object) -> _Reply:
    return HTTPStatus.OK, "application/json", msgspec.json.encode(value)


def _error(code: HTTPStatus, text: str) -> _Reply:
    return code, "text/plain", f"{text}\n".encode()


class WebServer(socketserver.ThreadingTCPServer):
    """Serves from the moment that it is made until `close`."""

    daemon_threads = allow_reuse_address = True

    def __init__(self, address: tuple[str, int], status: RunStatus, view: View) -> None:
        self._status = status
        self._view = view
        self._local = is_loopback(address[0])
        self._visitors = threading.BoundedSemaphore(_MAX_VISITORS)
        self._once = Once(DAEMON_REPEAT_S)
        self.silent: dict[socket.socket, None] = {}  # connections that have sent no request yet, the oldest first
        # One image is rendered at a time, so that memory does not grow with the number of visitors.
        self._rendering = threading.Lock()
        self._assets = {
            f"/{path.name}": path.read_bytes()
            for path in (files("flows.outputs.page") / "static").iterdir()
            if status.fuses
        }
        self._metrics: Any = None
        self._polled_s = -math.inf  # when a page last asked for the state of a run that was going on
        self.address_family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        try:
            super().__init__(address, _Handler)
        except (OSError, UnicodeError) as error:
            raise BadInputError(
                f"--web: cannot listen at {address[0]}:{address[1]}: {error}; choose another with --web-address"
            ) from None
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        log.info("serving http://%s:%d/%s", host, self.server_address[1], "" if status.fuses else "healthz")
        if not self._local:
            log.warning("the page has no password: whoever can reach %s can read it", host)

    def close(self) -> None:
        """Stop serving.

        An open page is first given time to see that the run has ended, and to keep its last list of transmitters.
        """
        if self._status.ended and time.monotonic() < self._polled_s + 2 * _LAST_POLL_S:
            time.sleep(_LAST_POLL_S)
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        """Admit a connection. At the limit, first close the oldest connection that has sent no request."""
        if not self._visitors.acquire(blocking=False):
            if self._once.is_due():
                log.warning("the page has its limit of %d connections, and closes idle ones", _MAX_VISITORS)
            for idle in tuple(self.silent)[:1]:
                with suppress(OSError):
                    idle.shutdown(socket.SHUT_RDWR)
            if not self._visitors.acquire(timeout=_ADMISSION_S):
                return False
        self.silent[request] = None
        return True

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            super().finish_request(request, client_address)
        except OSError:  # the visitor left
            pass
        finally:
            self.silent.pop(request, None)
            self._visitors.release()

    def reply(self, target: str, host_header: str) -> _Reply:
        """Answer a GET."""
        try:
            url = urlsplit(target)
            host = urlsplit(f"//{host_header}").hostname or "localhost"
            query = dict(parse_qsl(url.query))
            since = int(query.get("since", 0))
        except ValueError:
            return _error(HTTPStatus.BAD_REQUEST, "bad request")
        # Guard against DNS rebinding: another site could point its own name at loopback, and read the replies.
        if self._local and not is_loopback(host):
            return _error(HTTPStatus.FORBIDDEN, "ask for this page as localhost or 127.0.0.1")
        try:
            return self._route("/index.html" if url.path == "/" else url.path, query, since)
        except QueryError as error:
            return _error(HTTPStatus.BAD_REQUEST, str(error))

    def _route(self, path: str, query: Query, since: int) -> _Reply:
        if path == "/healthz":
            problems = self._status.problems()
            code = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
            body = msgspec.json.encode({"healthy": not problems, "problems": problems})
            return code, "application/json", body + b"\n"
        if path == "/metrics":
            return self._scrape()
        if path == "/messages":
            return self._messages()
        if path == "/state" and self._assets:
            if not self._status.ended:
                self._polled_s = time.monotonic()
            return _json(page_state(self._status, self._view, since))
        if path in _UNFOLDED and self._assets:
            return self._unfolded(path, query)
        if path == "/cuts" or path.startswith("/cuts/"):
            return self._cuts(path.removeprefix("/cuts"), query)
        if path in self._assets:
            return HTTPStatus.OK, _TYPES[path.rpartition(".")[2]], self._assets[path]
        return _error(HTTPStatus.NOT_FOUND, "not found")

    def _unfolded(self, path: str, query: Query) -> _Reply:
        if not (waterfall := self._view.waterfall):
            return _error(HTTPStatus.NOT_FOUND, "this run has no bursts; put `bursts = true` in its rig file")
        with self._rendering:
            if path == "/transmitters.csv":
                return HTTPStatus.OK, "text/csv", transmitters_csv(waterfall).encode()
            if path == "/waterfall":
                return _json(waterfall_reply(waterfall, self._status.health.setup.band_hz, query))
            return _json(transmitters_reply(waterfall, query))

    def _messages(self) -> _Reply:
        if not (decoder := self._status.decoder):
            return _error(HTTPStatus.NOT_FOUND, "this run has no decoder; start it with --decoder")
        lines = [line | {"text": message_text(line["message"])} for line in tuple(decoder.latest)]
        return _json({"count": decoder.messages, "messages": lines})

    def _cuts(self, name: str, query: Query) -> _Reply:
        if not (cuts := self._status.cuts):
            return _error(HTTPStatus.NOT_FOUND, "this run saves no cuts; start it with -F iq:FOLDER")
        try:
            if not name:
                return _json(cuts_reply(cuts, query))
            # Only a name that this run has written is looked for on the disk.
            if path := cuts.named(name[1:]):
                return HTTPStatus.OK, _BYTES, path.read_bytes()
        except OSError:
            return _error(HTTPStatus.GONE, "that file has been moved away")
        return _error(HTTPStatus.NOT_FOUND, "not found")

    def _scrape(self) -> _Reply:
        try:
            if not self._metrics:
                self._metrics = import_extra("flows.runtime.web.metrics", "web", "/metrics").Metrics(self._status)
        except BadInputError as error:
            return _error(HTTPStatus.NOT_IMPLEMENTED, str(error))
        return HTTPStatus.OK, "text/plain; version=0.0.4", self._metrics.text()


class _Handler(BaseHTTPRequestHandler):
    server: WebServer
    timeout = 10

    def do_GET(self) -> None:
        self.server.silent.pop(self.request, None)
        code, kind, body = self.server.reply(self.path, self.headers.get("Host", ""))
        self.send_response(code)
        if kind != _BYTES and len(body) > _GZIP_BYTES and "gzip" in self.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body, compresslevel=1)
            self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Type", kind if kind == _BYTES else f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "default-src 'self'")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def do_HEAD(self) -> None:
        self.do_GET()

    def log_message(self, format: str, *args: Any) -> None:
        """Log no requests: a dozen polls a second from each visitor would bury the rig's own log."""
