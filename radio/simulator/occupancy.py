"""Occupied bandwidths: the width about the carrier that holds 95% of the power, in units of the modulation's rate."""

import math
from functools import lru_cache

import numpy as np

from radio.simulator.symbols import Floats, phase_pulse

POWER_SHARE = 0.95
# The carrier has 1/1.125 = 89% of the power at half depth, so both sidebands are needed.
AM_WIDTH = 2.0
# The carrier has half of the power. The rest is sinc²(f), which has 90% of its area within ±0.8485.
OOK_WIDTH = 1.697
_WIDE_INDEX = 64  # past this index the spectrum is the histogram of the frequency, to 2%
_LAG_SYMBOLS = 512  # resolves the width of FSK down to an index of about 0.05
_PULSE_SYMBOLS = 3  # how long `phase_pulse` takes to rise


def fm_width(index: float) -> float:
    """Return 2n for the least n with Σ Jₖ(β)² ≥ 95% over |k| ≤ n, where β is the deviation over the sine's frequency.

    >>> fm_width(0.1), fm_width(1), fm_width(5)
    (0.0, 2.0, 10.0)
    """
    if index > _WIDE_INDEX:
        return 2 * index * math.sin(POWER_SHARE * math.pi / 2)
    size = 4 * _WIDE_INDEX
    bessel = np.fft.fft(np.exp(1j * index * np.sin(2 * np.pi * np.arange(size) / size))).real / size
    return 2.0 * _lines_needed(bessel[: size // 2] ** 2)


@lru_cache(maxsize=256)
def fsk_width(index: float, *, gaussian: bool) -> float:
    """Return the width of continuous-phase FSK, whose index h is twice the deviation over the symbol rate.

    Independent levels of ±1 give the autocorrelation r(τ) = mean over t of Πₖ cos(πh·(q(t + τ - k) - q(t - k))).
    Once τ is longer than the pulse q, each further symbol multiplies it by cos(πh). The FFT of r is the spectrum.

    >>> round(fsk_width(0.5, gaussian=False), 2)  # minimum-shift keying
    0.91
    """
    if index > _WIDE_INDEX:
        return index
    steps = 2 * math.ceil(index) + 16  # samples in a symbol, for a sample rate of over twice the width
    lags = np.arange((_PULSE_SYMBOLS + 1) * steps)
    # Work out the product for the short lags, with a row for each τ and a column for each t within a symbol.
    near = np.ones((len(lags), steps))
    for k in range(-1, _PULSE_SYMBOLS + 3):
        pulse = phase_pulse((np.arange(len(lags) + steps) + 0.5) / steps - k, gaussian=gaussian)
        near *= np.cos(np.pi * index * (pulse[lags[:, None] + np.arange(steps)] - pulse[:steps]))
    early, last = np.split(near.mean(axis=1), [_PULSE_SYMBOLS * steps])
    decay = math.cos(math.pi * index) ** np.arange(_LAG_SYMBOLS - _PULSE_SYMBOLS + 1)
    correlation = np.append(early, np.outer(decay, last))[: _LAG_SYMBOLS * steps + 1]
    # An integer index gives spectral lines, whose correlation never decays. The taper stops them from ringing.
    correlation *= np.cos(np.linspace(0, np.pi / 2, len(correlation))) ** 2
    return _lines_needed(np.fft.irfft(correlation)[: len(correlation)]) / _LAG_SYMBOLS


def _lines_needed(powers: Floats) -> int:
    """Return how many lines on each side of the carrier hold 95%, given one side of an even spectrum of sum 1."""
    return int(np.argmax(2 * np.cumsum(powers) - powers[0] >= POWER_SHARE))
