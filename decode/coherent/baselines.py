"""Which pairs of receivers are evidence of a frequency. A pair is a *baseline*, as in interferometry.

If two rates have a common multiple, that pair shows each signal coherently again at every shift by the multiple
(Theorem 3 of Xiao, Zhang and Xiao). The pair cannot tell those frequencies apart, so it is left out if two of them can
be in the band.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from decode.channel import Band, Channel, width_hz

_MAX_RECEIVERS = 5  # a limit on work, which grows with the pairs
_MAX_FOLDS = 100_000  # a limit on work, the same as for a burst's template
_SAME_CELLS = 1 / 8  # two folds that are nearer than this stay in phase throughout the shortest patch that is searched


class Baselines(NamedTuple):
    """The names of the receivers that are correlated, and the pairs, as indices into those names."""

    names: tuple[str, ...]
    pairs: tuple[tuple[int, int], ...]


def baselines_of(channels: Mapping[str, Channel], band_hz: Band, cell_hz: float) -> Baselines:
    """Choose the baselines among the receivers that alias, and that pass the whole band.

    >>> rig = {"a": Channel(2.0e6), "b": Channel(2.4e6), "c": Channel(2.5e6)}
    >>> baselines_of(rig, (902e6, 928e6), 4e3)
    Baselines(names=('b', 'c'), pairs=((0, 1),))
    """
    inner_hz = band_hz[0] + cell_hz, band_hz[1] - cell_hz
    usable = [
        name
        for name, each in channels.items()
        if each.passes(*inner_hz) and each.span_hz < width_hz(inner_hz) < _MAX_FOLDS * each.rate_hz
    ]
    fastest = sorted(usable, key=lambda name: -channels[name].span_hz)[:_MAX_RECEIVERS]
    named = [
        (one, other)
        for one, other in itertools.combinations(filter(fastest.__contains__, usable), 2)
        if not repeats_within(channels[one], channels[other], inner_hz, _SAME_CELLS * cell_hz)
    ]
    names = tuple(name for name in usable if any(name in pair for pair in named))
    return Baselines(names, tuple((names.index(one), names.index(other)) for one, other in named))


def repeats_within(one: Channel, other: Channel, band_hz: Band, same_hz: float) -> bool:
    """Return whether two frequencies of a band can have the same alias in both receivers.

    They do if their difference is a multiple of both rates. For real samples, f and 2c - f have the same alias too.
    """
    # List the shifts that `one` cannot see, and test whether any is nearly a multiple of the other's rate.
    shifts_hz = np.arange(1, math.ceil(width_hz(band_hz) / one.rate_hz)) * one.rate_hz
    if one.real and other.real:
        first, last = (2 * (edge_hz - one.center_hz) / one.rate_hz for edge_hz in band_hz)
        sums_hz = np.arange(math.ceil(first), math.floor(last) + 1) * one.rate_hz
        shifts_hz = np.r_[shifts_hz, sums_hz + 2 * (one.center_hz - other.center_hz)]
    return bool(((shifts_hz + same_hz) % other.rate_hz < 2 * same_hz).any())
