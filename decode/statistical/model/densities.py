"""The density of tones (λ) and the density of strays, or clutter (κ), both learnt from the frame itself.

Both depend on level, since a hundred faint strays are no reason to doubt the strongest peak. Lines are counted apart
from wide signals. Both are densities over level too, in units of 1 / LEVEL_RANGE_DB, as is the agreement of levels.
Each estimate leaves one out: the density at a candidate or a peak is computed from the others only.
"""

import math

import numpy as np

from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices, Mask
from decode.statistical.evidence import Evidence
from decode.statistical.model.levels import LEVEL_RANGE_DB

# These priors are judgements. Each has a value for lines, and then one for wide signals.
PRIOR_TONES = np.array([1.0, 0.5])  # tones in the band
PRIOR_STRAYS = np.array([0.1, 0.4])  # clear strays in one receiver
# Noise exceeds x times the threshold with the chance exp(-t·(x - 1)). For ideal noise t is 5 to 11, depending on the
# size of the frame.
_NOISE_TAIL = 6.0  # t
_NO_NOISE_DB = 20.0  # noise makes no peak this far over the threshold
_MAX_NOISE_PEAKS = 2.0  # in a receiver: with a mean of 1, there are more in 8% of the frames
# Phase noise of 0.1 rad in a frame is 40 dB down four bins out, and falls 6 dB an octave.
_SKIRT_SOURCE_DB = 25.0  # a peak this far over the threshold may have a skirt
_RIPPLE_DB = 6.0  # a peak less than this far over the threshold may be a ripple on a skirt
_SKIRT_BINS, _SKIRT_WIDTHS = 20.0, 3.0  # a skirt reaches this many bins, plus this many of the signal's widths
_UNALIASED_STRAYS = 1e-6  # a channel into which nothing folds has next to no strays
_UNALIASED_SPAN = 1.02  # Nyquist zones that such a channel may see: a little over one, for the search's margins
_STEP_DB, _STEPS = 2.5, 64  # the histogram of levels
_ALIKE_DB = 5.0  # the kernel's half width, a tenth of the range


def _kernel() -> Floats:
    """Return the density that a peak at one level (the row) adds at another level (the column).

    The density is greatest within 5 dB. It is 1 at all lower levels, and falls off steadily at higher ones.
    """
    above_db = _STEP_DB * (np.arange(_STEPS) - np.arange(_STEPS)[:, None])
    alike = LEVEL_RANGE_DB / (2 * _ALIKE_DB + _STEP_DB)
    return np.where(above_db < -_ALIKE_DB, 1, alike * 10 ** (-np.maximum(above_db - _ALIKE_DB, 0) / 10))


_KERNEL = _kernel()


def others_at_its_level(level_db: Floats | None, group: Indices, weight: Floats) -> Floats:
    """Return, for each item, the total weight of the other items in its group.

    If levels are known, this is a kernel density estimate at the item's own level.
    """
    if level_db is None or not len(group):
        return np.asarray(np.maximum(np.bincount(group, weight, 1)[group] - weight, 0))
    return _kernel_density(level_db, group, weight)


@compiled
def _kernel_density(level_db: Floats, group: Indices, weight: Floats) -> Floats:
    top_db, groups = -np.inf, 0
    for at in range(len(group)):
        top_db, groups = max(top_db, level_db[at]), max(groups, group[at] + 1)
    histogram, step, density = np.zeros(groups * _STEPS), np.empty(len(group), np.intp), np.empty(len(group))
    for at in range(len(group)):
        step[at] = int(_STEPS - 1 - min((top_db - level_db[at]) / _STEP_DB, _STEPS - 1.0))
        histogram[group[at] * _STEPS + step[at]] += weight[at]
    for at in range(len(group)):
        total = -_KERNEL[0, 0] * weight[at]
        for other in range(_STEPS):
            total += histogram[group[at] * _STEPS + other] * _KERNEL[other, step[at]]
        density[at] = max(total, 0.0)
    return density


@compiled
def noise_peaks(margin_db: Floats) -> Floats:
    """Return, at each peak's level, the density of noise peaks, of which one a frame crosses the threshold."""
    density, per_db = np.zeros(len(margin_db)), math.log(10) / 10
    for peak in range(len(margin_db)):
        if margin_db[peak] < _NO_NOISE_DB:
            ratio = math.exp(per_db * max(margin_db[peak], 0.0))
            density[peak] = LEVEL_RANGE_DB * _NOISE_TAIL * per_db * ratio * math.exp(_NOISE_TAIL * (1 - ratio))
    return density


