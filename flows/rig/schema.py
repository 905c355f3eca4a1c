"""The rig file, format version 1."""

from typing import Annotated

from msgspec import Meta, Struct, field, structs

from flows.rig.live_receivers import (
    GnuRadioReceiver,
    PlutoReceiver,
    RtlSdrReceiver,
    RtlTcpReceiver,
    SoapyReceiver,
)
from flows.rig.pipe_receiver import PipeReceiver
from flows.rig.receivers import Decibels, FileReceiver, Positive, ReceiverContext, SimulatedReceiver, Tolerance
from radio.simulator.transmitter import Modulation, Transmitter

VERSION = 1
DEFAULT_FRAME_S, DEFAULT_TRACK_HOLD_S = 0.02, 5.0
MAX_FRAME_S = 3600.0
# Every kind of `[[receiver]]`. A new driver joins this union.
AnyReceiver = (
    SimulatedReceiver
    | FileReceiver
    | SoapyReceiver
    | PlutoReceiver
    | RtlSdrReceiver
    | RtlTcpReceiver
    | GnuRadioReceiver
    | PipeReceiver
)
FalseAlarms = Annotated[float, Meta(gt=0, le=100)]


class Section(Struct, kw_only=True, forbid_unknown_fields=True, frozen=True):
    """A part of the file in which every key must be known."""


class TransmitterTable(Section, kw_only=True, frozen=True):
    """The keys of `radio.Transmitter`; those left out keep its defaults."""

    frequency_hz: float
    power_dbfs: Decibels | None = None
    hops_hz: tuple[float, ...] | None = None
    dwell_s: Positive | None = None
    drift_hz_per_s: float | None = None
    drift_span_hz: Positive | None = None
    on_s: Positive | None = None
    off_s: Annotated[float, Meta(ge=0)] | None = None
    modulation: Modulation | None = None
    modulation_hz: Annotated[float, Meta(gt=0, le=1e8)] | None = None
    deviation_hz: Positive | None = None
    start_s: Annotated[float, Meta(ge=-86_400, le=86_400)] | None = None
    bits: str | None = None

    def build(self) -> Transmitter:
        """Return the transmitter that the table describes."""
        return Transmitter(**{key: value for key, value in structs.asdict(self).items() if value is not None})


class Simulation(Section, kw_only=True, frozen=True):
    """How simulated receivers run."""

    paced: bool = True
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0


class BoundsTable(Section, kw_only=True, frozen=True):
    """The user's bounds on the number of tones and on the residue error, which let tones be proven."""

    count: Annotated[int, Meta(ge=1)]
    max_error_hz: Positive


class Network(Section, kw_only=True, frozen=True):
    """The endpoints and keys of a rig that spans hosts."""

    fuse: str | None = None
    keys: str | None = None
    insecure: bool = False
    cuts: str | None = None


class CutLimits(Section, kw_only=True, frozen=True):
    """The limits that keep `-F iq` from filling the disk."""

    longest_s: Annotated[float, Meta(ge=1e-3, le=60)] = 2.0
    folder_mb: Positive = 1000.0


class Rig(Section, kw_only=True, frozen=True):
    """A whole rig. docs/rigs.md explains each key."""

    version: int = VERSION
    band_hz: tuple[float, float] | None = None
    frame_s: Annotated[float, Meta(ge=1e-6, le=MAX_FRAME_S)] | None = None
    average_s: Annotated[float, Meta(ge=1e-6, le=86_400)] | None = None
    workers: Annotated[int, Meta(ge=1, le=64)] | None = None
    deadline_s: Annotated[float, Meta(ge=0.01, le=60)] = 0.5
    false_alarms: FalseAlarms | None = None
    keep_dc: bool = False
    lines: bool = False  # report each spectral line by itself, and do not gather a transmitter's sidebands
    bursts: bool | None = None
    clock_ppm: Tolerance | None = None
    reference_hz: float | None = None
    track_hold_s: Positive | None = None
    sequential: bool = False
    available_rates: str | None = None
    bounds: BoundsTable | None = None
    simulation: Simulation = field(default_factory=Simulation)
    network: Network = field(default_factory=Network)
    cuts: CutLimits = field(default_factory=CutLimits)
    receivers: tuple[AnyReceiver, ...] = field(default=(), name="receiver")
    transmitters: tuple[TransmitterTable, ...] = field(default=(), name="transmitter")

    @property
    def receiver_context(self) -> ReceiverContext:
        """The part of the rig that its receivers need."""
        transmitters = [table.build() for table in self.transmitters]
        return ReceiverContext(
            self.band_hz, self.frame_s or DEFAULT_FRAME_S, transmitters, self.simulation.seed, self.simulation.paced
        )

    def receiver_name(self, index: int) -> str:
        """The name that the user gave, or rx1, rx2 and so on."""
        return self.receivers[index].name or f"rx{index + 1}"
