"""Deciding which peaks belong together, and which of those decisions we stand behind."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from decode.channel import Band, check_band
from decode.residues import Floats, Indices, Mask, Reason
from decode.statistical.beliefs import confirm, propagate
from decode.statistical.candidates import Candidates, row_sums, tally
from decode.statistical.doubts import best_of_the_rest, first_reasons, made_by_receivers
from decode.statistical.evidence import Evidence, median
from decode.statistical.experience import Experience
from decode.statistical.model import blends, foreign, odds, rasters
from decode.statistical.model.scatter import Ladder, ladder_for
from decode.statistical.search.passes import Shortlist, find_candidates

# The promise is 1 in 100. The rest is room for all that the model leaves out.
LIKELY_ODDS = 500.0
HANDICAP = 100.0  # the promise itself
_MAX_ROUNDS = 5
_SETTLED_SHARE, _FEW_TONES = 0.01, 10  # learning stops once it moves under 1% of the tones, or a tenth of one
_TELLING_FIT = 10.0  # a reading that unrelated peaks would match one time in ten does not adopt its peaks
_ADOPTED = 0.2  # a peak that is less probably some reading's than this is an orphan


@dataclass(frozen=True)
class Association:
    """The candidates in the band that are taken for tones, with a verdict and the alternatives for each.

    Attributes:
        reasons: Why each is ambiguous; None for one that is likely.
        fit: The log of how rarely unrelated peaks would fit the band as well as its own do.
        periods: The log of how many bands go into the period of its channels' rates.
        whole: Whether it fits well, and no working receiver plainly lacks it.
        orphan: The clear peaks that no whole reading takes.
        spread, outsiders: What the frame adds to the `Experience`.
    """

    evidence: Evidence
    ladder: Ladder
    tones: Candidates
    reasons: list[Reason | None]
    alternatives_hz: list[tuple[float, ...]]
    fit: Floats
    periods: Floats
    whole: Mask
    orphan: Mask
    complete: bool
    spread: Floats
    outsiders: float

    @cached_property
    def likely(self) -> Mask:
        return np.array([reason is None for reason in self.reasons], bool)

    @property
    def sound(self) -> Mask:
        """The tones that are signals of some kind, though their frequencies may be in doubt."""
        return self.likely | self.whole

    @property
    def unexplained(self) -> Mask:
        """The peaks that no tone takes, the receivers' own apart."""
        unexplained = self.evidence.usable & ~self.evidence.own
        unexplained[self.tones.peak] = False
        return unexplained

    @property
    def strength(self) -> float:
        """How much of the frame is explained, in nats. The receivers' own lines explain nothing."""
        return float(self.fit.clip(min=0) @ [reason not in ("spur", "product") for reason in self.reasons])


class _Weighed(NamedTuple):
    shortlist: Shortlist
    terms: odds.Terms
    contested: Indices  # the candidates' peaks, less the receivers' own
    scores: odds.Scores
    learnt: odds.Learnt
    beliefs: odds.Beliefs


def associate(evidence: Evidence, band_hz: Band, experience: Experience, stated_hz: Band | None = None) -> Association:
    """Search and weigh; and once more, if the receivers turn out to scatter by more than the gates allowed for.

    Args:
        stated_hz: The user's band, if another is to be searched.
    """
    check_band(band_hz)
    ladder = ladder_for(evidence, band_hz, experience.scatter)
    gated_hz = ladder.typical_hz()
    evidence = blends.mark_blends(evidence.gated_for(gated_hz), band_hz)
    weigh = partial(_weigh, band_hz=band_hz, stated_hz=stated_hz or band_hz, ladder=ladder, experience=experience)
    weighed = weigh(evidence)
    scatter_hz = ladder.typical_hz(weighed.learnt.scatter @ weighed.beliefs.teaching)
    if scatter_hz > max(gated_hz, median(evidence.sigma_hz) / 2):
        weighed = weigh(evidence.gated_for(scatter_hz))
    return _judge(weighed)


