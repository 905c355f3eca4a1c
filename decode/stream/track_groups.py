"""Data association across frames: which tracks are parts of one transmitter.

One frame may show a keyed signal whole, the next as two lobes, and a third as a comb of lines, as a preamble of
alternating bits gives. Each part has a track of its own. A new track joins a group if it lies in the band that the
group has occupied, or if the two begin together and look like FSK. A group whose parts stay apart is split again.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from decode.residues import Tone
from decode.stream.signals import combine_parts

_MAX_SHIFT_HZ = 11e3  # over the 9 kHz of POCSAG and the 9.6 kHz of FLEX, and under a channel raster of 12.5 kHz
_MAX_COMB_STEP_HZ = 1.8e3  # a preamble's lines are half the baud rate apart, which is 1.6 kHz at 3,200 baud
_MAX_CARRIER_WIDTH_HZ = 100.0  # two bins of the usual frame, which a drifting carrier may fill
_MAIN_DB = 6.0  # parts within this of the strongest mark the band; a pager's outer lines are 8 dB down or more
_LOBE_DB = 10.0  # the lobes of FSK are this close in level while each has a tenth of the time
_SKIRT_SHARE = 0.25  # of a band's width, on each side; a pager's visible lines reach 7 kHz, and its band 5 kHz
_ONSET_FRAMES = 2  # a signal fills only a part of its first frame, which may show only one lobe
_CARRIER_FRAMES = 10  # parts that are plain carriers for so many frames in a row are separate signals
_APART_S = 3.0  # parts that stay apart this long are separate signals too; the slowest POCSAG preamble lasts 1.1 s


@dataclass(frozen=True)
class Signal:
    """One transmitter in one frame.

    Attributes:
        tone: Its parts together, with the number of its first track.
        first_s: When it was first seen.
        frames: In how many frames it has been seen.
    """

    tone: Tone
    first_s: float
    frames: int


@dataclass(eq=False)
class _Group:
    """The tracks of one signal. `band_hz` is the widest band that it has lately occupied, which it did at `band_s`."""

    number: int
    first_s: float
    frames: int = 0
    band_hz: tuple[float, float] = (math.inf, -math.inf)
    band_s: float = -math.inf
    carrier_frames: int = 0
    whole_s: float = 0.0  # when it was last seen as one tone
    parts: list[Tone] = field(default_factory=list)  # in the present frame

    @property
    def reach_hz(self) -> tuple[float, float]:
        low_hz, high_hz = self.band_hz
        skirt_hz = _SKIRT_SHARE * max(high_hz - low_hz, 0)
        return low_hz - skirt_hz, high_hz + skirt_hz


@dataclass
class _Member:
    group: _Group
    first_s: float
    last_s: float
    frames: int = 0


class TrackGrouper:
    """Makes signals of each frame's tracked tones. It forgets a track that has gone unseen for `hold_s`.

    With `lines`, each track is a signal by itself.
    """

    def __init__(self, hold_s: float, *, lines: bool = False) -> None:
        self._hold_s, self._lines = hold_s, lines
        self._members: dict[int, _Member] = {}  # by track, with those seen longest ago first
        self._is_first_frame = True

    def signals(self, tones: Sequence[Tone], time_s: float) -> list[Signal]:
        """Return the signals of one more frame."""
        self._forget(time_s)
        tracked = {tone.track: tone for tone in tones if tone.track is not None}
        # A proven tone is one of a count that the user has stated, so it is no part of another.
        joinable = {track: tone for track, tone in tracked.items() if tone.status == "likely" and not self._lines}
        self._join_bands(joinable, time_s)
        self._join_onsets(joinable, time_s)
        self._is_first_frame = False
        for group in self._gather(tracked, time_s):
            if _stays_apart(group, time_s):
                self._dissolve(group, time_s)
        groups = dict.fromkeys(self._members[track].group for track in tracked)
        for group in groups:
            self._update_band(group, time_s)
        return list(map(_signal_of, groups))

    def _forget(self, time_s: float) -> None:
        members = self._members
        for track in list(itertools.takewhile(lambda track: time_s - members[track].last_s > self._hold_s, members)):
            del members[track]

    def _join_bands(self, tones: dict[int, Tone], time_s: float) -> None:
        """Give each new track to the narrowest group whose band it lies in."""
        new = [track for track in tones if track not in self._members]
        if not new or not self._members:
            return
        groups = list(dict.fromkeys(member.group for member in self._members.values()))
        low_hz, high_hz = np.array([group.reach_hz for group in groups]).T
        for track in new:
            frequency_hz = tones[track].frequency_hz
            around = np.flatnonzero((low_hz < frequency_hz) & (frequency_hz < high_hz))
            if len(around):
                narrowest = around[np.argmin(high_hz[around] - low_hz[around])]
                self._members[track] = _Member(groups[narrowest], time_s, time_s)

    def _join_onsets(self, tones: dict[int, Tone], time_s: float) -> None:
        """Put new tracks in one group with those that have only just begun, where together they look like FSK."""
        members = self._members
        young = [track for track in tones if track not in members or members[track].group.frames <= _ONSET_FRAMES]
        young.sort(key=lambda track: tones[track].frequency_hz)
        gaps_hz = np.diff([tones[track].frequency_hz for track in young])
        breaks = np.flatnonzero(gaps_hz > _MAX_SHIFT_HZ) + 1
        for start, stop in itertools.pairwise([0, *breaks.tolist(), len(young)]):
            row = young[start:stop]
            parts = [tones[track] for track in row]
            if len(parts) < 2 or not _looks_keyed(parts):
                continue
            # All tracks are new in a run's first frame, so there it is no evidence that carriers begin together.
            if self._is_first_frame and _are_carriers(parts):
                continue
            begun = (members[track].group for track in row if track in members)
            group = next(begun, None) or _Group(min(row), time_s, whole_s=time_s)
            for track in row:
                members.setdefault(track, _Member(group, time_s, time_s))

    def _gather(self, tones: dict[int, Tone], time_s: float) -> list[_Group]:
        """Hand each tone to its group, or to a new one, and return the groups that have any."""
        parts: dict[_Group, list[Tone]] = {}
        for track, tone in tones.items():
            member = self._members.pop(track, None) or _Member(_Group(track, time_s, whole_s=time_s), time_s, time_s)
            member.last_s = time_s
            member.frames += 1
            self._members[track] = member
            parts.setdefault(member.group, []).append(tone)
        for group, own in parts.items():
            group.parts = own
            group.frames += 1
            group.carrier_frames = group.carrier_frames + 1 if len(own) > 1 and _are_carriers(own) else 0
            if len(own) == 1:
                group.whole_s = time_s
        return list(parts)

    def _dissolve(self, group: _Group, time_s: float) -> None:
        """Split a group into a signal for each part.

        The part with the group's number, or else the first, keeps the group.
        """
        successor = next((part for part in group.parts if part.track == group.number), group.parts[0])
        for part in group.parts:
            if part is not successor and part.track is not None:
                member = self._members[part.track]
                member.group = _Group(part.track, member.first_s, member.frames, whole_s=time_s, parts=[part])
        group.parts = [successor]
        group.carrier_frames = 0
        group.whole_s = time_s
        group.band_s = -math.inf  # its band was that of all the parts

    def _update_band(self, group: _Group, time_s: float) -> None:
        """Update a group's occupied band.

        While the signal shows only a part of it, keep the old band for up to `hold_s`.
        """
        main = _main_parts(group.parts)
        low_hz = min(part.frequency_hz - part.width_hz / 2 for part in main)
        high_hz = max(part.frequency_hz + part.width_hz / 2 for part in main)
        is_wider = high_hz - low_hz >= group.band_hz[1] - group.band_hz[0]
        has_moved = not group.reach_hz[0] <= (low_hz + high_hz) / 2 <= group.reach_hz[1]
        if is_wider or has_moved or time_s - group.band_s > self._hold_s:
            group.band_hz, group.band_s = (low_hz, high_hz), time_s


def _signal_of(group: _Group) -> Signal:
    whole = combine_parts(group.parts)
    tone = whole if whole.track == group.number else replace(whole, track=group.number)
    return Signal(tone, group.first_s, group.frames)


def _stays_apart(group: _Group, time_s: float) -> bool:
    has_lasted = time_s - group.whole_s > _APART_S and group.frames >= _CARRIER_FRAMES
    return group.carrier_frames >= _CARRIER_FRAMES or has_lasted


def _looks_keyed(tones: list[Tone]) -> bool:
    """Return whether the two strongest tones are alike in level, and the main tones are within one FSK shift."""
    *_, second_dbfs, first_dbfs = sorted(tone.power_dbfs or 0.0 for tone in tones)
    main_hz = [tone.frequency_hz for tone in _main_parts(tones)]
    return first_dbfs - second_dbfs <= _LOBE_DB and max(main_hz) - min(main_hz) <= _MAX_SHIFT_HZ


def _are_carriers(tones: list[Tone]) -> bool:
    """Return whether all are steady lines, and either too few or too far apart to be a comb."""
    if any(tone.width_hz > _MAX_CARRIER_WIDTH_HZ for tone in tones):
        return False
    gaps_hz = np.diff(sorted(tone.frequency_hz for tone in tones))
    return len(tones) < 3 or bool(gaps_hz.min() > _MAX_COMB_STEP_HZ)


def _main_parts(tones: list[Tone]) -> list[Tone]:
    strongest_dbfs = max(tone.power_dbfs or 0.0 for tone in tones)
    return [tone for tone in tones if (tone.power_dbfs or 0.0) >= strongest_dbfs - _MAIN_DB]
