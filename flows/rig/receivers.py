"""The kinds of `[[receiver]]` that a rig can list, and the source that each stands for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from radio.datatype import Datatype
from radio.files import Layout, Recording, open_recordings
from radio.simulator.receiver import FrontEnd, Simulator
from radio.simulator.transmitter import Transmitter
from radio.source import Source, Stream

Positive = Annotated[float, Meta(gt=0)]
Tolerance = Annotated[float, Meta(ge=0, le=1000)]
Decibels = Annotated[float, Meta(ge=-300, le=100)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]


@dataclass(frozen=True)
class Setting:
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

    def sources(self, name: str, setting: Setting) -> Sequence[Source]:
        """Make the receiver's sources, without opening any device. A collection of recordings has several."""
        raise NotImplementedError


class SimulatedReceiver(Receiver, tag="simulator", kw_only=True, frozen=True):
    """Samples the rig's `[[transmitter]]` list. Without a passband, it lets in the band."""

    rate_hz: Positive
    center_hz: float = 0.0
    datatype: str = "cf32"
    noise_dbfs_per_hz: Decibels = -120.0
    gain_db: Decibels = 0.0
    clock_error_ppm: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    warm_up_ppm: Annotated[float, Meta(ge=-1000, le=1000)] = 0.0
    dc_dbfs: Decibels | None = None
    image_db: Decibels | None = None

    def sources(self, name: str, setting: Setting) -> Sequence[Source]:
        stream = Stream(
            name, self.rate_hz, self.center_hz, Datatype.named(self.datatype), self.passband_hz or setting.band_hz
        )
        dc_dbfs, image_db = (-math.inf if level is None else level for level in (self.dc_dbfs, self.image_db))
        front_end = FrontEnd(
            self.noise_dbfs_per_hz, self.gain_db, self.clock_error_ppm, self.warm_up_ppm, dc_dbfs, image_db
        )
        return [Simulator(stream, setting.transmitters, front_end, live=setting.paced, seed=setting.seed)]


class FileReceiver(Receiver, tag="file", kw_only=True, frozen=True):
    """A recording. The other keys override what the file or its name says."""

    path: str
    rate_hz: Positive | None = None
    center_hz: float | None = None
    datatype: str | None = None
    layout: Layout | None = None

    def sources(self, name: str, setting: Setting) -> Sequence[Recording]:
        datatype = Datatype.named(self.datatype) if self.datatype else None
        return open_recordings(
            Path(self.path), rate_hz=self.rate_hz, center_hz=self.center_hz, datatype=datatype, layout=self.layout
        )
