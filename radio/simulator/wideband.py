"""A noise-like signal with a flat spectrum, as OFDM has: Gaussian symbols through a root-raised-cosine filter.

Time is counted in symbols. Each symbol is a hash of its index, so the work grows with a receiver's samples, even if the
symbol rate is far higher than the sample rate.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from radio.simulator.symbols import Floats

ROLL_OFF = 0.2
NOISE_WIDTH = 0.975  # the occupied bandwidth over the symbol rate: 95% of a raised cosine with that roll-off
_REACH = 8  # the pulse's length in symbols on each side, which leaves the skirts 45 dB down
_STEPS = 4096  # entries of the pulse's table in each symbol
_LEVEL_BITS = 16  # the bits of a symbol's hash that choose its value from `_levels`
_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)  # of Steele, Lea and Flood's SplitMix


def noise_envelope(symbols: Floats, seed: int) -> NDArray[np.complex64]:
    """Return Σ aₖ·h(t - k), whose mean power is 1."""
    whole, step = np.divmod(np.rint(symbols * _STEPS).astype(np.int64), _STEPS)
    key = _hashed(np.array([seed % 2**64], np.uint64))
    envelope = np.zeros(len(symbols), np.complex64)
    for before, pulse in zip(range(-_REACH, _REACH), _pulses(), strict=True):
        words = _hashed((whole - before).view(np.uint64) + key)
        envelope += _levels()[(words >> np.uint64(64 - _LEVEL_BITS)).view(np.int64)] * pulse[step]
    return envelope


def _hashed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for mixer in (*_MIXERS, _MIXERS[0]):
        words = (words ^ words >> np.uint64(31)) * mixer
    return words


@cache
def _levels() -> NDArray[np.complex64]:
    """Gaussian values, each with its negative, so that there is no carrier."""
    half = np.random.default_rng(0).normal(size=1 << _LEVEL_BITS).view(complex)
    return np.asarray(np.r_[half, -half] / np.sqrt(np.mean(np.abs(half) ** 2)), np.complex64)


@cache
def _pulses() -> NDArray[np.float32]:
    """The pulse h(t), with a row for each symbol of its length: the inverse FFT of a raised cosine's square root."""
    size = 4 * _REACH * _STEPS
    beyond = (np.fft.rfftfreq(size, 1 / _STEPS) - (1 - ROLL_OFF) / 2) / ROLL_OFF
    pulse = np.fft.irfft(np.cos(np.pi / 2 * beyond.clip(0, 1)), size) * _STEPS
    return np.asarray(np.roll(pulse, _REACH * _STEPS)[: size // 2].reshape(2 * _REACH, _STEPS), np.float32)
