"""A detected signal's pattern in its own receiver, which is then sought in the other receivers."""

import math
from dataclasses import dataclass

import numpy as np

from decode.bursts.detect.cfar import Detection
from decode.bursts.detect.extent import PAUSE_S, span, threshold
from decode.bursts.detect.spectrogram import LINE_BINS, SLICE_LOOKS, Box, Spectrogram, interference_weight, looks_in
from decode.residues import Floats

_REACH = 32  # slices and bins beyond the patch; more would add little to the evidence, and cost in proportion
_DEPTH = 6.0  # a signal's core ends 8 dB under its level; neighbours seldom overlap the core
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
        fine: Each cell's `fine_structure`, weighted by the share of its variance that is not due to noise.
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
    own, level = detection.spectrogram, _patch_level(detection)
    core = _core(detection, level, slice_s)
    half = min(core.bins // 2 + max(core.bins // 4, LINE_BINS - 1), (own.bins - 1) // 2)
    box = Box(core.first, core.stop, core.middle - half, core.middle + half + 1)
    excess, weight = _unexplained(own, box, level)
    inner = slice(max(core.low - box.low, 0), core.high - box.low)
    by_slice = excess[:, inner].mean(axis=1)
    # Slices are weighted by the signal's power up to its mean, plus the noise's σ. The tiny terms keep sums over 0.
    envelope = np.clip(by_slice, 0, by_slice.mean()) + np.float32(own.rise[box.rows].min() / math.sqrt(core.bins))
    envelope = np.maximum(envelope, np.float32(1e-6)) * own.observed[box.rows] + np.float32(1e-12)
    envelope /= envelope.sum()
    spectrum = envelope @ excess
    power = own.cut(own.power, box)
    fine = fine_structure(power)
    fine *= weight * _signal_share(fine, power / own.noise_in(box))
    return Template(detection, core, box, max(float(spectrum[inner].mean()), _MIN_LEVEL), envelope, spectrum, fine)


def _patch_level(detection: Detection) -> float:
    """Return the mean power in a detection's patch, less the noise and the explained power."""
    own, patch = detection.spectrogram, detection.patch
    excess = own.cut(own.power, patch) - own.noise_in(patch) - own.cut(own.explained, patch)
    return max(float(np.maximum(excess, -own.noise_in(patch)).mean()), _MIN_LEVEL)


def _unexplained(own: Spectrogram, box: Box, level: float) -> tuple[Floats, Floats]:
    """Return each cell's power less the noise, times its `interference_weight`; and that weight."""
    weight = interference_weight(own.cut(own.explained, box), level)
    return (own.cut(own.power, box) - own.noise_in(box)) * weight, weight


def _core(detection: Detection, level: float, slice_s: float) -> Box:
    """Find the band from the patch's slices, and then the time from that band."""
    own, patch = detection.spectrogram, detection.patch
    wider = min(2 * _REACH, (own.bins - patch.bins) // 2)
    first, stop = max(patch.first - _REACH, 0), min(patch.stop + _REACH, len(own.power))
    around = Box(first, stop, patch.low - wider, patch.high + wider)
    excess, _ = _unexplained(own, around, level)
    rows, columns = slice(patch.first - first, patch.stop - first), slice(wider, wider + patch.bins)
    noise = float(own.noise_in(patch).mean())

    spectrum = excess[rows].mean(axis=0)
    least = threshold(level, noise / math.sqrt(looks_in(patch.slices, 1)), _DEPTH)
    low, high = span(np.minimum(spectrum, level) - least, wider + int(spectrum[columns].argmax()), LINE_BINS - 1)

    envelope = excess[:, low:high].mean(axis=1)
    level = max(float(envelope[rows].mean()), _MIN_LEVEL)
    least = threshold(level, noise / math.sqrt(looks_in(1, high - low)), _DEPTH)
    peak = rows.start + int(envelope[rows].argmax())
    start, end = span(np.minimum(envelope, 2 * level) - least, peak, round(PAUSE_S / slice_s))
    return Box(first + start, first + end, around.low + low, around.low + high)


def _signal_share(fine: Floats, ratio: Floats) -> Floats:
    """The share of each bin's variance that is not noise. At y times the noise, noise gives (2y - 1)/y² a look."""
    ratio = np.maximum(ratio.mean(axis=0), 1)
    from_noise = (2 - 1 / ratio) / ratio / (SLICE_LOOKS - 0.5)
    return np.asarray(np.maximum(1 - from_noise / (np.square(fine).mean(axis=0) + 1e-9), 0))
