"""The model that scores candidates, and the few numbers of it that are learnt from each frame.

Tones fall at random with density λ. A channel shows each with probability 1 - p, at a Gaussian offset, and adds
false peaks with density κ. Against "its peaks are false", a candidate whose frequency is known to σ has the odds

    λ·σ·√(2π) · Π p (over channels that miss it) · Π R (over its peaks),    R = (1 - p)·N(offset) / κ.

A peak that another tone explains already gives, in place of R, only the chance S that the two would merge.
"""

import math
from dataclasses import dataclass

import numpy as np

from decode.channel import Band
from decode.residues import Floats, Indices, Mask
from decode.statistical.candidates import row_sums
from decode.statistical.evidence import FAINT, FIRM, KINDS, WIDE, Evidence, median
from decode.statistical.levels import level_agreement, width_agreement
from decode.statistical.search import Shortlist

# What is assumed of a frame before its peaks are seen, by kind: how many tones, and false peaks a channel.
_PRIOR_TONES = np.array([1.0, 0.3, 0.5])
_PRIOR_FALSE = np.array([0.4, 1.0, 0.4])
_FALSE_UNALIASED = np.array([1e-6, 3.0, 1e-6])  # where nothing folds, a clear peak is a signal
_OUTSIDE_SHARE = 0.1
_PRIOR_MISS, _PRIOR_MISS_TONES = 0.02, 10  # a miss rate, and how many tones' worth of belief is put in it
_LEAST_SHARE = 1e-6
_FIRM_SHARE = 0.05  # stray faint peaks in numbers are weak signals, and noise lifts some of those
_SURE = 0.99
_WINDOW = 0.02  # of the rate


@dataclass(frozen=True)
class Scores:
    """Natural logarithms of the model's factors: `base` for each candidate, `own` (R) and `share` (S) for each peak."""

    base: Floats
    own: Floats
    share: Floats


