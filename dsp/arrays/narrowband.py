"""Turning wide or real samples into the narrowband snapshots that a direction needs, and their covariance."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.arrays.geometry import Complexes, Floats
from dsp.peaks.spectrum import HANN_NOISE_BINS

MAX_WINDOW = 2**18
_DELAY_SHARE = 0.05  # the usual bandwidth times the delay across the array


def widest_bandwidth_hz(rate_hz: float, offset_hz: float, *, real: bool) -> float:
    """Return the greatest bandwidth of a filter that is centred on an offset, or 0 if the offset is out of band.

    The filter's main lobe reaches 4/3 of its bandwidth each way. With real samples it must stay clear of the mirror
    image, which is twice as far away as the nearer of 0 Hz and half the rate.
    """
    room_hz = min(offset_hz if real else offset_hz + rate_hz / 2, rate_hz / 2 - offset_hz)
    if room_hz <= 0:
        return 0.0
    return room_hz / 2 if real else rate_hz / 2


def usual_bandwidth_hz(carrier_hz: float, places: Floats) -> float:
    """Return a bandwidth B that is narrow for an array: B·τ = 0.05, with τ = p / 2f the delay over p half waves."""
    return 2 * _DELAY_SHARE * carrier_hz / max(float(places.max()), 1)


class Covariance:
    """The mean of x·xᴴ over the snapshots so far."""

    def __init__(self, sensors: int) -> None:
        self.count = 0
        self._total: Complexes = np.zeros((sensors, sensors), complex)

    def add(self, snapshots: Complexes) -> None:
        """Add snapshots, which have a row for each sensor."""
        with np.errstate(invalid="ignore"):  # a damaged file may hold NaN, which `mean` reports
            self._total += snapshots @ snapshots.conj().T
        self.count += snapshots.shape[1]

    def mean(self) -> Complexes | None:
        """Return the covariance, or None if the snapshots were all zero or held NaN or infinity."""
        return np.asarray(self._total / self.count) if np.isfinite(self._total).all() and self._total.any() else None


class Narrowband:
    """One bin of a short-time Fourier transform, with Hann windows that overlap by half.

        y[k] = Σ w[n]·x[k·hop + n]·exp(-2πj·n·offset/rate)

    `bandwidth_hz` is the noise bandwidth, and snapshots come at 4/3 of it, nearly independent. A tone at the offset
    keeps its amplitude. Each snapshot has an arbitrary phase, common to the sensors, which no covariance sees.

    >>> wave = np.cos(2 * np.pi * 1000 / 8000 * np.arange(400))
    >>> np.abs(Narrowband(8000, offset_hz=1000, bandwidth_hz=75).process(wave[None])).round(3)
    array([[1., 1., 1., 1.]])
    """

    def __init__(self, rate_hz: float, offset_hz: float, bandwidth_hz: float) -> None:
        self.hop = round(min(HANN_NOISE_BINS * rate_hz / bandwidth_hz / 2, MAX_WINDOW))
        if not 2 <= self.hop <= MAX_WINDOW // 2:
            least_hz = HANN_NOISE_BINS * rate_hz / MAX_WINDOW
            raise ValueError(f"the bandwidth must be from {least_hz:.3g} to {rate_hz / 2:.6g} Hz, not {bandwidth_hz:g}")
        index = np.arange(2 * self.hop)
        taps = np.sin(np.pi * index / len(index)) ** 2 * np.exp(-2j * np.pi * offset_hz / rate_hz * index) / self.hop
        self._halves = taps.reshape(2, self.hop)
        self._waiting: NDArray[Any] | None = None

    def process(self, samples: NDArray[Any]) -> Complexes:
        """Take the next samples, with a row for each sensor, and return the snapshots that they complete."""
        if self._waiting is not None:
            samples = np.hstack([self._waiting, samples])
        hops = samples.shape[1] // self.hop
        self._waiting = samples[:, max(hops - 1, 0) * self.hop :]
        pieces = samples[:, : hops * self.hop].reshape(len(samples), hops, self.hop)
        with np.errstate(invalid="ignore"):
            snapshots = pieces[:, :-1] @ self._halves[0] + pieces[:, 1:] @ self._halves[1]
            return np.asarray(snapshots if np.iscomplexobj(samples) else 2 * snapshots)
