"""Signals of which a frame holds only a few cycles, and which would pass for the receiver's offset at 0 Hz."""

import numpy as np

from dsp.peaks.floor import Floor
from dsp.peaks.lines import CORE_BINS, SIDE_BINS, Lines, fit_lines
from dsp.peaks.spectrum import Complexes, Floats, around, power_of, steps
from dsp.peaks.wideband import WideSignal

_MIN_CYCLES = 2.0  # the half-width of Hann's main lobe: closer harmonics make one maximum
# A harmonic needs this share of the strongest one's power. A sawtooth has five such harmonics, and a square wave three.
_HARMONIC_SHARE = 0.03
_MIN_HARMONICS = 3
_HARMONIC_ERROR_BINS = 0.12  # a maximum of noise comes this near to a harmonic about one time in fifteen
_SWING_SHARE = 0.25  # a slow signal has at least this share of the frame's AC power; a drifting DC offset has far less
_SWING_RATIO = 100.0  # a slow signal is this many times the floor, which noise in six bins never reaches
_FOUND_SHARE = 0.25  # a real tone has half of its power in each image, and a wave has some in its harmonics


def slow_harmonics(wide_signals: list[WideSignal], hann: Complexes, power: Floats, floor: Floor) -> Lines | None:
    """Return the first harmonics of a slow periodic wave, if that is what the wideband detections around 0 Hz are.

    Harmonics a few bins apart raise each other's surroundings, so none stands clear enough to be taken for a line. They
    are told from a band of noise by their frequencies: every strong maximum is at a multiple of the lowest.
    """
    n_bins = len(hann)
    places = steps(min(SIDE_BINS, n_bins // 4))
    bins = places % n_bins
    off_zero = np.abs(places) >= _MIN_CYCLES
    below, here, above = around(power, bins, 1).T
    is_harmonic = (
        (here > below) & (here >= above) & np.any([signal.covers(bins, n_bins) for signal in wide_signals], axis=0)
    )
    is_harmonic &= here > _HARMONIC_SHARE * here[is_harmonic & off_zero].max(initial=0)
    if (is_harmonic & off_zero).sum() < _MIN_HARMONICS:
        return None
    bins, rest = bins[is_harmonic], power.copy()
    offset, amplitude = fit_lines(hann.copy(), rest, bins, 2 * CORE_BINS, floor.lowest)
    cycles = np.abs(places[is_harmonic] + offset)[off_zero[is_harmonic]]
    orders = np.rint(cycles / cycles.min())
    fundamental = cycles @ orders / (orders @ orders)  # by least squares
    misses = cycles - orders * fundamental
    if len(set(orders)) < _MIN_HARMONICS or np.abs(misses).max() > _HARMONIC_ERROR_BINS:
        return None
    level = floor.at(bins, base=True)
    noise = np.maximum(around(rest, bins, 1).mean(axis=1), level)
    return Lines(bins, offset, amplitude, level, noise, np.zeros(len(bins)))


def is_hidden(plain: Complexes, floor: Floor, position: Floats, power: Floats) -> bool:
    """Whether much of a frame's power swings through three cycles or fewer, and no peak accounts for it.

    A steady offset is all in bin 0 of the unwindowed spectrum, so it does not count, however large it is.

    Args:
        position: Each peak's frequency, in bins.
        power: Each peak's power, or 0 for a peak that is marked as the DC offset.
    """
    swing = sum(abs(each) ** 2 for each in plain[1 : CORE_BINS + 1].tolist() + plain[-CORE_BINS:].tolist())
    if swing < _SWING_RATIO * floor.lowest:
        return False
    near = np.minimum(position, len(plain) - position) < CORE_BINS + 1
    return bool(power[near].sum() < _FOUND_SHARE * swing and swing > _SWING_SHARE * power_of(plain[1:]).sum())
