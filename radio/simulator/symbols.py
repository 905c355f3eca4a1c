"""Random symbols, and the chirps and Gaussian FSK that carry them.

Time is counted in symbols, and must ascend. A *swing* is the instantaneous frequency offset over the deviation D, from
-1 to 1. A *phase* is the swing's integral, in closed form; multiplying it by D/R, for a symbol rate R, gives cycles.
Neither depends on earlier calls, so any stretch can be made by itself, at any sample rate.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

GFSK_BT = 0.5  # the Gaussian filter's 3 dB bandwidth over the symbol rate
_SIGMA_SYMBOLS = math.sqrt(math.log(2)) / (2 * math.pi * GFSK_BT)  # of that filter's impulse response
_TABLE_STEPS = 1024  # steps in each symbol; linear interpolation between them misses the phase by under 4e-7
_BALANCED_BITS = 4096  # a choice: two bits of a balanced group correlate by only -1/4095


def random_bits(symbols: Floats, seed: int) -> Floats:
    """Return 0 or 1 at each time, drawn anew for each symbol."""
    index = symbols.astype(np.int64)
    first = int(index[0])
    return np.asarray(_words(first, int(index[-1]) + 1, seed)[index - first] & np.uint64(1), float)


def chirp_swing(symbols: Floats, chips: int, seed: int) -> Floats:
    """Return 2v - 1 for v = (u + s) mod 1. u is the time within the symbol, and its shift s is one of 0, 1/chips, …"""
    return 2 * _sweep(symbols, chips, seed)[0] - 1


def chirp_phase(symbols: Floats, chips: int, seed: int) -> Floats:
    """Return (v² - v) - (s² - s). It is 0 at both ends of every symbol, so the phase never jumps."""
    sweep, shift = _sweep(symbols, chips, seed)
    return (sweep - shift) * (sweep + shift - 1)


def gfsk_swing(symbols: Floats, seed: int) -> Floats:
    """Return random levels of ±1 after the Gaussian filter."""
    _, index, _ = _look_up(symbols, seed)
    return _gfsk_table()[1][index] * _TABLE_STEPS


def gfsk_phase(symbols: Floats, seed: int) -> Floats:
    """Return Σ aₖ·q(t - k), for the levels aₖ and the q of `phase_pulse`."""
    earlier, index, fraction = _look_up(symbols, seed)
    phases, steps = _gfsk_table()
    return earlier + phases[index] + steps[index] * fraction


def phase_pulse(symbols: Floats, *, gaussian: bool) -> Floats:
    """Return q(t), the phase that one symbol from t = 0 to 1 adds. It is 0 until t = -1, and 1 from t = 2."""
    ramp = np.clip(symbols, 0, 1)
    return ramp + _corner_smoothing(symbols) - _corner_smoothing(symbols - 1) if gaussian else ramp


def _corner_smoothing(symbols: Floats) -> Floats:
    """What the filter adds to max(t, 0): σ·(φ(z) - z·Q(z)) for z = |t|/σ. It is cut off a symbol away, at 5e-6."""
    z = np.append(np.minimum(np.abs(symbols), 1), 1) / _SIGMA_SYMBOLS
    tail = np.array([math.erfc(value / math.sqrt(2)) / 2 for value in z])
    added = _SIGMA_SYMBOLS * (np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * tail)
    return np.asarray(added[:-1] - added[-1])


@cache
def _gfsk_table() -> tuple[Floats, Floats]:
    """The phase through a symbol, and its steps, for each of the 8 patterns of the bits before, in and after it."""
    elapsed = np.linspace(0, 1, _TABLE_STEPS + 1)
    before, own, after = (phase_pulse(elapsed - k, gaussian=True) for k in (-1, 0, 1))
    levels = 2 * (np.arange(8)[:, None] >> np.array([2, 1, 0]) & 1) - 1
    phases = levels @ np.array([before - 1, own, after])
    return phases[:, :-1].ravel(), np.diff(phases).ravel()


def _look_up(symbols: Floats, seed: int) -> tuple[Floats, Indices, Floats]:
    """At each time: the sum of all earlier symbols' levels, the index in `_gfsk_table`, and the fraction past it."""
    first, stop = math.floor(symbols[0]) - 1, math.floor(symbols[-1]) + 2
    bits, ones_before = _balanced_bits(first, stop, seed)
    # A sum of levels of ±1 is twice the count of ones, less the count of bits since the balanced group began.
    earlier = 2 * (ones_before + np.cumsum(bits[:-2], dtype=float)) - np.arange(1, len(bits) - 1)
    earlier -= first % _BALANCED_BITS
    row_starts = (4 * bits[:-2] + 2 * bits[1:-1] + bits[2:]) * _TABLE_STEPS
    steps = (symbols - (first + 1)) * _TABLE_STEPS
    whole = steps.astype(np.int64)
    index = whole // _TABLE_STEPS
    return earlier[index], row_starts[index] + (whole & (_TABLE_STEPS - 1)), steps - whole


def _balanced_bits(first: int, stop: int, seed: int) -> tuple[Indices, int]:
    """The bits from `first` up to `stop`, and the count of ones before them in their first group.

    The phase is a sum over all earlier bits. Each group has as many ones as zeros, so earlier groups add nothing.
    """
    skipped = first % _BALANCED_BITS
    words = _words(first - skipped, stop + -stop % _BALANCED_BITS, seed).reshape(-1, _BALANCED_BITS)
    half = _BALANCED_BITS // 2
    # A bit is 1 if its word is in the lower half of its group.
    bits = (words < np.partition(words, half)[:, half, None]).ravel()
    return bits[skipped : skipped + stop - first].astype(np.int64), int(np.count_nonzero(bits[:skipped]))


def _sweep(symbols: Floats, chips: int, seed: int) -> tuple[Floats, Floats]:
    """The v and s of `chirp_swing` at each time."""
    first = math.floor(symbols[0])
    shifts = _words(first, math.floor(symbols[-1]) + 1, seed) % np.uint64(chips) / chips
    elapsed = symbols - first
    shift = shifts[elapsed.astype(np.int64)]
    elapsed += shift
    return elapsed - np.floor(elapsed), shift


def _words(first: int, stop: int, seed: int) -> NDArray[np.uint64]:
    """One random word for each symbol. The generator is counter-based, so a stretch needs none of the earlier ones."""
    count, skipped = divmod(first, 4)  # Philox gives four words a count, and its counter has 256 bits
    return np.random.Philox(key=seed, counter=count % 2**256).random_raw(skipped + stop - first)[skipped:]
