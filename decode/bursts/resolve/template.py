"""A detected signal's pattern in its own receiver, which is then sought in the other receivers."""

import math
from dataclasses import dataclass

import numpy as np

from decode.bursts.detect.cfar import Detection
from decode.bursts.detect.extent import OFF_DEPTH, PAUSE_S, span
from decode.bursts.detect.spectrogram import LINE_BINS, Box, Spectrogram, interference_weight
from decode.residues import Floats

_REACH = 32  # slices and bins beyond the patch; more would add little to the evidence, and cost in proportion
_MIN_LEVEL = 0.1  # of the noise: far under any detection, and only there to keep ratios finite
# The limit of `fine_structure`. It is 1.8σ of a noise-like cell, so that an edge counts for little more than speckle.
_MAX_LOG_RATIO = 1.5


@dataclass(frozen=True)
class Template:
    """The strongest part of a signal, called its core. Powers are in its receiver's units, with the noise subtracted.

    Attributes:
        core, box: The core, and the core with a margin in frequency. Both have the same middle.
        level: The mean power in the core.
        envelope: The weight of each slice in `spectrum`. The weights add up to 1.
        spectrum: The power in each bin of the box.
        fine: Each cell's `fine_structure`, weighted by the share of its bin's power that is the signal's.
    """

    detection: Detection
    core: Box
    box: Box
    level: float
    envelope: Floats
    spectrum: Floats
    fine: Floats

    @property
    def spectrogram(self) -> Spectrogram:
        return self.detection.spectrogram

    @property
    def width_hz(self) -> float:
        return self.core.bins * self.spectrogram.bin_hz

    @property
    def is_steady_line(self) -> bool:
        """Whether the signal is narrow, and lasts for all the time that was examined."""
        core, patch = self.core, self.detection.patch
        lasts = core.slices >= min(patch.slices + _REACH, self.spectrogram.observed.sum())
        return bool(lasts) and core.bins <= LINE_BINS


def fine_structure(power: Floats) -> Floats:
    """Return how each cell differs from its bin's mean, as a logarithm: keying, sweeps and the speckle of data.

    In logarithms, another signal that covers some cells adds no more variance than noise would, however strong it is.
    """
    logs = np.log(np.maximum(power, np.float32(1e-3)))
    logs -= logs.mean(axis=0)
    return np.clip(logs, -_MAX_LOG_RATIO, _MAX_LOG_RATIO, out=logs)


def template_of(detection: Detection, slice_s: float) -> Template:
    """Find the core of the signal around a detection, and take its pattern."""
    own, patch = detection.spectrogram, detection.patch
    new_power = np.maximum(own.cut(own.power, patch) - own.cut(own.explained, patch), 0)
    patch_level = max(float((new_power - own.noise_in(patch)).mean()), _MIN_LEVEL)
    core = _core(own, patch, patch_level, round(PAUSE_S / slice_s))
    half = min(core.bins // 2 + max(core.bins // 4, LINE_BINS - 1), (own.bins - 1) // 2)
    box = Box(core.first, core.stop, core.middle - half, core.middle + half + 1)
    excess, weight = _unexplained(own, box, patch_level)
    inner = slice(max(core.low - box.low, 0), core.high - box.low)
    by_slice = excess[:, inner].mean(axis=1)
    # Slices are weighted by the signal's power up to its mean, plus the noise's σ. The tiny terms keep sums over 0.
    envelope = np.clip(by_slice, 0, by_slice.mean()) + np.float32(own.rise[box.rows].min() / math.sqrt(core.bins))
    envelope = np.maximum(envelope, np.float32(1e-6)) * own.observed[box.rows] + np.float32(1e-12)
    envelope /= envelope.sum()
    spectrum = envelope @ excess
    signal = np.maximum(spectrum, 0)
    fine = fine_structure(own.cut(own.power, box)) * weight * (signal / (signal + envelope @ own.noise_in(box)))
    return Template(detection, core, box, max(float(spectrum[inner].mean()), _MIN_LEVEL), envelope, spectrum, fine)


def _unexplained(own: Spectrogram, box: Box, level: float) -> tuple[Floats, Floats]:
    """Return each cell's power less the noise, times its `interference_weight`; and that weight."""
    weight = interference_weight(own.cut(own.explained, box), level)
    return (own.cut(own.power, box) - own.noise_in(box)) * weight, weight


def _core(own: Spectrogram, patch: Box, level: float, pause: int) -> Box:
    """Find the band from the patch's slices, and then the time from that band."""
    wider = min(2 * _REACH, (own.bins - patch.bins) // 2)
    first, stop = max(patch.first - _REACH, 0), min(patch.stop + _REACH, len(own.power))
    around = Box(first, stop, patch.low - wider, patch.high + wider)
    excess, _ = _unexplained(own, around, level)
    rows = slice(patch.first - first, patch.stop - first)
    low, high = _stretch(excess[rows].mean(axis=0), slice(wider, wider + patch.bins), LINE_BINS - 1)
    start, end = _stretch(excess[:, low:high].mean(axis=1), rows, pause)
    return Box(first + start, first + end, around.low + low, around.low + high)


def _stretch(profile: Floats, patch: slice, gap: int) -> tuple[int, int]:
    """The stretch about a patch's peak that has nearly the patch's level. Stronger neighbours count for no more."""
    level = profile[patch].mean()
    return span(np.minimum(profile, level) - level / OFF_DEPTH, patch.start + int(profile[patch].argmax()), gap)
