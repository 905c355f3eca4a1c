"""Measuring the delay between receivers, by normalised cross-correlation of their spectrograms.

A signal folds to a different frequency in each receiver, so its pattern is searched for at every frequency.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from decode.channel import Channel
from decode.peaks import vertex
from decode.residues import Floats, Mask

# A pattern holds a signal's start and the quiet before it. In a longer pattern, a periodic signal would outweigh that
# edge.
_MAX_SLICES, _MARGIN = 24, 8
# The least variance of a bin's amplitude that is useful for timing; noise gives 0.13, and 0.26 on a carrier.
_MIN_CHANGE = 0.6
_SELF_SIMILAR = 0.8  # a pattern with an edge correlates less than this with itself four slices later
_STEADY_TOTAL = 1 / 8  # a receiver's total amplitude shows no edge if its deviation is under this share of its mean
_BEST_CORRELATION = 0.99  # correlations are scaled by this, so that even a perfect match has a finite score


class Cells(Protocol):
    """One receiver's spectrogram, in units of its noise. `observed` and the noise's `rise` are by slice."""

    name: str
    channel: Channel
    power: Floats
    observed: Mask
    rise: Floats


class Signal(Protocol):
    """Where a signal is in one receiver: the edges of its slices, and of its bins, which may run past the ends."""

    @property
    def spectrogram(self) -> Cells: ...
    @property
    def box(self) -> tuple[int, int, int, int]: ...


class Pattern(NamedTuple):
    """A template for timing.

    Attributes:
        first: The slice at which it starts.
        changes: The signal's amplitude in each slice and bin, less each bin's mean.
        total: The amplitude of the whole receiver in each slice, less its mean.
    """

    first: int
    changes: Floats
    total: Floats


def pattern_of(signal: Signal) -> Pattern | None:
    """Return a signal's pattern, or None if the signal is too steady to measure a delay with."""
    each, slices, bins = signal.spectrogram, range(*signal.box[:2]), range(*signal.box[2:])
    first = max(slices.start - _MARGIN, 0)
    stop = min(slices.stop + _MARGIN, first + _MAX_SLICES, len(each.power))
    if not each.observed[first:stop].all():
        return None
    amplitude = np.sqrt(each.power[first:stop].take(bins, axis=1, mode="wrap"))
    changes = amplitude - amplitude.mean(axis=0)
    least_variance = (
        _MIN_CHANGE * each.rise[first:stop].min() + (1 - _BEST_CORRELATION) ** 2 * np.square(amplitude).max()
    )
    total = _total(each.power[first:stop])
    if np.square(changes).mean(axis=0).max() <= least_variance:
        return None
    # The middle of a slow sweep looks the same a few slices later and a few bins along, so it gives no timing.
    later = np.arange(first, stop) + _MARGIN // 2
    around = range(bins.start - len(bins), bins.stop + len(bins))
    itself = np.sqrt(each.power.take(later, axis=0, mode="clip").take(around, axis=1, mode="wrap"))
    if _best_correlation(changes, itself)[0] > _SELF_SIMILAR and total.std() < _STEADY_TOTAL * total.mean():
        return None
    return Pattern(first, changes, total - total.mean())


def lag_scores(patterns: Sequence[Pattern], other: Cells, margin: int, reach: int) -> Floats:
    """Return Σ -ln(1 - ρ²) at each lag from -reach to reach; ρ is a pattern's best correlation over all frequencies.

    A pattern counts only if the other receiver observed the time at which it is expected. A receiver that has stopped
    could otherwise be matched to an earlier packet.

    Args:
        other: The spectrogram to search, which has `margin` more slices at each end than that of the patterns.
    """
    scores = np.zeros(2 * reach + 1)
    for first, changes, total in patterns:
        rows = np.arange(-reach, len(changes) + reach) + first + margin
        if other.observed[first + margin :][: len(changes)].all():
            power = np.maximum(other.power.take(rows, axis=0, mode="clip"), 1 / 4)
            in_detail = _best_correlation(changes, np.sqrt(power))
            in_total = _best_correlation(total, _total(power))
            # A sweep or a tone matches in detail at many lags, but its total power matches only where its edges align.
            scores -= np.log1p(-np.square(_BEST_CORRELATION * in_detail))
            scores -= np.log1p(-np.square(_BEST_CORRELATION * in_total)) * np.square(in_detail)
    return scores


def peak_of(scores: Floats) -> float:
    """Return the lag at which the scores peak, interpolated between slices."""
    best = min(max(int(scores.argmax()), 1), len(scores) - 2)
    # A score is a sum of -ln(1 - ρ²), which has a cusp at a good match. 1 - exp(-score) undoes the logarithm, and so
    # rounds the peak for the parabola.
    rounded = -np.expm1(-scores[best - 1 : best + 2] / scores.max())
    return best - len(scores) // 2 + vertex(*rounded.tolist())


def runner_up(scores: Floats) -> float:
    """Return the best score away from the peak. A sweep or a periodic signal matches about as well at many lags."""
    return float(scores[np.abs(np.arange(len(scores)) - scores.argmax()) > _MARGIN].max(initial=0))


def _total(power: Floats) -> Floats:
    return np.asarray(np.sqrt(power.sum(axis=1, keepdims=True)))


def _best_correlation(changes: Floats, amplitude: Floats) -> Floats:
    """At each lag, the greatest normalised cross-correlation over the bins."""
    slices, bins = changes.shape
    lags = len(amplitude) - len(changes) + 1
    shape = (scipy.fft.next_fast_len(len(amplitude)), amplitude.shape[1])
    spectrum = scipy.fft.rfft2(amplitude, shape) * scipy.fft.rfft2(changes, shape).conj()
    covariance = scipy.fft.irfft2(spectrum, shape)[:lags]
    sums = _window_sums(amplitude, slices)
    squares = _window_sums(np.square(amplitude), slices)
    spread = (squares - sums**2 / slices).T
    variance = _window_sums(spread.take(np.arange(len(spread) + bins - 1), axis=0, mode="wrap"), bins).T
    # No real patch varies less than noise does. Without this floor, the FFT's rounding errors could correlate.
    variance = np.maximum(variance, changes.size / 8)
    correlation = covariance / np.sqrt(variance) / math.sqrt(np.vdot(changes, changes) + 1e-30)
    return np.asarray(correlation.max(axis=1).clip(0, 1))


def _window_sums(rows: Floats, count: int) -> Floats:
    sums = np.zeros((len(rows) + 1, rows.shape[1]))
    np.cumsum(rows, axis=0, dtype=float, out=sums[1:])
    return sums[count:] - sums[:-count]
