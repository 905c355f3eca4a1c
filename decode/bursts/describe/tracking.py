"""Following transmissions from block to block, and listing each once it has ended."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from decode.bursts.describe.artefacts import without_artefacts
from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.describe.grouping import Group, grouped
from decode.bursts.describe.relations import Context
from decode.bursts.describe.tracks import Track, are_distinct_lines
from decode.bursts.detect.extent import EDGE_SLICES, LEVEL_STEP, PAUSE_S
from decode.bursts.pieces import Burst, Doubt, Piece
from decode.bursts.survey import Survey, UntrackedBlock
from decode.channel import overlap_hz, width_hz
from decode.gaps import Gaps

BRIDGED_S = 3.0  # a burst may go on across a gap in the samples this long; a host that sheds frames leaves many


class Tracker:
    """Holds the transmissions that may yet go on.

    Time for which no samples came is *unsampled*, and does not count as a pause in a burst. *Unobserved* time also
    includes digital silence. A burst that touches unobserved time is marked as interrupted.

    Args:
        shares_adc: All the channels are keep-one-in branches of one ADC, and so share its spurs.
    """

    def __init__(self, slice_s: float, *, shares_adc: bool) -> None:
        self._shares_adc = shares_adc
        self._edge_s = EDGE_SLICES * slice_s  # the time over which the STFT spreads an edge
        self._unsampled, self._unobserved = Gaps(), Gaps()
        self._tracks: list[Track] = []
        self._began_s = math.inf

    def add(self, block: UntrackedBlock) -> Survey:
        """Take the next block. Return its survey, with the bursts that have ended and the doubts about its pieces."""
        for gap_s in block.unsampled_s:
            self._unsampled.add(*gap_s)
        for gap_s in block.unobserved_s:
            self._unobserved.add(*gap_s)
        start_s, now_s, pieces = block.survey.start_s, block.survey.stop_s, block.survey.pieces
        self._began_s = min(self._began_s, start_s)
        track_numbers = self._linked(pieces)
        is_sampled = partial(self._is_clear_of, self._unsampled, now_s)
        is_observed = partial(self._is_clear_of, self._unobserved, now_s)
        context = Context(block.channels, self._shares_adc, is_sampled, is_observed)
        groups = without_artefacts(grouped(self._tracks, context), context)

        doubts = {number: Doubt("product") for group in groups for number in group.artefacts}
        for group in groups:
            if not group.whole.is_likely and group.whole.doubt:
                doubts |= dict.fromkeys(group.parts, group.whole.doubt)
        with_doubts = [
            replace(piece, doubt=piece.doubt or doubts.get(track_number))
            for piece, track_number in zip(pieces, track_numbers, strict=True)
        ]

        has_ended = [block.ends_bursts or self._pause_s(each, now_s) > self._hold_s(each) for each in self._tracks]
        ended, going, kept = [], [], []
        for group in groups:
            if all(has_ended[number] for number in group.parts + group.artefacts):
                ended.append(group.whole)
            else:
                going.append(group.whole)
                kept += self._remaining(group, has_ended)
        self._tracks = kept
        ended.sort(key=lambda each: each.stop_s)
        return replace(
            block.survey,
            seen_s=max(now_s - start_s - self._unobserved.within(start_s, now_s), 0),
            gaps_s=self._unobserved.listed(start_s, now_s),
            bursts=tuple(map(self._burst, ended)),
            ongoing=tuple(map(self._burst, going)),
            pieces=tuple(with_doubts),
            artefacts=sum(has_ended[number] for group in groups for number in group.artefacts),
        )

    def _linked(self, pieces: Sequence[Piece]) -> list[int]:
        """Add each piece to the track that it continues best, or to a new one. Return each piece's track index."""
        track_numbers = [0] * len(pieces)
        bands_hz = np.empty((len(self._tracks) + len(pieces), 2))
        bands_hz[: len(self._tracks)] = np.reshape([each.last.band_hz for each in self._tracks], (-1, 2))
        for index in sorted(range(len(pieces)), key=lambda index: pieces[index].start_s):
            piece = pieces[index]
            low_hz, high_hz = bands_hz[: len(self._tracks)].T
            overlapping: list[int] = np.flatnonzero((low_hz < piece.band_hz[1]) & (piece.band_hz[0] < high_hz)).tolist()
            best = max(overlapping, key=partial(self._continuity, piece), default=None)
            if best is None or not self._continuity(piece, best):
                best = len(self._tracks)
                self._tracks.append(Track.of(piece))
            else:
                self._tracks[best] = self._tracks[best].plus(Track.of(piece))
            track_numbers[index], bands_hz[best] = best, self._tracks[best].last.band_hz
        for track_number in sorted(set(track_numbers), key=lambda number: self._tracks[number].start_s):
            self._extend_masked(self._tracks[track_number])
        return track_numbers

    def _continuity(self, piece: Piece, number: int) -> float:
        """Score how well a piece continues a track in time, band and level, from 0 for not at all to 1."""
        track = self._tracks[number]
        last = track.last
        follows = track.stop_s - piece.start_s < self._edge_s + min(piece.edge_s, last.edge_s)
        if not follows or self._pause_s(track, piece.start_s) > self._hold_s(track) + piece.edge_s:
            return 0.0
        if are_distinct_lines(piece.line_hz, last.line_hz, piece.cell_hz):
            return 0.0
        power_ratio = min(piece.power / last.power, last.power / piece.power)
        shared = overlap_hz(piece.band_hz, last.band_hz) / max(width_hz(piece.band_hz), width_hz(last.band_hz))
        if piece.line_hz and last.line_hz:
            shared /= 1 + abs(piece.line_hz[0] - last.line_hz[0]) / piece.cell_hz  # the nearer of two lines is better
        score = shared * power_ratio
        return score if score > 1 / LEVEL_STEP else 0.0

    def _extend_masked(self, strong: Track) -> None:
        """Keep alive each line that ends just as a far stronger signal begins, since that signal may mask it."""
        piece = strong.last
        for number, track in enumerate(self._tracks):
            last, slack_s = track.last, self._edge_s + track.last.edge_s
            if min(abs(strong.start_s - end_s) for end_s in (track.stop_s, track.masked_to_s)) > slack_s:
                continue
            # A signal that neither covers the line nor clips masks it only by raising the noise, so must be stronger.
            depth = LEVEL_STEP if piece.clips or overlap_hz(last.band_hz, piece.span_hz) else LEVEL_STEP**2
            if last.power * depth < piece.power and width_hz(track.band_hz) < NARROW_CELLS * last.cell_hz:
                self._tracks[number] = replace(track, masked_to_s=max(strong.stop_s, track.masked_to_s))

    def _pause_s(self, track: Track, now_s: float) -> float:
        """How long a track has been off. Time without samples does not count, unless it reaches `BRIDGED_S`."""
        unsampled_s = self._unsampled.within(track.masked_to_s, now_s)
        bridged_s = unsampled_s if unsampled_s < BRIDGED_S else 0.0
        return now_s - track.masked_to_s - bridged_s

    def _hold_s(self, track: Track) -> float:
        """How long a track may be off before it ends."""
        return max(PAUSE_S, self._edge_s) + track.last.edge_s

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
