"""Choosing centres at which the receivers' DC spikes and I/Q images do not agree with each other."""

import math
from collections.abc import Sequence

import numpy as np

from decode.channel import Band, check_band
from decode.planning.spacing import distance_hz

_CHOICES = 256
_MAX_FOLDS = 1024  # each way from the centre


def stagger_centers(
    rates_hz: Sequence[float], band_hz: Band, *, spread_hz: float, raster_hz: float | None = None
) -> list[float]:
    """Return a centre for each complex channel, within about `spread_hz` of the middle of the band.

    A channel is blind at c + k·m, under its DC spike, and shows an image of f at 2c - f. With one centre for all,
    spikes and images would agree in every channel, as a tone does. So each channel gets its own slot of the spread.
    Within it, the centre is the round number whose blind spots keep farthest from the raster and from those of the
    channels before it.

    >>> stagger_centers([2_138_197, 2_361_803], (902e6, 928e6), spread_hz=200e3, raster_hz=100e3)
    [914881000.0, 915069000.0]
    """
    check_band(band_hz)
    if not 0 < spread_hz < math.inf:
        raise ValueError(f"the spread must be positive and finite, not {spread_hz}")
    slot_hz = 2 * spread_hz / len(rates_hz)
    decimals = -math.floor(math.log10(slot_hz / 40))
    centers_hz: list[float] = []
    for index, rate_hz in enumerate(rates_hz):
        # The middle half of each slot, so that neighbours stay half a slot apart.
        offsets_hz = slot_hz * (index + np.linspace(0.25, 0.75, _CHOICES)) - spread_hz
        choices_hz = np.unique(np.round(sum(band_hz) / 2 + offsets_hz, decimals))
        folds = min(math.ceil((band_hz[1] - band_hz[0]) / rate_hz), _MAX_FOLDS)
        blind_hz = choices_hz[:, None] + rate_hz * np.arange(-folds, folds + 1)
        combs = [*zip(centers_hz, rates_hz, strict=False), *([(0.0, raster_hz)] if raster_hz else [])]
        clearance_hz = np.full(blind_hz.shape, slot_hz)
        for origin_hz, period_hz in combs:
            clearance_hz = np.minimum(clearance_hz, distance_hz(blind_hz - origin_hz, period_hz))
        inside = (blind_hz >= band_hz[0]) & (blind_hz <= band_hz[1])
        centers_hz.append(float(choices_hz[clearance_hz.min(axis=1, where=inside, initial=slot_hz).argmax()]))
    return centers_hz
