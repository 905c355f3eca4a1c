"""The impairments of a simulated receiver."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

WARM_UP_S = 60.0
SUPPLY_HARMONICS = 10  # the last is 20 dB under the first


@dataclass(frozen=True)
class FrontEnd:
    """A receiver's impairments. Its stream's datatype adds quantisation and clipping.

    They act in this order: fading, passband, mixer, supply and noise, image, gain, DC, ADC distortion, I/Q swap.

    Attributes:
        noise_dbfs_per_hz: The noise density. All the noise in the passband folds into the samples.
        gain_db: Applies to signals and noise alike.
        clock_error_ppm: How fast the crystal runs at the start.
        warm_up_ppm: How much further it moves, with a time constant of a minute.
        dc_dbfs: The level of the spike at the centre.
        image_db: The level of each signal's I/Q image, relative to the signal.
        linewidth_hz: Phase noise. The oscillator's phase walks, with a variance of 2π·linewidth·t rad² after a time t.
            All signals get the same walk, as from a mixer. A sample clock's jitter would grow with frequency.
        tuning_offset_hz: How far above its stated centre the receiver is really tuned.
        late_s: How much later than its time stamps say the receiver sees the scene: an event at t is stamped
            t - late_s. It may be negative.
        fading_db: Each transmitter is weaker by a loss of its own, drawn once and uniformly from 0 to this.
        leakage_db: The gain for transmitters outside the passband. No noise comes in with them.
        supply_hz: The fundamental of a sawtooth that is picked up after the mixer: harmonic k has 1/k of its amplitude.
        supply_dbfs: The level of that fundamental; in complex samples, on each side of the centre.
        second_harmonic_dbc, third_harmonic_dbc: The ADC's harmonics of a full-scale cosine; see `bend`.
        swap_iq: I and Q change places, which mirrors the spectrum about the centre.
    """

    noise_dbfs_per_hz: float = -120.0
    gain_db: float = 0.0
    clock_error_ppm: float = 0.0
    warm_up_ppm: float = 0.0
    dc_dbfs: float = -math.inf
    image_db: float = -math.inf
    linewidth_hz: float = 0.0
    tuning_offset_hz: float = 0.0
    late_s: float = 0.0
    fading_db: float = 0.0
    leakage_db: float = -math.inf
    supply_hz: float = 0.0
    supply_dbfs: float = -math.inf
    second_harmonic_dbc: float = -math.inf
    third_harmonic_dbc: float = -math.inf
    swap_iq: bool = False

    def __post_init__(self) -> None:
        for name in ("linewidth_hz", "fading_db", "supply_hz"):
            if not 0 <= getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be 0 or more, not {getattr(self, name):g}")
        if not math.isfinite(self.late_s):
            raise ValueError(f"late_s must be finite, not {self.late_s:g}")
        if bool(self.supply_hz) != (self.supply_dbfs > -math.inf):
            raise ValueError("a supply's lines need a frequency and a level; give both supply_hz and supply_dbfs")

    def clock_error(self, elapsed_s: float) -> float:
        """Return e, the crystal's relative error, a given time after the start."""
        return 1e-6 * (self.clock_error_ppm - self.warm_up_ppm * math.expm1(-elapsed_s / WARM_UP_S))

    def bend(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Apply the ADC's nonlinearity, y = x + 2·h₂·x² - 4·h₃·x³, where h = 10^(dBc/20).

        cos²θ holds cos(2θ)/2 and cos³θ holds cos(3θ)/4, so a cosine of amplitude a gets harmonics of h₂·a² and h₃·a³.
        I and Q are distorted separately, so a tone at f from the centre gets h₂·a²/√2 at ±2f, and h₃·a³ at -3f.
        The two terms grow no further past full scale.
        """
        second, third = 10 ** (self.second_harmonic_dbc / 20), 10 ** (self.third_harmonic_dbc / 20)
        if not second and not third:
            return values
        clipped = np.clip(values, -1, 1)
        return np.asarray(values + clipped * clipped * (2 * second - 4 * third * clipped), np.float32)
