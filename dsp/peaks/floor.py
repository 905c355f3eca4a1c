"""The local noise floor, and CFAR thresholds over it: those that give a constant, stated false-alarm rate."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from dsp.compiling import compiled, inlined
from dsp.peaks.spectrum import Floats, Indices, around

# Single-precision samples and transforms have rounding spurs, so the floor is kept within this of the strongest bin.
DYNAMIC_RANGE_DB = 110.0
_LARGEST_BLOCK = 512
# The median of n Hann bins has the variance of a mean of this many times n independent bins.
_MEDIAN_EFFICIENCY = 0.38
_PLATEAU_RATIO = 10**0.8  # a rise of 8 dB is a signal if it is narrow, or if the rest of the floor is level
# A step in the floor is a signal's edge if it rises 5 dB in two blocks. It must also be 1.5 times as steep as a floor
# that swings by 20 dB three times across the spectrum.
_EDGE_STEP_DB, _EDGE_SLOPE_DB_PER_RATE = 5.0, 280.0
_WIDEST_SHARE = 0.4  # the widest signal over the rate; a receiver's passband has steep edges too, but is wider
# Two thresholds on a block's rise over the lowest of many blocks, in standard errors of a block's level. Noise never
# reaches `_RISE_SIGMAS`, which shows a signal. It seldom reaches `_SLOPE_SIGMAS`, which marks the signal's slopes.
_RISE_SIGMAS, _SLOPE_SIGMAS = 9.0, 4.0
_MAX_SLOPE_RATIO = 1.5  # the limit of the slopes' threshold, as a power ratio


class Floor:
    """The mean noise power of a Hann bin, from the median of each block of bins, which a few lines hardly move.

    Args:
        top: The power of the frame's strongest bin.
        quiet: Each block's level in the quietest part of the frame. Noise is steady, so a rise over this is a signal.

    Attributes:
        knots: The middle of each block, with one more at each end, wrapped round from the other end.
        log_local: The log of a floor that follows whatever fills a block, wide signals included. Lines must stand above
            this floor.
        log_base: The same with wide signals cut out. Wide signals must stand above this floor.
        lowest: The least value of either floor, as a power.
        bumps: The blocks where the base has a rise. Such a rise is a signal if it does not last the whole frame.
    """

    def __init__(self, power: Floats, top: float, quiet: Floats | None = None) -> None:
        self.n_bins = len(power)
        block_bins = self.block_bins(self.n_bins)
        self._averages = _MEDIAN_EFFICIENCY * block_bins
        levels = np.maximum(block_levels(power), max(top * 10 ** (-DYNAMIC_RANGE_DB / 10), 1e-37))
        self.lowest = float(levels.min())
        self.knots, ring = _knots(self.n_bins, block_bins)
        self.log_local = self.log_base = np.log(levels)[ring]
        self.bumps: list[int] = []
        error = 1 / math.sqrt(self._averages)
        if levels.max() > min(math.exp(_RISE_SIGMAS * error), _PLATEAU_RATIO) * self.lowest:
            # A rise counts as narrow up to a tenth of the rate, or more in a short frame.
            narrow_bins = min(max(self.n_bins // 10, 1024), self.n_bins // 2)
            base, self.bumps = _without_signals(levels, quiet, narrow_bins // block_bins // 2, error)
            if (base < levels).any():
                self.log_base = np.log(base)[ring]

    @staticmethod
    def block_bins(n_bins: int) -> int:
        """Return how many bins make a block."""
        return min(max(n_bins // 16, 48), _LARGEST_BLOCK, n_bins)

    def at(self, bins: Floats | Indices, *, base: bool = False) -> Floats:
        """Return the floor at some bins, as a power. It is interpolated between blocks in decibels."""
        return np.asarray(np.exp(np.interp(bins, self.knots, self.log_base if base else self.log_local)))

    def bin_threshold(self, false_alarms: float) -> float:
        """Return the ratio t to the floor that noise passes in `false_alarms` of a frame's bins.

        A bin's power is exponential. Over a floor estimated from K bins, P(ratio > t) = (1 + t/K)^-K. That chance is
        held to 1/8 at most, however many false alarms are allowed.
        """
        return self._averages * math.expm1(math.log(max(self.n_bins / false_alarms, 8)) / self._averages)

    def mean_threshold(self, false_alarms: float, span_bins: int, *, hann: bool = True) -> float:
        """Return the ratio that the mean of `span_bins` bins passes in at most `false_alarms` places a frame."""
        shape = span_bins / (2.4 if hann else 1)  # the window correlates neighbouring bins; 2.4 fits the far tail
        chance = min(false_alarms * span_bins / self.n_bins, 1e-3)
        floor_error = 2 / math.sqrt(self._averages)  # two standard errors of the floor's own estimate
        return _gamma_quantile(shape, chance) * (1 + floor_error)


@lru_cache(maxsize=1024)
def _gamma_quantile(shape: float, chance: float) -> float:
    """Return the value that a gamma variable exceeds with some chance, as a ratio to its mean.

    The cube root of a gamma variable is very nearly normal (Wilson and Hilferty).
    """
    return (1 - 1 / (9 * shape) - NormalDist().inv_cdf(chance) / (3 * math.sqrt(shape))) ** 3


@inlined
def level_at(knots: Floats, log_levels: Floats, at: float) -> float:
    """Return the floor in one bin, from its `knots` and `log_local` or `log_base`."""
    left = min(max(int((at - knots[1]) / (knots[2] - knots[1]) + 1), 0), len(knots) - 2)
    share = min(max((at - knots[left]) / (knots[left + 1] - knots[left]), 0.0), 1.0)
    return math.exp(log_levels[left] + share * (log_levels[left + 1] - log_levels[left]))


@lru_cache(maxsize=256)
def _knots(n_bins: int, block_bins: int) -> tuple[Floats, Indices]:
    """Return `Floor.knots`, and the index of the block that each knot stands for."""
    count = n_bins // block_bins
    wraps, ring = np.divmod(np.arange(-1, count + 1), count)
    return (ring + 0.5) * block_bins + wraps * n_bins, ring


def block_levels(power: Floats) -> Floats:
    """Return the mean power of the noise in each block, from its median."""
    block_bins = Floor.block_bins(len(power))
    # Neighbouring Hann bins are strongly correlated, so in a large block every other bin is enough.
    stride = 2 if block_bins == _LARGEST_BLOCK else 1
    bits = power.view(f"i{power.itemsize}")
    middles = np.empty((2, len(power) // block_bins), power.dtype)
    _middles(bits, block_bins, stride, np.empty(block_bins // stride, bits.dtype), middles.view(bits.dtype))
    # The median of exponential noise is ln 2 of its mean.
    return np.asarray(np.add(middles[0], middles[1], dtype=float) / (2 * math.log(2)))


@compiled
def _middles(bits: Indices, block_bins: int, stride: int, own: Indices, middles: Indices) -> None:
    """Find each block's two middle values, by bisecting for a pivot that has half of the values under it.

    Bisection only counts values, which is about twice as quick as sorting. The values are the bits of positive floats,
    viewed as integers: those keep their order, and the vector unit can take their minima and maxima.
    """
    as_integer, half = own.dtype.type, (len(own) + 1) // 2
    for block in range(middles.shape[1]):
        bins = bits[block * block_bins :]
        for at in range(len(own)):
            own[at] = bins[2 * at] if stride == 2 else bins[at]
        least = most = own[0]
        for at in range(len(own)):
            least, most = min(least, own[at]), max(most, own[at])
        # Bisect between the block's least and greatest values.
        low, high, pivot, count = least, most, most, np.int32(0)
        while count != half:
            pivot, count = as_integer(low + (high - low) // 2), np.int32(0)
            for at in range(len(own)):
                count = np.int32(count + (own[at] <= pivot))
            if low == high:  # the middle values are equal
                break
            low, high = (as_integer(pivot + 1), high) if count < half else (low, pivot)
        # The middle values are the nearest on each side of the pivot.
        below, above = least, most
        for at in range(len(own)):
            below = max(below, own[at] if own[at] <= pivot else least)
            above = min(above, own[at] if own[at] > pivot else most)
        middles[0, block], middles[1, block] = below, above if 2 * count == len(own) else below


def _without_signals(levels: Floats, quiet: Floats | None, reach: int, error: float) -> tuple[Floats, list[int]]:
    """Cut out of the floor the rises that no receiver's noise would make, the narrow ones first.

    Returns the lowered levels, and the blocks that still have a rise.
    """
    rise = math.exp(_RISE_SIGMAS * error)
    slope = min(1 + _SLOPE_SIGMAS * error, _MAX_SLOPE_RATIO)
    ceiling = np.inf if quiet is None else rise * quiet

    # Narrow rises. A seed is a block that surely holds a signal; the raised blocks around it are cut out with it.
    beside = _opened(levels, reach)
    if (seeds := levels > np.minimum(_PLATEAU_RATIO * beside, ceiling)).any():
        # The minimum of several levels is about one standard error too low, so add that back.
        levels = np.where(_rises(levels > slope * beside, seeds), (1 + error) * beside, levels)

    # Wide rises. Their seeds are steep edges, and blocks far over a floor that is otherwise level.
    lower, usual = np.sort(levels)[[len(levels) // 4, len(levels) // 2]]
    edge_step = 10 ** (max(_EDGE_STEP_DB, 2 * _EDGE_SLOPE_DB_PER_RATE / len(levels)) / 10)
    ceiling = np.minimum(ceiling, _PLATEAU_RATIO * usual if usual < slope * lower else np.inf)
    if (seeds := levels > np.minimum(edge_step * _nearby(levels, 2).min(axis=1), ceiling)).any():
        far = _opened(levels, int(_WIDEST_SHARE * len(levels) / 2))
        wide = _rises(levels > slope * far, seeds)
        above, below = wide.argmin(), wide[::-1].argmin()  # how many blocks the rise covers on each side of 0 Hz
        if above and below and abs(above - below) <= 2:  # noise that lies evenly about 0 Hz is the receiver's own
            wide[:above] = wide[-below:] = False
        levels = np.where(wide, (1 + error) * far, levels)
    return levels, np.flatnonzero(levels > rise * np.minimum(beside, usual)).tolist()


def _nearby(levels: Floats, reach: int) -> Floats:
    return around(levels, np.arange(len(levels)), reach)


def _opened(levels: Floats, reach: int) -> Floats:
    """Lower each rise that is narrower than twice the reach to the level beside it (a morphological opening)."""
    return np.asarray(_nearby(_nearby(levels, reach).min(axis=1), reach).max(axis=1))


def _rises(raised: NDArray[np.bool_], seeds: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the runs of raised blocks that hold a seed."""
    run = np.cumsum(~raised, dtype=np.intp)
    run %= max(run[-1], 1)  # the spectrum wraps round, so the last run continues into the first
    return np.asarray(raised & (np.bincount(run, seeds & raised)[run] > 0))
