"""Adding the receivers' copies of a whole window of the band, which may hold many signals, each with its own phases.

The copies' short-time spectra Z_l, in units of each one's noise, are gathered into tiles of about 1 ms by 4 kHz. With
R_lk the mean of Z_l·conj(Z_k) round a tile, and P_l = R_ll, a cell of the sum is

    Y = Σ w_l·conj(u_l)·Z_l / Σ w_l        w_l = √(S_l + ½) / (P_l - S_l)

    S_l  the power that copy l has in common with another (`shared_power`). The rest is noise and folded neighbours
    u_l  its phase against a reference copy, from the smallest neighbourhood that shows it beyond doubt (`phases`)

This is maximal-ratio combining with the gains measured locally. It needs the copies aligned well within a cell.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.peaks.spectrum import Complexes, Floats, power_of

Mask = NDArray[np.bool_]
_BIN_HZ, _MIN_BINS = 4e3, 16  # a bin is no wider than a voice channel's half, so that neighbours have their own
_TILE_STEPS = 8  # STFT windows in a tile
_NEAR_LOOKS = 30.0  # independent cells in 3 by 3 tiles: 1 / the mean squared coherence of unrelated noises
_LONG_TILES = 17  # the next neighbourhood, which finds a phase down to an SNR of -5 dB
# The threshold on looks × squared coherence. Noise passes it once in 8,000, and the phase is then good to 0.25 rad.
_PHASE_THRESHOLD = 9.0
_WIDER_SHARE = 0.01  # the weight of each wider neighbourhood, relative to the one before
_CLEAR = 4.0  # a neighbourhood with this many times the noise's power holds a signal
_LINE_BINS = 12  # a Hann window leaks under -75 dB of a line beyond this many bins on each side
_KEPT_SHARE = 0.7  # the reference is kept while its agreement is at least this share of the best copy's


class Grid(NamedTuple):
    """The size of the STFT for some sample rate. Its windows overlap by half."""

    bins: int

    @classmethod
    def at(cls, rate_hz: float) -> "Grid":
        return cls(max(2 ** math.ceil(math.log2(rate_hz / _BIN_HZ)), _MIN_BINS))

    @property
    def tile(self) -> int:
        """Samples in a tile."""
        return _TILE_STEPS * self.bins // 2

    @property
    def context(self) -> int:
        """How many samples on each side of an output sample affect it."""
        return (_LONG_TILES // 2 + 2) * self.tile

    @property
    def offsets(self) -> Floats:
        """Each bin's frequency, in cycles a sample."""
        return np.asarray(scipy.fft.fftfreq(self.bins))


class WindowSum(NamedTuple):
    """The sum, in units of one receiver's noise.

    Attributes:
        reference: The copy whose phase the sum has.
        covered: Marks the samples that at least one copy has.
        energy: How much each copy contributed to the shared signal.
        shared: Σ log S over the tiles in which copies clearly have a signal in common. The logarithm lets weak
            sidebands count too.
        agreement: For each copy, the share of its power that it has in common with another, in the tiles where most
            copies have a signal. NaN if there is no such tile.
        busiest: The frequency of the strongest such signal, in cycles a sample, and the samples in which it is on.
        is_active: Whether most copies have a signal somewhere, though perhaps not the same one.
    """

    samples: Complexes
    reference: int
    covered: Mask
    energy: Floats
    shared: float
    agreement: Floats
    busiest: tuple[float, slice]
    is_active: bool


