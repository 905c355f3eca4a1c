"""Each receiver's peaks in order of level, with a look-up by offset from the centre, for spurs and harmonics."""

import math

import numpy as np

from decode.compiling import compiled
from decode.residues import Floats, Indices
from decode.statistical.aliased_spectra import KINDS, AliasedSpectra, bracket
from decode.statistical.evidence import GATE_SIGMAS, Evidence

GATE_BINS = 0.25  # products that fall together pull each other by up to about this much
_NARROW = 3.0  # in a gate, the predicted σ counts for at most this many times the peak's own σ, plus a bin
_ABSENT_DBFS = -1000.0


class RankedPeaks:
    """One frame's peaks, ranked by level in each receiver.

    Attributes:
        ranked: A row for each receiver, with its usable peaks strongest first. Rows are padded with -1, to a length of
            at least `least`.
        level_dbfs, level_dbc: Each peak's level, absolute and relative to its receiver's strongest peak. Both are very
            low at the index -1.
        spread_db: For each peak, how much more power than a line a signal of its width needs to be detected.
    """

    def __init__(self, evidence: Evidence, least: int) -> None:
        self.evidence, self.real = evidence, evidence.real
        self.level_dbfs = np.append(evidence.power_dbfs[:-1], _ABSENT_DBFS)
        self.spread_db = 10 * np.log10(
            1 + evidence.width_hz / np.maximum(evidence.bin_hz[evidence.channel], evidence.sigma_hz)
        )
        counts = evidence.counts(evidence.usable)
        present = np.arange(max(counts.max(), least)) < counts[:, None]
        order = np.lexsort([-self.level_dbfs, evidence.channel])
        self.ranked: Indices = np.full(present.shape, -1)
        self.ranked[present] = order[evidence.usable[order]]
        self.level_dbc = self.level_dbfs - self.level_dbfs[self.ranked[:, 0]][evidence.channel]
        self.level_dbc[-1] = _ABSENT_DBFS
        thresholds_dbfs = np.sort(np.where(present, (self.level_dbfs - evidence.margin_db)[self.ranked], np.inf))
        self.threshold_dbfs = thresholds_dbfs[np.arange(len(counts)), (counts - 1) // 2]

        # Each receiver has two aliased spectra here. One has all its peaks, and the next has its wide peaks again.
        peak = np.concatenate([np.arange(evidence.size), np.flatnonzero(evidence.wide)])
        channel = evidence.channel[peak]
        rate_hz = evidence.rate_hz[channel]
        alias_hz = evidence.residue_hz[peak] % rate_hz
        alias_hz = np.where(self.real[channel], np.minimum(alias_hz, rate_hz - alias_hz), alias_hz)
        spectrum = KINDS * channel + (np.arange(len(peak)) >= evidence.size)
        self._aliased_spectra = (*AliasedSpectra.of(evidence.rate_hz, alias_hz, peak, spectrum),)
        self._peaks = np.array([evidence.sigma_hz, evidence.reach_hz, self.level_dbfs])
        self._channels = np.array([self.real, evidence.bin_hz, self.threshold_dbfs])

    def look_up(self, channel: Indices, offset_hz: Floats, sigma_hz: Floats) -> tuple[Indices, Floats]:
        """Return the peak at each offset from a receiver's centre, or -1, and an upper bound on the power there."""
        asked = np.empty((3, *np.broadcast(channel, offset_hz, sigma_hz).shape))
        asked[0], asked[1], asked[2] = channel, offset_hz, sigma_hz
        seen, most_dbfs = _look_up(asked.reshape(3, -1), self._aliased_spectra, self._peaks, self._channels)
        return seen.reshape(asked.shape[1:]), most_dbfs.reshape(asked.shape[1:])


@compiled
def _look_up(
    asked: Floats, aliased_spectra: tuple[Floats, Floats, Indices, Indices], peaks: Floats, channels: Floats
) -> tuple[Indices, Floats]:
    """Do the work of `RankedPeaks.look_up`.

    The rows of `asked` are the channel, the offset and its σ. Those of `channels` are whether each is real, its bin's
    width, and its threshold of detection.
    """
    (rate_hz, alias_hz, placed, starts), own_hz, reach_hz, level_dbfs = aliased_spectra, peaks[0], peaks[1], peaks[2]
    seen, most_dbfs = np.empty(asked.shape[1], np.intp), np.empty(asked.shape[1])
    for at in range(len(seen)):
        index, offset_hz, sigma_hz = int(asked[0, at]), asked[1, at], asked[2, at]
        bin_hz, least, seen[at], most_dbfs[at] = channels[1, index], 1.0, -1, -np.inf
        if channels[0, index]:
            offset_hz = abs(offset_hz - rate_hz[index] * np.rint(offset_hz / rate_hz[index]))
        for spectrum in range(KINDS * index, KINDS * index + 2):
            if starts[spectrum] == starts[spectrum + 1]:
                continue
            sides = bracket(alias_hz, starts[spectrum], starts[spectrum + 1], rate_hz[index], offset_hz)
            for peak, miss_hz in (placed[sides[0]], abs(sides[1])), (placed[sides[2]], abs(sides[3])):
                if spectrum % KINDS:  # the spectrum of wide peaks
                    # A keyed signal's skirt falls as one over the distance, and hides what is under it.
                    there_dbfs = level_dbfs[peak] - 20 * math.log10(1 + miss_hz / reach_hz[peak])
                else:
                    # A narrow line is no product of a wide signal, wherever in that signal's band it falls.
                    variance = own_hz[peak] ** 2 + min(sigma_hz, _NARROW * own_hz[peak] + bin_hz) ** 2
                    distance = miss_hz / (GATE_SIGMAS * math.sqrt(variance) + GATE_BINS * bin_hz)
                    if distance < least:
                        least, seen[at] = distance, peak
                    covers = miss_hz < 2 * reach_hz[peak] + GATE_SIGMAS * sigma_hz
                    there_dbfs = level_dbfs[peak] if covers else channels[2, index]
                most_dbfs[at] = max(most_dbfs[at], there_dbfs)
        if seen[at] >= 0:
            most_dbfs[at] = level_dbfs[seen[at]]
        elif most_dbfs[at] == -np.inf:
            most_dbfs[at] = channels[2, index]
    return seen, most_dbfs
