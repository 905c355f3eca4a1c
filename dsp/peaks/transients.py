"""Detecting transients: a second transform, for signals that do not last the whole frame.

The Hann window weighs power at time t by (8/3)·sin⁴(πt/T), which is -16 dB a tenth of the way in. So a frame whose
ends differ from its middle is transformed again under a window that is flat but for a short taper. Steady lines would
leak through that, and are first taken out of the samples.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.compiling import compiled
from dsp.fourier import dft
from dsp.peaks.floor import Floor, block_levels, level_at
from dsp.peaks.lines import Lines
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, Indices, circular_offset, power_of, wrapped
from dsp.peaks.wideband import WideSignal, cell_means, detect_wideband

# The taper at each end is a quarter of the time that a cell of bins resolves. That is 1/128 of the frame, but at most
# 375 samples, so that a long frame hides no more than a short one.
_MIN_CELL_BINS = 32
_MAX_CELLS = 1500
_MIN_CELLS = 4
_FALSE_TRIGGERS = 0.01  # the chance that noise alone triggers the second transform in a frame
_LOUD_SIGMAS, _PASSING_SIGMAS = 5.0, 3.0  # noise passes either in under one frame of a hundred
_SLICES = 4  # the parts of a frame in which the quietest floor is measured
_SLICE_BINS = 32  # a median of fewer bins is too noisy
_DEAD_SHARE = 0.1  # a slice with less than this share of the frame's noise is a dropout
_NARROW_BINS = 16.0  # a flat window alone spreads a line over half of this
_SEEN_SHARE = 0.5  # Hann's measurement of a narrow signal is kept if it holds this share of the power


def is_unsteady(
    samples: NDArray[Any], plain: Complexes, hann: Complexes, power: Floats, lines: Lines, floor: Floor
) -> bool:
    """Whether the frame holds power that the Hann spectrum does not account for. This needs no transform.

    Leakage is nearly constant across a cell of M plain bins, while a signal at time t turns by 2πt/T a bin. So the
    cell's variance weighs power by 1 - sinc²(M·t/T), and takes in only 1/(12π²·M·D⁴) of a line that is D cells off.

    Args:
        hann, power: The Hann spectrum without the lines, and its power.
    """
    size = _cell_bins(len(plain))
    count = len(plain) // size
    if count < _MIN_CELLS:
        return False
    # At each end, the test on cells misses the samples that the transform left out, and about T/2M more, where its
    # weight is low. T/M is `count` samples.
    end_samples = (len(samples) - len(plain) + count) // 2
    if _has_loud_end(samples, end_samples) or _has_passing_bump(hann, floor):
        return True
    steady = cell_means(power, size)
    flat = _cell_variances(plain.view(power.dtype), size)
    scale = HANN_NOISE_BINS / floor.mean_threshold(_FALSE_TRIGGERS, size, hann=False)
    return _is_any_over(
        flat, scale, steady, size, lines.bin, lines.amplitude, floor.knots, floor.log_local, floor.lowest
    )


@compiled
def _cell_variances(parts: Floats, size: int) -> Floats:
    """Return the variance of each cell of `size` bins.

    `parts` is the spectrum as interleaved real and imaginary parts.
    """
    variances = np.empty(len(parts) // (2 * size), parts.dtype)
    for cell in range(len(variances)):
        own = parts[2 * size * cell : 2 * size * (cell + 1)]
        real = imaginary = squares = np.float32(0)
        for at in range(len(own) // 2):
            real, imaginary = real + own[2 * at], imaginary + own[2 * at + 1]
            squares += own[2 * at] * own[2 * at] + own[2 * at + 1] * own[2 * at + 1]
        variances[cell] = (squares - (real * real + imaginary * imaginary) / size) / (size - 1)
    return variances


@compiled
def _is_any_over(
    flat: Floats,
    scale: float,
    steady: Floats,
    size: int,
    bins: Indices,
    amplitude: Complexes,
    knots: Floats,
    log_floor: Floats,
    lowest: float,
) -> bool:
    """Whether any cell's scaled variance is over the floor, and over what the steady power about it would leak."""
    count, top = len(flat), 0.0
    for line in range(len(bins)):  # twice a line's power, as all of it may fall in one cell
        steady[bins[line] // size % count] += abs(amplitude[line]) ** 2 * (2 * HANN_NOISE_BINS / size)
    for cell in range(count):
        top = max(top, steady[cell])
    # Leakage falls as the fourth power of the distance, so follow the strongest cell's down to the floor.
    reach = min(int((top / lowest / size) ** 0.25) + 1, count // 2)
    for cell in range(count):
        level = scale * flat[cell]
        if level > lowest and level > steady[cell] / 2:
            leaked = 0.0
            for step in range(-reach, reach + 1):  # the shares leave room for leakage that adds in phase
                share = 1e-3 / (abs(step) - 0.5) ** 4 if abs(step) > 1 else 0.5 / (1 + abs(step))
                leaked += share * steady[wrapped(cell + step, count)]
            if level > leaked and level > level_at(knots, log_floor, (cell + 0.5) * size):
                return True
    return False


def _cell_bins(n_bins: int) -> int:
    return max(_MIN_CELL_BINS, n_bins // _MAX_CELLS)


def _has_loud_end(samples: NDArray[Any], count: int) -> bool:
    """Whether the `count` samples at either end, which the test on cells misses, are louder than those further in."""
    head, tail, inner = (np.vdot(x, x).real for x in (samples[:count], samples[-count:], samples[count : 9 * count]))
    return bool(8 * max(head, tail) > inner * (1 + _LOUD_SIGMAS / math.sqrt(count)) ** 2)


def _has_passing_bump(hann: Complexes, floor: Floor) -> bool:
    """Whether a low rise of the floor comes and goes.

    Neighbouring Hann bins correlate by -2/3 where the power is steady, and by exp(2πj·t/T) for a burst at time t.
    """
    if not floor.bumps:
        return False
    size = Floor.block_bins(len(hann))
    blocks = hann[: len(hann) // size * size].reshape(-1, size)[floor.bumps].astype(complex)
    energy = np.vecdot(blocks, blocks).real
    residual = np.abs(np.vecdot(blocks[:, 1:], blocks[:, :-1]) + 2 / 3 * energy)
    return bool((residual > _PASSING_SIGMAS / math.sqrt(size) * energy).any())


def flat_spectrum(samples: NDArray[Any], n_bins: int, lines: Lines, top: float) -> tuple[Floats, Floor]:
    """Return the power of all the samples less the lines, on the Hann spectrum's bins and scale, and its floor.

    Args:
        lines: The lines that were found in the middle `n_bins` samples.
        top: The power of the strongest Hann bin.
    """
    waves = _waves(lines, n_bins, len(samples), np.result_type(samples, np.complex64))
    rest = samples - (waves if samples.dtype.kind == "c" else waves.real)
    ramp = _hann(max(n_bins // _cell_bins(n_bins) // 2, 2), rest.real.dtype)
    half = len(ramp) // 2
    rest[:half] *= ramp[:half]
    rest[-half:] *= ramp[-half:]
    slices = _slice_levels(rest[:n_bins])
    # Time aliasing: wrapping the extra samples round gives the spectrum of all of them at these bins.
    rest[: len(rest) - n_bins] += rest[n_bins:]
    power = power_of(dft(rest[:n_bins]))
    power *= HANN_NOISE_BINS
    quiet = None
    if slices is not None:
        gains = np.median(slices / (block_levels(power) + 1e-300), axis=1)  # a change of the whole floor is no signal
        live = gains > _DEAD_SHARE
        quiet = (slices[live] / gains[live, None]).min(axis=0, initial=np.inf)
    return power, Floor(power, max(top, float(power.max())), quiet)


def _waves(lines: Lines, n_bins: int, size: int, dtype: np.dtype[Any]) -> Complexes:
    """The sum of the lines in time, as one matrix product: exp(jω(a + b)) = exp(jωa)·exp(jωb)."""
    turn = 2j * np.pi / n_bins * (lines.bin + lines.offset)
    side = math.isqrt(size) + 1
    starts = np.arange(side) * side - (size - n_bins) // 2
    coarse = lines.amplitude * np.exp(np.outer(starts, turn) - 1j * np.pi * lines.offset)
    return np.asarray(coarse.astype(dtype) @ np.exp(np.outer(turn, np.arange(side))).astype(dtype)).ravel()[:size]


@lru_cache(maxsize=64)
def _hann(size: int, dtype: np.dtype[Any]) -> Floats:
    return np.asarray(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2, dtype)


def _slice_levels(rest: NDArray[Any]) -> Floats | None:
    """The level of each of the floor's blocks in each quarter of the frame; None if a frame is too short to tell."""
    size = len(rest) // _SLICES
    block_bins = Floor.block_bins(len(rest))
    if block_bins < _SLICES * _SLICE_BINS:
        return None
    slices = rest[: _SLICES * size].reshape(_SLICES, size) * _hann(size, rest.real.dtype)
    power = power_of(scipy.fft.fft(slices, norm="forward"))
    starts = np.arange(len(rest) // block_bins) * block_bins // _SLICES
    blocks = np.sort(power.take(starts[:, None] + np.arange(block_bins // _SLICES), axis=1))
    return np.asarray(blocks[:, :, block_bins // _SLICES // 2] / math.log(2), float)


def with_bursts(wide_signals: list[WideSignal], power: Floats, floor: Floor, false_alarms: float) -> list[WideSignal]:
    """Return the wideband detections of the flat window's spectrum, and those from Hann's that it does not improve on.

    Hann is the better window for a narrow signal that it shows whole, and beside a strong signal. The flat window leaks
    up to 1/d² of a signal's power into a bin d away, and less by (1 + (d/4M)²)² beyond the reach of its taper.
    """
    n_bins = len(power)
    found = detect_wideband(power, floor, false_alarms, faint=True)
    rows = [(signal.center, signal.power, signal.stop - signal.first) for signal in found]
    center, strength, span = np.reshape(rows, (-1, 3)).T
    distance = np.maximum(np.abs(circular_offset(center[:, None], center, n_bins)), 1)
    share = (distance * (1 + (distance / (4 * _cell_bins(n_bins))) ** 2)) ** -2
    leaked = np.tril(share, -1) @ strength * span  # what the stronger detections leak into each
    kept = [
        signal
        for signal, leak in zip(found, leaked.tolist(), strict=True)
        if signal.power > leak and (signal.width > _NARROW_BINS or signal.share_in(wide_signals, n_bins) < _SEEN_SHARE)
    ]
    rest = [signal for signal in wide_signals if not any(other.covers(signal.center, n_bins) for other in kept)]
    return sorted(kept + rest, key=lambda signal: -signal.power)