def skirt_peaks(evidence: Evidence, chosen: Indices) -> Floats:
    """Return κ·m for those of the chosen peaks that may be ripples on the skirt of a much stronger peak.

    Phase noise and keying lift the floor near a strong signal, which puts about one faint peak within the skirt's
    reach.
    """
    density = np.zeros(evidence.size + 1)
    faint = np.zeros(evidence.size + 1, bool)
    faint[chosen] = True
    faint &= evidence.margin_db < _RIPPLE_DB
    if not np.count_nonzero(faint):
        return density
    strong_peaks = evidence.aliased_spectra_of(np.flatnonzero(evidence.margin_db[:-1] > _SKIRT_SOURCE_DB))
    for index in np.flatnonzero(evidence.counts(faint)).tolist():
        peak = np.flatnonzero(faint & (evidence.channel == index))
        near, offset_hz = strong_peaks.neighbours(index, evidence.center_hz[index] + evidence.residue_hz[peak])
        reach_hz = skirt_hz(evidence.width_hz[near], evidence.bin_hz[index]) + evidence.sigma_hz[near]
        within = np.abs(offset_hz) < reach_hz
        density[peak] = (within * evidence.span_hz[index] / (2 * reach_hz)).max(axis=0, initial=0)
    return density * (LEVEL_RANGE_DB / _RIPPLE_DB)


def skirt_hz(width_hz: Floats, bin_hz: float) -> Floats:
    """Return how far a strong signal's lobes and ripples reach, each way."""
    return _SKIRT_WIDTHS * width_hz + _SKIRT_BINS * bin_hz


def strays(evidence: Evidence, stray_probability: Floats, noise: Floats, is_unaliased: Mask) -> Floats:
    """Return κ·m at each peak.

    A stray that noise accounts for is no sign of other kinds of stray. So each stray counts towards those only by the
    share that noise leaves unexplained.

    Args:
        stray_probability: The probability that each peak belongs to no tone.
        noise: The part of κ·m that noise and skirts give.
        is_unaliased: Marks the peaks of channels into which nothing folds.
    """
    by_noise = stray_probability * noise / (noise + _other_strays(evidence, stray_probability))
    in_receiver = np.bincount(evidence.channel, by_noise * evidence.usable)[evidence.channel]
    beyond_noise = _other_strays(evidence, stray_probability - by_noise / np.maximum(in_receiver / _MAX_NOISE_PEAKS, 1))
    return np.asarray(noise + np.where(is_unaliased, _UNALIASED_STRAYS, beyond_noise))


def _other_strays(evidence: Evidence, stray_probability: Floats) -> Floats:
    level_db = evidence.power_dbfs[:-1] if evidence.has_levels else None
    wide = evidence.wide.astype(np.intp)
    weight = stray_probability * (evidence.usable & ~evidence.own)
    group = (2 * evidence.channel + wide)[:-1]  # each channel has a group of lines and a group of wide peaks
    harmonic = evidence.harmonic[:-1]
    others = others_at_its_level(level_db, group, weight[:-1] * ~harmonic)
    if harmonic.any():  # harmonics beyond the band are strays, but must not count against their own fundamental
        others += harmonic * others_at_its_level(level_db, group, weight[:-1] * harmonic)
    return np.asarray(PRIOR_STRAYS[wide] + np.concatenate([others, [0.0]]))


def unaliased(evidence: Evidence, alone: Mask, searched_hz: float) -> Mask:
    """Mark the channels into which nothing folds, among those that are `alone` in seeing some frequency.

    In such a channel a clear peak is a signal. A narrow channel that shares all its frequencies with wide ones is not
    marked: the wide ones can overrule it, so its strays are counted as theirs are.
    """
    seen_hz = np.minimum(evidence.high_hz - evidence.low_hz, searched_hz)
    return np.asarray(alone & (seen_hz < _UNALIASED_SPAN * evidence.span_hz))


def tones(level_db: Floats | None, wide: Mask, weight: Floats) -> Floats:
    """Return λ·B at each candidate. `weight` is how much each candidate counts as a separate transmitter."""
    kind = wide.astype(np.intp)
    return np.asarray(PRIOR_TONES[kind] + others_at_its_level(level_db, kind, weight))


def bunching(frequency_hz: Floats, probability: Floats, reach_hz: float, band_width_hz: float) -> Floats:
    """Return how many lines each candidate's transmitter has: those within reach, beyond what chance puts there.

    A pulsed carrier has hundreds of lines. They must count as one transmitter, since they are no reason to expect a
    tone anywhere else.
    """
    return _bunching(frequency_hz, probability, frequency_hz.argsort(), float(reach_hz), float(band_width_hz))


@compiled
def _bunching(frequency_hz: Floats, probability: Floats, order: Indices, reach_hz: float, width_hz: float) -> Floats:
    lines, expected, low, high, near = np.empty(len(order)), 0.0, 0, 0, 0.0
    for row in order:
        expected += probability[row] * 2 * reach_hz / width_hz
    for row in order:
        while high < len(order) and frequency_hz[order[high]] < frequency_hz[row] + reach_hz:
            near, high = near + probability[order[high]], high + 1
        while frequency_hz[order[low]] < frequency_hz[row] - reach_hz:
            near, low = near - probability[order[low]], low + 1
        lines[row] = 1 + beyond_chance(near - probability[row], expected) / (1 + expected)
    return lines


@inlined
def beyond_chance(count: float, expected: float) -> float:
    """Return how far a count exceeds the mean of a Poisson distribution plus three standard deviations."""
    return max(count - expected - 3 * math.sqrt(expected), 0.0)
