"""Adding the receivers' copies of a signal in phase.

Once they are aligned, copy l is z_l = g_l·x + n_l in each cell of time and frequency, and the best estimate is

    x̂ = Σ conj(g_l)·z_l / N_l  /  Σ |g_l|² / N_l,        with the variance  v = 1 / Σ |g_l|² / N_l

(maximal-ratio combining). L equal receivers gain 10·log₁₀(L) dB. Each receiver's noise and neighbours fold in from
different frequencies, so the x̂ of the other copies is an independent reference for each. The gain g_l is the part of
z_l that correlates with that reference. N_l is the noise floor, or the residual where that is clearly more.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.cuts.alignment import phase_track
from dsp.peaks.spectrum import Complexes, Floats, power_of

_BINS = 16  # a copy is split into this many bins, so that a neighbouring signal costs only the part that it covers
# The squares of overlapping windows add up to 1.
_WINDOW = np.sin(np.pi * (np.arange(_BINS) + 0.5) / _BINS).astype(np.float32)
_PATCH = (5, 3)  # steps by bins, in which a neighbour is looked for: some seven independent cells
_NEIGHBOUR_RATIO = 3.0  # noise alone takes a patch's mean this high once in 10,000 times
_ABSENT = np.float32(1e12)  # the N of a cell for which a receiver has no samples
_MIN_KEPT = 0.4  # a sum with under this share of the median copy's power has suppressed the signal as interference
_PASSES = 3  # the first pass has only the reference copy to go by, and the second may blame the wrong receiver


class Sum(NamedTuple):
    """The signal, at a typical receiver's level.

    Attributes:
        shares: Each copy's share of the signal.
        snr, single_snr: The mean of |x|² / v while the signal is on; and the same for the median copy alone.
    """

    samples: Complexes
    shares: Floats
    snr: float
    single_snr: float


def combine(copies: Complexes, noises: Floats, core: slice) -> Sum:
    """Add copies that are aligned. If they prove to hold different signals, return the first as it is.

    Args:
        copies: One copy in each row, with zeros where a receiver has no samples.
        noises: Each copy's noise floor, as the power of white noise of that density.
        core: The samples in which the signal is on.
    """
    cells = np.array([_cells(copy) for copy in copies / np.sqrt(noises, dtype=np.float32)[:, None]])
    first, stop, _ = core.indices(copies.shape[1])
    busy = slice(2 * first // _BINS, 2 * stop // _BINS + 2)
    # Take the median copy at each step of time, so that neighbours which hit the receivers in turn do not count.
    powers = scipy.ndimage.uniform_filter1d(power_of(cells[:, busy]).mean(axis=2), _PATCH[0])
    median_power = float(np.sort(powers, axis=0)[(len(cells) - 1) // 2].mean())
    alone = Sum(copies[0], np.eye(len(copies))[0], median_power - 1, median_power - 1)
    if len(copies) == 1:
        return alone
    absent = np.array([_steps(copy == 0).any(axis=1) for copy in copies])
    gains, noise = _fitted(cells, absent[:, :, None])
    signal, variance = _estimate(cells, gains, noise, range(len(cells)))
    power = power_of(signal)
    if np.median(gains) ** 2 * power[busy].mean() < _MIN_KEPT * alone.snr:
        return alone
    shares = np.array([(gain**2 / each * variance * power).sum() for gain, each in zip(gains, noise, strict=True)])
    samples = np.float32(np.median(gains * np.sqrt(noises))) * _samples(signal, copies.shape[1])
    return Sum(samples, shares / max(shares.sum(), 1e-300), float((power / variance)[busy].mean()) - 1, alone.snr)


def _fitted(cells: Complexes, absent: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Return |g| and N, and rotate each copy's cells in place to the phase of the rest. The first is the reference."""
    power = np.array([_patch_mean(power_of(each)) for each in cells])
    least = np.maximum(np.where(absent, _ABSENT, power).min(axis=0), 1)
    noise = np.where(absent, _ABSENT, np.where(power > _NEIGHBOUR_RATIO * least, power - least, 1))
    gains, count = np.ones(len(cells), np.float32), len(cells)
    # Fit the copies in turn, each against the estimate from the others. The first pass uses only those already fitted.
    for turn in range(1, _PASSES * count):
        row = turn % count
        signal, variance = _estimate(cells, gains, noise, [n for n in range(min(turn, count)) if n != row])
        # Cells that hold no signal would add only noise to g.
        strength = np.maximum(_patch_mean(power_of(signal)) - variance, 0)
        weight = strength / (strength + variance) / (noise[row] + gains[row] ** 2 * variance)
        products = (weight * cells[row] * signal.conj()).sum(axis=1)
        phase = phase_track(products)
        cells[row] *= phase.conj()[:, None]
        if (energy := (weight * strength).sum(dtype=float)) > 0:
            gains[row] = np.clip(np.vdot(phase, products).real / energy, 0.01, 100)
        # The residual holds the copy's noise, which is 1, and the estimate's own error. Much more is a neighbour.
        estimate_error = gains[row] ** 2 * variance
        residual = _patch_mean(power_of(cells[row] - gains[row] * signal))
        has_neighbour = residual > _NEIGHBOUR_RATIO * (1 + estimate_error)
        covered = np.where(has_neighbour, np.minimum(residual - estimate_error, power[row]), 1)
        noise[row] = np.where(absent[row], _ABSENT, np.maximum(covered, 1))
    return gains, noise


def _estimate(cells: Complexes, gains: Floats, noise: Floats, rows: range | list[int]) -> tuple[Complexes, Floats]:
    """x̂ and v from some of the copies."""
    variance = 1 / sum(gains[row] ** 2 / noise[row] for row in rows)
    return np.asarray(sum(gains[row] / noise[row] * cells[row] for row in rows) * variance), np.asarray(variance)


def _patch_mean(power: Floats) -> Floats:
    return np.asarray(np.maximum(scipy.ndimage.uniform_filter(power, _PATCH, mode=("nearest", "wrap")), 0))


def _steps(samples: Complexes) -> Complexes:
    """A row for each stretch of `_BINS` samples. They overlap by half, and every sample is in two."""
    half = _BINS // 2
    padded = np.pad(samples, (half, half + -len(samples) % half))
    return np.lib.stride_tricks.sliding_window_view(padded, _BINS)[::half]


def _cells(samples: Complexes) -> Complexes:
    """Return the STFT, scaled so that white noise keeps its power."""
    return np.asarray(scipy.fft.fft(_steps(samples) * (_WINDOW / np.linalg.norm(_WINDOW))), np.complex64)


def _samples(cells: Complexes, count: int) -> Complexes:
    """The inverse of `_cells`."""
    steps = scipy.fft.ifft(cells) * (_WINDOW * np.linalg.norm(_WINDOW))
    return np.asarray((steps[:-1, _BINS // 2 :] + steps[1:, : _BINS // 2]).ravel()[:count])
