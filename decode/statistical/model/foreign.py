"""Foreign signals: those that are no tone of the band, and yet show in every receiver at one level.

They come from outside the band, or through a rig that is not as described, with a late receiver or with I and Q
swapped. Their levels agree as a tone's do, so only their aliased frequencies can give them away. Suppose that a frame
has n tones and ν foreign signals, and that a foreign signal would fit the band as well as a candidate does with the
chance q. With M for the chance of each of the candidate's misses, its odds are then at most

    n·Π M / (ν·q).

A foreign signal can fit in two ways. One is by accident. The other, where the rates repeat with a period P, is as an
exact twin, with q = B/P for a band of width B.
"""

import math

import numpy as np

from decode.channel import Band
from decode.residues import Floats, Mask
from decode.statistical.candidates import Candidates, middle, tally
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.rasters import log_periods, overlaps_hz
from decode.statistical.priors import PRIOR_OUT_OF_BAND
from decode.statistical.search.greedy import GreedyFit, greedy_fit, strongest

PRIOR_FOREIGN = 0.1  # foreign signals in a frame; a judgement, since mistakes in describing a rig are common
_RELEVANT_DB = 25.0  # a foreign signal that is this far under a tone says little about that tone
_EQUAL_DB = 10.0  # peaks this near in level count as equally strong, since merging can raise a line so far
_CROWD = 24  # twice the number of peaks that a greedy fit takes from a channel
_MAX_FOLDS = 4000  # a common period of more folds than this makes twins too rare to matter
# A judgement: one front end in ten lets in a whole period. The rest let in only neighbours, whose distances from
# the band are log-uniform over two and a half decades, up to the band's width.
_WIDE_OPEN = 0.1
_NEAREST = 0.003  # the least of those distances, as a share of the band's width
_NEARBY_FOLDS = 150  # a limit on work
_LARGE_SCATTER = 100.0  # a ratio of variances: the scatter is ten times the noise
_LEVEL_GAP_DB = 20.0  # what `under_unassociated` counts as far weaker
_SAME_PERIOD = 1e-3  # a difference of logarithms; rounding and clock errors move a period by less
_RICH = 3  # harmonics that make a source rich; on a grid, a single second tone could pass for a harmonic


def count_unassociated(
    evidence: Evidence, tones: Candidates, unassociated: Mask, under_db: float = _RELEVANT_DB
) -> Floats:
    """Count, for each tone and channel, the unassociated peaks that are at most `under_db` weaker than the tone."""
    if not unassociated.any():
        return np.zeros(tones.peak.shape)
    level_db = np.where(np.isnan(evidence.power_dbfs), 0, evidence.power_dbfs)
    least_db = np.where(tones.hit, level_db[tones.peak], tones.mean(level_db)[:, None]) - under_db
    counts = np.zeros(tones.peak.shape)
    for index in np.flatnonzero(evidence.counts(unassociated)).tolist():
        unassociated_db = np.sort(level_db[unassociated & (evidence.channel == index)])
        counts[:, index] = len(unassociated_db) - unassociated_db.searchsorted(least_db[:, index])
    return counts


def count_equally_strong(evidence: Evidence, tones: Candidates, unassociated: Mask) -> Floats:
    """Return ν for twins in a crowded frame, and 0 in any other.

    For each tone this is the number of unassociated peaks of about its level that all of its receivers have. Logic
    signals have thousands of lines beyond any band, too many to fit one by one as `count_out_of_band` does.
    """
    fewest = np.where(tones.hit, count_unassociated(evidence, tones, unassociated, _EQUAL_DB), np.inf).min(axis=1)
    return np.asarray(np.where(fewest > _CROWD, fewest, 0))


def accident_odds(tones: Candidates, n_unassociated: Floats, fit: Floats) -> Floats:
    """Return log(ν·q) for a fit by accident.

    ν comes from the median count of unassociated peaks over a tone's channels. A tone with a single peak has no fit to
    explain.
    """
    return np.where(tones.hits > 1, np.log(PRIOR_FOREIGN + middle(n_unassociated, tones.hit)) - fit, -np.inf)


def under_unassociated(evidence: Evidence, candidates: Candidates, unassociated: Mask) -> Mask:
    """Mark each peak that is far weaker than its tone, in a receiver that has a far stronger unassociated peak.

    A foreign signal would look like this. The unassociated peak would be its true peak in that receiver, and the faint
    one an unrelated peak that happens to fit.
    """
    if not unassociated.any():
        return np.zeros(candidates.peak.shape, bool)
    top_dbfs = _top_dbfs(evidence, unassociated)
    level_dbfs = evidence.power_dbfs[candidates.peak]
    loudest_dbfs = np.fmax.reduce(level_dbfs, axis=1, keepdims=True)
    return np.asarray(candidates.hit & (level_dbfs + _LEVEL_GAP_DB < np.minimum(top_dbfs, loudest_dbfs)))


