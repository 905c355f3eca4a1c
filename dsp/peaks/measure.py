"""A frame's peaks, from end to end."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.bounds import frequency_bound_hz
from dsp.peaks.alternation import alternating_groups
from dsp.peaks.floor import estimate_floor
from dsp.peaks.humps import Hump, find_humps
from dsp.peaks.lines import Lines, count_covered_bins, extract_lines
from dsp.peaks.refine import refine
from dsp.peaks.spectrum import HANN_NOISE_BINS, Floats, Indices, power_of, transform
from dsp.peaks.spurs import are_images, at_dc

MIN_SAMPLES = 16
_CROWDED_SHARE = 0.08
_SKIRT_SHARE = 0.1  # a hump with less of its lines' power than this is their own wobble


@dataclass(frozen=True)
class Peaks:
    """What one channel shows in one frame. Each array has an entry a peak, in order of residue.

    Attributes:
        residue_hz: The offset from the centre: in [0, m), or in [0, m/2] for real samples.
        sigma_hz: Its standard deviation.
        width_hz: The width that holds 95% of the power; 0 for a line.
        power_dbfs: 0 for a full-scale phasor, or for a full-scale cosine if the samples are real.
        snr_db: The power over that of the noise in one bin.
        margin_db: How far it stands over the threshold where it lies. At 0 it is found in half of the frames.
        spur: Whether it is the receiver's own DC spike or an I/Q image.
        group: Peaks that take turns, as the lobes of FSK do, share a number; the others have -1.
        bin_hz: The spacing of the FFT's bins, about one over the frame's duration.
        outline_dbfs: The spectrum for display, from -m/2 to m/2, or from 0 if the samples are real.
    """

    residue_hz: Floats
    sigma_hz: Floats
    width_hz: Floats
    power_dbfs: Floats
    snr_db: Floats
    margin_db: Floats
    spur: NDArray[np.bool_]
    group: Indices
    bin_hz: float
    outline_dbfs: Floats


def measure_peaks(
    samples: NDArray[Any], rate_hz: float, *, false_alarms: float = 1.0, keep_dc: bool = False, outline_points: int = 0
) -> Peaks:
    """Find and measure the signals in one frame of complex or real samples.

    Args:
        samples: Finite, with full scale at 1.
        rate_hz: m.
        false_alarms: How many peaks noise alone gives in a frame, on average.
        keep_dc: Take a peak at 0 Hz for a signal, and not for the receiver's offset.
        outline_points: The most points that the outline may have; each is the highest of its bins.

    >>> rng = np.random.default_rng(1)
    >>> samples = np.exp(2j * np.pi * 433.92e6 / 2.4e6 * np.arange(48_000)) + rng.normal(size=96_000).view(complex)
    >>> measure_peaks(samples, 2.4e6, false_alarms=1e-3).residue_hz.round(-1)
    array([1920000.])
    """
    if samples.ndim != 1 or len(samples) < MIN_SAMPLES:
        raise ValueError(f"a frame must be one row of at least {MIN_SAMPLES} samples, not of shape {samples.shape}")
    if not false_alarms > 0:
        raise ValueError(f"false_alarms must be above 0, not {false_alarms}")
    real = not np.iscomplexobj(samples)
    spectrum = transform(samples)
    n_bins = len(spectrum.plain)
    power = power_of(spectrum.hann)
    top = float(power.max())
    floor = estimate_floor(power, top)
    false_alarms *= 2 if real else 1  # each shows twice on the circle
    threshold = floor.bin_threshold(false_alarms)
    lines, rest = extract_lines(spectrum.hann, power, floor, threshold)
    if count_covered_bins(lines) > _CROWDED_SHARE * n_bins:  # their skirts have lifted the medians
        floor = estimate_floor(rest, top)
        lines, rest = extract_lines(spectrum.hann, power, floor, threshold)
    loss: Floats = np.zeros(0)
    if len(lines.bin):
        lines, loss = refine(spectrum.plain, lines)
    humps = [hump for hump in find_humps(rest, floor, false_alarms / 50) if not _is_skirt(hump, lines, n_bins)]
    if real:
        humps = [
            hump for hump in humps if min(hump.center, n_bins - hump.center) == hump.center or _on_fold(hump, n_bins)
        ]

    def column(of_lines: NDArray[Any], of_humps: list[float]) -> Floats:
        return np.concatenate([of_lines, of_humps]) if humps else of_lines

    strength = np.maximum(power_of(lines.amplitude), 1e-300)
    line_sigma = loss * frequency_bound_hz(_decibels(HANN_NOISE_BINS * strength / lines.noise), n_bins, n_bins)
    position = column(lines.bin + lines.offset, [hump.center for hump in humps]) % n_bins
    sigma = column(line_sigma, [hump.sigma for hump in humps])
    width = column(4 * np.sqrt(lines.unsteady), [hump.width for hump in humps])
    power_db = _decibels(column(strength, [hump.power for hump in humps]))
    margin = column(strength / (threshold * lines.level), [hump.margin for hump in humps])
    noise_db = _decibels(floor.at(position, base=True) / HANN_NOISE_BINS)
    group = np.concatenate([np.full(len(lines.bin), -1), alternating_groups(spectrum.plain, humps)])
    spur = at_dc(position, sigma, n_bins) & (not keep_dc)
    shown = np.arange(len(position))
    if real:
        shown = np.flatnonzero(np.concatenate([2 * lines.bin <= n_bins, np.ones(len(humps), bool)]))
        position = np.minimum(position, n_bins - position)
    else:
        spur |= are_images(position, sigma, power_db, n_bins)
    shown = shown[np.argsort(position[shown], kind="stable")]
    bin_hz = rate_hz / n_bins
    scale_db = 20 * math.log10(2) if real else 0
    return Peaks(
        residue_hz=position[shown] * bin_hz,
        sigma_hz=sigma[shown] * bin_hz,
        width_hz=width[shown] * bin_hz,
        power_dbfs=power_db[shown] + scale_db,
        snr_db=(power_db - noise_db)[shown],
        margin_db=_decibels(margin[shown]),
        spur=spur[shown],
        group=group[shown],
        bin_hz=bin_hz,
        outline_dbfs=_outline_db(power, outline_points, real=real) + scale_db,
    )


def _outline_db(power: Floats, points: int, *, real: bool) -> Floats:
    if not points:
        return np.zeros(0)
    power = power[: len(power) // 2 + 1] if real else np.roll(power, len(power) // 2)
    points = min(points, len(power))
    return _decibels(np.maximum.reduceat(power, np.arange(points) * len(power) // points) + 1e-30)


def _is_skirt(hump: Hump, lines: Lines, n_bins: int) -> bool:
    inside = (lines.bin - hump.first) % n_bins < hump.stop - hump.first
    return bool(hump.power < _SKIRT_SHARE * power_of(lines.amplitude[inside]).sum())


def _on_fold(hump: Hump, n_bins: int) -> bool:
    """Whether a hump of real samples covers 0 or m/2, where it has merged with its mirror image."""
    return any((fold - hump.first) % n_bins < hump.stop - hump.first for fold in (0, n_bins // 2))


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power)
