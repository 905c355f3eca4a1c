"""Finding steady sinusoids in the Hann spectrum, and taking them out of it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.compiling import compiled, inlined
from dsp.peaks.floor import Floor, level_at
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, Indices, steps, wrapped

MAX_LINES = 4096
CORE_BINS = 3  # a line's main lobe reaches this far on each side
SIDE_BINS = 20  # a line's surroundings reach this far on each side
PROMINENCE = 25.0  # the threshold over raised surroundings, which is high because few bins give their level
RAISED = 4.0  # noise alone makes a side or a core this many times the floor about once in 10,000
FIT_SHARE = 0.05  # a peak is a line if a sinusoid leaves less than this share of its power unexplained
MIN_MARGIN = 0.8  # a fit may come out a little under the threshold that its bin passed
MAX_SWEEPS, SETTLED_SHARE = 12, 0.03  # neighbours are fitted until none moves by this share of the noise
MAX_OFFSET_BINS = 0.9
MIN_OFFSET_BINS = 1e-6  # the kernels are 0/0 for a line exactly on a bin, so offsets keep this far from zero
_SCAN_BINS = 64  # most stretches of this length are under the threshold, which a vectorised test finds quickly

# numba cannot take a `Floor`, so it gets these attributes: 0 knots, 1 log_local, 2 log_base and 3 lowest.
_Levels = tuple[Floats, Floats, Floats, float]


class Lines(NamedTuple):
    """Sinusoids at bin + offset.

    Attributes:
        amplitude: Complex, with the phase that the tone has in its own bin.
        level: The power in a Hann bin of the line's surroundings, which are the floor or a wide signal.
        noise: The same, or the power in a bin of the fit's residual if that is more.
        unsteady: The share of its power that one sinusoid does not explain; 0 if that is lost in the noise.
    """

    bin: Indices
    offset: Floats
    amplitude: Complexes
    level: Floats
    noise: Floats
    unsteady: Floats


def extract_lines(hann: Complexes, power: Floats, floor: Floor, threshold: float) -> Lines:
    """Return the lines, and take them out of `hann` and `power`.

    A line is a maximum above `threshold` times the floor that also stands clear of its surroundings, which a
    sidelobe or a ripple on a wide signal does not. A second look at what is left finds lines that lay under a
    stronger one's skirt. A maximum that is far from sinusoidal is left in, to be measured as a wide signal.
    """
    levels = (floor.knots, floor.log_local, floor.log_base, floor.lowest)
    n_bins = len(power)
    bins = _strongest(power, _maxima(power, np.zeros(1, np.intp), n_bins, levels, threshold), MAX_LINES)
    # Hann's skirt falls as 1/(π·d³); follow the strongest down into the noise.
    top = max(power[bins].tolist(), default=0.0)
    reach = min(int((top / floor.lowest) ** (1 / 6)) + CORE_BINS, (n_bins - 1) // 2)
    offset, amplitude = fit_lines(hann, power, bins, reach, floor.lowest)

    hidden = _maxima(power, bins - reach, 2 * reach + 1, levels, threshold)
    if len(hidden):  # a maximum inside a line's main lobe is only that line's residual
        hidden = np.setdiff1d(hidden, (bins[:, None] + steps(CORE_BINS)) % n_bins)
    hidden = _strongest(power, hidden, MAX_LINES - len(bins))
    if len(hidden):  # put the lines back, and fit all of them together
        _add(hann, power, bins, offset, amplitude, reach)
        bins = np.sort(np.concatenate([bins, hidden]))
        offset, amplitude = fit_lines(hann, power, bins, reach, floor.lowest)

    lines = Lines(bins, offset, amplitude, *np.zeros((3, len(bins))))
    keep = np.empty(len(bins), bool)
    if _judge(power, bins, amplitude, lines.level, lines.noise, lines.unsteady, keep, levels, threshold):
        return lines
    _add(hann, power, bins[~keep], offset[~keep], amplitude[~keep], reach)
    return Lines._make(column[keep] for column in lines)


def _strongest(power: Floats, bins: Indices, count: int) -> Indices:
    """Return the `count` strongest of some bins, in order of bin."""
    return bins if len(bins) <= count else np.sort(bins[(-power[bins]).argsort(kind="stable")[:count]])


@compiled
def _maxima(power: Floats, starts: Indices, length: int, levels: _Levels, threshold: float) -> Indices:
    """Return the bins that may hold a line, searching `length` bins from each of `starts`."""
    n_bins, least = len(power), np.float32(threshold * levels[3])  # the threshold over the lowest floor
    found, count = np.empty(len(starts) * (length // 2 + 1), np.intp), 0
    for start in starts:
        for first in range(start, start + length, _SCAN_BINS):
            stop = min(first + _SCAN_BINS, start + length)
            if first >= 0 and stop <= n_bins and not _any_over(power[first:stop], least):
                continue
            for place in range(first, stop):
                at = wrapped(place, n_bins)
                here = power[at]
                if not (here > least and here > power[at - 1] and here >= power[wrapped(at + 1, n_bins)]):
                    continue
                if here > threshold * level_at(levels[0], levels[1], at):  # the threshold over the local floor
                    level, raised = _surroundings(power, at, levels)
                    if not raised or here > PROMINENCE * level:
                        found[count], count = at, count + 1
    return found[:count]


@inlined
def _any_over(power: Floats, least: np.float32) -> bool:
    over = False
    for at in range(len(power)):
        over |= power[at] > least
    return over


@inlined
def _surroundings(power: Floats, center: int, levels: _Levels) -> tuple[float, bool]:
    """The mean power about a bin, and whether a wide signal or a skirt has raised it above the floor.

    The level is taken on the bin's louder side, from a median so that other lines do not count.
    """
    count = max(min(SIDE_BINS, len(power) // 4), CORE_BINS + 1) - CORE_BINS
    level, raised = level_at(levels[0], levels[1], center), False
    # A side is raised if its median is over this bar, which is set by the floor without wide signals.
    bar = RAISED * math.log(2) * level_at(levels[0], levels[2], center)
    for first in center - CORE_BINS - count, center + CORE_BINS + 1:
        median = bar  # the median is the greatest value that half of the side reaches; only values over the bar matter
        for at in range(first, first + count):
            value = power[wrapped(at, len(power))]
            if value > median:
                reaching = 0
                for other in range(first, first + count):
                    reaching += power[wrapped(other, len(power))] >= value
                if reaching >= count - count // 2:
                    median = value
        if median > bar:
            level, raised = max(level, median / math.log(2)), True
    return level, raised


@compiled
def _judge(
    power: Floats,
    bins: Indices,
    amplitude: Complexes,
    level: Floats,
    noise: Floats,
    unsteady: Floats,
    keep: NDArray[np.bool_],
    levels: _Levels,
    threshold: float,
) -> bool:
    """Fill in `level`, `noise`, `unsteady` and `keep` for each line, and return whether all are kept.

    `power` is the spectrum with the lines subtracted.
    """
    kept = 0
    for line in range(len(bins)):
        level[line] = noise[line] = _surroundings(power, bins[line], levels)[0]
        residual, own = 0.0, amplitude[line].real ** 2 + amplitude[line].imag ** 2
        for step in range(-CORE_BINS, CORE_BINS + 1):
            residual += power[wrapped(bins[line] + step, len(power))]
        if residual > RAISED * (2 * CORE_BINS + 1) * level[line]:
            noise[line] = residual / (2 * CORE_BINS + 1)
            unsteady[line] = residual / (HANN_NOISE_BINS * (own + 1e-300))
        keep[line] = unsteady[line] < FIT_SHARE and own > MIN_MARGIN * threshold * level[line]
        kept += keep[line]
    return kept == len(bins)


@compiled
def fit_lines(hann: Complexes, power: Floats, bins: Indices, reach: int, noise: float) -> tuple[Floats, Complexes]:
    """Fit each line and take it out. Neighbours are fitted again, each without the rest, until none moves.

    Args:
        bins: The bin of each line, in rising order.
    """
    offset, amplitude = np.empty(len(bins)), np.empty(len(bins), np.complex128)
    old_offset, old_amplitude = np.empty(len(bins)), np.empty(len(bins), np.complex128)
    for line in range(len(bins)):
        offset[line], amplitude[line] = MIN_OFFSET_BINS, 0
    # Each sweep first fits the lines, and then swaps their old fits for the new ones in the spectrum.
    for sweep in range(MAX_SWEEPS + 1):
        moved = 0.0
        for line in range(len(bins)):
            old_offset[line], old_amplitude[line] = offset[line], amplitude[line]
            if not sweep or _has_neighbour(bins, line, reach, len(hann)):
                offset[line], amplitude[line], change = _fitted(hann, bins[line], offset[line], amplitude[line])
                moved = max(moved, change)
        for line in range(len(bins)):
            if amplitude[line] != old_amplitude[line]:
                if sweep:
                    _add_one(hann, power, bins[line], old_offset[line], old_amplitude[line], reach)
                _add_one(hann, power, bins[line], offset[line], -amplitude[line], reach)
        if sweep and moved**2 < SETTLED_SHARE * noise:
            break
    return offset, amplitude


@inlined
def _has_neighbour(bins: Indices, line: int, reach: int, n_bins: int) -> bool:
    below, here, above = bins[line - 1], bins[line], bins[wrapped(line + 1, len(bins))]
    return bool(min(wrapped(here - below - 1, n_bins), wrapped(above - here - 1, n_bins)) <= reach)


@inlined
def _fitted(hann: Complexes, center: int, offset: float, amplitude: complex) -> tuple[float, complex, float]:
    """Refit a subtracted line to its three bins. Return its offset, its amplitude, and the most that a bin changes.

    For one tone, offset = 2·(Y₋ - Y₊) / (2·Y₀ - Y₋ - Y₊) exactly.
    """
    old = _three_bins(offset, amplitude)
    below, here, above = hann[center - 1] + old[0], hann[center] + old[1], hann[wrapped(center + 1, len(hann))] + old[2]
    found = ((below - above) / (here - (below + above) / 2 + 1e-300)).real
    offset = math.copysign(min(max(abs(found), MIN_OFFSET_BINS), MAX_OFFSET_BINS), found)
    unit = _three_bins(offset, 1 + 0j)
    norm = unit[0].real ** 2 + unit[1].real ** 2 + unit[2].real ** 2
    amplitude, moved = (unit[0] * below + unit[1] * here + unit[2] * above) / norm, 0.0
    for tap in range(3):
        moved = max(moved, abs(amplitude * unit[tap] - old[tap]))
    return offset, amplitude, moved


@inlined
def _three_bins(offset: float, amplitude: complex) -> tuple[complex, complex, complex]:
    """Return a tone's Hann spectrum in the bin below its own, in its own, and in the bin above."""
    scale = amplitude * (math.sin(math.pi * offset) / math.pi)
    return scale * _skirt(offset + 1), scale * _skirt(offset), scale * _skirt(offset - 1)


@compiled
def _add(hann: Complexes, power: Floats, bins: Indices, offset: Floats, amplitude: Complexes, reach: int) -> None:
    for line in range(len(bins)):
        _add_one(hann, power, bins[line], offset[line], amplitude[line], reach)


@inlined
def _add_one(hann: Complexes, power: Floats, center: int, offset: float, amplitude: complex, reach: int) -> None:
    """Add a tone's Hann spectrum: sin(π·offset) / (π·d·(1 - d²)) times its amplitude, at a distance of d bins."""
    scale = amplitude * (math.sin(math.pi * offset) / math.pi)
    for step in range(-reach, reach + 1):
        at = wrapped(center + step, len(hann))
        hann[at] += scale * _skirt(offset - step)
        power[at] = hann[at].real ** 2 + hann[at].imag ** 2


@inlined
def _skirt(distance: float) -> float:
    return 1 / (distance * (1 - distance * distance))
