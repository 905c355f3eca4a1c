"""Wideband detection: finding and measuring whatever still stands above the floor once the lines are subtracted."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsp.compiling import compiled
from dsp.peaks.floor import Floor
from dsp.peaks.spectrum import HANN_NOISE_BINS, Floats, Indices, steps

MAX_WIDE_SIGNALS = 256
OCCUPIED_SHARE = 0.95
_EDGE_RATIO = 1.7  # a signal ends where it sinks to this many times the floor
_COARSE_CELLS, _COARSE_EDGE_RATIO = 8, 1.3  # a faint, wide signal is followed on a longer, steadier mean
# A valley under this share of its sides separates two signals. It must be under the middle of FSK with an index of 1,
# which has 0.6 of its lobes' power. It must also be under 0.5: if a sweep covers part of its band twice in a frame, the
# rest of the band has half as much power.
_VALLEY_SHARE = 0.4
_VALLEY_SIGMAS = 2.5  # allowed on both a valley and its sides, so that noise makes one less than once in 10,000
_VALLEY_PLACES = 48  # a limit on work: a run is divided into this many parts, and only the lowest cell of each is tried
# A summit must hold this share of the power on its side; a dip between lesser summits is fine structure.
_SUMMIT_SHARE = 0.2
_SPIKE_RATIO = 12.0  # a bin this far over a signal's mean is a line of its modulation, and does not vary as noise does
_CORE_RATIO = 0.01  # skirts more than 20 dB down add noise to a centroid, and nothing else


@dataclass(frozen=True)
class WideSignal:
    """A wide signal, measured in bins. Its span, `first` to `stop`, may wrap round the end of the spectrum.

    Attributes:
        center: The centroid of its power.
        sigma: The centroid's standard deviation, were the signal noise-like; an upper bound for any other.
        width: The occupied bandwidth, which holds `OCCUPIED_SHARE` of the power that is above the floor.
        margin: The ratio of its height to the threshold for wide signals.
    """

    first: int
    stop: int
    center: float
    sigma: float
    width: float
    power: float
    margin: float

    def covers(self, bins: Indices | float, n_bins: int) -> NDArray[np.bool_]:
        """Mark the bins that lie in its span."""
        return np.asarray((bins - self.first) % n_bins < self.stop - self.first)

    def share_in(self, others: list["WideSignal"], n_bins: int) -> float:
        """Return the power of the others that are centred in its span, over its own."""
        return sum(other.power for other in others if self.covers(other.center, n_bins)) / self.power


@compiled
def cell_means(power: Floats, cell_bins: int) -> Floats:
    """Return the mean power of each whole cell of bins."""
    sums, size = power[: len(power) // cell_bins * cell_bins], cell_bins
    while size % 2 == 0:  # the vector unit adds neighbours far quicker than short rows
        pairs, size = np.empty(len(sums) // 2, power.dtype), size // 2
        for at in range(len(pairs)):
            pairs[at] = (sums[2 * at] + sums[2 * at + 1]) * np.float32(0.5)
        sums = pairs
    if size == 1:
        return sums
    means = np.empty(len(sums) // size, power.dtype)
    for cell in range(len(means)):
        total = 0.0
        for at in range(cell * size, (cell + 1) * size):
            total += sums[at]
        means[cell] = total / size
    return means


@compiled
def _smoothed(cells: Floats) -> Floats:
    """The mean of each cell and its two neighbours."""
    smooth, third = np.empty(len(cells), cells.dtype), np.float32(1 / 3)
    for at in range(len(cells) - 2):
        smooth[at + 1] = third * (cells[at] + cells[at + 1] + cells[at + 2])
    for at in 0, len(cells) - 1:
        smooth[at] = third * (cells[at - 1] + cells[at] + cells[(at + 1) % len(cells)])
    return smooth


def detect_wideband(power: Floats, floor: Floor, false_alarms: float, *, faint: bool = False) -> list[WideSignal]:
    """Detect wide signals on a smoothed spectrum, and measure each on the bins themselves. Strongest first.

    Args:
        faint: Detect on a longer mean too, as is done anyway where the floor shows a wide signal.
    """
    cell_bins = 8 if len(power) >= 2048 else 4
    count = len(power) // cell_bins
    if count < 8:
        return []
    cells = cell_means(power, cell_bins)
    smooth = _smoothed(cells)
    threshold = floor.mean_threshold(false_alarms, 3 * cell_bins)
    faint |= floor.log_base is not floor.log_local  # they are one array unless a wide signal was cut out
    if smooth.max() <= threshold * floor.lowest and not faint:
        return []
    base = floor.at((np.arange(count) + 0.5) * cell_bins, base=True)
    ratio = smooth / base
    margin = ratio / threshold
    raised = ratio > _EDGE_RATIO
    if faint:  # clipping at the threshold keeps a strong, narrow signal from spreading over the longer mean
        coarse = _smoothed(cell_means(np.minimum(ratio, threshold).astype(power.dtype), _COARSE_CELLS))
        coarse = coarse[np.minimum(np.arange(count) // _COARSE_CELLS, len(coarse) - 1)]
        margin = np.maximum(margin, coarse / floor.mean_threshold(false_alarms, 3 * _COARSE_CELLS * cell_bins))
        raised |= coarse > _COARSE_EDGE_RATIO
    if margin.max() <= 1:
        return []
    # Rotate the spectrum to start at its quietest point, so that no signal is cut in two by the wrap.
    turn = int(np.argmin(ratio + raised))  # adding `raised` favours a cell that is outside every signal
    cells, smooth, base, margin = np.roll([cells, smooth, base, margin], -turn, axis=1)

    def bin_of(cell: int) -> int:
        wraps, cell = divmod(cell + turn, count)
        return wraps * len(power) + cell * cell_bins

    wide_signals = []
    for start, stop in _runs(np.roll(raised, -turn), margin):
        cuts = _valleys(cells[start:stop].astype(float), base[start:stop], cell_bins)
        for low, high in itertools.pairwise([start, *(start + cut for cut in cuts), stop]):
            excess = smooth[low:high] - base[low:high]
            core = low + np.flatnonzero(excess >= _CORE_RATIO * excess.max())
            if (height := float(margin[low:high].max())) > 1 and len(core):
                wide_signals.append(_measure(power, floor, bin_of(int(core[0])), bin_of(int(core[-1]) + 1), height))
    return sorted((signal for signal in wide_signals if signal), key=lambda signal: -signal.power)[:MAX_WIDE_SIGNALS]


def _runs(raised: NDArray[np.bool_], margin: Floats) -> Iterator[tuple[int, int]]:
    """Stretches above the floor that pass the threshold somewhere, joined across short gaps."""
    edges = np.flatnonzero(np.diff(raised, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return
    heights = np.maximum.reduceat(margin, edges[:, 0])
    joined: list[tuple[int, int]] = []
    for start, stop in edges[heights > 1].tolist():
        while joined and start - joined[-1][1] <= min(stop - start, joined[-1][1] - joined[-1][0]) // 2:
            start = joined.pop()[0]
        joined.append((start, stop))
    yield from joined


def _valleys(cells: Floats, base: Floats, cell_bins: int) -> list[int]:
    """Return the cells at which to split a run into separate signals, in order.

    A valley is a stretch with far less power than an equally long stretch on each side of it. Every length is tried. A
    length counts only if it takes in a fair share of one side's power, so neither a notch nor a pair of spikes splits a
    wide signal.
    """
    total = np.concatenate([[0], np.cumsum(cells - base)])
    floor = float(base.mean())
    cuts: list[int] = []
    spans = [(0, len(cells))]
    while spans and len(cuts) < MAX_WIDE_SIGNALS:
        low, high = spans.pop()
        if high - low < 7:
            continue
        # Try half-lengths that grow by a factor of 1.5, each centred on the lowest cell of each part of the span.
        half = (1.5 ** np.arange(1, math.log((high - low) / 3, 1.5) + 0.5)).astype(np.intp)[:, None]
        step = 1 + (high - low) // _VALLEY_PLACES
        at = np.arange(low + 1, high - step, step)
        at += cells[at[0] : at[-1] + step].reshape(-1, step).argmin(axis=1)
        edges = total[(at + steps(5)[:, None, None] * half).clip(low, high)]
        power = edges[2:] - edges[:-2]  # of nine stretches that overlap by half; the fifth is the valley
        below, above = power[:3].max(axis=0), power[6:].max(axis=0)
        noise = 2 * half * floor
        error = np.exp(_VALLEY_SIGMAS / np.sqrt(half * cell_bins))
        valley_at_most = (power[4] + noise) * error - noise
        sides_at_least = (np.minimum(below, above) + noise) / error - noise
        depth = valley_at_most / np.maximum(sides_at_least, 1e-300)
        fair = (below > _SUMMIT_SHARE * (total[at] - total[low])) | (above > _SUMMIT_SHARE * (total[high] - total[at]))
        depth = np.where(fair & (np.minimum(below, above) > noise * (error - 1)), depth, 1).min(axis=0)
        if depth.min() < _VALLEY_SHARE:
            cuts.append(int(at[depth.argmin()]))
            spans += [(low, cuts[-1]), (cuts[-1], high)]
    return sorted(cuts)


def _measure(power: Floats, floor: Floor, first: int, stop: int, margin: float) -> WideSignal | None:
    bins = np.arange(first, stop)
    seen = power.take(bins, mode="wrap").astype(float)
    noise = floor.at((bins % len(power)).astype(float), base=True)
    excess = seen - noise
    total = excess.sum()
    if total <= 0:
        return None
    center = float(np.clip(excess @ bins / total, first, stop))
    shares = np.maximum.accumulate(np.cumsum(excess)) / total
    low, high = np.interp([(1 - OCCUPIED_SHARE) / 2, (1 + OCCUPIED_SHARE) / 2], shares, bins)
    width = math.sqrt(max((high - low) ** 2 - 2.5**2, 1))  # the window alone spreads a tone over 2.5 bins
    swing = np.minimum(seen, _SPIKE_RATIO * seen.mean())
    # The second term allows for skirts that the floor or a neighbour cuts off unevenly.
    sigma = math.hypot(np.linalg.norm((bins - center) * swing) / total, 0.01 * width)
    return WideSignal(first, stop, center % len(power), sigma, width, total / HANN_NOISE_BINS, margin)
