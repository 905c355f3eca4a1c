"""The receivers' products at true frequencies.

With Z_l(t, f) from `stft`, the mean of Z_l·conj(Z_k) is g_l·conj(g_k)·S(f) however full the band is, since whatever
else folds there comes from different frequencies in each receiver. This is the co-prime sampling of Xiao, Zhang and
Xiao, in the frequency domain and for any rates. Over N independent cells its error is √(P_l·P_k / N), where P is the
folded power.

V = Z/√P is Z whitened by each cell's local power. The mean of V_l·conj(V_k) is the coherence. Its error is 1/√N
whatever the levels are, and a strong signal that covers some cells of one receiver costs only those cells.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsp.compiling import compiled, inlined
from dsp.correlator.stft import WINDOWS, Stft
from dsp.peaks.spectrum import Complexes, Floats, Indices

_BATCH = 1024  # cells that are worked on at once: enough for the vector unit, and few enough for the nearest cache


class Layout(NamedTuple):
    """Where each receiver's STFT holds some true frequencies in some windows. The first axis is the receiver.

    Attributes:
        below, weights: From `Stft.lookup`.
        turns, step: For each window, the phase correction of the first column, and its growth by column, in cycles.
    """

    cells: Floats
    below: Indices
    weights: Floats
    turns: Floats
    step: Floats


def layout_of(
    stfts: Sequence[Stft], cells: Floats, slices: range, columns: range, cell_hz: float, apart: int = 0
) -> Layout:
    """Lay out some slices. `cells` holds those of all the STFTs, and column n is at n cells from 0 Hz.

    Each receiver is tuned `apart` columns higher than the one before.
    """
    windows = slice(WINDOWS * slices.start, WINDOWS * slices.stop)
    detuned = apart * np.arange(len(stfts))
    frequency_hz = (np.arange(columns.start, columns.stop, columns.step) + detuned[:, None]) * cell_hz
    for each in stfts:
        each.prepare(slices.start, slices.stop)
    below, weights = zip(*(each.lookup(hz) for each, hz in zip(stfts, frequency_hz, strict=True)), strict=True)
    late_s = np.array([each.late_s[windows] for each in stfts])
    turns = np.array([each.turns[windows] for each in stfts]) - frequency_hz[:, :1] * late_s
    return Layout(cells[windows], np.array(below), np.array(weights), turns, -columns.step * cell_hz * late_s)


@inlined
def _unfold(layout: Layout, windows: tuple[int, int, int], low: int, columns: int, batch: Floats) -> int:
    """Fill a batch with some columns of a range of windows, one after another, and return how many cells that is.

    `windows` is a start, a stop and a step, and `low` is the first column. Each receiver has three rows in the batch:
    the real and the imaginary part of V, and 1/√P.
    """
    count = 0
    for receiver in range(len(batch)):
        # Interpolate each column between two bins, and rotate it by the phase correction.
        below, one, other = (
            layout.below[receiver, low:],
            layout.weights[receiver, 0, low:],
            layout.weights[receiver, 1, low:],
        )
        count = 0
        for window in range(windows[0], windows[1], windows[2]):
            cells, step = layout.cells[window, receiver], 2 * math.pi * layout.step[receiver, window]
            angle = 2 * math.pi * (layout.turns[receiver, window] % 1) + low * step
            phasor, turn = np.complex64(cmath.rect(1.0, angle)), np.complex64(cmath.rect(1.0, step))
            real, imaginary, power = batch[receiver, 0, count:], batch[receiver, 1, count:], batch[receiver, 2, count:]
            for at in range(columns):
                under, over = cells[np.uintp(below[at])], cells[np.uintp(below[at] + 1)]
                x, y = one[at] * under[0] + other[at] * over[0], one[at] * under[1] + other[at] * over[1]
                real[at], imaginary[at] = x * phasor.real - y * phasor.imag, x * phasor.imag + y * phasor.real
                power[at] = under[2] + over[2]
                phasor *= turn
            count += columns
        # Whiten. The third row holds the sum of two bins' powers until here, and 1/√P afterwards.
        real, imaginary, inverse = batch[receiver, 0], batch[receiver, 1], batch[receiver, 2]
        for at in range(count):
            inverse[at] = np.sqrt(np.float32(2) / inverse[at])
            real[at] *= inverse[at]
            imaginary[at] *= inverse[at]
    return count


@compiled
def summed_products(
    layout: Layout, pairs: Indices, tall: int, wide: int, every: int, whitened: bool
) -> tuple[Complexes, Floats]:
    """Return each pair's sums over tiles of `tall` slices by `wide` columns; and the sums of 1/P, as receivers' means.

    The products are those of V if `whitened`, and otherwise those of Z. One in `every` windows is used.
    """
    (receivers, windows), columns, tall = layout.turns.shape, layout.below.shape[1], WINDOWS * tall
    # Each pair has a real plane and then an imaginary one. The last plane is for 1/P.
    tiles = np.zeros((2 * len(pairs) + 1, (windows + tall - 1) // tall, (columns + wide - 1) // wide), np.float32)
    batch, sums = np.empty((receivers, 3, _BATCH), np.float32), np.empty((len(tiles), _BATCH), np.float32)
    for row in range(tiles.shape[1]):
        for low in range(0, columns, _BATCH):
            # A batch is `down` windows by `across` columns. Sum the batches cell by cell, and then into the tiles.
            across, stop = min(_BATCH, columns - low), min((row + 1) * tall, windows)
            down = min(_BATCH // across, tall // every)
            sums[:, : down * across] = 0
            for first in range(row * tall, stop, down * every):
                count = _unfold(layout, (first, min(first + down * every, stop), every), low, across, batch)
                for receiver in range(receivers):
                    _add_inverses(batch[receiver], sums[-1], count, whitened)
                for pair in range(len(pairs)):
                    _add_pair(batch[pairs[pair, 0]], batch[pairs[pair, 1]], sums[2 * pair], sums[2 * pair + 1], count)
            for part in range(len(sums)):
                _add_to_tiles(sums[part], down, low, across, wide, tiles[part, row])
    return tiles[:-1:2] + np.complex64(1j) * tiles[1::2], tiles[-1] / np.float32(receivers)


@inlined
def _add_inverses(own: Floats, total: Floats, count: int, whitened: bool) -> None:
    """Add one receiver's 1/P to a total. Unless it is to stay whitened, turn its V back into Z."""
    real, imaginary, inverse = own[0], own[1], own[2]
    for at in range(count):
        total[at] += inverse[at] * inverse[at]
    for at in range(0 if whitened else count):
        real[at], imaginary[at] = real[at] / inverse[at], imaginary[at] / inverse[at]


