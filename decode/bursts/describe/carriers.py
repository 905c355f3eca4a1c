"""Using the frames' tones for narrow signals, since a frame's bins are far finer than a cell.

A steady carrier is taken directly from the tones, with their status, and is cancelled before the search for bursts. The
tones also separate narrow neighbours, and give a narrow piece its exact frequency.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from decode.bursts.detect.extent import PAUSE_S, runs_of
from decode.bursts.detect.floor import segment_means
from decode.bursts.detect.spectrogram import HEADROOM, LINE_BINS, RIPPLE, Block, Spectrogram
from decode.bursts.pieces import Doubt, Piece, pooled
from decode.residues import Floats, Mask, Tone
from decode.statistical.series.overtones import overtones_of
from decode.stream.steady import Pooled, pool_tones

_PURE_BINS = 3.0  # in a frame's bins; any wider tone is keyed or modulated
_FAINT_SNR = 2.0  # the SNR in a cell under which the cells cannot tell when a carrier is on
_MISSED_FRAMES = 5  # a faint carrier is missed in some frames, but seldom in so many in a row
_CLEAR_SNR = 100.0  # summed over slices; a line's mean over them is then 4σ over `_SHOWN_SHARE` of its power
_SHOWN_SHARE = 0.15  # of a line's power: its nearest bin has about half, and this leaves 5 dB for a receiver's gain
NARROW_CELLS = 5.0  # the occupied band of a line is 3.3 cells, and of a 12.5 kHz voice channel under this


class FrameTones(NamedTuple):
    """One frame's tones, and its times."""

    start_s: float
    stop_s: float
    tones: Sequence[Tone]


def lines_of(frames: Sequence[FrameTones], cell_hz: float) -> list[Pooled]:
    """Return the narrow tones that are in two frames or more, or in the only one."""

    def is_line(tone: Tone) -> bool:
        return tone.width_hz < NARROW_CELLS / 2 * cell_hz and tone.power_dbfs is not None and tone.reason != "weak"

    lines = pool_tones([list(filter(is_line, frame.tones)) for frame in frames], _bin_hz(frames))
    return [line for line in lines if line.frames >= min(2, len(frames))]


def _bin_hz(frames: Sequence[FrameTones]) -> float:
    return 1 / max(frame.stop_s - frame.start_s for frame in frames)


def _power(tone: Tone) -> float:
    return 10 ** ((tone.power_dbfs or 0.0) / 10)


def take_carriers(
    lines: Sequence[Pooled], frames: Sequence[FrameTones], block: Block, before: Sequence[Piece]
) -> list[Piece]:
    """Cancel and return the pure carriers that are on throughout a block, or are too faint for its cells to time."""
    going_on = [piece for piece in before if piece.stop_s > block.time_s(0)]
    lines = [line for line in lines if not is_modulation(line.tone, going_on, _bin_hz(frames))]
    if not lines:
        return []
    frequency_hz, power = np.array([[line.tone.frequency_hz, _power(line.tone)] for line in lines]).T
    snr = power / (block.noise * block.cell_hz)
    overtone_hz, most_power = overtones_of(max((frame.tones for frame in frames), key=len))
    passes = np.array([each.passes(frequency_hz) for each in block.spectrograms])
    stays_on = np.array([_stays_on(each, frequency_hz, snr) for each in block.spectrograms])

    # Each receiver shows a line within some range of its level. Gains differ, and any more is another signal's.
    shown, beside, nearby = [], [], range(-LINE_BINS, LINE_BINS + 1)
    for each in block.spectrograms:
        steady = segment_means(each.power, each.observed).min(axis=0) - np.median(each.rise) * each.floor
        most = HEADROOM * most_power / (block.noise * block.cell_hz)
        overtones = _leakage(each, overtone_hz, steady[each.nearest_bin(overtone_hz)].clip(0, most))
        each.explained += HEADROOM * overtones
        shown.append((steady - overtones)[each.nearest_bin(frequency_hz)].clip(snr / HEADROOM, snr * HEADROOM))
        residual = (steady - overtones) / (1 + _leakage(each, frequency_hz, snr))
        beside.append(residual.take(np.add.outer(nearby, each.nearest_bin(frequency_hz)), mode="wrap"))

    # A line of a wider signal has that signal beside it in every receiver.
    alone = np.where(passes[:, None], beside, np.inf).min(axis=0).max(axis=0) < RIPPLE
    lasts = [not line.tone.reason and 2 * line.frames > len(frames) for line in lines]
    on_in_most = 2 * (stays_on & passes).sum(axis=0) > passes.sum(axis=0)
    taken = alone & np.where(snr > _FAINT_SNR, on_in_most, lasts)
    for each, level in zip(block.spectrograms, np.array(shown) * passes * taken, strict=True):
        each.explained += _leakage(each, frequency_hz, HEADROOM * level)
    return [piece for line in compress(lines, taken) for piece in _pieces(line.tone, block, _bin_hz(frames))]


