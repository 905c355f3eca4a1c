"""Finding patches of cells that stand over the noise, at a constant false-alarm rate (CFAR).

The mean of a patch of n independent looks at noise has a gamma distribution, so each shape of patch has a threshold
that noise passes with a known chance. The shapes run from a click to a carrier and to a wide, faint packet, so that
one of them suits any signal to within about 1 dB. Patches of one shape overlap by half.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from decode.bursts.detect.spectrogram import Box, Spectrogram, looks_in
from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices, Mask

FALSE_ALARMS = 1e-8  # for each patch, which gives one false alarm in 18 s at 2.4 MS/s
PATCHES_PER_CELL = 2.3  # counted over all the shapes; a receiver has as many cells as samples
_MIN_EXCESS = 0.5  # real floors ripple by about 1 dB, which a large patch would take for a signal
_MAX_CELLS = 1024  # in a patch; the threshold has fallen to `_MIN_EXCESS` well before this size
_TILE_SLICES, _TILE_BINS = 8, 4  # only the best patch that is centred in each tile is kept
# The patches' shapes, as (slices, bins). Both are powers of two, and every other pair is left out, as on a chessboard.
_SHAPES = np.array([(2 << t, 2 << f) for t in range(7) for f in range(t % 2, 6, 2) if 4 << t << f <= _MAX_CELLS])

_Cells = tuple[Floats, Floats, Floats, Floats, Floats, Mask]  # the arguments of `_ratios`


@cache
def _thresholds() -> Floats:
    """For each shape, the mean that a patch must pass."""
    looks = np.array([looks_in(slices, bins) for slices, bins in _SHAPES.tolist()])
    return np.asarray(scipy.special.gammainccinv(looks, FALSE_ALARMS) / looks).clip(min=1 + _MIN_EXCESS)


@dataclass(frozen=True)
class Detection:
    """A patch of one receiver, whose mean power is `ratio` times what noise and known signals account for."""

    spectrogram: Spectrogram
    patch: Box
    ratio: float

    def false_alarm(self, noise: float = 1.0) -> float:
        """Return the probability that noise, at `noise` times the floor, gives one patch so high a mean."""
        looks = looks_in(self.patch.slices, self.patch.bins)
        return float(scipy.special.gammaincc(looks, looks * self.ratio / noise))


class Detector:
    """Gives one receiver's detections, the furthest over its threshold first. Any that get explained are skipped."""

    def __init__(self, spectrogram: Spectrogram) -> None:
        self._spectrogram = own = spectrogram
        self._aside = np.zeros(own.power.shape, bool)
        self._cells = own.power, own.floor, own.rise, own.products, own.explained, self._aside
        margins, patches = _best_patches(_ratios(*self._cells), _SHAPES, _thresholds())
        found = np.flatnonzero(margins > 1)
        found = found[np.argsort(-margins[found], kind="stable")]
        self._margins, self._patches = margins[found], patches[found]
        self._next, self._ratio = 0, 0.0

    def margin(self) -> float:
        """Move to the best detection that is still unexplained. Return its mean over its threshold, or 0 if none."""
        self._next, self._ratio = _next_unexplained(
            self._patches, self._margins, self._next, _SHAPES, _thresholds(), self._cells
        )
        return float(self._margins[self._next]) if self._next < len(self._margins) else 0.0

    def take(self) -> Detection:
        """Return the detection that `margin` has moved to."""
        first, low, shape = self._patches[self._next].tolist()
        slices, bins = _SHAPES[shape].tolist()
        self._next += 1
        return Detection(self._spectrogram, Box(first, first + slices, low, low + bins), self._ratio)

    def set_aside(self, *boxes: Box) -> None:
        """Treat some cells as noise from now on, and for real samples their mirror image too."""
        for box in boxes:
            for bins in (box.columns, -box.columns) if self._spectrogram.channel.real else (box.columns,):
                self._aside[max(box.first - 1, 0) : box.stop + 1, bins % self._spectrogram.bins] = True


