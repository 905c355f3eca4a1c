"""Following transmissions from block to block, and listing each once it has ended."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from decode.bursts.describe.artefacts import without_artefacts
from decode.bursts.describe.grouping import Group, grouped
from decode.bursts.describe.relations import Context
from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import EDGE_SLICES, LEVEL_STEP, PAUSE_S
from decode.bursts.pieces import Burst, Doubt, Piece
from decode.bursts.survey import Survey
from decode.channel import overlap_hz, width_hz
from decode.gaps import Gaps

BRIDGED_S = 3.0  # a burst may go on across a gap in the samples this long; a host that sheds frames leaves many


class Tracker:
    """Holds the transmissions that may yet go on.

    Time for which no samples came is *unsampled*, and does not count as a pause in a burst. *Unobserved* time also
    includes digital silence. A burst that touches unobserved time is marked as interrupted. `Context` has `shares_adc`.
    """

    def __init__(self, slice_s: float, *, shares_adc: bool) -> None:
        self._shares_adc = shares_adc
        self._edge_s = EDGE_SLICES * slice_s  # the time over which the STFT spreads an edge
        self._unsampled, self._unobserved = Gaps(), Gaps()
        self._tracks: list[Track] = []
        self._began_s = self._now_s = math.inf

    def add(self, block: Survey) -> Survey:
        """Take the next block. Return its survey, with the bursts that have ended and the doubts about its pieces."""
        start_s, now_s = block.start_s, block.stop_s
        pause_s = min(self._now_s, start_s), start_s
        self._began_s, self._now_s = min(self._began_s, start_s), now_s
        for gap_s in pause_s, *block.unsampled_s:
            self._unsampled.add(*gap_s)
        for gap_s in pause_s, *block.gaps_s:
            self._unobserved.add(*gap_s)
        linked = self._linked(block.pieces)
        is_sampled = partial(self._is_clear_of, self._unsampled, now_s)
        is_observed = partial(self._is_clear_of, self._unobserved, now_s)
        context = Context(block.channels, self._shares_adc, is_sampled, is_observed)
        groups = grouped([Group(track, [number]) for number, track in enumerate(self._tracks)], context)
        groups = without_artefacts(groups, context)

        doubts: dict[int, Doubt | None] = {number: Doubt("product") for group in groups for number in group.artefacts}
        doubts |= {number: each.whole.doubt for each in groups if not each.whole.is_likely for number in each.parts}
        doubted = [replace(piece, doubt=piece.doubt or doubts.get(number)) for number, piece in linked]
        has_ended = [block.ends_bursts or self._has_ended(each, now_s) for each in self._tracks]
        ended, going, kept = [], [], []
        for group in groups:
            if all(has_ended[number] for number in group.parts + group.artefacts):
                ended.append(group.whole)
            else:
                going.append(group.whole)
                kept += self._remaining(group, has_ended)
        self._tracks = kept
        return replace(
            block,
            gaps_s=self._unobserved.listed(start_s, now_s),
            bursts=tuple(map(self._burst, sorted(ended, key=lambda each: each.stop_s))),
            ongoing=tuple(map(self._burst, going)),
            pieces=tuple(doubted),
            artefacts=sum(has_ended[number] for group in groups for number in group.artefacts),
        )

    def _linked(self, pieces: Sequence[Piece]) -> list[tuple[int, Piece]]:
        """Add each piece to the track that it continues best, or to a new one. Return each with that track's index."""
        linked = []
        bands_hz = np.empty((len(self._tracks) + len(pieces), 2))
        bands_hz[: len(self._tracks)] = np.reshape([each.last.band_hz for each in self._tracks], (-1, 2))
        for piece in sorted(pieces, key=lambda each: each.start_s):
            low_hz, high_hz = bands_hz[: len(self._tracks)].T
            overlapping: list[int] = np.flatnonzero((low_hz < piece.band_hz[1]) & (piece.band_hz[0] < high_hz)).tolist()
            best = max(overlapping, key=partial(self._continuity, piece), default=None)
            if best is None or self._continuity(piece, best) < 1 / LEVEL_STEP:
                best = len(self._tracks)
                self._tracks.append(Track.of(piece))
            else:
                self._tracks[best] = self._tracks[best].plus(Track.of(piece))
            bands_hz[best] = self._tracks[best].last.band_hz
            linked.append((best, piece))
        return linked

    def _continuity(self, piece: Piece, number: int) -> float:
        """Score how well a piece continues a track in time, band and level, from 0 for not at all to 1."""
        track, last = self._tracks[number], self._tracks[number].last
        follows = track.stop_s - piece.start_s < self._edge_s + min(piece.edge_s, last.edge_s)
        if not follows or self._has_ended(track, piece.start_s - piece.edge_s):
            return 0.0
        shared = overlap_hz(piece.band_hz, last.band_hz) / max(width_hz(piece.band_hz), width_hz(last.band_hz))
        return shared * min(piece.power / last.power, last.power / piece.power)

    def _has_ended(self, track: Track, now_s: float) -> bool:
        """Whether a track has been off for too long. Time without samples counts only if it reaches `BRIDGED_S`."""
        unsampled_s = self._unsampled.within(track.stop_s, now_s)
        off_s = now_s - track.stop_s - (unsampled_s if unsampled_s < BRIDGED_S else 0.0)
        return off_s > max(PAUSE_S, self._edge_s) + track.last.edge_s

    def _remaining(self, group: Group, has_ended: Sequence[bool]) -> list[Track]:
        """The tracks to keep of an ongoing transmission. Ended parts are added to it, and ended artefacts dropped."""
        main, *others = group.parts
        done = [self._tracks[number] for number in others if has_ended[number]]
        going = [self._tracks[number] for number in others + group.artefacts if not has_ended[number]]
        return [reduce(Track.plus, done, self._tracks[main]), *going]

    def _is_clear_of(self, gaps: Gaps, now_s: float, time_s: float) -> bool:
        inside = self._began_s + self._edge_s < time_s < now_s - self._edge_s
        return inside and not gaps.within(time_s - self._edge_s, time_s + self._edge_s)

    def _burst(self, track: Track) -> Burst:
        unobserved_s = self._unobserved.within(track.start_s - self._edge_s, track.stop_s + self._edge_s)
        return track.burst(interrupted=unobserved_s > 0)
