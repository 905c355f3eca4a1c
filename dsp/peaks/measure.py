"""Measuring one frame's peaks: the steps of this package, run in order."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.bounds import unit_variance_bound
from dsp.compiling import compiled
from dsp.fourier import dft, fast_length
from dsp.peaks.alternation import alternating_groups
from dsp.peaks.floor import Floor
from dsp.peaks.lines import SIDE_BINS, Lines, extract_lines
from dsp.peaks.refine import UNSTEADY_LOSS, refine
from dsp.peaks.slow import is_hidden, slow_harmonics
from dsp.peaks.spectrum import HANN_NOISE_BINS, Complexes, Floats, Indices, circular_offset, power_of, windowed
from dsp.peaks.spurs import are_images, at_dc
from dsp.peaks.transients import flat_spectrum, is_unsteady, with_bursts
from dsp.peaks.wideband import WideSignal, detect_wideband

MIN_SAMPLES = 16
_CROWDED_SHARE = 0.08  # if the lines' skirts cover this share of the bins, the floor is measured again without them
_SKIRT_SHARE = 0.1  # a wideband detection with less than this share of the power of its lines is only their skirt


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
        hidden_at_dc: A strong signal is marked as the DC spike, as the frame is too short to tell it from 0 Hz.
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
    hidden_at_dc: bool = False


def measure_peaks(
    samples: NDArray[Any],
    rate_hz: float,
    *,
    false_alarms: float = 1.0,
    keep_dc: bool = False,
    keep_images: bool = False,
    outline_points: int = 0,
    fast: bool = False,
) -> Peaks:
    """Find and measure the signals in one frame of complex or real samples.

    Args:
        samples: Finite, with full scale at 1.
        rate_hz: The sample rate, m.
        false_alarms: How many peaks noise alone gives in a frame, on average.
        keep_dc: Take a peak at 0 Hz for a signal, and not for the receiver's offset.
        keep_images: Leave I/Q images unmarked, for a decoder that weighs them itself.
        outline_points: The most points that the outline may have; each is the highest of its bins.
        fast: Has no effect.

    Raises:
        ValueError: A sample is NaN or infinite, or the rate is not positive and finite.

    >>> rng = np.random.default_rng(1)
    >>> samples = np.exp(2j * np.pi * 433.92e6 / 2.4e6 * np.arange(48_000)) + rng.normal(size=96_000).view(complex)
    >>> measure_peaks(samples, 2.4e6, false_alarms=1e-3).residue_hz.round(-1)
    array([1920000.])
    """
    if samples.ndim != 1 or len(samples) < MIN_SAMPLES:
        raise ValueError(f"a frame must be one row of at least {MIN_SAMPLES} samples, not of shape {samples.shape}")
    if not false_alarms > 0:
        raise ValueError(f"false_alarms must be above 0, not {false_alarms}")
    if not 0 < rate_hz < math.inf:
        raise ValueError(f"rate_hz must be positive and finite, not {rate_hz}")
    real = samples.dtype.kind != "c"
    if samples.dtype.kind not in "fc":
        samples = samples.astype(float)
    # An awkward length can take eight times as long, and trimming to a fast one costs a long frame very little.
    n_bins = fast_length(len(samples))
    start = (len(samples) - n_bins) // 2
    trimmed = samples[:start], samples[start + n_bins :]
    with np.errstate(invalid="ignore", over="ignore"):
        plain = dft(samples[start : start + n_bins])
        hann, power, top = windowed(plain)
    # One bad sample spoils the whole spectrum, so only the trimmed samples need a separate check.
    if not (math.isfinite(top) and all(np.isfinite(end).all() for end in trimmed if len(end))):
        raise ValueError("some samples are NaN, infinite or too large to square; set them to 0, or scale the frame")
    scale_db = 20 * math.log10(2) if real else 0.0
    outline_dbfs = _outline_db(power, outline_points, real=real) + scale_db
    floor = Floor(power, top)
    false_alarms *= 2 if real else 1  # with real samples, each false alarm shows twice in the two-sided spectrum
    threshold = floor.bin_threshold(false_alarms)
    lines = extract_lines(hann, power, floor, threshold)
    if _are_crowded(lines, top / floor.lowest, n_bins):  # their skirts have lifted the medians
        floor = Floor(power, top)
        hann, power, _ = windowed(plain)
        lines = extract_lines(hann, power, floor, threshold)

    refined = refine(plain, lines)
    table = _line_table(lines, refined, threshold, n_bins)  # a column for each peak
    if real:
        # Drop the mirror images.
        table = table[:, 2 * lines.bin <= n_bins]
    wide_signals = detect_wideband(power, floor, false_alarms / 50)
    harmonics = slow_harmonics(wide_signals, hann, power, floor) if wide_signals and not keep_dc else None
    wide_signals = [
        signal for signal in wide_signals if signal.power > _SKIRT_SHARE * _central_line_power(signal, lines, n_bins)
    ]
    if is_unsteady(samples, plain, hann, power, lines, floor):
        flat = flat_spectrum(samples, n_bins, lines._replace(offset=refined[0], amplitude=refined[1]), top)
        # A line that drifts, or starts a little late, leaves a residual at the frame's ends. Do not report that too.
        wide_signals = [
            signal
            for signal in with_bursts(wide_signals, *flat, false_alarms / 50)
            if signal.power > _central_line_power(signal, lines, n_bins) or signal.share_in(wide_signals, n_bins)
        ]
    if harmonics:
        wide_signals = [signal for signal in wide_signals if not signal.covers(harmonics.bin, n_bins).any()]
        refined_harmonics = harmonics.offset, harmonics.amplitude, np.full(len(harmonics.bin), UNSTEADY_LOSS)
        more = _line_table(harmonics, refined_harmonics, threshold, n_bins)
        table = np.hstack([table, more[:, 2 * harmonics.bin <= n_bins] if real else more])
    if wide_signals:
        wide_signals = [
            signal for signal in wide_signals if not real or 2 * signal.center <= n_bins or _on_fold(signal, n_bins)
        ]
        rows = [(signal.center, signal.sigma, signal.width, signal.power, signal.margin) for signal in wide_signals]
        wide_table = np.column_stack([np.reshape(rows, (-1, 5)), alternating_groups(plain, wide_signals)]).T
        table = np.hstack([table, wide_table])

    position = table[0] % n_bins
    if real:
        position = np.minimum(position, n_bins - position)
    order = position.argsort(kind="stable")
    position, table = position[order], table[:, order]
    _, sigma, width, peak_power, _, group = table
    power_db, margin_db = _decibels(table[3:5])
    spur = np.zeros(len(position), bool) if real or keep_images else are_images(position, sigma, power_db, n_bins)
    dc = at_dc(position, sigma, n_bins) & (not keep_dc)
    bin_hz = rate_hz / n_bins
    return Peaks(
        residue_hz=position * bin_hz,
        sigma_hz=sigma * bin_hz,
        width_hz=width * bin_hz,
        power_dbfs=power_db + scale_db,
        snr_db=power_db - _decibels(floor.at(position, base=True) / HANN_NOISE_BINS),
        margin_db=margin_db,
        spur=spur | dc,
        group=group.astype(np.intp),
        bin_hz=bin_hz,
        outline_dbfs=outline_dbfs,
        hidden_at_dc=not keep_dc and is_hidden(plain, floor, position, np.where(dc, 0.0, peak_power)),
    )


def _are_crowded(lines: Lines, top_ratio: float, n_bins: int) -> bool:
    """Whether the lines' skirts lift many bins above the noise. A Hann skirt's reach is the sixth root of its power."""
    limit = _CROWDED_SHARE * n_bins
    if len(lines.bin) * (2 + 1.2 * top_ratio ** (1 / 6)) < limit:
        return False
    return bool(np.sum(2 + 1.2 * (power_of(lines.amplitude) / lines.level) ** (1 / 6)) > limit)


def _line_table(lines: Lines, refined: tuple[Floats, Complexes, Floats], threshold: float, n_bins: int) -> Floats:
    """Return a table with a column for each line. Its rows are position, σ, width, power, margin and group.

    Position, σ and width are in bins. Power and margin are linear.
    """
    unit_variance = unit_variance_bound(n_bins) / HANN_NOISE_BINS
    return _line_columns(lines.bin, *refined, lines.level, lines.noise, lines.unsteady, unit_variance, threshold)


@compiled
def _line_columns(
    bins: Indices,
    offset: Floats,
    amplitude: Complexes,
    loss: Floats,
    level: Floats,
    noise: Floats,
    unsteady: Floats,
    unit_variance: float,
    threshold: float,
) -> Floats:
    table = np.empty((6, len(bins)))
    for line in range(len(bins)):
        power = amplitude[line].real ** 2 + amplitude[line].imag ** 2 + 1e-300
        table[0, line] = bins[line] + offset[line]
        table[1, line] = loss[line] * math.sqrt(unit_variance * noise[line] / power)
        table[2, line] = 4 * math.sqrt(unsteady[line])
        table[3, line], table[4, line], table[5, line] = power, power / (threshold * level[line]), -1
    return table


def _outline_db(power: Floats, points: int, *, real: bool) -> Floats:
    if not points:
        return np.zeros(0)
    power = power[: len(power) // 2 + 1] if real else np.roll(power, len(power) // 2)
    points = min(points, len(power))
    return _decibels(np.maximum.reduceat(power, np.arange(points) * len(power) // points) + 1e-30)


def _central_line_power(signal: WideSignal, lines: Lines, n_bins: int) -> float:
    """Return the power of the lines near a wideband detection's centre, of which it could be the skirt.

    A line further out is another signal that only folds onto it.
    """
    distance = np.abs(circular_offset(lines.bin.astype(float), signal.center, n_bins))
    central = distance < signal.width / 8 + 3 * (signal.sigma + SIDE_BINS)
    return float(power_of(lines.amplitude[central & signal.covers(lines.bin, n_bins)]).sum())


def _on_fold(signal: WideSignal, n_bins: int) -> bool:
    """Whether a wide signal of real samples covers 0 or m/2, where it has merged with its mirror image."""
    return any((fold - signal.first) % n_bins < signal.stop - signal.first for fold in (0, n_bins // 2))


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power)
