"""The likelihood of uncorrelated Gaussian sources in white noise, its information matrix and its maximum.

    R = Σ power·a(u)·a(u)ᴴ + noise·I        cost = n·(log det R + tr R⁻¹S)

S is the sample covariance of n snapshots. The cost is minus the log-likelihood, in nats.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays.geometry import Complexes, Floats, checked_positions, scan_sines, steering

MIN_POWER = 1e-8  # as a share of the total power; it keeps R invertible in double precision
_SETTLED_NATS = 1e-3
_MAX_STEPS = 60


@dataclass(frozen=True)
class Scene:
    """Sources and noise, and their cost on the data that they were fitted to."""

    sines: Floats
    powers: Floats
    noise: float
    cost: float = np.inf

    def covariance(self, places: Floats) -> Complexes:
        """Return R."""
        vectors = steering(places, self.sines)
        return np.asarray((vectors * self.powers) @ vectors.conj().T + self.noise * np.eye(len(places)))

    def without(self, source: int) -> "Scene":
        """Return the scene less one source."""
        return Scene(np.delete(self.sines, source), np.delete(self.powers, source), self.noise)

    def plus(self, sine: float, power: float) -> "Scene":
        """Return the scene with one more source, which comes last."""
        return Scene(np.append(self.sines, sine), np.append(self.powers, power), self.noise)


class Likelihood:
    """One sample covariance, scaled to a mean power of 1, and the fitting of scenes to it."""

    def __init__(self, covariance: Complexes, places: Floats, snapshots: int) -> None:
        self.covariance = covariance
        self.places = places
        self.snapshots = snapshots
        self._sines = scan_sines(places)
        self._vectors = steering(places, self._sines)

    def costed(self, scene: Scene) -> Scene:
        """Return the scene with its cost."""
        model = scene.covariance(self.places)
        each = np.linalg.slogdet(model)[1] + np.linalg.solve(model, self.covariance).trace().real
        return Scene(scene.sines, scene.powers, scene.noise, float(self.snapshots * each))

    def refined(self, scene: Scene) -> Scene:
        """Climb to the nearest maximum by Fisher scoring, damped wherever a full step would not gain."""
        scene, damping, count = self.costed(scene), 1e-4, len(scene.sines)
        reach = 0.5 / max(self.places.max(), 1)  # a longer step could leave the lobe
        for _ in range(_MAX_STEPS):
            matrix, score = information(scene, self.places, self.covariance)
            scale = 1 / np.sqrt(matrix.diagonal())
            matrix = matrix * scale * scale[:, None]
            levels = np.append(scene.powers, scene.noise)
            while True:
                step = scale * np.linalg.solve(matrix + damping * np.eye(len(scale)), scale * score)
                if self.snapshots * step @ score < _SETTLED_NATS:
                    return scene
                moved = np.maximum(levels + step[count:], np.maximum(levels / 10, MIN_POWER / 10))
                trial = self.costed(Scene(scene.sines + step[:count].clip(-reach, reach), moved[:-1], moved[-1]))
                if trial.cost < scene.cost:
                    break
                damping = max(10 * damping, 1e-3)
            if scene.cost - trial.cost < _SETTLED_NATS:
                return trial
            scene, damping = trial, max(damping / 10, 1e-9)
        return scene

    def additions(self, scene: Scene) -> list[tuple[float, float, float]]:
        """Return (gain in nats, sine, power) for each direction where one more source would help, the best first.

        With the other sources fixed and W = R⁻¹, the gain is n·(q - 1 - ln q), where q = aᴴWSWa / aᴴWa.
        """
        whitened = np.linalg.solve(scene.covariance(self.places), self._vectors)
        expected = column_dots(self._vectors, whitened)
        ratio = np.maximum(column_dots(whitened, self.covariance @ whitened) / expected, 1e-12)
        edged = np.concatenate([[0], ratio, [0]])
        peaks = np.flatnonzero((ratio > edged[:-2]) & (ratio >= edged[2:]))
        peaks = peaks[np.argsort(-ratio[peaks])]
        excess = np.maximum(ratio[peaks] - 1, 1e-3)
        gains = self.snapshots * (excess - np.log1p(excess))
        return list(zip(gains.tolist(), self._sines[peaks].tolist(), (excess / expected[peaks]).tolist(), strict=True))

    def deviations(self, scene: Scene) -> tuple[Floats, Floats]:
        """Return the Cramér-Rao standard deviations of the scene's sines and of its powers."""
        return deviations(scene, self.places, self.snapshots)

    def goodness_of_fit(self, scene: Scene) -> tuple[float, int]:
        """Return a statistic that is χ² if the scene is all there is, and its degrees of freedom.

        The statistic is twice the amount by which the cost exceeds that of R = S, with Bartlett's correction for
        few snapshots.
        """
        size = len(self.places)
        least = self.snapshots * (np.linalg.slogdet(self.covariance)[1] + size)
        correction = 1 - (2 * size**2 - 1) / (6 * size * self.snapshots)
        return float(2 * correction * (scene.cost - least)), max(size**2 - 2 * len(scene.sines) - 1, 1)


