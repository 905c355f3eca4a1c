"""The model of a receiver that every decoder shares."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Band = tuple[float, float]
Frequencies = TypeVar("Frequencies", float, NDArray[np.float64])


@dataclass(frozen=True)
class Channel:
    """A receiver that shows a tone at f as the residue (f / (1 + e) - c) mod m.

    Attributes:
        rate_hz: m, any positive real.
        center_hz: c.
        real: Whether the samples are real, so that each residue r comes with its mirror image m - r.
        clock_ppm: The most that the clock error e can be, either way.
        passband_hz: The frequencies that reach the ADC; the channel is no evidence about any other.
            None means that it sees the whole band, and perhaps more.
    """

    rate_hz: float
    center_hz: float = 0.0
    real: bool = False
    clock_ppm: float = 0.0
    passband_hz: Band | None = None

    def __post_init__(self) -> None:
        if not 0 < self.rate_hz < math.inf:
            raise ValueError(f"a rate must be positive and finite, not {self.rate_hz}")
        if not math.isfinite(self.center_hz):
            raise ValueError(f"a centre must be finite, not {self.center_hz}")
        if not 0 <= self.clock_ppm <= 1e4:
            raise ValueError(f"a clock tolerance must be from 0 to 10000 ppm, not {self.clock_ppm}")
        if self.passband_hz is not None:
            check_band(self.passband_hz, "passband")

    @property
    def span_hz(self) -> float:
        """The width of one Nyquist zone, which the channel shows without aliasing: m, or m/2 if real."""
        return self.rate_hz / 2 if self.real else self.rate_hz

    def overlaps(self, band_hz: Band) -> bool:
        """Return whether any of a band reaches the ADC."""
        return not self.passband_hz or (self.passband_hz[0] < band_hz[1] and band_hz[0] < self.passband_hz[1])

    def passes(self, *frequencies_hz: float) -> bool:
        """Return whether all these frequencies reach the ADC, as far as is known.

        To test a band, give its two edges.
        """
        low_hz, high_hz = self.passband_hz or (-math.inf, math.inf)
        return all(low_hz <= frequency_hz <= high_hz for frequency_hz in frequencies_hz)

    def resolves(self, band_hz: Band) -> bool:
        """Return whether the channel passes the whole of a band, and gives no two of its frequencies the same alias.

        >>> Channel(1e9, real=True).resolves((0, 500e6)), Channel(1e9, real=True).resolves((400e6, 600e6))
        (True, False)
        """
        slack_hz = 1e-9 * self.span_hz  # a band that is typed as half a rate may be over that by its rounding
        low_hz = band_hz[0] + slack_hz
        high_hz = band_hz[1] - slack_hz
        zones = {(edge_hz - self.center_hz) // self.span_hz for edge_hz in (low_hz, high_hz)}
        return self.passes(low_hz, high_hz) and (len(zones) == 1 if self.real else high_hz - low_hz <= self.rate_hz)

    def fold_loss_db(self, band_hz: Band) -> float:
        """Return the SNR that is lost to folded noise, if that is white. An unknown passband is taken to be the band.

        >>> round(Channel(2.4e6).fold_loss_db((0, 1e9)), 1)
        26.2
        """
        return 10 * math.log10(max(width_hz(self.passband_hz or band_hz) / self.span_hz, 1))

    def offset_hz(self, frequency_hz: Frequencies) -> Frequencies:
        """Return where a spectrum shows a tone: in [-m/2, m/2) about the centre, or in [0, m/2] if real.

        >>> Channel(2.4e6).offset_hz(433.92e6)
        -480000.0
        """
        residue_hz = self.fold(frequency_hz)
        # The comparison counts as 0 or 1, which works for a number and for an array alike.
        return residue_hz if self.real else residue_hz - self.rate_hz * (2 * residue_hz >= self.rate_hz)

    def fold(self, frequency_hz: Frequencies) -> Frequencies:
        """Return where a tone, or each of an array, appears with a perfect clock: in [0, m), or [0, m/2] if real.

        >>> Channel(2.4e6).fold(433.92e6)
        1920000.0
        >>> Channel(2.4e6, real=True).fold(433.92e6)
        480000.0
        """
        residue_hz = (frequency_hz - self.center_hz) % self.rate_hz
        return abs(residue_hz - self.rate_hz * (residue_hz > self.rate_hz / 2)) if self.real else residue_hz


def width_hz(band_hz: Band) -> float:
    """Return the distance between a band's edges."""
    return band_hz[1] - band_hz[0]


def overlap_hz(one_hz: Band, other_hz: Band) -> float:
    """Return the width that two bands share."""
    return max(min(one_hz[1], other_hz[1]) - max(one_hz[0], other_hz[0]), 0.0)


def check_band(band_hz: Band, name: str = "band") -> None:
    """Raise ValueError unless the band is finite and runs upwards."""
    low_hz, high_hz = band_hz
    if not -math.inf < low_hz < high_hz < math.inf:
        raise ValueError(
            f"the {name} {low_hz:.12g} to {high_hz:.12g} Hz is empty; give its low edge, then a higher one"
        )