def add_window(copies: Complexes, passes: Mask, grid: Grid, reference: int = 0) -> WindowSum:
    """Add copies whose noise has a power of 1, and whose length is a whole number of tiles.

    Args:
        copies: One copy in each row, with zeros where a receiver has no samples.
        passes: For each copy, the bins that reach its receiver.
        reference: The copy to take the phase from, unless it has little in common with the others.
    """
    count = len(copies)
    pairs = list(itertools.combinations(range(len(copies)), 2))
    cells = _cells(copies, grid)
    has_samples = np.asarray(copies.reshape(count, -1, grid.tile)[:, :, :: grid.bins // 4].all(axis=2))
    present = has_samples[:, :, None] & passes[:, None]
    covered = np.repeat(present.any(axis=(0, 2)), grid.tile)
    if count == 1:
        samples = _samples(cells[0] * passes[0], grid)
        energy = np.ones(1)
        return WindowSum(samples, 0, copies[0] != 0, energy, 0, np.full(1, np.nan), (0, slice(0)), is_active=False)

    # The power is indexed by copy, tile and bin. It is 1, the level of the noise, where a copy is absent.
    power = np.maximum(_near(power_of(cells).mean(axis=2)), 1) * present + ~present
    first, second = np.transpose(pairs)
    conjugates = cells.conj()
    cross = _near(np.array([(cells[one] * conjugates[other]).sum(axis=1) for one, other in pairs]) / _TILE_STEPS)
    coherence = cross * ((present[first] & present[second]) / np.sqrt(power[first] * power[second]))
    shared = shared_power(power_of(coherence), power, pairs)

    # Where most copies have a signal, each should agree with another.
    median_power = np.sort(power, axis=0)[(count - 1) // 2]
    common = median_power > _CLEAR
    agreement = (shared[:, common] / np.maximum(power[:, common] - 1, 1)) @ _shares(median_power[common])
    if not common.any():
        agreement = np.full(count, np.nan)
    # Rate each copy as a reference, by how much of the window it covers and how well it agrees with the others.
    has_bins = present.mean(axis=(1, 2))
    merit = has_bins * (agreement if (agreement > 1 / 2).any() else 1)
    reference = reference if merit[reference] >= _KEPT_SHARE * merit.max() else int(merit.argmax())

    weights = np.sqrt(shared + np.float32(1 / 2)) / np.maximum(power - shared, 1) * present
    if not (agreement > 1 / 2).any():
        # If the copies are out of step, each looks like interference to the others, so use the reference alone. Two
        # neighbours often coincide by chance, so do that only where over two thirds of the copies have a signal.
        is_everywhere = np.sort(power.max(axis=1), axis=0)[(count - 1) // 3] > _CLEAR
        weights[reference] = np.where(is_everywhere, 1e6 * present[reference], weights[reference])
    weights /= weights.sum(axis=0) + np.float32(1e-30)

    order = sorted(range(count), key=lambda row: (row != reference, -merit[row]))
    gains = weights * phases(dict(zip(pairs, pair_phases(coherence), strict=True)), order).conj()
    total = sum(gain[:, None] * own for gain, own in zip(gains, cells, strict=True))
    # The rest is statistics of the window, which `WindowSum` describes.
    is_one_signal = shared > np.maximum(power / 2, _CLEAR)
    busiest = int(np.argmax(np.sort(power.max(axis=1), axis=0)[(count - 1) // 2]))
    tiles = np.flatnonzero(power[:, :, busiest].max(axis=0) > _CLEAR)
    span = slice(tiles[0] * grid.tile, (tiles[-1] + 1) * grid.tile) if len(tiles) else slice(0, copies.shape[1])
    is_active = bool(np.sort(power.max(axis=(1, 2)))[(count - 1) // 2] > _CLEAR)
    energy = (weights * shared).sum(axis=(1, 2), dtype=float)
    samples = _samples(np.asarray(total), grid)
    place = grid.offsets[busiest], span
    in_common = float(np.log(shared[is_one_signal]).sum())
    return WindowSum(samples, reference, covered, energy, in_common, agreement, place, is_active)


def without_carrier(copies: Complexes) -> Complexes:
    """Return some copies, tapered, and without the strongest line that they all have."""
    spectra = scipy.fft.fft(copies * np.hanning(copies.shape[1]).astype(np.float32))
    line = int(np.abs(spectra).min(axis=0).argmax())
    spectra[:, np.arange(line - _LINE_BINS, line + _LINE_BINS + 1) % copies.shape[1]] = 0
    return np.asarray(scipy.fft.ifft(spectra))


def shared_power(squared_coherence: Floats, power: Floats, pairs: list[tuple[int, int]]) -> Floats:
    """Return S_l = max over k of |R_lk|² / (P_k - 1), less twice what chance gives, and at most P_l - 1."""
    beyond_chance = np.maximum(squared_coherence - np.float32(2 / _NEAR_LOOKS), 0) / np.float32(1 - 2 / _NEAR_LOOKS)
    undiluted = power / np.maximum(power - 1, 1)
    shared = np.zeros_like(power)
    for (one, other), value in zip(pairs, beyond_chance, strict=True):
        np.maximum(shared[one], value * undiluted[other], out=shared[one])
        np.maximum(shared[other], value * undiluted[one], out=shared[other])
    return np.minimum(shared * power, power - 1)


def pair_phases(coherence: Complexes) -> Complexes:
    """Return, for each pair and tile, a complex number with the pair's phase, whose magnitude is the confidence.

    Free-running oscillators wander, which needs short means, but faint signals need long ones. So four neighbourhoods
    are combined: 3 tiles, 17 tiles, all the time, and all the window. Each counts only as far as its coherence is over
    the threshold, and then outweighs every wider one.
    """
    tiles = coherence.shape[1]
    sums = np.cumsum(np.pad(coherence, ((0, 0), (_LONG_TILES // 2 + 1, _LONG_TILES // 2), (0, 0))), axis=1)
    long = (sums[:, _LONG_TILES:] - sums[:, :-_LONG_TILES]) * np.float32(1 / _LONG_TILES)
    means = (coherence, 3), (long, _LONG_TILES), (coherence.mean(axis=1, keepdims=True), tiles)
    sure = np.zeros_like(coherence)
    for rank, (mean, length) in enumerate(means):
        excess = np.maximum(power_of(mean) * np.float32(_NEAR_LOOKS * length / 3) - np.float32(_PHASE_THRESHOLD), 0)
        sure += mean * (excess * np.float32(_WIDER_SHARE**rank))
    everywhere = _unit(sure.sum(axis=(1, 2), keepdims=True))
    return np.asarray(sure + everywhere * np.float32(_WIDER_SHARE ** (len(means) + 1)))


def phases(of_pairs: dict[tuple[int, int], Complexes], order: list[int]) -> Complexes:
    """Return each copy's u.

    The first copy in `order` has u = 1. Each later copy is aligned with those before it, and then again with all the
    others.
    """
    found = {order[0]: np.ones_like(next(iter(of_pairs.values())))}
    for row in order[1:] + order[1:-1]:
        others = (other for other in found if other != row)
        votes = ((of_pairs[row, k] if row < k else of_pairs[k, row].conj()) * found[k] for k in others)
        found[row] = _unit(np.asarray(sum(votes)))
    return np.array([found[row] for row in range(len(order))])


def _shares(values: Floats) -> Floats:
    """Return weights that go as the log of the power, so that one strong signal cannot outweigh the whole window."""
    logs = np.log(values)
    return np.asarray(logs / max(logs.sum(), 1e-30))


def _unit(values: Complexes) -> Complexes:
    values = values + np.float32(1e-15)
    return np.asarray(values * (1 / np.sqrt(power_of(values) + np.float32(1e-36))))


def _near(tiles: NDArray[np.inexact]) -> NDArray[np.inexact]:
    """The mean over 3 by 3 tiles. The bins wrap round, and the first and last tiles in time count twice."""
    across = tiles + np.roll(tiles, 1, axis=2) + np.roll(tiles, -1, axis=2)
    padded = np.concatenate([across[:, :1], across, across[:, -1:]], axis=1)
    return np.asarray((padded[:, :-2] + padded[:, 1:-1] + padded[:, 2:]) * np.float32(1 / 9))


def _window(grid: Grid) -> Floats:
    """Return the sine window. The squares of overlapping windows add up to 1."""
    return np.sin(np.pi * (np.arange(grid.bins, dtype=np.float32) + 0.5) / grid.bins)


def _cells(copies: Complexes, grid: Grid) -> Complexes:
    """Return the STFTs, indexed by copy, tile, step and bin, and scaled so that white noise keeps its power."""
    half, window = grid.bins // 2, _window(grid)
    steps = np.lib.stride_tricks.sliding_window_view(np.pad(copies, ((0, 0), (half, 0))), grid.bins, axis=1)[:, ::half]
    cells = scipy.fft.fft(steps * (window / np.linalg.norm(window)), overwrite_x=True)
    return np.asarray(cells.reshape(len(copies), -1, _TILE_STEPS, grid.bins))


def _samples(cells: Complexes, grid: Grid) -> Complexes:
    """The inverse of `_cells`, for one copy. The last half step is incomplete."""
    half, window = grid.bins // 2, _window(grid)
    steps = scipy.fft.ifft(cells.reshape(-1, grid.bins)) * (window * np.linalg.norm(window))
    steps[:-1, half:] += steps[1:, :half]
    return np.asarray(steps[:, half:].ravel())
