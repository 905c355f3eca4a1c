"""The `Source` protocol, which the simulator, recordings and radios all implement."""

from collections.abc import Generator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Protocol

from numpy.typing import NDArray

from radio.datatype import Datatype


class SourceError(Exception):
    """A source cannot be opened or read. The message names the cause and what to do about it.

    A message that advises an option is a `radio.messages.Message`, so that each front end can spell the option its own
    way.
    """


@dataclass(frozen=True)
class Stream:
    """What one channel of samples means.

    Attributes:
        name: Identifies the channel within a rig.
        rate_hz: Samples a second, by the receiver's own clock.
        center_hz: The frequency that appears at 0 Hz.
        datatype: How the samples are stored.
        passband_hz: The frequencies that reach the ADC, or None when the source does not know.
        tuning_error_hz: The most that the synthesiser's steps can put the centre off, apart from the clock's error.
    """

    name: str
    rate_hz: float
    center_hz: float
    datatype: Datatype
    passband_hz: tuple[float, float] | None = None
    tuning_error_hz: float = 0.0

    @property
    def nyquist_band_hz(self) -> tuple[float, float]:
        """The first Nyquist zone: the band that these samples cover without aliasing."""
        below_hz = self.rate_hz / 2 if self.datatype.is_complex else 0.0
        return self.center_hz - below_hz, self.center_hz + self.rate_hz / 2


@dataclass(frozen=True)
class Block:
    """A run of consecutive samples of one stream.

    Attributes:
        stream: The channel, as it was tuned for this block.
        samples: In the stream's own type, with shape (n,) if real and (n, 2) if complex. The reader may keep them.
        start_s: When the first sample was taken: since the Unix epoch if the source is live, else since its start.
        continues: False for a stream's first block, and after lost samples or a retune.
        ends: True if the source stops here on purpose, so that a frame is made of these samples without waiting.
    """

    stream: Stream
    samples: NDArray[Any]
    start_s: Fraction
    continues: bool
    ends: bool = False


class Source(Protocol):
    """A supplier of one or more streams. Making one opens no device; `blocks` does."""

    @property
    def streams(self) -> tuple[Stream, ...]:
        """The channels as they will start."""

    @property
    def live(self) -> bool:
        """True if samples come at the pace of the wall clock, and are lost when nobody reads them."""

    @property
    def duration_s(self) -> float | None:
        """How long the samples last, or None if they go on until stopped."""

    @property
    def epoch_s(self) -> Fraction | None:
        """The Unix time at which `Block.start_s` is zero, or None if it is not known."""

    def blocks(self) -> Generator[Block, None, None]:
        """Yield the samples in order of time. Closing the generator releases the file or device.

        Raises:
            SourceError: The file or device failed.
        """
