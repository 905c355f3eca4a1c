"""The prior that chooses which of a fundamental's twins is the source.

Where the rates repeat every P, the series of f₀ and of n·P ± f₀ give exactly the same peaks, so only a prior can
choose. A series whose last harmonic is number K has the weight

    G(f) = (1/f) · beyond(K·f / top) · (1 if it has a harmonic in the band, else ν)

Clocks are as common in one decade as in the next, which gives 1/f. The band is the user's statement of where signals
are. So a fundamental that keeps the whole series under the band's top is favoured, and one with no harmonic in the band
gets the prior ν of an out-of-band signal.

The prior picks the frequency to list, but is never strong enough to rule out a twin in the band. A comparator makes
harmonics far beyond its input's bandwidth, and a crystal is often within a few ppm of a round multiple of the rates.
"""

import numpy as np

from decode.channel import Band
from decode.residues import Floats
from decode.statistical.candidates import Candidates, middle
from decode.statistical.evidence import Evidence
from decode.statistical.priors import PRIOR_OUT_OF_BAND

_OVERRUNS = 0.1  # a judgement: one series in ten runs past the top of the band
_FAR_BEYOND = 30.0  # a judgement: past this many times the top, the weight falls no further
_MAX_FAVOUR = 50.0  # the most by which the prior favours a twin over one in the band: a tenth of a likely tone's odds


def beyond(ratio: Floats) -> Floats:
    """Return the weight of a series that reaches to `ratio` times the top of the band.

    >>> beyond(np.array([0.5, 2, 1000])).round(4).tolist()
    [1.0, 0.05, 0.0033]
    """
    return np.where(ratio <= 1, 1, _OVERRUNS / ratio.clip(1, _FAR_BEYOND))


def twin_weights(evidence: Evidence, candidates: Candidates, agreement: Floats, band_hz: Band) -> Floats:
    """Return ln G for each candidate that is made of fundamentals, and 0 for the rest.

    G is normalised so that the candidates with one set of peaks keep their total odds, which G only shares out.

    Args:
        agreement: ln A, for each candidate.
    """
    weights = np.zeros(len(candidates))
    if not evidence.last_order.any():
        return weights
    rows = np.flatnonzero(candidates.mean(evidence.last_order > 0) >= 0.5)
    if not len(rows):
        return weights
    series = candidates[rows]
    last = middle(1.0 * evidence.last_order[series.peak], evidence.last_order[series.peak] > 0)
    frequency_hz = np.maximum(np.abs(series.frequency_hz), evidence.bin_hz.max())
    top_hz = max(map(abs, band_hz))
    low_hz, high_hz = np.sort(np.sign(series.frequency_hz)[:, None] * band_hz).T
    has_member = np.ceil(low_hz / frequency_hz).clip(min=1) <= np.minimum(high_hz // frequency_hz, last)
    weight = beyond(last * frequency_hz / top_hz) / frequency_hz * np.where(has_member, 1, PRIOR_OUT_OF_BAND)

    group = np.unique(series.peak, axis=0, return_inverse=True)[1].ravel()
    best = np.zeros(len(series))
    np.maximum.at(best, group, weight)
    is_inside = (band_hz[0] <= series.frequency_hz) & (series.frequency_hz <= band_hz[1])
    weight = np.maximum(weight, is_inside * best[group] / _MAX_FAVOUR)
    fit = np.exp(np.maximum(agreement[rows] - agreement[rows].max(), -600))
    weights[rows] = np.log(weight * (np.bincount(group, fit) / np.bincount(group, fit * weight))[group])
    return weights
