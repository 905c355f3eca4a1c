"""Telling systemd that we are ready and still alive. Its protocol is one datagram, so it needs no library."""

import os
import socket
import time
from contextlib import suppress

_PING_S = 1.0


class Notifier:
    """Sends sd_notify messages. It does nothing unless systemd has set NOTIFY_SOCKET."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")  # removed, so that child processes do not inherit it
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._ready = False
        self._pinged_s = 0.0

    def tick(self, *, ready: bool, status: str) -> None:
        """Call from the main loop, so that the watchdog fires if that loop stalls."""
        if not self._address:
            return
        has_become_ready = ready and not self._ready
        if has_become_ready or time.monotonic() - self._pinged_s > _PING_S:
            ping = f"WATCHDOG=1\nSTATUS={' '.join(status.split())}"
            self._send(f"READY=1\n{ping}" if has_become_ready else ping)
            self._ready = self._ready or ready
            self._pinged_s = time.monotonic()

    def close(self) -> None:
        """Say that the stop is on purpose."""
        if self._address:
            self._send("STOPPING=1")

    def _send(self, text: str) -> None:
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)
