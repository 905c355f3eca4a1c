"""The decoder for a running rig: one frame's residue sets in, its tones out at once."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band, check_band
from decode.residues import Answer, ResidueSet
from decode.statistical.association import Association, associate
from decode.statistical.estimates import estimate_tones, unshared
from decode.statistical.evidence import FAINT, Evidence
from decode.stream import clocks
from decode.stream.clocks import Clock
from decode.stream.proof import Bounds, prove
from decode.stream.signals import merge_signals
from decode.stream.tracks import Tracker


class Decoder:
    """Decodes each frame from its own peaks. History only calibrates the clocks and numbers the tracks.

    Args:
        band_hz: Where tones are reported.
        reference_hz: A carrier that is known to be on the air, and fixes the absolute scale.
        bounds: The user's word on the count and the error. Frames that keep to it can be proven.
        shared_clocks: Maps channels that run from one crystal to a name for it. Any other has its own.
        calibration: Each clock's error in ppm, and the time of that, from an earlier run. A recent one holds as it
            is; of an old one, only the mean is trusted, as the absolute scale.
        track_hold_s: How long a tone may be absent and keep its number.
        first_track: The number of the first track.

    >>> from decode import Channel
    >>> channels = {"a": Channel(2_048_317), "b": Channel(2_201_009), "c": Channel(2_400_077)}
    >>> sets = {name: ResidueSet(c, [c.fold(868.3e6)], sigma_hz=5) for name, c in channels.items()}
    >>> (tone,) = Decoder((0, 1e9)).decode(sets, time_s=0).tones
    >>> round(tone.frequency_hz), tone.status, tone.track
    (868300000, 'likely', 1)
    """

    def __init__(
        self,
        band_hz: Band,
        *,
        reference_hz: float | None = None,
        bounds: Bounds | None = None,
        shared_clocks: Mapping[str, str] | None = None,
        calibration: Mapping[str, tuple[float, float]] | None = None,
        track_hold_s: float = 5.0,
        first_track: int = 1,
    ) -> None:
        check_band(band_hz)
        if reference_hz is not None and not (reference_hz and band_hz[0] <= reference_hz <= band_hz[1]):
            raise ValueError(f"the reference carrier at {reference_hz:.12g} Hz must be in the band, and not at 0")
        self._band_hz, self._reference_hz, self._bounds = band_hz, reference_hz, bounds
        self._shared_clocks = dict(shared_clocks or {})
        self._calibration = dict(calibration or {})
        self._tracker = Tracker(track_hold_s, first_track)
        self._clocks: dict[str, Clock] = {}
        self._anchored_s = -math.inf
        self._time_s = 0.0

    @property
    def clock_errors_ppm(self) -> dict[str, float | None]:
        """How fast each clock that has a tolerance runs, or None while that is not known."""
        return {
            name: 1e6 * math.expm1(clock.error) if clock.is_locked(self._time_s) else None
            for name, clock in self._clocks.items()
            if clock.tolerance
        }

    def decode(self, residue_sets: Mapping[str, ResidueSet], time_s: float) -> Answer:
        """Decode one frame from the channels that delivered it, which keep their names from frame to frame."""
        self._time_s = time_s
        if not residue_sets:
            return Answer((), 0)
        sets = list(residue_sets.values())
        owner = [self._clock_index(name, residues) for name, residues in residue_sets.items()]
        association, before = self._associate(sets, owner)
        after = self._calibrate(association, owner, before)
        self._clocks = dict(zip(self._clocks, after, strict=True))

        scale = np.exp([after[index].error - before[index].error for index in owner])
        tones = estimate_tones(association, scale, np.array(self._sigmas(after, owner)))
        bin_hz = max(residues.bin_hz for residues in sets)
        tones = merge_signals(tones, _alternating(association), bin_hz)
        answer = Answer(tuple(tones), int(association.unexplained.sum()), association.complete)
        if self._bounds:
            answer = prove(answer, sets, self._band_hz, self._bounds)
        tones = self._tracker.label(sorted(answer.tones, key=lambda tone: tone.frequency_hz), time_s, bin_hz)
        return replace(answer, tones=tuple(tones))

    def _clock_index(self, channel_name: str, residues: ResidueSet) -> int:
        name = self._shared_clocks.get(channel_name, channel_name)
        if name not in self._clocks:
            self._clocks[name] = clock = Clock(residues.channel.clock_ppm * 1e-6)
            error_ppm, time_s = self._calibration.get(name, (math.inf, 0.0))
            if abs(error_ppm) <= 2 * residues.channel.clock_ppm:
                self._clocks[name] = Clock(
                    clock.tolerance, math.log1p(1e-6 * error_ppm), 1e-3 * clock.tolerance, time_s
                )
        return list(self._clocks).index(name)

    def _sigmas(self, known: Sequence[Clock], owner: list[int]) -> list[float]:
        """Each channel's clock uncertainty against the others. Channels on one crystal agree, whatever it does."""
        return [known[index].sigma_at(self._time_s) if len(set(owner)) > 1 else 0.0 for index in owner]

    def _associate(self, sets: list[ResidueSet], owner: list[int]) -> tuple[Association, list[Clock]]:
        """Associate the peaks under the best clocks that can be had, and return those too."""

        def under(known: list[Clock]) -> Association:
            corrected = zip(sets, owner, self._sigmas(known, owner), strict=True)
            return associate(Evidence([clocks.correct(s, known[i], sigma) for s, i, sigma in corrected]), self._band_hz)

        known = list(self._clocks.values())
        if len(set(owner)) < 2 or not any(clock.tolerance for clock in known):
            return under(known), known
        was_locked = [known[index].is_locked(self._time_s) for index in owner]
        if not all(was_locked):
            known = clocks.acquire(Evidence(sets), owner, known, self._band_hz, self._time_s)
        association = under(known)
        if sum(was_locked) > 1 and _is_poor(association):
            # A clock may have jumped, or the lock was wrong. Start again, and keep whichever explains more.
            fresh = [Clock(clock.tolerance, clock.error) for clock in known]
            again = clocks.acquire(Evidence(sets), owner, fresh, self._band_hz, self._time_s)
            if again != fresh and _explained(rival := under(again)) > _explained(association) + 1:
                self._anchored_s = -math.inf
                return rival, again
        return association, known

    def _calibrate(self, association: Association, owner: list[int], known: list[Clock]) -> list[Clock]:
        if not any(clock.tolerance for clock in known) or not association.likely.any():
            return known
        evidence, tones = association.evidence, unshared(association)[association.likely]
        followed = clocks.follow(tones, evidence.sigma_hz[tones.peak], owner, known, self._time_s)
        if self._reference_hz is None:
            return followed
        tones = replace(
            tones, reading_hz=tones.reading_hz * np.exp([followed[i].error - known[i].error for i in owner])
        )
        tolerance = max(clock.tolerance for clock in known)
        adrift = tolerance * min(1.0, (self._time_s - self._anchored_s) / clocks.DRIFT_TIME_S * 5)
        gate_hz = adrift * abs(self._reference_hz) + 5 * np.sqrt(tones.variance)
        carrier = tones[np.abs(tones.frequency_hz - self._reference_hz) < gate_hz]
        if len(carrier) > 1:  # sidebands and neighbours: the carrier must tower over them
            power_dbfs = carrier.mean(evidence.power_dbfs)
            carrier = carrier[power_dbfs > power_dbfs.max() - 3]
        if len(carrier) != 1:
            return followed
        self._anchored_s = self._time_s
        return clocks.anchor(
            carrier, evidence.sigma_hz[carrier.peak], self._reference_hz, owner, followed, self._time_s
        )


def _explained(association: Association) -> int:
    return int(association.tones.hits[association.likely].sum())


def _is_poor(association: Association) -> bool:
    """Whether some channel has several clear peaks, and most of them belong to no likely tone."""
    evidence = association.evidence
    clear = evidence.usable & (evidence.kind != FAINT)
    counts = evidence.counts(clear)
    clear[association.tones.peak[association.likely]] = False
    return bool((evidence.counts(clear) > np.maximum(counts / 2, 1)).any())


def _alternating(association: Association) -> Iterator[tuple[int, int]]:
    """The pairs of likely tones whose peaks take turns in at least half of the channels that see both."""
    tones = association.tones
    group = association.evidence.group[tones.peak]
    members = defaultdict(list)
    for row, channel in zip(*np.nonzero((group >= 0) & association.likely[:, None]), strict=True):
        members[channel, group[row, channel]].append(int(row))
    for a, b in sorted({pair for rows in members.values() for pair in itertools.combinations(rows, 2)}):
        if 2 * ((group[a] == group[b]) & (group[a] >= 0)).sum() >= (tones.hit[a] & tones.hit[b]).sum():
            yield a, b
