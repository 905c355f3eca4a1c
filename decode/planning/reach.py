"""Which parts of a band a set of channels can resolve, given their passbands and their rates."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from decode.channel import Band, Channel, width_hz
from decode.exact import resolvable_band_hz

TWIN_BINS = 0.125  # residues that agree within twice this cannot be told apart near the threshold


class Shortfall(NamedTuple):
    """A stretch of the band, the channels that see it, and the part of it that they resolve.

    Receivers on different centres overlap only in the middle of the band. `is_fringe` marks a stretch that fewer
    channels see than the best stretch, and which need not keep the rig from running.
    """

    stretch_hz: Band
    seeing: list[Channel]
    resolved_hz: Band
    is_fringe: bool


@dataclass(frozen=True)
class Stretch:
    """A part of the band, in which either every lone tone can be placed, or not."""

    band_hz: Band
    seen: bool
    resolved: bool


def stretches_of(channels: Sequence[Channel], band_hz: Band) -> Iterator[tuple[Band, list[Channel]]]:
    """Cut the band at each passband's edge, and list the channels that see each piece."""
    edges_hz = {edge for channel in channels for edge in channel.passband_hz or () if band_hz[0] < edge < band_hz[1]}
    for piece_hz in itertools.pairwise(sorted({*band_hz, *edges_hz})):
        yield piece_hz, [channel for channel in channels if channel.passes(*piece_hz)]


def shortfalls(channels: Sequence[Channel], band_hz: Band, max_error_hz: float) -> Iterator[Shortfall]:
    """Yield each stretch of the band that the channels which see it cannot resolve."""
    stretches = list(stretches_of(channels, band_hz))
    most = max(len(seeing) for _, seeing in stretches)
    for stretch_hz, seeing in stretches:
        if seeing and (resolved_hz := resolvable_band_hz(seeing, stretch_hz, max_error_hz))[1] < stretch_hz[1]:
            yield Shortfall(stretch_hz, seeing, resolved_hz, len(seeing) < most)


def survey(channels: Sequence[Channel], band_hz: Band, max_error_hz: float) -> list[Stretch]:
    """Cut the band wherever the passbands, or the reach of the rates behind them, change what can be done."""
    stretches: list[Stretch] = []
    for (low_hz, high_hz), seeing in stretches_of(channels, band_hz):
        top_hz = resolvable_band_hz(seeing, (low_hz, high_hz), max_error_hz)[1] if seeing else low_hz
        for part_hz, resolved in ((low_hz, top_hz), True), ((top_hz, high_hz), False):
            stretch = Stretch(part_hz, bool(seeing), resolved)
            if stretches and replace(stretches[-1], band_hz=part_hz) == stretch:
                stretches[-1] = replace(stretch, band_hz=(stretches[-1].band_hz[0], part_hz[1]))
            elif part_hz[0] < part_hz[1]:
                stretches.append(stretch)
    return stretches


def add_to_each_other(channels: Sequence[Channel], band_hz: Band, max_error_hz: float) -> bool:
    """Return whether the channels together tell apart some frequencies that each confuses alone.

    >>> [add_to_each_other([Channel(100), Channel(rate_hz)], (0, 1000), 0.1) for rate_hz in (50, 60)]
    [False, True]
    """

    def repeats(other: Channel, one: Channel) -> bool:
        """Whether `other` confuses every alias that `one` does, and every mirror image."""
        slip_hz = abs(math.remainder(one.rate_hz, other.rate_hz)) * max(width_hz(band_hz) / one.rate_hz, 1)
        mirror_hz = abs(math.remainder(2 * (one.center_hz - other.center_hz), other.rate_hz))
        return slip_hz < 2 * max_error_hz and (not one.real or (other.real and mirror_hz < 2 * max_error_hz))

    return not any(all(repeats(other, one) for other in channels) for one in channels)
