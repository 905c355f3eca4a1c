"""Level and width as evidence: the peaks of one tone look alike, and those of a ghost need not."""

import numpy as np

from decode.residues import Floats, Mask
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import FIRM, WIDE, Evidence, median

_ODD_SHARE = 0.05  # peaks that are unlike their tone: merged with another, faded, or on a filter's slope
_LEAST_TONES = 4
_LEAST_SCATTER_DB = 0.7
_LEVEL_RANGE_DB = 50.0


def middle(values: Floats, chosen: Mask) -> Floats:
    """Return the lower median of each row's chosen values. Merging only ever raises a level or a width."""
    ordered = np.sort(np.where(chosen, values, np.inf), axis=1)
    return np.asarray(ordered[np.arange(len(values)), (chosen.sum(axis=1) - 1) // 2])


def width_agreement(evidence: Evidence, candidates: Candidates) -> Floats | float:
    """Return the log of a price for each peak whose width differs from its candidate's by much more than a half."""
    if not evidence.has_wide:
        return 0.0
    size = np.log(evidence.width_hz + 3 * np.maximum(evidence.bin_hz[evidence.channel], 1e-9))[candidates.peak]
    unlike = (size - middle(size, candidates.hit)[:, None]) / 0.5
    return np.asarray(np.log(_ODD_SHARE + (1 - _ODD_SHARE) * np.exp(-(unlike**2) / 2)))


def level_agreement(evidence: Evidence, candidates: Candidates, probability: Floats) -> Floats | float:
    """Return, for each peak, log[ P(its level | its candidate's) / P(its level | any peak) ].

    The channels' gains, and how much a tone's level scatters between them, come from the surest candidates.
    Without enough of those, or if all peaks are equally loud, levels say nothing.
    """
    sure = candidates[(probability > 0.9) & (candidates.hits > 1)]
    if len(sure) < _LEAST_TONES or not np.isfinite(evidence.power_dbfs[:-1]).all():
        return 0.0
    level_db = evidence.power_dbfs[sure.peak]
    excess_db = level_db - sure.mean(evidence.power_dbfs)[:, None]
    gain_db = np.where(sure.hit.any(axis=0), middle(excess_db.T, sure.hit.T), 0)
    corrected_db = evidence.power_dbfs - gain_db[evidence.channel]
    spread_db = np.abs(corrected_db[sure.peak] - sure.mean(corrected_db)[:, None])[sure.hit]
    # A median deviation from the mean, scaled to the deviation of one peak from another, with room for a small sample.
    scatter_db = max(2.6 * median(spread_db) * (1 + 4 / len(sure)), _LEAST_SCATTER_DB)

    level_db = corrected_db[candidates.peak]
    gap_db = level_db - middle(level_db, candidates.hit)[:, None]
    noise_db = 8.7 * 10 ** (-np.nan_to_num(evidence.snr_db, nan=100.0) / 20) + 1.5 * (evidence.kind == WIDE)
    sigma_db = np.hypot(scatter_db, noise_db)
    # How common each peak's level is, at the resolution that the comparison has.
    firm = evidence.usable & (evidence.kind == FIRM)
    known_db = np.sort(corrected_db[firm])
    alike = np.searchsorted(known_db, corrected_db + 1.25 * sigma_db) - np.searchsorted(
        known_db, corrected_db - 1.25 * sigma_db
    )
    common = np.maximum(alike / max(len(known_db), 1), 2.5 * sigma_db / _LEVEL_RANGE_DB).clip(max=1)
    common[~firm] = 1  # faint peaks are all alike by their nature, and wide ones are too few to judge
    ratio = np.exp(-((gap_db / sigma_db[candidates.peak]) ** 2) / 2) / common[candidates.peak]
    # The peak that sets the candidate's level agrees with it for nothing.
    ratio[np.arange(len(ratio)), np.where(candidates.hit, np.abs(gap_db), np.inf).argmin(axis=1)] = 1
    return np.asarray(np.log(_ODD_SHARE + (1 - _ODD_SHARE) * ratio))
