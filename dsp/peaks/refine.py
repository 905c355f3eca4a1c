"""Taking each line's frequency to the Cramér-Rao bound, on the unwindowed spectrum.

A window throws away the ends of the frame, which say most about frequency. Without one, every tone leaks into
every bin, so the leakage of all the others is computed and removed first. With d = bin + offset - k,

    X[k] = amplitude · sin(π·offset) · (cot(π·d/n) - j) / n
"""

from dataclasses import replace

import numpy as np

from dsp.peaks.lines import Lines, off_bin
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, Indices, around, power_of

_REACH_BINS = 8  # holds all but 3% of the information on frequency, on average
_PLAIN_LOSS = 1.02  # RMS error over the bound, from that truncation
_HANN_LOSS = 2.0  # the same for the three-bin Hann estimate
_WOBBLE_LOSS = 2.0  # a line's own wobble is one disturbance, and does not average down as noise does
_LEAKY = 2.2  # noise alone leaves this many times its mean in the bins about once in 10,000


def refine(plain: Complexes, lines: Lines) -> tuple[Lines, Floats]:
    """Return the lines after Gauss-Newton steps on the likelihood, and each one's RMS error over the bound.

    Where a keyed or wide signal leaks in, the windowed estimate is the better one, and is kept.
    """
    n_bins = len(plain)
    reach = min(_REACH_BINS, (n_bins - 1) // 2)
    offset, amplitude = off_bin(lines.offset), lines.amplitude
    kernel, slope = _kernel(offset, reach, n_bins)
    spans = lines.bin[:, None] + np.arange(-reach, reach + 1)
    own = around(plain, lines.bin, reach) - _spectrum_at(spans, lines.bin, offset, amplitude, n_bins)
    own += amplitude[:, None] * kernel
    for _ in range(2):
        norm = power_of(kernel).sum(axis=1)
        amplitude = np.vecdot(kernel, own) / norm
        slope = amplitude[:, None] * (slope - kernel * (np.vecdot(kernel, slope) / norm)[:, None])
        step = np.vecdot(slope, own).real / (power_of(slope).sum(axis=1) + 1e-300)
        offset = off_bin(np.clip(offset + np.clip(step, -0.3, 0.3), -0.95, 0.95))
        kernel, slope = _kernel(offset, reach, n_bins)
    amplitude = np.vecdot(kernel, own) / power_of(kernel).sum(axis=1)
    left = power_of(own - amplitude[:, None] * kernel).mean(axis=1)
    clean = (left < _LEAKY * lines.noise / HANN_NOISE_BINS) & (lines.unsteady == 0)
    refined = replace(
        lines, offset=np.where(clean, offset, lines.offset), amplitude=np.where(clean, amplitude, lines.amplitude)
    )
    return refined, np.where(clean, _PLAIN_LOSS, np.where(lines.unsteady > 0, _HANN_LOSS * _WOBBLE_LOSS, _HANN_LOSS))


def _kernel(offset: Floats, reach: int, n_bins: int) -> tuple[Complexes, Complexes]:
    """A unit tone's spectrum about its bin, and its derivative by frequency."""
    turn = np.pi * offset[:, None]
    cot = 1 / np.tan((turn - np.pi * np.arange(-reach, reach + 1)) / n_bins)
    shape, sin = (cot - 1j) / n_bins, np.sin(turn)
    return sin * shape, np.pi * (np.cos(turn) * shape - sin * (1 + cot * cot) / n_bins**2)


def _spectrum_at(spans: Indices, bins: Indices, offset: Floats, amplitude: Complexes, n_bins: int) -> Complexes:
    """The sum of all the lines' spectra in the given bins.

    cot(a - b) = tan b + (1 + tan²b) / (tan a - tan b) leaves one division for each pair of a line and a bin.
    The quarter bin keeps tan b finite.
    """
    weight = amplitude * np.sin(np.pi * offset) / n_bins
    line_tan = np.tan(np.pi / n_bins * (bins + offset + 0.25))
    bin_tan = np.tan(np.pi / n_bins * (spans.ravel() % n_bins + 0.25))
    parts = np.column_stack([weight.real, weight.imag])
    total = np.empty((len(bin_tan), 2))
    rows = max(1, 50_000 // len(bins))  # stays in the cache
    for start in range(0, len(bin_tan), rows):
        gaps = line_tan - bin_tan[start : start + rows, None]
        total[start : start + rows] = np.reciprocal(gaps, out=gaps) @ parts
    spectrum = (bin_tan - 1j) * weight.sum() + (1 + bin_tan * bin_tan) * total.view(complex)[:, 0]
    return np.asarray(spectrum).reshape(spans.shape)
