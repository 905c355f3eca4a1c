"""Each channel's peaks, sorted by frequency modulo its rate, for binary search around any frequency's alias."""

from typing import NamedTuple, Self

import numpy as np

from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices

# A channel has a separate aliased spectrum for each kind of peak. Otherwise a line that lay between a wide signal's
# alias and its peak would hide that peak from a search for the nearest neighbours.
KINDS = 3
LINES, WIDE, SPURS = range(KINDS)
USABLE_KINDS = 2  # lines and wide peaks, which come before the spurs


class AliasedSpectra(NamedTuple):
    """The sorted peaks of all channels. Spectrum number KINDS·channel + kind holds one channel's peaks of one kind.

    Attributes:
        rate_hz: Each channel's rate m.
        alias_hz, peak: Each entry's frequency modulo m, and the number of its peak.
        starts: Spectrum s has the entries from starts[s] up to starts[s + 1], in order of `alias_hz`.
    """

    rate_hz: Floats
    alias_hz: Floats
    peak: Indices
    starts: Indices

    @classmethod
    def of(cls, rate_hz: Floats, alias_hz: Floats, peak: Indices, spectrum: Indices) -> Self:
        """Sort entries by the number of their spectrum, and then by their alias in [0, m)."""
        # The alias over the rate is at most 1, so this one key sorts by spectrum first.
        order = (2 * spectrum + alias_hz / rate_hz[spectrum // KINDS]).argsort(kind="stable")
        starts = spectrum[order].searchsorted(np.arange(KINDS * len(rate_hz) + 1))
        return cls(rate_hz, alias_hz[order], peak[order], starts)

    def neighbours(self, index: int, frequency_hz: Floats) -> tuple[Indices, Floats]:
        """Return a channel's usable peaks on either side of each frequency's alias, and their offsets from it.

        Both arrays have two rows, below and above, for each kind of peak that the channel has.
        """
        return _neighbours(*self, index, np.ascontiguousarray(frequency_hz, float))


@inlined
def bracket(
    alias_hz: Floats, start: int, stop: int, rate_hz: float, frequency_hz: float
) -> tuple[int, float, int, float]:
    """Find the entries of one aliased spectrum that bracket a frequency's alias, wrapping round at the rate.

    Returns the entry below and its offset from the alias, then the entry above and its offset.
    """
    folded_hz = frequency_hz - rate_hz * np.floor(frequency_hz / rate_hz)
    low, high = start, stop
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if alias_hz[middle] < folded_hz else (low, middle)
    below, below_hz = (low - 1, folded_hz) if low > start else (stop - 1, folded_hz + rate_hz)
    above, above_hz = (low, folded_hz) if low < stop else (start, folded_hz - rate_hz)
    return below, alias_hz[below] - below_hz, above, alias_hz[above] - above_hz


@compiled
def _neighbours(
    rate_hz: Floats, alias_hz: Floats, peak: Indices, starts: Indices, index: int, frequency_hz: Floats
) -> tuple[Indices, Floats]:
    near, offset_hz = (
        np.empty((2 * USABLE_KINDS, len(frequency_hz)), np.intp),
        np.empty((2 * USABLE_KINDS, len(frequency_hz))),
    )
    row = 0
    for spectrum in range(KINDS * index, KINDS * index + USABLE_KINDS):
        if starts[spectrum] < starts[spectrum + 1]:
            for at in range(len(frequency_hz)):
                sides = bracket(alias_hz, starts[spectrum], starts[spectrum + 1], rate_hz[index], frequency_hz[at])
                near[row, at], offset_hz[row, at] = peak[sides[0]], sides[1]
                near[row + 1, at], offset_hz[row + 1, at] = peak[sides[2]], sides[3]
            row += 2
    return near[:row], offset_hz[:row]
