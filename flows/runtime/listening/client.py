"""One client of the virtual radio: its commands, and its stream."""

import logging
import math
import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from flows.once import Once
from flows.pipeline.cuts.channelizer import STRETCH_S, Channelizer, Stretch, Tuning
from flows.pipeline.cuts.copies import Samples
from flows.pipeline.cuts.cut_maker import final_filter
from flows.runtime.listening.protocol import COMMAND, GREETING, Converter, Settings
from flows.runtime.listening.stream_source import StreamSource
from flows.units import format_band, format_frequency
from radio.devices.rtl.rtl2832 import CU8

log = logging.getLogger(__name__)

_POLL_S = 0.02
# Noise is sent after this long without samples: rtl_433 waits 1.5 s for each of its buffers, which last up to 0.5 s.
_SILENCE_S = 0.8
_UNREAD_S = 1.0  # this much of the stream is queued for a client that does not read, besides the kernel's buffer
_KERNEL_BYTES = 1 << 18  # the kernel would otherwise queue some MB, which is many seconds of an old tuning
_FLUSH_BYTES = 1 << 19  # this much noise follows a replay, to push its end through two of rtl_433's buffers
_COMMANDS_PER_POLL = 200


class Client:
    """One connection. One thread makes the samples and another serves the socket, so a slow rig never silences it.

    Attributes:
        lost_s: How much of the stream was lost, because the client did not read or the host was too slow.
        is_finished: The client has disconnected, as happens at the end of a replay, or has never tuned.
    """

    def __init__(
        self, link: socket.socket, name: str, source: StreamSource, failed: Callable[[Exception], None]
    ) -> None:
        self.name = name
        self.lost_s = 0.0
        self.settings = Settings()
        self._link, self._source, self._failed = link, source, failed
        self._converter = Converter()
        self._gone, self._lock = threading.Event(), threading.Lock()
        self._unsent = bytearray(GREETING)
        self._filled_s = time.monotonic()  # when samples were last queued
        self._has_ended, self._once = False, Once()
        link.setblocking(False)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _KERNEL_BYTES)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._threads = [
            threading.Thread(target=work, daemon=True) for work in (self._serve_socket, self._make_samples)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def is_connected(self) -> bool:
        return not self._gone.is_set()

    @property
    def is_finished(self) -> bool:
        return self._gone.is_set() or self.settings.frequency_hz is None

    def close(self) -> None:
        """Hang up."""
        self._gone.set()
        for thread in self._threads:
            thread.join()

    def _warn(self, topic: str, text: str) -> None:
        if self._once.is_due(topic):
            log.warning("the rtl_tcp client at %s %s", self.name, text)

    def _serve_socket(self) -> None:
        """Apply the client's commands and send the queued samples, until either side disconnects."""
        partial_command, sent_s = b"", time.monotonic()
        poller = select.poll()
        with self._link, suppress(OSError):
            while not self._gone.is_set():
                poller.register(self._link, select.POLLIN | (select.POLLOUT if self._unsent else 0))
                events = sum(event for _, event in poller.poll(1000 * _POLL_S))
                if events & ~select.POLLOUT:
                    if not (data := self._link.recv(_COMMANDS_PER_POLL * COMMAND.size)):
                        break
                    partial_command = self._apply_commands(partial_command + data)
                if events & select.POLLOUT:
                    with self._lock:
                        del self._unsent[: self._link.send(self._unsent)]
                if events & select.POLLOUT or not self._unsent:
                    sent_s = time.monotonic()
                if self._has_ended and (not self._unsent or time.monotonic() > sent_s + _UNREAD_S):
                    break
                if (silent_s := time.monotonic() - self._filled_s) > _SILENCE_S and not self._has_ended:
                    self._send_noise(min(silent_s, _UNREAD_S))
        self._gone.set()

    def _apply_commands(self, data: bytes) -> bytes:
        """Apply the complete commands in `data`, and return the bytes that are left over."""
        whole = len(data) - len(data) % COMMAND.size
        for code, value in COMMAND.iter_unpack(data[:whole]):
            try:
                self.settings = self.settings.after(code, value)
            except ValueError as error:
                self._warn("rate", f"{error}; it keeps {self.settings.rate_hz:,}")
        if self.settings.frequency_hz is not None:
            self._source.play()
        return data[whole:]

    def _make_samples(self) -> None:
        try:
            self._stream()
        except Exception as error:  # passed to the main thread, which ends the run
            self._failed(error)
            self._gone.set()

    def _stream(self) -> None:
        reader, channelizer = self._source.reader(self._gone), None
        while not self._gone.is_set():
            if channelizer:
                reader.wait(channelizer)  # first, so that a retune in the meantime is obeyed at once
            settings, now_s = self.settings, reader.now_s()
            if settings.frequency_hz is None or now_s is None:
                self._gone.wait(_POLL_S)
                continue
            channelizer = self._tuned(channelizer, settings.frequency_hz, settings.rate_hz, now_s)
            if self._is_full and not self._has_drained():
                # Make no samples for a client that does not read, so that such a client costs no work.
                self._lose(max(now_s - channelizer.start_s, 0), "does not read as fast as its samples come")
                channelizer.tune(channelizer.tuning, max(now_s, channelizer.start_s))
                if now_s < self._source.end_s or self._source.setup.live:
                    continue
            channelizer.adopt(self._source.calibration)
            stretch, skipped_s = reader.read(channelizer)
            self._lose(skipped_s, "needs more than this host can do; try a lower rate")
            if stretch is None:
                self._queue(self._converter.noise(_FLUSH_BYTES // CU8.sample_bytes))
                self._has_ended = True
                return
            self._queue(self._with_unit_noise(stretch, settings.rate_hz))

    def _tuned(self, channelizer: Channelizer | None, frequency_hz: int, rate_hz: int, now_s: float) -> Channelizer:
        """Return a channelizer with this tuning. Its filter is flat over 77% of the rate, much as a dongle's is."""
        tuning = Tuning(frequency_hz, final_filter(rate_hz / final_filter(1).span), rate_hz)
        if channelizer and channelizer.tuning == tuning:
            return channelizer
        heard_hz = self._source.setup.heard_hz
        if not any(low_hz - rate_hz / 2 < frequency_hz < high_hz + rate_hz / 2 for low_hz, high_hz in heard_hz):
            where = ", ".join(map(format_band, heard_hz))
            self._warn("band", f"gets only noise at {format_frequency(frequency_hz)}, as the rig hears {where}")
        if not channelizer:
            return self._source.channelizer(tuning, now_s)
        channelizer.tune(tuning, channelizer.start_s)
        return channelizer

    @property
    def _is_full(self) -> bool:
        return len(self._unsent) > _UNREAD_S * self.settings.rate_hz * CU8.sample_bytes

    def _has_drained(self) -> bool:
        self._gone.wait(STRETCH_S)
        return not self._is_full

    def _lose(self, lost_s: float, why: str) -> None:
        self.lost_s += lost_s
        if lost_s:
            self._warn(why, f"loses samples, since it {why}")

    def _with_unit_noise(self, stretch: Stretch, rate_hz: float) -> Samples:
        """Scale a stretch so that its noise has a power of 1, and put such noise wherever it has no samples."""
        samples = stretch.samples * np.float32(1 / math.sqrt(stretch.noise * rate_hz or 1))
        samples[~stretch.covered] = self._converter.noise(int(np.count_nonzero(~stretch.covered)))
        return np.asarray(samples)

    def _send_noise(self, duration_s: float) -> None:
        self._filled_s = time.monotonic()
        if not self._unsent:
            self._queue(self._converter.noise(round(duration_s * self.settings.rate_hz)))

    def _queue(self, samples: Samples) -> None:
        with self._lock:
            self._unsent += self._converter.convert(samples, self.settings)
            self._filled_s = time.monotonic()
