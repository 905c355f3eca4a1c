"""The tones that are reported as ambiguous: which they are, their alternatives, and the reason for each."""

import numpy as np

from decode.compiling import compiled
from decode.residues import FAINT_DB, Floats, Indices, Mask, Reason
from decode.statistical.candidates import Candidates, row_sums
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.mixtures import EVEN, mixture
from decode.statistical.model.odds import Beliefs, Scores
from decode.statistical.model.scatter import WORST_CRYSTAL

MAX_ALTERNATIVES = 4


def choose_ambiguous(
    evidence: Evidence, candidates: Candidates, scores: Scores, beliefs: Beliefs, settled: Mask, favour: Floats
) -> dict[int, list[int]]:
    """Choose the ambiguous tones, and return a map from the row of each to the rows of its best rivals.

    This is a greedy set cover. The best candidates that are not `settled` are taken in turn, until they cover the peaks
    that probably belong to some tone. Clear peaks that a receiver may have made itself are covered too, so that a true
    tone that falls on a spur's frequency is not lost.

    Args:
        favour: What to add to each candidate's log odds, in ranking them.
    """
    wanted = np.where(evidence.own, evidence.margin_db >= FAINT_DB, beliefs.stray_probability < 0.5)
    wanted[candidates.peak[settled]] = False
    wanted[-1] = False  # the blank element that stands for "no peak"
    if not wanted.any():
        return {}
    alone = mixture(scores.base + row_sums(scores.own), EVEN)[0]  # the odds if no other tone took the peaks
    own = candidates.mean(evidence.own) >= 0.5
    rows: Indices = np.flatnonzero((alone > 0) & ~settled & wanted[candidates.peak].any(axis=1))
    rows = rows[np.lexsort([-(np.where(own, alone, beliefs.log_odds) + favour)[rows], own[rows]])]
    # A candidate is chosen only if at least half of its peaks are new, and at least two unless it has only one.
    majority = np.minimum(candidates.hits, np.maximum((candidates.hits + 1) // 2, 2))
    needed = np.where(own, row_sums(evidence.own[candidates.peak]), majority)
    free = set(np.flatnonzero(wanted).tolist())
    takers: dict[int, list[int]] = {peak: [] for peak in free}  # the ranks of each peak's candidates, best first
    chosen = {}
    for rank, (peaks, least) in enumerate(zip(candidates.peak[rows].tolist(), needed[rows].tolist(), strict=True)):
        for peak in peaks:
            if peak in takers and len(takers[peak]) <= MAX_ALTERNATIVES:
                takers[peak].append(rank)
        if len(gained := free.intersection(peaks)) >= least:
            free -= gained
            chosen[rank] = gained
    rivals = {
        rank: sorted({other for peak in gained for other in takers[peak]} - chosen.keys())
        for rank, gained in chosen.items()
    }
    return {int(rows[rank]): rows[others[:MAX_ALTERNATIVES]].tolist() for rank, others in rivals.items()}


def made_by_receivers(evidence: Evidence, tones: Candidates, lacking: Mask) -> tuple[Mask, Mask]:
    """Return two masks: the tones that are pickup, and the tones that are distortion products.

    A tone is of either kind if at least half of its peaks are marked as that kind.

    A line with the same offset from the centre in every receiver that shows it may also have got in after the mixer.
    Pickup is the better explanation of such a line if a working receiver misses it, or if the centres differ, even if
    only through the clocks' errors.
    """
    columns = evidence.offset_hz, evidence.sigma_hz, evidence.center_hz
    at_one_offset = _at_one_offset(tones.peak, lacking, *columns, float(evidence.bin_hz.max()))
    spur = (tones.mean(evidence.pickup) >= 0.5) | at_one_offset
    return spur, tones.mean(evidence.own) >= 0.5


@compiled
def _at_one_offset(
    peak: Indices, lacking: Mask, offset_hz: Floats, sigma_hz: Floats, center_hz: Floats, bin_hz: float
) -> Mask:
    marked = np.empty(len(peak), np.bool_)
    for row in range(len(peak)):
        low_hz = low_center_hz = np.inf
        high_hz = high_center_hz = worst_hz = -np.inf
        for index in range(peak.shape[1]):
            at = peak[row, index]
            if at >= 0:
                low_hz, low_center_hz = min(low_hz, offset_hz[at]), min(low_center_hz, center_hz[index])
                high_hz, high_center_hz = max(high_hz, offset_hz[at]), max(high_center_hz, center_hz[index])
                worst_hz = max(worst_hz, sigma_hz[at])
        gate_hz = 2 * GATE_SIGMAS * worst_hz + bin_hz + 2 * WORST_CRYSTAL * max(-low_hz, high_hz)
        marked[row] = high_hz - low_hz < gate_hz and (lacking[row] or high_center_hz - low_center_hz > 2 * gate_hz)
    return marked


def first_reasons(doubted: Mask, applies: dict[Reason, Mask], otherwise: Reason) -> list[Reason | None]:
    """Give each doubted tone the first reason that applies to it, and every other tone None."""
    reasons: list[Reason | None] = [None] * len(doubted)
    for row in doubted.nonzero()[0].tolist():
        reasons[row] = next((reason for reason, mask in applies.items() if mask[row]), otherwise)
    return reasons
