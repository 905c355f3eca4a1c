"""Using the frames' tones for narrow signals, since a frame's bins are far finer than a cell.

A steady carrier is taken directly from the tones, with their status, and is cancelled before the search for bursts. The
tones also separate narrow neighbours, and give a narrow piece its exact frequency.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from decode.bursts.detect.extent import PAUSE_S
from decode.bursts.detect.floor import RIPPLE, segment_means
from decode.bursts.detect.spectrogram import HEADROOM, LINE_BINS, Block, Spectrogram
from decode.bursts.pieces import Doubt, Piece, pooled
from decode.residues import Floats, Mask, Tone, sources_of

_PURE_BINS = 3.0  # in a frame's bins; any wider tone is keyed or modulated
_FAINT_SNR = 2.0  # the SNR in a cell under which the cells cannot tell when a carrier is on
_MISSED_FRAMES = 5  # a faint carrier is missed in some frames, but seldom in so many in a row
_CLEAR_SNR = 100.0  # summed over slices; a line's mean over them is then 4σ over `_SHOWN_SHARE` of its power
_NEARBY_BINS = np.arange(-LINE_BINS, LINE_BINS + 1)
_SHOWN_SHARE = 0.15  # of a line's power: its nearest bin has about half, and this leaves 5 dB for a receiver's gain
_MAX_OVERTONES = 1000  # a limit on work; this harmonic is 60 dB under the fundamental
NARROW_CELLS = 5.0  # the occupied band of a line is 3.3 cells, and of a 12.5 kHz voice channel under this


@dataclass(frozen=True)
class FrameTones:
    """One frame's tones, and its times."""

    start_s: float
    stop_s: float
    tones: Sequence[Tone]


class Carrier(NamedTuple):
    """A narrow tone that recurs. `frames` are the indices of the frames that have it."""

    frequency_hz: float
    width_hz: float
    power: float
    frames: list[int]
    doubt: Doubt | None


def lines_of(frames: Sequence[FrameTones], cell_hz: float) -> list[Carrier]:
    """Return the narrow tones that are in two frames or more, or in the only one, in order of frequency."""
    narrow = [
        (tone, number)
        for number, frame in enumerate(frames)
        for tone in frame.tones
        if tone.width_hz < NARROW_CELLS / 2 * cell_hz and tone.power_dbfs is not None and tone.reason != "weak"
    ]
    groups: list[list[tuple[Tone, int]]] = []
    for tone, number in sorted(narrow, key=lambda each: each[0].frequency_hz):
        before = groups[-1][-1][0] if groups else None
        reach_hz = _bin_hz(frames) + max(tone.width_hz, before.width_hz if before else 0) / 2
        if not before or tone.frequency_hz - before.frequency_hz > reach_hz:
            groups.append([])
        groups[-1].append((tone, number))
    lines = map(_line, groups)
    return [line for line in lines if len(line.frames) >= min(2, len(frames))]


def _bin_hz(frames: Sequence[FrameTones]) -> float:
    return 1 / max(frame.stop_s - frame.start_s for frame in frames)


def _power(tone: Tone) -> float:
    return 10 ** ((tone.power_dbfs or 0.0) / 10)


