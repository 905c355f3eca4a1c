"""How thickly tones (λ) and stray peaks (κ) fall, learnt from the frame itself.

Both depend on level, since a hundred faint strays are no reason to doubt the strongest peak, and lines are counted
apart from wide signals. Both are in units of "one over the whole range of levels", as the levels' agreement is.
Nothing is evidence for itself: a candidate or a peak sees only the others.
"""

import math

import numpy as np

from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices, Mask
from decode.statistical.evidence import Evidence
from decode.statistical.model.levels import LEVEL_RANGE_DB

# Judgements, for a line and for a wide signal: the tones in a band, and the clear strays in a receiver.
PRIOR_TONES, PRIOR_STRAYS = np.array([1.0, 0.5]), np.array([0.1, 0.4])
# Noise passes x times the threshold with the chance exp(-t·(x - 1)). For ideal noise t is 5 to 11, by the frame's size.
_NOISE_TAIL, _NO_NOISE_DB = 6.0, 20.0
_MOST_NOISE_PEAKS = 2.0  # in a receiver: with a mean of 1, there are more in 8% of the frames
# Over the threshold. Phase noise of 0.1 rad in a frame is 40 dB down four bins out, and falls 6 dB an octave.
_GIANT_DB, _RIPPLE_DB, _SKIRT_BINS, _SKIRT_WIDTHS = 25.0, 6.0, 20.0, 3.0
_UNALIASED_STRAYS, _UNALIASED_SPAN = 1e-6, 1.02  # next to none; and a little over one, for the search's margins
_STEP_DB, _STEPS = 2.5, 64
_ALIKE_DB = 5.0  # the kernel's half width, a tenth of the range


def _kernel() -> Floats:
    """What one peak adds at another level: most within 5 dB, a plain share below that, and ever less above."""
    above_db = _STEP_DB * (np.arange(_STEPS) - np.arange(_STEPS)[:, None])
    alike = LEVEL_RANGE_DB / (2 * _ALIKE_DB + _STEP_DB)
    return np.where(above_db < -_ALIKE_DB, 1, alike * 10 ** (-np.maximum(above_db - _ALIKE_DB, 0) / 10))


_KERNEL = _kernel()


def others_at_its_level(level_db: Floats | None, group: Indices, weight: Floats) -> Floats:
    """Return the weight of the rest of each one's group, as a kernel density in level if levels are known."""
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
    """Return the density in level of the one peak a frame that noise puts over the threshold."""
    density, per_db = np.zeros(len(margin_db)), math.log(10) / 10
    for peak in range(len(margin_db)):
        if margin_db[peak] < _NO_NOISE_DB:
            ratio = math.exp(per_db * max(margin_db[peak], 0.0))
            density[peak] = LEVEL_RANGE_DB * _NOISE_TAIL * per_db * ratio * math.exp(_NOISE_TAIL * (1 - ratio))
    return density


def skirt_peaks(evidence: Evidence, chosen: Indices) -> Floats:
    """Return κ·m for those of the chosen peaks that may be ripples on a much stronger one's skirt.

    Phase noise and keying lift the floor there, which puts about one faint peak within the skirt's reach.
    """
    density, faint = np.zeros(evidence.size + 1), np.zeros(evidence.size + 1, bool)
    faint[chosen] = True
    if not np.count_nonzero(faint := faint & (evidence.margin_db < _RIPPLE_DB)):
        return density
    giants = evidence.circles_of(np.flatnonzero(evidence.margin_db[:-1] > _GIANT_DB))
    for index in np.flatnonzero(evidence.counts(faint)).tolist():
        peak = np.flatnonzero(faint & (evidence.channel == index))
        near, offset_hz = giants.neighbours(index, evidence.center_hz[index] + evidence.residue_hz[peak])
        reach_hz = skirt_hz(evidence.width_hz[near], evidence.bin_hz[index]) + evidence.sigma_hz[near]
        within = np.abs(offset_hz) < reach_hz
        density[peak] = (within * evidence.span_hz[index] / (2 * reach_hz)).max(axis=0, initial=0)
    return density * (LEVEL_RANGE_DB / _RIPPLE_DB)


def skirt_hz(width_hz: Floats, bin_hz: float) -> Floats:
    """Return how far a strong signal's lobes and ripples reach, each way."""
    return _SKIRT_WIDTHS * width_hz + _SKIRT_BINS * bin_hz


def strays(evidence: Evidence, falsity: Floats, noise: Floats, unfolded: Mask) -> Floats:
    """Return κ·m at each peak, given the chance that each of the others belongs to no tone, and the part of `noise`.

    A stray that noise accounts for is no sign of any other kind, so each counts only by the share that noise leaves.
    """
    by_noise = falsity * noise / (noise + _other_strays(evidence, falsity))
    in_receiver = np.bincount(evidence.channel, by_noise * evidence.usable)[evidence.channel]
    beyond_noise = _other_strays(evidence, falsity - by_noise / np.maximum(in_receiver / _MOST_NOISE_PEAKS, 1))
    return np.asarray(noise + np.where(unfolded, _UNALIASED_STRAYS, beyond_noise))


def _other_strays(evidence: Evidence, falsity: Floats) -> Floats:
    level_db = evidence.power_dbfs[:-1] if evidence.has_levels else None
    wide, weight = evidence.wide.astype(np.intp), falsity * (evidence.usable & ~evidence.own)
    group, harmonic = (2 * evidence.channel + wide)[:-1], evidence.harmonic[:-1]
    others = others_at_its_level(level_db, group, weight[:-1] * ~harmonic)
    if harmonic.any():  # a source's harmonics run past any band, and cast no doubt on the source
        others += harmonic * others_at_its_level(level_db, group, weight[:-1] * harmonic)
    return np.asarray(PRIOR_STRAYS[wide] + np.concatenate([others, [0.0]]))


def unaliased(evidence: Evidence, alone: Mask, searched_hz: float) -> Mask:
    """Mark the channels into which nothing folds, of those that see some frequency `alone`. A clear peak is a signal.

    A narrow channel among wide ones has its strays counted like theirs, since they can overrule it.
    """
    seen_hz = np.minimum(evidence.high_hz - evidence.low_hz, searched_hz)
    return np.asarray(alone & (seen_hz < _UNALIASED_SPAN * evidence.span_hz))


def tones(level_db: Floats | None, wide: Mask, weight: Floats) -> Floats:
    """Return λ·B at each candidate, given how much of a separate transmitter each of the others is."""
    kind = wide.astype(np.intp)
    return np.asarray(PRIOR_TONES[kind] + others_at_its_level(level_db, kind, weight))


def bunching(frequency_hz: Floats, probability: Floats, reach_hz: float, band_width_hz: float) -> Floats:
    """Return how many lines each candidate's transmitter has: those within reach of it, beyond what chance puts there.

    A pulsed carrier has hundreds, and they are no reason to expect a tone anywhere else.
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
    """Return how far a count passes a Poisson mean by more than three deviations."""
    return max(count - expected - 3 * math.sqrt(expected), 0.0)
