"""Data association: deciding which peaks belong to one tone, and which of those tones are likely."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from decode.channel import Band, check_band
from decode.residues import Floats, Indices, Mask, Reason
from decode.statistical.ambiguous import choose_ambiguous, first_reasons, made_by_receivers
from decode.statistical.beliefs import confirm, propagate
from decode.statistical.candidates import Candidates, row_sums, tally
from decode.statistical.evidence import Evidence, median
from decode.statistical.model import blends, foreign, odds, rasters
from decode.statistical.model.scatter import ScatterGrid, scatter_grid_for
from decode.statistical.priors import LearntPriors
from decode.statistical.search.passes import Shortlist, find_candidates

# A likely tone is promised to be wrong less than once in 100. The factor of 5 allows for what the model leaves out.
LIKELY_ODDS = 500.0
HANDICAP = 100.0  # the promised odds, by which a tone must still beat its rivals in `confirm`
_MAX_ROUNDS = 5
# Learning stops once a round changes the probabilities by less than this share of the number of tones plus _FEW_TONES.
_SETTLED_SHARE = 0.01
_FEW_TONES = 10
_MIN_FIT_ODDS = 10.0  # a candidate explains its peaks only if unrelated peaks would fit as well under once in 10
_MIN_ASSOCIATED = 0.2  # a peak is unassociated if the probability that a candidate explains it is under this


@dataclass(frozen=True)
class Association:
    """The candidates in the band that are taken for tones, with a verdict and the alternatives for each.

    Attributes:
        reasons: Why each tone is ambiguous; None for a likely tone.
        fit: For each tone, the log of how rarely unrelated peaks would fit a frequency in the band so well.
        periods: For each tone, the log of the common period of its channels' rates over the width of the band.
        well_fitting: Marks the tones that fit well, and that no working receiver misses without an explanation.
        unassociated: Marks the clear peaks that no well-fitting tone takes.
        spread: How many likely tones have each spread of levels. This updates the `LearntPriors`.
        out_of_band: How many signals seem to come from outside the band. This updates the priors too.
    """

    evidence: Evidence
    scatter_grid: ScatterGrid
    tones: Candidates
    reasons: list[Reason | None]
    alternatives_hz: list[tuple[float, ...]]
    fit: Floats
    periods: Floats
    well_fitting: Mask
    unassociated: Mask
    complete: bool
    spread: Floats
    out_of_band: float

    @cached_property
    def likely(self) -> Mask:
        return np.array([reason is None for reason in self.reasons], bool)

    @property
    def credible(self) -> Mask:
        """The tones that are signals of some kind, though their frequencies may be in doubt."""
        return self.likely | self.well_fitting

    @property
    def unexplained(self) -> Mask:
        """The peaks that no tone takes, apart from those that a receiver may have made itself."""
        unexplained = self.evidence.usable & ~self.evidence.own
        unexplained[self.tones.peak] = False
        return unexplained

    @property
    def strength(self) -> float:
        """How much of the frame the tones explain, in nats. Spurs and distortion products do not count."""
        return float(self.fit.clip(min=0) @ [reason not in ("spur", "product") for reason in self.reasons])


class _Weighed(NamedTuple):
    shortlist: Shortlist
    terms: odds.Terms
    contested: Indices  # the candidates' peaks, with -1 for any that a receiver may have made itself
    scores: odds.Scores
    learnt: odds.Learnt
    beliefs: odds.Beliefs


def associate(evidence: Evidence, band_hz: Band, priors: LearntPriors, stated_hz: Band | None = None) -> Association:
    """Find a frame's candidates, weigh them, and decide which are tones.

    The search is repeated with wider gates if the receivers turn out to scatter by more than the gates allowed for.

    Args:
        stated_hz: The band that the user stated, if `band_hz` is a different band to search.
    """
    check_band(band_hz)
    scatter_grid = scatter_grid_for(evidence, band_hz, priors.scatter)
    gated_hz = scatter_grid.typical_hz()
    evidence = blends.mark_blends(evidence.gated_for(gated_hz), band_hz)
    weigh = partial(_weigh, band_hz=band_hz, stated_hz=stated_hz or band_hz, scatter_grid=scatter_grid, priors=priors)
    weighed = weigh(evidence)
    scatter_hz = scatter_grid.typical_hz(weighed.learnt.scatter @ weighed.beliefs.learning_weight)
    if scatter_hz > max(gated_hz, median(evidence.sigma_hz) / 2):
        weighed = weigh(evidence.gated_for(scatter_hz))
    return _judge(weighed)


def _weigh(
    evidence: Evidence, band_hz: Band, stated_hz: Band, scatter_grid: ScatterGrid, priors: LearntPriors
) -> _Weighed:
    """Find the candidates, then alternate between learning the model and belief propagation until they converge."""
    crowding = rasters.crowding(evidence, evidence.usable)
    shortlist = find_candidates(evidence, band_hz, scatter_grid, (crowding > 1) & ~evidence.own)
    searched_hz = shortlist.reach_hz[1] - shortlist.reach_hz[0]
    terms = odds.terms_of(
        evidence, priors, scatter_grid, searched_hz, shortlist.candidates, crowding, shortlist.least_hits, stated_hz
    )
    contested = np.where(evidence.own[terms.candidates.peak], -1, terms.candidates.peak)
    beliefs = odds.first_beliefs(terms)
    learnt, messages = None, None
    for done in range(_MAX_ROUNDS):
        before = beliefs.probability
        scatter_before = learnt.scatter if learnt else np.zeros(terms.agreement.shape)
        scores, learnt = odds.score(terms, beliefs, scatter_before)
        beliefs, messages = propagate(contested, scores, evidence.size, messages)
        if (np.abs(beliefs.log_odds) > 2 * math.log(LIKELY_ODDS)).all():  # every candidate is decided
            break
        if done and np.abs(beliefs.probability - before).sum() <= _SETTLED_SHARE * (before.sum() + _FEW_TONES):
            break
    assert learnt
    return _Weighed(shortlist, terms, contested, scores, learnt, beliefs)


def _judge(weighed: _Weighed) -> Association:
    """Give each tone its verdict.

    A likely tone must be far more probable than three other explanations of its peaks: strays, rival candidates, and
    foreign signals. It must also not be a spur or a distortion product of the receivers.
    """
    shortlist, terms, contested, scores, learnt, beliefs = weighed
    evidence, candidates = terms.evidence, terms.candidates
    favoured = (beliefs.log_odds > math.log(LIKELY_ODDS)) & shortlist.complete
    confirmed = confirm(contested, scores, evidence.size, favoured, math.log(HANDICAP))
    # Where the peaks cannot tell candidates apart, list one that is in the band, with the others as its alternatives.
    doubtful = choose_ambiguous(evidence, candidates, scores, beliefs, confirmed, shortlist.inside * math.log(HANDICAP))
    rows = np.array([*confirmed.nonzero()[0].tolist(), *doubtful], np.intp)
    rows = rows[shortlist.inside[rows]]
    tones = candidates[rows]
    alternatives_hz = [
        tuple(candidates.frequency_hz[doubtful[row]].tolist()) if row in doubtful else () for row in rows.tolist()
    ]

    # Find the clear peaks that no well-fitting candidate explains. They are the evidence for foreign signals.
    lacking = row_sums(terms.plainly_absent * (1 - learnt.absence)) > 0.5
    well_fitting = ~lacking & ((learnt.fit > math.log(_MIN_FIT_ODDS)) | (candidates.hits == 1))
    better_outside = foreign.fits_better_outside(evidence, tones, learnt.fit[rows], shortlist.reach_hz)
    unassociated = tally(candidates.peak, beliefs.probability * well_fitting, evidence.size) < _MIN_ASSOCIATED
    better_outside_peaks = tally(tones.peak, 1.0 * better_outside, evidence.size) > 0
    unassociated = (unassociated | better_outside_peaks) & evidence.clear & ~evidence.harmonic
    too_faint = foreign.under_unassociated(evidence, tones, unassociated)
    supporting = tones.hit & ~too_faint
    lacking = lacking[rows] | too_faint.any(axis=1)

    # Compare each tone with a foreign signal that fits the band by accident, or as an exact twin.
    out_of_band = foreign.count_out_of_band(evidence, unassociated, shortlist.reach_hz)
    n_unassociated = foreign.count_unassociated(evidence, tones, unassociated)
    expected = max(out_of_band, terms.priors.out_of_band) + foreign.overtones(evidence, tones)
    expected += foreign.count_equally_strong(evidence, tones, unassociated)
    as_twin = foreign.twin_odds(evidence, tones, supporting, lacking, expected, n_unassociated, terms.searched_hz)
    by_accident = foreign.accident_odds(tones, n_unassociated, learnt.fit[rows])
    as_tone = math.log(max(learnt.count, 1)) + learnt.miss[rows]
    beats_foreign = as_tone - np.logaddexp(by_accident, as_twin) > math.log(LIKELY_ODDS)
    beats_foreign &= ~better_outside

    spur, product = made_by_receivers(evidence, tones, lacking)
    likely = confirmed[rows] & beats_foreign & ~spur & ~product

    def grounds() -> dict[Reason, Mask]:
        rivalled = np.array([bool(others) for others in alternatives_hz], bool)
        scattered = learnt.scatter[terms.scatter_grid.grid_hz > evidence.bin_hz.max()][:, rows].sum(axis=0) > 0.5
        return {
            "work_limit": np.full(len(rows), not shortlist.complete),
            "spur": spur,
            "product": product,
            "raster": rivalled & (terms.crowding[rows] > 1),
            "rival": rivalled,
            "outside": better_outside | (confirmed[rows] & ~lacking & (as_twin > by_accident)),
            "disagreement": lacking | scattered,
        }

    return Association(
        evidence,
        terms.scatter_grid,
        tones,
        first_reasons(~likely, {} if likely.all() else grounds(), otherwise="weak"),
        alternatives_hz,
        learnt.fit[rows],
        rasters.log_periods(evidence, tones, tones.hit, terms.searched_hz),
        well_fitting[rows] & ~better_outside & ~lacking,
        unassociated,
        shortlist.complete,
        spread=beliefs.spread[:, rows] @ likely * evidence.has_levels,
        out_of_band=out_of_band,
    )
