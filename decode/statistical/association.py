"""Deciding which peaks belong together, and which of those decisions we stand behind."""

import math
from dataclasses import dataclass

import numpy as np

from decode.channel import Band, check_band
from decode.residues import Floats, Indices, Mask
from decode.statistical.beliefs import confirm, propagate
from decode.statistical.candidates import Candidates, row_sums
from decode.statistical.evidence import Evidence
from decode.statistical.likelihood import Model, logistic
from decode.statistical.search import find_candidates

# The promise is 1 in 100. The rest is room for all that the model leaves out.
LIKELY_ODDS = 500.0
_LEAST_MARGIN = 100.0
_MAX_ROUNDS = 5
_MAX_ALTERNATIVES = 4


@dataclass(frozen=True)
class Association:
    """The candidates in the band that are taken for tones, with a verdict and the alternatives for each."""

    evidence: Evidence
    tones: Candidates
    likely: Mask
    alternatives_hz: list[tuple[float, ...]]
    complete: bool

    @property
    def unexplained(self) -> Mask:
        """The peaks that no tone takes, spurs apart."""
        unexplained = self.evidence.usable.copy()
        unexplained[self.tones.peak] = False
        return unexplained


def associate(evidence: Evidence, band_hz: Band) -> Association:
    """Search for candidates, then weigh them and learn the model's densities in turn until both are still."""
    check_band(band_hz)
    shortlist = find_candidates(evidence, band_hz)
    candidates = shortlist.candidates
    if not len(candidates):
        return Association(evidence, candidates, np.zeros(0, bool), [], shortlist.complete)
    model = Model(evidence, shortlist, band_hz)
    probability, falsity = model.first_guess()
    messages = None
    for done in range(_MAX_ROUNDS):
        scores = model.score(probability, falsity, use_levels=done > 0)
        log_odds, falsity, messages = propagate(candidates.peak, scores, evidence.size, messages)
        before, probability = probability, logistic(log_odds)
        beyond_doubt = np.abs(log_odds).min() > 2 * math.log(LIKELY_ODDS)
        if np.abs(probability - before).sum() < 0.01 * probability.sum() and (done or beyond_doubt):
            break

    favoured = (log_odds > math.log(LIKELY_ODDS)) & shortlist.complete
    likely = confirm(candidates.peak, scores, evidence.size, favoured, math.log(_LEAST_MARGIN))
    viable = scores.base + row_sums(scores.own) > 0
    doubtful = _best_of_the_rest(candidates, likely, viable, log_odds, falsity)
    rows = np.array([*np.flatnonzero(likely), *doubtful], np.intp)
    rows = rows[shortlist.inside[rows]]
    alternatives_hz = [
        tuple(candidates.frequency_hz[doubtful[row]].tolist()) if row in doubtful else () for row in rows.tolist()
    ]
    return Association(evidence, candidates[rows], likely[rows], alternatives_hz, shortlist.complete)


def _best_of_the_rest(
    candidates: Candidates, likely: Mask, viable: Mask, log_odds: Floats, falsity: Floats
) -> dict[int, list[int]]:
    """Cover the peaks that are probably some tone's with the best candidates left; map each to its best rivals."""
    wanted = falsity < 0.5
    wanted[candidates.peak[likely]] = wanted[-1] = False
    needed = np.minimum(candidates.hits, np.maximum((candidates.hits + 1) // 2, 2))
    rows: Indices = np.flatnonzero(viable & ~likely & wanted[candidates.peak].any(axis=1))
    rows = rows[np.argsort(-log_odds[rows], kind="stable")]
    free = set(np.flatnonzero(wanted).tolist())
    takers: dict[int, list[int]] = {peak: [] for peak in free}  # by rank, so that the best come first
    chosen = {}
    for rank, (peaks, least) in enumerate(zip(candidates.peak[rows].tolist(), needed[rows].tolist(), strict=True)):
        for peak in peaks:
            if peak in takers and len(takers[peak]) <= _MAX_ALTERNATIVES:
                takers[peak].append(rank)
        if len(gained := free.intersection(peaks)) >= least:
            free -= gained
            chosen[rank] = gained
    rivals = {
        rank: sorted({other for peak in gained for other in takers[peak]} - chosen.keys())
        for rank, gained in chosen.items()
    }
    return {int(rows[rank]): rows[others[:_MAX_ALTERNATIVES]].tolist() for rank, others in rivals.items()}
