"""Taking each line's frequency to the Cramér-Rao bound, on the unwindowed spectrum.

A window throws away the ends of the frame, which say most about frequency. Without one, every tone leaks into
every bin, so the leakage of all the others is computed and removed first. With d = bin + offset - k,

    X[k] = amplitude · sin(π·offset) · (cot(π·d/n) - j) / n
"""

import numpy as np

from dsp.peaks.lines import Lines
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, Indices, power_of, steps

REACH_BINS = 8  # holds all but 3% of the information on frequency, on average
PLAIN_LOSS = 1.02  # RMS error over the bound, from that truncation
HANN_LOSS = 2.0  # the same for the three-bin Hann estimate
WOBBLE_LOSS = 4.0  # a line's own wobble is one disturbance, and does not average down as noise does
LEAKY = 2.2  # noise alone leaves this many times its mean in the bins about once in 10,000
MAX_STEP_BINS = 0.3


def refine(plain: Complexes, lines: Lines) -> tuple[Floats, Complexes, Floats]:
    """Take a Gauss-Newton step on the likelihood. Returns each offset, amplitude and RMS error over the bound.

    One step is enough, from a start that is within twice the bound. Where a keyed or wide signal leaks in, that
    windowed start is the better estimate, and is kept.
    """
    if not len(lines.bin):
        return lines.offset, lines.amplitude, lines.offset
    n_bins = len(plain)
    reach = min(REACH_BINS, (n_bins - 1) // 2)
    spans = (lines.bin[:, None] + steps(reach)) % n_bins
    rest = plain[spans] - _spectrum_at(spans, lines, n_bins)
    kernel, slope = _kernel(lines.offset, reach, n_bins)
    norm = np.vecdot(kernel, kernel).real
    gain = np.vecdot(kernel, rest) / norm
    amplitude, overlap = lines.amplitude + gain, np.vecdot(kernel, slope) / norm
    slope -= kernel * overlap[:, None]
    pull = (amplitude.conj() * np.vecdot(slope, rest)).real
    step = pull / (power_of(amplitude) * np.vecdot(slope, slope).real + 1e-300)
    left = np.vecdot(rest, rest).real - power_of(gain) * norm - step * pull
    clean = (left < LEAKY * (2 * reach + 1) / HANN_NOISE_BINS * lines.noise) & (lines.unsteady == 0)
    offset = lines.offset + clean * np.minimum(np.maximum(step, -MAX_STEP_BINS), MAX_STEP_BINS)
    loss = np.where(clean, PLAIN_LOSS, np.where(lines.unsteady > 0, WOBBLE_LOSS, HANN_LOSS))
    return offset, np.where(clean, amplitude, lines.amplitude), loss


def _kernel(offset: Floats, reach: int, n_bins: int) -> tuple[Complexes, Complexes]:
    """A unit tone's spectrum about its bin, and its derivative by frequency."""
    turn = np.pi * offset[:, None]
    cot = 1 / np.tan((turn - np.pi * steps(reach)) / n_bins)
    shape, sin = cot - 1j, np.sin(turn) / n_bins
    return sin * shape, np.pi / n_bins * (np.cos(turn) * shape - sin * (1 + cot * cot))


def _spectrum_at(spans: Indices, lines: Lines, n_bins: int) -> Complexes:
    """The sum of all the lines' spectra in the given bins.

    cot(a - b) = tan b + (1 + tan²b) / (tan a - tan b) leaves one division for each pair of a line and a bin.
    The quarter bin keeps tan b finite.
    """
    weight = lines.amplitude * (np.sin(np.pi * lines.offset) / n_bins)
    line_tan = np.tan(np.pi / n_bins * (lines.bin + lines.offset + 0.25))
    bin_tan = np.tan(np.pi / n_bins * (spans.ravel() + 0.25))
    parts, total = weight.view(float).reshape(-1, 2), np.empty((len(bin_tan), 2))
    rows = max(1, 50_000 // len(weight))  # stays in the cache
    for start in range(0, len(bin_tan), rows):
        gaps = line_tan - bin_tan[start : start + rows, None]
        np.matmul(np.reciprocal(gaps, out=gaps), parts, out=total[start : start + rows])
    spectrum = (bin_tan - 1j) * weight.sum() + (1 + bin_tan * bin_tan) * total.view(complex)[:, 0]
    return np.asarray(spectrum).reshape(spans.shape)
