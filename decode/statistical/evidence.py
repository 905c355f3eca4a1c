"""One frame's peaks from all channels in one table, indexed by where they lie on each channel's circle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from decode.residues import MAX_CHANNELS, Floats, Indices, Mask, ResidueSet

# Each kind of peak has its own rate of false ones, and tones of each kind their own density.
FIRM, FAINT, WIDE = KINDS = range(3)
_FAINT_DB = 3.0  # noise all but never gets this far over the threshold
_WIDE_BINS = 2.5


@dataclass(frozen=True)
class Circle:
    """Places modulo a rate, sorted, with one more at each end from the lap before and the lap after."""

    rate_hz: float
    place_hz: Floats
    peak: Indices

    def neighbours(self, frequency_hz: Floats) -> list[tuple[Indices, Floats]]:
        """Return the peak below and the peak above where each frequency folds to, with their offsets from it."""
        folded_hz = frequency_hz % self.rate_hz
        above = np.searchsorted(self.place_hz, folded_hz).clip(1, len(self.peak) - 1)
        return [(self.peak[side], self.place_hz[side] - folded_hz) for side in (above - 1, above)]


class Evidence:
    """Peaks are numbered through all channels. The tables have a last, blank row, so that -1 can mean "none"."""

    def __init__(self, sets: Sequence[ResidueSet]) -> None:
        if not 1 <= len(sets) <= MAX_CHANNELS:
            raise ValueError(f"a rig has from 1 to {MAX_CHANNELS} channels, not {len(sets)}")
        self.channels = [residues.channel for residues in sets]
        counts = [np.size(residues.residue_hz) for residues in sets]
        self.size = sum(counts)

        def table(name: str, blank: Any) -> NDArray[Any]:
            columns = [residues.column(getattr(residues, name)) for residues in sets]
            return np.concatenate([*columns, [blank]], dtype=type(blank), casting="unsafe")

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

        # Lines and wide peaks go on separate circles, so that a line does not stand between a signal and its peak.
        line, wide = self.usable & (self.kind != WIDE), self.usable & (self.kind == WIDE)
        self.circles = [self._circles(index, line, wide) for index in range(len(sets))]
        self._spurs = self.spur & (np.arange(self.size + 1) < self.size)

    def places(self, index: int, chosen: Mask) -> tuple[Floats, Indices]:
        """Return, modulo its rate, the frequencies that a channel's chosen peaks stand for; two each if it is real."""
        channel = self.channels[index]
        peak = np.flatnonzero(chosen & (self.channel == index))
        offset_hz = self.residue_hz[peak]
        if channel.real:
            peak, offset_hz = np.concatenate([peak, peak]), np.concatenate([offset_hz, -offset_hz])
        return (channel.center_hz + offset_hz) % channel.rate_hz, peak

    def obstacles(self, index: int) -> list[Circle]:
        """All that can hide a tone in a channel: its peaks and its spurs."""
        return self.circles[index] + self._circles(index, self._spurs)

    def visible(self, frequency_hz: Floats) -> Mask:
        """Return, for each frequency and channel, whether it is in the passband."""
        return np.asarray((frequency_hz[:, None] >= self.low_hz) & (frequency_hz[:, None] <= self.high_hz))

    def variance(self, peak: Indices, frequency_hz: Floats) -> Floats:
        """Return the variance of a frequency read from a peak: the peak's own, and that of the channel's clock."""
        return np.asarray(self.sigma_hz[peak] ** 2 + (self.clock_sigma[self.channel[peak]] * frequency_hz) ** 2)

    def counts(self, chosen: Mask) -> Indices:
        """Return how many of the chosen peaks each channel has."""
        return np.bincount(self.channel[chosen], minlength=len(self.channels))

    def _circles(self, index: int, *choices: Mask) -> list[Circle]:
        circles, rate_hz = [], self.channels[index].rate_hz
        for chosen in filter(np.any, choices):
            place_hz, peak = self.places(index, chosen)
            if len(peak):
                order = np.argsort(place_hz)
                order = np.concatenate([order[-1:], order, order[:1]])
                place_hz = place_hz[order]
                place_hz[0] -= rate_hz
                place_hz[-1] += rate_hz
                circles.append(Circle(rate_hz, place_hz, peak[order]))
        return circles
