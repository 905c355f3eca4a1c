"""A frame's power, and that of its noise. As for peaks, a full-scale phasor or cosine is 0 dBFS."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.fourier import dft
from dsp.peaks.floor import Floor
from dsp.peaks.spectrum import HANN_NOISE_BINS, windowed

_WIDEST_POWER = 1e12  # for a power within this factor of 1, single precision holds a frame's squares and sums


class Scaled(NamedTuple):
    """Samples that are safe to measure.

    Attributes:
        gain_db: To be added to any level that is measured on them.
        level_dbfs: Their power, with that gain; None if all are the same.
        not_finite: The share that was NaN or infinite, and is now zero.
    """

    samples: NDArray[Any]
    gain_db: float
    level_dbfs: float | None
    not_finite: float


def scaled(samples: NDArray[Any]) -> Scaled:
    """Make floats safe to measure: zero any NaN or infinity, and rescale extreme values, as a float file may hold."""
    power = _mean_power(samples)
    not_finite = gain_db = 0.0
    if not 1 / _WIDEST_POWER < power < _WIDEST_POWER:
        finite = np.isfinite(samples)
        not_finite = 1 - float(finite.mean())
        wide = np.where(finite, samples, 0).astype(np.result_type(samples, float))
        largest = float(np.abs(wide).max()) or 1.0
        samples = (wide / largest).astype(samples.dtype)
        power = _mean_power(samples)
        gain_db = 20 * math.log10(largest)
    constant = samples[0] == samples[1] and not (samples != samples[0]).any()
    return Scaled(samples, gain_db, None if constant else _dbfs(power, samples) + gain_db, not_finite)


def noise_dbfs(samples: NDArray[Any]) -> float | None:
    """Return all the noise in a frame, as the sum of its floor over the bins; None if every sample is the same."""
    samples, gain_db, level_dbfs, _ = scaled(samples)
    if level_dbfs is None:
        return None
    _, power, top = windowed(dft(samples))
    return _dbfs(float(np.exp(Floor(power, top).log_base).mean()) * len(power) / HANN_NOISE_BINS, samples) + gain_db


def _mean_power(samples: NDArray[Any]) -> float:
    with np.errstate(all="ignore"):
        return float(np.vdot(samples, samples).real) / len(samples)


def _dbfs(power: float, samples: NDArray[Any]) -> float:
    return 10 * math.log10(power if samples.dtype.kind == "c" else 2 * power)
