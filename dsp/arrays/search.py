"""Finding the likelihood's highest maximum among its many, for a known or an unknown number of sources."""

import math

import numpy as np
import scipy

from dsp.arrays.geometry import Floats, lags, steering, uniform_lags
from dsp.arrays.likelihood import Likelihood, Scene, column_dots

MAX_SOURCES = 64
# The chance in each block that noise is taken for a source, and also that a good fit is called poor.
_FALSE_ALARMS = 1e-3
_SWAP_TRIES = 3


class Search:
    """Searches one covariance. `seen` keeps every maximum met, since a close second makes the best one doubtful."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.seen: list[Scene] = []
        self.limit = min(len(lags(likelihood.places)), MAX_SOURCES)
        # The coarray has the lags step, 2·step, ..., run·step, so ESPRIT can find up to `run` sources.
        self.step, self.run = uniform_lags(likelihood.places)
        # Noise alone gains more than g nats in a share of about exp(-g) of the beam's lobes.
        self.detection_nats = math.log((likelihood.places.max() + 1) / _FALSE_ALARMS)
        self._empty = likelihood.costed(Scene(np.zeros(0), np.zeros(0), 1.0))

    def with_count(self, count: int) -> Scene:
        """Return the best scene found with this many sources."""
        starts = [self._from_coarray(count)] if count <= self.run else []
        if not (starts and self.fits(starts[0])):
            grown = self._empty
            for _ in range(count):
                grown = self._grown(grown)
            starts += [grown, self._from_grid(count)]
        return self._swapped(min(starts, key=lambda scene: scene.cost))

    def with_any_count(self) -> Scene:
        """Add sources while they gain more than noise could, then take away those that the rest can do without."""
        best = scene = self._empty
        # Look one source beyond the best scene, or three if that scene does not yet fit.
        while len(scene.sines) < min(self.limit, len(best.sines) + (1 if self.fits(best) else 3)):
            scene = self._grown(scene)
            if len(scene.sines) <= self.run and not self.fits(scene):
                scene = min(scene, self._from_coarray(len(scene.sines)), key=lambda scene: scene.cost)
            if best.cost - scene.cost > self.detection_nats * (len(scene.sines) - len(best.sines)):
                best = scene
        count = len(best.sines)
        if count and (count > self.run or not self.fits(best)):  # an early source may be stuck on a sidelobe
            best = self._swapped(min(best, self._from_grid(count), key=lambda scene: scene.cost))
            if count < self.limit:
                best = min(self._grown(best), self._from_grid(count + 1), key=lambda scene: scene.cost)
        while len(best.sines):
            fewer = self._pruned(best)
            if fewer.cost - best.cost > self.detection_nats * self.dispersion(best):
                break
            best = fewer
        return best

    def fits(self, scene: Scene) -> bool:
        """Whether chance accounts for all that the scene leaves unexplained."""
        statistic, freedom = self.likelihood.goodness_of_fit(scene)
        return bool(statistic < scipy.special.chdtri(freedom, _FALSE_ALARMS))

    def dispersion(self, scene: Scene) -> float:
        """Return how many times more the data scatter about the scene than the model allows; 1 if it fits."""
        statistic, freedom = self.likelihood.goodness_of_fit(scene)
        return 1.0 if self.fits(scene) else statistic / freedom

    def climb(self, scene: Scene) -> Scene:
        """Refine a scene, and remember it."""
        self.seen.append(self.likelihood.refined(scene))
        return self.seen[-1]

    def _grown(self, scene: Scene) -> Scene:
        """Add the source that gains most, and refine the scene."""
        _, sine, power = self.likelihood.additions(scene)[0]
        return self.climb(scene.plus(sine, power))

    def _pruned(self, scene: Scene) -> Scene:
        """Remove one of the two sources with the least significant power, whichever costs less, and refine the rest."""
        doubtful = np.argsort(scene.powers / self.likelihood.deviations(scene)[1])[:2]
        return min((self.climb(scene.without(source)) for source in doubtful), key=lambda scene: scene.cost)

    def _swapped(self, scene: Scene) -> Scene:
        """Add a source and drop the least needed one, for as long as that gains."""
        for _ in range(2 * len(scene.sines)):
            for gain, sine, power in self.likelihood.additions(scene)[:_SWAP_TRIES]:
                if gain < 2 and self.fits(scene):
                    return scene
                if (other := self._pruned(self.climb(scene.plus(sine, power)))).cost < scene.cost - 0.1:
                    scene = other
                    break
            else:
                break
        return scene

    def _from_coarray(self, count: int) -> Scene:
        """Start from ESPRIT on the virtual uniform array whose covariance is the mean of S at each lag."""
        places, covariance = self.likelihood.places, self.likelihood.covariance
        steps = (places[:, None] - places) / self.step
        whole = np.round(steps).astype(int)
        used = (np.abs(steps - whole) < 1e-3) & (np.abs(whole) <= self.run)
        by_lag = np.zeros(2 * self.run + 1, complex)
        np.add.at(by_lag, whole[used] + self.run, covariance[used])
        by_lag /= np.bincount(whole[used] + self.run)
        index = np.arange(self.run + 1)
        signal = np.linalg.eigh(by_lag[index[:, None] - index + self.run])[1][:, -count:]
        turns = np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0])
        return self._from_sines((-np.angle(turns) / (np.pi * self.step)).clip(-1, 1))

    def _from_grid(self, count: int) -> Scene:
        """Start from the peaks of the likeliest powers on a grid of sines, which needs no uniform lags."""
        places, covariance = self.likelihood.places, self.likelihood.covariance
        sines = np.linspace(-1, 1, max(6 * math.ceil(places.max()), 4 * count, 32))
        vectors = np.hstack([steering(places, sines), np.eye(len(places))])
        powers = np.full(vectors.shape[1], 1 / len(sines))
        for _ in range(80):  # a fixed-point iteration: at the maximum, each power is 0 or its factor below is 1
            white = np.linalg.solve((vectors * powers) @ vectors.conj().T, vectors)
            powers *= column_dots(white, covariance @ white) / column_dots(vectors, white)
            powers[len(sines) :] = max(powers[len(sines) :].mean(), 1e-6)
        edged = np.concatenate([[0], powers[: len(sines)], [0]])
        peak = (edged[1:-1] > edged[:-2]) & (edged[1:-1] >= edged[2:])
        mass = np.convolve(edged, np.ones(3), "valid")
        ranked = np.lexsort((mass, peak))  # peaks come last, in order of the power in and beside each
        return self._from_sines(sines[ranked[-count:]])

    def _from_sines(self, sines: Floats) -> Scene:
        """Match the powers to S by least squares, and climb from there."""
        vectors = steering(self.likelihood.places, sines)
        size = len(self.likelihood.places)
        gram = np.pad(np.abs(vectors.conj().T @ vectors) ** 2, (0, 1), constant_values=size)
        beam_powers = np.append(column_dots(vectors, self.likelihood.covariance @ vectors), size)
        levels = np.maximum(np.linalg.lstsq(gram, beam_powers, rcond=1e-6)[0], 1e-2 / len(beam_powers))
        return self.climb(Scene(sines, levels[:-1], levels[-1]))
