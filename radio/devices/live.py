"""What every driver shares: read timeouts, and the time-stamping that turns its chunks into blocks."""

import logging
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.devices.timestamps import BACK_SLEW, Timestamper
from radio.source import Block, SourceError, Stream

log = logging.getLogger(__name__)

BLOCK_S = 0.02
FIRST_TIMEOUT_S = 10.0
READ_TIMEOUT_S = 1.5
# The longest single read. It also limits how long Ctrl-C waits, as Python handles no signal during a vendor's read.
_POLL_S = 0.1
_STEADY_S = 0.04  # the driver's queue counts as empty once samples have come in real time for this long
_BACKLOG_S = 0.01  # if the samples gain this much on the wall clock, they are still coming from a backlog
_MAX_CATCH_UP_S = 1.0


@dataclass(frozen=True)
class Chunk:
    """Consecutive samples as a driver has just read them. `lost` says that some are missing before them."""

    stream: Stream
    samples: NDArray[Any]
    lost: bool = False
    arrival_s: float = field(default_factory=time.time)


Chunks = Generator[Chunk, None, None]


@dataclass(frozen=True)
class LiveSource:
    """A `Source` of one stream, made of a driver's chunks.

    Attributes:
        stream: The stream as the device is expected to run it.
        receive: Opens the device for that stream, and yields what it reads.
        paced: The sender blocks until we read, so samples that come too soon are delayed and not skipped.
    """

    stream: Stream
    receive: Callable[[Stream], Chunks]
    paced: bool = False

    live = True
    duration_s = None
    epoch_s = Fraction(0)

    @property
    def streams(self) -> tuple[Stream, ...]:
        return (self.stream,)

    def blocks(self) -> Generator[Block, None, None]:
        with closing(self.receive(self.stream)) as chunks:
            yield from _paced(chunks) if self.paced else stamped_blocks(chunks)


def stamped_blocks(chunks: Iterable[Chunk]) -> Iterator[Block]:
    """Time-stamp the chunks.

    At the start and after a loss, skip the chunks that had queued up in the driver, since their age is unknown.
    """
    stamper, warned = None, False
    began_s: float | None = None  # when the skipping of a backlog began; None if there is none
    steady_from_s = gained_s = 0.0  # since when samples have come in real time, and their gain on the clock since then
    for chunk in chunks:
        count, now_s = len(chunk.samples), chunk.arrival_s
        lost = chunk.lost or stamper is None
        stamper = stamper or Timestamper(chunk.stream.rate_hz)
        late_s = stamper.lateness_s(count, now_s)
        early = began_s is not None and late_s < 0
        start_s, continues = stamper.stamp(count, now_s, lost=lost or early)
        if began_s is None:
            if continues:
                yield Block(chunk.stream, chunk.samples, start_s, continues=True)
                continue
            if not lost and not warned:
                warned = True
                log.warning(
                    "%s: the samples are %.2f s %s the clock; either some were lost or the rate is not %.10g Hz",
                    *(chunk.stream.name, abs(late_s), "behind" if late_s > 0 else "ahead of", chunk.stream.rate_hz),
                )
            began_s, lost = now_s, True
        gained_s -= min(late_s, 0.0)
        if lost or gained_s > _BACKLOG_S:
            steady_from_s, gained_s = now_s, 0.0
        if now_s - steady_from_s >= _STEADY_S or not 0 <= now_s - began_s < _MAX_CATCH_UP_S:
            began_s = None
            yield Block(chunk.stream, chunk.samples, start_s, continues=False)


def _paced(chunks: Iterable[Chunk]) -> Iterator[Block]:
    """Time-stamp the chunks, and delay any that come faster than the time stamps can be slewed."""
    stamper = None
    for chunk in chunks:
        count, rate_hz = len(chunk.samples), chunk.stream.rate_hz
        stamper = stamper or Timestamper(rate_hz)
        early_s = -stamper.lateness_s(count, chunk.arrival_s) - BACK_SLEW * count / rate_hz
        wait_s = min(max(early_s, 0.0), 2 * count / rate_hz)
        time.sleep(wait_s)
        yield Block(chunk.stream, chunk.samples, *stamper.stamp(count, chunk.arrival_s + wait_s, lost=chunk.lost))


class Deadline:
    """A timeout for a radio's reads. The first samples are given longer, as a radio starts slowly.

    The wait is divided into short polls, and a poll that overruns counts as no more than two. A process that was
    starved of processor time, or suspended, therefore polls again and does not report a failure of the radio.
    """

    def __init__(self, advice: str) -> None:
        self._advice = advice
        self._allowed_s = self._left_s = FIRST_TIMEOUT_S
        self._last_poll_s = time.monotonic()

    def renew(self) -> None:
        """Start the wait for the next samples."""
        self._allowed_s = self._left_s = READ_TIMEOUT_S
        self._last_poll_s = time.monotonic()

    def next_wait_s(self) -> float:
        """Return how long the next read may wait, or raise SourceError if the time is up."""
        before_s, self._last_poll_s = self._last_poll_s, time.monotonic()
        self._left_s -= min(self._last_poll_s - before_s, 2 * _POLL_S)
        if self._left_s <= 0:
            raise SourceError(f"no samples came for {self._allowed_s:g} s; {self._advice}")
        return _POLL_S


class WholeSamples:
    """Reassembles whole samples from reads that may end in the middle of a sample."""

    def __init__(self, datatype: Datatype) -> None:
        self._datatype, self._rest = datatype, b""

    def take(self, data: bytes) -> NDArray[Any]:
        """Return the samples that these bytes complete."""
        data = self._rest + data
        whole = len(data) - len(data) % self._datatype.sample_bytes
        self._rest = data[whole:]
        return self._datatype.view(memoryview(data)[:whole])


@contextmanager
def as_source_error(what: str, advice: str) -> Iterator[None]:
    """Turn the errors of a vendor's library, or of the system, into a SourceError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise SourceError(f"{what} ({str(error).strip()}); {advice}") from None


def check_range(key: str, value: float, limits: tuple[float, float], radio: str) -> None:
    """Raise SourceError if a setting is outside the radio's limits."""
    if not limits[0] <= value <= limits[1]:
        raise SourceError(f"{key} is {value:,.10g}, but {radio} takes {limits[0]:,.10g} to {limits[1]:,.10g}")


def around(center_hz: float, width_hz: float) -> tuple[float, float]:
    """Return the band that has a given centre and width."""
    return center_hz - width_hz / 2, center_hz + width_hz / 2
