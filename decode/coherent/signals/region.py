"""Measuring a coherent signal's band and time, by growing a patch of it along each axis in turn.

The edges come from the coherence, whose noise is the same in every cell. The levels come from the cross-power, in which
the other signals that fold there average out.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from decode.bursts.describe.region import EDGE_SIGMAS, Region
from decode.bursts.detect.extent import CLEAR_SIGMAS, LEVEL_STEP, PAUSE_S, between_valleys, span, threshold
from decode.bursts.detect.spectrogram import LINE_BINS, Box
from decode.bursts.pieces import Doubt, occupied_band, power_while_on
from decode.coherent.signals.fringe import Fringe, fit_fringe
from decode.coherent.signals.search import TILE_COLUMNS, TILE_SLICES
from decode.coherent.view import OVER_FLOOR, View
from decode.residues import Floats, Mask

_MAX_TURNS = 8  # rounds of growth, each of which can make a box seven times as wide and as long
_FURTHER = 3  # a growing box is examined this many times its own size beyond each edge
# The factors by which the coherence falls at an edge. A skirt keeps some coherence, and a pause keeps none.
_BAND_DEPTH, _TIME_DEPTH = 10.0, 4.0
# The threshold for a band's edge is low, which keeps a faint signal's body with its lines. Only short gaps in a band
# are bridged, so noise cannot carry the edge far.
_BAND_SIGMAS = 1.25
_MAX_SKIRT = 16  # columns beyond its edges to which a signal swings too seldom to show; set on broadcast FM
_SKIRT_DEPTH = 1000.0  # further under a signal's peak than this, the noise of its own next fold outweighs its skirts
_ROLL_OFF = 16  # beyond a signal's edge, a filter's slope fades out over about the signal's width divided by this
WIDE_COLUMNS = 128  # a narrower signal, such as a slow sweep, may itself have all its power in a few patches
_OVERLAID = 16.0  # times a signal's mean; the resource blocks of a lightly loaded LTE cell stay under this
# A gap of a signal's width divided by this ends the signal. LTE and DAB leave a tenth, and Wi-Fi's null is 1/52.
GUARD_BAND_DIVISOR = 16
_SETTLED = 0.8  # a fringe that was fitted to this share of a box holds for all of it


class Signal(NamedTuple):
    """A coherent signal.

    Attributes:
        bound: An upper bound on its power in each cell, with a margin in frequency.
        reach: The box in which it is coherent, with skirts that may go far beyond its region.
        width: Its occupied bandwidth, in cells.
        level: Its mean power in the cells of that band, while it is on.
        goes_on: Whether it was on in the block before.
    """

    region: Region
    bound: Region
    reach: Box
    fringe: Fringe
    width: float
    level: float
    goes_on: bool = False
    doubt: Doubt | None = None


class _Cells(NamedTuple):
    """A box's cells, phased to one signal. `variance` is the variance of `power`, and `spread` that of `coherence`."""

    box: Box
    coherence: Floats
    power: Floats
    variance: Floats
    spread: float

    def part(self, box: Box) -> tuple[slice, slice]:
        """Return the rows and the columns of these cells that another box covers."""
        rows = (max(edge - self.box.first, 0) for edge in (box.first, box.stop))
        return slice(*rows), slice(*(max(edge - self.box.low, 0) for edge in (box.low, box.high)))


