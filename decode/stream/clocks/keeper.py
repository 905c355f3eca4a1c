"""Managing a rig's clocks from frame to frame: when to vote, which lock to keep, and tracking by the tones."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band, Channel
from decode.statistical.association import LIKELY_ODDS, Association
from decode.statistical.candidates import Candidates
from decode.statistical.estimates import unshared
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.scatter import WORST_CRYSTAL
from decode.stream.clocks import crystal, relock
from decode.stream.clocks.crystal import Clock

_MAX_FRAMES_WAITED = 64  # a limit on work
_SAVED_SIGMA = 1e-3  # σ of a saved calibration, as a share of the tolerance: about what a few tones give
_GATE_DRIFT_FACTOR = 5.0  # the gate for the reference carrier widens this many times faster than the model's drift
_DOMINANCE_DB = 3.0  # the reference carrier must have twice the power of any other tone in its gate
ONE_CLOCK = "all"


class ClockKeeper:
    """The clocks of one rig. `Decoder` explains the arguments."""

    def __init__(
        self,
        band_hz: Band,
        reference_hz: float | None,
        shared: Mapping[str, str],
        unstated: Collection[str],
        calibration: Mapping[str, tuple[float, float]],
    ) -> None:
        self._band_hz, self._reference_hz = band_hz, reference_hz
        self._shared = dict(shared)
        self._unstated = frozenset(unstated)
        self._calibration = dict(calibration)
        self._clocks: dict[str, Clock] = {}
        self._owner: list[int] = []  # each channel's clock, in this frame
        self._time_s, self._anchored_s = 0.0, -math.inf
        self._frames_to_wait, self._backoff_frames = 0, 1

    @property
    def errors_ppm(self) -> dict[str, float | None]:
        """How fast each clock that has a tolerance runs, or None while that is not known."""
        return {
            name: 1e6 * math.expm1(clock.error) if clock.is_locked(self._time_s) else None
            for name, clock in self._clocks.items()
            if clock.tolerance
        }

    def begin(self, channels: Mapping[str, Channel], time_s: float) -> None:
        """Start a frame with the channels that delivered it."""
        self._time_s = time_s
        if self._reference_hz is not None and not self._clocks and not any(c.clock_ppm for c in channels.values()):
            # Channels with no tolerance agree, and a reference says that they may all be off together.
            self._shared |= dict.fromkeys(channels, ONE_CLOCK)
            self._add(ONE_CLOCK, WORST_CRYSTAL)
        names = [self._shared.get(name, name) for name in channels]
        for name, channel in zip(names, channels.values(), strict=True):
            if name not in self._clocks:
                self._add(name, 1e-6 * channel.clock_ppm)
        self._owner = [list(self._clocks).index(name) for name in names]

    def associate(self, measured: Evidence, associate: Callable[[Evidence], Association]) -> Association:
        """Associate the peaks with the best clock estimates, and acquire the clocks again if the fit is poor."""
        known = list(self._clocks.values())
        several = len(set(self._owner)) > 1
        if several and any(clock.tolerance and not clock.is_locked(self._time_s) for clock in known):
            known = self._acquire(measured, known)
        association = associate(self._under(measured, known))
        self._frames_to_wait -= 1
        if several and self._frames_to_wait <= 0 and relock.is_poor(association):
            # A vote that has just failed will probably fail again, so back off exponentially.
            self._frames_to_wait = self._backoff_frames
            self._backoff_frames = min(2 * self._backoff_frames, _MAX_FRAMES_WAITED)
            unstated = [name in self._unstated for name in self._clocks]
            origins = self._origins(known)
            for relocked in relock.other_locks(measured, known, origins, unstated, self._acquire):
                rival = associate(self._under(measured, relocked))
                if not (confirmed_locks := relock.confirmed_locks(relocked, origins, self._owner, rival)):
                    continue
                if confirmed_locks != relocked:
                    relocked = confirmed_locks
                    rival = associate(self._under(measured, confirmed_locks))
                if rival.strength - relock.lock_penalty(relocked) > association.strength + math.log(LIKELY_ODDS):
                    association = rival
                    known = relocked
                    self._anchored_s = -math.inf
                    self._frames_to_wait, self._backoff_frames = 0, 1
                    if not relock.is_poor(rival):
                        break
        self._keep(known)
        return association

    def corrected(self, measured: Evidence) -> Evidence:
        """Return the peaks corrected by the present estimates of the clocks."""
        return self._under(measured, list(self._clocks.values()))

    def follow(self, measured: Evidence, association: Association) -> Evidence:
        """Update the clocks from the likely tones, and return the peaks corrected by the new estimates."""
        known = list(self._clocks.values())
        if not any(clock.tolerance for clock in known) or not association.likely.any():
            return association.evidence
        tones = unshared(association)[association.likely]
        sigma_hz = np.hypot(association.evidence.error_hz[tones.peak], association.evidence.scatter_hz)
        followed = crystal.follow(tones, sigma_hz, self._owner, known, self._time_s)
        moved = np.exp([followed[index].error - known[index].error for index in self._owner])
        if carrier := self._reference(replace(tones, reading_hz=tones.reading_hz * moved), association.evidence):
            sigma_hz = association.evidence.error_hz[carrier.peak]
            reference_hz = self._reference_hz or 0.0
            followed = crystal.anchor(carrier, sigma_hz, reference_hz, self._owner, followed, self._time_s)
            self._anchored_s = self._time_s
        self._keep(followed)
        return self._under(measured, followed)

    def _origins(self, known: Sequence[Clock]) -> list[float]:
        """Return the clock errors whose mean a new lock must keep.

        These are the present errors only if a reference or a saved calibration has made them absolute. Otherwise they
        are 0, since the errors of a wrong lock would shift every later frequency.
        """
        is_absolute = self._reference_hz is not None or bool(self._calibration)
        return [clock.error if is_absolute else 0.0 for clock in known]

    def _add(self, name: str, tolerance: float) -> None:
        error_ppm, time_s = self._calibration.get(name, (math.inf, 0.0))
        self._clocks[name] = Clock(tolerance)
        if abs(1e-6 * error_ppm) <= 2 * tolerance:
            self._clocks[name] = Clock(tolerance, math.log1p(1e-6 * error_ppm), _SAVED_SIGMA * tolerance, time_s)

    def _keep(self, clocks: Sequence[Clock]) -> None:
        self._clocks = dict(zip(self._clocks, clocks, strict=True))

    def _under(self, measured: Evidence, clocks: Sequence[Clock]) -> Evidence:
        """Return the peaks in true hertz, with gates that allow for each clock's uncertainty."""
        if not any(clock.tolerance for clock in clocks):
            return measured
        mine = [clocks[index] for index in self._owner]
        sigma = np.array([clock.sigma_at(self._time_s) for clock in mine])
        locked = np.array([clock.is_locked(self._time_s) or not clock.tolerance for clock in mine])
        # In two cases the gates are not widened. A receiver that has plenty of peaks and still cannot be locked
        # disagrees with the others, and wide gates would only let it agree by chance. And if all channels share one
        # crystal, they agree whatever its error is.
        outvoted = ~locked & (measured.counts(measured.clear) > relock.PLENTY) & (locked.sum() > 1)
        sigma[outvoted | (len(set(self._owner)) == 1)] = 0
        return measured.corrected(np.exp([clock.error for clock in mine]), sigma)

    def _acquire(self, measured: Evidence, clocks: Sequence[Clock]) -> list[Clock]:
        return crystal.acquire(measured, self._owner, clocks, self._band_hz, self._time_s)

    def _reference(self, tones: Candidates, evidence: Evidence) -> Candidates | None:
        """Return the known carrier, if exactly one of the tones can be it."""
        if self._reference_hz is None:
            return None
        drifted = min(1.0, _GATE_DRIFT_FACTOR * abs(self._time_s - self._anchored_s) / crystal.DRIFT_TIME_S)
        tolerance = max(clock.tolerance for clock in self._clocks.values())
        gate_hz = drifted * tolerance * abs(self._reference_hz) + GATE_SIGMAS * np.sqrt(tones.variance)
        carrier = tones[np.abs(tones.frequency_hz - self._reference_hz) < gate_hz]
        if len(carrier) > 1:  # the gate holds sidebands or neighbours too, so the carrier must be clearly the strongest
            power_dbfs = carrier.mean(evidence.power_dbfs)
            carrier = carrier[power_dbfs > power_dbfs.max() - _DOMINANCE_DB]
        return carrier if len(carrier) == 1 else None
