"""The source of the virtual radio's streams: a live rig, or a replay that is paced to real time."""

import math
import threading
import time
from collections.abc import Sequence
from typing import Protocol

from flows.pipeline.cuts.channelizer import Channelizer, PipelineCalibration, Stretch, Tuning
from flows.pipeline.cuts.copies import Request, Rereader, Samples, Supplier
from flows.rig.setup import Setup
from flows.runtime.listening.live import SEARCHER, LiveReader

_SETTLING_S = 0.3  # a replay starts this long after a client first tunes, so that its other settings can arrive


class Reader(Protocol):
    """Paces one client's stream."""

    def now_s(self) -> float | None:
        """Return the time that a new tuning starts from, or None if there is nothing to hear yet."""

    def wait(self, channelizer: Channelizer) -> None:
        """Wait until the next stretch is due."""

    def read(self, channelizer: Channelizer) -> tuple[Stretch | None, float]:
        """Wait for the next stretch, which is None after the last. Returns it with the time that was skipped."""


class StreamSource:
    """The samples and the pipeline's calibration, which all the clients share.

    Attributes:
        began_s: When a replay starts to play, by `time.monotonic`. It is infinite until a client has tuned.
    """

    def __init__(self, setup: Setup, live_supplier: Supplier | None, duration_s: float | None) -> None:
        self.setup, self.calibration = setup, PipelineCalibration()
        self._supplier = live_supplier or self._reread
        self._rereader = None if live_supplier else Rereader(setup)
        self._rereading = threading.Lock()
        self.start_s, end_s = setup.times_s(duration_s)
        self.end_s = end_s or math.inf
        self.began_s = math.inf

    def play(self) -> None:
        """Start a replay, unless it has started."""
        self.began_s = min(self.began_s, time.monotonic() + _SETTLING_S)

    @property
    def played_s(self) -> float:
        """How far a replay has got."""
        return self.start_s + time.monotonic() - self.began_s

    def channelizer(self, tuning: Tuning, start_s: float) -> Channelizer:
        """Begin a client's stream."""
        return Channelizer(self.setup, self._supplier, tuning, start_s, searcher=SEARCHER if self.setup.live else None)

    def reader(self, stop: threading.Event) -> Reader:
        """Return a reader that stops waiting once `stop` is set."""
        return LiveReader(stop) if self.setup.live else _ReplayReader(self, stop)

    def _reread(self, requests: Sequence[Request]) -> list[Samples]:
        assert self._rereader
        with self._rereading:
            return self._rereader(requests)


class _ReplayReader:
    """Never reads faster than real time. On a slow host it falls behind, and loses no samples."""

    def __init__(self, source: StreamSource, stop: threading.Event) -> None:
        self._source, self._stop = source, stop

    def now_s(self) -> float | None:
        played_s = self._source.played_s
        if played_s < self._source.start_s:
            return None
        return self._source.start_s if played_s < self._source.start_s + _SETTLING_S else played_s

    def wait(self, channelizer: Channelizer) -> None:
        self._stop.wait(max(channelizer.start_s + channelizer.length_s - self._source.played_s, 0))

    def read(self, channelizer: Channelizer) -> tuple[Stretch | None, float]:
        if channelizer.start_s >= self._source.end_s:
            return None, 0.0
        self.wait(channelizer)
        return channelizer.read(), 0.0
