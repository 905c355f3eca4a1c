"""Measuring the region of time and frequency that a resolved signal covers in one block, by region growing."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from decode.bursts.describe.combining import UNOBSERVED, Combiner
from decode.bursts.detect.extent import LEVEL_STEP, PAUSE_S, between_valleys, span, threshold
from decode.bursts.detect.spectrogram import HEADROOM, LINE_BINS, Block, Box, interference_weight, looks_in
from decode.bursts.pieces import Doubt, Piece, occupied_band, power_while_on
from decode.bursts.resolve.likelihood import Resolution
from decode.residues import Floats, Indices, Mask

_CORE_DEPTH = 10.0  # the bins within 10 dB of the peak give the envelope; the skirts would add more noise than signal
_MAX_TILT = 4.0  # the ratio by which the data in a packet can tilt its spectrum
_FLOOR_ERROR = 0.25  # of the noise; a spectrum is known no better than the floor under it
_MAX_ROUNDS = 6  # of growth in band and time; a slow sweep gains more of each in every round
# With an SNR of s in each slice, the error of a start or stop exceeds EDGE_SIGMAS / s² slices once in 100.
EDGE_SIGMAS = 10.0


class Region(NamedTuple):
    """A signal's box with its skirts, in columns of true frequency; its power there; and its edges' uncertainty."""

    box: Box
    cells: Floats
    edge_slices: float


def region_of(resolution: Resolution, combiner: Combiner, block: Block, boundaries_hz: list[float]) -> Region | None:
    """Grow a signal's region from its core, up to any `boundaries_hz`; None if the receivers share no power there."""
    template, middle = resolution.template, round(combiner.center_hz / block.cell_hz)
    widest = int(min(branch.spectrogram.channel.span_hz for branch in combiner.branches) / block.cell_hz)
    if len(combiner.branches) == 1 and not template.spectrogram.channel.passband_hz:
        widest //= 2  # one unfiltered receiver repeats itself beyond this
    boundaries = [middle - widest, middle + widest, *(math.ceil(hz / block.cell_hz) for hz in boundaries_hz)]
    low, high = max(each for each in boundaries if each <= middle), min(each for each in boundaries if each > middle)
    limits = Box(0, block.slices, low, high)
    half_core = max(round(template.width_hz / 2 / block.cell_hz), 1)
    core = template.core._replace(low=middle - half_core, high=middle + half_core + 1).inside(limits)
    pause, box = round(PAUSE_S / block.slice_s), core
    is_clear = template.spectrogram.products < HEADROOM * template.level  # elsewhere, clipping's products drown it
    for _ in range(_MAX_ROUNDS):
        searched = box.widened(pause + 2 * box.slices, LINE_BINS + 3 * box.bins // 2).inside(limits)
        if not (region := _grown(combiner, searched, core.inside(searched), pause, is_clear[searched.rows])):
            return None
        box = region.box
        needed = box.widened(pause, LINE_BINS).inside(limits)
        # In crowded receivers, other signals' aliases may coincide beside this signal and look like more of it.
        if needed.inside(searched) == needed or resolution.is_crowded:
            break
    return region


def _grown(combiner: Combiner, searched: Box, core: Box, pause: int, is_clear: Mask) -> Region | None:
    """Find the band and the time in turn, until the time settles. A cell masked in every receiver has no weight."""
    excess, known = combiner.cells(searched)
    start_rows = rows = slice(core.first - searched.first, core.stop - searched.first)
    columns = slice(core.low - searched.low, core.high - searched.low)
    noise = float(known[rows, columns].min())
    weight = interference_weight(np.maximum(known - 2 * noise, 0) * (known < UNOBSERVED), combiner.level)
    excess *= weight
    usual = np.average(excess[rows], axis=0, weights=is_clear[rows] + np.float32(1e-9))
    excess[~is_clear] = np.minimum(excess[~is_clear], usual)
    peak = columns.start + int(excess[rows, columns].mean(axis=0).argmax())
    low, high, branches = columns.start, columns.stop, len(combiner.branches)
    for _ in range(_MAX_ROUNDS):
        spectrum = excess[rows].mean(axis=0)
        own_share = symmetric_share(spectrum, peak, noise)
        spectrum *= own_share
        sigma = noise * math.hypot(_FLOOR_ERROR, 1 / math.sqrt(branches * looks_in(rows.stop - rows.start, 1)))
        least = threshold(max(float(spectrum[columns].mean()), 1e-9), sigma)
        gap = LINE_BINS + (high - low) // 8  # the widest null that the band may cross
        below, above = between_valleys(spectrum, peak, sigma)
        low, high = (below + edge for edge in span(spectrum[below:above] - least, peak - below, gap))

        inner = np.arange(max(low, 1), min(high, len(spectrum) - 1))  # a neighbour leaks across a boundary
        strong = np.union1d(inner[_CORE_DEPTH * spectrum[inner] > spectrum[low:high].max()], [peak])
        envelope = excess[:, strong].mean(axis=1) - _pedestal(excess, strong)
        level = max(power_while_on(envelope[start_rows]), 1e-9)
        sigma = noise / math.sqrt(branches * looks_in(1, len(strong)))
        on = envelope - threshold(level, sigma, LEVEL_STEP) * weight[:, strong].mean(axis=1)
        before, rows = rows, slice(*span(on, start_rows.start + int(envelope[start_rows].argmax()), pause))
        if rows == before:
            break
    own = Box(rows.start, rows.stop, low, high).widened(1, 1).inside(Box(0, searched.slices, 0, searched.bins))
    cells = excess[own.rows, own.low : own.high] * own_share[own.low : own.high]
    box = Box(searched.first + own.first, searched.first + own.stop, searched.low + own.low, searched.low + own.high)
    return Region(box, cells, EDGE_SIGMAS * (sigma / level) ** 2) if cells.sum() > 0 else None


def _pedestal(excess: Floats, core: Indices) -> Floats:
    """The power that each slice has on both sides of some bins. It is a wider signal's, which lies under them too."""
    below, above = excess[:, : max(core[0] - 1, 0)][:, -LINE_BINS:], excess[:, core[-1] + 2 :][:, :LINE_BINS]
    if not (below.size and above.size):  # one side is out of view
        return np.zeros(len(excess), excess.dtype)
    return np.asarray(np.maximum(np.minimum(below.mean(axis=1), above.mean(axis=1)), 0))


def symmetric_share(spectrum: Floats, peak: int, noise: float) -> Floats:
    """Return the share of each bin that can be the signal's. Skirts are nearly symmetric, so each bounds the other.

    The remainder is a neighbour, a ghost or another lobe, and has to be detected and resolved by itself.
    """
    low, high = span(np.sign(spectrum - spectrum[peak] / _MAX_TILT), peak, 0)
    mirror = (low + high - 1 - np.arange(len(spectrum))).clip(0, len(spectrum) - 1)
    skirt = scipy.ndimage.maximum_filter1d(spectrum, LINE_BINS - 1)[mirror]
    most = _MAX_TILT * np.maximum(skirt, 0) + noise / 2  # half the noise is too little to extend a band
    return np.asarray(most / np.maximum(spectrum, most))


def piece_of(region: Region, noise: float, block: Block, doubt: Doubt | None) -> Piece:
    """Return a region in hertz and seconds. `noise` is the unit of its cells, as a power in one hertz."""
    box, cells, cell_hz = region.box, region.cells, block.cell_hz
    low_hz, high_hz = (box.low - 1 / 2) * cell_hz, (box.high - 1 / 2) * cell_hz
    envelope = cells.sum(axis=1)
    level = power_while_on(envelope)
    late = _edge_offset(envelope, level) if box.first else 0.0  # a block's own edge is not the signal's
    early = _edge_offset(envelope[::-1], level) if box.stop < block.slices else 0.0
    short = max(late + early - len(envelope) + 1 / 2, 0) / 2  # no piece is made shorter than half a slice
    low, high = occupied_band(cells.sum(axis=0))
    return Piece(
        start_s=block.time_s(box.first + late - short),
        stop_s=block.time_s(box.stop - early + short),
        slices=range(block.first + box.first, block.first + box.stop),
        density=cells * np.float32(noise / block.noise),
        span_hz=(low_hz, high_hz),
        noise=block.noise,
        band_hz=(low_hz + low * cell_hz, low_hz + high * cell_hz),
        power=level * cell_hz * noise,
        edge_s=min(region.edge_slices, len(envelope)) * block.slice_s,
        doubt=doubt,
    )


def _edge_offset(envelope: Floats, level: float) -> float:
    """How many slices pass before a signal starts: the sum of the shares of its level that the first few lack."""
    lead = envelope[:3]
    lead = lead[: int(np.argmax(lead >= min(level, lead.max()))) + 1]
    return float(np.clip(1 - lead / max(min(level, lead.max()), 1e-9), 0, 1).sum())
