"""Detecting patches of true frequency and time in which the receivers are coherent, at a constant false-alarm rate.

A pair whose mean product over n cells is c scores z = n·|c|². Between unrelated signals z is exponential with a mean
of 1, whatever their levels. Steady or periodic signals that meet by chance can make any one pair coherent, so a
patch's score is the sum over all the pairs but the best.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from decode.bursts.detect.spectrogram import LINE_BINS, Box
from decode.coherent.view import OVER_FLOOR, Complexes, View
from decode.residues import Floats

FALSE_ALARMS = 1e-9  # for each patch; 26 MHz has 1.4 million of them a second
TILE_SLICES, TILE_COLUMNS = 4, 8  # half of the smallest patch along each axis; that patch has just enough looks to pass
_SCATTER = 0.1  # the error of a variance that is measured in noise alone, which the threshold has room for
_MAX_SLICES, _MAX_COLUMNS = 256, 1024  # in a larger patch, the clocks' errors would turn the phase
_Sums = TypeVar("_Sums", Complexes, Floats)


def score_of(z: Floats) -> Floats:
    """Return the sum over the first axis, less its greatest term if there are several."""
    total = z.sum(axis=0)
    return np.asarray(total - z.max(axis=0) if len(z) > 1 else total)


def false_alarm(score: float, pairs: int) -> float:
    """Return the chance that unrelated signals reach a score.

    The sum of all but the greatest of n exponentials is Σ E_i·i/(i + 1), for i from 1 to n - 1 (Rényi).

    >>> round(false_alarm(3.0, 2) / math.exp(-6), 9)
    1.0
    """
    means = [i / (i + 1) for i in range(1, pairs)] or [1.0]
    return sum(math.exp(-score / a) * math.prod(a / (a - b) for b in means if b != a) for a in means)


@cache
def least_score(pairs: int, chance: float = FALSE_ALARMS) -> float:
    """Return the score that unrelated signals pass with some chance."""
    return next(
        score for score in (quarters / 4 for quarters in itertools.count(4)) if 0 < false_alarm(score, pairs) < chance
    )


def measured_variance(view: View, box: Box) -> float:
    """Return a bound on the variance of the products, measured with the receivers detuned so that nothing is coherent.

    The variance can exceed noise's for two reasons. OFDM has fewer independent looks than noise, because of its guard
    interval. And two receivers whose rates repeat hold the same samples at some folds. Their two pairs with a third
    receiver then count only as one, and must reach twice the score.
    """
    tall, wide = 2 * TILE_SLICES, 2 * TILE_COLUMNS
    tiles, _ = view.correlation.tiles(
        box._replace(stop=box.first + max((box.stop - box.first) // tall, 1) * tall),
        view.pairs,
        tall,
        wide,
        apart=LINE_BINS,
    )
    repeated = min(math.comb(len(view.channels), 2) / len(view.pairs), 2)
    return repeated * max(float(np.median(np.square(np.abs(tiles)))) * tall * wide / math.log(2) - _SCATTER, 1.0)


def coherent_patches(view: View, searched: Box, taken: Sequence[Box]) -> Iterator[Box]:
    """Yield the patches that pass, the most coherent first. The caller may add to `taken` as it goes."""
    tiles, inverse_power = view.correlation.tiles(searched, view.pairs, TILE_SLICES, TILE_COLUMNS)
    tiles *= np.float32(view.variance**-0.5)
    floor_tiles = np.float32(OVER_FLOOR * view.floor * view.variance**-0.5) * inverse_power
    blanked = _blank(tiles, searched, taken)
    free = tiles[0] != 0
    for first, stop, low, high in _passing(tiles, floor_tiles):
        if len(taken) > blanked:
            blanked += _blank(tiles, searched, taken[blanked:])
            free = tiles[0] != 0
        # Skip a patch that is mostly taken. What is left of it shows better in a smaller patch.
        if 2 * np.count_nonzero(free[first:stop, low:high]) <= (stop - first) * (high - low):
            continue
        sums = tiles[:, first:stop, low:high].sum(axis=(1, 2))
        floor_sum = floor_tiles[first:stop, low:high].sum()
        if _scores(sums, floor_sum, (stop - first) * (high - low)) > least_score(len(tiles)):
            rows = (searched.first + TILE_SLICES * edge for edge in (first, stop))
            yield view.clipped(Box(*rows, *(searched.low + TILE_COLUMNS * edge for edge in (low, high))))


def _blank(tiles: Complexes, searched: Box, boxes: Sequence[Box]) -> int:
    """Set the tiles that some boxes touch to 0, and return how many boxes there were."""
    for first, stop, low, high in boxes:
        rows = max((first - searched.first) // TILE_SLICES, 0), max(-((searched.first - stop) // TILE_SLICES), 0)
        columns = max((low - searched.low) // TILE_COLUMNS, 0), max(-((searched.low - high) // TILE_COLUMNS), 0)
        tiles[:, slice(*rows), slice(*columns)] = 0
    return len(boxes)


def _scores(sums: Complexes, floor_sums: Floats, tiles: int) -> Floats:
    """Return the scores of patches of so many tiles, after subtracting the noise that the receivers share."""
    beyond = np.maximum(np.abs(sums) - floor_sums, 0)
    return score_of(beyond * beyond) * np.float32(TILE_SLICES * TILE_COLUMNS / tiles)


def _passing(tiles: Complexes, floor_tiles: Floats) -> list[list[int]]:
    """Return the edges, in tiles, of each patch that passes the threshold.

    The patches' sizes double along each axis, and patches of one size overlap by half.
    """
    found, least = [np.zeros((0, 5))], least_score(len(tiles))
    for tall, wide, sums, floor_sums in _pooled(tiles, floor_tiles):
        scores = _scores(_neighbours(sums), _neighbours(floor_sums), 4 * tall * wide)
        rows, columns = np.nonzero(scores > least)
        edges = rows * tall, (rows + 2) * tall, columns * wide, (columns + 2) * wide
        found.append(np.column_stack([scores[rows, columns] / (tall * wide), *edges]))
    table = np.concatenate(found)
    passing: list[list[int]] = table[np.argsort(-table[:, 0], kind="stable"), 1:].astype(int).tolist()
    return passing


def _pooled(tiles: Complexes, floor_tiles: Floats) -> Iterator[tuple[int, int, Complexes, Floats]]:
    """Yield the sums over half patches of each size. To halve the work, sizes are skipped in a chessboard pattern."""
    tall = 1
    while tiles.shape[1] > 1 and 2 * tall * TILE_SLICES <= _MAX_SLICES:
        sums, floor_sums, wide = tiles, floor_tiles, 1
        while sums.shape[2] > 1 and 2 * wide * TILE_COLUMNS <= _MAX_COLUMNS:
            if (tall * wide).bit_length() % 2:  # the area is a power of four
                yield tall, wide, sums, floor_sums
            sums = _halved(sums, -1)
            floor_sums = _halved(floor_sums, -1)
            wide = 2 * wide
        tiles = _halved(tiles, -2)
        floor_tiles = _halved(floor_tiles, -2)
        tall = 2 * tall


def _halved(values: _Sums, axis: int) -> _Sums:
    values = values.swapaxes(axis, -1)
    return np.asarray(values[..., :-1:2] + values[..., 1::2]).swapaxes(axis, -1)


def _neighbours(values: _Sums) -> _Sums:
    """Return the sum of each two-by-two block of neighbours."""
    rows = values[..., :-1, :] + values[..., 1:, :]
    return np.asarray(rows[..., :-1] + rows[..., 1:])
