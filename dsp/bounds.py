"""Cramér-Rao bounds: the least error that any unbiased estimator can have."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def frequency_bound_hz(snr_db: ArrayLike, n_samples: int, rate_hz: float) -> NDArray[np.float64]:
    """Return the least standard deviation of one complex tone's frequency in white noise.

        σ² = 6·m² / ((2π)²·S·(n² - 1))

    S is the tone's power over the noise in one bin of an n-point FFT, which is n times the ratio in one sample.
    It holds for a real tone too, away from 0 and m/2. Below about 13 dB no estimator comes near it.

    >>> round(float(frequency_bound_hz(30, n_samples=48_000, rate_hz=2.4e6)), 3)
    0.616
    """
    snr = 10 ** (np.asarray(snr_db, float) / 10)
    return np.asarray(rate_hz / n_samples * np.sqrt(unit_variance_bound(n_samples) / snr))


def unit_variance_bound(n_samples: int) -> float:
    """Return the σ² of `frequency_bound_hz` for S = 1, in bins squared."""
    return 6 / (2 * np.pi) ** 2 / (1 - 1 / n_samples**2)
