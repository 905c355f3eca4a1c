"""The kinds of `[[receiver]]` that a rig can list, and the source that each stands for."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from pathlib import Path
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from dsp.peaks.measure import MIN_SAMPLES
from radio.datatype import Datatype
from radio.devices.simulated import TunableSimulator
from radio.files import Layout, Recording, open_recordings
from radio.simulator.front_end import FrontEnd
from radio.simulator.transmitter import Transmitter
from radio.source import Source, Stream
from radio.stepping import Steppable, Stepping

DEFAULT_DWELL_S = 0.02

Positive = Annotated[float, Meta(gt=0)]
Tolerance = Annotated[float, Meta(ge=0, le=1000)]
Decibels = Annotated[float, Meta(ge=-300, le=100)]
Attenuated = Annotated[float, Meta(ge=-300, le=0)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]


@dataclass(frozen=True)
class ReceiverContext:
    """What a receiver needs to know of the rig around it."""

    band_hz: tuple[float, float] | None
    frame_s: float
    transmitters: Sequence[Transmitter]
    seed: int
    paced: bool


class Receiver(Struct, tag_field="driver", kw_only=True, forbid_unknown_fields=True, frozen=True):
    """The keys that every receiver has."""

    name: Name | None = None
    clock_ppm: Tolerance | None = None
    passband_hz: tuple[float, float] | None = None
    keep_one_in: tuple[Annotated[int, Meta(ge=1)], ...] = ()
    listen: str | None = None

    def sources(self, name: str, receiver_context: ReceiverContext) -> Sequence[Source]:
        """Make the receiver's sources, without opening any device. A collection of recordings has several."""
        raise NotImplementedError

    @property
    def burst_s(self) -> float | None:
        """For a stepping receiver, how long each of its channels is sampled in a frame. Otherwise None."""
        return None

    @property
    def origin(self) -> str:
        """Where the samples should come from, for a message."""
        return "its radio"

    def check_library(self) -> None:
        """Raise SourceError unless the vendor's library loads. Only the host that opens the radio needs it."""


class TunableReceiver(Receiver, kw_only=True, frozen=True):
    """The keys of a receiver that either keeps to `rate_hz` or steps through `rates_hz` in each frame."""

    rate_hz: Positive | None = None
    center_hz: float | None = None
    rates_hz: Annotated[tuple[Positive, ...], Meta(max_length=64)] = ()
    centers_hz: tuple[float, ...] = ()
    dwell_s: Positive | None = None
    settle_s: Annotated[float, Meta(ge=0)] | None = None

    default_settle_s: ClassVar[float] = 0.01

    @property
    def burst_s(self) -> float | None:
        return (self.dwell_s or DEFAULT_DWELL_S) if self.rates_hz else None

    @property
    def settling_s(self) -> float:
        """The duration of the samples that are discarded at the start of each dwell."""
        return self.default_settle_s if self.settle_s is None else self.settle_s

    def tunings(self, name: str, default_center_hz: float | None = None) -> list[tuple[str, float, float]]:
        """Return the name, rate and centre of each stream."""
        if self.rates_hz and self.rate_hz:
            raise ValueError("give rate_hz to stay on one rate, or rates_hz to step through several, but not both")
        if not self.rates_hz and not self.rate_hz:
            raise ValueError("the key 'rate_hz' is missing")
        if self.rate_hz and (self.centers_hz or self.dwell_s or self.settle_s is not None):
            raise ValueError("centers_hz, dwell_s and settle_s are for stepping; remove them, or give rates_hz")
        if self.centers_hz and (self.center_hz is not None or len(self.centers_hz) != len(self.rates_hz)):
            raise ValueError(f"give one center_hz, or {len(self.rates_hz)} centers_hz, one for each of rates_hz")
        centers_hz = self.centers_hz
        if not centers_hz:
            center_hz = default_center_hz if self.center_hz is None else self.center_hz
            if center_hz is None:
                raise ValueError("the key 'center_hz' is missing")
            centers_hz = (center_hz,) * (len(self.rates_hz) or 1)
        if self.rate_hz:
            return [(name, self.rate_hz, centers_hz[0])]
        return [(f"{name}/{n + 1}", rate_hz, centers_hz[n]) for n, rate_hz in enumerate(self.rates_hz)]

    def stepping(self, radio: Steppable, streams: Sequence[Stream], receiver_context: ReceiverContext) -> Stepping:
        """Make the source that takes a radio through the streams."""
        dwell_s = self.dwell_s or DEFAULT_DWELL_S
        slowest_hz = min(stream.rate_hz for stream in streams) / max(self.keep_one_in, default=1)
        if dwell_s * slowest_hz < MIN_SAMPLES:
            raise ValueError(
                f"a dwell of {dwell_s:g} s holds {dwell_s * slowest_hz:.3g} samples, and needs {MIN_SAMPLES}; "
                f"lengthen dwell_s, say to {1000 / slowest_hz:.2g} s"
            )
        frame_s = Fraction(round(1e9 * receiver_context.frame_s), 10**9)  # the frames' grid, to the nanosecond
        return Stepping(radio, tuple(streams), frame_s, dwell_s, self.settling_s)


