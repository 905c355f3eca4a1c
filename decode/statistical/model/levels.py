"""Level and width as evidence: the peaks of one tone tend to look alike, and those of a ghost need not.

Receiver l shows a tone of level a at a + g_l + t·T, where g_l is its gain and T has Student's distribution with two
degrees of freedom. The spread t takes one of a grid of values, whose weights are learnt. So equal levels count for a
candidate, and levels 30 dB apart count against it without ruling it out.
"""

import math

import numpy as np

from decode.compiling import compiled
from decode.residues import Floats, Indices, Mask
from decode.statistical.candidates import Candidates, middle, row_sums
from decode.statistical.evidence import Evidence
from decode.statistical.model.mixtures import mixture

# The spreads between two receivers that come from: one antenna and flat filters; ripple; fading; a filter's slope.
SPREADS_DB = np.array([0.5, 2.0, 7.0, 20.0])
SPREAD_PRIOR = np.array([0.55, 0.25, 0.13, 0.07])  # a judgement, with the weight of one observed tone
LEVEL_RANGE_DB = 50.0  # the levels of unrelated peaks are taken to be uniform over this range
NOISE_DB = 6.1  # 20·log₁₀(e)/√2: the error of a level, times the square root of its SNR
WIDE_DB = 1.5  # a wide signal's level depends on where its edges were put
# No two peaks of one receiver differ by more than this, so a wider gap only shows that the files' units differ.
_WIDEST_GAP_DB = 110.0
_MIN_TONES = 3  # needed to move a gain; three errors have the same sign by chance one time in four
_WIDTH_SPREAD = 0.5  # σ of the logarithm of a signal's width between receivers
_ODD_WIDTH_SHARE = 0.05  # the share of peaks whose width is spoilt by merging with another peak
_WIDTH_FLOOR_BINS = 3.0  # widths under this count as equal


def level_noise_db(snr_db: Floats) -> Floats:
    """Return the standard deviation of a line's level. An SNR that is not known counts as high."""
    return np.asarray(NOISE_DB * 10 ** (-np.where(np.isnan(snr_db), np.inf, snr_db) / 20))


def level_agreement(evidence: Evidence, candidates: Candidates, passed: Mask, level_db: Floats) -> Floats:
    """Return log[ P(a peak's level | its tone's) / P(its level | any peak) ] for each spread, candidate and channel.

    The tone's level is taken from its weakest peak, since a peak that it shares with a stronger tone is too high.

    Args:
        passed: The peaks that came through a passband. A peak that leaked in from outside one may have any level.
        level_db: Each peak's level, less its receiver's gain.
    """
    noise_db = level_noise_db(evidence.snr_db) + WIDE_DB * evidence.wide
    return _level_agreement(candidates.peak, passed, level_db, noise_db)


@compiled
def _level_agreement(peak: Indices, passed: Mask, level_db: Floats, noise_db: Floats) -> Floats:
    alike = np.empty((len(SPREADS_DB), len(peak), peak.shape[1]))
    for row in range(len(peak)):
        weakest = -1
        for index in range(peak.shape[1]):
            if passed[row, index] and (weakest < 0 or level_db[peak[row, index]] < level_db[weakest]):
                weakest = peak[row, index]
        for index in range(peak.shape[1]):
            at = peak[row, index]
            gap_db = min(level_db[at] - level_db[weakest], _WIDEST_GAP_DB)
            for spread in range(len(SPREADS_DB)):
                alike[spread, row, index] = 0
                if passed[row, index] and at != weakest:  # the weakest peak is the reference, and so is no evidence
                    variance = SPREADS_DB[spread] ** 2 + noise_db[at] ** 2 + noise_db[weakest] ** 2
                    alike[spread, row, index] = (
                        math.log(LEVEL_RANGE_DB**2 / variance / (2 + gap_db**2 / variance) ** 3) / 2
                    )
    return alike


