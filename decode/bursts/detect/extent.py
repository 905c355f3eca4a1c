"""Finding a signal's edges along time or frequency, starting from a point at which it is known to be on."""

import math

import numpy as np

from decode.bursts.detect.spectrogram import RIPPLE
from decode.residues import Floats, Indices, Mask

PAUSE_S = 0.015  # the longest pause within one burst; the longest in twelve makes of 433 MHz sensor is 11 ms
EDGE_SLICES = 2  # an edge is spread over this many, by a slice's two windows and by the receivers' delays
LEVEL_STEP = 20.0  # a level that falls or jumps by 13 dB is a pause, or another transmitter's
CLEAR_SIGMAS = 3.0  # noise seldom passes this in a stretch as long as a pause
OFF_DEPTH = 4.0  # 6 dB under its power, or at half its amplitude, a signal has reached its edge or is between pulses
_VALLEY = 8.0  # two signals are split where the spectrum falls by 9 dB, and then rises by more than a floor's ripple


def threshold(level: float, sigma: float, depth: float = math.inf) -> float:
    """Return the power above which a signal counts as on: `depth` times under its level, if noise allows.

    Half the level is the best that can be done for a faint signal, as errors are then as likely either way.
    """
    return min(max(level / depth, CLEAR_SIGMAS * sigma), level / 2)


def runs_of(marked: Mask) -> Indices:
    """Return a row for each run of marked values, with its first index and its stop."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def span(excess: Floats, at: int, gap: int) -> tuple[int, int]:
    """Return the first index and the stop of the stretch around `at` whose sum is greatest.

    This is the maximum-likelihood position of a step on each side (Page's cumulative sum, CUSUM). The stretch crosses
    no more than `gap` values in a row that leave the sum under its maximum so far.

    >>> span(np.array([-1, 5, -1, -1, -1, 2, 3, -1, 2, -1]), at=6, gap=2)
    (5, 9)
    """
    return at - _reach(excess[:at][::-1], gap), at + 1 + _reach(excess[at + 1 :], gap)


def _reach(excess: Floats, gap: int) -> int:
    """Return how many values, from the first, belong to the stretch of `span`."""
    sums = np.cumsum(excess)
    best = np.maximum.accumulate(np.maximum(sums, 0))
    records = np.concatenate([[0], np.flatnonzero((sums == best) & (excess > 0)) + 1])  # lengths with a new best sum
    too_far = np.flatnonzero(records[1:] - records[:-1] > gap + 1)
    return int(records[too_far[0] if len(too_far) else -1])


def between_valleys(spectrum: Floats, at: int, sigma: float) -> tuple[int, int]:
    """Return the bins around a peak, as far on each side as the valley before another signal.

    >>> between_valleys(np.array([90, 30, 2, 1, 2, 1, 9, 40, 100, 30, 1, 5, 1, 2]), at=8, sigma=0.1)
    (5, 11)
    """
    return at + 1 - _to_valley(spectrum[at::-1], sigma), at + _to_valley(spectrum[at:], sigma)


def _to_valley(slope: Floats, sigma: float) -> int:
    """Return how many bins lie between a peak, at `slope[0]`, and the first valley.

    The nulls between sidelobes must not count, so each level is replaced by the highest in the last third of the way.
    """
    steps = np.arange(len(slope))
    starts = steps - steps // 3
    recent = np.maximum.reduceat(np.append(slope, 0), np.column_stack([starts, steps + 1]).ravel())[::2]
    lowest = np.minimum.accumulate(recent)
    climbs = np.flatnonzero(
        (slope > RIPPLE * np.maximum(lowest, sigma)) & (_VALLEY * lowest < np.maximum.accumulate(slope))
    )
    if not len(climbs):
        return len(slope)
    start = starts[lowest[: climbs[0]].argmin()]
    return int(start + slope[start : climbs[0]].argmin()) + 1
