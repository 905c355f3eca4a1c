"""The probability of a missed detection.

A receiver may lack a tone's peak because the tone is too weak, because it is hidden in another peak, or for no reason
that we can see. The last case is called a plain absence.

    P(miss) = p + (1 - p)·max(too weak, hidden)

The rate p of plain absences is learnt for each receiver, so a deaf receiver soon stops counting against tones.
"""

import math

import numpy as np

from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices, Mask
from decode.statistical.aliased_spectra import KINDS, bracket
from decode.statistical.candidates import Candidates, mean_over
from decode.statistical.evidence import Evidence, median
from decode.statistical.model.mixtures import logistic

PRIOR_ABSENCE = 0.02  # a judgement: a working receiver misses one tone in 50 for no visible reason
_PRIOR_TONES = 10  # that prior has the weight of this many observed tones
_MIN_ABSENCE, _MAX_ABSENCE = 0.005, 0.95
_THRESHOLD_SIGMAS = 3.0  # the detection threshold is about three standard deviations of the noise's amplitude
_PROBIT = 1.7  # logistic(1.7·x) is close to Φ(x)
_LEAK_CHANCE = 0.05  # a judgement: the chance that a tone outside a passband is strong enough to get past the filter
_MIN_SHARE = 1e-6  # keeps the logarithm finite
_HIDING_DB = 10.0  # a tone would stand out of a peak that is this much weaker


def too_weak(margin_db: Floats, spreads_db: Floats) -> Floats:
    """Return the chance that noise, or each spread of levels, keeps a tone under the threshold of detection."""
    by_noise = _THRESHOLD_SIGMAS * (1 - 10 ** (margin_db / 20))
    sigmas = np.maximum(by_noise, -np.abs(margin_db) / spreads_db[:, None])
    return logistic(_PROBIT * sigmas.ravel()).reshape(sigmas.shape)


def hidden(evidence: Evidence, candidates: Candidates, missed: Mask, scatter_variance: Floats) -> Floats:
    """Return the chance that a tone is lost in a nearby peak or spur, for each channel that misses it."""
    blur_hz2 = (evidence.clock_sigma * candidates.frequency_hz[:, None]) ** 2
    blur_hz2 += (candidates.variance + scatter_variance)[:, None]
    columns = evidence.snr_db, evidence.width_hz, evidence.reach_hz
    return _hidden(candidates.peak, candidates.frequency_hz, missed, blur_hz2, (*evidence.aliased_spectra,), *columns)


@compiled
def _hidden(
    peak: Indices,
    frequency_hz: Floats,
    missed: Mask,
    blur_hz2: Floats,
    aliased_spectra: tuple[Floats, Floats, Indices, Indices],
    snr_db: Floats,
    width_hz: Floats,
    reach_hz: Floats,
) -> Floats:
    (rate_hz, alias_hz, placed, starts), chances = aliased_spectra, np.empty(missed.shape)
    for row in range(len(peak)):
        least_db, half_width_hz = mean_over(peak, row, snr_db) - _HIDING_DB, mean_over(peak, row, width_hz) / 2
        for index in range(peak.shape[1]):
            chance = 0.0
            for spectrum in range(KINDS * index, KINDS * (index + 1)):
                if missed[row, index] and starts[spectrum] < starts[spectrum + 1]:
                    sides = bracket(alias_hz, starts[spectrum], starts[spectrum + 1], rate_hz[index], frequency_hz[row])
                    for other, offset_hz in (placed[sides[0]], sides[1]), (placed[sides[2]], sides[3]):
                        if not snr_db[other] < least_db:
                            within_hz = reach_hz[other] + half_width_hz
                            chance = max(chance, _merge_chance(offset_hz, within_hz, blur_hz2[row, index]))
            chances[row, index] = chance
    return chances


def log_shares(evidence: Evidence, candidates: Candidates) -> Floats:
    """Return log S for each of the candidates' peaks: the chance that the tone would merge with a peak there."""
    return _log_shares(candidates.peak, candidates.offset_hz, candidates.weight, evidence.sigma_hz, evidence.reach_hz)


@compiled
def _log_shares(peak: Indices, offset_hz: Floats, weight: Floats, sigma_hz: Floats, reach_hz: Floats) -> Floats:
    shares = np.empty(peak.shape)
    for row in range(len(peak)):
        for index in range(peak.shape[1]):
            at, chance = peak[row, index], 1.0
            if at >= 0:
                blur_hz2 = max(1 / weight[row, index] - sigma_hz[at] ** 2, 0.0)
                chance = max(_merge_chance(offset_hz[row, index], reach_hz[at], blur_hz2), _MIN_SHARE)
            shares[row, index] = math.log(chance)
    return shares


@inlined
def _merge_chance(offset_hz: float, reach_hz: float, blur_variance: float) -> float:
    """Return a Gaussian of height 1 and width `reach_hz` at some offset, convolved with the offset's uncertainty."""
    spread = reach_hz**2 + blur_variance
    return reach_hz / math.sqrt(spread) * math.exp(-(offset_hz**2) / (2 * spread))


def leak(hit: Mask, passed: Mask) -> Floats:
    """Return the log penalty for each peak whose tone lies outside the passband of the peak's receiver."""
    return np.asarray(math.log(_LEAK_CHANCE) * (hit & ~passed))


def prior_absence(evidence: Evidence) -> Floats:
    """Return each receiver's p before any tone is known: the share that it lacks of the median count of peaks."""
    counts = evidence.counts(evidence.clear)
    # Allow the count to be one standard deviation low.
    lacking = 1 - (counts + np.sqrt(counts) + 0.1) / (median(counts) + 0.1)  # 0.1 avoids 0/0
    return np.asarray(np.minimum(np.maximum(lacking, PRIOR_ABSENCE), _MAX_ABSENCE))


def absence_rate(before: Floats, probability: Floats, plainly_absent: Floats, visible: Mask) -> Floats:
    """Return each receiver's p, as its share of plain absences among the probable tones in its passband."""
    rate = (probability @ plainly_absent + _PRIOR_TONES * before) / (probability @ visible + _PRIOR_TONES)
    return np.asarray(np.minimum(np.maximum(rate, _MIN_ABSENCE), _MAX_ABSENCE))