def column_dots(left: Complexes, right: Complexes) -> Floats:
    """Return the real part of leftᴴ·right for each pair of columns."""
    return np.asarray(np.vecdot(left.T, right.T).real)


def information(scene: Scene, places: Floats, covariance: Complexes) -> tuple[Floats, Floats]:
    """Return one snapshot's Fisher matrix tr(W·∂R·W·∂R) and score tr((WSW - W)·∂R), over sines, powers and noise."""
    count, powers = len(scene.sines), scene.powers
    vectors = steering(places, scene.sines)
    slopes = -1j * np.pi * (places - places.mean())[:, None] * vectors
    inverse = np.linalg.inv(scene.covariance(places))
    white, white_slopes = inverse @ vectors, inverse @ slopes
    # With A the steering vectors and D their derivatives by sine, these are AᴴWA, AᴴWD and DᴴWD.
    plain = vectors.conj().T @ white
    mixed = vectors.conj().T @ white_slopes
    sloped = slopes.conj().T @ white_slopes
    matrix = np.empty((2 * count + 1, 2 * count + 1))
    matrix[:count, :count] = 2 * powers * powers[:, None] * (mixed * mixed.T + plain * sloped.T).real
    matrix[:count, count:-1] = 2 * powers[:, None] * (plain * mixed.T).real
    matrix[count:-1, :count] = matrix[:count, count:-1].T
    matrix[count:-1, count:-1] = np.abs(plain) ** 2

    def traces(left: Complexes, right: Complexes, right_slopes: Complexes, last: ArrayLike) -> Floats:
        """Return tr(M·∂R) for each parameter, given leftᴴ·right = AᴴMA, leftᴴ·right_slopes = AᴴMD and last = tr M."""
        by_sine = 2 * powers * column_dots(left, right_slopes)
        return np.asarray(np.concatenate([by_sine, column_dots(left, right), np.ravel(last)]))

    matrix[-1] = matrix[:, -1] = traces(white, white, white_slopes, np.vdot(inverse, inverse).real)
    excess = covariance - scene.covariance(places)
    return matrix, traces(white, excess @ white, excess @ white_slopes, np.vdot(inverse, excess @ inverse).real)


def deviations(scene: Scene, places: Floats, snapshots: int) -> tuple[Floats, Floats]:
    """Return the bounds on the sines and on the powers. They are vast where the scene cannot be identified."""
    matrix, _ = information(scene, places, scene.covariance(places))
    scale = 1 / np.sqrt(matrix.diagonal())
    values, axes = np.linalg.eigh(matrix * scale * scale[:, None])
    spread = scale * np.sqrt(axes**2 @ (1 / np.maximum(values, 1e-15)) / snapshots)
    return spread[: len(scene.sines)], spread[len(scene.sines) : -1]


def direction_bound_deg(positions: ArrayLike, angles_deg: ArrayLike, snr_db: ArrayLike, snapshots: int) -> Floats:
    """Return the least standard deviation of each direction, for uncorrelated sources of unknown power.

    `snr_db` is a source's power over the noise at one sensor: one value, or one a source. The bound is finite for
    more sources than sensors. It says nothing of jumps to another lobe, and grows without limit towards ±90°.

    >>> direction_bound_deg([0, 1, 4, 6], [20], snr_db=0, snapshots=100).round(2)
    array([0.32])
    """
    angles = np.radians(np.atleast_1d(np.asarray(angles_deg, float)))
    scene = Scene(np.sin(angles), np.broadcast_to(10 ** (np.asarray(snr_db, float) / 10), angles.shape), 1.0)
    return np.asarray(np.degrees(deviations(scene, checked_positions(positions), snapshots)[0] / np.cos(angles)))
