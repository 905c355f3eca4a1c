"""Removing duplicate candidates, which different passes of the search find for one tone."""

import numpy as np

from decode.compiling import compiled
from decode.residues import Floats, Indices, Mask
from decode.statistical.candidates import Candidates, row_sums
from decode.statistical.evidence import Evidence
from decode.statistical.model.levels import prior_level_agreement
from decode.statistical.model.misses import PRIOR_ABSENCE
from decode.statistical.model.mixtures import mixture
from decode.statistical.model.scatter import ScatterGrid, agreement

_MIXED_COST = 10.0  # nats, for a candidate that is half lines and half wide peaks


def distinct(evidence: Evidence, candidates: Candidates, scatter_grid: ScatterGrid) -> Candidates:
    """Of candidates that take mostly the same peaks at the same frequency, keep the best."""
    if evidence.has_wide:
        # A carrier and the wide signal around it have one frequency, and both are wanted. So first remove duplicates
        # among lines and among wide signals separately.
        order = np.lexsort([candidates.frequency_hz, candidates.mean(evidence.wide) > 0.5])
        candidates = _thin(evidence, candidates, order, scatter_grid)
    return _thin(evidence, candidates, candidates.frequency_hz.argsort(kind="stable"), scatter_grid)


def _thin(evidence: Evidence, candidates: Candidates, order: Indices, scatter_grid: ScatterGrid) -> Candidates:
    """Put the candidates in `order`, and keep the best of each run of duplicates."""
    follows = _follows(candidates.peak, candidates.reading_hz, candidates.hits, order, evidence.reach_hz)
    if len(rivals := (follows[1:] | follows[:-1]).nonzero()[0]):
        merit = np.zeros(len(order))
        merit[rivals] = _merit(evidence, candidates[order[rivals]], scatter_grid)
        first = ~follows[:-1]
        order = order[np.lexsort([-merit, first.cumsum()])[first]]
    return candidates[order]


@compiled
def _follows(peak: Indices, reading_hz: Floats, hits: Indices, order: Indices, reach_hz: Floats) -> Mask:
    """Mark each candidate, in `order`, that duplicates the one before. An extra False is added at the end."""
    follows = np.empty(len(order) + 1, np.bool_)
    follows[0] = follows[-1] = False
    for rank in range(1, len(order)):
        row, last, common = order[rank], order[rank - 1], 0
        for index in range(peak.shape[1]):
            # A real channel's peak has two images, which are different readings even close to a Nyquist zone's edge.
            if peak[row, index] == peak[last, index] >= 0:
                common += abs(reading_hz[row, index] - reading_hz[last, index]) < reach_hz[peak[row, index]]
        follows[rank] = 2 * common >= min(hits[row], hits[last])
    return follows


def _merit(evidence: Evidence, candidates: Candidates, scatter_grid: ScatterGrid) -> Floats:
    """The model's log odds before anything is learnt, and with every other peak taken for a stray."""
    variance = evidence.variance_of(candidates)
    merit = mixture(agreement(candidates, variance, scatter_grid.grid_hz), scatter_grid.weights[:, None])[0]
    peak_spacing_hz = evidence.span_hz / np.maximum(evidence.counts(evidence.usable), 1)
    # A peak that the receiver may have made needs no tone, so taking it earns only as much as hiding under it.
    gain_hz = np.where(evidence.own, evidence.reach_hz, peak_spacing_hz[evidence.channel]) / PRIOR_ABSENCE
    merit += row_sums(candidates.hit * np.log(gain_hz[candidates.peak]))
    if evidence.has_levels:
        merit += prior_level_agreement(evidence, candidates)
    return np.asarray(merit + 2 * _MIXED_COST * np.abs(candidates.mean(evidence.wide) - 0.5))


def are_twins(candidates: Candidates, excess_hz: Floats) -> Mask:
    """Mark candidates outside the band whose peaks are exactly those of one that is further in."""
    twins = np.zeros(len(candidates), bool)
    if np.count_nonzero(outside := excess_hz >= 0):
        order = np.lexsort([excess_hz, *candidates.peak.T])
        twins[order[1:]] = (np.diff(candidates.peak[order], axis=0) == 0).all(axis=1)
    return twins & outside
