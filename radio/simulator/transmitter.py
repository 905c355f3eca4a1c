"""What is on the air: each transmitter's frequency and envelope as functions of time alone.

Every receiver evaluates the same functions, so receivers in separate processes hear the same scene.
"""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from radio.simulator.occupancy import AM_WIDTH, OOK_WIDTH, POWER_SHARE, fm_width, fsk_width
from radio.simulator.schedule import Transmission, list_transmissions
from radio.simulator.symbols import Floats as Floats
from radio.simulator.symbols import chirp_phase, chirp_swing, gfsk_phase, gfsk_swing, random_bits
from radio.simulator.wideband import NOISE_WIDTH, noise_envelope

Values = Floats | float
Modulation = Literal["none", "ook", "fsk", "am", "fm", "chirp", "gfsk", "noise"]

# A chirp's chips are its sweep over its symbol rate. With fewer it spills far past its sweep; LoRa has 32 to 4,096.
MIN_CHIPS, MAX_CHIPS = 4, 2**32


@dataclass(frozen=True)
class Transmitter:
    """A carrier that may hop, drift, be keyed and be modulated, in any combination.

    Attributes:
        frequency_hz: The carrier, and the first frequency of a hopper.
        power_dbfs: The carrier's level at a receiver of unit gain.
        hops_hz: The further frequencies of a hopper, visited in turn for `dwell_s` each.
        drift_hz_per_s: The carrier moves at this speed through `drift_span_hz`, and then back.
        on_s, off_s: The carrier is on for `on_s`, then off for `off_s`, over and over.
        modulation: Random bits ("ook", "fsk", and "gfsk" with a Gaussian filter of BT 0.5), a sine wave ("am", at
            half depth, and "fm"), or rising sweeps that are each cyclically shifted by a random symbol ("chirp").
            Or "noise", which is as wide as its symbol rate, and has `power_dbfs` as its mean power.
        modulation_hz: The symbol rate, or the sine wave's frequency.
        deviation_hz: The peak deviation of "fsk", "gfsk", "fm" and "chirp", to each side.
        start_s: When a packet and the dwell at the first frequency begin. Both patterns also repeat before this time.
        bits: Ones and zeros for "ook" or "fsk", in place of random ones. They repeat, from the start of each packet.
    """

    frequency_hz: float
    power_dbfs: float = -40.0
    hops_hz: tuple[float, ...] = ()
    dwell_s: float = 0.1
    drift_hz_per_s: float = 0.0
    drift_span_hz: float = 10e3
    on_s: float = 1.0
    off_s: float = 0.0
    modulation: Modulation = "none"
    modulation_hz: float = 1e3
    deviation_hz: float = 5e3
    start_s: float = 0.0
    bits: str = ""

    def __post_init__(self) -> None:
        for name in ("dwell_s", "drift_span_hz", "on_s", "modulation_hz", "deviation_hz"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be above 0, not {getattr(self, name):g}")
        if not self.off_s >= 0:
            raise ValueError(f"off_s must be 0 or more, not {self.off_s:g}")
        if not -300 <= self.power_dbfs <= 100:
            raise ValueError(f"power_dbfs must be from -300 to 100, not {self.power_dbfs:g}")
        if not math.isfinite(self.start_s):
            raise ValueError(f"start_s must be finite, not {self.start_s:g}")
        if self.modulation not in get_args(Modulation):
            raise ValueError(f"modulation must be one of {', '.join(get_args(Modulation))}, not {self.modulation!r}")
        is_binary = set("".join(self.bits.split())) in ({"0"}, {"1"}, {"0", "1"})
        if self.bits and not (is_binary and self.modulation in ("ook", "fsk")):
            raise ValueError('bits must be ones, zeros and spaces, and modulation "ook" or "fsk"')
        if self.modulation == "chirp" and not MIN_CHIPS <= self._index <= MAX_CHIPS:
            raise ValueError(
                f"a chirp's deviation_hz must be {MIN_CHIPS // 2} to {MAX_CHIPS // 2:,} times its modulation_hz, "
                f"not {self._index / 2:g} times"
            )

    @property
    def width_hz(self) -> float:
        """The width about the carrier that holds 95% of the modulated power; 0 for a bare carrier.

        It leaves out hops, drift and keying. A bare carrier that is on for a time T is itself about 4/T wide.
        """
        match self.modulation:
            case "ook":
                return OOK_WIDTH * self.modulation_hz
            case "noise":
                return NOISE_WIDTH * self.modulation_hz
            case "am":
                return AM_WIDTH * self.modulation_hz
            case "fm":
                return fm_width(self.deviation_hz / self.modulation_hz) * self.modulation_hz
            case "fsk" | "gfsk":
                return fsk_width(self._index, gaussian=self.modulation == "gfsk") * self.modulation_hz
            case "chirp":
                return POWER_SHARE * 2 * self.deviation_hz  # it spends as long at each frequency
        return 0.0

    @property
    def _index(self) -> float:
        """Twice the deviation over the symbol rate: the modulation index of FSK, and the chips in a chirp."""
        return 2 * self.deviation_hz / self.modulation_hz

    def transmissions(self, start_s: float, stop_s: float) -> list[Transmission]:
        """Return each stretch on one frequency between two of the scene's times, in order and cut to them.

        >>> Transmitter(9e8, hops_hz=(8e8,), dwell_s=5, on_s=3, off_s=2).transmissions(1, 7)
        [Transmission(start_s=1.0, stop_s=3.0, frequency_hz=900000000.0, width_hz=0.0),
         Transmission(start_s=5.0, stop_s=7.0, frequency_hz=800000000.0, width_hz=0.0)]
        """
        return list_transmissions(self, start_s, stop_s)

    def carrier_hz(self, time_s: Values) -> Values:
        """Return the frequency at each time, leaving out the modulation; one number if it never changes."""
        carrier_hz: Values = self.frequency_hz
        if self.hops_hz:
            hop = np.floor((time_s - self.start_s) / self.dwell_s).astype(np.intp) % (1 + len(self.hops_hz))
            carrier_hz = np.array([self.frequency_hz, *self.hops_hz])[hop]
        if self.drift_hz_per_s:
            periods = time_s * (self.drift_hz_per_s / (2 * self.drift_span_hz))  # of a triangle wave
            triangle = np.abs(periods - np.rint(periods))  # from 0 to ½ and back
            carrier_hz += math.copysign(2 * self.drift_span_hz, self.drift_hz_per_s) * triangle
        return carrier_hz

    def keying(self, time_s: Values) -> Values:
        """Return 1 at each time when the carrier is on, and otherwise 0."""
        if not self.off_s:
            return 1.0
        periods = (time_s - self.start_s) / (self.on_s + self.off_s)
        return np.asarray(periods - np.floor(periods) < self.on_s / (self.on_s + self.off_s), float)

    def is_steady(self, start_s: float, stop_s: float) -> bool:
        """Return whether neither frequency nor envelope changes between two times."""
        return self.modulation == "none" and not self.drift_hz_per_s and not self.switches(start_s, stop_s)

    def switches(self, start_s: float, stop_s: float) -> bool:
        """Return whether the transmitter hops, comes on or goes off between two times."""
        start_s, stop_s = start_s - self.start_s, stop_s - self.start_s
        if self.hops_hz and start_s // self.dwell_s != stop_s // self.dwell_s:
            return True
        period_s = self.on_s + self.off_s
        return bool(self.off_s) and any(
            (start_s - edge_s) // period_s != (stop_s - edge_s) // period_s for edge_s in (0, self.on_s)
        )

    def modulate(self, time_s: Floats, seed: int) -> tuple[Values, Values | NDArray[np.complex64]]:
        """Return the offset from the carrier in Hz, and the envelope relative to it, at each time."""
        cycles = time_s * self.modulation_hz
        match self.modulation:
            case "ook":
                return 0.0, self._bits(time_s, seed)
            case "fsk":
                return self.deviation_hz * (2 * self._bits(time_s, seed) - 1), 1.0
            case "am":
                return 0.0, 1 + 0.5 * _sine(cycles)
            case "fm":
                return self.deviation_hz * _sine(cycles), 1.0
            case "chirp":
                return self.deviation_hz * chirp_swing(cycles, round(self._index), seed), 1.0
            case "gfsk":
                return self.deviation_hz * gfsk_swing(cycles, seed), 1.0
            case "noise":
                return 0.0, noise_envelope(cycles, seed)
        return 0.0, 1.0

    def _bits(self, time_s: Floats, seed: int) -> Floats:
        if not self.bits:
            return random_bits(time_s * self.modulation_hz, seed)
        since_s = (time_s - self.start_s) % (self.on_s + self.off_s) if self.off_s else time_s - self.start_s
        digits = _digits(self.bits)
        return np.asarray(digits[np.floor(since_s * self.modulation_hz).astype(np.int64) % len(digits)])

    def phase_cycles(self, time_s: Floats, seed: int) -> Floats | None:
        """Return the integral of `modulate`'s offset at each time, for "chirp" and "gfsk"; otherwise None.

        Adding up the offset sample by sample would give a wide signal another waveform at each sample rate.
        """
        match self.modulation:
            case "chirp":
                return self._index / 2 * chirp_phase(time_s * self.modulation_hz, round(self._index), seed)
            case "gfsk":
                return self._index / 2 * gfsk_phase(time_s * self.modulation_hz, seed)
        return None


def _digits(bits: str) -> Floats:
    return np.frombuffer("".join(bits.split()).encode(), np.uint8).astype(np.float64) - ord("0")


def _sine(cycles: Floats) -> Floats:
    """Return sin(2π·cycles). Single precision is several times quicker, and good to -140 dB without whole turns."""
    return np.sin((2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)).astype(float)