@inlined
def _add_pair(one: Floats, other: Floats, real: Floats, imaginary: Floats, count: int) -> None:
    """Add one pair's products to the sums.

    There are two loops, as the compiler vectorises only those with few arrays.
    """
    for at in range(count):
        real[at] += one[0, at] * other[0, at] + one[1, at] * other[1, at]
    for at in range(count):
        imaginary[at] += one[1, at] * other[0, at] - one[0, at] * other[1, at]


@inlined
def _add_to_tiles(sums: Floats, down: int, low: int, across: int, wide: int, tiles: Floats) -> None:
    """Add up a batch of `down` windows by `across` columns, which begin with column `low`."""
    for window in range(1, down):
        later = sums[window * across :]
        for at in range(across):
            sums[at] += later[at]
    for tile in range(low // wide, (low + across + wide - 1) // wide):
        total = np.float32(0)
        for at in range(np.uintp(max(tile * wide - low, 0)), np.uintp(min((tile + 1) * wide - low, across))):
            total += sums[at]
        tiles[tile] += total


@compiled
def phased_products(layout: Layout, pairs: Indices) -> Floats:
    """Return three values for each slice and column, for a signal that the layout has put in phase.

    They are the pairs' mean coherence; their mean 1/√(P_l·P_k); and the signal's power, in which each pair has the
    weight 1/(P_l·P_k), as that is one over its variance.
    """
    (receivers, windows), columns = layout.turns.shape, layout.below.shape[1]
    values, share = np.empty((3, windows // WINDOWS, columns), np.float32), np.float32(1 / (WINDOWS * len(pairs)))
    batch, sums = np.empty((receivers, 3, _BATCH), np.float32), np.empty((6, _BATCH), np.float32)
    for low in range(0, columns, _BATCH):
        across = min(_BATCH, columns - low)
        for first in range(0, windows // WINDOWS, _BATCH // across):
            stop, sums[:] = min(first + _BATCH // across, windows // WINDOWS), 0
            # Sum over the pairs, and over the windows of each slice.
            for window in range(WINDOWS):
                count = _unfold(layout, (WINDOWS * first + window, WINDOWS * stop, WINDOWS), low, across, batch)
                for pair in range(len(pairs)):
                    _add_phased(batch[pairs[pair, 0]], batch[pairs[pair, 1]], sums, count)
            for at in range(count):
                # Turn the sums into means.
                sums[0, at], sums[1, at] = sums[0, at] * share, sums[1, at] * share
                sums[2, at] /= sums[3, at] + np.float32(1e-37)
            for part in range(3):
                for row in range(first, stop):
                    _copy(sums[part, (row - first) * across :], values[part, row, low:], across)
    return values


@inlined
def _add_phased(one: Floats, other: Floats, sums: Floats, count: int) -> None:
    """Add one pair's terms to `sums`.

    With c the coherence and s = 1/√(P_l·P_k), rows 0 to 3 gain c, s, c·s and s². Rows 4 and 5 are working space.
    """
    product, scale = sums[4], sums[5]
    for at in range(count):
        product[at] = one[0, at] * other[0, at] + one[1, at] * other[1, at]
    for at in range(count):
        scale[at] = one[2, at] * other[2, at]
    for row, values in enumerate((product, scale)):
        plain, weighted = sums[row], sums[row + 2]
        for at in range(count):
            plain[at] += values[at]
            weighted[at] += values[at] * scale[at]


@inlined
def _copy(source: Floats, target: Floats, count: int) -> None:
    for at in range(count):
        target[at] = source[at]
