"""Taking each line's frequency to the Cramér-Rao bound, on the unwindowed spectrum.

A window throws away the ends of the frame, which say most about frequency. Without one, every tone leaks into
every bin, so the leakage of all the others is computed and removed first. With d = bin + offset - k,

    X[k] = amplitude · sin(π·offset) · (cot(π·d/n) - j) / n
"""

import math

import numpy as np

from dsp.compiling import compiled
from dsp.peaks.lines import Lines
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, Indices, wrapped

REACH_BINS = 8  # holds all but 3% of the information on frequency, on average
PLAIN_LOSS = 1.02  # RMS error over the bound, from that truncation
HANN_LOSS = 2.0  # the same for the three-bin Hann estimate
# The ratio for an unsteady line, whose residual is one disturbance and does not average down as noise does.
UNSTEADY_LOSS = 4.0
# A residual of this many times the noise's mean shows leakage from another signal. Noise reaches it once in 10,000.
LEAKAGE_RATIO = 2.2
MAX_STEP_BINS = 0.3


def refine(plain: Complexes, lines: Lines) -> tuple[Floats, Complexes, Floats]:
    """Take a Gauss-Newton step on the likelihood. Returns each offset, amplitude and RMS error over the bound.

    One step is enough, from a start that is within twice the bound. Where a keyed or wide signal leaks in, that
    windowed start is the better estimate, and is kept.
    """
    offset = lines.offset.copy()
    amplitude = lines.amplitude.copy()
    loss = np.empty(len(lines.bin))
    reach = min(REACH_BINS, (len(plain) - 1) // 2)
    rest = _residual_bins(plain, lines.bin, offset, amplitude, reach)
    _gauss_newton_step(rest, len(plain), offset, amplitude, lines.noise, lines.unsteady, loss)
    return offset, amplitude, loss


@compiled
def _residual_bins(plain: Complexes, bins: Indices, offset: Floats, amplitude: Complexes, reach: int) -> Complexes:
    """A row for each line: the bins about it, less the spectra of all the lines.

    cot(a - b) = tan b + (1 + tan²b) / (tan a - tan b) leaves one division for each pair of a line and a bin.
    The quarter bin keeps tan b finite.
    """
    n_bins, count, angle = len(plain), len(bins), math.pi / len(plain)
    # Work out tan a for each line, and its weight, amplitude · sin(π·offset) / n.
    line_tan, real, imaginary, total = np.empty(count), np.empty(count), np.empty(count), 0j
    for line in range(count):
        weight = amplitude[line] * (math.sin(math.pi * offset[line]) / n_bins)
        line_tan[line] = math.tan(angle * (bins[line] + offset[line] + 0.25))
        real[line], imaginary[line], total = weight.real, weight.imag, total + weight
    # In each bin, sum the spectra of all the lines, and subtract them.
    rest = np.empty((count, 2 * reach + 1), np.complex128)
    for line in range(count):
        for step in range(-reach, reach + 1):
            at = wrapped(bins[line] + step, n_bins)
            bin_tan, leak_real, leak_imaginary = math.tan(angle * (at + 0.25)), 0.0, 0.0
            for other in range(count):
                inverse = 1 / (line_tan[other] - bin_tan)
                leak_real += real[other] * inverse
                leak_imaginary += imaginary[other] * inverse
            leak = (bin_tan - 1j) * total + (1 + bin_tan * bin_tan) * complex(leak_real, leak_imaginary)
            rest[line, step + reach] = plain[at] - leak
    return rest


@compiled
def _gauss_newton_step(
    rest: Complexes, n_bins: int, offset: Floats, amplitude: Complexes, noise: Floats, unsteady: Floats, loss: Floats
) -> None:
    """Fit each row of `rest` with its line's spectrum K and the derivative S of K by frequency. Update in place."""
    width, angle = rest.shape[1], math.pi / n_bins
    for line in range(len(offset)):
        sin, cos = math.sin(math.pi * offset[line]) / n_bins, math.cos(math.pi * offset[line])
        kk = ss = rr = 0.0  # inner products of K, S and the rest
        ks = kr = sr = 0j
        for at in range(width):
            cot = 1 / math.tan(angle * (offset[line] - at + width // 2))
            k, s, r = sin * (cot - 1j), angle * (cos * (cot - 1j) - sin * (1 + cot * cot)), rest[line, at]
            kk, ss, rr = kk + (k.conjugate() * k).real, ss + (s.conjugate() * s).real, rr + (r.conjugate() * r).real
            ks, kr, sr = ks + k.conjugate() * s, kr + k.conjugate() * r, sr + s.conjugate() * r
        # Correct the amplitude by the part of the rest along K, and the frequency by its part along S but not K.
        gain, overlap = kr / kk, ks / kk
        better = amplitude[line] + gain
        pull = (better.conjugate() * (sr - overlap.conjugate() * kr)).real
        move = pull / (abs(better) ** 2 * (ss - abs(overlap) ** 2 * kk) + 1e-300)
        unexplained = rr - abs(gain) ** 2 * kk - move * pull
        loss[line] = UNSTEADY_LOSS if unsteady[line] else HANN_LOSS
        if unexplained < LEAKAGE_RATIO * width / HANN_NOISE_BINS * noise[line] and not unsteady[line]:
            offset[line] += min(max(move, -MAX_STEP_BINS), MAX_STEP_BINS)
            amplitude[line], loss[line] = better, PLAIN_LOSS
