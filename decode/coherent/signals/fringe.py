"""Fringe fitting: a signal's phase in each receiver, and how that turns with time and with frequency.

Each signal has its own phases, as it reaches each antenna by its own path. What is left of a clock's error turns them
with time, and what is left of a delay turns them with frequency. Both show as one peak in the two-dimensional
transform of a pair's products.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from decode.bursts.detect.spectrogram import Box
from decode.coherent.signals.search import TILE_COLUMNS, TILE_SLICES, least_score, score_of
from decode.coherent.view import Complexes, View
from decode.peaks import vertex
from decode.residues import Floats, Indices, Mask

_TILES = 16  # along each axis of a box; more if it is so large that the phase could turn within a tile
# The greatest phase slopes that are searched for, in cycles. With steeper ones, the search's smallest patch would
# sum to half or less.
_MAX_BY_SLICE, _MAX_BY_COLUMN = 1 / (4 * TILE_SLICES), 1 / (4 * TILE_COLUMNS)
_FALSE_PEAKS = 1e-3  # the chance of a false peak in a pair's transform
_SLOPE_COST = 4.0  # the z that each fitted slope must gain; a slope that fits only noise gains ½
_SHOWN = 4.0  # the z at which a pair counts as showing a signal; 2% of pairs reach it by chance
_UNEVEN = 10.0  # the ratio by which the second and third best pairs' z have differed under a full band's interference
_DECIMATION = 4  # a long box is first fitted with one window in this many
_AMPLE_MARGIN = 10.0  # that fit is enough if it has this margin, the most that any rule asks of a signal
MIN_PAIRS = 3  # unless the rig has fewer; steady signals that meet by chance make one or two pairs coherent


@dataclass(frozen=True)
class Fringe:
    """How the receivers show the signal in a box.

    Attributes:
        phases: A row for each receiver: the phase in the box's first cell, and its slopes by slice and by column, all
            in cycles.
        pairs: The rig's pairs between the receivers that show the signal.
        z: The score of each of the rig's pairs: the power of its coherent sum, over the mean that chance gives.
    """

    box: Box
    phases: Floats
    pairs: Indices
    z: Floats

    @property
    def margin(self) -> float:
        """The ratio of the score to the threshold of detection."""
        return float(score_of(self.z)) / least_score(len(self.z))

    @property
    def is_confirmed(self) -> bool:
        """Whether the score passes the threshold, and enough pairs show the signal."""
        return self.margin > 1 and int(_shown(self.z).sum()) >= min(MIN_PAIRS, len(self.z))

    @property
    def receivers(self) -> set[int]:
        """The indices of the receivers that show the signal."""
        return set(self.pairs.ravel().tolist())

    def phases_in(self, box: Box) -> Floats:
        """Return `phases` for another box."""
        moved = self.phases[:, 1:] @ [box.first - self.box.first, box.low - self.box.low]
        return np.column_stack([self.phases[:, 0] + moved, self.phases[:, 1:]])


def fit_fringe(view: View, box: Box) -> Fringe | None:
    """Return the fringe of whatever is in a box, or None if no pair shows anything.

    A long box is first tried with a few of its windows, which are enough for a strong signal.
    """
    if box.stop - box.first >= 2 * TILE_SLICES * _TILES:
        fringe = _fitted(view, box, _DECIMATION)
        if fringe and fringe.margin > _AMPLE_MARGIN and len(fringe.pairs) == len(view.pairs):
            return fringe
    return _fitted(view, box, 1)


def _fitted(view: View, box: Box, every: int) -> Fringe | None:
    slices = box.stop - box.first
    columns = box.high - box.low
    receivers = len(view.tunings)
    tall = min(-(-slices // _TILES), 2 * TILE_SLICES)
    wide = min(2 * -(-columns // (2 * _TILES)), 2 * TILE_COLUMNS)  # rounded up to an even number
    tiles, _ = view.correlation.tiles(box, view.pairs, tall, wide, every=every)
    looks = slices * columns / (view.variance * every)
    tiles *= np.float32(tall * wide / (slices * columns) * math.sqrt(looks))  # so that z is the square of a pair's sum

    slopes = _slopes(tiles, view.pairs, receivers, (tall * _MAX_BY_SLICE, wide * _MAX_BY_COLUMN))
    unsloped = tiles.sum(axis=(1, 2))
    sloped = _sums_along(tiles, slopes[view.pairs[:, 0]] - slopes[view.pairs[:, 1]])
    gained = np.vdot(sloped, sloped).real - np.vdot(unsloped, unsloped).real
    if gained > _SLOPE_COST * 2 * (receivers - 1):
        sums = sloped
    else:
        sums, slopes = unsloped, 0 * slopes
    z = np.abs(sums).astype(float) ** 2
    if not (shown := _shown(z)).any():
        return None

    # The products are g_l·conj(g_k), so the gains are their matrix's principal eigenvector.
    matrix = np.zeros((receivers, receivers), complex)
    matrix[tuple(view.pairs.T)] = sums
    in_first_tile = np.angle(np.linalg.eigh(matrix, UPLO="U")[1][:, -1]) / (2 * math.pi)
    slopes = slopes / [tall, wide]
    phases = np.column_stack([in_first_tile - slopes @ [(tall - 1) / 2, (wide - 2) / 2], slopes])
    return Fringe(box, phases, view.pairs[np.isin(view.pairs, view.pairs[shown]).all(axis=1)], z)


def _shown(z: Floats) -> Mask:
    """Mark the pairs that show a signal: their z is over chance, and not far under the second best pair's."""
    return np.asarray(z > max(_SHOWN, np.sort(z)[-2:][0] / _UNEVEN))


def _slopes(tiles: Complexes, pairs: Indices, receivers: int, most: tuple[float, float]) -> Floats:
    """Return each receiver's phase slopes in time and frequency, in cycles a tile, fitted to the pairs' clear peaks."""
    shape = tuple(scipy.fft.next_fast_len(max(2 * count, 8)) for count in tiles.shape[1:])
    planes = np.abs(scipy.fft.fft2(tiles, shape))
    near = (np.abs(scipy.fft.fftfreq(size)) <= max(limit, 1 / size) for size, limit in zip(shape, most, strict=True))
    allowed = np.outer(*near)
    clear = math.log(allowed.sum() / _FALSE_PEAKS)
    differences = np.zeros((len(pairs), receivers))
    peaks = np.zeros((len(pairs), 2))
    for number, plane in enumerate(planes):
        row, column = divmod(int((plane * allowed).argmax()), shape[1])
        if (height := plane[row, column]) ** 2 > clear:
            down = row + vertex(plane[row - 1, column], height, plane[(row + 1) % shape[0], column])
            across = column + vertex(plane[row, column - 1], height, plane[row, (column + 1) % shape[1]])
            differences[number, pairs[number]] = height, -height
            peaks[number] = height * ((np.array([down, across]) / shape + 1 / 2) % 1 - 1 / 2)
    return np.asarray(np.linalg.lstsq(differences, peaks)[0])


def _sums_along(tiles: Complexes, slopes: Floats) -> Complexes:
    """Each pair's sum, with its slopes taken out."""
    down, across = (np.exp(-2j * np.pi * slopes[:, [axis]] * np.arange(tiles.shape[axis + 1])) for axis in (0, 1))
    return np.asarray(np.einsum("pr,prc,pc->p", down, tiles, across))
