"""What passes from step to step: one channel's part of a frame, or a notice that the channel has none."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Annotated, Any

from msgspec import Meta, Struct
from numpy.typing import NDArray

from dsp import Peaks
from dsp.averaging.periodogram import Periodogram
from dsp.spectrogram import Spectrogram
from radio.source import Stream

MAX_DB = 1000
Count = Annotated[int, Meta(ge=0, le=2**62)]
_Share = Annotated[float, Meta(ge=0, le=1)]


@dataclass(frozen=True)
class Address:
    """Which channel's part of which frame.

    Attributes:
        stream: The stream as it really ran, under the channel's name in the rig.
        frame_ns: The frame length, by which a role that was started from a different rig file is recognised.
        gaps: How often this channel's source has lost samples since it was opened.
        sent_ns: The time of sending by the sender's clock, from which the skew between hosts is estimated.
    """

    stream: Stream
    index: int
    frame_ns: int
    gaps: int = 0
    sent_ns: int = 0


@dataclass(frozen=True)
class ChannelFrame(Address):
    """The samples, in the source's own type."""

    samples: NDArray[Any] = field(kw_only=True)


class Overview(Struct, frozen=True, kw_only=True):
    """What a frame's samples show besides their peaks. The limits are checked when it comes from another process."""

    samples: Count
    bin_hz: Annotated[float, Meta(gt=0, le=1e15)]
    level_dbfs: Annotated[float, Meta(ge=-MAX_DB, le=MAX_DB)] | None  # None if every sample was the same
    clipped: _Share = 0.0
    not_finite: _Share = 0.0
    outline_dbfs: Annotated[list[Annotated[int, Meta(ge=-MAX_DB, le=MAX_DB)]], Meta(max_length=2048)] = []
    hidden_at_dc: bool = False
    # Peaks under this level were set aside as quantisation error. It is None unless one of those peaks was clear.
    rounding_dbfs: Annotated[float, Meta(ge=-MAX_DB, le=MAX_DB)] | None = None


@dataclass(frozen=True, kw_only=True)
class Measurement(Address):
    """What is left of the samples once they have been measured.

    There is a spectrogram if bursts are wanted, and a periodogram if frames are to be averaged.
    """

    overview: Overview
    peaks: Peaks
    spectrogram: Spectrogram | None = None
    periodogram: Periodogram | None = None


@dataclass(frozen=True)
class Absence:
    """A channel has no frames from `index` up to `stop`.

    `stop` is None if the channel has ended. In a live rig, an absence means that the frames were skipped to shed load.
    """

    channel: str
    index: int
    stop: int | None


@dataclass(frozen=True)
class Loss:
    """A channel sent this frame, but the message was refused. Unlike a pause, the frame still gets an output line."""

    channel: str
    index: int


Arrival = Measurement | Absence | Loss
Frames = dict[int, dict[str, Measurement]]


def by_frame(parts: Iterable[Measurement]) -> Frames:
    """Group some measurements by frame, in order, and then by channel."""
    frames: Frames = {}
    for part in parts:
        frames.setdefault(part.index, {})[part.stream.name] = part
    return dict(sorted(frames.items()))


def address_of(part: object) -> dict[str, Any]:
    """Return the fields of an `Address`, from anything that has them."""
    return {name: getattr(part, name) for name in Address.__match_args__}
