"""What is on the air: each transmitter's frequency and envelope as functions of time alone.

Every receiver evaluates the same functions, so receivers in separate processes hear the same scene.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Values = Floats | float
Modulation = Literal["none", "ook", "fsk", "am", "fm"]


@dataclass(frozen=True)
class Transmitter:
    """A carrier that may hop, drift, be keyed and be modulated, in any combination.

    Attributes:
        frequency_hz: The carrier, and the first stop of a hopper.
        power_dbfs: The carrier's level at a receiver of unit gain.
        hops_hz: The further stops of a hopper, visited in turn for `dwell_s` each.
        drift_hz_per_s: The carrier moves at this speed through `drift_span_hz`, and then back.
        on_s, off_s: The carrier is on for `on_s`, then off for `off_s`, over and over.
        modulation: Random bits ("ook", "fsk") or a sine wave ("am", at half depth, and "fm").
        modulation_hz: The symbol rate, or the sine wave's frequency.
        deviation_hz: How far "fsk" and "fm" swing each way.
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

    def __post_init__(self) -> None:
        for name in ("dwell_s", "drift_span_hz", "on_s", "modulation_hz", "deviation_hz"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be above 0, not {getattr(self, name):g}")
        if not self.off_s >= 0:
            raise ValueError(f"off_s must be 0 or more, not {self.off_s:g}")
        if not -300 <= self.power_dbfs <= 100:
            raise ValueError(f"power_dbfs must be from -300 to 100, not {self.power_dbfs:g}")

    def carrier_hz(self, time_s: Values) -> Values:
        """Return the frequency at each time, leaving out the modulation; one number if it never changes."""
        carrier_hz: Values = self.frequency_hz
        if self.hops_hz:
            stop = np.floor(time_s / self.dwell_s).astype(np.intp) % (1 + len(self.hops_hz))
            carrier_hz = np.array([self.frequency_hz, *self.hops_hz])[stop]
        if self.drift_hz_per_s:
            laps = time_s * (self.drift_hz_per_s / (2 * self.drift_span_hz))
            carrier_hz += math.copysign(2 * self.drift_span_hz, self.drift_hz_per_s) * np.abs(laps - np.rint(laps))
        return carrier_hz

    def keying(self, time_s: Values) -> Values:
        """Return 1 at each time when the carrier is on, and otherwise 0."""
        if not self.off_s:
            return 1.0
        periods = time_s / (self.on_s + self.off_s)
        return np.asarray(periods - np.floor(periods) < self.on_s / (self.on_s + self.off_s), float)

    def is_steady(self, start_s: float, stop_s: float) -> bool:
        """Return whether neither frequency nor envelope changes between two times."""
        if self.modulation != "none" or self.drift_hz_per_s:
            return False
        if self.hops_hz and start_s // self.dwell_s != stop_s // self.dwell_s:
            return False
        period_s = self.on_s + self.off_s
        return not self.off_s or all(
            (start_s - edge_s) // period_s == (stop_s - edge_s) // period_s for edge_s in (0, self.on_s)
        )

    def modulate(self, time_s: Floats, seed: int) -> tuple[Values, Values]:
        """Return the offset from the carrier in Hz, and the envelope relative to it, at each time."""
        cycles = time_s * self.modulation_hz
        match self.modulation:
            case "ook":
                return 0.0, _random_bits(cycles, seed)
            case "fsk":
                return self.deviation_hz * (2 * _random_bits(cycles, seed) - 1), 1.0
            case "am":
                return 0.0, 1 + 0.5 * _sine(cycles)
            case "fm":
                return self.deviation_hz * _sine(cycles), 1.0
        return 0.0, 1.0


def _sine(cycles: Floats) -> Floats:
    """Single precision is several times quicker, and good to -140 dB once whole turns are taken off."""
    return np.sin((2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)).astype(float)


def _random_bits(symbols: Floats, seed: int) -> Floats:
    """One bit a symbol, from a counter-based generator, so that any stretch can be made without those before it."""
    index = symbols.astype(np.int64)
    first = int(index[0]) // 4  # Philox gives four words a count
    words = np.random.Philox(key=seed, counter=first).random_raw(int(index[-1]) - 4 * first + 1)
    return np.asarray(words[index - 4 * first] & np.uint64(1), float)
