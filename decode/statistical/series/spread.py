"""A spread-spectrum clock. Its frequency is swept to and fro, so harmonic k is a row of lines at k·f₀ + n·f_m.

The row is k times as wide as the fundamental's, with skirts beyond that. The power of periodic FM is centred on its
mean frequency f₀, which is one of the row's lines even where that line has no power.
"""

import math

import numpy as np

from decode.residues import Floats, Indices, Mask
from decode.statistical.model.scatter import WORST_CRYSTAL
from decode.statistical.ranked_peaks import RankedPeaks
from decode.statistical.series.comb import SHOWN, Comb, fitted, in_gate, look_at, places_on_grid, unfolded

_STEPS_TRIED = 3  # several near neighbours are tried for f_m, since another harmonic's lines may fold in between
_STRONG_DB = 24.0  # how far under the strongest line the first sidebands are, for a sweep of a tenth of f_m
_MIN_LINES = 5  # the fewest lines that make a row
_MAX_LINES = 256  # a limit on work: lines on each side of the fundamental's strongest
_ENDING_LINES = 3  # a row ends at this many consecutive absent lines, since its nulls take only one or two
_MAX_GAPS = 4  # consecutive harmonics that a series may lack
_MAX_ORDER = 256  # a limit on work


def spread_comb(spectra: RankedPeaks, base: int, alias_hz: float, free: Mask) -> Comb | None:
    """Return the comb of a spread clock whose fundamental includes the peak `base`, or None if that is in no row."""
    evidence = spectra.evidence
    channel = int(spectra.evidence.channel[base])
    rows = (_row(spectra, channel, alias_hz, step_hz, free) for step_hz in _steps_hz(spectra, base, free))
    peak, number, reading_hz = max(rows, key=lambda row: len(row[0]), default=(np.zeros(0, np.intp),) * 3)
    power = 10 ** (evidence.power_dbfs[peak] / 10)
    if len(peak) < _MIN_LINES:
        return None

    number = number - round(float(number @ power / power.sum()))
    (step_hz, middle_hz), covariance = np.polyfit(number, reading_hz, 1, w=1 / evidence.sigma_hz[peak], cov="unscaled")
    _, sigma_hz = fitted(np.ones(len(peak), np.intp), reading_hz - number * step_hz, evidence.sigma_hz[peak])
    # A triangular sweep reaches √3 times its root-mean-square deviation, which the lines' powers give.
    sweep = math.sqrt(3 * float(np.square(number) @ power / power.sum()))
    skirt = int(np.abs(number).max())
    first = np.argsort(-power, kind="stable")
    found = [(peak[first], np.ones(len(peak), np.intp), number[first] * step_hz)]  # peaks, orders and offsets
    covered = []
    log_odds = 0.0
    free = free & ~np.isin(np.arange(len(free)), peak)
    places, _ = places_on_grid(evidence, channel, middle_hz, sigma_hz)
    # If the row's lines are all on that grid, so are those of its harmonics, and any other signal there may match.
    places_a_step = step_hz * places / evidence.span_hz[channel]
    is_on_grid = math.isclose(places_a_step, round(places_a_step), rel_tol=WORST_CRYSTAL)
    on_one_place = 1 / places if is_on_grid else 0.0
    count = np.count_nonzero(free & (evidence.channel == channel))

    for order in range(2, _MAX_ORDER + 1):
        reach = math.ceil(order * sweep) + skirt
        _, last_orders, _ = found[-1]
        if order > last_orders[0] + _MAX_GAPS or 2 * reach * step_hz > evidence.span_hz[channel]:
            break
        number = np.arange(-reach, reach + 1)
        error_hz = np.hypot(order * sigma_hz, number * math.sqrt(covariance[0, 0]))
        seen, _ = look_at(spectra, channel, order * middle_hz + number * step_hz, error_hz)
        shown = free[seen]
        chance = count * np.maximum(in_gate(evidence, channel, error_hz), on_one_place)
        if shown.sum() > chance.sum() + 3 * math.sqrt(chance.sum()) + 1:
            found.append((seen[shown], np.full(shown.sum(), order), number[shown] * step_hz))
            free[seen[shown]] = False
            # On a grid, a row that matches one line of another signal matches them all. That is one coincidence.
            log_odds += min(float(np.log(SHOWN / chance[shown]).sum()), math.log(max(places / order, 1)))
        else:
            covered.append(order)
    peaks, orders, offsets_hz = map(np.concatenate, zip(*found, strict=True))
    return Comb(channel, middle_hz, sigma_hz, peaks, orders, offsets_hz, np.array(covered, np.intp), log_odds)


def _steps_hz(spectra: RankedPeaks, base: int, free: Mask) -> list[float]:
    """Return the values to try for f_m: the distances from `base` to the nearest peaks of comparable level."""
    evidence = spectra.evidence
    strong = evidence.power_dbfs > evidence.power_dbfs[base] - _STRONG_DB
    apart_hz = np.abs(evidence.offset_hz - evidence.offset_hz[base])
    others = free & strong & (evidence.channel == evidence.channel[base]) & (apart_hz > evidence.reach_hz[base])
    return [float(each) for each in np.sort(apart_hz[others])[:_STEPS_TRIED]]


def _row(
    spectra: RankedPeaks, channel: int, alias_hz: float, step_hz: float, free: Mask
) -> tuple[Indices, Indices, Floats]:
    """Return the unbroken row of lines around a frequency: their peaks, their numbers n and their readings.

    The result is empty if the row does not end within the limit, or wraps round onto its own peaks.
    """
    number = np.arange(-_MAX_LINES, _MAX_LINES + 1)
    expected_hz = alias_hz + number * step_hz
    bin_hz = spectra.evidence.bin_hz[channel]
    seen, _ = look_at(spectra, channel, expected_hz, np.abs(number) * bin_hz / _MAX_LINES)
    shown = np.flatnonzero(free[seen])
    rows = np.split(shown, np.flatnonzero(np.diff(shown) > _ENDING_LINES) + 1)
    row = next((row for row in rows if _MAX_LINES in row and len(set(seen[row])) == len(row) < _MAX_LINES), shown[:0])
    return seen[row], number[row], unfolded(spectra.evidence, seen[row], expected_hz[row])
