"""One tone from one reading in each channel, as a person takes them off a screen."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from decode.channel import Band, Channel, width_hz
from decode.exact.search.budget import Budget, WorkLimitError
from decode.exact.search.feasible import feasible_cells
from decode.exact.ticks import in_ticks

MAX_CANDIDATES = 1000
_SEARCH_STEPS = 600_000  # as for a frame with bounds: about a second
_RARE = 1 / 500  # a fit by chance must be this rare, as the statistical decoder asks of a likely tone
_RANGE_FACTOR = 10.0  # the largest of a few random readings is seldom under a tenth of the range that they come from
_MARGIN = 4.0  # if readings need their errors widened, the true errors may be this many times wider still


@dataclass(frozen=True)
class LoneAnswer:
    """Every stretch of the band that fits the readings, in rising order.

    Attributes:
        slack: 1 if they fit within their errors; else the power of two by which the errors had to be widened.
        chance: How many stretches would fit unrelated readings that well, on average.
        complete: False if there are more stretches than were listed.
        sure: Whether there is just one stretch. If the errors had to be widened, a fit by chance must also be rare, and
            a little more widening must give no second stretch.
    """

    candidates_hz: tuple[Band, ...]
    slack: float
    chance: float
    complete: bool
    sure: bool


def solve_lone(
    channels: Sequence[Channel], readings_hz: Sequence[float], errors_hz: Sequence[float], band_hz: Band
) -> LoneAnswer:
    """Return the frequencies f with ‖f - c - r‖ < δ modulo m in every channel, or ‖f - c + r‖ < δ in a real one.

    If there are none, the errors δ are doubled until there are, or until one is over a quarter of its channel's span.
    It takes the readings to be of one tone, which lies in the band.

    >>> channels = [Channel(rate_hz, real=True) for rate_hz in (100, 95, 88)]
    >>> solve_lone(channels, [12.5, 27.5, 39.5], [0.125] * 3, (0, 900)).candidates_hz
    ((312.375, 312.625),)
    """
    slack = 1.0
    while True:
        widened_hz = [slack * error_hz for error_hz in errors_hz]
        found_hz, complete = fitting(channels, readings_hz, widened_hz, band_hz)
        if found_hz or not complete or any(8 * hz > c.span_hz for c, hz in zip(channels, widened_hz, strict=True)):
            break
        slack *= 2
    chance = chance_fits(channels, widened_hz, band_hz, max(map(abs, readings_hz)))
    sure = complete and len(found_hz) == 1
    if sure and slack > 1:
        wider_hz, all_seen = fitting(channels, readings_hz, [_MARGIN * hz for hz in widened_hz], band_hz)
        sure = chance < _RARE and all_seen and len(wider_hz) == 1
    return LoneAnswer(tuple(found_hz), slack, chance, complete, sure)


def fitting(
    channels: Sequence[Channel], readings_hz: Sequence[float], errors_hz: Sequence[float], band_hz: Band
) -> tuple[list[Band], bool]:
    """Return the stretches that fit within these errors, and whether they are all that do."""
    rig = in_ticks(channels, band_hz, errors_hz)
    cells, complete = [], False
    with suppress(WorkLimitError):
        for cell in feasible_cells(rig, [[rig.to_ticks(hz)] for hz in readings_hz], Budget(_SEARCH_STEPS)):
            cells.append(cell)
        complete = True
    stretches: list[list[int]] = []
    for cell in sorted(cells):
        if stretches and cell.low <= stretches[-1][1] + 1:
            stretches[-1][1] = cell.high
        else:
            stretches.append([cell.low, cell.high])
    # Gates that only touch on paper can overlap by the rounding of a float.
    found_hz = [(rig.to_hz(low), rig.to_hz(high)) for low, high in stretches]
    found_hz = [stretch_hz for stretch_hz in found_hz if width_hz(stretch_hz) > 1e-6 * min(errors_hz)]
    return found_hz[:MAX_CANDIDATES], complete and len(found_hz) <= MAX_CANDIDATES


def chance_fits(
    channels: Sequence[Channel], errors_hz: Sequence[float], band_hz: Band, largest_hz: float = math.inf
) -> float:
    """Return how many stretches fit random readings, on average: W · Σ 1/(2δ) · Π 2δ/span.

    A stretch begins where some channel's gate opens inside the gates of all the others. Readings that are all far
    smaller than the span, as when typed in a wrong unit, agree with each other even without a tone. So they are taken
    to be drawn from a range that suits their size, and not from the whole span.
    """
    top_hz = max(map(abs, band_hz))
    gates_hz = [2 * (hz + 1e-6 * c.clock_ppm * top_hz) for c, hz in zip(channels, errors_hz, strict=True)]
    shares = [
        hz / max(min(c.span_hz, _RANGE_FACTOR * largest_hz), hz) for c, hz in zip(channels, gates_hz, strict=True)
    ]
    return width_hz(band_hz) * sum(1 / gate_hz for gate_hz in gates_hz) * math.prod(shares)
