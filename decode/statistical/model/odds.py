"""The odds that each candidate is a tone and not a set of strays, and the learning of the terms in those odds.

    odds = λ·X·G · A · Σ_t w_t · Π_missed M_l(t) · Π_hit R_l(t),        R = (1 - p)·V(t)·W / (κ·X)

    λ, κ  the densities of tones and of strays (`densities`)
    X     how much denser than chance peaks are at this point of a raster (`rasters`)
    A     how well the readings agree (`scatter`)
    M, p  the chance of a miss, and of a plain absence (`misses`)
    V, W  how well levels and widths agree, for a spread t of weight w (`levels`)
    G     for the fundamental of a harmonic series, its prior weight among its twins (`series.prior`); else 1

If another tone or the receiver itself explains a peak, then R and the peak's part of A are replaced by the chance S
that the two would merge. Outside a channel's passband a miss costs nothing, and a hit is penalised as a leak. A wide
peak may be several overlapping signals, also with a penalty (`blends`).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decode.channel import Band
from decode.compiling import compiled
from decode.residues import FAINT_DB, Floats, Indices, Mask
from decode.statistical.candidates import Candidates, row_sums, tally
from decode.statistical.evidence import Evidence
from decode.statistical.model import blends, densities, levels, misses, rasters, scatter
from decode.statistical.model.mixtures import logistic, mixture, urn_weights
from decode.statistical.priors import LearntPriors
from decode.statistical.series.prior import twin_weights

_SURE = 0.9  # a candidate must be this probable to set the gains


@dataclass(frozen=True)
class Terms:
    """The terms of one frame's odds that do not depend on the beliefs. Likelihoods are natural logarithms.

    Attributes:
        candidates: With readings weighted for the scatter that each candidate seems to have.
        passed, missed: The channels whose passband holds a candidate, and in which it has a peak, or has none.
        agreement: A, for each scatter in the grid.
        place: Each peak's part of A.
        series_prior: G.
        alike: W, with the penalties for a leak and for a blend.
        share: S.
        miss_explained: For each spread t, the chance that the tone is too weak or hidden in a channel.
        prior_absence: Each channel's p, before any tone is known.
        crowding: X at each candidate.
        peak_spacing_hz: The span over X, at each peak.
        noise: The part of κ·span that noise and skirts give.
        unlisted: The part of κ·span that each tone on a raster gives, by having too few peaks to be a candidate.
        unaliased: Marks the peaks of channels into which nothing folds, where noise and skirts give all the strays.
    """

    evidence: Evidence
    priors: LearntPriors
    scatter_grid: scatter.ScatterGrid
    searched_hz: float
    candidates: Candidates
    passed: Mask
    missed: Mask
    agreement: Floats
    place: Floats
    series_prior: Floats
    alike: Floats
    share: Floats
    miss_explained: Floats
    prior_absence: Floats
    crowding: Floats
    peak_spacing_hz: Floats
    noise: Floats
    unlisted: Floats
    unaliased: Mask

    @cached_property
    def plainly_absent(self) -> Floats:
        """The chance, for each candidate and channel, of a miss that neither weakness nor hiding explains."""
        return np.asarray(self.missed * (1 - self.miss_explained[0]))


@dataclass(frozen=True)
class Scores:
    """Natural logarithms of the factors that belief propagation needs. `base` and `own` have a first axis for t.

    Attributes:
        base: The factors that do not depend on which other candidates take the same peaks.
        own: For each of a candidate's peaks, R with its part of A. This applies if the peak is the candidate's own.
        share: For each of a candidate's peaks, S. This applies if the peak belongs to another tone.
    """

    base: Floats
    own: Floats
    share: Floats


@dataclass(frozen=True)
class Learnt:
    """The estimates that `score` makes besides the scores.

    Attributes:
        fit: log(A·Π span / B), or how rarely unrelated peaks would fit a tone of the band as well as these do.
        miss: log Π M, averaged over the spreads.
        scatter: The probability of each scatter in the grid, for each candidate.
        absence: Each channel's p.
        count: How many transmitters there are.
    """

    fit: Floats
    miss: Floats
    scatter: Floats
    absence: Floats
    count: float


@dataclass(frozen=True)
class Beliefs:
    """The posterior for one frame, as far as it has been worked out.

    Attributes:
        log_odds: The log odds that each candidate is a tone.
        spread: The probability of each spread t, for each candidate.
        takers: How many tones take each peak, on average.
    """

    log_odds: Floats
    spread: Floats
    takers: Floats

    @cached_property
    def probability(self) -> Floats:
        return logistic(self.log_odds)

    @cached_property
    def learning_weight(self) -> Floats:
        """The weight of each candidate in learning the model.

        Candidates that are less probable than not are left out: if there are many, each raises the prior of the others.
        """
        return np.where(self.probability > 0.5, self.probability, 0.0)

    @property
    def stray_probability(self) -> Floats:
        """The probability that each peak is a stray.

        The candidates that take one peak mostly exclude each other, so their probabilities add.
        """
        return np.maximum(1 - self.takers, 0)


def terms_of(
    evidence: Evidence,
    priors: LearntPriors,
    scatter_grid: scatter.ScatterGrid,
    searched_hz: float,
    found: Candidates,
    crowding: Floats,
    least_hits: int,
    band_hz: Band,
) -> Terms:
    """Work out the terms that do not depend on the beliefs.

    Args:
        crowding: X at each peak.
        least_hits: The search dropped the candidates with fewer peaks than this.
        band_hz: The band that the user stated.
    """
    variance = evidence.variance_of(found)
    agreement = scatter.agreement(found, variance, scatter_grid.grid_hz)
    fit, expected = mixture(agreement, scatter_grid.weights[:, None])
    candidates = scatter.with_scatter(found, variance, scatter_grid.grid_hz, expected)
    peak, hit = candidates.peak, candidates.hit
    passed, missed, margin_db = _passed(peak, evidence.visible(candidates.frequency_hz), evidence.margin_db)
    spreads_db = levels.SPREADS_DB if evidence.has_levels else levels.SPREADS_DB[:1]
    miss_explained: Floats = np.zeros((len(spreads_db), *hit.shape))
    if np.count_nonzero(missed):
        scatter_hz2 = (1 / np.where(hit, candidates.weight, np.inf) - variance).max(axis=1, initial=0)
        hidden = misses.hidden(evidence, candidates, missed, scatter_hz2)
        miss_explained = np.maximum(misses.too_weak(margin_db, spreads_db)[:, :, None], hidden)

    of_tones, of_strays = rasters.shared_crowding(evidence, candidates, crowding)
    return Terms(
        evidence,
        priors,
        scatter_grid,
        searched_hz,
        candidates,
        passed,
        missed,
        agreement,
        place=scatter.place_terms(candidates.offset_hz, candidates.weight),
        series_prior=twin_weights(evidence, candidates, fit, band_hz),
        alike=levels.width_agreement(evidence, candidates)
        + misses.leak(hit, passed)
        + blends.log_penalty(evidence)[peak],
        share=misses.log_shares(evidence, candidates),
        miss_explained=miss_explained,
        prior_absence=misses.prior_absence(evidence),
        crowding=of_tones,
        peak_spacing_hz=evidence.span_hz[evidence.channel] / of_strays,
        noise=densities.noise_peaks(evidence.margin_db) + densities.skirt_peaks(evidence, peak),
        unlisted=rasters.unlisted(evidence, of_strays > 1, least_hits),
        unaliased=densities.unaliased(evidence, (candidates.hits == 1) @ hit, searched_hz)[evidence.channel],
    )


@compiled
def _passed(peak: Indices, visible: Mask, margin_db: Floats) -> tuple[Mask, Mask, Floats]:
    """Return `passed` and `missed` for `Terms`, and each candidate's mean margin over its passed peaks.

    If all of a candidate's peaks leaked in from outside the passbands, they all count as passed.
    """
    passed, missed, mean_db = np.empty(peak.shape, np.bool_), np.empty(peak.shape, np.bool_), np.empty(len(peak))
    for row in range(len(peak)):
        all_leaked, total_db, count = True, 0.0, 0
        for index in range(peak.shape[1]):
            missed[row, index] = visible[row, index] and peak[row, index] < 0
            all_leaked &= peak[row, index] < 0 or not visible[row, index]
        for index in range(peak.shape[1]):
            passed[row, index] = peak[row, index] >= 0 and (visible[row, index] or all_leaked)
            if passed[row, index]:
                total_db, count = total_db + margin_db[peak[row, index]], count + 1
        mean_db[row] = total_db / count
    return passed, missed, mean_db


def first_beliefs(terms: Terms) -> Beliefs:
    """Return the beliefs that learning starts from: the odds from frequencies alone, if all other peaks were strays.

    The start is pessimistic on purpose. From a hopeful one, learning could converge on explaining strays by ghosts.
    """
    candidates, evidence = terms.candidates, terms.evidence
    counts = np.maximum(evidence.counts(evidence.usable & ~evidence.own), 1)
    log_odds, _ = mixture(terms.agreement, terms.scatter_grid.prior[:, None])
    log_odds += math.log(counts.mean() / terms.searched_hz) + candidates.hit @ np.log(evidence.span_hz / counts)
    probability = logistic(log_odds + terms.plainly_absent @ np.log(terms.prior_absence))
    takers = tally(candidates.peak, probability, evidence.size)
    probability = probability / candidates.mean(np.maximum(takers, 1))
    probability = probability.clip(1e-300, 0.49)  # under a half, so that no candidate has a `learning_weight` yet
    log_odds = np.log(probability / (1 - probability))
    return Beliefs(log_odds, np.zeros(terms.miss_explained.shape[:2]), np.minimum(takers, 1))


def score(terms: Terms, beliefs: Beliefs, scatter_before: Floats) -> tuple[Scores, Learnt]:
    """Learn λ, κ, p, the gains and the weights of scatter and spread from the beliefs, and score the candidates."""
    evidence = terms.evidence
    candidates = terms.candidates
    priors = terms.priors
    agreement, by_component = mixture(
        terms.agreement, urn_weights(terms.scatter_grid.weights, scatter_before, beliefs.learning_weight)
    )

    alike, level_db = terms.alike, None
    spread_weights: Floats = np.ones((1, 1))
    if evidence.has_levels:
        gain_db = levels.gains_db(evidence, candidates, beliefs.probability > _SURE, priors.gain_db)
        peak_db = evidence.power_dbfs - gain_db[evidence.channel]
        alike = alike + levels.level_agreement(evidence, candidates, terms.passed, peak_db)
        spread_weights = urn_weights(levels.SPREAD_PRIOR + priors.spread, beliefs.spread, beliefs.learning_weight)
        level_db = np.where(terms.passed, peak_db[candidates.peak], np.inf).min(axis=1)

    absence = misses.absence_rate(
        terms.prior_absence, beliefs.probability, terms.plainly_absent, terms.missed | terms.passed
    )
    miss = row_sums(terms.missed * np.log(absence + (1 - absence) * terms.miss_explained))

    # Count a candidate only as far as it has its peaks to itself, since on a raster many candidates can share them.
    weight = np.where(candidates.mean(evidence.margin_db) < FAINT_DB, beliefs.learning_weight, beliefs.probability)
    weight = weight * candidates.mean(1 / np.maximum(beliefs.takers, 1))
    weight /= densities.bunching(candidates.frequency_hz, weight, evidence.rate_hz.min(), terms.searched_hz)
    strays = densities.strays(evidence, beliefs.stray_probability, terms.noise, terms.unaliased)
    strays += terms.unlisted * (1 + weight.sum())
    own = (
        terms.place + np.log1p(-absence) + alike + np.log(terms.peak_spacing_hz / strays)[candidates.peak]
    ) * candidates.hit
    tones = densities.tones(level_db, candidates.mean(evidence.wide) >= 0.5, weight) * terms.crowding
    prior = np.log(tones / terms.searched_hz) + terms.series_prior
    base = prior + agreement - row_sums(terms.place) + np.log(spread_weights) + miss

    fit = agreement + candidates.hit @ np.log(evidence.span_hz) - math.log(terms.searched_hz)
    return (
        Scores(base, own.reshape(terms.miss_explained.shape), terms.share),
        Learnt(fit, mixture(miss, spread_weights)[0], by_component, absence, float(weight.sum())),
    )
