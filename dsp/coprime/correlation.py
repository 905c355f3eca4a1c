"""The autocorrelation and the spectrum of a signal, from x₁[n] = x(n·P·T) and x₂[n] = x(n·Q·T).

The streams start at the same instant. They meet again after each cycle of P·Q·T, in which the first has Q samples
and the second has P. Samples past the last whole cycle are not used.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.peaks.floor import Floor
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, power_of

Factors = tuple[int, int]

MAX_FACTOR = 256
MIN_CYCLES = 32
# Values that are processed at once; the whole band has up to 256 times as many bins as a stream has samples.
_AT_ONCE = 1 << 18
_HANN_CORRELATION = 35 / 18  # a sum over Hann bins varies this many times more than one over independent bins


@dataclass(frozen=True)
class CoprimeSpectrum:
    """Power in equal slices of the band: -1/2T to 1/2T, or from 0 for real samples.

    Attributes:
        frequency_hz: The middle of each slice.
        power: 1 for a full-scale phasor or cosine. It is an unbiased estimate, so noise can make it negative.
        sigma: Its standard deviation from noise, which is raised at every alias of a strong signal.
    """

    frequency_hz: Floats
    power: Floats
    sigma: Floats


def factors_of(first_hz: float, second_hz: float) -> Factors | None:
    """Return P and Q for two streams' rates, or None if the rates are in no such ratio.

    >>> factors_of(250e3, 200e3)
    (4, 5)
    """
    ratio = Fraction(second_hz / first_hz).limit_denominator(MAX_FACTOR)
    p, q = ratio.as_integer_ratio()
    exact = math.isclose(ratio, second_hz / first_hz, rel_tol=1e-7)
    return (p, q) if min(p, q) >= 2 and p <= MAX_FACTOR and exact else None


def even_cycles(available: int, usual: int) -> int:
    """Return a count of cycles a frame, near `usual`, that is quick to transform and leaves no tiny last frame."""
    return int(scipy.fft.next_fast_len(math.ceil(available / math.ceil(available / usual))))


def coprime_autocorrelation(first: NDArray[Any], second: NDArray[Any], factors: Factors, lags: int) -> Complexes:
    """Return the mean of x(t + k·T)·x*(t) for k from 0 to `lags` - 1, though neither stream has that spacing.

    Since P and Q are co-prime, P·n₁ - Q·n₂ = k has one solution in each cycle; r[k] is the mean of x₁[n₁]·x₂*[n₂]
    over them. For tones it converges to Σ power·exp(2πj·f·k·T), unless two are congruent: see `congruent_pairs`.

    >>> x = np.exp(2j * np.pi * 0.25 * np.arange(2000))
    >>> np.allclose(coprime_autocorrelation(x[::4], x[::5], (4, 5), lags=4), [1, 1j, -1, -1j])
    True
    """
    first, second, cycles = whole_cycles(first, second, factors)
    p, q = factors
    if not 1 <= lags <= p * q * cycles // 2:
        raise ValueError(f"these samples give from 1 to {p * q * cycles // 2} lags, not {lags}")
    padded = scipy.fft.next_fast_len(cycles + lags // (p * q) + 1)
    # With a row for each cycle, lags that are whole cycles apart come from one pair of columns.
    first_spectra = scipy.fft.fft(first.reshape(cycles, q).astype(complex), padded, axis=0)
    second_spectra = scipy.fft.fft(second.reshape(cycles, p).astype(complex), padded, axis=0).conj()
    result = np.empty((math.ceil(lags / (p * q)), min(lags, p * q)), complex)
    for lag in np.array_split(np.arange(result.shape[1]), math.ceil(result.shape[1] * padded / _AT_ONCE)):
        n2 = -lag * pow(q, -1, p) % p  # the n₂ for which P divides k + Q·n₂
        later, n1 = np.divmod((lag + q * n2) // p, q)  # the first n₁ that has a partner, as a cycle and a column
        apart = later + np.arange(len(result))[:, None]
        sums = scipy.fft.ifft(first_spectra[:, n1] * second_spectra[:, n2], axis=0)
        result[:, lag] = np.take_along_axis(sums, apart, axis=0) / (cycles - apart)
    return result.ravel()[:lags]


def coprime_spectrum(
    first: NDArray[Any], second: NDArray[Any], factors: Factors, rate_hz: float, points: int = 1024
) -> CoprimeSpectrum:
    """Return the transform of the co-prime correlation, Re X₁(f)·X₂*(f), summed into at most `points` slices.

    `rate_hz` is 1/T. The streams are tapered first, so that two tones leave ghosts only if they are within three
    bins of congruent. It suits any stationary signal, also one that is wider than either stream's rate.
    """
    if points < 1:
        raise ValueError(f"a spectrum needs at least 1 point, not {points}")
    spectra = Spectra(first, second, factors)
    size = spectra.size
    lowest, count = (0, size // 2) if spectra.real else (-(size // 2), size)
    points = min(points, count)
    edges = lowest + np.arange(points + 1) * count // points
    # The rows are each slice's cross-power, the variance of that, and the variance that noise alone would give.
    sums = np.zeros((3, points))
    for start in range(lowest, lowest + count, _AT_ONCE):
        bins = np.arange(start, min(start + _AT_ONCE, lowest + count))
        one, two, noise_one, noise_two = spectra.at(bins)
        floor = noise_one * noise_two / 2
        variance = (power_of(one) * noise_two + power_of(two) * noise_one) / 2 - floor
        low, high = np.searchsorted(edges, bins[[0, -1]], "right")
        starts = np.maximum(edges[low - 1 : high] - start, 0)
        sums[:, low - 1 : high] += np.add.reduceat([(one * two.conj()).real, variance, floor], starts, axis=1)
    scale = (4 if spectra.real else 1) / HANN_NOISE_BINS
    return CoprimeSpectrum(
        frequency_hz=(edges[:-1] + edges[1:] - 1) / 2 * rate_hz / size,
        power=scale * sums[0],
        sigma=scale * np.sqrt(_HANN_CORRELATION * np.maximum(sums[1], sums[2])),
    )


class Spectra:
    """Both streams through one Hann window, on the `size` bins of the whole band.

    A signal has the same complex value in both at its true bin. At its other aliases only one of them has it.
    """

    def __init__(self, first: NDArray[Any], second: NDArray[Any], factors: Factors) -> None:
        self.first, self.second, self.cycles = whole_cycles(first, second, factors)
        self.size = self.cycles * math.prod(factors)
        self.real = not np.iscomplexobj(first)
        self._hann = [_hann_bins(samples) for samples in (self.first, self.second)]
        powers = [power_of(bins) for bins in self._hann]
        self._noise = [Floor(power, float(power.max())).at(np.arange(len(power)), base=True) for power in powers]

    def at(self, bins: NDArray[np.intp]) -> tuple[Complexes, Complexes, Floats, Floats]:
        """Return each stream's values in these bins, then each one's noise power there."""
        one, two = (bins % len(values) for values in self._hann)
        return self._hann[0][one], self._hann[1][two], self._noise[0][one], self._noise[1][two]


def check_factors(factors: Factors) -> None:
    """Raise ValueError unless P and Q can be used."""
    if len(factors) != 2 or not all(2 <= factor <= MAX_FACTOR for factor in factors):
        raise ValueError(f"there must be two factors, each from 2 to {MAX_FACTOR}, not {list(factors)}")
    if (shared := math.gcd(*factors)) != 1:
        raise ValueError(
            f"{factors[0]} and {factors[1]} share the factor {shared}, so most lags never occur; "
            f"use co-prime factors, such as {min(factors)} and {min(factors) + 1}"
        )


def whole_cycles(first: NDArray[Any], second: NDArray[Any], factors: Factors) -> tuple[NDArray[Any], NDArray[Any], int]:
    """Return the streams cut to the cycles that both fill, and how many those are."""
    check_factors(factors)
    if first.ndim != 1 or second.ndim != 1 or np.iscomplexobj(first) != np.iscomplexobj(second):
        raise ValueError("each stream must be one row of samples, and both must be real or both complex")
    p, q = factors
    if (cycles := min(len(first) // q, len(second) // p)) < MIN_CYCLES:
        raise ValueError(f"the streams need at least {MIN_CYCLES * q} and {MIN_CYCLES * p} samples")
    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        raise ValueError("the samples must be finite")
    return first[: cycles * q], second[: cycles * p], cycles


def _hann_bins(samples: NDArray[Any]) -> Complexes:
    # The samples are not trimmed to a fast length, as the streams would then differ in their bins and phases.
    plain = scipy.fft.fft(samples.astype(complex), norm="forward")
    return np.asarray(plain - (np.roll(plain, 1) + np.roll(plain, -1)) / 2)
