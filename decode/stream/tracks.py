"""Tracking: giving a tone the same number from frame to frame. A track only labels tones, and never adds one."""

from collections.abc import Sequence

import numpy as np

from decode.compiling import compiled
from decode.residues import Floats, Indices, Mask, Tone

MAX_TRACKS = 20_000
_WANDER_HZ_PER_S = 100.0  # how fast a transmitter may move unseen
_NUMBER, _TIME, _FREQUENCY, _DRIFT, _GATE, _WIDTH = range(6)  # a track's columns, in seconds and hertz
_TRIED = 2  # how many tracks are tried on either side of a tone


class Tracker:
    """Matches each frame's confident tones to the tracks' predicted frequencies, the closest pairs first."""

    def __init__(self, hold_s: float, first_number: int = 1) -> None:
        self._hold_s = hold_s
        self._next_number = first_number
        self._tracks = np.zeros((0, 6))

    def label(self, tones: Sequence[Tone], time_s: float, bin_hz: float) -> None:
        """Write each confident tone's track number into it. A track ends once it has gone unseen for `hold_s`.

        The frozen tones are changed in place, so nothing else may hold them yet. Copying would double the time taken.
        """
        if not (sure := [tone for tone in tones if tone.status != "ambiguous"]):
            return
        tracks = self._tracks[np.abs(time_s - self._tracks[:, _TIME]) <= self._hold_s][-MAX_TRACKS:]
        seen = np.zeros((len(sure), 6))
        seen[:, _TIME], seen[:, _FREQUENCY] = time_s, [tone.frequency_hz for tone in sure]
        seen[:, _WIDTH] = [tone.width_hz for tone in sure]
        # A drifting tone is smeared over about half of what it moves in a frame, so its width is part of its gate.
        seen[:, _GATE] = [4 * tone.sigma_hz + tone.width_hz + bin_hz for tone in sure]
        predicted_hz = tracks[:, _FREQUENCY] + tracks[:, _DRIFT] * (time_s - tracks[:, _TIME])
        order = predicted_hz.argsort()
        miss_hz, near = _misses(
            seen, tracks, predicted_hz, order, predicted_hz[order].searchsorted(seen[:, _FREQUENCY])
        )
        unseen = np.ones(len(tracks), bool)
        self._next_number += _follow(seen, tracks, near, miss_hz.argsort(kind="stable"), unseen, self._next_number)
        self._tracks = np.concatenate([tracks[unseen], seen])
        for tone, number in zip(sure, seen[:, _NUMBER].astype(np.intp).tolist(), strict=True):
            object.__setattr__(tone, "track", number)


@compiled
def _misses(
    seen: Floats, tracks: Floats, predicted_hz: Floats, order: Indices, above: Indices
) -> tuple[Floats, Indices]:
    """For each tone, return its distance from each nearby track's prediction, and the track, or -1 if out of the gate.

    The gate allows for a tone that is anywhere between the track's last frequency and its predicted one.
    """
    miss_hz, near = np.zeros(2 * _TRIED * len(seen)), np.empty(2 * _TRIED * len(seen), np.intp)
    for pair in range(len(near)):
        tone, near[pair] = pair // (2 * _TRIED), -1
        rank = above[tone] + pair % (2 * _TRIED) - _TRIED
        if 0 <= rank < len(order):
            track = tracks[order[rank]]
            miss_hz[pair] = abs(predicted_hz[order[rank]] - seen[tone, _FREQUENCY])
            moved_hz = (2 * abs(track[_DRIFT]) + _WANDER_HZ_PER_S) * abs(seen[tone, _TIME] - track[_TIME])
            if miss_hz[pair] < track[_GATE] + moved_hz + seen[tone, _GATE]:
                near[pair] = order[rank]
    return miss_hz, near


@compiled
def _follow(seen: Floats, tracks: Floats, near: Indices, ranked: Indices, unseen: Mask, number: int) -> int:
    """Pair tones with tracks one to one, and start new tracks from `number` on. Returns how many were started."""
    paired, started = np.zeros(len(seen), np.bool_), 0
    for pair in ranked:
        tone = pair // (2 * _TRIED)
        if near[pair] >= 0 and unseen[near[pair]] and not paired[tone]:
            new, old = seen[tone], tracks[near[pair]]
            paired[tone], unseen[near[pair]], new[_NUMBER] = True, False, old[_NUMBER]
            moved_hz = new[_FREQUENCY] - old[_FREQUENCY]
            # The centroid of a wide signal jitters within its width, which is no drift.
            drift = moved_hz / max(new[_TIME] - old[_TIME], 1e-9) * (abs(moved_hz) > new[_WIDTH] / 2)
            new[_DRIFT] = 0.7 * old[_DRIFT] + 0.3 * drift
    for tone in range(len(seen)):
        if not paired[tone]:
            seen[tone, _NUMBER], started = number + started, started + 1
    return started