def prior_level_agreement(evidence: Evidence, candidates: Candidates) -> Floats:
    """Return the log ratio of `level_agreement` for whole candidates, before any gain or spread has been learnt."""
    alike = row_sums(level_agreement(evidence, candidates, candidates.hit, evidence.power_dbfs))
    return mixture(alike, SPREAD_PRIOR[:, None])[0]


def gap_agreement(gap_db: Floats, noise_db: float) -> Floats:
    """Return that log ratio for two copies of a wide signal whose levels differ by `gap_db`; `noise_db` is its σ."""
    variance = SPREADS_DB**2 + WIDE_DB**2 + noise_db**2
    spread = 2 + np.square(gap_db)[..., None] / variance
    return np.asarray(np.log(1 / (spread * np.sqrt(spread * variance)) @ (LEVEL_RANGE_DB * SPREAD_PRIOR)))


def chance_below(gap_db: Floats, noise_db: float) -> Floats:
    """Return the probability that the levels of two such copies differ by less than `gap_db`, counting its sign."""
    gap_db, variance = gap_db[..., None], SPREADS_DB**2 + WIDE_DB**2 + noise_db**2
    return np.asarray((1 + gap_db / np.sqrt(2 * variance + np.square(gap_db))) @ SPREAD_PRIOR / 2)


def gains_db(evidence: Evidence, candidates: Candidates, sure: Mask, before_db: Floats) -> Floats:
    """Return g, each receiver's gain relative to the others, estimated from the `sure` tones that it sees.

    Each gain moves only as far as the nearer end of a confidence interval for the median, between the order
    statistics n/2 ± √n, so that a few merged peaks cannot spoil gains that are equal.
    """
    passed = candidates.hit & evidence.visible(candidates.frequency_hz) & sure[:, None]
    excess_db = _excesses_db(candidates.peak, passed, evidence.power_dbfs, before_db)
    excess_db.sort()
    return _moved_db(before_db, excess_db)


@compiled
def _excesses_db(peak: Indices, passed: Mask, level_db: Floats, gain_db: Floats) -> Floats:
    """Return, with a row for each receiver, its level for each tone less the tone's mean level.

    The value is infinite where the receiver lacks the tone, or is alone in showing it.
    """
    excess_db = np.empty((peak.shape[1], len(peak)))
    for row in range(len(peak)):
        total_db = count = 0.0
        for index in range(peak.shape[1]):
            if passed[row, index]:
                total_db, count = total_db + level_db[peak[row, index]] - gain_db[index], count + 1
        for index in range(peak.shape[1]):
            own_db = level_db[peak[row, index]] - gain_db[index]
            excess_db[index, row] = own_db - total_db / count if passed[row, index] and count > 1 else np.inf
    return excess_db


@compiled
def _moved_db(before_db: Floats, ordered_db: Floats) -> Floats:
    """Move each gain as `gains_db` describes. `ordered_db` has the rows of `_excesses_db`, each sorted."""
    gain_db = np.empty(len(before_db))
    for index in range(len(before_db)):
        gain_db[index], count = before_db[index], 0
        for rank in range(ordered_db.shape[1]):
            count += ordered_db[index, rank] < np.inf
        if count >= _MIN_TONES:
            rank = int(max(count / 2 - math.sqrt(count), 0.0))
            gain_db[index] += min(max(0.0, ordered_db[index, rank]), ordered_db[index, count - 1 - rank])
    return gain_db


def width_agreement(evidence: Evidence, candidates: Candidates) -> Floats | float:
    """Return log W, the penalty for each peak whose width differs from the median of its candidate's peaks."""
    if not evidence.has_wide:
        return 0.0
    floor_hz = _WIDTH_FLOOR_BINS * np.maximum(evidence.bin_hz[evidence.channel], 1e-9)
    size = np.log(evidence.width_hz + floor_hz)[candidates.peak]
    unlike = (size - middle(size, candidates.hit)[:, None]) / _WIDTH_SPREAD
    return np.asarray(np.log(_ODD_WIDTH_SHARE + (1 - _ODD_WIDTH_SHARE) * np.exp(-(unlike**2) / 2)))
