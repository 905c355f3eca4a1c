"""The noise floor of one receiver: what is left when signals are removed along time, and then along frequency.

Along time, each bin's quiet level is the mean of its lower values over the last few seconds, so no burst affects it,
however strong. Along frequency, a morphological opening removes the signals that never stop. Power that raises the
whole spectrum in some slices, such as a strong signal's skirts or a step in gain, is those slices' `rise`.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
import scipy

from decode.bursts.detect.spectrogram import RIPPLE, Block, looks_in
from decode.bursts.pieces import Piece
from decode.residues import Floats, Mask

_SEGMENTS = 8  # of a block; a bin's quiet level is found if the bin is free in a quarter of them
_REMEMBERED_BLOCKS = 32  # usually 3.2 s: longer than a packet, and short enough to follow a change of gain
_GATE_SIGMAS = 4.0  # a gate this wide about the lower quartile takes in 99.96% of noise
_PASSBAND_SHARE = 0.6  # the least share of the spectrum over which a receiver's filter is flat
_QUIET_SHARE = 0.15  # of a slice's bins: the least that signals are taken to leave free
_QUIET_LEVEL = 0.328  # the `_QUIET_SHARE` quantile of noise: a gamma distribution with a cell's looks, and a mean of 1
_QUIET_SIGMA = 2.17  # of that quantile's logarithm, times the square root of the looks; from the gamma density
_SMOOTHED_SLICES = 15  # a rise too slight to show in one slice must last for half of these
_CLICK_CREST = 30.0  # a click's highest cell stays under this many times its slice's level; a pulse's peak does not
_DYNAMIC_RANGE = 1e9  # the noise is at most this far under a slice's strongest cell; cells are sent with 10 dB more


class NoiseFloor:
    """Follows one receiver's floor from block to block."""

    def __init__(self) -> None:
        self._quiet: deque[Floats] = deque(maxlen=_REMEMBERED_BLOCKS)
        self._slices = 0

    def add(self, power: Floats, observed: Mask, unit: float) -> None:
        """Take a block's cells. Multiplying their powers by `unit` makes them absolute."""
        segments = segment_means(power, observed)
        self._quiet.append(unit * quiet_mean(segments, looks_in(observed.sum() / len(segments), 1)).astype(float))
        self._slices = max(self._slices, int(observed.sum()))

    def density(self) -> tuple[Floats, float]:
        """Return the floor in each bin, and its typical level."""
        quiet = quiet_mean(np.array(self._quiet), looks_in(self._slices, 1), may_dip=True)
        highest = RIPPLE * self._quiet[-1]
        # No signal lowers a floor, so a fall in most bins means less gain. The old floor would then hide weak bursts.
        has_fallen = 2 * np.count_nonzero(highest < quiet) > len(quiet)
        quiet = np.minimum(quiet, highest) if has_fallen else quiet
        under_steady_signals = RIPPLE * _opening(quiet)
        return np.minimum(quiet, under_steady_signals), float(np.median(quiet[quiet <= under_steady_signals]))

    def pause(self) -> None:
        """Prepare for a gap in the samples: a signal that now raises most of the spectrum is taken to last."""
        if self._quiet:
            broad = _opening(self._quiet[-1])
            self._quiet = deque((np.maximum(each, broad) for each in self._quiet), _REMEMBERED_BLOCKS)


def segment_means(power: Floats, observed: Mask) -> Floats:
    """Return the mean spectrum of each of a few equal parts of the observed slices."""
    rows = power if observed.all() else power[observed]
    length = max(len(rows) // _SEGMENTS, 1)
    return np.asarray(rows[: len(rows) // length * length].reshape(-1, length, power.shape[1]).mean(axis=1))


def quiet_mean(levels: Floats, looks: float, *, may_dip: bool = False) -> Floats:
    """Return each column's mean, leaving out the values too far over its lower quartile to be noise.

    With `may_dip`, values equally far under the quartile are left out too, as a passing dip in gain.

    >>> quiet_mean(np.array([[1.0], [1.125], [0.875], [900], [40], [0.1]]), looks=100, may_dip=True).tolist()
    [1.0]
    """
    quartile = np.sort(levels, axis=0)[len(levels) // 4]
    gate = math.exp(_GATE_SIGMAS / math.sqrt(looks))
    lowest = quartile / gate if may_dip else 0
    quiet = (lowest <= levels) & (levels <= quartile * gate)
    return np.asarray((levels * quiet).sum(axis=0) / quiet.sum(axis=0, dtype=levels.dtype))


def _opening(quiet: Floats) -> Floats:
    """The morphological opening, which removes every peak that is narrower than a receiver's passband."""
    return np.asarray(scipy.ndimage.grey_opening(quiet, (round(_PASSBAND_SHARE * len(quiet)) | 1,), mode="wrap"))


def rise_of(power: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """Return how far the whole of each slice stands over the floor, as a ratio of 1 or more; and its strongest cell.

    This is an order-statistic CFAR across frequency: the estimate is a low quantile of the slice's own cells.
    """
    quiet_bins = (power < _QUIET_LEVEL * floor).sum(axis=1, dtype=np.int16)
    strongest = power.max(axis=1)
    sigma = _QUIET_SIGMA / math.sqrt(looks_in(1, len(floor)))
    rank = int(_QUIET_SHARE * len(floor))
    # Sorting is slow, so it is skipped for the many slices whose count of quiet bins shows no rise.
    risen = np.flatnonzero(quiet_bins < rank * (1 - 2 * sigma))
    level = np.ones(len(power), np.float32)
    level[risen] = np.sort(power[risen] / floor, axis=1)[:, rank] / _QUIET_LEVEL
    lasting = scipy.ndimage.median_filter(level, _SMOOTHED_SLICES)
    sudden = np.where(level > math.exp(_GATE_SIGMAS * sigma), level, 1)
    # A brief, flat rise is a click. Both windows of a cell see it alike, so it varies far more by bin than noise.
    sudden[(level > RIPPLE * lasting) & (strongest < _CLICK_CREST * level)] *= RIPPLE
    return np.maximum(np.maximum(lasting, sudden), strongest / np.float32(_DYNAMIC_RANGE)), strongest


def plateau(block: Block) -> float:
    """Return, in dB, how far every receiver's typical floor stands over its lowest fifth.

    A narrow filter gives such a shape, and so does a steady signal that is too wide for the opening to remove.
    """
    return -10 * math.log10(max(np.quantile(each.floor, (1 - _PASSBAND_SHARE) / 2) for each in block.spectrograms))


def unexplained_rise(block: Block, pieces: Sequence[Piece]) -> float:
    """Return, in dB, the greatest lasting rise in every receiver's noise that no piece has the power to explain."""
    rise = np.min([each.rise for each in block.spectrograms], axis=0)
    if rise.max() < RIPPLE:
        return 0.0
    added = (rise - 1) * block.noise * min(each.channel.span_hz for each in block.spectrograms)
    for piece in pieces:
        rows = slice(max(piece.slices.start - block.first - 1, 0), max(piece.slices.stop - block.first + 1, 0))
        rise[rows][added[rows] < piece.power] = 1
    return 10 * math.log10(scipy.ndimage.median_filter(rise, _SMOOTHED_SLICES).max())
