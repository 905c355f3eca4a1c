"""Unfolding one channel's peaks across a band, and sieving the result by another channel."""

import math

import numpy as np

from decode.channel import Band
from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices, Mask
from decode.statistical.aliased_spectra import KINDS, USABLE_KINDS
from decode.statistical.evidence import GATE_SIGMAS, Evidence

_TURN = 2.0**32  # aliases are 32-bit fixed-point fractions of the rate, so integer overflow does the modulo
# A table has 2**bits cells: enough to give each peak `_CELLS_PER_PEAK`, within these limits on the bits.
_MIN_BITS, _MAX_BITS, _CELLS_PER_PEAK = 10, 20, 256
_BATCH_FOLDS = 1024


def fold_range(rate_hz: float, band_hz: Band) -> range:
    """Return the folds k for which x + k·m can be in the band, for some alias x in [0, m)."""
    return range(math.floor(band_hz[0] / rate_hz), math.floor(band_hz[1] / rate_hz) + 1)


def sieve(evidence: Evidence, pairs: list[tuple[int, int]], chosen: Mask, band_hz: Band, allowance: Indices) -> Floats:
    """Unfold the chosen peaks of each pair's first channel, and keep the frequencies near a peak of its second.

    The second channel's peaks are marked in a table of cells, so each frequency costs one addition and one look-up,
    and a few that are only nearly within a gate are kept too.

    Args:
        allowance: How many more frequencies may be tried, and how many more kept. Both are reduced in place, and one
            ends below 0 if the search was cut short.

    Returns:
        A row for each frequency that is kept: the number of its peak, the frequency, and the second channel.
    """
    return _sieve(
        np.array(pairs, np.intp).reshape(-1, 2),
        (float(band_hz[0]), float(band_hz[1])),
        (*evidence.aliased_spectra,),
        chosen,
        evidence.error_hz**2 + evidence.scatter_hz**2,
        np.array([evidence.clock_sigma, evidence.low_hz, evidence.high_hz]),
        allowance,
    )


@compiled
def _sieve(
    pairs: Indices,
    band_hz: Band,
    aliased_spectra: tuple[Floats, Floats, Indices, Indices],
    chosen: Mask,
    variance: Floats,
    channels: Floats,
    allowance: Indices,
) -> Floats:
    """Do the work of `sieve`. The rows of `channels` are each clock's σ, and each passband's low and high edges."""
    rate_hz, alias_hz, peak, starts = aliased_spectra
    kept: Floats = np.empty((_BATCH_FOLDS, 3))
    count = 0
    steps = np.empty(_BATCH_FOLDS, np.uint32)
    for pair in range(len(pairs)):
        first, second = pairs[pair, 0], pairs[pair, 1]
        low_hz = max(band_hz[0], channels[1, first], channels[1, second])
        high_hz = min(band_hz[1], channels[2, first], channels[2, second])
        of_clocks = (channels[0, first] ** 2 + channels[0, second] ** 2) * max(abs(low_hz), abs(high_hz)) ** 2
        # Take lines and wide peaks separately, or every line would get the gate of the widest peak.
        # The range is empty if the passbands do not overlap.
        for spectrum in range(KINDS * first, KINDS * first + USABLE_KINDS * (low_hz < high_hz)):
            widest = -1.0
            for entry in range(starts[spectrum], starts[spectrum + 1]):
                widest = max(widest, variance[peak[entry]] if chosen[peak[entry]] else -1.0)
            if widest < 0:
                continue
            targets = starts[KINDS * second], starts[KINDS * second + USABLE_KINDS]
            table, shift = _occupancy(alias_hz, peak, targets, chosen, variance, widest + of_clocks, rate_hz[second])
            last_fold = math.floor(high_hz / rate_hz[first])
            for fold in range(math.floor(low_hz / rate_hz[first]), last_fold + 1, _BATCH_FOLDS):
                folds = min(_BATCH_FOLDS, last_fold + 1 - fold)
                for step in range(folds):
                    steps[step] = _fixed_point((fold + step) * rate_hz[first], rate_hz[second])
                for entry in range(starts[spectrum], starts[spectrum + 1]):
                    if not chosen[peak[entry]]:
                        continue
                    allowance[0] -= folds
                    if count + folds > len(kept):
                        kept = _doubled(kept)
                    place = _fixed_point(alias_hz[entry], rate_hz[second])
                    for step in range(folds):
                        if table[np.uint32(place + steps[step]) >> shift]:
                            frequency_hz = alias_hz[entry] + (fold + step) * rate_hz[first]
                            if low_hz <= frequency_hz <= high_hz:
                                kept[count, 0], kept[count, 1], kept[count, 2] = peak[entry], frequency_hz, second
                                count, allowance[1] = count + 1, allowance[1] - 1
                    if min(allowance[0], allowance[1]) < 0:
                        return kept[:count]
    return kept[:count]


@compiled
def _doubled(rows: Floats) -> Floats:
    more = np.empty((2 * len(rows), rows.shape[1]))
    for at in range(rows.size):
        more.flat[at] = rows.flat[at]
    return more


@inlined
def _fixed_point(frequency_hz: float, rate_hz: float) -> np.uint32:
    turns = frequency_hz / rate_hz
    return np.uint32(np.int64((turns - np.floor(turns)) * _TURN))


@compiled
def _occupancy(
    alias_hz: Floats, peak: Indices, span: tuple[int, int], chosen: Mask, variance: Floats, more: float, rate_hz: float
) -> tuple[Mask, np.uint32]:
    """Divide an aliased spectrum into cells, and mark each cell that a chosen peak's gate touches.

    Returns the table, and the right shift that turns a fixed-point alias into the number of its cell.
    """
    bits, count = _MIN_BITS, 0
    for entry in range(span[0], span[1]):
        count += chosen[peak[entry]]
    while bits < _MAX_BITS and 1 << bits < _CELLS_PER_PEAK * count:
        bits += 1
    size, marked = 1 << bits, 0
    table = np.zeros(size, np.bool_)
    for entry in range(span[0], span[1]):
        if chosen[peak[entry]]:
            turn = alias_hz[entry] / rate_hz
            gate = min(GATE_SIGMAS * math.sqrt(variance[peak[entry]] + more) / rate_hz + 4 / _TURN, 0.5)
            for cell in range(math.floor((turn - gate) * size), math.floor((turn + gate) * size) + 1):
                table[cell & (size - 1)], marked = True, marked + 1
            if marked > 4 * size:  # hardly a cell would be left free
                table[:] = True
                break
    return table, np.uint32(32 - bits)
