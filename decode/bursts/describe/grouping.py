"""Which tracks are one transmission. What starts and stops together is one, unless it is far apart.

The lobes of FSK, sidebands, sidelobes and the stretches of a slow sweep are *parts*: they add to their transmission.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from decode.bursts.describe.relations import (
    Scene,
    are_keyed_alike,
    are_together,
    draws_on,
    follows,
    gap_hz,
    hand_over,
    is_faint,
    is_steady,
    is_within,
    may_follow,
    shared_s,
    take_turns,
)
from decode.bursts.describe.tracks import Track, are_distinct_lines
from decode.bursts.detect.extent import LEVEL_STEP, PAUSE_S
from decode.channel import overlap_hz, width_hz

_NEAR_HZ = 100e3  # between the bands of two parts: packets on most rasters are further apart, and few FSK lobes are
_FURTHEST_HZ = 1e6  # between lobes that take turns: twice the widest shift of the usual transceivers
_CHANNEL_HZ = 12.5e3  # the narrowest common raster; sidebands stay within half of it
LINE_RATIO = 5.0  # in width; a line that is this much narrower than what it lies in may be another transmitter's
_SKIRT = 0.125  # abrupt keying puts 0.0125·w/d² of its power in a hertz at a distance d, and its lines 10 dB more
_SIDEBAND = 4.0  # a sideband has at most a quarter of its carrier's power, as in full AM
_MOST_OFFERS = 10  # the nearest groups that a track is offered to: a limit on work


@dataclass
class Group:
    """One transmission: the sum of its parts, and their numbers and those of what the receivers made of it."""

    whole: Track
    parts: list[int]
    artefacts: list[int] = field(default_factory=list)


def grouped(tracks: Sequence[Track], scene: Scene) -> list[Group]:
    """Gather tracks into transmissions. A part may bring two others together, so this goes on until none does."""
    groups = [Group(track, [number]) for number, track in enumerate(tracks)]
    while len(fewer := _gathered(groups, scene)) < len(groups):
        groups = fewer
    return groups


def _gathered(groups: Sequence[Group], scene: Scene) -> list[Group]:
    """Offer each group to the stronger ones that it could belong to, the nearest first."""
    kept: list[Group] = []
    table = np.empty((len(groups), 4))  # the start, the stop and the band of each that is kept
    for group in sorted(groups, key=lambda each: (not each.whole.is_likely, -each.whole.energy)):
        track, (start_s, stop_s, low_hz, high_hz) = group.whole, table[: len(kept)].T
        meets = (start_s - PAUSE_S < track.stop_s) & (track.start_s < stop_s + PAUSE_S)
        gaps_hz = np.maximum(low_hz - track.band_hz[1], track.band_hz[0] - high_hz)
        near = np.flatnonzero(meets & (gaps_hz < _FURTHEST_HZ))
        offers = near[gaps_hz[near].argsort()][:_MOST_OFFERS].tolist()
        at = next((at for at in offers if is_part(track, kept[at].whole, scene)), len(kept))
        if at < len(kept):
            kept[at] = Group(joined(kept[at].whole, track), kept[at].parts + group.parts)
        else:
            kept.append(group)
        table[at] = kept[at].whole.start_s, kept[at].whole.stop_s, *kept[at].whole.band_hz
    return kept


def joined(main: Track, part: Track) -> Track:
    """Return the sum of two tracks that were on together. A far weaker one does not nudge the other's edges."""
    weak, strong = sorted((main, part), key=lambda each: each.power)
    if weak.power * LEVEL_STEP > strong.power or not is_within(weak, strong):
        return main.plus(part)
    edges = {name: getattr(strong, name) for name in ("start_s", "stop_s", "edge_s", "last", "hidden_to_s")}
    return replace(main.plus(part), **edges)


def is_part(track: Track, main: Track, scene: Scene) -> bool:
    """Return whether a track is a part of another's transmission."""
    if take_turns(track, main) or is_same_sweep(track, main) or is_swing(track, main):
        return True
    if track.is_likely != main.is_likely:  # a doubtful one may be anywhere, so it must be the very same band
        alike = 2 * overlap_hz(track.band_hz, main.band_hz) > max(width_hz(track.band_hz), width_hz(main.band_hz))
        return alike and shares_band(track, main)
    if shares_band(track, main) or is_lobe(track, main, scene):
        return True
    if not is_within(track, main) or (track.is_line and is_steady(track, scene)):
        return False
    return is_sideband(track, main) or is_sidelobe(track, main, scene)