def count_out_of_band(evidence: Evidence, unassociated: Mask, reach_hz: Band) -> float:
    """Return ν for twins: how many tones the unassociated peaks fit outside the range that was searched.

    Each counts by the probability that it came through a front end that lets in a whole period. A neighbour just over
    the band's edge is little sign of that.
    """
    width_hz = reach_hz[1] - reach_hz[0]
    if np.count_nonzero(evidence.counts(unassociated)) < 2:
        return 0.0
    period_hz = _period_hz(evidence)
    if not width_hz < period_hz < math.inf:
        return 0.0
    faint = evidence.power_dbfs < _top_dbfs(evidence, evidence.clear)[evidence.channel] - _RELEVANT_DB
    n_active = int(np.count_nonzero(evidence.counts(evidence.clear)))
    frequency_hz = _beyond(evidence, unassociated & ~faint, reach_hz, period_hz, n_active).tones.frequency_hz
    distance_hz = np.maximum(reach_hz[0] - frequency_hz, frequency_hz - reach_hz[1]).clip(min=_NEAREST * width_hz)
    if_open = _WIDE_OPEN * 2 / (period_hz - width_hz)
    if_filtered = (1 - _WIDE_OPEN) * (distance_hz < width_hz) / (distance_hz * -math.log(_NEAREST))
    return float((if_open / (if_open + if_filtered)).sum())


def overtones(evidence: Evidence, tones: Candidates) -> Mask:
    """Mark the tones whose peaks are harmonics of a rich source, but which are no multiple of the strongest tone.

    Such a source's harmonics run past any band. So out-of-band signals are certainly present, and these tones are
    probably their twins.
    """
    if not evidence.harmonic.any():
        return np.zeros(len(tones), bool)
    rich = evidence.harmonic & (evidence.counts(evidence.harmonic) >= _RICH)[evidence.channel]
    is_harmonic = tones.mean(rich) > 0.5
    if not is_harmonic.any():
        return is_harmonic
    top = np.argmax(tones.mean(evidence.power_dbfs))
    order = np.rint(tones.frequency_hz / max(tones.frequency_hz[top], evidence.bin_hz.max(), 1e-9))
    gate_hz = GATE_SIGMAS * np.sqrt(tones.variance + order**2 * tones.variance[top]) + evidence.bin_hz.max()
    is_no_multiple = np.abs(tones.frequency_hz - order * tones.frequency_hz[top]) > gate_hz
    # If the strongest tone is itself marked as a harmonic, it is not the source, so being its multiple clears no tone.
    return np.asarray(is_harmonic & (is_harmonic[top] | is_no_multiple))


def fits_better_outside(evidence: Evidence, tones: Candidates, fit: Floats, reach_hz: Band) -> Mask:
    """Mark the tones that fit only with a large scatter, and whose peaks fit far more sharply outside the band."""
    noise_variance = tones.weighted(evidence.variance_of(tones)).variance
    if not (is_scattered := tones.variance > _LARGE_SCATTER * noise_variance).any():
        return np.asarray(is_scattered)
    chosen = tally(tones.peak, 1.0 * is_scattered, evidence.size) > 0
    better = np.full(evidence.size + 1, -np.inf)
    width_hz = min(_period_hz(evidence), reach_hz[1] - reach_hz[0] + 2 * _NEARBY_FOLDS * evidence.rate_hz.min())
    found = _beyond(evidence, chosen, reach_hz, width_hz, int(tones.hits[tones.mean(chosen) == 1].min()))
    better[found.tones.peak] = found.fit[:, None]
    return np.asarray(middle(better[tones.peak], tones.hit) + math.log(PRIOR_OUT_OF_BAND) > fit)


def _top_dbfs(evidence: Evidence, chosen: Mask) -> Floats:
    top_dbfs = np.full(len(evidence.channels), -np.inf)
    np.fmax.at(top_dbfs, evidence.channel[chosen], evidence.power_dbfs[chosen])
    return top_dbfs


def _period_hz(evidence: Evidence) -> float:
    """The rates' common period; infinite if it is too long to search."""
    rates_hz = tuple(channel.rate_hz for channel in evidence.channels)
    shared_hz = overlaps_hz(rates_hz)
    folds = math.prod(np.divide(rates_hz[1:], shared_hz)) if all(shared_hz) else math.inf
    return folds * rates_hz[0] if folds <= _MAX_FOLDS else math.inf


def _beyond(evidence: Evidence, chosen: Mask, reach_hz: Band, width_hz: float, least_hits: int) -> GreedyFit:
    """Return the tones that the chosen peaks fit outside `reach_hz`, in a band of `width_hz` centred on it."""
    middle_hz = (reach_hz[0] + reach_hz[1]) / 2
    found = greedy_fit(strongest(evidence, chosen), (middle_hz - width_hz / 2, middle_hz + width_hz / 2), least_hits)
    outside = (found.tones.frequency_hz < reach_hz[0]) | (found.tones.frequency_hz > reach_hz[1])
    return GreedyFit(found.tones[outside], found.fit[outside], found.log_score)


def twin_odds(
    evidence: Evidence,
    tones: Candidates,
    among: Mask,
    lacking: Mask,
    out_of_band: Floats,
    n_unassociated: Floats,
    searched_hz: float,
) -> Floats:
    """Return log(ν·q) for exact twins, using the channels that support each tone, which `among` marks.

    A signal that is a twin in every channel is one of the expected `out_of_band` signals. A signal that is a twin in
    only some channels would leave unassociated peaks in the rest. So any unassociated peak may be a sign of such a
    partial twin, and so is a tone that a working receiver is `lacking`.
    """
    periods = log_periods(evidence, tones, among, searched_hz)
    count = out_of_band
    seeing = among | evidence.visible(tones.frequency_hz)
    if np.count_nonzero(others := seeing & ~among):
        partial = (
            np.maximum(middle(n_unassociated, seeing), (n_unassociated * others).max(axis=1)) + PRIOR_FOREIGN * lacking
        )
        count = count + partial * (log_periods(evidence, tones, seeing, searched_hz) > periods + _SAME_PERIOD)
    return np.asarray(np.log(count) - periods)
