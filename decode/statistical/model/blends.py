"""Wide signals that fold onto each other make one peak, whose centroid is the centre of none of them.

Every receiver sees the same spectrum, so a peak that is one signal's alone has a like in another: as wide, and at the
same frequency. One that has none is taken for a blend. Its reading is only good to a part of its width w, and a tone
that takes it for its own pays the chance b that such a peak meets another at all:

    b = 1 - exp(-Σ (w + w_j) / span),      over the other wide peaks j, in the fullest receiver
"""

import itertools
from dataclasses import replace

import numpy as np

from decode.channel import Band
from decode.residues import Floats
from decode.statistical.evidence import Evidence
from decode.statistical.search.passes import pairs_of

_RARE = 0.05  # a judgement: a blend that is rarer than this does as well counted among the strays
_SAME_SIGMAS = 2.5  # one true pair in a hundred is further apart
_SAME_WIDTH = 0.1  # as a logarithm; a lone signal's widths agree to a few percent


def mark_blends(evidence: Evidence, band_hz: Band) -> Evidence:
    """Return the evidence with b at each peak that is taken for a blend."""
    if not evidence.has_wide or (counts := evidence.counts(wide := evidence.wide & evidence.usable)).max() < 2:
        return evidence
    taken_hz = np.bincount(evidence.channel, evidence.width_hz * wide, len(counts))
    reach_hz = (np.outer(evidence.width_hz, counts) + taken_hz) * (counts - 1) / np.maximum(counts, 1)
    chance = -np.expm1(-(reach_hz / evidence.span_hz).max(axis=1)) * wide
    if chance.max() < _RARE:
        return evidence
    found = pairs_of(evidence, wide, band_hz)
    size = np.log(evidence.width_hz + ~evidence.wide)[found.peak]
    variance = evidence.variance_of(found) + evidence.scatter_hz**2
    for pair in map(list, itertools.combinations(range(len(counts)), 2)):
        same = found.hit[:, pair].all(axis=1) & (np.ptp(size[:, pair], axis=1) < _SAME_WIDTH)
        same &= np.ptp(found.reading_hz[:, pair], axis=1) < _SAME_SIGMAS * np.sqrt(variance[:, pair].sum(axis=1))
        chance[found.peak[:, pair][same]] = 0
    return replace(evidence, blend=chance * (chance >= _RARE))


def price(evidence: Evidence) -> Floats:
    """Return log b at each blend, and 0 at any other peak."""
    return np.asarray(np.log(evidence.blend + (evidence.blend == 0)))
