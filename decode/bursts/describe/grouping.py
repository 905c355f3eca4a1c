"""Grouping tracks into transmissions. Tracks that start and stop together are one, unless they are far apart.

The lobes of FSK, peaks of deviation and the stretches of a slow sweep are *parts*, which add up to their transmission.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from decode.bursts.describe.relations import (
    Context,
    are_together,
    gap_hz,
    is_faint,
    is_mostly_during,
    is_within,
    shared_s,
    stands_out_of,
    take_turns,
    takes_power_from,
    touches,
)
from decode.bursts.describe.tracks import Track, are_distinct_lines
from decode.bursts.detect.extent import EDGE_SLICES, LEVEL_STEP, PAUSE_S
from decode.channel import overlap_hz, width_hz

# The widest gap between the bands of two parts. Packets on most rasters are further apart, but FSK lobes seldom are.
NEAR_HZ = 100e3
_FURTHEST_HZ = 1e6  # the widest gap between alternating FSK lobes: twice the widest shift of the usual transceivers
_LINE_RATIO = 5.0  # a line that is this many times narrower than the track around it may be another transmitter's
_MAX_NEIGHBOURS = 10  # the nearest groups that a track is compared with: a limit on work


@dataclass
class Group:
    """One transmission: the sum of its parts, the indices of those tracks, and the indices of its artefacts."""

    whole: Track
    parts: list[int]
    artefacts: list[int] = field(default_factory=list)


def grouped(tracks: Sequence[Track], context: Context) -> list[Group]:
    """Gather tracks into transmissions. A part may link two others, so merging repeats until nothing changes."""
    groups = [Group(track, [number]) for number, track in enumerate(tracks)]
    while len(fewer := _merged_once(groups, context)) < len(groups):
        groups = fewer
    return groups


def _merged_once(groups: Sequence[Group], context: Context) -> list[Group]:
    """Merge each group into the nearest of the stronger groups that it is a part of."""
    kept: list[Group] = []
    table = np.empty((len(groups), 4))  # the start, the stop and the band of each kept group
    for group in sorted(groups, key=lambda each: (not each.whole.is_likely, -each.whole.energy)):
        track = group.whole
        start_s, stop_s, low_hz, high_hz = table[: len(kept)].T
        meets = (start_s - PAUSE_S < track.stop_s) & (track.start_s < stop_s + PAUSE_S)
        gaps_hz = np.maximum(low_hz - track.band_hz[1], track.band_hz[0] - high_hz)
        near = np.flatnonzero(meets & (gaps_hz < _FURTHEST_HZ))
        nearest = near[gaps_hz[near].argsort()][:_MAX_NEIGHBOURS].tolist()
        at = next((at for at in nearest if is_part(track, kept[at].whole, context)), len(kept))
        if at < len(kept):
            kept[at] = Group(kept[at].whole.plus(track), kept[at].parts + group.parts)
        else:
            kept.append(group)
        table[at] = kept[at].whole.start_s, kept[at].whole.stop_s, *kept[at].whole.band_hz
    return kept


def is_part(track: Track, main: Track, context: Context) -> bool:
    """Return whether a track is a part of another's transmission."""
    if stands_out_of(track, main) or stands_out_of(main, track):
        return False
    if track.power * LEVEL_STEP < main.power:  # too weak to add: it would only blur the edges, and may be an artefact
        return is_fade(track, main) and shares_band(track, main)
    if take_turns(track, main) or is_excursion(track, main):
        return True
    if track.is_likely != main.is_likely:  # an ambiguous track may be anywhere, so the bands must be the same
        alike = 2 * overlap_hz(track.band_hz, main.band_hz) > max(width_hz(track.band_hz), width_hz(main.band_hz))
        return alike and shares_band(track, main)
    # Signals are measured coherently only in a full band, where many start and stop together by chance.
    near_hz = min(NEAR_HZ, track.width_hz) if track.last.is_coherent and main.last.is_coherent else NEAR_HZ
    return shares_band(track, main) or (gap_hz(track, main) < near_hz and are_together(track, main, context))


def is_excursion(track: Track, main: Track) -> bool:
    """Return whether a track is the next stretch of a sweep, or a peak of deviation. FM's total power is constant."""
    if not track.is_likely and is_within(main, track):  # the track outlasts `main`, and would replace both of its edges
        return False
    meets = touches(track, main) and shared_s(track, main) * main.last.cell_hz > -EDGE_SLICES
    if not meets or are_distinct_lines(track.line_hz, main.line_hz, main.last.cell_hz):
        return False
    return takes_power_from(track, main)


def shares_band(track: Track, main: Track) -> bool:
    """Return whether two tracks are in one band at one time, and neither is a line independent of the other."""
    if shared_s(track, main) < -track.edge_s - main.edge_s:
        return False
    if are_distinct_lines(track.line_hz, main.line_hz, main.last.cell_hz):
        return False
    narrow, wide = sorted((track, main), key=lambda each: width_hz(each.band_hz))
    apart_hz, wide_hz = abs(wide.center_hz - narrow.center_hz), width_hz(wide.band_hz)
    if is_faint(track) and is_faint(main):  # noise breaks a faint signal into fragments
        lasting_line = any(each.is_line and each.duration_s > PAUSE_S for each in (track, main))
        return apart_hz < main.last.cell_hz if lasting_line else gap_hz(track, main) < wide_hz
    if wide_hz > _LINE_RATIO * width_hz(narrow.band_hz):
        weak, strong = sorted((track, main), key=lambda each: each.power)
        # A wide track that comes and goes on a line must be centred on that line, as sidebands are.
        reach_hz = wide_hz / 2 if is_within(narrow, wide) else wide_hz / 2 / _LINE_RATIO
        return is_within(weak, strong) and apart_hz < reach_hz
    return apart_hz < wide_hz / 2


def is_fade(track: Track, main: Track) -> bool:
    """Return whether a far weaker track is `main` in a fade: about as wide, during `main`, and not a bare carrier."""
    as_wide = 1 / 2 < width_hz(track.band_hz) / width_hz(main.band_hz) < 2
    return as_wide and is_mostly_during(track, main) and not (track.is_pure or is_faint(track))
