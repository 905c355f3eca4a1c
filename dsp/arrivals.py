"""Measuring a stream's sample rate by the host's clock, from the arrival times of its blocks."""

import math
from collections.abc import Sequence

import numpy as np

_RATE_PARTS = 8  # the run is split into this many parts, each of which gives one point of the fit
_SHORTEST_COUNT_S = 0.5  # a shorter run gives no rate


def count_rate(arrivals: Sequence[tuple[float, int]]) -> tuple[float, float] | None:
    """Return a rate and its σ from the arrival times and sizes of consecutive blocks, or None if they are too few.

    A block can come late but never early, so a line is fitted through the least delayed block of each part of the run.
    """
    if len(arrivals) < _RATE_PARTS or arrivals[-1][0] - arrivals[0][0] < _SHORTEST_COUNT_S:
        return None
    times_s, sizes = np.array(arrivals).T
    times_s, counts = times_s - times_s[0], np.cumsum(sizes)
    lateness_s = times_s - counts * np.polyfit(counts, times_s, 1)[0]
    least_delayed = [part[lateness_s[part].argmin()] for part in np.array_split(np.arange(len(counts)), _RATE_PARTS)]
    (period_s, _), covariance = np.polyfit(counts[least_delayed], times_s[least_delayed], 1, cov=True)
    return float(1 / period_s), float(math.sqrt(covariance[0, 0]) / period_s**2)
