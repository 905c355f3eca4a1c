"""Each receiver's clock error: acquired by a vote, tracked by least squares, and made absolute by a known carrier.

The peaks show only how the clocks differ. Until a known carrier is seen, the weighted mean of the clocks is taken to be
right.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from decode.channel import Band
from decode.residues import Floats, Mask
from decode.statistical.candidates import Candidates, row_sums
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.stream.clocks.vote import vote

# A clock is taken to need this long to cross its tolerance, as a crystal does while it warms up.
DRIFT_TIME_S = 100.0
_FINEST = 1e-12  # the least σ or tolerance that is used, which keeps weights finite


@dataclass(frozen=True)
class Clock:
    """One crystal.

    Attributes:
        tolerance: The most that its relative error e can be.
        error: The estimate of ln(1 + e).
        sigma: The standard deviation of that estimate relative to the other clocks, at `time_s`.
    """

    tolerance: float
    error: float = 0.0
    sigma: float = math.inf
    time_s: float = 0.0

    def sigma_at(self, time_s: float) -> float:
        """Return σ at another time, allowing for drift. It never exceeds σ of a uniform error within the tolerance."""
        return min(math.hypot(self.sigma, self.drift_since(time_s)), self.tolerance / math.sqrt(3))

    def drift_since(self, time_s: float) -> float:
        """Return how far the clock may have moved since it was last measured."""
        return self.tolerance * abs(time_s - self.time_s) / DRIFT_TIME_S

    def is_locked(self, time_s: float) -> bool:
        """Return whether the error is known far better than the tolerance."""
        return math.hypot(self.sigma, self.drift_since(time_s)) <= 0.1 * self.tolerance + _FINEST


def acquire(
    evidence: Evidence, owner: Sequence[int], clocks: Sequence[Clock], band_hz: Band, time_s: float
) -> list[Clock]:
    """Lock as many clocks as the votes allow; `owner` gives each channel's clock. Clocks that are locked stay put.

    Args:
        evidence: The peaks as measured, with no correction.
    """
    counts = evidence.counts(evidence.usable & ~evidence.own)
    best_first = sorted(range(len(owner)), key=lambda index: (clocks[owner[index]].tolerance > 0, -counts[index]))
    locked = {index: clock for index, clock in enumerate(clocks) if clock.is_locked(time_s)}
    fresh = len(locked) < 2
    # Every vote is against an anchor channel. The channel with the most peaks may be full of false ones, so try two.
    for anchor in best_first[:2] if fresh else best_first[:1]:
        if fresh:
            pinned = not clocks[owner[anchor]].tolerance
            locked = {
                index: Clock(0.0, sigma=0.0) for index, clock in enumerate(clocks) if pinned and not clock.tolerance
            }
            locked[owner[anchor]] = Clock(clocks[owner[anchor]].tolerance, sigma=0.0, time_s=time_s)
        voters = [index for index in best_first if owner[index] in locked]
        for first in voters:  # the list grows as clocks lock, which links channels that have no passband in common
            known = locked[owner[first]]
            seconds = [
                i
                for i in best_first
                if owner[i] not in locked and (first == voters[0] or not _overlap(evidence, voters[0], i))
            ]
            tolerances = {second: known.tolerance + clocks[owner[second]].tolerance for second in seconds}
            for second, (error, sigma) in vote(evidence, first, tolerances, band_hz).items():
                if owner[second] not in locked:
                    locked[owner[second]] = Clock(clocks[owner[second]].tolerance, known.error - error, sigma, time_s)
                    voters += [index for index in best_first if owner[index] == owner[second]]
        if len(locked) > 1:
            weight = np.array([max(clock.tolerance, _FINEST) ** -2 for clock in locked.values()])
            # Keep the mean where it was: at zero, or where a reference carrier once put it.
            moved = [clock.error - clocks[index].error for index, clock in locked.items()]
            mean = float(weight @ moved / weight.sum()) if fresh else 0.0
            return [
                replace(locked[i], error=locked[i].error - mean) if i in locked else c for i, c in enumerate(clocks)
            ]
    return list(clocks)


def _overlap(evidence: Evidence, first: int, second: int) -> bool:
    return bool(evidence.low_hz[[first, second]].max() < evidence.high_hz[[first, second]].min())


def follow(
    tones: Candidates, sigma_hz: Floats, owner: Sequence[int], clocks: Sequence[Clock], time_s: float
) -> list[Clock]:
    """Update the clocks from the likely tones, by least squares with each tone's frequency as a free parameter.

    An unlocked clock becomes locked if it sees two or more of the tones, and they all agree on its error.

    Args:
        tones: With readings already corrected by `clocks`.
        sigma_hz: Each reading's own standard deviation.
    """
    locked = np.array([clock.is_locked(time_s) for clock in clocks])
    seeing = (tones.hit.sum(axis=0) > 1) @ np.eye(len(clocks))[owner] > 0
    if (seeing & ~locked).any():
        fitted = fit(tones, sigma_hz, owner, clocks, locked | seeing, time_s)
        scale = np.exp([fitted[index].error - clocks[index].error for index in owner])
        among = tones.hit & (locked | seeing)[owner]
        moved = Candidates(np.where(among, tones.peak, -1), tones.reading_hz * scale, among / sigma_hz**2 + 1e-300)
        if (np.abs(moved.offset_hz) < GATE_SIGMAS * sigma_hz).all():
            return fitted
    return fit(tones, sigma_hz, owner, clocks, locked, time_s)


def fit(
    tones: Candidates, sigma_hz: Floats, owner: Sequence[int], clocks: Sequence[Clock], locked: Mask, time_s: float
) -> list[Clock]:
    """Return the clocks after one step of a Kalman filter, from the readings of those marked `locked`."""
    frequency_hz = tones.frequency_hz[:, None]
    weight = tones.hit * locked[owner] / np.maximum((sigma_hz / frequency_hz) ** 2, 100 * _FINEST**2)
    useful = row_sums(weight > 0) > 1
    if not useful.any():
        return list(clocks)
    weight = weight[useful]
    excess = (tones.reading_hz / frequency_hz - 1)[useful]
    total = row_sums(weight)[:, None]
    excess -= row_sums(weight * excess)[:, None] / total
    to_clock = np.eye(len(clocks))[owner]
    information = to_clock.T @ (np.diag(weight.sum(axis=0)) - weight.T @ (weight / total)) @ to_clock
    prior = np.array([max(clock.sigma_at(time_s), _FINEST) for clock in clocks]) ** -2
    step = np.linalg.solve(information + np.diag(prior), -(weight * excess).sum(axis=0) @ to_clock)
    measured = (weight.sum(axis=0) @ to_clock > 0) & (np.diag(information) > 1e-6 * prior)
    sigma = (np.maximum(np.diag(information), 0) + prior) ** -0.5
    return [
        Clock(clock.tolerance, clock.error + float(step[i]), float(sigma[i]), time_s)
        if measured[i] and clock.tolerance
        else clock
        for i, clock in enumerate(clocks)
    ]


def anchor(
    carrier: Candidates,
    sigma_hz: Floats,
    reference_hz: float,
    owner: Sequence[int],
    clocks: Sequence[Clock],
    time_s: float,
) -> list[Clock]:
    """Set the absolute scale from one tone that is known to be at `reference_hz`. It locks each clock that sees it."""
    locked = np.array([clock.is_locked(time_s) for clock in clocks])
    error = np.log(reference_hz / np.where(carrier.hit[0], carrier.reading_hz[0], reference_hz))
    weight = carrier.hit[0] * locked[owner] / sigma_hz[0] ** 2
    shift = float(weight @ error / weight.sum()) if weight.any() else 0.0
    anchored = [replace(clock, error=clock.error + shift) if locked[i] else clock for i, clock in enumerate(clocks)]
    for channel in np.flatnonzero(carrier.hit[0] & ~locked[owner]).tolist():
        clock = clocks[owner[channel]]
        sigma = float(sigma_hz[0, channel] / abs(reference_hz))
        anchored[owner[channel]] = Clock(clock.tolerance, clock.error + float(error[channel]), sigma, time_s)
    return anchored
