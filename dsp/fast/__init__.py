"""The slowest steps of `dsp.peaks` again, with FFTW and as compiled loops. Needs the `fast` extra.

The NumPy versions explain the method and hold its constants. A test checks that the two agree.
"""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba

P = ParamSpec("P")
T = TypeVar("T")
# Sums may be reordered so that they vectorise; infinities and NaNs keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "nogil": True}


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """Compile on first use, and keep the result on disk if there is anywhere to keep it."""
    try:
        kernel: Callable[P, T] = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        kernel = numba.njit(**_OPTIONS)(function)
    return kernel
