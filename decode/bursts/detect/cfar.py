"""Finding patches of cells that stand over the noise, at a constant false-alarm rate (CFAR).

The mean of a patch of n independent looks at noise has a gamma distribution, so each shape of patch has a threshold
that noise passes with a known chance. The shapes run from a click to a carrier and to a wide, faint packet, so that
one of them suits any signal to within about 1 dB. Patches of one shape overlap by half.
"""

from typing import NamedTuple

import numpy as np
import scipy

from decode.bursts.detect.spectrogram import Box, Spectrogram, looks_in
from decode.compiling import compiled
from decode.residues import Floats, Indices, Mask

FALSE_ALARMS = 1e-8  # for each patch, which gives one false alarm in 18 s at 2.4 MS/s
PATCHES_PER_CELL = 2.3  # counted over all the shapes; a receiver has as many cells as samples
MIN_EXCESS = 0.5  # real floors ripple by about 1 dB, which a large patch would take for a signal
_MAX_CELLS = 1024  # in a patch; the threshold has fallen to `MIN_EXCESS` well before this size
# The patches' shapes, as (slices, bins). Both are powers of two, and every other pair is left out, as on a chessboard.
_SHAPES = np.array([(2 << t, 2 << f) for t in range(7) for f in range(t % 2, 6, 2) if 4 << t << f <= _MAX_CELLS])


class Detection(NamedTuple):
    """A patch of one receiver, whose mean power is `ratio` times what noise and known signals account for."""

    spectrogram: Spectrogram
    patch: Box
    ratio: float


class Detector:
    """Searches one receiver's cells, less those that are explained or have been set aside."""

    def __init__(self, spectrogram: Spectrogram) -> None:
        self._spectrogram = spectrogram
        self._aside = np.zeros(spectrogram.power.shape, bool)
        looks = np.array([looks_in(slices, bins) for slices, bins in _SHAPES.tolist()])
        self._thresholds = np.maximum(scipy.special.gammainccinv(looks, FALSE_ALARMS) / looks, 1 + MIN_EXCESS)
        self._given: set[Box] = set()

    def strongest(self) -> Detection | None:
        """Return the patch that is furthest over its threshold, if any. One that recurs is marked as explained."""
        own = self._spectrogram
        sums = _summed_ratios(own.power, own.floor, own.rise, own.products, own.explained, self._aside)
        *edges, ratio = _best_patch(sums, own.bins, _SHAPES, self._thresholds)
        if (patch := Box(*map(int, edges))) in self._given and ratio:  # cancelling its signal has left it there
            own.explain(patch.rows, patch.columns.astype(float), own.cut(own.power, patch))
            return self.strongest()
        self._given.add(patch)
        return Detection(own, patch, ratio) if ratio else None

    def set_aside(self, *boxes: Box) -> None:
        """Treat some cells as noise from now on."""
        for box in boxes:
            for bins in self._spectrogram.images(box.columns):
                self._aside[max(box.first - 1, 0) : box.stop + 1, bins] = True


@compiled
def _summed_ratios(power: Floats, floor: Floats, rise: Floats, products: Floats, known: Floats, aside: Mask) -> Floats:
    """The summed-area table of each cell's power over its noise and known power. It runs on round the spectrum."""
    (slices, bins), widest = power.shape, _SHAPES[:, 1].max()
    sums = np.empty((slices + 1, bins + widest + 1))
    sums[0], sums[:, 0] = 0, 0
    ratios = np.empty(bins, np.float32)
    for row in range(slices):
        for at in range(bins):
            ratio = power[row, at] / (rise[row] * floor[at] + known[row, at])
            is_noise = aside[row, at] | (power[row, at] < products[row])  # clipping may have made such a cell
            ratios[at] = min(ratio, np.float32(1)) if is_noise else ratio
        along = 0.0
        for at in range(bins + widest):
            along += ratios[at if at < bins else at % bins]
            sums[row + 1, at + 1] = sums[row, at + 1] + along
    return sums


@compiled
def _best_patch(sums: Floats, bins: int, shapes: Indices, thresholds: Floats) -> tuple[int, int, int, int, float]:
    """The edges and the mean of the patch that is furthest over its threshold; all 0 if there is none."""
    best, margin = (0, 0, 0, 0, 0.0), 1.0
    for shape in np.flatnonzero(2 * shapes[:, 1] <= bins):
        tall, wide = shapes[shape]
        least = thresholds[shape] * tall * wide
        for first in range(0, len(sums) - tall, tall // 2):
            top, bottom = sums[first], sums[first + tall]
            for low in range(0, bins, wide // 2):
                left, right = np.uintp(low), np.uintp(low + wide)  # unsigned, so that numba tests no index's sign
                total = bottom[right] - bottom[left] - top[right] + top[left]
                if total > margin * least:
                    best, margin = (first, first + tall, low, low + wide, total / (tall * wide)), total / least
    return best
