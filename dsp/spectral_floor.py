"""The floor of a spectrogram: the spectrum of its quieter half, with every rise cut off that could be a signal."""

import math
from functools import lru_cache

import numpy as np

from dsp.compiling import compiled
from dsp.peaks.spectrum import Floats, Indices, wrapped

_DYNAMIC_RANGE = 1e7  # no floor is put lower under the strongest bin: by then its own leakage is everywhere
_WIDEST_SHARE = 0.85  # of the circle: a signal half a rate wide, with its skirts
_PASSBAND_SHARE = 0.6  # the least that a receiver's filter leaves level
_UNEVEN_RATIO, _UNEVEN_SHARE = 2.0, 0.04  # 3 dB over its mirror image in so many bins, a rise is no filter's
_DOME_SHARE, _DOME_RATIO = 0.44, 3.0  # a rise under 5 dB that fills half this much is the floor's too
_FLOOR_LOOKS = 400  # in each point of the floor, which is then steady to 5%
SLICE_LOOKS = 1.9  # two Hann windows that overlap by half are nearly independent
BINS_A_LOOK = 2.2  # neighbouring Hann bins are not, as that shows far out in the tail


def spectral_floor(power: Floats, *, real: bool) -> Floats:
    """Return the floor in each column of some slices' power. Those of real samples are half a circle."""
    slices, bins = power.shape
    span = max(min(math.ceil(_FLOOR_LOOKS * BINS_A_LOOK / (SLICE_LOOKS * slices)), bins // 8), 1) | 1
    sigma = math.sqrt(min(BINS_A_LOOK / span, 1) / (SLICE_LOOKS * slices))
    parts = _quarters(slices) @ power
    # The second lowest of four normal values is 0.3σ under their mean, and a quarter has twice the whole frame's σ.
    circle = _quiet(np.hstack([parts, parts[:, -2:0:-1]]) if real else parts, span, 1 + 0.6 * sigma)
    quiet, lap = circle[:bins], bins * (2 if real else 1)
    floor, passband = (_opened(circle, round(share * lap) | 1)[:bins] for share in (_WIDEST_SHARE, _PASSBAND_SHARE))
    # A receiver's own filters shape its noise evenly about 0 Hz, as a signal seldom does.
    mirror = np.arange(bins) * (1 if real else -1)
    if np.count_nonzero(passband > _UNEVEN_RATIO * passband[mirror]) < _UNEVEN_SHARE * bins:
        floor = passband
    # An opening rests on the deepest dips of the noise. Lift it to the middle of what lies within their reach.
    ratio = np.sort(quiet / floor)
    count = int(ratio.searchsorted(1 + 8 * sigma))
    floor *= (ratio[(count - 1) // 2] + ratio[count // 2]) / 2
    dome = _running_median(circle, circle.argsort(), round(_DOME_SHARE * lap) // 2)[:bins]
    dome = np.minimum(dome, dome[mirror])
    return np.asarray(np.maximum(floor, dome) if (dome / floor).max() < _DOME_RATIO else floor, np.float32)


@lru_cache(maxsize=64)
def _quarters(slices: int) -> Floats:
    """A row for each quarter of a frame, or for all of a very short one, which takes the mean of its slices."""
    parts = np.array_split(np.arange(slices), 4 if slices >= 4 else 1)
    return np.array([np.bincount(part, minlength=slices) / len(part) for part in parts], np.float32)


@compiled
def _quiet(parts: Floats, span: int, bias: float) -> Floats:
    """The second lowest of the parts in each bin, once they are smoothed; or the only one."""
    count, bins = parts.shape
    quiet, top = np.empty(bins), 0.0
    for at in range(bins):
        lowest, second, mean = np.inf, np.inf, 0.0
        for part in range(count):
            level = 0.0
            for other in range(at - span // 2, at + span // 2 + 1):
                level += parts[part, wrapped(other, bins)]
            lowest, second, mean = min(lowest, level), min(second, max(lowest, level)), mean + parts[part, at] / count
        quiet[at], top = (second * bias if count > 1 else lowest) / span, max(top, mean)
    for at in range(bins):
        quiet[at] = max(quiet[at], top / _DYNAMIC_RANGE, 1e-30)
    return quiet


@compiled
def _opened(circle: Floats, size: int) -> Floats:
    """Lower each rise that is narrower than `size`: take the least of so many bins, then the greatest of so many."""
    bins, size = len(circle), min(size, len(circle))
    levels, spare = np.empty(bins), np.empty(bins)
    for at in range(bins):
        levels[at] = circle[at]
    for sign in 1, -1:  # looking up the circle for the one, and back down it for the other
        covered = 1
        while covered < size:  # each pass doubles the stretch that a level stands for
            step = min(covered, size - covered)
            for at in range(bins):
                other = levels[wrapped(at + sign * step, bins)]
                spare[at] = min(levels[at], other) if sign > 0 else max(levels[at], other)
            levels, spare, covered = spare, levels, covered + step
    return levels


@compiled
def _running_median(circle: Floats, order: Indices, reach: int) -> Floats:
    """The median of the bins within reach of each, less than half a lap. It moves along the bins' `order` by level."""
    bins, middle, below = len(circle), 0, 0  # `below` counts those within reach that rank under the `middle`
    medians, rank, within = np.empty(bins), np.empty(bins, np.intp), np.empty(bins, np.bool_)
    for place in range(bins):
        rank[order[place]], within[place] = place, min(order[place], bins - order[place]) <= reach
    for at in range(bins):
        while below > reach:
            middle -= 1
            below -= within[middle]
        while below < reach or not within[middle]:
            below, middle = below + within[middle], middle + 1
        medians[at] = circle[order[middle]]
        leaving, entering = rank[wrapped(at - reach, bins)], rank[wrapped(at + reach + 1, bins)]
        within[leaving], within[entering] = False, True
        below += int(entering < middle) - int(leaving < middle)
    return medians
