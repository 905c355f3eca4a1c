"""Blends: wide signals that fold onto each other and make one peak, whose centroid is the centre of none of them.

Every receiver sees the same spectrum. So a peak that holds one signal alone has a match in another receiver, with the
same width and the same unfolded frequency. A peak with no match is taken for a blend. Its reading is good only to a
part of its width w, and the odds of a tone that takes it are multiplied by the chance b that it overlaps another:

    b = 1 - exp(-Σ (w + w_j) / span),      over the other wide peaks j, in the fullest receiver
"""

import itertools
from dataclasses import replace

import numpy as np

from decode.channel import Band
from decode.residues import Floats
from decode.statistical.evidence import Evidence
from decode.statistical.search.passes import pairs_of

_RARE = 0.05  # set by judgement: blends that are rarer than this are modelled well enough as strays
_SAME_SIGMAS = 2.5  # one signal's readings in two receivers are further apart than this once in a hundred
_SAME_WIDTH = 0.1  # a difference of logarithms; the widths of one signal agree to a few percent


def mark_blends(evidence: Evidence, band_hz: Band) -> Evidence:
    """Return the evidence with `blend` set to b at each peak that is taken for a blend."""
    if not evidence.has_wide:
        return evidence
    wide = evidence.wide & evidence.usable
    counts = evidence.counts(wide)
    if counts.max() < 2:
        return evidence
    taken_hz = np.bincount(evidence.channel, evidence.width_hz * wide, len(counts))
    # Σ (w + w_j) for each peak (row) and receiver (column). Of n wide peaks, n - 1 count as the others.
    reach_hz = (np.outer(evidence.width_hz, counts) + taken_hz) * (counts - 1) / np.maximum(counts, 1)
    chance = -np.expm1(-(reach_hz / evidence.span_hz).max(axis=1)) * wide
    if chance.max() < _RARE:
        return evidence
    found = pairs_of(evidence, wide, band_hz)
    log_width = np.log(np.where(evidence.wide, evidence.width_hz, evidence.width_hz + 1))[found.peak]  # avoids log 0
    variance = evidence.variance_of(found) + evidence.scatter_hz**2
    for pair in map(list, itertools.combinations(range(len(counts)), 2)):
        same = found.hit[:, pair].all(axis=1) & (np.ptp(log_width[:, pair], axis=1) < _SAME_WIDTH)
        same &= np.ptp(found.reading_hz[:, pair], axis=1) < _SAME_SIGMAS * np.sqrt(variance[:, pair].sum(axis=1))
        chance[found.peak[:, pair][same]] = 0
    return replace(evidence, blend=np.where(chance >= _RARE, chance, 0.0))


def log_penalty(evidence: Evidence) -> Floats:
    """Return log b at each blend, and 0 at any other peak."""
    return np.asarray(np.log(np.where(evidence.blend == 0, 1.0, evidence.blend)))