@inlined
def _ratio(power: float, noise: float, products: float, explained: float, set_aside: bool) -> np.float32:
    """A cell's power over its noise and explained power. A cell that clipping may have made counts as noise."""
    ratio = np.float32(power / (noise + explained))
    return min(ratio, np.float32(1)) if set_aside | (power < products) else ratio


@compiled
def _ratios(power: Floats, floor: Floats, rise: Floats, products: Floats, explained: Floats, aside: Mask) -> Floats:
    ratio = np.empty(power.shape, np.float32)
    for row in range(len(power)):
        cells, known, marks, out = power[row], explained[row], aside[row], ratio[row]
        for at in range(len(cells)):
            out[at] = _ratio(cells[at], rise[row] * floor[at], products[row], known[at], marks[at])
    return ratio


@compiled
def _best_patches(ratio: Floats, shapes: Indices, thresholds: Floats) -> tuple[Floats, Indices]:
    """For each tile, its best patch's mean over its threshold; and that patch's first slice, first bin and shape."""
    slices, bins = ratio.shape
    across = bins // _TILE_BINS + 1
    margins = np.zeros((slices // _TILE_SLICES + 1) * across, np.float32)
    patches = np.zeros((len(margins), 3), np.intp)
    pooled, tall = ratio, 1  # a row of `pooled` is the sum of `tall` slices, which is half a patch
    sums = np.empty(bins + 1, np.float32)
    while len(pooled) > 1:
        doubled = np.empty((len(pooled) // 2, bins), np.float32)
        for row in range(len(pooled) - 1):
            one, other, count, wide = pooled[row], pooled[row + 1], bins, 1
            for at in range(bins):
                sums[at] = one[at] + other[at]
            for at in range(bins * (1 - row % 2)):  # on even rows only
                doubled[row // 2, at] = sums[at]
            for shape in range(len(shapes)):
                if shapes[shape, 0] != 2 * tall or 2 * shapes[shape, 1] > bins:
                    continue
                while 2 * wide < shapes[shape, 1]:  # each of the `count` sums covers `wide` bins, up to half a patch
                    count, wide = count // 2, 2 * wide
                    for at in range(count):
                        sums[at] = sums[2 * at] + sums[2 * at + 1]
                sums[count] = sums[0] * (count * wide == bins)  # wrap round, if the sums cover every bin
                least, passed = np.float32(thresholds[shape] * 4 * tall * wide), 0
                for at in range(count):
                    passed += sums[at] + sums[at + 1] > least
                for at in range(count if passed else 0):
                    margin = (sums[at] + sums[at + 1]) / least
                    tile = (row + 1) * tall // _TILE_SLICES * across + (at + 1) * wide // _TILE_BINS
                    if margin > margins[tile]:
                        margins[tile] = margin
                        patches[tile, 0], patches[tile, 1], patches[tile, 2] = row * tall, at * wide, shape
        pooled, tall = doubled, 2 * tall
    return margins, patches


@compiled
def _next_unexplained(
    patches: Indices, margins: Floats, start: int, shapes: Indices, thresholds: Floats, arrays: _Cells
) -> tuple[int, float]:
    """The first patch from `start` that is still over its threshold and is mostly unexplained; and its mean."""
    power, floor, rise, products, explained, aside = arrays
    for number in range(start, len(patches)):
        first, low, shape = patches[number, 0], patches[number, 1], patches[number, 2]
        total = left = 0.0
        for row in range(first, first + shapes[shape, 0]):
            for column in range(low, low + shapes[shape, 1]):
                at = column - len(floor) * (column >= len(floor))
                noise = rise[row] * floor[at]
                total += float(_ratio(power[row, at], noise, products[row], explained[row, at], aside[row, at]))
                left += max(power[row, at] - explained[row, at], 0) / noise * (not aside[row, at])
        cells = shapes[shape, 0] * shapes[shape, 1]
        if total > cells * thresholds[shape] and 2 * left > cells * thresholds[shape] * margins[number]:
            return number, total / cells
    return len(patches), 0.0
