"""One frame's peaks from all channels in one table, indexed by where they lie on each channel's circle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decode.residues import MAX_CHANNELS, Floats, Indices, Mask, ResidueSet

# Each kind of peak has its own rate of false ones, and tones of each kind their own density.
FIRM, FAINT, WIDE = KINDS = range(3)
_FAINT_DB = 3.0  # noise all but never gets this far over the threshold
_WIDE_BINS = 2.5
_SIDES = np.array([[0], [1]])


@dataclass(frozen=True)
class Circle:
    """Places modulo a rate, sorted, with one more at each end from the lap before and the lap after."""

    rate_hz: float
    place_hz: Floats
    peak: Indices

    def neighbours(self, frequency_hz: Floats) -> tuple[Indices, Floats]:
        """Return the peaks below and above where each frequency folds to, and their offsets from it, in two rows."""
        folded_hz = frequency_hz - self.rate_hz * np.floor(frequency_hz / self.rate_hz)
        sides = self.place_hz[1:-1].searchsorted(folded_hz) + _SIDES
        return self.peak[sides], self.place_hz[sides] - folded_hz


class Evidence:
    """Peaks are numbered through all channels. The tables have a last, blank row, so that -1 can mean "none"."""

    def __init__(self, sets: Sequence[ResidueSet]) -> None:
        if not 1 <= len(sets) <= MAX_CHANNELS:
            raise ValueError(f"a rig has from 1 to {MAX_CHANNELS} channels, not {len(sets)}")
        self.channels = [residues.channel for residues in sets]
        counts = [np.size(residues.residue_hz) for residues in sets]
        self.size = sum(counts)
        self._rows = [slice(stop - count, stop) for count, stop in zip(counts, accumulate(counts), strict=True)]

        def table(name: str, blank: Any) -> NDArray[Any]:
            column = np.full(self.size + 1, blank)
            for residues, rows in zip(sets, self._rows, strict=True):
                column[rows] = getattr(residues, name)
            return column

        self.channel: Indices = np.repeat([*range(len(sets)), 0], [*counts, 1])
        self.residue_hz: Floats = table("residue_hz", 0.0)
        self.sigma_hz: Floats = table("sigma_hz", 1.0)
        self.width_hz: Floats = table("width_hz", 0.0)
        self.power_dbfs: Floats = table("power_dbfs", math.nan)
        self.snr_db: Floats = table("snr_db", math.nan)
        self.margin_db: Floats = table("margin_db", 100.0)
        self.spur: Mask = table("spur", True)
        self.group: Indices = table("group", -1)

        self.rate_hz = np.array([channel.rate_hz for channel in self.channels], float)
        self.span_hz = self.rate_hz / [2 if channel.real else 1 for channel in self.channels]
        # A tolerance is a uniform error; this is its standard deviation, relative to the frequency.
        self.clock_sigma = np.array([channel.clock_ppm for channel in self.channels]) * 1e-6 / math.sqrt(3)
        self.low_hz, self.high_hz = np.array([c.passband_hz or (-math.inf, math.inf) for c in self.channels], float).T
        self.bin_hz = np.array([residues.bin_hz for residues in sets])

        bin_hz = self.bin_hz[self.channel]
        # How near a tone must fall to a peak to be lost in it.
        self.reach_hz: Floats = np.maximum(2 * bin_hz, 2.2 * self.sigma_hz) + self.width_hz / 2
        faint = self.margin_db < _FAINT_DB
        self.kind: Indices = np.where(self.width_hz > _WIDE_BINS * bin_hz, WIDE, np.where(faint, FAINT, FIRM))
        self.usable = ~self.spur
        self.has_wide, self._unsure_clocks = WIDE in self.kind, bool(self.clock_sigma.any())

        # Lines and wide peaks go on separate circles, so that a line does not stand between a signal and its peak.
        line, wide = self.usable & (self.kind != WIDE), self.usable & (self.kind == WIDE)
        self.circles = [self._circles(index, *[line, wide][: 1 + self.has_wide]) for index in range(len(sets))]
        self._spurs = self.spur & (np.arange(self.size + 1) < self.size)

    def places(self, index: int, chosen: Mask) -> tuple[Floats, Indices]:
        """Return, modulo its rate, the frequencies that a channel's chosen peaks stand for; two each if it is real."""
        channel = self.channels[index]
        peak = chosen[self._rows[index]].nonzero()[0] + self._rows[index].start
        offset_hz = self.residue_hz[peak]
        if channel.real:
            peak, offset_hz = np.concatenate([peak, peak]), np.concatenate([offset_hz, -offset_hz])
        return (channel.center_hz + offset_hz) % channel.rate_hz, peak

    def neighbours(self, index: int, frequency_hz: Floats, *, with_spurs: bool = False) -> tuple[Indices, Floats]:
        """Return a channel's peaks of each sort on either side of each frequency, and their offsets: a row for each."""
        circles = self.circles[index] + (self._circles(index, self._spurs) if with_spurs else [])
        if len(circles) == 1:
            return circles[0].neighbours(frequency_hz)
        nothing = np.zeros((0, len(frequency_hz)), np.intp), np.zeros((0, len(frequency_hz)))
        peaks, offsets_hz = zip(nothing, *(circle.neighbours(frequency_hz) for circle in circles), strict=True)
        return np.concatenate(peaks), np.concatenate(offsets_hz)

    def visible(self, frequency_hz: Floats) -> Mask:
        """Return, for each frequency and channel, whether it is in the passband."""
        return np.asarray((frequency_hz[:, None] >= self.low_hz) & (frequency_hz[:, None] <= self.high_hz))

    def variance(self, peak: Indices, frequency_hz: Floats) -> Floats:
        """Return the variance of a frequency read from a peak: the peak's own, and that of the channel's clock."""
        variance = self.sigma_hz[peak] ** 2
        return (
            variance + (self.clock_sigma[self.channel[peak]] * frequency_hz) ** 2 if self._unsure_clocks else variance
        )

    def counts(self, chosen: Mask) -> Indices:
        """Return how many of the chosen peaks each channel has."""
        return np.bincount(self.channel[chosen], minlength=len(self.channels))

    def _circles(self, index: int, *choices: Mask) -> list[Circle]:
        circles, rate_hz = [], self.channels[index].rate_hz
        for chosen in choices:
            place_hz, peak = self.places(index, chosen)
            if len(peak):
                order = place_hz.argsort()
                order = np.concatenate([order[-1:], order, order[:1]])
                place_hz = place_hz[order]
                place_hz[0] -= rate_hz
                place_hz[-1] += rate_hz
                circles.append(Circle(rate_hz, place_hz, peak[order]))
        return circles


def median(values: NDArray[Any]) -> float:
    """Return the median of a short array, in a tenth of the time that NumPy's own takes."""
    ordered = np.sort(values)
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