def is_lobe(track: Track, main: Track, scene: Scene) -> bool:
    """Return whether a track is near another, and starts and stops with it or is far weaker and keyed like it."""
    if gap_hz(track, main) > _NEAR_HZ:
        return False
    far_weaker = track.power * LEVEL_STEP < main.power and is_within(track, main)
    return are_together(track, main, scene) or (far_weaker and are_keyed_alike(track, main))


def is_same_sweep(track: Track, main: Track) -> bool:
    """Return whether two bands touch, and one level passes from the one to the other without a break."""
    touch = gap_hz(track, main) < min(width_hz(track.band_hz), width_hz(main.band_hz)) / 4
    return touch and not are_distinct_lines(track.line_hz, main.line_hz, main.last.cell_hz) and hand_over(track, main)


def is_swing(track: Track, main: Track) -> bool:
    """Return whether a track is a peak of another's deviation. FM has one power, so its band then lacks as much."""
    return gap_hz(track, main) < width_hz(main.band_hz) / 2 and is_within(track, main) and draws_on(track, main)


def shares_band(track: Track, main: Track) -> bool:
    """Return whether two tracks are in one band at one time, and neither is a line that is there without the other."""
    if min(track.stop_s, main.stop_s) + track.edge_s + main.edge_s < max(track.start_s, main.start_s):
        return False
    if track.power * LEVEL_STEP < main.power and not is_within(track, main) and not is_fade(track, main):
        return False
    if are_distinct_lines(track.line_hz, main.line_hz, main.last.cell_hz):
        return False
    narrow, wide = sorted((track, main), key=lambda each: width_hz(each.band_hz))
    apart_hz, wide_hz = abs(wide.center_hz - narrow.center_hz), width_hz(wide.band_hz)
    if is_faint(track) and is_faint(main):  # noise breaks a faint signal into scraps
        lasting_line = any(each.is_line and each.stop_s - each.start_s > PAUSE_S for each in (track, main))
        return apart_hz < main.last.cell_hz if lasting_line else gap_hz(track, main) < wide_hz
    if wide_hz > LINE_RATIO * width_hz(narrow.band_hz) and not is_within(narrow, wide):
        # Only sidebands, which are weaker than their carrier and lie evenly about it, come and go on a line.
        return wide.power < narrow.power and apart_hz < wide_hz / LINE_RATIO / 2
    return apart_hz < wide_hz / 2


def is_fade(track: Track, main: Track) -> bool:
    """Return whether a far weaker track that outlasts another is its lulls: as wide, interleaved, and no carrier."""
    as_wide = 1 / 2 < width_hz(track.band_hz) / width_hz(main.band_hz) < 2
    interleaved = _SIDEBAND * shared_s(track, main) > track.stop_s - track.start_s
    return as_wide and interleaved and not (track.is_pure or is_faint(track))


def is_sideband(track: Track, main: Track) -> bool:
    """Return whether a weaker track touches another's channel, or stands little over that one's own mean spectrum.

    Sidebands come and go with a loud syllable, so their edges in time say nothing.
    """
    if track.power * _SIDEBAND > main.power or is_faint(main):
        return False
    in_channel = abs(track.center_hz - main.center_hz) < _CHANNEL_HZ / 2
    if in_channel and gap_hz(track, main) < width_hz(track.band_hz) / 4:
        return True
    low, high = (round(edge_hz / main.last.cell_hz) for edge_hz in track.band_hz)
    mean_power = float(main.spectrum.over(low, high + 1).sum()) / ((main.stop_s - main.start_s) * main.last.cell_hz)
    return track.power < _SIDEBAND * mean_power and not (track.is_line and main.is_line)


def is_sidelobe(track: Track, main: Track, scene: Scene) -> bool:
    """Return whether a track is weak enough to be in another's skirt, and is on when that would be.

    If its time is the other's, it may hold all of the skirt from there on. If it only may be, just its own width's.
    """
    if track.power >= skirt_power(track, main, math.inf):
        return False
    under_own_width = track.power < skirt_power(track, main, width_hz(track.band_hz))
    return follows(track, [main], scene) or (under_own_width and may_follow(track, main, scene))


def skirt_power(track: Track, main: Track, over_hz: float) -> float:
    """Return the most that another's skirt can hold, from a track's nearer edge on, over some width."""
    main_hz = width_hz(main.band_hz)
    apart_hz = max(gap_hz(track, main), 0) + main_hz / 2
    return main.power * _SKIRT * min(main_hz / apart_hz, 1) / (1 + apart_hz / over_hz)
