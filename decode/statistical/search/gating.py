"""Gating: giving a frequency that one peak suggests the best-fitting peak of each other channel."""

import math
from collections.abc import Sequence

import numpy as np

from decode.compiling import compiled
from decode.residues import Floats, Indices, Mask
from decode.statistical.aliased_spectra import KINDS, USABLE_KINDS, WIDE, bracket
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import GATE_SIGMAS, Evidence

# In squared σ; a line is matched with a wide peak, or the reverse, only if no peak of its kind fits.
_OTHER_KIND_COST = 16.0


def matched(evidence: Evidence, seeds: Floats, needed: Sequence[int] = ()) -> Candidates:
    """Make a candidate of each unfolded peak.

    Its frequency is a running weighted mean, updated as each channel adds a reading.

    Args:
        seeds: A row for each unfolded peak: the peak, its frequency, and a channel that is tried first and must have a
            matching peak, or -1 for no such channel.
        needed: The channels that are tried next. Each must have a peak, if it could see the frequency.
    """
    channels = len(evidence.channels)
    order = np.array([*dict.fromkeys([*needed, *range(channels)])], np.intp)
    shape = len(seeds), channels
    found = Candidates(np.empty(shape, np.intp), np.empty(shape), np.empty(shape))
    count = len(seeds) and _match(
        (found.peak, found.reading_hz, found.weight),
        seeds,
        order,
        len(needed),
        (*evidence.aliased_spectra,),
        (evidence.channel, evidence.error_hz**2 + evidence.scatter_hz**2, evidence.reach_hz, evidence.wide),
        np.array([evidence.clock_sigma, evidence.low_hz, evidence.high_hz]),
    )
    return found[:count]


@compiled
def _match(
    table: tuple[Indices, Floats, Floats],
    seeds: Floats,
    order: Indices,
    needed: int,
    aliased_spectra: tuple[Floats, Floats, Indices, Indices],
    peaks: tuple[Indices, Floats, Floats, Mask],
    channels: Floats,
) -> int:
    """Write the candidates into the first rows of `table`, and return how many there are.

    The rows of `channels` are each clock's σ, and each passband's low and high edges.
    """
    (taken, reading_hz, weight), (rate_hz, alias_hz, placed, starts) = table, aliased_spectra
    (channel, variance, reach_hz, wide), row = peaks, 0
    for seed in range(len(seeds)):
        first, mean_hz, second = int(seeds[seed, 0]), seeds[seed, 1], int(seeds[seed, 2])
        for index in range(len(order)):
            taken[row, index], reading_hz[row, index], weight[row, index] = -1, 0, 0
        own, is_wide, is_kept = channel[first], wide[first], True
        total = 1 / (variance[first] + (channels[0, own] * mean_hz) ** 2)
        taken[row, own], reading_hz[row, own], weight[row, own] = first, mean_hz, total

        for turn in range(-1 if second >= 0 else 0, len(order)):  # turn -1 is for the seed's second channel
            index = second if turn < 0 else order[turn]
            if taken[row, index] >= 0:
                continue
            outside = not channels[1, index] <= mean_hz <= channels[2, index]
            of_clock, least = (channels[0, index] * mean_hz) ** 2, np.inf
            for kind in range(USABLE_KINDS):
                start, stop = starts[KINDS * index + kind], starts[KINDS * index + kind + 1]
                if start == stop:
                    continue
                sides = bracket(alias_hz, start, stop, rate_hz[index], mean_hz)
                for entry, offset_hz in (sides[0], sides[1]), (sides[2], sides[3]):
                    peak = placed[entry]
                    spread = variance[peak] + of_clock + 1 / total
                    chi2 = offset_hz**2 / spread
                    # Outside a passband, only a sharp match shows that a tone has leaked in.
                    if chi2 < GATE_SIGMAS**2 and not (outside and spread > reach_hz[peak] ** 2):
                        cost = chi2 + math.log(spread) + _OTHER_KIND_COST * (is_wide != (kind == WIDE))
                        if cost < least:
                            least, taken[row, index], reading_hz[row, index] = cost, peak, mean_hz + offset_hz
                            weight[row, index] = 1 / (variance[peak] + of_clock)
            if least < np.inf:
                total, is_wide = total + weight[row, index], is_wide or wide[taken[row, index]]
                mean_hz += (reading_hz[row, index] - mean_hz) * weight[row, index] / total
            elif turn < 0 or (turn < needed and not outside):
                is_kept = False
                break
        row += is_kept  # otherwise the next seed overwrites this row
    return row