class Model:
    """Scores one frame's candidates, given a guess at which of them are tones."""

    def __init__(self, evidence: Evidence, shortlist: Shortlist, band_hz: Band) -> None:
        self._evidence, self._shortlist, self._band_width_hz = evidence, shortlist, band_hz[1] - band_hz[0]
        candidates = self._candidates = shortlist.candidates
        frequency_hz, peak = candidates.frequency_hz, candidates.peak
        self._missed = evidence.visible(frequency_hz) & ~candidates.hit

        snr_db = candidates.mean(evidence.snr_db)
        wide, faint = (candidates.mean(evidence.kind == kind) >= 0.5 for kind in (WIDE, FAINT))
        kind = np.where(wide, WIDE, np.where(faint, FAINT, FIRM)) + len(KINDS) * ~shortlist.inside

        self._kind: Indices = kind
        # Sidebands come in bunches, and are no reason to expect tones elsewhere: a neighbourhood counts once.
        neighbourhood = np.floor(frequency_hz / (5 * _WINDOW * evidence.rate_hz.min())).astype(np.int64)
        cells, self._cell = np.unique(neighbourhood * 2 * len(KINDS) + kind, return_inverse=True)
        self._cell_kind = cells % (2 * len(KINDS))

        offset_hz = np.where(candidates.hit, candidates.reading_hz - frequency_hz[:, None], 0)
        weight = np.where(candidates.hit, candidates.weight, 1)
        self._density = (np.log(weight / (2 * np.pi)) - weight * offset_hz**2) / 2 + width_agreement(
            evidence, candidates
        )
        clock_variance = (evidence.clock_sigma * frequency_hz[:, None]) ** 2
        share = _merge_chance(offset_hz, evidence.reach_hz[peak], clock_variance)
        share[evidence.snr_db[peak] < snr_db[:, None] - 10] = 0  # a strong tone is not lost in a weak peak
        self._share = np.log(np.maximum(share, _LEAST_SHARE))
        self._excuse = np.maximum(self._too_weak(), self._hidden(snr_db, clock_variance)) if self._missed.any() else 0.0

        counts = evidence.counts(evidence.usable & (evidence.kind != FAINT))
        self._prior_miss = np.clip(1 - (counts + np.sqrt(counts) + 0.1) / (median(counts) + 0.1), _PRIOR_MISS, 0.9)
        seen_hz = np.minimum(evidence.high_hz - evidence.low_hz, self._band_width_hz + shortlist.outside_hz)
        # A narrow channel among wide ones has its false peaks counted like theirs, since they can overrule it.
        self._unaliased: Mask = (((candidates.hits == 1) * 1.0) @ candidates.hit > 0) & (
            seen_hz < 1.02 * evidence.span_hz
        )

    def first_guess(self) -> tuple[Floats, Floats]:
        """Return a probability for each candidate, and for each peak that it is false, to start the learning."""
        candidates, evidence = self._candidates, self._evidence
        uses = np.bincount(candidates.peak[candidates.hit], minlength=evidence.size + 1)
        probability = np.where(self._missed.any(axis=1), 0.5, 1) / candidates.mean(uses.astype(float))
        return probability, np.where(uses > 0, 0.05, 1)

    def score(self, probability: Floats, falsity: Floats, *, use_levels: bool) -> Scores:
        """Learn λ, κ and p from the guess, and return the factors that they give."""
        evidence, shortlist, candidates = self._evidence, self._shortlist, self._candidates
        cell = evidence.channel * len(KINDS) + evidence.kind
        false = np.bincount(cell, falsity * evidence.usable, len(evidence.channels) * len(KINDS)).reshape(
            -1, len(KINDS)
        )
        false[:, FIRM] = np.maximum(false[:, FIRM], _FIRM_SHARE * false[:, FAINT])
        false = np.where(self._unaliased[:, None], _FALSE_UNALIASED, np.maximum(false, _PRIOR_FALSE))
        false_density = (false / evidence.span_hz[:, None]).ravel()[cell] * shortlist.crowding
        false_density = np.maximum(
            false_density, self._bunched(falsity * evidence.usable * ~self._unaliased[evidence.channel])
        )

        misses = probability @ (self._missed * (1 - self._excuse)) + _PRIOR_MISS_TONES * self._prior_miss
        miss_rate = np.minimum(misses / (probability @ (self._missed | candidates.hit) + _PRIOR_MISS_TONES), 0.95)
        miss_rate = np.maximum(miss_rate, _PRIOR_MISS / 4)

        base = np.log(self._tone_density(probability)) + np.log(2 * math.pi * candidates.variance) / 2
        base += row_sums(self._missed * np.log(miss_rate + (1 - miss_rate) * self._excuse))
        own = self._density + np.log1p(-miss_rate) - np.log(false_density)[candidates.peak]
        if use_levels:
            own = own + level_agreement(evidence, candidates, probability)
        return Scores(base, np.where(candidates.hit, own, 0), np.where(candidates.hit, self._share, 0))

    def _tone_density(self, probability: Floats) -> Floats:
        """λ for each candidate.

        A pulsed carrier's lines reach over many neighbourhoods, and are no reason to expect a tone far from them. So
        a candidate with no sure tone within a rate of it gets at most the density of such candidates, in the part of
        the band that is so empty. For tones that fall at random the two densities are equal.
        """
        density = self._mean_density(probability)
        frequency_hz, reach_hz = self._candidates.frequency_hz, self._evidence.rate_hz.min()
        sure = probability > _SURE
        sure_hz = np.sort(frequency_hz[sure])
        below, above = (sure_hz.searchsorted(frequency_hz + side * reach_hz) for side in (-1, 1))
        alone = (above - below == sure) & self._shortlist.inside
        gaps_hz = np.diff(np.sort(frequency_hz[sure & self._shortlist.inside]), prepend=-np.inf)
        empty = 1 - np.minimum(gaps_hz, 2 * reach_hz).sum() / self._band_width_hz
        if empty <= 0 or alone.all():
            return density
        return np.where(alone, np.minimum(density, self._mean_density(probability * alone) / empty), density)

    def _mean_density(self, probability: Floats) -> Floats:
        """The density of each candidate's kind, on its side of the band's edge."""
        # Many stray faint peaks make a glut of doubtful ghosts, which would vouch for each other.
        counted = (probability > 0.5) | (self._kind % len(KINDS) != FAINT)
        occupied = np.minimum(np.bincount(self._cell, probability * counted), 1)
        # One tone fewer, so that a candidate is no evidence for itself.
        tones = np.maximum(np.bincount(self._cell_kind, occupied, 2 * len(KINDS)) - 1, 0).reshape(2, -1)
        tones += np.outer([1, _OUTSIDE_SHARE], _PRIOR_TONES)
        outside_hz = max(self._shortlist.outside_hz, _OUTSIDE_SHARE * self._band_width_hz)
        density = (tones / [[self._band_width_hz], [outside_hz]]).ravel() * self._shortlist.crowding
        return np.asarray(density[self._kind])

    def _too_weak(self) -> Floats:
        """The chance that noise keeps a tone under the threshold, which is some three times the noise's own spread."""
        margin = 10 ** (self._candidates.mean(self._evidence.margin_db) / 20)
        return logistic(5 * (1 - margin))[:, None]

    def _bunched(self, falsity: Floats) -> Floats:
        """The density of false peaks beside each peak that lies on a much stronger one's skirt, where they gather."""
        if self._evidence.counts(falsity > 0.1).max() < 3 or np.isnan(self._evidence.power_dbfs).all():
            return np.zeros(len(falsity))
        order, low, high, overshadowed = _windows(self._evidence)
        window_hz = _WINDOW * self._evidence.rate_hz[self._evidence.channel]
        running = np.concatenate([[0], np.cumsum(falsity[order])])
        beside = np.empty(len(order))
        beside[order] = running[high] - running[low] - falsity[order]
        return np.asarray(np.maximum(beside - 1, 0) * overshadowed / window_hz)

    def _hidden(self, snr_db: Floats, clock_variance: Floats) -> Floats:
        """The chance that a tone is lost in another peak, for each channel that misses it."""
        evidence, candidates = self._evidence, self._candidates
        hidden, half_width_hz = np.zeros(self._missed.shape), candidates.mean(evidence.width_hz) / 2
        for index in np.flatnonzero(self._missed.any(axis=0)).tolist():
            rows = np.flatnonzero(self._missed[:, index])
            blur = clock_variance[rows, index] + candidates.variance[rows]
            peak, offset_hz = evidence.neighbours(index, candidates.frequency_hz[rows], with_spurs=True)
            chance = _merge_chance(offset_hz, evidence.reach_hz[peak] + half_width_hz[rows], blur)
            hidden[rows, index] = (chance * ~(evidence.snr_db[peak] < snr_db[rows] - 10)).max(axis=0, initial=0)
        return hidden


