"""What one receiver shows of a harmonic series.

Folding and multiplying commute: if f₀ falls at x modulo the rate, harmonic k falls at k·x. So a series is found in each
receiver by itself, before its frequency or any clock is known. Its odds against unrelated peaks are

    r_1 · Π_shown (p·r_k / q_k) · Π_absent (1 - p)

    p    the chance that a harmonic shows. It is ½, as a square wave has only the odd ones
    r_k  the chance that it would be this one of the peaks that are left, by their levels (`level_chance`)
    q_k  the chance that this peak lies at k·x anyway (`in_gate`, `places_on_grid`)

The product runs as far as makes it greatest. Each octave of harmonics sharpens x, and so narrows the next one's gates.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from decode.channel import Band, Channel
from decode.residues import Floats, Indices, Mask
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.levels import level_noise_db
from decode.statistical.ranking import GATE_BINS, RankedPeaks

SHOWN = 0.5  # p
SWELL_DB = 10.0  # over the harmonics before it: a probe's resonance, or the next lobe of a short pulse's spectrum
_FEWEST_OCTAVES, _MOST_OCTAVES = 4, 14  # a series may have long gaps at first; and a limit on work
_BEYOND_CHANCE = 3.0  # an octave with so many times the peaks that chance gives is followed by another
_NEXT_FEW, _RIPPLE_DB = 3, 3.0  # harmonics; and what a cable's echoes put on their levels
_TELLING_GRID = 0.01  # a place that is so near a simple fraction of the rate once in a hundred times is on a grid


@dataclass(frozen=True)
class Comb:
    """A series in one receiver. Its first peak is the fundamental's.

    Attributes:
        place_hz, sigma_hz: Where the fundamental falls, with the receiver's centre added; and how surely.
        peak, order: Each peak that it takes, and the number of the harmonic.
        offset_hz: How far each peak is from the middle of its harmonic; 0 unless the clock is spread.
        covered: The harmonics that could not have shown, as they fall under other peaks.
    """

    channel: int
    place_hz: float
    sigma_hz: float
    peak: Indices
    order: Indices
    offset_hz: Floats
    covered: Indices
    log_odds: float

    @property
    def base(self) -> int:
        return int(self.peak[0])


def comb_from(spectra: RankedPeaks, base: int, place_hz: float, free: Mask, band_hz: Band) -> Comb:
    """Follow the multiples of a peak among the free ones, an octave at a time."""
    evidence, channel = spectra.evidence, int(spectra.evidence.channel[base])
    free, sigma_hz = free & (np.arange(len(free)) != base), float(evidence.sigma_hz[base])
    peaks, orders, readings_hz, covered, terms = [base], [1], [place_hz], [], [0.0]
    left_dbfs = np.sort(evidence.power_dbfs[free & (evidence.channel == channel)]).tolist()
    count, as_base = len(left_dbfs), level_chance(float(evidence.power_dbfs[base]), left_dbfs)
    unfolded_orders = _unfolded_orders(evidence.channels[channel], place_hz, band_hz)

    for octave in range(_MOST_OCTAVES):
        order = np.arange((1 << octave) + 1, (2 << octave) + 1)
        places, is_round = places_on_grid(evidence, channel, place_hz, sigma_hz)
        seen, there_dbfs = look_at(spectra, channel, order * place_hz, order * sigma_hz)
        recent = [peak for peak, k in zip(peaks, orders, strict=True) if 4 * k > orders[-1]]
        envelope_dbfs = (evidence.power_dbfs[peaks] + 20 * np.log10(orders)).max() - 20 * np.log10(order / 2)
        most_dbfs = np.minimum(evidence.power_dbfs[recent].max(), envelope_dbfs) + SWELL_DB
        shown = free[seen] & (there_dbfs < most_dbfs) & _is_first(seen)
        if is_round and unfolded_orders:  # any other signal on the grid would pass for a harmonic that has folded
            shown &= order <= unfolded_orders
        is_covered = ~shown & (there_dbfs > spectra.threshold_dbfs[channel])
        covered += order[is_covered].tolist()

        gated = in_gate(evidence, channel, np.hypot(evidence.sigma_hz[seen], order * sigma_hz))
        places_left = np.maximum(places - len(peaks) - np.cumsum(shown) + 1, 1)
        chance = np.maximum(gated, (order > unfolded_orders) / places_left)
        octave_terms = math.log(1 - SHOWN) * ~is_covered
        for at in np.flatnonzero(shown).tolist():
            octave_terms[at] = math.log(SHOWN * level_chance(there_dbfs[at], left_dbfs) / chance[at])
            del left_dbfs[bisect_left(left_dbfs, there_dbfs[at])]
        terms += octave_terms.tolist()

        anyway = count * in_gate(evidence, channel, order * sigma_hz).sum()
        peaks, orders, free[seen[shown]] = peaks + seen[shown].tolist(), orders + order[shown].tolist(), False
        readings_hz += unfolded(evidence, seen[shown], order[shown] * place_hz).tolist()
        place_hz, sigma_hz = fitted(np.array(orders), np.array(readings_hz), evidence.sigma_hz[peaks])
        if octave >= _FEWEST_OCTAVES - 1 and shown.sum() <= _BEYOND_CHANCE * anyway:
            break

    log_odds = float(np.cumsum(terms).max() + math.log(as_base))
    kept = ~stands_out(np.array(orders), evidence.power_dbfs[peaks], evidence.snr_db[peaks])
    columns = np.array(peaks)[kept], np.array(orders)[kept], np.zeros(kept.sum()), np.array(covered, np.intp)
    return Comb(channel, place_hz, sigma_hz, *columns, log_odds)


def stands_out(order: Indices, level_dbfs: Floats, snr_db: Floats) -> Mask:
    """Mark the peaks that are too strong for their place in a series, and so hold another signal.

    A square wave's harmonics times their numbers are level, and a probe or a filter only bends that envelope. So such
    a peak is over the envelope of all before it and of the next few.

    >>> stands_out(np.array([1, 3, 5, 7]), np.array([0, -9.5, -8, -17]), np.full(4, 60)).tolist()
    [False, False, True, False]
    """
    raised_dbfs = level_dbfs + 20 * np.log10(order)
    before_dbfs = np.maximum.accumulate(raised_dbfs[:-1])
    after_dbfs = sliding_window_view(np.r_[raised_dbfs[1:], np.full(_NEXT_FEW, -np.inf)], _NEXT_FEW).max(axis=1)
    slack_db = _RIPPLE_DB + GATE_SIGMAS * level_noise_db(snr_db)
    return np.asarray(raised_dbfs > np.maximum(np.r_[np.inf, before_dbfs], after_dbfs) + slack_db)


def foretold(spectra: RankedPeaks, channel: int, place_hz: float, sigma_hz: float, like: Comb) -> Indices:
    """Return a receiver's peaks that lie where another's comb has its own, and are not far stronger than those."""
    seen, level_dbfs = look_at(spectra, channel, like.order * place_hz + like.offset_hz, like.order * sigma_hz)
    gain_db = spectra.level_dbfs[spectra.ranked[channel, 0]] - spectra.level_dbfs[spectra.ranked[like.channel, 0]]
    return np.asarray(seen[level_dbfs < spectra.level_dbfs[like.peak] + gain_db + SWELL_DB])


def level_chance(level_dbfs: float, left_dbfs: Sequence[float]) -> float:
    """Return r: the chance that the next harmonic is a given one of the peaks that are left, whose levels are in order.

    Harmonics fall off, so the next is usually among the strongest of those: the peak of rank i has a share of 1/i.
    """
    rank = max(len(left_dbfs) - bisect_left(left_dbfs, level_dbfs), 1)
    return 1 / (rank * (1 + math.log(max(len(left_dbfs), 1))))


def look_at(spectra: RankedPeaks, channel: int, place_hz: Floats, sigma_hz: Floats) -> tuple[Indices, Floats]:
    """Return the peak at each of some places, or -1; and the most power that could be there."""
    return spectra.look(np.array(channel), place_hz - spectra.evidence.center_hz[channel], sigma_hz)


def unfolded(evidence: Evidence, peak: Indices, near_hz: Floats) -> Floats:
    """Return the reading of each peak that is nearest to a place."""
    channel = evidence.channel[peak]
    rate_hz, residue_hz = evidence.rate_hz[channel], evidence.residue_hz[peak]
    images_hz = evidence.center_hz[channel] + np.array([residue_hz, residue_hz * (1 - 2 * evidence.real[channel])])
    misses_hz = (images_hz - near_hz + rate_hz / 2) % rate_hz - rate_hz / 2
    return np.asarray(near_hz + np.where(np.abs(misses_hz[0]) <= np.abs(misses_hz[1]), *misses_hz))


def fitted(order: Indices, reading_hz: Floats, sigma_hz: Floats) -> tuple[float, float]:
    """Return the least-squares x for readings of k·x, and its σ, which grows if they agree less than theirs say.

    >>> fitted(np.array([1, 7]), np.array([100.0, 700.0]), np.array([5.0, 5.0]))[0]
    100.0
    """
    information = float(np.square(order / sigma_hz).sum())
    place_hz = reading_hz[0] + float((order / sigma_hz**2) @ (reading_hz - order * reading_hz[0])) / information
    misfit = float(np.square((reading_hz - order * place_hz) / sigma_hz).sum()) / max(len(order) - 1, 1)
    return float(place_hz), math.sqrt(max(misfit, 1) / information)


def in_gate(evidence: Evidence, channel: int, sigma_hz: Floats) -> Floats:
    """Return the chance that a peak which falls anywhere lies within the gate for some σ."""
    gate_hz = GATE_SIGMAS * sigma_hz + GATE_BINS * evidence.bin_hz[channel]
    return np.asarray(np.minimum(2 * gate_hz / evidence.span_hz[channel], 1))


def places_on_grid(evidence: Evidence, channel: int, place_hz: float, sigma_hz: float) -> tuple[float, bool]:
    """Return how few places a receiver may have for signals as round in frequency as one; and if it surely is round.

    Round frequencies at a round rate fall on each other's multiples often. A source's clock may be a little off, so a
    fraction that is simple enough counts through a wider gate.
    """
    rate_hz, gate_hz = evidence.rate_hz[channel], GATE_SIGMAS * sigma_hz
    wider = (gate_hz + GATE_BINS * evidence.bin_hz[channel]) / rate_hz
    places = least_denominator(place_hz / rate_hz, wider)
    if not (is_round := places**2 * wider < _TELLING_GRID):
        places = least_denominator(place_hz / rate_hz, gate_hz / rate_hz)
    return places / (1 + float(evidence.real[channel])), bool(is_round)


def least_denominator(value: float, error: float) -> int:
    """Return that of the first convergent of a value's continued fraction that is within some error of it.

    >>> least_denominator(math.pi, 0.01), least_denominator(math.pi, 1e-6)
    (7, 113)
    """
    before, denominator, rest = 0, 1, value % 1
    while rest and abs(denominator * value - round(denominator * value)) > denominator * error:
        whole, rest = divmod(1 / rest, 1)
        before, denominator = denominator, int(whole) * denominator + before
    return denominator


def _unfolded_orders(channel: Channel, place_hz: float, band_hz: Band) -> int:
    """How many harmonics a receiver that resolves the band shows where they are. No grid can fake those."""
    if not channel.resolves(band_hz):
        return 0
    images_hz = np.array([place_hz, 2 * channel.center_hz - place_hz][: 1 + channel.real])
    frequency_hz = band_hz[0] + float(((images_hz - band_hz[0]) % channel.rate_hz).min())
    return max(int(max(edge_hz / frequency_hz for edge_hz in band_hz)), 1) if frequency_hz else 1


def _is_first(peak: Indices) -> Mask:
    """Mark each peak's first mention. Of harmonics that fall together, the lowest is taken to be the strongest."""
    first = np.zeros(len(peak), bool)
    first[np.unique(peak, return_index=True)[1]] = True
    return first