def signal_at(view: View, box: Box, taken: Sequence[Box], *, grows: bool) -> Signal | None:
    """Return the signal that a box lies on, if there is one, leaving out the `taken` boxes of other signals.

    Set `grows` if the signal may be far wider than the box.
    """
    pause = round(PAUSE_S / view.block.slice_s)
    for _ in range(_MAX_TURNS):
        if not (fitted := fit_fringe(view, box)):
            return None
        fringe = fitted
        slices = max(_FURTHER * (box.stop - box.first), pause) + LINE_BINS
        columns = _FURTHER * (box.high - box.low) if grows else max(_MAX_SKIRT, (box.high - box.low) // 8)
        around = Box(box.first - slices, box.stop + slices, box.low - columns, box.high + columns)
        cells = _cells(view, view.clipped(around), fringe, taken)
        if not (found := _outline(cells, box, pause)):
            return None
        region, reach = found
        before, box = box, region.box
        grows = box.low < around.low + LINE_BINS or box.high > around.high - LINE_BINS
        in_time = _shared((before.first, before.stop), (box.first, box.stop))
        in_band = _shared((before.low, before.high), (box.low, box.high))
        if not grows and min(in_time, in_band) > _SETTLED:
            break
    _flatten_overlaid(region.cells, cells.variance[cells.part(box)])
    low, high = occupied_band(region.cells.sum(axis=0))
    level = power_while_on(region.cells.sum(axis=1)) / (high - low)
    return Signal(region, _bound(region, cells), reach, fringe, high - low, level)


def _flatten_overlaid(power: Floats, variance: Floats) -> None:
    """Overwrite any far stronger patches in a wide signal with its own level. They are left to the power detector."""
    slices = power.shape[0] // TILE_SLICES * TILE_SLICES
    columns = power.shape[1] // TILE_COLUMNS * TILE_COLUMNS
    if not slices or columns < WIDE_COLUMNS:
        return
    tiles = power[:slices, :columns].reshape(-1, TILE_SLICES, columns // TILE_COLUMNS, TILE_COLUMNS).mean(axis=(1, 3))
    level = float(tiles.mean())
    error = math.sqrt(float(variance[::TILE_SLICES].mean()) / (TILE_SLICES * TILE_COLUMNS))
    # Such a patch is another signal with other phases, so its cross-power is as likely to be negative.
    if (dominant := np.abs(tiles) > _OVERLAID * max(abs(level), error)).any():
        covered = scipy.ndimage.maximum_filter(dominant, 3).repeat(TILE_SLICES, axis=0).repeat(TILE_COLUMNS, axis=1)
        power[:slices, :columns][covered] = np.median(tiles)


def _shared(one: Sequence[int], other: Sequence[int]) -> float:
    """What two ranges have in common, as a share of what they span together."""
    return (min(one[1], other[1]) - max(one[0], other[0])) / (max(one[1], other[1]) - min(one[0], other[0]))


def _cells(view: View, box: Box, fringe: Fringe, taken: Sequence[Box]) -> _Cells:
    coherence, inverse_power, power = view.correlation.cells(box, fringe.pairs, fringe.phases_in(box))
    if view.floor:  # a region must not run on through the noise that the receivers share, nor its ripple
        coherence -= np.float32(OVER_FLOOR * view.floor) * inverse_power
        power -= np.float32(view.floor)
    spread = 1 / (2 * len(fringe.pairs))  # half of a product's variance is in phase with the signal
    cells = _Cells(box, coherence, power, np.float32(spread) / np.square(inverse_power), spread)
    for other in (each for each in taken if each.low < box.high and box.low < each.high):
        coherence[cells.part(other)] = power[cells.part(other)] = 0
    return cells


def _outline(cells: _Cells, start: Box, pause: int) -> tuple[Region, Box] | None:
    """Find the signal's band in the slices of `start`, and then its time in that band. Return its region and reach."""
    rows, columns = cells.part(start)
    by_column = cells.coherence[rows].mean(axis=0)
    sigma = math.sqrt(cells.spread / (start.stop - start.first))
    longest_gap = LINE_BINS + (start.high - start.low) // GUARD_BAND_DIVISOR
    band = _extent(by_column, columns, sigma, _BAND_DEPTH, _BAND_SIGMAS, longest_gap)
    if not band:
        return None
    spectrum = scipy.ndimage.uniform_filter1d(cells.power[rows].mean(axis=0), 3)
    error = math.sqrt(cells.variance[rows, band.start : band.stop].mean() / (start.stop - start.first))
    skirts = _before_neighbours(spectrum, columns, band, error)
    low, high = _above_skirts(spectrum, *skirts, columns)

    weights = np.maximum(by_column[low:high], 0) + np.float32(sigma)
    weights /= weights.sum()
    by_slice = cells.coherence[:, low:high] @ weights
    sigma = math.sqrt(cells.spread * (weights @ weights))
    by_slice *= ~_is_pause(cells, rows, slice(low, high))
    if not (time := _extent(by_slice, rows, sigma, _TIME_DEPTH, CLEAR_SIGMAS, pause)):
        return None

    # The windows spread each edge over one more cell.
    first = max(time.start - 1, 0)
    stop = min(time.stop + 1, len(by_slice))
    low, high = max(low - 1, 0), min(high + 1, len(by_column))
    origin = cells.box
    power = cells.power[first:stop, low:high]
    box = Box(origin.first + first, origin.first + stop, origin.low + low, origin.low + high)
    fading = (high - low) // _ROLL_OFF
    reach = box._replace(low=origin.low + min(skirts[0], low) - fading, high=origin.low + max(skirts[1], high) + fading)
    return (Region(box, power, time.error), reach) if power.sum() > 0 else None


def _is_pause(cells: _Cells, rows: slice, columns: slice) -> Mask:
    """Mark the slices that surely have far less power than the signal. Coherence alone may not show such a pause."""
    envelope = cells.power[:, columns].sum(axis=1)
    error = np.sqrt(cells.variance[:, columns].sum(axis=1))
    return np.asarray(LEVEL_STEP * (envelope + CLEAR_SIGMAS * error) < power_while_on(envelope[rows]))


class _Extent(NamedTuple):
    """Where a signal starts, peaks and stops along one axis, and how far its edges may be off."""

    start: int
    peak: int
    stop: int
    error: float


def _extent(coherence: Floats, inner: slice, sigma: float, depth: float, sigmas: float, gap: int) -> _Extent | None:
    """Return how far a signal reaches from the `inner` part, where it is known to be.

    Its level there is estimated from the coherence c as (Σc² - noise) / Σc.
    """
    known = coherence[inner]
    if (mean := float(known.mean())) <= 0:
        return None
    level = min(max((float(np.square(known).mean()) - sigma**2) / mean, mean), _FURTHER * mean)
    peak = inner.start + int(known.argmax())
    error = min(EDGE_SIGMAS * (sigma / level) ** 2, len(coherence))
    excess = coherence - threshold(level, sigma * sigmas / CLEAR_SIGMAS, depth)
    gap += int(error)
    start, stop = span(excess, peak, gap)
    if mean > CLEAR_SIGMAS * sigma:
        return _Extent(start, peak, stop, error)
    # A faint signal sinks under that threshold by chance, so what lies beyond is also tested in long steps.
    before = _pooled_reach(coherence[:start][::-1], stop - start, mean, sigma)
    after = _pooled_reach(coherence[stop:], stop - start, mean, sigma)
    if before:
        start = span(excess, start - before, gap)[0]
    if after:
        stop = span(excess, stop + after - 1, gap)[1]
    return _Extent(start, peak, stop, error)


def _pooled_reach(beyond: Floats, length: int, mean: float, sigma: float) -> int:
    """Return how much further a faint signal goes on: to the middle of the last step that has a third of its mean."""
    step = max(length // 2, math.ceil((CLEAR_SIGMAS * sigma / (mean / 2)) ** 2))
    means = beyond[: len(beyond) // step * step].reshape(-1, step).mean(axis=1)
    steps = int(np.argmin(np.r_[means > max(mean / 3, CLEAR_SIGMAS * sigma / math.sqrt(step)), False]))
    return max(steps * step - step // 2, 0)


def _before_neighbours(spectrum: Floats, known: slice, band: _Extent, error: float) -> tuple[int, int]:
    """Return a band's columns up to any valley in its power.

    Neighbours that reach the receivers by one path have the same fringe, so only a valley can separate them.
    """
    # Clip the spectrum to the level of the signal's body, so that the gaps beside its lines do not count as valleys.
    inner = spectrum[known]
    body = max(2 * float(np.sort(inner)[len(inner) // 2]), float(inner.mean()), 0)
    low, high = between_valleys(spectrum[band.start : band.stop].clip(0, body) + error, band.peak - band.start, error)
    return band.start + low, band.start + high


def _above_skirts(spectrum: Floats, low: int, high: int, known: slice) -> tuple[int, int]:
    """The columns between two edges in which the power stays within `_SKIRT_DEPTH` of its peak."""
    first = max(known.start, low)
    peak = first + int(spectrum[first : min(known.stop, high)].argmax())
    excess = np.sign(np.abs(spectrum[low:high]) - spectrum[peak] / _SKIRT_DEPTH)
    start, stop = span(excess, peak - low, LINE_BINS + (known.stop - known.start) // 8)
    return low + start, low + stop


def _bound(region: Region, cells: _Cells) -> Region:
    """Return an upper bound on a signal's cells: each plus its σ, with that σ capped at the signal's level."""
    box = region.box
    wider = box._replace(low=max(box.low - _MAX_SKIRT, cells.box.low), high=min(box.high + _MAX_SKIRT, cells.box.high))
    error = np.minimum(np.sqrt(cells.variance[cells.part(wider)]), region.cells.mean(axis=0).max())
    return Region(wider, np.maximum(cells.power[cells.part(wider)], 0) + error, region.edge_slices)
