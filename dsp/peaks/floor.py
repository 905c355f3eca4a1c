"""The local noise floor, and the thresholds over it that give a stated false-alarm rate."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dsp.peaks.spectrum import Floats, Indices, around

# Single-precision samples and transforms leave dirt of their own, so no floor is put lower than this under a peak.
DYNAMIC_RANGE_DB = 110.0
# A median of Hann bins is as steady as a mean of this share of as many independent ones.
_MEDIAN_EFFICIENCY = 0.42
_PLATEAU_RATIO = 10**0.8  # a rise of the floor that is narrow and 8 dB high is a signal


@dataclass(frozen=True)
class Floor:
    """The mean noise power of a Hann bin, known at the middle of each block of bins.

    Attributes:
        local: Follows whatever fills a block, wide signals included. Lines must stand above this.
        base: The same with wide signals cut out. They must stand above this.
        averages: How many independent bins an estimate is worth.
    """

    n_bins: int
    block_bins: int
    local: Floats
    base: Floats
    averages: float

    def at(self, bins: Floats | Indices, *, base: bool = False) -> Floats:
        """Interpolate between blocks, in decibels and round the circle."""
        levels = np.log(self.base if base else self.local)
        middles = (np.arange(len(levels)) + 0.5) * self.block_bins
        middles = np.concatenate([middles[-1:] - self.n_bins, middles, middles[:1] + self.n_bins])
        return np.asarray(np.exp(np.interp(bins, middles, np.concatenate([levels[-1:], levels, levels[:1]]))))

    def bin_threshold(self, false_alarms: float) -> float:
        """Return the ratio t to the floor that noise passes in `false_alarms` of a frame's bins.

        A bin's power is exponential. Over a floor estimated from K bins, P(ratio > t) = (1 + t/K)^-K.
        """
        return self.averages * math.expm1(math.log(max(self.n_bins / false_alarms, 8)) / self.averages)

    def mean_threshold(self, false_alarms: float, span_bins: int) -> float:
        """Return the ratio that the mean of `span_bins` Hann bins passes in at most `false_alarms` places a frame."""
        shape = span_bins / 2.4  # the window's correlation, as it shows far out in the tail
        chance = min(false_alarms * span_bins / self.n_bins, 1e-3)
        # The cube root of a gamma variable is all but normal (Wilson and Hilferty).
        root = 1 - 1 / (9 * shape) - NormalDist().inv_cdf(chance) / (3 * math.sqrt(shape))
        return root**3 * (1 + 2 / math.sqrt(self.averages))


def estimate_floor(power: Floats, top: float) -> Floor:
    """Take the median of each block of bins, which a few lines hardly move; for noise it is ln 2 of the mean.

    `top` is the power of the frame's strongest bin.
    """
    block_bins = min(max(len(power) // 16, 48), 512, len(power))
    blocks = np.sort(power[: len(power) // block_bins * block_bins].reshape(-1, block_bins))
    medians = (blocks[:, (block_bins - 1) // 2].astype(float) + blocks[:, block_bins // 2]) / 2
    lowest = max(top * 10 ** (-DYNAMIC_RANGE_DB / 10), 1e-37)
    local = np.maximum(medians / math.log(2), lowest)
    # Anything wider than this counts as the shape of the floor: a tenth of the rate, or more in a short frame.
    widest_bins = min(max(len(power) // 10, 1024), len(power) // 2)
    base = _cut_plateaus(local, reach=widest_bins // block_bins // 2)
    return Floor(len(power), block_bins, local, base, _MEDIAN_EFFICIENCY * block_bins)


def _cut_plateaus(levels: Floats, reach: int) -> Floats:
    """Lower each rise that is both high and narrow to the level beside it (a morphological opening)."""
    blocks = np.arange(len(levels))
    opened = around(around(levels, blocks, reach).min(axis=1), blocks, reach).max(axis=1)
    plateau = levels > _PLATEAU_RATIO * opened
    if not plateau.any():
        return levels
    for _ in range(reach):  # take in its slopes too
        plateau = around(plateau, blocks, 1).any(axis=1) & (levels > 1.5 * opened)
    return np.where(plateau, opened, levels)
