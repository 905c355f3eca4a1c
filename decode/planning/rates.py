"""Rates for crowded bands, where nothing is guaranteed and the aim is to make coincidences rare."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from decode.channel import Band, check_band
from decode.planning.spacing import distance_hz, evenness
from decode.residues import Floats

USUAL_RASTERS_HZ = (1e3, 5e3, 6.25e3, 10e3, 12.5e3, 25e3, 100e3, 200e3, 1e6)
_SHORTLIST = 96  # how many of the most even rates are searched
_UNEVEN = 0.005  # a rate with less `evenness` than this folds a raster's channels onto each other
_STARTS = 24  # the most first rates from which a set is grown
_MAX_FOLDS = 2048  # a pair of rates that agrees again only beyond this is no worse than any other
_PRICE = 30.0  # the factor in the cost for each further channel that confuses the same two frequencies


def choose_rates(
    candidates_hz: ArrayLike,
    count: int,
    band_hz: Band,
    *,
    resolution_hz: float,
    raster_hz: float | None = None,
    real: bool = False,
    beside_hz: Sequence[float] = (),
) -> list[float]:
    """Return, in rising order, `count` of the candidates that seldom confuse two frequencies of the band.

    First the rates are kept that fold the raster most evenly. Two frequencies d = k·m apart have the same alias in a
    channel of rate m, and nearly the same in another channel if ‖d‖ modulo its rate is small. So rates are then added
    one at a time, each the cheapest by

        cost(m) = Σ over k of [ Π over the rates l so far of (1 + 30 / (1 + (‖k·m‖_l / g)²)) - 1 ]

    and the cheapest set from several first rates wins. It is a search, not a proof: `resolvable_band_hz` and
    `error_tolerance_hz` say what the result guarantees.

    Args:
        candidates_hz: The rates that the hardware can run. A few thousand are plenty.
        resolution_hz: g, within which two residues cannot be told apart: two bins, plus what the clocks may add.
        raster_hz: The spacing of the transmitters. Without it, the usual spacings are avoided.
        real: Whether samples are real and centred on 0 Hz, so that the sum of two frequencies counts as a d too.
        beside_hz: Rates that the rig has already. They are not in the result.

    >>> choose_rates([2.0e6, 2.2e6, 2.4e6, 2_138_197, 2_361_803], 2, (0, 1e9), resolution_hz=100, raster_hz=100e3)
    [2138197.0, 2361803.0]
    """
    check_band(band_hz)
    rates_hz = np.setdiff1d(np.asarray(candidates_hz, float), beside_hz)[::-1]
    if not 1 <= count <= len(rates_hz):
        raise ValueError(f"cannot choose {count} rates from {len(rates_hz)} different ones")
    if not (np.isfinite(rates_hz).all() and rates_hz[-1] > 0 and resolution_hz > 0):
        raise ValueError("the rates and the resolution must be positive and finite")
    # The edges of a band of one whole period always meet, so that says nothing against any rate.
    width_hz = (band_hz[1] - band_hz[0]) * (1 - 1e-9)
    rasters_hz = [raster_hz] if raster_hz else [r for r in USUAL_RASTERS_HZ if r > 4 * resolution_hz]
    rates_hz = _shortlist(rates_hz, count, rasters_hz, width_hz)

    spans_hz = [(0.0, width_hz), (2 * band_hz[0], 2 * (band_hz[0] + width_hz))] if real else [(0.0, width_hz)]
    shifts_hz, counted = _multiples(rates_hz, spans_hz)

    def confusion(rate_hz: float) -> Floats:
        return np.asarray(1 + _PRICE / (1 + (distance_hz(shifts_hz, rate_hz) / resolution_hz) ** 2))

    def grown_from(first: int) -> tuple[float, list[int]]:
        product = math.prod(map(confusion, beside_hz), start=np.ones(shifts_hz.shape))
        chosen: list[int] = []
        total = 0.0
        while len(chosen) < count:
            cost = ((product - 1) * counted).sum(axis=1)
            cost[chosen] = np.inf
            chosen.append(int(cost.argmin()) if chosen else first)
            total += float(cost[chosen[-1]])
            product = product * confusion(rates_hz[chosen[-1]])
        return total, chosen

    starts = range(min(len(rates_hz), max(4 * _STARTS // count, 1), _STARTS))
    _, best = min(map(grown_from, starts), key=lambda grown: grown[0])
    return sorted(rates_hz[best].tolist())


def _shortlist(rates_hz: Floats, count: int, rasters_hz: list[float], width_hz: float) -> Floats:
    """Keep the rates that fold the worst of the rasters most evenly, fastest first."""
    worst = np.min([np.full(len(rates_hz), 0.5), *(evenness(rates_hz, r, width_hz) for r in rasters_hz)], axis=0)
    # Ties are broken at random, or a band with no raster would get a row of neighbours.
    order = np.lexsort([np.random.default_rng(0).random(len(worst)), -worst])[: max(_SHORTLIST, 2 * count)]
    even = order[worst[order] > _UNEVEN]
    return rates_hz[np.sort(even if len(even) >= count else order)]


def _multiples(rates_hz: Floats, spans_hz: list[Band]) -> tuple[Floats, Floats]:
    """Tabulate each rate's positive multiples in the spans, with a weight of 0 for the cells that pad a row."""
    tables, weights = [], []
    for low_hz, high_hz in spans_hz:
        steps = np.arange(min(math.ceil((high_hz - low_hz) / rates_hz.min()), _MAX_FOLDS))
        tables.append((np.floor(max(low_hz, 0) / rates_hz)[:, None] + 1 + steps) * rates_hz[:, None])
        weights.append(tables[-1] <= high_hz)
    return np.hstack(tables), np.hstack(weights).astype(float)
