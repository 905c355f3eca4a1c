"""Grouping tracks into transmissions. Tracks that start and stop together are one, unless they are far apart.

The lobes of FSK, peaks of deviation and the stretches of a slow sweep are *parts*, which add up to their transmission.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from decode.bursts.describe import relations
from decode.bursts.describe.relations import FAINT, NARROWER, Context
from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import LEVEL_STEP, OFF_DEPTH, PAUSE_S
from decode.channel import overlap_hz, width_hz

# The widest gap between the bands of two parts. Packets on most rasters are further apart, but FSK lobes seldom are.
NEAR_HZ = 100e3
_FURTHEST_HZ = 1e6  # the widest gap between alternating FSK lobes: twice the widest shift of the usual transceivers
_MIN_COHERENT = 32  # slices; cross-power is noisy, so in a full band shorter packets may alternate by chance
_PURE_CELLS = 1 / 40  # the width under which a line is a bare carrier: two bins of the usual frame
_MAX_NEIGHBOURS = 10  # the nearest groups that a track is compared with: a limit on work


@dataclass
class Group:
    """One transmission: the sum of its parts, the indices of those tracks, and the indices of its artefacts."""

    whole: Track
    parts: list[int]
    artefacts: list[int] = field(default_factory=list)


def grouped(groups: Sequence[Group], context: Context) -> list[Group]:
    """Merge each group into the nearest of the stronger ones that it is a part of."""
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
    return grouped(kept, context) if len(kept) < len(groups) else kept  # a part may have linked two others


def is_part(track: Track, main: Track, context: Context) -> bool:
    """Return whether a track is a part of another's transmission."""
    if relations.stands_out_of(track, main, FAINT):
        return False
    is_weak = track.power * LEVEL_STEP < main.power  # adding it would only blur the edges, and it may be an artefact
    if not is_weak and (take_turns(track, main) or is_excursion(track, main)):
        return True
    if is_weak or track.is_likely != main.is_likely:  # then it can only be `main` itself, as in a fade
        alike = 2 * overlap_hz(track.band_hz, main.band_hz) > max(width_hz(track.band_hz), width_hz(main.band_hz))
        return alike and shares_band(track, main) and relations.is_mostly_during(track, main)
    return shares_band(track, main) or are_together(track, main, context)


def are_together(track: Track, main: Track, context: Context) -> bool:
    """Return whether two tracks are near each other, and have sharp edges and one timing."""
    near_hz = min(NEAR_HZ, track.width_hz) if track.best.is_crowded else NEAR_HZ  # in a crowd, many are by chance
    is_sharp = track.best.edge_s + main.best.edge_s < PAUSE_S
    return relations.gap_hz(track, main) < near_hz and is_sharp and relations.shares_timing(track, [main], context)


def take_turns(track: Track, main: Track) -> bool:
    """Return whether two tracks last about as long and have anticorrelated envelopes, as the lobes of FSK do."""
    shared_s = relations.shared_s(track, main)
    alone_s = max(track.stop_s, main.stop_s) - min(track.start_s, main.start_s) - shared_s
    is_too_short = track.best.is_coherent and shared_s * main.last.cell_hz < _MIN_COHERENT
    if alone_s > shared_s or is_too_short or relations.keying_of(track, main) != "in turn":
        return False
    # Two distant senders may alternate by chance. But then one is keyed alone for a time, and their sum has gaps.
    both, is_near = track.plus(main), relations.gap_hz(track, main) < NEAR_HZ
    return is_near or alone_s < PAUSE_S or both.on_s > relations.CONTINUOUS_DUTY * both.duration_s


def is_excursion(track: Track, main: Track) -> bool:
    """Return whether a track is a sweep's next stretch or a peak of deviation: `main` loses the power that it has."""
    outlasts = not track.is_likely and relations.is_within(main, track)  # it would replace both of `main`'s edges
    if outlasts or not relations.touches(track, main) or are_distinct_lines(track, main):
        return False
    is_blurred = relations.is_brief(track) or (relations.gap_hz(track, main) < 0 and track.on_s < PAUSE_S)
    if is_blurred and relations.is_within(track, main) and track.power < main.power:
        return True  # the two envelopes are too mixed to show that
    mine = track.envelope.values
    lost = main.envelope.values.mean() - main.envelope.over(track.envelope.first, track.envelope.stop)
    most_is_taken = np.minimum(lost, 2 * mine) @ mine > (1 - 1 / OFF_DEPTH) * (mine @ mine)
    return bool(most_is_taken and lost @ mine < 2 * (mine @ mine))


def shares_band(track: Track, main: Track) -> bool:
    """Return whether two tracks are in one band, and are not two signals: unlike, with the weaker on for longer."""
    narrow, wide = sorted((track, main), key=lambda each: width_hz(each.band_hz))
    weak, strong = sorted((track, main), key=lambda each: each.power)
    is_on_top = 2 * weak.power < strong.power and relations.is_within(strong, weak)
    is_unlike = NARROWER * width_hz(narrow.band_hz) < width_hz(wide.band_hz) or is_on_top
    is_independent = are_distinct_lines(track, main) or (is_unlike and not relations.is_within(weak, strong))
    return 2 * abs(wide.center_hz - narrow.center_hz) < width_hz(wide.band_hz) and not is_independent


def are_distinct_lines(one: Track, other: Track) -> bool:
    """Return whether two tracks are lines further apart than a voice wanders, or are two pure carriers."""
    if not one.line_hz or not other.line_hz:
        return False
    apart_hz, width_hz = abs(one.center_hz - other.center_hz), max(one.width_hz, other.width_hz)
    pure_hz = _PURE_CELLS * one.last.cell_hz
    return apart_hz > (pure_hz if width_hz < pure_hz else max(width_hz, one.last.cell_hz))
