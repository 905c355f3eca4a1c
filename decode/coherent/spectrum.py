"""The spectrum of the whole band, measured by the receivers' cross-power.

A pair's mean product R over N looks has |R| = S, with a variance of σ² = P_l·P_k / N. Each signal has its own phase, so
S is estimated as the root of the pairs' mean |R|² - σ². Where S is not clear of its noise, neighbouring steps of
frequency are pooled until it is. Where it never is, the spectrum shows the detection limit, as an upper bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from decode.bursts.detect.extent import CLEAR_SIGMAS
from decode.bursts.detect.floor import segment_means
from decode.bursts.detect.spectrogram import Box
from decode.coherent.signals.search import least_score, score_of
from decode.coherent.view import Complexes, View
from decode.residues import Floats

_MAX_STEPS = 4096  # across the band
_POOLINGS = 6  # each pools twice as many steps, which in all lowers the detection limit by 9 dB
_FALSE_ALARMS = 1e-4  # for each step, so a spectrum has about one false level, just over the limit
# The shared noise is measured in at most this many steps, of at least this many columns.
_FLOOR_STEPS, _FLOOR_COLUMNS = 64, 16
FLOOR_SHARE = 0.3  # of the band: more than a filter's slopes take, and less than signals usually leave free


@dataclass(frozen=True)
class Spectrum:
    """The mean power in one hertz, with full scale at 1, in steps from `low_hz` up.

    Attributes:
        trusted: The least density at which a signal one step wide shows. A wider signal shows up to 9 dB further down.
    """

    low_hz: float
    step_hz: float
    density: Floats
    trusted: Floats

    def between(self, edges_hz: Floats) -> Floats:
        """Return two rows, `density` and `trusted`, each averaged over the bins between some rising frequencies."""
        own_hz = self.low_hz + self.step_hz * np.arange(len(self.density) + 1)
        own_hz[0], own_hz[-1] = min(own_hz[0], edges_hz[0]), max(own_hz[-1], edges_hz[-1])
        # Cut the axis into parts that each lie in one step and one new bin. A running sum would round faint parts away.
        cuts_hz = np.union1d(edges_hz, own_hz.clip(edges_hz[0], edges_hz[-1]))
        steps = np.searchsorted(own_hz, cuts_hz[:-1], side="right") - 1
        parts = np.array([self.density, self.trusted])[:, steps] * np.diff(cuts_hz)
        return np.asarray(np.add.reduceat(parts, np.searchsorted(cuts_hz, edges_hz[:-1]), axis=1) / np.diff(edges_hz))


def spectrum_of(view: View, box: Box) -> Spectrum:
    """Measure the spectrum in a box."""
    block = view.block
    slices = box.stop - box.first
    columns = box.high - box.low
    wide = 2 * -(-columns // (2 * _MAX_STEPS))
    box = box._replace(high=box.low + -(-columns // wide) * wide)
    products = view.correlation.tiles(box, view.pairs, slices, wide, whitened=False)[0][:, 0].astype(complex)
    variance = _folded_products(view, box).reshape(len(products), -1, wide // 2).mean(axis=2) / (slices * wide)
    density, trusted = levels_of(products, variance)
    # Only every other column is used, so the middle of those used is half a cell under the middle of their step.
    return Spectrum((box.low - 1) * block.cell_hz, wide * block.cell_hz, density * block.noise, trusted * block.noise)


def levels_of(products: Complexes, variance: Floats) -> tuple[Floats, Floats]:
    """Return the level of each step, and the least that one step can show, from each pair's products and their σ²."""
    pairs, steps = products.shape
    least = least_score(pairs, _FALSE_ALARMS)
    levels = np.zeros(steps)
    bounds = []
    pending = np.ones(steps, bool)
    for pooling in range(_POOLINGS + 1):
        edges = np.arange(0, steps, 1 << pooling)
        owner = np.arange(steps) >> pooling
        counts = np.maximum(np.add.reduceat(pending, edges, dtype=float), 1)
        mean = np.add.reduceat(products * pending, edges, axis=1) / counts
        # Adjacent steps share a little of their noise, which the count of looks in one step already allows for.
        spread = np.add.reduceat(variance * pending, edges, axis=1) / np.square(counts) + 1e-100
        z = np.square(np.abs(mean)) / spread
        weights = np.square(spread.min(axis=0) / spread)
        level = np.sqrt(np.maximum(np.average((z - 1) * spread, axis=0, weights=weights), 0))
        clear = (score_of(z) > least)[owner] & pending
        levels[clear], pending = level[owner][clear], pending & ~clear
        bounds.append(np.sqrt(least / score_of(1 / spread))[owner])
    return np.where(levels > 0, levels, np.minimum(bounds[-1], bounds[0])), bounds[0]


def _folded_products(view: View, box: Box) -> Floats:
    """Each pair's mean P_l·P_k, at every other column of a box. Powers that rise together make it greater."""
    block = view.block
    frequency_hz = box.columns[::2] * view.block.cell_hz
    shown = {each.name: each for each in block.spectrograms}
    everywhere = np.ones(box.stop - box.first, bool)
    powers = []
    for name, (_, _, unit_dbfs) in view.tunings.items():
        each = shown.get(name, block.spectrograms[0])  # an absent receiver has no products, so any variance will do
        folded = segment_means(each.power[box.rows], everywhere) * (each.noise / 10 ** (unit_dbfs / 10))
        powers.append(folded[:, np.rint(each.place(frequency_hz)).astype(np.intp) % each.bins].astype(float))
    return np.array([(powers[one] * powers[other]).mean(axis=0) for one, other in view.pairs.tolist()])


def shared_floor(view: View, box: Box) -> float:
    """Return the noise that the receivers have in common, from their coherence in a quiet box."""
    slices, columns = box.stop - box.first, box.high - box.low
    wide = 2 * math.ceil(max(columns / _FLOOR_STEPS, min(_FLOOR_COLUMNS, columns / 8)) / 2)
    coherence, inverse_power = view.correlation.tiles(box, view.pairs, slices, wide)
    z = np.square(np.abs(coherence[:, 0]), dtype=float).mean(axis=0) * (slices * wide)
    if np.quantile(z, FLOOR_SHARE) < 1 + CLEAR_SIGMAS / math.sqrt(len(view.pairs)):
        return 0.0
    return float(np.quantile(np.sqrt(np.maximum(z - 1, 0) / (slices * wide)) / inverse_power[0], FLOOR_SHARE))
