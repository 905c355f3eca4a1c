"""What the user asks of a plan."""

import math
from dataclasses import dataclass, field

from decode.channel import Band, check_band
from decode.residues import MAX_CHANNELS
from flows.commands.plan.devices import Device
from flows.commands.plan.flaws import Flaws
from flows.errors import BadInputError
from flows.rig.available import Choices, DividedClock, Span, values_of
from flows.units import format_band, format_frequency
from radio.datatype import Datatype
from radio.devices.captures import fields_in
from radio.stepping import MAX_DWELL_S

DEFAULT_RECEIVERS = DEFAULT_STEPS = 4
_MAX_FREQUENCY_HZ = 1e12


def parse_levels(text: str) -> tuple[float, float]:
    """Read "DB" or "LO:HI"."""
    try:
        levels_db = [float(item.lower().removesuffix("db")) for item in text.split(":")]
    except ValueError:
        levels_db = []
    if len(levels_db) not in (1, 2) or not 0 <= levels_db[0] <= levels_db[-1] <= 100:
        raise ValueError(f"{text!r} is not a level from 0 to 100 dB, or a rising range of them like 20:40")
    return levels_db[0], levels_db[-1]


@dataclass(frozen=True)
class PlanRequest:
    """The options of `dealias plan`, with every default filled in. docs/planning.md explains them.

    Attributes:
        receivers: How many channels: radios, or branches of one radio if there are keep-one-in `factors`.
        steps: How many rates each radio takes in turn. If it steps, `frame_s` is its dwell at each.
        rates: What each radio may run at. With `factors`, the one radio runs at the highest.
        snr_db: The range of the tones' power over the noise in one bin, after folding.
        guarantee: Whether the theorems must cover the request, given residue errors below `max_error_hz`.
        flaws: Impairments of the simulated receivers. They change neither the rates nor the guarantee.
        signal_width_hz: With this, packets of that width are simulated as well as tones.
        rates_text: The rates as the user gave them, for the rig to remember.
        command, datatype: The program that captures from the user's own digitiser, and the type of its bare samples.
    """

    band_hz: Band
    tones: int
    receivers: int
    rates: Choices
    factors: Choices | None
    device: Device | None
    real: bool
    centers_hz: tuple[float, ...]
    passband_hz: Band | None
    clock_ppm: float
    frame_s: float
    raster_hz: float | None
    snr_db: tuple[float, float]
    guarantee: bool
    max_error_hz: float
    flaws: Flaws = field(default_factory=dict)
    signal_width_hz: float | None = None
    steps: int = 1
    rates_text: str | None = None
    command: tuple[str, ...] = ()
    datatype: str | None = None

    def __post_init__(self) -> None:
        try:
            check_band(self.band_hz)
        except ValueError as error:
            raise BadInputError(f"--band: {error}") from None
        low_hz, high_hz = self.band_hz
        if max(-low_hz, high_hz) > _MAX_FREQUENCY_HZ:
            raise BadInputError(f"--band is {format_band(self.band_hz)}; keep it within ±1000 GHz")
        radios = 1 if self.factors else self.channels
        if self.channels > MAX_CHANNELS:
            raise BadInputError(f"{self.channels} channels are asked for, and the limit is {MAX_CHANNELS}")
        self._check_stepping()
        input_hz = self.device and self.device.input_hz
        if self.device and input_hz and not self.device.reaches(self.band_hz):
            raise BadInputError(
                f"--band is {format_band(self.band_hz)}, and the {self.device.name} lets in only "
                f"{format_band(input_hz)}; keep the band within that"
            )
        if self.device and ((self.real and not input_hz) or self.passband_hz):
            raise BadInputError("--real and --passband describe your own digitiser; leave them out, or --device")
        if self.real and self.centers_hz:
            raise BadInputError("real samples are planned with no mixer, centred on 0 Hz; leave out --center")
        if self.real and low_hz < 0:
            raise BadInputError("real samples cannot tell a frequency from its negative; start --band at 0 or above")
        if len(self.centers_hz) not in (0, 1, radios):
            raise BadInputError(f"--center has {len(self.centers_hz)} values; give one, or one a radio ({radios})")
        if self.factors and not isinstance(self.rates, Span) and len(values_of(self.rates)) > 1:
            raise BadInputError("--keep-one-in splits one radio; give --rates its one rate")
        if self.passband_hz and not self.passband_hz[0] <= low_hz < high_hz <= self.passband_hz[1]:
            raise BadInputError(
                f"--passband is {format_band(self.passband_hz)}, which does not hold the band; "
                "widen it, or narrow --band"
            )
        if self.raster_hz and len(self.raster_slots) < self.tones:
            raise BadInputError(
                f"a raster of {format_frequency(self.raster_hz)} has {len(self.raster_slots)} channels inside the "
                f"band, too few for --tones {self.tones}; ask for fewer, or give a finer --raster"
            )
        if self.tones * self.packet_spacing_hz > self.width_hz:
            needed = format_frequency(self.tones * self.packet_spacing_hz, 3)
            raise BadInputError(
                f"--tones {self.tones} signals of this --width need {needed} "
                f"with their gaps, and the band is {format_frequency(self.width_hz)} wide; ask for fewer"
            )

    def _check_stepping(self) -> None:
        if self.command and self.device:
            raise BadInputError("--command is for your own digitiser; leave it out, or --device")
        if self.is_stepping and self.frame_s > MAX_DWELL_S / 2:
            raise BadInputError(f"--frame is the dwell at each step, and can be {MAX_DWELL_S / 2:g} s at the most")
        fields = fields_in(self.command)
        if self.command and self.steps > 1 and not fields & {"rate", "divider"}:
            raise BadInputError("--command must be told each rate; put {rate} or {divider} in one of its arguments")
        if "divider" in fields and not isinstance(self.rates, DividedClock):
            raise BadInputError("--command has {divider}; give --rates as a clock over its dividers, like 48M/96:200")
        if self.command and not self.real and "center" not in fields and len(self.centers_hz) != 1:
            raise BadInputError("give --real, or for I/Q samples put {center} in --command or give one --center")
        if self.datatype and not self.command:
            raise BadInputError("--datatype describes the samples of a --command; give that too")
        if self.datatype and Datatype.named(self.datatype).is_complex == self.real:
            raise BadInputError(f"--datatype {self.datatype} is for I/Q samples; leave out --real")
        if self.is_stepping and self.factors:
            raise BadInputError("--keep-one-in splits a radio that stays on one rate; leave it out, or the stepping")
        if self.is_stepping and self.signal_width_hz:
            raise BadInputError("a receiver that steps misses packets; leave out --width, or give more --receivers")
        if self.is_stepping and self.device and not self.device.can_step:
            raise BadInputError(f"the {self.device.name} filters its aliases away, so --steps would gain nothing")

    @property
    def channels(self) -> int:
        """How many rates there are to choose."""
        return self.receivers * self.steps

    @property
    def is_stepping(self) -> bool:
        """Whether each receiver takes separate captures. One with a command always does, even at a single rate."""
        return self.steps > 1 or bool(self.command)

    @property
    def has_one_clock(self) -> bool:
        return self.receivers == 1 or bool(self.factors)

    @property
    def width_hz(self) -> float:
        return self.band_hz[1] - self.band_hz[0]

    @property
    def packet_spacing_hz(self) -> float:
        """The bandwidth that one packet takes up, including the gap to its neighbour."""
        return 2 * (self.signal_width_hz or 0)

    @property
    def raster_slots(self) -> range:
        """The multiples of the raster that lie strictly inside the band. A finer raster than 1 mHz counts as 1 mHz."""
        raster_hz = max(self.raster_hz or 0, 1e-3)
        return range(math.floor(self.band_hz[0] / raster_hz) + 1, math.ceil(self.band_hz[1] / raster_hz))

    @property
    def clock_error_hz(self) -> float:
        """The most that a clock can move a residue: |f|·e / (1 - e) at the far edge of the band."""
        return max(map(abs, self.band_hz)) * self.clock_ppm / (1e6 - self.clock_ppm)

    @property
    def needed_tolerance_hz(self) -> float:
        """The residue error δ that a guarantee must tolerate, including the clocks' part."""
        return self.max_error_hz + self.clock_error_hz

    @property
    def resolution_hz(self) -> float:
        """How far apart two residues must be to be told apart before the clocks are calibrated."""
        return 2 / self.frame_s + (0 if self.has_one_clock else 2 * self.clock_error_hz)
