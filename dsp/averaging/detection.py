"""CFAR detection of the peaks of an averaged power spectrum.

The mean of K periodograms of noise has a gamma distribution in each bin, so the threshold over the floor falls about
as 1/√K. A carrier that wanders covers several bins, so the means of 2 to 32 bins are tested too. A mean of n looks that
is y times the floor has the log-likelihood ratio

    s = n·(y - 1 - ln y)

against noise. Peaks are taken in order of s. Each is measured by the centroid of its excess over the floor.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from dsp.averaging.periodogram import NOISE_BINS, MeanSpectrum
from dsp.peaks.floor import DYNAMIC_RANGE_DB
from dsp.peaks.measure import Peaks
from dsp.peaks.spectrum import Floats, Indices, Mask, circular_offset

# The numbers of bins whose means are tested. Half of the false alarms go to span 1, a quarter to span 2, and so on.
_SPANS = (1, 2, 4, 8, 16, 32)
_NEXT_BIN = 1 / 4  # the correlation of neighbouring bins' powers under a sine window
_LINE_VARIANCE = 1 / 4  # the second moment of a pure line's power, in bins squared
_BLOCK_BINS, _FLOOR_BLOCKS = 64, 5  # the floor is a median of the medians of this many blocks, so no peak moves it
# A stretch of floor that rises by 3 dB is a wide signal. The signal ends where the rise falls to `_PLATEAU_EDGE`.
_PLATEAU, _PLATEAU_EDGE = 2.0, 1.1
_WIDEST_SHARE = 0.4  # the widest signal, as a share of the rate; a single frame has the same limit
_VALLEY_SIGMAS = 5.0  # a rise of this much beyond a valley is another peak; noise seldom gives it within one
_EDGE_SIGMAS = 2.0  # a peak ends where it is lost in the noise; further bins would only blur its centroid
_WIDE_SIGMAS = 3.0  # a peak has a width only if its second moment exceeds a line's by this many σ
_FINEST_BINS = 1e-3  # the least σ of a centroid, which comes from the rounding of the stored powers
_MAD_SIGMAS = 1.4826  # σ of a Gaussian, in median absolute deviations


class _Peak(NamedTuple):
    """One peak. Frequencies are in bins, and powers and ratios are linear."""

    place: float
    sigma: float
    width: float
    power: float
    snr: float
    margin: float
    is_at_dc: bool


def averaged_peaks(mean: MeanSpectrum, rate_hz: float, *, false_alarms: float = 1.0, keep_dc: bool = False) -> Peaks:
    """Find and measure the signals of a mean spectrum. Noise alone gives at most `false_alarms` of them, on average.

    `snr_db` includes the gain of averaging: it is that of a line which one frame would measure as well.
    """
    power = np.maximum(mean.power, mean.power.max() * 10 ** (-DYNAMIC_RANGE_DB / 10) + 1e-300)
    floor, base = _floors(power, mean.frames)
    chance = false_alarms * (1 + mean.real) / len(power)
    plateaus = _plateaus(floor / base)
    found = [
        _measured(power, base, bins, mean.frames, float((floor / base)[bins % len(power)].max()) / _PLATEAU_EDGE)
        for bins in plateaus
    ]
    # A plateau's top is not as level as noise is, so only a line that stands well clear of it is another signal.
    on_plateau = np.zeros(len(power), bool)
    for bins in plateaus:
        on_plateau[bins % len(power)] = True
    ratio = np.where(on_plateau & (power < _PLATEAU * floor), 1, power / floor)
    for bins, margin in _extents(ratio, mean.frames, chance):
        peak = _measured(power, floor, bins, mean.frames, margin)
        is_ripple = peak.width and on_plateau[round(peak.place) % len(power)]
        if not is_ripple:
            found.append(peak)

    place, sigma, width, total, snr, margin, is_at_dc = np.reshape(found, (-1, len(_Peak._fields))).T
    place = circular_offset(place, 0, len(power)) if mean.real else place % len(power)
    # For real samples, drop the images at negative frequencies. A peak on 0 or on m/2 is its own image, and stays.
    kept = np.flatnonzero((place > -1 / 2) | (place < (1 - len(power)) / 2))
    place = np.abs(place)
    kept = kept[place[kept].argsort()]
    bin_hz = rate_hz / len(power)
    return Peaks(
        residue_hz=place[kept] * bin_hz,
        sigma_hz=sigma[kept] * bin_hz,
        width_hz=width[kept] * bin_hz,
        power_dbfs=10 * np.log10(total[kept]),
        snr_db=10 * np.log10(snr[kept]),
        margin_db=10 * np.log10(margin[kept]),
        spur=(is_at_dc[kept] > 0) & (not keep_dc),
        group=np.full(len(kept), -1),
        bin_hz=bin_hz,
        outline_dbfs=np.zeros(0),
    )


def _floors(power: Floats, count: float) -> tuple[Floats, Floats]:
    """Return two estimates of the noise's mean in each bin: one that follows wide signals, and one without them."""
    blocks = max(len(power) // min(_BLOCK_BINS, max(len(power) // (4 * _FLOOR_BLOCKS), 1)), 1)
    edges = np.arange(blocks + 1) * len(power) // blocks
    medians = np.median(power[edges[:-1, None] + np.arange(len(power) // blocks)], axis=1)
    levels = np.log(medians * count / scipy.special.gammaincinv(count, 1 / 2))
    local = scipy.ndimage.median_filter(levels, _FLOOR_BLOCKS, mode="wrap")
    opened = scipy.ndimage.grey_opening(local, (int(_WIDEST_SHARE * blocks) | 1,), mode="wrap")
    # A morphological opening follows the noise's lowest dips, so raise it by its median gap from the local floor.
    base = np.minimum(opened + np.median(local - opened), local)
    knots = (edges[:-1] + edges[1:] - 1) / 2
    bins = np.arange(len(power))
    floor, without = (np.exp(np.interp(bins, knots, each, period=len(power))) for each in (local, base))
    return floor, without


def _plateaus(rise: Floats) -> list[Indices]:
    """The bins of each wide signal, which may run past the spectrum's end."""
    start = int(rise.argmin())
    edges = start + np.flatnonzero(np.diff(np.roll(rise, -start) > _PLATEAU_EDGE, prepend=False, append=False))
    stretches = (np.arange(low, high) for low, high in edges.reshape(-1, 2).tolist())
    return [bins for bins in stretches if rise[bins % len(rise)].max() > _PLATEAU]


def looks_in(count: float, span: int) -> float:
    """Return how many independent measurements the mean of some neighbouring bins of `count` periodograms holds."""
    return count * span**2 / (span + 2 * (span - 1) * _NEXT_BIN)


def _log_likelihood_ratio(ratio: Floats | float, looks: float) -> Floats:
    """Return s, the log-likelihood ratio of a mean that is `ratio` times the floor."""
    excess = np.maximum(np.subtract(ratio, 1), 0)
    return np.asarray(looks * (excess - np.log1p(excess)))


def _extents(ratio: Floats, count: float, chance: float) -> list[tuple[Indices, float]]:
    """Return the bins of each peak, and the ratio of its s to the s of its threshold."""
    tests = []
    smoothed = {}
    size = len(ratio)
    for number, span in enumerate(span for span in _SPANS if 4 * span <= size):
        means = smoothed[span] = scipy.ndimage.uniform_filter1d(ratio, span, mode="wrap")
        # Noise that comes in bursts has fewer looks than steady noise, and a real floor has ripples of its own.
        spread = _MAD_SIGMAS * float(np.median(np.abs(means - np.median(means)))) / (1 + 2 * math.sqrt(span / size))
        looks = min(looks_in(count, span), 1 / (spread**2 + 1e-12))
        least = scipy.special.gammainccinv(looks, min(chance * math.sqrt(span) / 2 ** (number + 1), 0.01)) / looks
        tops = np.flatnonzero(
            (means > least) & (means == scipy.ndimage.maximum_filter1d(means, 2 * span + 1, mode="wrap"))
        )
        tests += [
            (s, top, span, looks, least) for s, top in zip(_log_likelihood_ratio(means[tops], looks), tops, strict=True)
        ]

    extents, free = [], np.ones(size, bool)
    for _, top, span, looks, least in sorted(tests, reverse=True):
        box = (top - span // 2 + np.arange(span)) % size
        if free[box].all():
            bins = _extent(smoothed[span], int(top), span, free, 1 / math.sqrt(looks))
            free[bins % size] = False
            peak_score = _log_likelihood_ratio(float(smoothed[span][top]), looks)
            threshold_score = _log_likelihood_ratio(float(least), looks)
            extents.append((bins, float(peak_score / threshold_score)))
    return extents


def _extent(means: Floats, top: int, span: int, free: Mask, sigma: float) -> Indices:
    """Return the bins around a maximum, out to the floor, to another peak, or to the valley before another peak."""
    reaches = []
    for side in -1, 1:
        bins = (top + side * np.arange(min(_FLOOR_BLOCKS * _BLOCK_BINS, len(means)) // 2)) % len(means)
        slope = means[bins]
        climbs = slope * (1 - min(_VALLEY_SIGMAS * sigma, 0.9)) > np.minimum.accumulate(slope)
        stops = climbs | ~free[bins] | (slope < 1 + _EDGE_SIGMAS * sigma)
        end = int(np.argmax(np.r_[stops[1:], True])) + 1  # the first stop after the maximum, or else the last bin
        is_cut = end < len(bins) and (climbs[end] or not free[bins[end]])
        reaches.append(int(slope[:end].argmin()) if is_cut else max(end, span // 2))
    return np.arange(top - reaches[0], top + reaches[1] + 1)


def _measured(power: Floats, floor: Floats, bins: Indices, count: float, margin: float) -> _Peak:
    """Measure one peak from its bins.

    Over K frames, a bin with a steady signal S in noise N has the variance (N² + 2·S·N)/K. With a noise-like signal it
    has (N + S)²/K.
    """
    size = len(power)
    noise = floor[bins % size]
    excess = np.maximum(power[bins % size] - floor[bins % size], 0) + 1e-300
    total = float(excess.sum())
    place = float(bins @ excess) / total
    squares = np.square(bins - place)
    spread = float(squares @ excess) / total

    def error(weights: Floats, variance: Floats) -> float:
        return math.sqrt(float(np.square(weights) @ variance) * (1 + 2 * _NEXT_BIN) / count) / total

    as_steady = noise * (noise + 2 * excess)
    as_noise = np.square(noise + excess)
    has_width = spread - 2 * _LINE_VARIANCE > _WIDE_SIGMAS * error(squares - spread, as_steady)
    sigma = math.hypot(error(bins - place, as_noise if has_width else as_steady), _FINEST_BINS)
    edges = np.interp([0.025 * total, 0.975 * total], np.r_[0, np.cumsum(excess)], np.arange(len(bins) + 1))
    width = min(4 * math.sqrt(spread - _LINE_VARIANCE), float(np.ptp(edges))) if has_width else 0.0
    is_at_dc = abs(float(circular_offset(np.array(place), 0, size))) < max(1, width / 4)
    snr = 2 / error(np.ones(len(bins)), as_steady) ** 2
    return _Peak(place, sigma, width, total / NOISE_BINS, snr, margin, is_at_dc)
