"""Gathering a transmitter's carrier, sidebands and lobes into one report.

This is done at the true frequencies, where signals are far apart, and not among the crowded aliases.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decode.residues import OCCUPIED_SHARE, Floats, Mask, Tone
from decode.statistical.model.levels import NOISE_DB, WIDE_DB, level_noise_db

MAX_SIDEBAND_SPACING_HZ = 20e3  # audio and slow data; channel rasters begin about here
_FINEST_RASTER_HZ = 4.9e3
_TOUCH_BINS = 3.0  # two lines this close are one signal, and a wide part reaches this far beyond its edges
_MAX_SHIFT_WIDTHS = 50.0  # the widest FSK shift, in widths of a lobe
_SKIRT_SHARE = 0.1  # of the main lobe's power, one width away; keying makes it fall as the square of the distance
# A signal is unmistakable if its total SNR is over _PLAIN_LINE_DB, and its SNR in each bin is over _PLAIN_LOBE_DB. Both
# are some 6 dB over the detection thresholds.
_PLAIN_LINE_DB, _PLAIN_LOBE_DB = 20.0, 10.0
_MAX_PASSES, _MAX_PARTS, _MAX_PAIRS = 3, 600, 3_000_000  # limits on work, which a radar's thousand lines reach
_UNPAIRED_SHARE = 0.25  # the most power that unpaired tones among sidebands may have, as a share of the paired tones'
_RIPPLE_DB, _LEVEL_SIGMAS = 0.7, 2.5  # how far the two sidebands of a pair may differ
_GAIN_ERROR = 0.02  # the least relative error of a part's power, however strong the part is


@dataclass
class _Signal:
    parts: list[Tone]
    whole: Tone


def merge_signals(tones: Sequence[Tone], alternating: Iterable[tuple[int, int]], bin_hz: float) -> list[Tone]:
    """Replace the likely tones that make up one transmitter by a single tone at its centre, with its width.

    Parts belong together if they touch, if they take turns (the pairs of indices in `alternating`), if they mirror
    each other about a centre, if they form a fine comb, or if one is a weak lobe on another's skirt. Ambiguous
    tones on a signal's skirt are left out. A member of a harmonic series is never a part of another signal.
    """
    likely = [tone for tone in tones if tone.status == "likely" and tone.power_dbfs is not None]
    pairs = [(tones[a], tones[b]) for a, b in alternating]
    spacing_hz = max(MAX_SIDEBAND_SPACING_HZ, 64 * bin_hz)
    gaps_hz = np.diff(sorted(tone.frequency_hz for tone in likely))
    if not any(tone.width_hz for tone in likely) and not (gaps_hz < spacing_hz).any():
        return list(tones)

    merged = [signal.whole for signal in _join_lobes(_join_touching(likely, bin_hz), pairs)]
    for _ in range(_MAX_PASSES):  # a signal that has grown reaches further
        count = len(merged)
        merged = _join_combs(_join_sidebands(merged, spacing_hz, bin_hz), bin_hz)
        if len(merged) == count:
            break
        merged = [signal.whole for signal in _join_touching(merged, bin_hz)]

    doubtful = [tone for tone in tones if tone.status != "likely" or tone.power_dbfs is None]
    for main in merged:
        if main.width_hz and doubtful:
            on_skirt = _on_skirt(main, doubtful, bin_hz).tolist()
            doubtful = [tone for tone, is_on in zip(doubtful, on_skirt, strict=True) if tone.harmonic or not is_on]
    return merged + doubtful


def _join_sidebands(tones: list[Tone], spacing_hz: float, bin_hz: float) -> list[Tone]:
    """Merge into each tone, strongest first, the weaker tones that are its sidebands or lie on its skirt."""
    tones = sorted(tones, key=lambda tone: -_power(tone))
    frequency_hz = np.array([tone.frequency_hz for tone in tones])
    free = np.ones(len(tones), bool)
    is_member = np.array([bool(tone.harmonic) for tone in tones], bool)
    merged: list[Tone] = []
    pairs = 0  # the work done so far
    for index, main in enumerate(tones):
        if not free[index]:
            continue
        free[index] = False
        distance_hz = np.abs(frequency_hz - main.frequency_hz)
        parts = [main]
        if pairs < _MAX_PAIRS and (main.width_hz or (free & (distance_hz < spacing_hz)).any()):
            near = np.flatnonzero(free & (distance_hz < 50 * max(spacing_hz, main.width_hz)))[:_MAX_PARTS]
            others = [tones[other] for other in near]
            pairs += len(near) ** 2
            # Among stronger neighbours, as in a row of harmonics, a mirror image is a coincidence.
            room_hz = min([spacing_hz, *(abs(tone.frequency_hz - main.frequency_hz) / 3 for tone in merged)])
            taken = _on_skirt(main, others, bin_hz) | _sidebands(main, others, room_hz, bin_hz)
            taken &= ~is_member[near]
            free[near[taken]] = False
            parts += itertools.compress(others, taken)
        merged.append(combine_parts(parts))
    return merged


def _on_skirt(main: Tone, others: list[Tone], bin_hz: float) -> Mask:
    """Mark the tones that lie within the main one, or are no stronger than its sidelobes would be.

    A skirt is symmetric. So a strong tone that stands apart, with no counterpart on the other side, is not marked.
    """
    if not main.width_hz or not others:
        return np.zeros(len(others), bool)
    offset_hz, width_hz, power, snr_db = np.array(
        [[t.frequency_hz - main.frequency_hz, t.width_hz, _power(t) / _power(main), _snr_db(t)] for t in others]
    ).T
    widths = np.abs(offset_hz) / main.width_hz
    # A lobe gathers power from a stretch of the skirt. A line far out must be much weaker to be a ripple on it.
    weak = (widths < 20) & (power * widths**2 < _SKIRT_SHARE * np.where((width_hz > 0) | (widths < 3), 1, 0.05))
    plain = snr_db > np.maximum(_PLAIN_LINE_DB, _PLAIN_LOBE_DB + 10 * np.log10(1 + width_hz / max(bin_hz, 1e-9)))
    apart = np.flatnonzero(weak & plain & (np.abs(offset_hz) > main.width_hz / 2 + MAX_SIDEBAND_SPACING_HZ))
    opposite = np.abs(offset_hz[apart, None] + offset_hz) < np.abs(offset_hz[apart, None]) / 4
    weak[apart] = (opposite & weak).any(axis=1)
    return np.asarray((widths < 0.5) | weak)


def _join_touching(tones: list[Tone], bin_hz: float) -> list[_Signal]:
    """Join the tones whose bands overlap or nearly touch."""
    runs: list[list[Tone]] = []
    edge_hz = -math.inf
    for tone in sorted(tones, key=lambda tone: tone.frequency_hz - tone.width_hz / 2):
        # A modulated signal has sidelobes a little beyond its measured width, so it gets twice the margin of a line.
        half_hz = tone.width_hz / 2 + _TOUCH_BINS * bin_hz * (1 if tone.width_hz else 0.5)
        if tone.frequency_hz - half_hz > edge_hz or (tone.harmonic and any(each.harmonic for each in runs[-1])):
            runs.append([])
        runs[-1].append(tone)
        edge_hz = max(edge_hz, tone.frequency_hz + half_hz)
    return [_Signal(run, combine_parts(run)) for run in runs]


def _join_combs(tones: list[Tone], bin_hz: float) -> list[Tone]:
    """Join rows of evenly spaced lines, which are sidebands even when noise has spoilt their symmetry."""
    tones = sorted(tones, key=lambda tone: tone.frequency_hz)
    breaks = np.flatnonzero(np.diff([tone.frequency_hz for tone in tones]) > MAX_SIDEBAND_SPACING_HZ) + 1
    joined = []
    for start, stop in itertools.pairwise([0, *breaks.tolist(), len(tones)]):
        row = tones[start:stop]
        is_one = len(row) >= 4 and sum(bool(tone.harmonic) for tone in row) < 2 and _is_comb(row, bin_hz)
        joined += [combine_parts(row)] if is_one else row
    return joined


def _is_comb(row: list[Tone], bin_hz: float) -> bool:
    frequency_hz, sigma_hz, power = np.array([[tone.frequency_hz, tone.sigma_hz, _power(tone)] for tone in row]).T
    gaps_hz = np.diff(frequency_hz)
    slack_hz = 4 * np.hypot(sigma_hz[1:], sigma_hz[:-1]) + 0.05 * bin_hz
    step_hz = max(float(np.quantile(gaps_hz, 0.25, method="lower")), bin_hz)
    steps = np.maximum(np.rint(gaps_hz / step_hz), 1)
    even = np.abs(gaps_hz - steps * step_hz) < np.minimum(slack_hz * np.sqrt(1 + steps**2), step_hz / 8)
    # Rule out a channel raster, and the harmonics of a low tone.
    narrow = step_hz < _FINEST_RASTER_HZ and gaps_hz.sum() < 0.1 * np.abs(frequency_hz).min()
    is_regular = steps.mean() < 1.8 and even.sum() >= max(3, 0.7 * len(even))
    tapers = power.max() > 1.5 * power.min()  # the lines of a comb generator are level
    return bool(narrow and is_regular and tapers)


def _join_lobes(signals: list[_Signal], pairs: list[tuple[Tone, Tone]]) -> list[_Signal]:
    """Join the pairs of lobes that take turns, as FSK's do.

    The centre is midway between the outer lobes, however long the signal happened to dwell on each.
    """
    lobes = {tone for pair in pairs for tone in pair}
    for a, b in pairs:
        holders = [signal for signal in signals if a in signal.parts or b in signal.parts]
        if len(holders) == 2 and abs(a.frequency_hz - b.frequency_hz) < _MAX_SHIFT_WIDTHS * max(a.width_hz, b.width_hz):
            signals.remove(holders[1])
            parts = holders[0].parts = holders[0].parts + holders[1].parts
            low, *_, high = sorted(lobes.intersection(parts), key=lambda tone: tone.frequency_hz)
            center_hz = (low.frequency_hz + high.frequency_hz) / 2
            sigma_hz = math.hypot(low.sigma_hz, high.sigma_hz) / 2
            holders[0].whole = replace(combine_parts(parts), frequency_hz=center_hz, sigma_hz=sigma_hz)
    return signals


def _sidebands(main: Tone, others: list[Tone], spacing_hz: float, bin_hz: float) -> Mask:
    """Mark the tones that mirror each other about a centre at or near the main one, and the rest of their comb."""
    offset_hz, sigma_hz, width_hz, power, snr_db = np.array(
        [
            [t.frequency_hz - main.frequency_hz, t.sigma_hz, t.width_hz, _power(t) / _power(main), _snr_db(t)]
            for t in [main, *others]
        ]
    ).T
    level_db = 10 * np.log10(power)
    slack_db = _RIPPLE_DB + _LEVEL_SIGMAS * level_noise_db(snr_db) + WIDE_DB * (width_hz > 0)
    slack_hz = np.minimum(3 * sigma_hz, bin_hz + width_hz) + 0.05 * bin_hz
    alike = np.abs(level_db - level_db[:, None]) < np.hypot(slack_db, slack_db[:, None])
    np.fill_diagonal(alike, False)
    # The centre is the main tone. For FM with a weak carrier, it is midway to another tone of the same level.
    for center_hz in [*offset_hz[alike[0]][:4] / 2, 0.0]:  # index 0 is the main tone
        distance_hz = np.abs(offset_hz - center_hz)
        miss_hz = np.abs(offset_hz + offset_hz[:, None] - 2 * center_hz)
        paired = (alike & (miss_hz < slack_hz + slack_hz[:, None] + 2 * slack_hz[0])).any(axis=1)
        # A transmitter's spectrum is symmetric out to its edge, whereas separate signals pair up only here and there.
        # So keep the pairs out to the furthest one that has little unpaired power around it.
        unpaired = ~paired & (distance_hz > slack_hz + slack_hz[0])
        within_hz = distance_hz[paired, None]
        inner_pairs = paired & (distance_hz < 1.01 * within_hz)
        unpaired_power = (unpaired & (distance_hz < 3 * within_hz)) @ power
        clean = unpaired_power < _UNPAIRED_SHARE * (inner_pairs @ power)
        rivals = unpaired & (distance_hz < 10 * within_hz) & (power > power[paired, None] / 4)
        clean &= rivals.sum(axis=1) <= inner_pairs.sum(axis=1) / 2
        paired &= distance_hz < 1.01 * distance_hz[paired][clean].max(initial=0)
        if not paired.any() or distance_hz[paired].min() > spacing_hz:
            continue
        # Modulation tapers off, where neighbours on a raster need not.
        if level_db[paired][np.argmax(distance_hz[paired])] > -3 or (center_hz and paired.sum() < 4):
            continue
        step_hz = max(distance_hz[paired].min(), 1e-9)
        harmonic = np.rint(distance_hz / step_hz)
        on_comb = np.abs(distance_hz - harmonic * step_hz) < slack_hz + np.maximum(harmonic, 1) * slack_hz[paired].min()
        is_near = distance_hz < 2.1 * distance_hz[paired].max()
        is_weak = power < 10 * power[paired].max() / np.maximum(harmonic, 1)
        return np.asarray(paired | (on_comb & is_near & is_weak))[1:]
    return np.zeros(len(others), bool)


def combine_parts(parts: list[Tone]) -> Tone:
    """Return one tone for a signal's parts: at the carrier if there is one, else at the centroid of the power."""
    if len(parts) == 1:
        return parts[0]
    main = max(parts, key=_power)
    frequency_hz, sigma_hz, width_hz, power, snr_db = np.array(
        [[t.frequency_hz, t.sigma_hz, t.width_hz, _power(t), _snr_db(t)] for t in parts]
    ).T
    share = power / power.sum()
    gain_db = 10 * math.log10(power.sum() / _power(main))
    center_hz = float(share @ frequency_hz)
    distance_hz = np.abs(frequency_hz - center_hz)
    level_sigma = _GAIN_ERROR + (level_noise_db(snr_db) + WIDE_DB * (width_hz > 0)) / NOISE_DB
    center_sigma_hz = float(np.linalg.norm(share * np.hypot(sigma_hz, level_sigma * distance_hz)))
    occupied_hz = _occupied_hz(frequency_hz, width_hz, share)
    # A part is central if it is within 3σ of the centroid, or a little further if it has over a quarter of the power.
    # A central part may be the carrier if it is measured better than the centroid, and is either that strong or alone.
    central = distance_hz < 3 * center_sigma_hz + 0.1 * occupied_hz * (share > 0.25)
    carriers = np.flatnonzero(central & (sigma_hz < center_sigma_hz) & ((share > 0.25) | (central.sum() == 1)))
    if len(carriers):
        carrier = carriers[np.argmin(sigma_hz[carriers])]
        center_hz = float(frequency_hz[carrier])
        center_sigma_hz = float(sigma_hz[carrier])
    return replace(
        main,
        frequency_hz=center_hz,
        sigma_hz=center_sigma_hz,
        width_hz=occupied_hz,
        power_dbfs=10 * math.log10(power.sum()),
        snr_db=None if main.snr_db is None else main.snr_db + gain_db,
    )


def _occupied_hz(frequency_hz: Floats, width_hz: Floats, share: Floats) -> float:
    """Return the 95% occupied bandwidth, with each part's power spread evenly over its own width."""
    frequency_hz = frequency_hz - frequency_hz[0]
    width_hz = np.maximum(width_hz, 1e-6)
    starts_hz = frequency_hz - width_hz / 2
    edges_hz = np.sort(np.concatenate([starts_hz, starts_hz + width_hz]))
    if len(edges_hz) > _MAX_PARTS:  # with so many lines, a subset of the edges locates the ends well enough
        edges_hz = np.quantile(edges_hz, np.linspace(0, 1, _MAX_PARTS))
    below = ((edges_hz[:, None] - starts_hz) / width_hz).clip(0, 1) @ share
    low_hz, high_hz = np.interp([(1 - OCCUPIED_SHARE) / 2, (1 + OCCUPIED_SHARE) / 2], below, edges_hz)
    return float(high_hz - low_hz) if high_hz - low_hz > 1e-5 else 0.0


def _snr_db(tone: Tone) -> float:
    return math.nan if tone.snr_db is None else tone.snr_db


def _power(tone: Tone) -> float:
    return 10 ** ((tone.power_dbfs or 0.0) / 10)
