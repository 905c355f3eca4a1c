"""Finding steady sinusoids in the Hann spectrum, and taking them out of it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.peaks.floor import Floor
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, Indices, around, power_of

MAX_LINES = 4096
_CORE_BINS = 3  # a line's own main lobe, each way
_SIDE_BINS = 20  # its surroundings
_PROMINENCE = 25.0  # over raised surroundings, whose level is known from a few bins only
_RAISED = 4.0  # noise alone makes a side or a core this many times the floor about once in 10,000
_FIT_SHARE = 0.05  # a sinusoid that leaves less of its power than this unexplained is still a line


@dataclass(frozen=True)
class Lines:
    """Sinusoids at bin + offset.

    Attributes:
        amplitude: Complex, with the phase that the tone has in its own bin.
        level: The power in a Hann bin of its surroundings: the floor, or a wide signal.
        noise: The same, or that of its own wobble if that is more.
        unsteady: The share of its power that one sinusoid does not explain; 0 if that is lost in the noise.
    """

    bin: Indices
    offset: Floats
    amplitude: Complexes
    level: Floats
    noise: Floats
    unsteady: Floats


def extract_lines(hann: Complexes, power: Floats, floor: Floor, threshold: float) -> tuple[Lines, Floats]:
    """Return the lines, and the power that is left in each bin without them.

    A line is a maximum above `threshold` times the floor that also stands clear of its surroundings, which a
    sidelobe or a ripple on a wide signal does not. A second look at what is left finds lines that lay under a
    stronger one's skirt. A maximum that is far from sinusoidal is left in, to be measured as a wide signal.
    """
    bins = _maxima(power, floor, threshold)
    rest, power = hann.copy(), power.copy()
    offset: Floats = np.zeros(len(bins))
    amplitude: Complexes = np.zeros(len(bins), complex)
    if not len(bins):
        return Lines(bins, offset, amplitude, offset, offset, offset), power
    # Hann's skirt falls as 1/(π·d³); follow the strongest down into the noise.
    reach = min(int((power[bins].max() / floor.local.min()) ** (1 / 6)) + _CORE_BINS, (len(hann) - 1) // 2)
    offset, amplitude = _fit(rest, bins, offset, amplitude, reach, floor)
    _refresh(power, rest, bins, reach)

    hidden = _maxima(power, floor, threshold)
    if len(hidden):
        taken = np.zeros(len(hann), bool)
        taken[bins] = True
        hidden = hidden[~around(taken, hidden, _CORE_BINS).any(axis=1)][: MAX_LINES - len(bins)]
        bins, blank = np.concatenate([bins, hidden]), np.zeros(len(hidden))
        offset, amplitude = _fit(rest, bins, np.r_[offset, blank], np.r_[amplitude, blank], reach, floor)
        _refresh(power, rest, bins, reach)

    level, _ = _surroundings(power, bins, floor)
    misfit = around(power, bins, _CORE_BINS).mean(axis=1)
    wobbles = misfit > _RAISED * level
    strength = np.maximum(power_of(amplitude), 1e-300)
    unsteady = np.where(wobbles, misfit * (2 * _CORE_BINS + 1) / (HANN_NOISE_BINS * strength), 0.0)
    keep = (unsteady < _FIT_SHARE) & (strength > 0.8 * threshold * level)
    if not keep.all():
        _subtract(rest, bins[~keep], offset[~keep], -amplitude[~keep], reach)
        _refresh(power, rest, bins[~keep], reach)
    noise = np.where(wobbles, misfit, level)
    return Lines(bins[keep], offset[keep], amplitude[keep], level[keep], noise[keep], unsteady[keep]), power


def count_covered_bins(lines: Lines) -> float:
    """Return about how many bins the lines lift above the noise."""
    return float(np.sum(2 + 1.2 * (power_of(lines.amplitude) / lines.level) ** (1 / 6)))


def _maxima(power: Floats, floor: Floor, threshold: float) -> Indices:
    """The bins that may hold a line, strongest first."""
    bins = np.flatnonzero(power > np.float32(threshold * floor.local.min()))
    if not len(bins):
        return bins
    level = floor.at(bins)
    below, here, above = around(power, bins, 1).T
    found = (here > threshold * level) & (here > below) & (here >= above)
    bins, here = bins[found], here[found]
    level, raised = _surroundings(power, bins, floor)
    bins = bins[~raised | (here > _PROMINENCE * level)]
    return np.asarray(bins[np.argsort(-power[bins], kind="stable")[:MAX_LINES]])


def _surroundings(power: Floats, bins: Indices, floor: Floor) -> tuple[Floats, NDArray[np.bool_]]:
    """The mean power about each bin, and whether a wide signal or a skirt has raised it above the floor.

    That is judged on the bin's louder side, from a median so that other lines do not count.
    """
    reach = max(min(_SIDE_BINS, len(power) // 4), _CORE_BINS + 1)
    rows = around(power, bins, reach)
    count = reach - _CORE_BINS
    sides = np.sort(np.stack([rows[:, :count], rows[:, -count:]]))
    beside = sides[:, :, count // 2].max(axis=0) / math.log(2)
    level, raised = floor.at(bins), beside > _RAISED * floor.at(bins, base=True)
    return np.where(raised, np.maximum(beside, level), level), raised


def _fit(
    rest: Complexes, bins: Indices, offset: Floats, amplitude: Complexes, reach: int, floor: Floor
) -> tuple[Floats, Complexes]:
    """Fit each line to three bins with its neighbours taken out, until none moves. Updates `rest` to match.

    For one tone, offset = 2·(Y₋ - Y₊) / (2·Y₀ - Y₋ - Y₊) exactly.
    """
    offset, amplitude = offset.copy(), amplitude.astype(complex)
    order = np.argsort(bins)
    gaps = np.diff(bins[order], append=bins[order[0]] + len(rest))
    crowded = np.empty(len(bins), bool)
    crowded[order] = np.minimum(gaps, np.roll(gaps, 1)) <= reach + 1
    active = np.arange(len(bins))
    for _ in range(12):
        before = amplitude[active, None] * _hann_kernel(offset[active], 1)
        own = around(rest, bins[active], 1) + before
        below, here, above = own.T
        found = np.clip((2 * (below - above) / (2 * here - below - above + 1e-300)).real, -0.9, 0.9)
        kernel = _hann_kernel(found, 1)
        fitted = (own * kernel).sum(axis=1) / (kernel * kernel).sum(axis=1)
        if amplitude[active].any():
            _subtract(rest, bins[active], offset[active], -amplitude[active], reach)
        _subtract(rest, bins[active], found, fitted, reach)
        offset[active], amplitude[active] = found, fitted
        moved = power_of(fitted[:, None] * kernel - before).sum(axis=1) > 0.1 * floor.local.min()
        if not (moved & crowded[active]).any():
            break
        active = np.flatnonzero(crowded)
    return offset, amplitude


def _hann_kernel(offset: Floats, reach: int) -> Floats:
    """A unit tone's Hann spectrum about its bin: sin(π·offset) / (π·d·(1 - d²)) at a distance of d bins."""
    offset = off_bin(offset)[:, None]
    distance = offset - np.arange(-reach, reach + 1)
    return np.asarray(np.sin(np.pi * offset) / (np.pi * distance * (1 - distance * distance)))


def off_bin(offset: Floats) -> Floats:
    """Move offsets a hair from zero, where the kernels are 0/0."""
    return np.where(np.abs(offset) < 1e-6, 1e-6, offset)


def _subtract(rest: Complexes, bins: Indices, offset: Floats, amplitude: Complexes, reach: int) -> None:
    spans = (bins[:, None] + np.arange(-reach, reach + 1)) % len(rest)
    np.subtract.at(rest, spans.ravel(), (amplitude[:, None] * _hann_kernel(offset, reach)).astype(rest.dtype).ravel())


def _refresh(power: Floats, rest: Complexes, bins: Indices, reach: int) -> None:
    spans = (bins[:, None] + np.arange(-reach, reach + 1)) % len(rest)
    power[spans] = power_of(rest[spans])
