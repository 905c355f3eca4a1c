"""Further rates: the one that best tells a list of candidates apart, and those that let a rig resolve its band."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band, Channel
from decode.exact import resolvable_band_hz
from decode.planning.rates import choose_rates
from decode.planning.spacing import distance_hz
from decode.residues import Floats

_SLOWEST_SHARE = 0.5  # of the fastest rate so far, which is taken to be the hardware's limit
_MAX_DIGITS = 4
_GOOD_SHARE = 0.5  # a rounder rate is preferred if it separates the aliases by this share of the best separation
_SAME_RATE = 1e-6  # a typed rate has seven digits or so
_MAX_ADDED, _MAX_TRIED = 4, 40  # limits on work


def next_rate_hz(
    candidates_hz: Sequence[float],
    rates_hz: Sequence[float],
    gate_hz: float,
    *,
    real: bool,
    available_hz: Sequence[float] | None = None,
) -> float | None:
    """Return the rate at which the candidates' aliases lie furthest apart, or None if no rate separates any two.

    Aliases within `gate_hz` of each other count as confused. So does an alias within `gate_hz` of 0 Hz, where the DC
    offset would hide it, unless the candidate itself is that near 0 Hz. Of the rates that confuse the fewest, the
    roundest good one wins. It is one of `available_hz`, or without those, no faster than the rates in use.

    >>> next_rate_hz([312.5e6, 587.5e6], [100e6, 90e6], gate_hz=0.2e6, real=True)
    86000000.0
    """
    grids_hz = _round_rates(max(rates_hz)) if available_hz is None else [np.asarray(available_hz, float)]
    grids_hz = [_unused(grid_hz, rates_hz) for grid_hz in grids_hz]
    scores = [_separation(np.asarray(candidates_hz), grid_hz, gate_hz, real=real) for grid_hz in grids_hz]
    fewest = min(confused.min(initial=len(candidates_hz)) for confused, _ in scores)
    gaps_hz = [np.where(confused == fewest, gap_hz, -1.0) for confused, gap_hz in scores]
    best_hz = max(gap_hz.max(initial=0) for gap_hz in gaps_hz)
    if fewest >= len(candidates_hz) - 1:
        return None
    return next(
        float(f"{grid_hz[gap_hz.argmax()]:.12g}")
        for grid_hz, gap_hz in zip(grids_hz, gaps_hz, strict=True)
        if gap_hz.max(initial=-1) >= _GOOD_SHARE * best_hz
    )


def rates_to_add(
    channels: Sequence[Channel], band_hz: Band, max_error_hz: float, available_hz: Sequence[float]
) -> tuple[list[float], Band]:
    """Return a few of the available rates with which the channels resolve a band, or as much of it as they can.

    The part that is then resolved is returned too. Each step adds the rate that reaches furthest.

    >>> rates_to_add([Channel(100), Channel(50)], (0, 350), 0.1, [20, 25, 30, 40])
    ([30.0, 40.0], (0, 350))
    """
    rig = list(channels)
    reach_hz = resolvable_band_hz(channels, band_hz, max_error_hz)
    while reach_hz != band_hz and len(rig) < len(channels) + _MAX_ADDED:
        rates_hz = [channel.rate_hz for channel in rig]
        options_hz = _unused(np.asarray(available_hz, float), rates_hz).tolist()
        if len(options_hz) > _MAX_TRIED:
            options_hz = choose_rates(
                options_hz, _MAX_ADDED, band_hz, resolution_hz=2 * max_error_hz, real=rig[0].real, beside_hz=rates_hz
            )
        options = [replace(rig[0], rate_hz=rate_hz) for rate_hz in options_hz]
        reaches_hz = [resolvable_band_hz([*rig, option], band_hz, max_error_hz) for option in options]
        if max(reaches_hz, default=reach_hz) <= reach_hz:
            break
        reach_hz = max(reaches_hz)
        rig.append(options[reaches_hz.index(reach_hz)])
    return [channel.rate_hz for channel in rig[len(channels) :]], reach_hz


def _round_rates(top_hz: float) -> list[Floats]:
    """Return the rates from half of `top_hz` up to it: an array with one significant digit, one with two, and so on."""
    decade = math.ceil(math.log10(top_hz))
    steps_hz = [10.0 ** (decade - digits) for digits in range(1, _MAX_DIGITS + 1)]
    return [hz * np.arange(math.ceil(_SLOWEST_SHARE * top_hz / hz), math.floor(top_hz / hz) + 1) for hz in steps_hz]


def _unused(options_hz: Floats, rates_hz: Sequence[float]) -> Floats:
    """Return the options that are not in use, fastest first. Rates that differ only by rounding count as equal."""
    in_use = np.isclose(options_hz[:, None], rates_hz, rtol=_SAME_RATE, atol=0).any(axis=1)
    return np.sort(options_hz[~in_use])[::-1]


def _separation(candidates_hz: Floats, rates_hz: Floats, gate_hz: float, *, real: bool) -> tuple[Floats, Floats]:
    """For each rate, how many gaps between neighbouring aliases are within the gate, and the least gap."""
    column_hz = rates_hz[:, None]
    aliases_hz = np.sort(distance_hz(candidates_hz, column_hz) if real else candidates_hz % column_hz, axis=1)
    gaps_hz = np.diff(aliases_hz, axis=1, prepend=0.0)
    if not real:  # 0 Hz is at both ends
        gaps_hz = np.hstack([gaps_hz, column_hz - aliases_hz[:, -1:]])
    # A candidate at 0 Hz stays there at every rate, so its gap to 0 Hz does not count.
    if np.abs(candidates_hz).min() <= gate_hz:
        gaps_hz = gaps_hz[:, 1:] if real else np.hstack([gaps_hz[:, 1:-1], gaps_hz[:, :1] + gaps_hz[:, -1:]])
    return (gaps_hz <= gate_hz).sum(axis=1), gaps_hz.min(axis=1)
