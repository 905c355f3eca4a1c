"""The local noise floor, and the thresholds over it that give a stated false-alarm rate."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from dsp.peaks.spectrum import Floats, Indices, around

# Single-precision samples and transforms leave dirt of their own, so no floor is put lower than this under a peak.
DYNAMIC_RANGE_DB = 110.0
_LARGEST_BLOCK = 512
# A median of Hann bins is as steady as a mean of this share of as many independent ones.
_MEDIAN_EFFICIENCY = 0.38
_PLATEAU_RATIO = 10**0.8  # a rise of the floor that is narrow and 8 dB high is a signal


class Floor:
    """The mean noise power of a Hann bin, from the median of each block of bins, which a few lines hardly move.

    Args:
        top: The power of the frame's strongest bin.

    Attributes:
        knots: The middle of each block, with one more at each end from round the circle.
        log_local: Follows whatever fills a block, wide signals included. Lines must stand above this.
        log_base: The same with wide signals cut out. They must stand above this.
        lowest: The least of either, as a power.
    """

    def __init__(self, power: Floats, top: float) -> None:
        self.n_bins = len(power)
        block_bins = min(max(self.n_bins // 16, 48), _LARGEST_BLOCK, self.n_bins)
        count = self.n_bins // block_bins
        self._averages = _MEDIAN_EFFICIENCY * block_bins
        # Neighbouring Hann bins say much the same, so in a large block every other one is enough.
        blocks = power[: count * block_bins].reshape(count, -1)[:, :: 2 if block_bins == _LARGEST_BLOCK else 1].copy()
        blocks.sort()
        size = blocks.shape[1]
        # The median of exponential noise is ln 2 of its mean.
        levels = np.add(blocks[:, (size - 1) // 2], blocks[:, size // 2], dtype=float) / (2 * math.log(2))
        levels = np.maximum(levels, max(top * 10 ** (-DYNAMIC_RANGE_DB / 10), 1e-37))
        self.lowest = float(levels.min())
        self.knots, ring = _knots(self.n_bins, block_bins)
        self.log_local = self.log_base = np.log(levels)[ring]
        if levels.max() > _PLATEAU_RATIO * self.lowest:
            # Anything wider than this counts as the shape of the floor: a tenth of the rate, or more in a short frame.
            widest_bins = min(max(self.n_bins // 10, 1024), self.n_bins // 2)
            self.log_base = np.log(_cut_plateaus(levels, reach=widest_bins // block_bins // 2))[ring]

    def at(self, bins: Floats | Indices, *, base: bool = False) -> Floats:
        """Interpolate between blocks, in decibels."""
        return np.asarray(np.exp(np.interp(bins, self.knots, self.log_base if base else self.log_local)))

    def bin_threshold(self, false_alarms: float) -> float:
        """Return the ratio t to the floor that noise passes in `false_alarms` of a frame's bins.

        A bin's power is exponential. Over a floor estimated from K bins, P(ratio > t) = (1 + t/K)^-K.
        """
        return self._averages * math.expm1(math.log(max(self.n_bins / false_alarms, 8)) / self._averages)

    def mean_threshold(self, false_alarms: float, span_bins: int) -> float:
        """Return the ratio that the mean of `span_bins` Hann bins passes in at most `false_alarms` places a frame."""
        shape = span_bins / 2.4  # the window's correlation, as it shows far out in the tail
        chance = min(false_alarms * span_bins / self.n_bins, 1e-3)
        # The cube root of a gamma variable is all but normal (Wilson and Hilferty).
        root = 1 - 1 / (9 * shape) - NormalDist().inv_cdf(chance) / (3 * math.sqrt(shape))
        return root**3 * (1 + 2 / math.sqrt(self._averages))


@lru_cache(maxsize=256)
def _knots(n_bins: int, block_bins: int) -> tuple[Floats, Indices]:
    count = n_bins // block_bins
    laps, ring = np.divmod(np.arange(-1, count + 1), count)
    return (ring + 0.5) * block_bins + laps * n_bins, ring


def _cut_plateaus(levels: Floats, reach: int) -> Floats:
    """Lower each rise that is both high and narrow to the level beside it (a morphological opening)."""
    blocks = np.arange(len(levels))
    opened = around(around(levels, blocks, reach).min(axis=1), blocks, reach).max(axis=1)
    plateau = levels > _PLATEAU_RATIO * opened
    for _ in range(reach if plateau.any() else 0):  # take in its slopes too
        plateau = around(plateau, blocks, 1).any(axis=1) & (levels > 1.5 * opened)
    return np.where(plateau, opened, levels)
