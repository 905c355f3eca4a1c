"""Predicting in closed form how full a band cross-correlation can unfold.

If signals of one level are W wide in all, a receiver of rate m holds W/m of them in each bin. So each has the
coherence c = m/W, and its n looks give every pair a score of n·c². A signal's looks are its length times its width.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from decode.channel import Band, Channel, width_hz
from decode.coherent.baselines import baselines_of
from decode.coherent.scheduler import MAX_CELLS
from decode.coherent.signals.search import least_score, score_of

PACKET_LOOKS = 300  # such as 3 ms by 100 kHz
_EFFICIENCY = 0.45  # the share of a packet's looks that counts, as no patch fits it exactly; from the burst benchmark
_BLOCK_SLICES = 448  # in the usual block, with its margins


class FullBand(NamedTuple):
    """A rig's prospects in a full band.

    Attributes:
        pairs: How many pairs of receivers can tell the Nyquist zones apart by cross-correlation.
        busiest_hz: The W at which half of the signals with `PACKET_LOOKS` are found.
        searched_share: The share of a busy band's time that is searched within the limit on work.
    """

    pairs: int
    busiest_hz: float
    searched_share: float


def full_band(channels: Mapping[str, Channel], band_hz: Band, slice_s: float) -> FullBand | None:
    """Return a rig's prospects, or None if it cannot be correlated."""
    names, pairs = baselines_of(channels, band_hz, 1 / slice_s)
    if not pairs:
        return None
    spans_hz = np.array([channels[name].span_hz for name in names])
    score_hz2 = _EFFICIENCY * PACKET_LOOKS * float(score_of(spans_hz[np.array(pairs)].prod(axis=1)))
    busiest_hz = math.sqrt(score_hz2 / least_score(len(pairs)))
    searched = min(MAX_CELLS / (width_hz(band_hz) * slice_s * _BLOCK_SLICES), 1.0)
    return FullBand(len(pairs), float(f"{busiest_hz:.2g}"), float(f"{searched:.2g}"))
