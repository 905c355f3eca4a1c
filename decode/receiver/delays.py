"""The receivers' delays, from when a signal's changes in time turn up in each of them, at any frequency."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from decode.channel import Channel
from decode.peaks import vertex
from decode.residues import Floats, Mask

# A pattern is a signal's start and the quiet before it. In a longer one, a periodic signal would outweigh that edge.
_MOST_SLICES, _MARGIN = 24, 8
_LEAST_CHANGE = 0.6  # the variance of a bin's amplitude that tells time; noise gives 0.13, and 0.26 on a carrier
_SELF_SIMILAR = 0.8  # an edge in the pattern leaves less than this of its correlation with itself, four slices on
_BEST_CORRELATION = 0.99  # as for a spectrum's shape


class Cells(Protocol):
    """One receiver's spectrogram, in units of its noise. `observed` and the noise's `rise` are by slice."""

    name: str
    channel: Channel
    power: Floats
    observed: Mask
    rise: Floats


class Signal(NamedTuple):
    """Where a signal is in one receiver: its slices, and its bins, which may run past the spectrum's ends."""

    cells: Cells
    slices: range
    bins: range


class Pattern(NamedTuple):
    """How a signal's amplitude changes about each bin's mean, from slice `first` on; and its whole receiver's."""

    first: int
    changes: Floats
    total: Floats


def pattern_of(signal: Signal) -> Pattern | None:
    """Return the changes of a signal, or None if it is too steady to tell time by."""
    each, slices, bins = signal
    first = max(slices.start - _MARGIN, 0)
    stop = min(slices.stop + _MARGIN, first + _MOST_SLICES, len(each.power))
    if not each.observed[first:stop].all():
        return None
    amplitude = np.sqrt(each.power[first:stop].take(bins, axis=1, mode="wrap"))
    changes = amplitude - amplitude.mean(axis=0)
    least = _LEAST_CHANGE * each.rise[first:stop].min() + (1 - _BEST_CORRELATION) ** 2 * np.square(amplitude).max()
    total = _total(each.power[first:stop])
    if np.square(changes).mean(axis=0).max() <= least:
        return None
    # The middle of a slow sweep looks just as it does a few slices later and a few bins along, so it tells no time.
    later = np.arange(first, stop) + _MARGIN // 2
    around = range(bins.start - len(bins), bins.stop + len(bins))
    itself = np.sqrt(each.power.take(later, axis=0, mode="clip").take(around, axis=1, mode="wrap"))
    if _best_correlation(changes, itself)[0] > _SELF_SIMILAR and total.std() < total.mean() / _MARGIN:
        return None
    return Pattern(first, changes, total - total.mean())


def lag_scores(patterns: Sequence[Pattern], other: Cells, margin: int, reach: int) -> Floats:
    """Return Σ -ln(1 - ρ²) at each lag from -reach to reach; ρ is a pattern's best correlation over all frequencies.

    A pattern counts only if the receiver observed the time at which it is expected, since one that has stopped could
    otherwise be matched to an earlier packet.

    Args:
        other: With `margin` more slices at each end than the patterns' spectrogram has.
    """
    scores = np.zeros(2 * reach + 1)
    for first, changes, total in patterns:
        rows = np.arange(-reach, len(changes) + reach) + first + margin
        if other.observed[first + margin :][: len(changes)].all():
            power = np.maximum(other.power.take(rows, axis=0, mode="clip"), 1 / 4)
            in_detail, in_total = _best_correlation(changes, np.sqrt(power)), _best_correlation(total, _total(power))
            # A sweep or a tone matches in detail at many lags, and its total power only where its edges meet.
            scores -= np.log1p(-np.square(_BEST_CORRELATION * in_detail))
            scores -= np.log1p(-np.square(_BEST_CORRELATION * in_total)) * np.square(in_detail)
    return scores


def peak_of(scores: Floats) -> float:
    """Return the lag at which some scores peak, between slices."""
    best = min(max(int(scores.argmax()), 1), len(scores) - 2)
    return best - len(scores) // 2 + vertex(*(-np.expm1(-scores[best - 1 : best + 2] / scores.max())).tolist())


def runner_up(scores: Floats) -> float:
    """Return the best score away from the peak. A sweep or a periodic signal matches about as well at many lags."""
    return float(scores[np.abs(np.arange(len(scores)) - scores.argmax()) > _MARGIN].max(initial=0))


def _total(power: Floats) -> Floats:
    return np.asarray(np.sqrt(power.sum(axis=1, keepdims=True)))


def _best_correlation(changes: Floats, amplitude: Floats) -> Floats:
    """At each lag, the greatest normalised cross-correlation over the bins."""
    (slices, bins), lags = changes.shape, len(amplitude) - len(changes) + 1
    shape = (scipy.fft.next_fast_len(len(amplitude)), amplitude.shape[1])
    spectrum = scipy.fft.rfft2(amplitude, shape) * scipy.fft.rfft2(changes, shape).conj()
    covariance = scipy.fft.irfft2(spectrum, shape)[:lags]
    sums, squares = _window_sums(amplitude, slices), _window_sums(np.square(amplitude), slices)
    spread = (squares - sums**2 / slices).T
    variance = _window_sums(spread.take(np.arange(len(spread) + bins - 1), axis=0, mode="wrap"), bins).T
    # No stretch is steadier than noise, which keeps the rounding of the transforms from counting.
    variance = np.maximum(variance, changes.size / 8)
    correlation = covariance / np.sqrt(variance) / math.sqrt(np.vdot(changes, changes) + 1e-30)
    return np.asarray(correlation.max(axis=1).clip(0, 1))


def _window_sums(rows: Floats, count: int) -> Floats:
    sums = np.zeros((len(rows) + 1, rows.shape[1]))
    np.cumsum(rows, axis=0, dtype=float, out=sums[1:])
    return sums[count:] - sums[:-count]
