"""The FFT. SciPy is imported on first use, since most processes never need it and it would double their start-up."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SPLIT_FROM = 8192


@lru_cache(maxsize=256)
def fast_length(size: int) -> int:
    """Return the greatest length up to `size` that has only small factors."""
    import scipy.fft

    return scipy.fft.prev_fast_len(size)


def dft(samples: NDArray[Any]) -> NDArray[Any]:
    """Return X[k] = Σ x[t]·exp(-2πj·k·t/n) / n, in the samples' own precision.

    SciPy uses the processor's vector unit only across several transforms at once. So a long one is done as the
    columns and then the rows of a matrix, with twiddle factors between, which takes about 60% of the time.
    """
    import scipy.fft

    twiddles = _twiddles(len(samples)) if samples.dtype == np.complex64 and len(samples) >= _SPLIT_FROM else None
    if twiddles is None:
        return scipy.fft.fft(samples, norm="forward")
    columns = scipy.fft.fft(samples.reshape(twiddles.shape), axis=0)
    columns *= twiddles
    return scipy.fft.fft(columns.T, axis=0).ravel()


@lru_cache(maxsize=48)
def _twiddles(size: int) -> NDArray[np.complex64] | None:
    # Strides with many factors of two make the columns fight for the same lines of the cache.
    splits = [(rows, size // rows) for rows in range(math.isqrt(size), 15, -1) if size % rows == 0]
    rows, columns = next(
        (split for split in splits if split[0] % 32 and split[1] % 32), splits[0] if splits else (0, 0)
    )
    if not rows or size > 1 << 20:
        return None
    return np.asarray(np.exp(-2j * np.pi / size * np.outer(np.arange(rows), np.arange(columns))) / size, np.complex64)
