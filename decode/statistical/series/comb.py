"""A comb: the peaks that one harmonic series makes in one receiver.

Folding and multiplying commute: if f₀ falls at x modulo the rate, harmonic k falls at k·x. So a series is found in each
receiver by itself, before its frequency or any clock is known. Its odds against unrelated peaks are

    r_1 · Π_shown (p·r_k / q_k) · Π_absent (1 - p)

    p    the chance that a harmonic shows. It is ½, as a square wave has only the odd ones
    r_k  the chance that harmonic k is this one of the remaining peaks, judged by their levels (`level_chance`)
    q_k  the chance that this peak lies at k·x by coincidence (`in_gate`, `places_on_grid`)

The product is cut off at the harmonic where it is greatest. Each octave of harmonics refines the estimate of x, which
narrows the gates for the next octave.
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
from decode.statistical.ranked_peaks import GATE_BINS, RankedPeaks

SHOWN = 0.5  # p
# A harmonic may be this much stronger than those before it, at a probe's resonance or in the next lobe of a short
# pulse's spectrum.
SWELL_DB = 10.0
_MIN_OCTAVES = 4  # always searched, since a series may have long gaps at first
_MAX_OCTAVES = 14  # a limit on work
_BEYOND_CHANCE = 3.0  # the search goes on while an octave has this many times the peaks that chance would give
_NEXT_FEW = 3  # how many later harmonics `stands_out` compares a harmonic with
_RIPPLE_DB = 3.0  # what a cable's echoes do to the levels of harmonics
_GRID_CHANCE = 0.01  # an alias is on a grid if chance would put it so near a simple fraction of the rate this rarely


@dataclass(frozen=True)
class Comb:
    """A series in one receiver. Its first peak is the fundamental's.

    Attributes:
        alias_hz, sigma_hz: The fundamental's residue plus the receiver's centre, and its standard deviation.
        peak, order: Each peak of the comb, and the number of its harmonic.
        offset_hz: How far each peak is from the middle of its harmonic; 0 unless the clock is spread.
        covered: The harmonics that could not have shown, as they fall under other peaks.
    """

    channel: int
    alias_hz: float
    sigma_hz: float
    peak: Indices
    order: Indices
    offset_hz: Floats
    covered: Indices
    log_odds: float

    @property
    def base(self) -> int:
        return int(self.peak[0])


def comb_from(spectra: RankedPeaks, base: int, alias_hz: float, free: Mask, band_hz: Band) -> Comb:
    """Build the comb whose fundamental is the peak `base`, by following its multiples among the free peaks.

    The search goes an octave of harmonics at a time.
    """
    evidence = spectra.evidence
    channel = int(spectra.evidence.channel[base])
    free = free & (np.arange(len(free)) != base)
    sigma_hz = float(evidence.sigma_hz[base])
    peaks = [base]
    orders = [1]
    readings_hz = [alias_hz]
    covered: list[int] = []
    terms = [0.0]  # the log of each harmonic's factor in the odds
    left_dbfs = np.sort(evidence.power_dbfs[free & (evidence.channel == channel)]).tolist()
    count = len(left_dbfs)
    as_base = level_chance(float(evidence.power_dbfs[base]), left_dbfs)
    unfolded_orders = _unfolded_orders(evidence.channels[channel], alias_hz, band_hz)

    for octave in range(_MAX_OCTAVES):
        order = np.arange((1 << octave) + 1, (2 << octave) + 1)
        places, is_round = places_on_grid(evidence, channel, alias_hz, sigma_hz)
        seen, there_dbfs = look_at(spectra, channel, order * alias_hz, order * sigma_hz)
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

        by_chance = count * in_gate(evidence, channel, order * sigma_hz).sum()
        peaks += seen[shown].tolist()
        orders += order[shown].tolist()
        free[seen[shown]] = False
        readings_hz += unfolded(evidence, seen[shown], order[shown] * alias_hz).tolist()
        alias_hz, sigma_hz = fitted(np.array(orders), np.array(readings_hz), evidence.sigma_hz[peaks])
        if octave >= _MIN_OCTAVES - 1 and shown.sum() <= _BEYOND_CHANCE * by_chance:
            break

    log_odds = float(np.cumsum(terms).max() + math.log(as_base))
    kept = ~stands_out(np.array(orders), evidence.power_dbfs[peaks], evidence.snr_db[peaks])
    columns = np.array(peaks)[kept], np.array(orders)[kept], np.zeros(kept.sum()), np.array(covered, np.intp)
    return Comb(channel, alias_hz, sigma_hz, *columns, log_odds)


def stands_out(order: Indices, level_dbfs: Floats, snr_db: Floats) -> Mask:
    """Mark the peaks that are too strong for their place in a series, and so hold another signal.

    A square wave's harmonic k has an amplitude in proportion to 1/k, so amplitude times k is constant. A probe or a
    filter only bends that envelope. A peak is marked if it is over the envelope of all earlier harmonics and of the
    next few.

    >>> stands_out(np.array([1, 3, 5, 7]), np.array([0, -9.5, -8, -17]), np.full(4, 60)).tolist()
    [False, False, True, False]
    """
    raised_dbfs = level_dbfs + 20 * np.log10(order)
    before_dbfs = np.maximum.accumulate(raised_dbfs[:-1])
    after_dbfs = sliding_window_view(np.r_[raised_dbfs[1:], np.full(_NEXT_FEW, -np.inf)], _NEXT_FEW).max(axis=1)
    slack_db = _RIPPLE_DB + GATE_SIGMAS * level_noise_db(snr_db)
    return np.asarray(raised_dbfs > np.maximum(np.r_[np.inf, before_dbfs], after_dbfs) + slack_db)


def predicted_peaks(spectra: RankedPeaks, channel: int, alias_hz: float, sigma_hz: float, like: Comb) -> Indices:
    """Return a receiver's peaks at the harmonics that another receiver's comb has, unless they are far stronger."""
    seen, level_dbfs = look_at(spectra, channel, like.order * alias_hz + like.offset_hz, like.order * sigma_hz)
    gain_db = spectra.level_dbfs[spectra.ranked[channel, 0]] - spectra.level_dbfs[spectra.ranked[like.channel, 0]]
    return np.asarray(seen[level_dbfs < spectra.level_dbfs[like.peak] + gain_db + SWELL_DB])


def level_chance(level_dbfs: float, left_dbfs: Sequence[float]) -> float:
    """Return r: the chance that the next harmonic is the peak at some level, given the remaining peaks' sorted levels.

    Harmonics fall off, so the next is usually among the strongest that remain. The peak of rank i has a weight of 1/i.
    """
    rank = max(len(left_dbfs) - bisect_left(left_dbfs, level_dbfs), 1)
    return 1 / (rank * (1 + math.log(max(len(left_dbfs), 1))))


def look_at(spectra: RankedPeaks, channel: int, alias_hz: Floats, sigma_hz: Floats) -> tuple[Indices, Floats]:
    """Return the peak at the alias of each frequency, or -1, and an upper bound on the power there."""
    return spectra.look_up(np.array(channel), alias_hz - spectra.evidence.center_hz[channel], sigma_hz)


def unfolded(evidence: Evidence, peak: Indices, near_hz: Floats) -> Floats:
    """Unfold each peak to the frequency that is nearest to `near_hz`."""
    channel = evidence.channel[peak]
    rate_hz, residue_hz = evidence.rate_hz[channel], evidence.residue_hz[peak]
    mirror_hz = np.where(evidence.real[channel], -residue_hz, residue_hz)
    images_hz = evidence.center_hz[channel] + np.array([residue_hz, mirror_hz])
    misses_hz = (images_hz - near_hz + rate_hz / 2) % rate_hz - rate_hz / 2
    return np.asarray(near_hz + np.where(np.abs(misses_hz[0]) <= np.abs(misses_hz[1]), *misses_hz))


def fitted(order: Indices, reading_hz: Floats, sigma_hz: Floats) -> tuple[float, float]:
    """Return the least-squares x for readings of k·x, and its σ, scaled up if the reduced χ² is over 1.

    >>> fitted(np.array([1, 7]), np.array([100.0, 700.0]), np.array([5.0, 5.0]))[0]
    100.0
    """
    information = float(np.square(order / sigma_hz).sum())
    alias_hz = reading_hz[0] + float((order / sigma_hz**2) @ (reading_hz - order * reading_hz[0])) / information
    reduced_chi2 = float(np.square((reading_hz - order * alias_hz) / sigma_hz).sum()) / max(len(order) - 1, 1)
    return float(alias_hz), math.sqrt(max(reduced_chi2, 1) / information)


def in_gate(evidence: Evidence, channel: int, sigma_hz: Floats) -> Floats:
    """Return the chance that a peak which falls anywhere lies within the gate for some σ."""
    gate_hz = GATE_SIGMAS * sigma_hz + GATE_BINS * evidence.bin_hz[channel]
    return np.asarray(np.minimum(2 * gate_hz / evidence.span_hz[channel], 1))


def places_on_grid(evidence: Evidence, channel: int, alias_hz: float, sigma_hz: float) -> tuple[float, bool]:
    """Return how many distinct aliases a grid through this one has in a receiver, and whether the grid is certain.

    An alias near p/q of the rate lies on a grid of q places. Round frequencies at a round rate share such a grid, and
    so often fall on each other's multiples. A source's clock may be a little off, so a simple enough fraction is
    accepted through a wider gate.
    """
    rate_hz = evidence.rate_hz[channel]
    gate_hz = GATE_SIGMAS * sigma_hz
    wider = (gate_hz + GATE_BINS * evidence.bin_hz[channel]) / rate_hz
    places = least_denominator(alias_hz / rate_hz, wider)
    if not (is_round := places**2 * wider < _GRID_CHANCE):
        places = least_denominator(alias_hz / rate_hz, gate_hz / rate_hz)
    return places / (1 + float(evidence.real[channel])), bool(is_round)


def least_denominator(value: float, error: float) -> int:
    """Return the denominator of the first continued-fraction convergent that is within `error` of a value.

    >>> least_denominator(math.pi, 0.01), least_denominator(math.pi, 1e-6)
    (7, 113)
    """
    before = 0
    denominator = 1
    rest = value % 1
    while rest and abs(denominator * value - round(denominator * value)) > denominator * error:
        whole, rest = divmod(1 / rest, 1)
        before, denominator = denominator, int(whole) * denominator + before
    return denominator


def _unfolded_orders(channel: Channel, alias_hz: float, band_hz: Band) -> int:
    """Return how many harmonics a receiver shows unaliased, or 0 if it cannot resolve the band alone.

    Other signals on a grid cannot fold onto those harmonics.
    """
    if not channel.resolves(band_hz):
        return 0
    images_hz = np.array([alias_hz, 2 * channel.center_hz - alias_hz] if channel.real else [alias_hz])
    frequency_hz = band_hz[0] + float(((images_hz - band_hz[0]) % channel.rate_hz).min())
    return max(int(max(edge_hz / frequency_hz for edge_hz in band_hz)), 1) if frequency_hz else 1


def _is_first(peak: Indices) -> Mask:
    """Mark the first occurrence of each peak. Of harmonics with one alias, the lowest is taken to be the strongest."""
    first = np.zeros(len(peak), bool)
    first[np.unique(peak, return_index=True)[1]] = True
    return first