def _weigh(evidence: Evidence, band_hz: Band, stated_hz: Band, ladder: Ladder, experience: Experience) -> _Weighed:
    """Find the candidates, then weigh them and learn the model in turn until both are still."""
    crowding = rasters.crowding(evidence, evidence.usable)
    shortlist = find_candidates(evidence, band_hz, ladder, (crowding > 1) & ~evidence.own)
    searched_hz = shortlist.reach_hz[1] - shortlist.reach_hz[0]
    terms = odds.terms_of(
        evidence, experience, ladder, searched_hz, shortlist.candidates, crowding, shortlist.least_hits, stated_hz
    )
    contested = np.where(evidence.own[terms.candidates.peak], -1, terms.candidates.peak)
    beliefs, learnt, messages = odds.first_beliefs(terms), None, None
    for done in range(_MAX_ROUNDS):
        before = beliefs.probability
        scores, learnt = odds.score(terms, beliefs, learnt.scatter if learnt else np.zeros(terms.agreement.shape))
        beliefs, messages = propagate(contested, scores, evidence.size, messages)
        if (np.abs(beliefs.log_odds) > 2 * math.log(LIKELY_ODDS)).all():  # beyond doubt
            break
        if done and np.abs(beliefs.probability - before).sum() <= _SETTLED_SHARE * (before.sum() + _FEW_TONES):
            break
    assert learnt
    return _Weighed(shortlist, terms, contested, scores, learnt, beliefs)


def _judge(weighed: _Weighed) -> Association:
    """A tone is likely if it beats strays, then its rivals, then foreign signals, and is not the receivers' own."""
    shortlist, terms, contested, scores, learnt, beliefs = weighed
    evidence, candidates = terms.evidence, terms.candidates
    favoured = (beliefs.log_odds > math.log(LIKELY_ODDS)) & shortlist.complete
    confirmed = confirm(contested, scores, evidence.size, favoured, math.log(HANDICAP))
    # Of readings that the peaks cannot tell apart, one in the band is listed, and the others are its alternatives.
    doubtful = best_of_the_rest(evidence, candidates, scores, beliefs, confirmed, shortlist.inside * math.log(HANDICAP))
    rows = np.array([*confirmed.nonzero()[0].tolist(), *doubtful], np.intp)
    rows = rows[shortlist.inside[rows]]
    tones = candidates[rows]
    alternatives_hz = [
        tuple(candidates.frequency_hz[doubtful[row]].tolist()) if row in doubtful else () for row in rows.tolist()
    ]

    lacking = row_sums(terms.plainly_absent * (1 - learnt.absence)) > 0.5
    whole = ~lacking & ((learnt.fit > math.log(_TELLING_FIT)) | (candidates.hits == 1))
    outdone = foreign.outdone(evidence, tones, learnt.fit[rows], shortlist.reach_hz)
    orphan = tally(candidates.peak, beliefs.probability * whole, evidence.size) < _ADOPTED
    orphan = (orphan | (tally(tones.peak, 1.0 * outdone, evidence.size) > 0)) & evidence.clear & ~evidence.harmonic
    eclipsed = foreign.eclipsed(evidence, tones, orphan)
    among, lacking = tones.hit & ~eclipsed, lacking[rows] | eclipsed.any(axis=1)

    outsiders = foreign.outsiders(evidence, orphan, shortlist.reach_hz)
    misfits = foreign.misfits(evidence, tones, orphan)
    expected = max(outsiders, terms.experience.outsiders) + foreign.overtones(evidence, tones)
    expected += foreign.peers(evidence, tones, orphan)
    as_twin = foreign.twin_odds(evidence, tones, among, lacking, expected, misfits, terms.searched_hz)
    by_accident = foreign.accident_odds(tones, misfits, learnt.fit[rows])
    as_tone = math.log(max(learnt.count, 1)) + learnt.miss[rows]
    native = as_tone - np.logaddexp(by_accident, as_twin) > math.log(LIKELY_ODDS)
    native &= ~outdone

    spur, product = made_by_receivers(evidence, tones, lacking)
    likely = confirmed[rows] & native & ~spur & ~product

    def grounds() -> dict[Reason, Mask]:
        rivalled = np.array([bool(others) for others in alternatives_hz], bool)
        scattered = learnt.scatter[terms.ladder.rungs_hz > evidence.bin_hz.max()][:, rows].sum(axis=0) > 0.5
        return {
            "work_limit": np.full(len(rows), not shortlist.complete),
            "spur": spur,
            "product": product,
            "raster": rivalled & (terms.crowding[rows] > 1),
            "rival": rivalled,
            "outside": outdone | (confirmed[rows] & ~lacking & (as_twin > by_accident)),
            "disagreement": lacking | scattered,
        }

    return Association(
        evidence,
        terms.ladder,
        tones,
        first_reasons(~likely, {} if likely.all() else grounds(), otherwise="weak"),
        alternatives_hz,
        learnt.fit[rows],
        rasters.log_periods(evidence, tones, tones.hit, terms.searched_hz),
        whole[rows] & ~outdone & ~lacking,
        orphan,
        shortlist.complete,
        spread=beliefs.spread[:, rows] @ likely * evidence.has_levels,
        outsiders=outsiders,
    )
