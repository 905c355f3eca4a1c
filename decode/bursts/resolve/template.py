"""What a detected signal looks like in its own receiver: the pattern that is looked for in the others."""

import math
from dataclasses import dataclass

import numpy as np

from decode.bursts.detect.cfar import Detection
from decode.bursts.detect.extent import PAUSE_S, span, threshold
from decode.bursts.detect.spectrogram import LINE_BINS, SLICE_LOOKS, Box, Spectrogram, interference_weight, looks_in
from decode.residues import Floats

_REACH = 32  # slices and bins beyond the patch; more would add little to the evidence, and cost in proportion
_DEPTH = 6.0  # only the core is taken, 8 dB down, which neighbours seldom touch
_LEAST_LEVEL = 0.1  # of the noise: far under any detection, and only there to keep ratios finite
_MOST_SWING = 1.5  # in nepers: 1.8σ of a noise-like cell, so that an edge counts for little more than its speckle


@dataclass(frozen=True)
class Template:
    """The core of a signal, with a margin in frequency. Powers are over the noise, in its receiver's units.

    Attributes:
        core, box: Without that margin, and with it. Both have the same middle.
        level: The mean power in the core.
        envelope: The weight of each slice in a spectrum. The weights add up to 1.
        spectrum: The power in each bin of the box.
        fine: Each cell's `fine_structure`, weighted by the share of that which is the signal's and not the noise's.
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
        """Whether it is narrow, and goes on for as far as was looked."""
        core, patch = self.core, self.detection.patch
        lasts = core.slices >= min(patch.slices + _REACH, self.spectrogram.observed.sum())
        return bool(lasts) and core.bins <= LINE_BINS


def fine_structure(power: Floats) -> Floats:
    """Return how each cell differs from its bin's mean, as a logarithm: keying, sweeps and the speckle of data.

    In logarithms, another signal that covers some cells adds no more variance than noise would, however strong it is.
    """
    logs = np.log(np.maximum(power, np.float32(1e-3)))
    logs -= logs.mean(axis=0)
    return np.clip(logs, -_MOST_SWING, _MOST_SWING, out=logs)


def template_of(detection: Detection, slice_s: float) -> Template:
    """Find the core of the signal round a detection, and take its pattern."""
    each, level = detection.spectrogram, _patch_level(detection)
    core = _core(detection, level, slice_s)
    half = min(core.bins // 2 + max(core.bins // 4, LINE_BINS - 1), (each.bins - 1) // 2)
    box = Box(core.first, core.stop, core.middle - half, core.middle + half + 1)
    excess, clear = _unexplained(each, box, level)
    inner = slice(max(core.low - box.low, 0), core.high - box.low)
    by_slice = excess[:, inner].mean(axis=1)
    envelope = np.clip(by_slice, 0, by_slice.mean()) + np.float32(each.rise[box.rows].min() / math.sqrt(core.bins))
    envelope = np.maximum(envelope, np.float32(1e-6)) * each.observed[box.rows] + np.float32(1e-12)
    envelope /= envelope.sum()
    spectrum = envelope @ excess
    power = each.cut(each.power, box)
    fine = fine_structure(power)
    fine *= clear * _signal_share(fine, power / each.noise_in(box))
    return Template(detection, core, box, max(float(spectrum[inner].mean()), _LEAST_LEVEL), envelope, spectrum, fine)


def _patch_level(detection: Detection) -> float:
    each, patch = detection.spectrogram, detection.patch
    excess = each.cut(each.power, patch) - each.noise_in(patch) - each.cut(each.explained, patch)
    return max(float(np.maximum(excess, -each.noise_in(patch)).mean()), _LEAST_LEVEL)


def _unexplained(each: Spectrogram, box: Box, level: float) -> tuple[Floats, Floats]:
    """Each cell's power over the noise, faded out where known signals could swamp this level; and that fading."""
    clear = interference_weight(each.cut(each.explained, box), level)
    return (each.cut(each.power, box) - each.noise_in(box)) * clear, clear


def _core(detection: Detection, level: float, slice_s: float) -> Box:
    """Find the band from the patch's slices, and then the time from that band."""
    each, patch = detection.spectrogram, detection.patch
    wider = min(2 * _REACH, (each.bins - patch.bins) // 2)
    first, stop = max(patch.first - _REACH, 0), min(patch.stop + _REACH, len(each.power))
    around = Box(first, stop, patch.low - wider, patch.high + wider)
    excess, _ = _unexplained(each, around, level)
    rows, columns = slice(patch.first - first, patch.stop - first), slice(wider, wider + patch.bins)
    noise = float(each.noise_in(patch).mean())

    spectrum = excess[rows].mean(axis=0)
    least = threshold(level, noise / math.sqrt(looks_in(patch.slices, 1)), _DEPTH)
    low, high = span(np.minimum(spectrum, level) - least, wider + int(spectrum[columns].argmax()), LINE_BINS - 1)

    envelope = excess[:, low:high].mean(axis=1)
    level = max(float(envelope[rows].mean()), _LEAST_LEVEL)
    least = threshold(level, noise / math.sqrt(looks_in(1, high - low)), _DEPTH)
    peak = rows.start + int(envelope[rows].argmax())
    start, end = span(np.minimum(envelope, 2 * level) - least, peak, round(PAUSE_S / slice_s))
    return Box(first + start, first + end, around.low + low, around.low + high)


def _signal_share(fine: Floats, ratio: Floats) -> Floats:
    """The share of each bin's variance that noise does not give. A cell of ratio y gets (2y - 1)/y² a look from it."""
    ratio = np.maximum(ratio.mean(axis=0), 1)
    from_noise = (2 - 1 / ratio) / ratio / (SLICE_LOOKS - 0.5)
    return np.asarray(np.maximum(1 - from_noise / (np.square(fine).mean(axis=0) + 1e-9), 0))
