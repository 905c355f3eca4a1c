"""The effect of a common factor Γ of the rates.

A tone has the same residue modulo Γ in every receiver. That is strong evidence that peaks belong together, unless other
tones have the same residue too, as they do on a channel raster. Then a receiver of rate m has only m/Γ places for their
aliases, and peaks often coincide by chance.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from decode.compiling import compiled, inlined
from decode.residues import MAX_CHANNELS, Floats, Indices, Mask
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import Evidence
from decode.statistical.model.densities import beyond_chance
from decode.statistical.model.misses import PRIOR_ABSENCE

_MAX_PLACES = 10_000  # with more places than this in a receiver, Γ is about as fine as a peak, and changes nothing
_SLIP = 1e-3  # radios round their rates, so multiples of two rates may miss each other by this share of Γ
_WINDOWS = 0.125 / 4.0 ** np.arange(10)  # half widths, as shares of Γ
_SAME_SIGMAS = 3.5  # two peaks of one residue are this close 99 times in 100
# A window of ±_SAME_SIGMAS is this much wider than the likelihood's peak.
_WINDOW_OVER_PEAK = 2 * _SAME_SIGMAS / math.sqrt(math.pi)


@lru_cache(maxsize=2 * MAX_CHANNELS**2)
def common_factor_hz(first_hz: float, second_hz: float) -> float:
    """Return the greatest Γ of which both rates are all but whole multiples, or 0 if there is none that matters.

    >>> common_factor_hz(2.4e6, 2_500_000.03), common_factor_hz(2_113_373, 2_287_051)
    (100000.0, 0.0)
    """
    low_hz, high_hz = sorted((first_hz, second_hz))
    for most in 10, 100, 1000, _MAX_PLACES:
        ratio = Fraction(high_hz / low_hz).limit_denominator(most)
        if abs(high_hz * ratio.denominator - low_hz * ratio.numerator) < _SLIP * low_hz / ratio.denominator:
            return low_hz / ratio.denominator
    return 0.0


@lru_cache(maxsize=64)
def factors_hz(rates_hz: tuple[float, ...]) -> Floats:
    """Return, for each rate, the finest factor that it has in common with another; 0 if it has none."""
    pairs = [[common_factor_hz(a, b) for j, b in enumerate(rates_hz) if i != j] for i, a in enumerate(rates_hz)]
    return np.array([min(filter(None, row), default=0.0) for row in pairs])


@lru_cache(maxsize=1024)
def overlaps_hz(rates_hz: tuple[float, ...]) -> tuple[float, ...]:
    """Return the factor that each rate after the first shares with the common period of those before it."""
    parts = _pairwise_parts(rates_hz)
    among = np.ones((1, len(rates_hz)), bool)
    return tuple(float(_overlap_hz(rate_hz, parts, among, 0, index)) for index, rate_hz in enumerate(rates_hz))[1:]


@lru_cache(maxsize=1024)
def _pairwise_parts(rates_hz: tuple[float, ...]) -> Indices:
    """Return m_i / Γ_ij for each pair of rates, where Γ_ij is their common factor; 0 if they have none."""
    return np.array([[round(a / (common_factor_hz(a, b) or math.inf)) for b in rates_hz] for a in rates_hz], np.intp)


@inlined
def _overlap_hz(rate_hz: float, parts: Indices, among: Mask, row: int, index: int) -> float:
    """Return the factor that one rate shares with the common period of the earlier rates that `among` marks.

    The rate over that factor is the greatest common divisor of the rate over each of its pairwise factors.
    """
    common = 0
    for earlier in range(index):
        if among[row, earlier] and parts[index, earlier]:
            common = math.gcd(common, parts[index, earlier])
    return rate_hz / common if common else 0.0


def factors_of(evidence: Evidence) -> Floats:
    """Return the Γ of each peak's receiver, or 0."""
    return factors_hz(tuple(channel.rate_hz for channel in evidence.channels))[evidence.channel]


def crowding(evidence: Evidence, chosen: Mask) -> Floats:
    """Return X for each chosen peak: how much denser than chance its receiver's peaks are at its residue modulo Γ.

    Transmitters keep to a raster only approximately. So the density is measured in windows of many widths, and the
    highest is taken.
    """
    factor_hz = factors_of(evidence)
    crowded = np.ones(evidence.size + 1)
    peak = np.flatnonzero(chosen & (factor_hz > 0))
    if not len(peak):
        return crowded
    channel = evidence.channel[peak]
    stated_hz = np.array([c.rate_hz for c in evidence.channels])
    turn = evidence.residue_hz[peak] * (stated_hz / evidence.rate_hz)[channel] / factor_hz[peak] % 1
    real = evidence.real[channel]
    # Lay the channels out on one axis, far enough apart for a copy of each to wrap round on either side.
    place = np.where(real, np.minimum(turn, 1 - turn), turn) + 4 * channel
    unrolled = np.sort(np.concatenate([place, place[~real] - 1, place[~real] + 1]))
    sigma = np.hypot(evidence.sigma_hz[peak], evidence.scatter_hz) / factor_hz[peak]
    others = np.maximum(np.bincount(channel)[channel] - 1, 1) * np.where(real, 2.0, 1.0)
    crowded[peak] += _WINDOW_OVER_PEAK * _densest(unrolled, unrolled.searchsorted(place), _SAME_SIGMAS * sigma, others)
    return crowded


