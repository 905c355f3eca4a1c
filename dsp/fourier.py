"""The FFT.

All of `dsp` writes `import scipy`, which loads each part on first use. Most processes never need `scipy.fft`, and
importing it would double their start-up.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.compiling import compiled, inlined

_LONG = 8192  # from this length on, `fast_length` allows only the quickest factors
_SPLIT_FROM = 2048  # measured: below this, the plain transform is the quicker
_Row = NDArray[np.float32]
_Pair = tuple[np.float32, np.float32]


@lru_cache(maxsize=256)
def fast_length(size: int) -> int:
    """Return the greatest length up to `size` that transforms quickly; for a long frame it is 0.5% less on average.

    >>> fast_length(48_001), fast_length(50_624), fast_length(1023)
    (48000, 50544, 1008)
    """
    if size < _LONG:
        return scipy.fft.prev_fast_len(size)
    # Several factors of 7 or 11, or few of 2, can take twice the time.
    return max(factor * scipy.fft.prev_fast_len(size // factor, real=True) for factor in (8, 8 * 7, 8 * 11, 8 * 13))


def dft(samples: NDArray[Any]) -> NDArray[Any]:
    """Return X[k] = Σ x[t]·exp(-2πj·k·t/n) / n, in the samples' own precision.

    SciPy uses the processor's vector unit only across four transforms at once. So every fourth sample is transformed
    as one of four rows, which one step of Cooley and Tukey's method then joins. That takes about half the time.
    """
    single = samples.dtype in (np.float32, np.complex64)
    if not single or len(samples) % 4 or len(samples) < _SPLIT_FROM:
        spectrum = scipy.fft.fft(samples, norm="forward")
        return spectrum.astype(complex) if spectrum.itemsize > 16 else spectrum  # no later step can take long doubles
    rows = np.ascontiguousarray(scipy.fft.fft(samples.reshape(-1, 4).T))
    _join(*rows.view(np.float32), *_twiddles(len(samples)))
    return rows.reshape(-1)


@compiled
def _join(first: _Row, second: _Row, third: _Row, fourth: _Row, cos: _Row, sin: _Row) -> None:
    """Turn the rows Y_r into the quarters of X: X[k + q·n/4] = Σ_r (-j)^(q·r)·w^r·Y_r[k] / n, with w = exp(-2πj·k/n).

    The loop vectorises only if the rows are viewed as real numbers and passed as separate arguments.
    """
    scale = np.float32(1 / (4 * len(cos)))
    for k in range(len(cos)):
        re, im, w = 2 * k, 2 * k + 1, (cos[k], sin[k])
        squared = _times(w, w)
        a, b = (first[re], first[im]), _times((second[re], second[im]), w)
        c, d = _times((third[re], third[im]), squared), _times((fourth[re], fourth[im]), _times(squared, w))
        first[re], first[im] = scale * (a[0] + c[0] + (b[0] + d[0])), scale * (a[1] + c[1] + (b[1] + d[1]))
        third[re], third[im] = scale * (a[0] + c[0] - (b[0] + d[0])), scale * (a[1] + c[1] - (b[1] + d[1]))
        second[re], second[im] = scale * (a[0] - c[0] + (b[1] - d[1])), scale * (a[1] - c[1] - (b[0] - d[0]))
        fourth[re], fourth[im] = scale * (a[0] - c[0] - (b[1] - d[1])), scale * (a[1] - c[1] + (b[0] - d[0]))


@inlined
def _times(a: _Pair, b: _Pair) -> _Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@lru_cache(maxsize=160)
def _twiddles(size: int) -> NDArray[np.float32]:
    angle = -2 * np.pi / size * np.arange(size // 4)
    return np.array([np.cos(angle), np.sin(angle)], np.float32)
