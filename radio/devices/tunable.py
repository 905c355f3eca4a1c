"""Radios that can change their rate while open, and so can run steadily or step."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from fractions import Fraction
from functools import cached_property

from radio.devices.live import Chunks
from radio.devices.timestamps import Timestamper
from radio.source import Block, Stream
from radio.stepping import Visit

log = logging.getLogger(__name__)

BANDWIDTH_TOLERANCE = 1.05  # bandwidths within this ratio get no warning, as no filter's edge is that sharp

# Tunes to a stream and yields its chunks until closed. The number is how many samples are wanted, or None for no limit.
Tune = Callable[[Stream, int | None], Chunks]


class TunableRadio(ABC):
    """The base class of radios that can be retuned while they are open.

    A driver implements the three abstract methods. `chunks` can then feed a `LiveSource`, and `visits` a `Stepping`.
    """

    live = True

    @abstractmethod
    def expect(self, name: str, rate_hz: float, center_hz: float) -> Stream:
        """Return the stream that these settings should give, or raise SourceError if the radio cannot run them."""

    @abstractmethod
    def overhead_s(self, stream: Stream, size: int) -> float:
        """Return the time to allow for tuning to a stream and fetching `size` samples, beyond their own duration."""

    @abstractmethod
    def connected(self) -> AbstractContextManager[Tune]:
        """Open the radio and fix its gain."""

    @cached_property
    def _warnings(self) -> set[str]:
        return set()

    def warn_once(self, text: str) -> None:
        """Log a warning, but not again each time that a stepping radio comes back to the same rate."""
        if text not in self._warnings:
            self._warnings.add(text)
            log.warning("%s", text)

    def note_passband(self, wanted: Stream, got: Stream) -> None:
        """Warn if the radio's filter or tuning range leaves out part of the passband that the rig was checked for."""
        low_hz, high_hz = wanted.passband_hz or wanted.nyquist_band_hz
        got_hz = got.passband_hz or got.nyquist_band_hz
        overlap_hz = max(min(high_hz, got_hz[1]) - max(low_hz, got_hz[0]), 0)
        if BANDWIDTH_TOLERANCE * overlap_hz < high_hz - low_hz:
            self.warn_once(
                f"{got.name}: this radio lets in only {got_hz[0] / 1e6:.6g} to {got_hz[1] / 1e6:.6g} MHz, not "
                f"{low_hz / 1e6:.6g} to {high_hz / 1e6:.6g}, and misses the rest; see its filter in docs/hardware.md"
            )

    def chunks(self, stream: Stream) -> Chunks:
        """Open the radio, and stay on one stream."""
        with self.connected() as tune:
            yield from tune(stream, None)

    @contextmanager
    def visits(self) -> Iterator[Visit]:
        """Open the radio for stepping."""
        with self.connected() as tune:

            def visit(stream: Stream, now_s: Fraction, size: int) -> Generator[Block, None, None]:
                stamper = Timestamper(stream.rate_hz)
                with closing(tune(stream, size)) as chunks:
                    for chunk in chunks:
                        start_s, continues = stamper.stamp(len(chunk.samples), chunk.arrival_s, lost=chunk.lost)
                        yield Block(chunk.stream, chunk.samples, max(start_s, now_s), continues)

            yield visit