def is_modulation(line: Tone, before: Sequence[Piece], bin_hz: float) -> bool:
    """Return whether a line is wide, or is new and within a stronger signal, as a preamble's or a sung note's are."""
    around = [piece for piece in before if piece.span_hz[0] < line.frequency_hz < piece.span_hz[1]]
    is_new = not any(piece.line_hz and abs(piece.line_hz[0] - line.frequency_hz) < bin_hz for piece in around)
    return line.width_hz > _PURE_BINS * bin_hz or (
        is_new and any(each.power > RIPPLE * _power(line) for each in around)
    )


def _stays_on(spectrogram: Spectrogram, frequency_hz: Floats, snr: Floats) -> Mask:
    """Mark the lines that never drop out, in a moving average just long enough to lift each clear of the noise."""
    excess = spectrogram.power[:, spectrogram.nearest_bin(frequency_hz)] - spectrogram.rise[:, None]
    sums = np.cumsum(np.pad(excess[spectrogram.observed], ((1, 0), (0, 0))), axis=0, dtype=float)
    length = np.minimum(np.ceil(_CLEAR_SNR / snr) + 1, len(sums) - 1).astype(np.intp)
    starts = np.minimum(np.arange(len(sums))[:, None], len(sums) - 1 - length)
    means = (np.take_along_axis(sums, starts + length, axis=0) - np.take_along_axis(sums, starts, axis=0)) / length
    return np.asarray(means.min(axis=0) > _SHOWN_SHARE * snr)


def _leakage(spectrogram: Spectrogram, frequency_hz: Floats, level: Floats) -> Floats:
    """Bound the spectral leakage of some carriers. A Hann window's is at most 1/(π·d·(d² - 1))² at d bins off."""
    places = spectrogram.place(frequency_hz)[:, None]
    reach = min(math.ceil(LINE_BINS + level.max(initial=0) ** (1 / 6)), spectrogram.bins // 2)  # leakage falls as 1/d⁶
    bins = np.rint(places).astype(np.intp) + np.arange(-reach, reach)
    apart = np.maximum(np.abs(bins - places) - 1 / 2, 1 + 1e-9)
    shape = level[:, None] * np.minimum((np.pi * apart * (apart**2 - 1)) ** -2, 1)
    leakage = sum(np.bincount(image, shape.ravel(), spectrogram.bins) for image in spectrogram.images(bins.ravel()))
    return np.asarray(leakage, np.float32)


def _pieces(line: Tone, block: Block, bin_hz: float) -> Iterator[Piece]:
    """A carrier's piece for each stretch of a block that was observed."""
    snr = _power(line) / (block.cell_hz * block.noise)
    edge_s = PAUSE_S if snr > _FAINT_SNR else _MISSED_FRAMES / bin_hz  # it may be missed in the next block
    doubt = line.reason and Doubt(line.reason, tuple(hz - line.frequency_hz for hz in line.alternatives_hz))
    band_hz = line.frequency_hz - block.cell_hz / 2, line.frequency_hz + block.cell_hz / 2
    for first, stop in runs_of(np.any([each.observed for each in block.spectrograms], axis=0)).tolist():
        times = block.time_s(first), block.time_s(stop), range(block.first + first, block.first + stop)
        piece = Piece(*times, np.full((1, 1), snr), band_hz, block.noise, band_hz, _power(line), edge_s, doubt)
        yield replace(piece, line_hz=(line.frequency_hz, line.width_hz))


def boundaries_between(lines: Sequence[Pooled], cell_hz: float) -> list[float]:
    """Return the frequencies midway between likely lines that are two to five cells apart, as voice channels are."""
    places_hz = sorted(line.tone.frequency_hz for line in lines if not line.tone.reason)
    return [(a + b) / 2 for a, b in pairwise(places_hz) if LINE_BINS / 2 < (b - a) / cell_hz < NARROW_CELLS]


def refined_by_tones(piece: Piece, frames: Sequence[FrameTones]) -> Piece:
    """Return a narrow piece with the centre and the width of the likely tones in it, if they agree with the cells."""
    low_hz, high_hz = piece.band_hz
    if high_hz - low_hz > NARROW_CELLS * piece.cell_hz:
        return piece
    during = (frame for frame in frames if frame.start_s < piece.stop_s and piece.start_s < frame.stop_s)
    likely = (tone for frame in during for tone in frame.tones if not tone.reason)
    tones = [tone for tone in likely if low_hz < tone.frequency_hz < high_hz and tone.width_hz < high_hz - low_hz]
    if not tones:
        return piece
    powers = list(map(_power, tones))
    line_hz = pooled([(tone.frequency_hz, tone.width_hz) for tone in tones], powers)
    is_central = abs(line_hz[0] - piece.center_hz) < piece.cell_hz / 2
    has_most_energy = 2 * sum(powers) / _bin_hz(frames) > piece.envelope.sum() / piece.cell_hz
    return replace(piece, line_hz=line_hz) if is_central and has_most_energy else piece