def _windows(evidence: Evidence) -> tuple[Indices, Indices, Indices, Mask]:
    """Order the peaks along each channel; find the range of that order near each, and whether it holds a giant."""
    place = 2 * evidence.channel + evidence.residue_hz / evidence.rate_hz[evidence.channel] % 1
    order = np.argsort(place)
    low, high = (np.searchsorted(place[order], place[order] + side * _WINDOW / 2) for side in (-1, 1))
    power_dbfs = np.append(np.nan_to_num(evidence.power_dbfs[order], nan=-np.inf), -np.inf)
    overshadowed = np.empty(len(order), bool)
    overshadowed[order] = (
        np.maximum.reduceat(power_dbfs, np.column_stack([low, high]).ravel())[::2] > power_dbfs[:-1] + 12
    )
    return order, low, high, overshadowed


def logistic(log_odds: Floats) -> Floats:
    """Return the probability that has these log odds."""
    return np.asarray(np.exp(-np.logaddexp(0, -log_odds)))


def _merge_chance(offset_hz: Floats, reach_hz: Floats, blur_variance: Floats) -> Floats:
    """A bell of height 1 and width `reach_hz`, averaged over what is not known of the offset."""
    spread = reach_hz**2 + blur_variance
    return np.asarray(reach_hz / np.sqrt(spread) * np.exp(-(offset_hz**2) / (2 * spread)))
