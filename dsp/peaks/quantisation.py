"""Quantisation spurs: the lines that an ADC's rounding makes when there is too little noise to dither it.

The error of rounding is a sawtooth in the sample's value. By its Fourier series and the Jacobi-Anger expansion, a sine
of A steps gains odd harmonics k of amplitude (2/π)·Σ ±J_k(2πnA)/n, up to k = 2πA and beyond. The largest is about
0.43·(2πA)^(-1/3) steps, and noise of σ steps before the rounding shrinks them all by exp(-2π²σ²). They agree in every
receiver, as true tones do.
"""

import math
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.peaks.measure import Peaks

_LARGEST = 0.43  # 2/π times 0.675, the most that x^(1/3)·J_k(x) can be
# Harmonics fold onto each other; of 3,000 random captures, 4 had a line over this many times the largest harmonic.
_PILING = 3.0
_DITHER_STEPS = 2.0  # noise of this σ puts the lines 670 dB down
_STEP_SAMPLES = 2048  # samples from which the step is measured
_QUICK_SAMPLES = 128  # samples for a quick first test
_MIN_LEVELS = 8  # a computed square wave or a logic probe has fewer, and its harmonics are true
_OFF_GRID = 0.1  # a value may be off the grid by this share of a step, as when it was printed with few digits


def step_of(samples: NDArray[Any]) -> float:
    """Return the step of the grid that the samples lie on, or 0 if their start shows none.

    >>> step_of(np.rint(50 * np.sin(np.arange(999))) / 64), step_of(np.sin(np.arange(999)))
    (0.015625, 0.0)
    """
    gaps = _gaps(samples[:_STEP_SAMPLES])
    if len(gaps) < _MIN_LEVELS:
        return 0.0
    steps = gaps / float(gaps.min())
    return float(gaps.min()) if np.abs(steps - np.rint(steps)).max() < _OFF_GRID else 0.0


def _gaps(samples: NDArray[Any]) -> NDArray[Any]:
    """Return the gaps between the distinct values of the samples' real part."""
    ordered = np.sort(samples.real)
    gaps = ordered[1:] - ordered[:-1]
    return np.asarray(gaps[gaps > 0])


def rounding_dbfs(samples: NDArray[Any], peaks: Peaks) -> float:
    """Return the level under which a peak may be a quantisation spur; -inf if none can be.

    The floor is the noise plus at most 1/12 of a step squared from the rounding. That gives a lower bound on σ.
    """
    if len(peaks.power_dbfs) < 2:
        return -math.inf
    floors_dbfs = (peaks.power_dbfs - peaks.snr_db).tolist()
    # Turn the floor in one bin into the variance of one real component of the samples.
    noise = 10 ** (median(floors_dbfs) / 10) * len(samples) / (2 if samples.dtype.kind == "c" else 4)
    # The step is no greater than any gap, so a few samples usually show that the noise is enough to dither it.
    gap = float(_gaps(samples[:_QUICK_SAMPLES]).min(initial=np.inf))
    if math.sqrt(noise) > _DITHER_STEPS * gap or not (step := step_of(samples)):
        return -math.inf
    floor = noise / step**2
    amplitude = max(10 ** (float(peaks.power_dbfs[~peaks.spur].max(initial=-1000)) / 20) / step, 1.0)
    undithered = _PILING * _LARGEST * (2 * math.pi * amplitude) ** (-1 / 3) * step
    return 20 * (math.log10(undithered) - 2 * math.pi**2 * max(floor - 1 / 12, 0) / math.log(10))