@compiled
def _densest(places: Floats, ranks: Indices, least_half: Floats, others: Floats) -> Floats:
    """Return, for each of the sorted `places` at `ranks`, the greatest excess of neighbours in any window.

    The excess is over the count that chance would give, and is a share of that count.
    """
    excess = np.zeros(len(ranks))
    for at in range(len(ranks)):
        low = high = ranks[at]
        for window in _WINDOWS[::-1]:
            half = min(max(window, least_half[at]), 0.25)
            while low and places[low - 1] >= places[ranks[at]] - half:
                low -= 1
            while high < len(places) and places[high] < places[ranks[at]] + half:
                high += 1
            expected = 2 * half * others[at]
            excess[at] = max(excess[at], beyond_chance(high - low - 1.0, expected) / expected)
    return excess


def shared_crowding(evidence: Evidence, candidates: Candidates, of_peaks: Floats) -> tuple[Floats, Floats]:
    """Return X for each candidate, and X for the strays at each peak, given the X that `crowding` found at each peak.

    A residue that is crowded in one receiver is crowded in all. X is capped by how finely the residue can be measured.
    """
    if of_peaks.max() == 1:
        return np.ones(len(candidates)), of_peaks
    factor_hz = factors_of(evidence) / math.sqrt(2 * math.pi)
    finest = factor_hz[candidates.peak].max(axis=1) / np.sqrt(candidates.variance)
    of_tones = np.minimum(of_peaks[candidates.peak].max(axis=1), finest).clip(min=1)
    of_strays = of_peaks.copy()
    np.maximum.at(of_strays, candidates.peak[candidates.hit], np.repeat(of_tones, candidates.hits))
    if evidence.harmonic.any():  # harmonics lie on their source's own grid, which says nothing of other signals
        apart = crowding(evidence, evidence.usable & ~evidence.own & ~evidence.harmonic)
        of_strays = np.where(evidence.harmonic, of_strays, apart)
    return of_tones, np.minimum(of_strays, factor_hz / np.hypot(evidence.sigma_hz, evidence.scatter_hz)).clip(min=1)


def unlisted(evidence: Evidence, crowded: Mask, least_hits: int) -> Floats:
    """Return, for each peak on a raster, the chance that a tone there is not a candidate, and so leaves a stray.

    The density of such strays cannot be learnt, because ghosts take them all. A tone can leave a stray in two ways. It
    may lie under a spur in every other receiver, where the spike at 0 Hz fills one of the m/Γ places. Or the search had
    a candidate overflow, and dropped tones with k misses. Among L channels that has the chance C(L - 1, k)·p^k.
    """
    if not crowded.any():
        return np.zeros(len(crowded))
    channels = len(evidence.channels)
    filled = (evidence.counts(~evidence.usable) / evidence.span_hz)[:, None] * factors_of(evidence)
    buried = filled.clip(max=1).prod(axis=0, where=np.arange(channels)[:, None] != evidence.channel)
    misses = channels - least_hits + 1
    return np.asarray(crowded * (buried + math.comb(channels - 1, misses) * PRIOR_ABSENCE**misses))


def log_periods(evidence: Evidence, candidates: Candidates, among: Mask, searched_hz: float) -> Floats:
    """Return log(P/B), at least 0, where P is the common period of the channels that `among` marks for a candidate.

    B is the width that was searched. P = Π span / Π Γ, where no Γ counts as finer than the candidate's own readings.
    """
    rates_hz = tuple(channel.rate_hz for channel in evidence.channels)
    finest_hz = np.sqrt(2 * math.pi * candidates.variance * candidates.hits)
    stated_hz = np.array(rates_hz, float)
    parts = _pairwise_parts(rates_hz)
    return _log_periods(among, evidence.span_hz, stated_hz, parts, finest_hz, math.log(searched_hz))


@compiled
def _log_periods(
    among: Mask, span_hz: Floats, rate_hz: Floats, parts: Indices, finest_hz: Floats, log_band: float
) -> Floats:
    periods = np.empty(len(among))
    for row in range(len(among)):
        total, first = -log_band, True
        for index in range(len(span_hz)):
            if among[row, index]:
                factor_hz = 1.0 if first else max(_overlap_hz(rate_hz[index], parts, among, row, index), finest_hz[row])
                total, first = total + math.log(span_hz[index] / factor_hz), False
        periods[row] = max(total, 0.0)
    return periods