def _line(group: list[tuple[Tone, int]]) -> Carrier:
    """Merge the tones at one frequency, each with its frame's index. The result is doubted if most of them are."""
    tones = [tone for tone, _ in group]
    median_tone = sorted(tones, key=lambda tone: tone.width_hz)[(len(tones) - 1) // 2]
    doubtful = [tone for tone in tones if tone.reason]
    doubt = None
    if 2 * len(doubtful) > len(tones) and (reason := doubtful[0].reason):
        doubt = Doubt(reason, tuple(hz - doubtful[0].frequency_hz for hz in doubtful[0].alternatives_hz))
    powers = list(map(_power, tones))
    frequency_hz = float(np.average([tone.frequency_hz for tone in tones], weights=powers))
    by_frame = np.bincount([number for _, number in group], powers)
    frames = np.flatnonzero(by_frame)
    return Carrier(frequency_hz, median_tone.width_hz, float(np.median(by_frame[frames])), frames.tolist(), doubt)


def overtones_of(tones: Sequence[Tone]) -> tuple[Floats, Floats]:
    """Return the frequencies of the harmonics above those found in each series, and the most power of each.

    They alias into every receiver, and where the rates repeat they have exact twins in the band. A waveform with steps
    has harmonics whose power falls as 1/k², and those of any other waveform fall faster.
    """
    overtones = [np.zeros((2, 0))]
    for members in sources_of([tone for tone in tones if not tone.width_hz]):
        if fundamental_hz := members[0].fundamental_hz:
            known = np.array([tone.harmonic for tone in members])
            envelope = (known**2 * np.array(list(map(_power, members)))).max()
            order = known.max() + np.arange(1, _MAX_OVERTONES)
            overtones.append(np.array([order * fundamental_hz, envelope / order**2]))
    frequency_hz, power = np.concatenate(overtones, axis=1)
    return frequency_hz, power


def take_carriers(
    lines: Sequence[Carrier], frames: Sequence[FrameTones], block: Block, before: Sequence[Piece]
) -> list[Piece]:
    """Cancel and return the pure carriers that are on throughout a block, or are too faint for its cells to time."""
    lines = [line for line in lines if line.width_hz < _PURE_BINS * _bin_hz(frames)]
    going_on = [piece for piece in before if piece.stop_s > block.time_s(0)]
    lines = [line for line in lines if not is_modulation(line, going_on, _bin_hz(frames))]
    if not lines:
        return []

    # Cancel the higher harmonics of each series first.
    spectra = [_quiet_spectrum(each) for each in block.spectrograms]
    overtone_hz, most_power = overtones_of(max((frame.tones for frame in frames), key=len))
    for each, spectrum in zip(block.spectrograms, spectra, strict=True):
        shown = spectrum[each.nearest_bin(overtone_hz)]
        level = np.clip(shown, 0, HEADROOM * most_power / (block.noise * block.cell_hz))
        overtones = _leakage(each, overtone_hz, level)
        each.explained += HEADROOM * overtones
        spectrum -= overtones

    frequency_hz, power = np.array([[line.frequency_hz, line.power] for line in lines]).T
    snr = power / (block.noise * block.cell_hz)
    passes = np.array([each.passes(frequency_hz) for each in block.spectrograms])
    stays_on = np.array([_stays_on(each, frequency_hz, snr) for each in block.spectrograms])
    receivers = zip(block.spectrograms, spectra, strict=True)
    beside = np.array([_residual_beside(each, spectrum, frequency_hz, snr) for each, spectrum in receivers])
    # A line of a wider signal has that signal beside it in every receiver.
    alone = np.where(passes[:, :, None], beside, np.inf).min(axis=0).max(axis=1) < RIPPLE
    lasts = [not line.doubt and 2 * len(line.frames) > len(frames) for line in lines]
    on_in_most = 2 * (stays_on & passes).sum(axis=0) > passes.sum(axis=0)
    taken = alone & on_in_most & ((snr > _FAINT_SNR) | lasts)

    for each, spectrum, passed in zip(block.spectrograms, spectra, passes & taken, strict=True):
        # Gains differ, so cancel the level that this receiver shows, unless that is so high as to be another signal's.
        shown = spectrum[each.nearest_bin(frequency_hz[passed])]
        level = np.clip(shown, snr[passed] / HEADROOM, snr[passed] * HEADROOM)
        each.explained += _leakage(each, frequency_hz[passed], HEADROOM * level)
    return [
        _piece(lines[number], start_s, stop_s, edge_s, block)
        for number in np.flatnonzero(taken).tolist()
        for start_s, stop_s, edge_s in _times_on(lines[number], frames, block, faint=snr[number] <= _FAINT_SNR)
    ]


def is_modulation(line: Carrier, before: Sequence[Piece], bin_hz: float) -> bool:
    """Return whether a line is new, and within a stronger signal. A preamble or a sung note is a comb of such lines."""
    around = [piece for piece in before if piece.span_hz[0] < line.frequency_hz < piece.span_hz[1]]
    is_new = not any(piece.line_hz and abs(piece.line_hz[0] - line.frequency_hz) < bin_hz for piece in around)
    return is_new and any(piece.power > RIPPLE * line.power for piece in around)


def _quiet_spectrum(spectrogram: Spectrogram) -> Floats:
    """Each bin's power over the noise in its quietest segment of the block, so without passing packets."""
    noise = np.median(spectrogram.rise) * spectrogram.floor
    return np.asarray((segment_means(spectrogram.power, spectrogram.observed) - noise).min(axis=0))


def _stays_on(spectrogram: Spectrogram, frequency_hz: Floats, snr: Floats) -> Mask:
    """Mark the lines that never drop out, in a moving average just long enough to lift each clear of the noise."""
    excess = spectrogram.power[:, spectrogram.nearest_bin(frequency_hz)] - spectrogram.rise[:, None]
    sums = np.cumsum(np.pad(excess[spectrogram.observed], ((1, 0), (0, 0))), axis=0, dtype=float)
    length = np.minimum(np.ceil(_CLEAR_SNR / snr) + 1, len(sums) - 1).astype(np.intp)
    starts = np.minimum(np.arange(len(sums))[:, None], len(sums) - 1 - length)
    means = (np.take_along_axis(sums, starts + length, axis=0) - np.take_along_axis(sums, starts, axis=0)) / length
    return np.asarray((means.min(axis=0) > _SHOWN_SHARE * snr) | (snr <= _FAINT_SNR))


def _residual_beside(spectrogram: Spectrogram, spectrum: Floats, frequency_hz: Floats, snr: Floats) -> Floats:
    """For each line, the power in the bins about it, over what noise and all the lines together account for."""
    ratio = spectrum / (1 + _leakage(spectrogram, frequency_hz, snr))
    return np.asarray(ratio[(spectrogram.nearest_bin(frequency_hz)[:, None] + _NEARBY_BINS) % spectrogram.bins])


def _leakage(spectrogram: Spectrogram, frequency_hz: Floats, level: Floats) -> Floats:
    """Bound the spectral leakage of some carriers. A Hann window's is at most 1/(π·d·(d² - 1))² at d bins off."""
    places = spectrogram.place(frequency_hz)[:, None]
    reach = min(math.ceil(LINE_BINS + level.max(initial=0) ** (1 / 6)), spectrogram.bins // 2)  # leakage falls as 1/d⁶
    bins = np.rint(places).astype(np.intp) + np.arange(-reach, reach)
    apart = np.maximum(np.abs(bins - places) - 1 / 2, 1 + 1e-9)
    shape = level[:, None] * np.minimum((np.pi * apart * (apart**2 - 1)) ** -2, 1)
    images = (bins, -bins) if spectrogram.channel.real else (bins,)
    leakage = sum(np.bincount((image % spectrogram.bins).ravel(), shape.ravel(), spectrogram.bins) for image in images)
    return np.asarray(leakage, np.float32)


def _times_on(
    line: Carrier, frames: Sequence[FrameTones], block: Block, *, faint: bool
) -> list[tuple[float, float, float]]:
    """The start and the stop of each stretch in which a carrier was on, and the uncertainty of those times."""
    if not faint:  # the carrier may be missed in the next block, so the end of this one is not a sharp edge
        observed = np.flatnonzero(np.any([each.observed for each in block.spectrograms], axis=0))
        runs = np.split(observed, np.flatnonzero(np.diff(observed) > 1) + 1)
        return [(block.time_s(run[0]), block.time_s(run[-1] + 1), PAUSE_S) for run in runs]
    edge_s = _MISSED_FRAMES / _bin_hz(frames)
    return [(frames[line.frames[0]].start_s, frames[line.frames[-1]].stop_s, edge_s)]


def _piece(line: Carrier, start_s: float, stop_s: float, edge_s: float, block: Block) -> Piece:
    span_hz = line.frequency_hz - block.cell_hz / 2, line.frequency_hz + block.cell_hz / 2
    slices = range(round(start_s / block.slice_s), round(stop_s / block.slice_s))
    density = np.array([[line.power / (block.cell_hz * block.noise)]], np.float32)
    line_hz = line.frequency_hz, line.width_hz
    return Piece(
        start_s, stop_s, slices, density, span_hz, block.noise, span_hz, line.power, edge_s, line.doubt, line_hz
    )


def boundaries_between(lines: Sequence[Carrier], cell_hz: float) -> list[float]:
    """Return the frequencies midway between likely lines that are two to five cells apart, as voice channels are."""
    places_hz = [line.frequency_hz for line in lines if not line.doubt]
    return [(a + b) / 2 for a, b in pairwise(places_hz) if LINE_BINS / 2 < (b - a) / cell_hz < NARROW_CELLS]


def refined_by_tones(piece: Piece, frames: Sequence[FrameTones]) -> Piece:
    """Return a narrow piece with the centre and the width of the likely tones in it, if they agree with the cells."""
    low_hz, high_hz = piece.band_hz
    if high_hz - low_hz > NARROW_CELLS * piece.cell_hz:
        return piece
    tones = [
        tone
        for frame in frames
        if frame.start_s < piece.stop_s and piece.start_s < frame.stop_s
        for tone in frame.tones
        if low_hz < tone.frequency_hz < high_hz and tone.status != "ambiguous" and tone.width_hz < high_hz - low_hz
    ]
    if not tones:
        return piece
    powers = list(map(_power, tones))
    line_hz = pooled([(tone.frequency_hz, tone.width_hz) for tone in tones], powers)
    is_central = abs(line_hz[0] - piece.center_hz) < piece.cell_hz / 2
    has_most_energy = 2 * sum(powers) / _bin_hz(frames) > piece.energy
    return replace(piece, line_hz=line_hz) if is_central and has_most_energy else piece
