"""The noise floor of one receiver: what is left when signals are taken away in time, and then in frequency.

In time, each bin's quiet level is the mean of its lower values over the last few seconds, so a burst of any strength
leaves it alone. In frequency, a morphological opening takes off the signals that never stop. What then rises in a
single slice across the whole spectrum (the skirts of a strong signal, a step in gain) is that slice's `rise`.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
import scipy

from decode.bursts.detect.spectrogram import Block, looks_in
from decode.bursts.pieces import Piece
from decode.residues import Floats, Mask

_SEGMENTS = 8  # of a block; a bin is quiet in a block if it is in a quarter of them
_REMEMBERED_BLOCKS = 32  # usually 3.2 s: longer than a packet, and short enough to follow a change of gain
_GATE_SIGMAS = 4.0  # about the lower quartile, which takes in 99.96% of noise
_PASSBAND_SHARE = 0.6  # of the spectrum: the least that a receiver's filter leaves level
_ROLL_OFF_SHARE = 0.2  # of the spectrum: the most that the usual filters turn far down
RIPPLE = 3.0  # a real receiver's noise has humps and faint lines up to 5 dB high, so no more than that is a signal
_QUIET_SHARE = 0.15  # of a slice's bins: the least that signals are taken to leave free
_QUIET_LEVEL = 0.328  # that quantile of noise: a gamma distribution with a cell's looks, and a mean of 1
_QUIET_SIGMA = 2.17  # of that quantile's logarithm, times the square root of the looks; from the gamma density
_SMOOTHED_SLICES = 15  # a rise too slight to show in one slice must last for half of these
_CLICK_CREST = 30.0  # the highest of a click's lumps, over this estimate of its level; a pulse's own peak is higher
_DYNAMIC_RANGE = 1e9  # under a slice's strongest cell; the cells are sent with 10 dB more


class NoiseFloor:
    """Follows one receiver's floor from block to block."""

    def __init__(self) -> None:
        self._quiet: deque[Floats] = deque(maxlen=_REMEMBERED_BLOCKS)
        self._slices = 0

    def add(self, power: Floats, observed: Mask, unit: float) -> None:
        """Take a block's cells, whose powers are in `unit`s."""
        segments = segment_means(power, observed)
        self._quiet.append(unit * quiet_mean(segments, looks_in(observed.sum() / len(segments), 1)).astype(float))
        self._slices = max(self._slices, int(observed.sum()))

    def density(self) -> tuple[Floats, float]:
        """Return the floor in each bin, and its typical level."""
        return under_steady_signals(quiet_mean(np.array(self._quiet), looks_in(self._slices, 1), may_dip=True))


def segment_means(power: Floats, observed: Mask) -> Floats:
    """Return the mean spectrum of each of a few equal parts of the observed slices."""
    rows = power if observed.all() else power[observed]
    length = max(len(rows) // _SEGMENTS, 1)
    return np.asarray(rows[: len(rows) // length * length].reshape(-1, length, power.shape[1]).mean(axis=1))


def quiet_mean(levels: Floats, looks: float, *, may_dip: bool = False) -> Floats:
    """Return the mean of the values in each column that noise could put as far over its lower quartile.

    With `may_dip`, values as far under it are left out too, as a passing dip in gain.

    >>> quiet_mean(np.array([[1.0], [1.125], [0.875], [900], [40], [0.1]]), looks=100, may_dip=True).tolist()
    [1.0]
    """
    quartile, gate = np.sort(levels, axis=0)[len(levels) // 4], math.exp(_GATE_SIGMAS / math.sqrt(looks))
    quiet = (may_dip * quartile / gate <= levels) & (levels <= quartile * gate)
    return np.asarray((levels * quiet).sum(axis=0) / quiet.sum(axis=0, dtype=levels.dtype))


def under_steady_signals(quiet: Floats) -> tuple[Floats, float]:
    """Return the floor under quiet levels that may hold signals 60% of the spectrum wide; and its typical level."""
    bins = round(_PASSBAND_SHARE * len(quiet)) | 1
    highest = RIPPLE * scipy.ndimage.grey_opening(quiet, (bins,), mode="wrap")
    return np.minimum(quiet, highest), float(np.median(quiet[quiet <= highest]))


def rise_of(power: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """Return how far the whole of each slice stands over the floor, as a ratio of 1 or more; and its strongest cell.

    This is an order-statistic CFAR across frequency: the estimate is a low quantile of the slice's own cells.
    """
    quiet_bins, strongest = (power < _QUIET_LEVEL * floor).sum(axis=1, dtype=np.int16), power.max(axis=1)
    sigma = _QUIET_SIGMA / math.sqrt(looks_in(1, len(floor)))
    rank = int(_QUIET_SHARE * len(floor))
    # To find a quantile is slow, and most slices have enough quiet bins to show that they have not risen.
    risen = np.flatnonzero(quiet_bins < rank * (1 - 2 * sigma))
    level = np.ones(len(power), np.float32)
    level[risen] = np.sort(power[risen] / floor, axis=1)[:, rank] / _QUIET_LEVEL
    lasting = scipy.ndimage.median_filter(level, _SMOOTHED_SLICES)
    sudden = np.where(level > math.exp(_GATE_SIGMAS * sigma), level, 1)
    # A brief, flat rise is a click that both windows of a cell see alike, so its spectrum is far lumpier than noise.
    sudden[(level > RIPPLE * lasting) & (strongest < _CLICK_CREST * level)] *= RIPPLE
    return np.maximum(np.maximum(lasting, sudden), strongest / np.float32(_DYNAMIC_RANGE)), strongest


def plateau(block: Block) -> float:
    """Return, in dB, how far every receiver's typical floor stands over its lowest fifth.

    That is the shape of a narrow filter, and just as much of a steady signal too wide for the opening to take off.
    """
    return min((-10 * math.log10(np.quantile(each.floor, _ROLL_OFF_SHARE)) for each in block.spectrograms), default=0.0)


def unexplained_rise(block: Block, pieces: Sequence[Piece]) -> float:
    """Return, in dB, the most that every receiver's noise has risen for some time, by more power than any piece has."""
    if not block.spectrograms:
        return 0.0
    rise = np.min([each.rise for each in block.spectrograms], axis=0)
    if rise.max() < RIPPLE:
        return 0.0
    added = (rise - 1) * block.noise * min(each.channel.span_hz for each in block.spectrograms)
    for piece in pieces:
        rows = slice(max(piece.slices.start - block.first - 1, 0), max(piece.slices.stop - block.first + 1, 0))
        rise[rows][added[rows] < piece.power] = 1
    return 10 * math.log10(scipy.ndimage.median_filter(rise, _SMOOTHED_SLICES).max())