class SimulatedReceiver(TunableReceiver, tag="simulator", kw_only=True, frozen=True):
    """Samples the rig's `[[transmitter]]` list. Without a passband, it lets in the band.

    The keys after `datatype` are those of `radio.FrontEnd`; None keeps its default.
    """

    datatype: str = "cf32"
    noise_dbfs_per_hz: Decibels = -120.0
    gain_db: Decibels = 0.0
    clock_error_ppm: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    warm_up_ppm: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    dc_dbfs: Decibels | None = None
    image_db: Decibels | None = None
    linewidth_hz: Annotated[float, Meta(ge=0, le=1e9)] = 0.0
    tuning_offset_hz: Annotated[float, Meta(ge=-1e9, le=1e9)] = 0.0
    late_s: Annotated[float, Meta(ge=-86_400, le=86_400)] = 0.0
    fading_db: Annotated[float, Meta(ge=0, le=100)] = 0.0
    leakage_db: Attenuated | None = None
    supply_hz: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    supply_dbfs: Decibels | None = None
    second_harmonic_dbc: Attenuated | None = None
    third_harmonic_dbc: Attenuated | None = None
    swap_iq: bool = False

    def sources(self, name: str, receiver_context: ReceiverContext) -> Sequence[Source]:
        datatype = Datatype.named(self.datatype)
        passband_hz = self.passband_hz or receiver_context.band_hz
        streams = [Stream(*tuning, datatype, passband_hz) for tuning in self.tunings(name, default_center_hz=0.0)]
        if self.swap_iq and not datatype.is_complex:
            raise ValueError(f"{self.datatype} samples are real, with no I and Q to swap; remove swap_iq")
        flaws = {field.name: getattr(self, field.name) for field in fields(FrontEnd)}
        front_end = FrontEnd(**{key: value for key, value in flaws.items() if value is not None})
        simulator = TunableSimulator(
            streams[0], receiver_context.transmitters, front_end, receiver_context.paced, receiver_context.seed
        )
        return [self.stepping(simulator, streams, receiver_context) if self.rates_hz else simulator]


class FileReceiver(Receiver, tag="file", kw_only=True, frozen=True):
    """A recording. The other keys override what the file or its name says."""

    path: str
    rate_hz: Positive | None = None
    center_hz: float | None = None
    datatype: str | None = None
    layout: Layout | None = None
    column: Name | Annotated[int, Meta(ge=1)] | None = None

    def sources(self, name: str, receiver_context: ReceiverContext) -> Sequence[Recording]:
        return self.recordings()

    def recordings(self, *, guess_captures: bool = True) -> list[Recording]:
        """Open the file. Raises SourceError if it cannot be read, and ValueError for an unknown sample type."""
        return open_recordings(
            Path(self.path),
            rate_hz=self.rate_hz,
            center_hz=self.center_hz,
            datatype=Datatype.named(self.datatype) if self.datatype else None,
            layout=self.layout,
            column=self.column,
            guess_captures=guess_captures,
        )


class InMemoryReceiver(Receiver, kw_only=True, frozen=True):
    """Samples that a caller holds in memory. No rig file can name it, and no other process can run it."""

    recording: Recording

    def sources(self, name: str, receiver_context: ReceiverContext) -> Sequence[Recording]:
        return [self.recording]
