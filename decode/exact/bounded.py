"""The decoder for a bounded number of tones with bounded residue errors."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import pairwise
from operator import or_

from decode.channel import Band, Channel, check_band
from decode.exact.search.budget import Budget, WorkLimitError
from decode.exact.search.cover import Covers, set_bits
from decode.exact.search.feasible import Cell, feasible_cells
from decode.exact.ticks import TickRig, check_count, in_ticks
from decode.exact.twins import is_guaranteed

_SEARCH_STEPS = 600_000
_CHOICE_STEPS = 100_000
_PROOF_STEPS = 2_000_000  # spent once a rig, not once a frame
_MAX_ALTERNATIVES = 8
# Residues that were computed in floats are never better than this.
_ROUNDING_ULPS = 4


@dataclass(frozen=True)
class BoundedTone:
    """A frequency that explains some of the residues.

    Attributes:
        frequency_hz: The middle of the frequencies that explain the same residues.
        error_bound_hz: If proven, a true tone is this close. If not, that holds only if this is the right fold.
        proven: Whether the rig, band, count and error bound guarantee the answer.
        alternatives_hz: The best few frequencies that another answer could hold for the same residues. An unproven
            tone with none is still unproven.
    """

    frequency_hz: float
    error_bound_hz: float
    proven: bool
    alternatives_hz: tuple[float, ...]


@dataclass(frozen=True)
class BoundedAnswer:
    """What the residues say, given the bounds.

    Attributes:
        fits: False if no set of at most `count` tones in the band explains the residues; there are then no tones.
        complete: False if the work limit stopped the search. Nothing is then proven or ruled out: `fits` is True,
            and the tones may leave residues unexplained.
        tones: In ascending order.
    """

    fits: bool
    complete: bool
    tones: tuple[BoundedTone, ...]


def decode_bounded(
    channels: Sequence[Channel],
    residues_hz: Sequence[Sequence[float]],
    band_hz: Band,
    *,
    count: int,
    max_error_hz: float,
) -> BoundedAnswer:
    """Return the fewest tones in the band that explain every residue to within δ.

    It assumes at most `count` tones, all in the band, each with a residue in every channel whose passband holds it;
    no other residues; and errors strictly below δ = `max_error_hz` plus the channel's clock error at the far edge of
    the band. Tones may share a residue. A real channel may list either image of a tone, or both.

    The answer is proven if δ is within `error_tolerance_hz`, worked out for these centres and over the channels that
    see the whole band. Each reported tone is then within 2δ of a true one and each true one within 2δ of a reported
    one, so close tones may come out as one. The error is below δ if true residues, images included, are 4δ apart.
    A band that is too wide only by 2δ at its edges will do, when no tone can be there.
    This covers Theorems 4 to 6 of Xiao, Zhang and Xiao, "On the Foundation of Sparse Sensing (Part I)".

    >>> channels = [Channel(300), Channel(400), Channel(500)]
    >>> decode_bounded(channels, [[131], [311], [321]], (0, 5900), count=1, max_error_hz=25).tones[0]
    BoundedTone(frequency_hz=4321.0, error_bound_hz=15.0..., proven=True, alternatives_hz=())
    """
    check_count(count)
    check_band(band_hz)
    _check_residues(channels, residues_hz)
    largest_hz = max(*map(abs, band_hz), *(abs(channel.center_hz) + channel.rate_hz for channel in channels))
    if 0 <= max_error_hz < _ROUNDING_ULPS * math.ulp(largest_hz):
        max_error_hz = _ROUNDING_ULPS * math.ulp(largest_hz)
    rig = in_ticks(channels, band_hz, max_error_hz)
    residues = [sorted({rig.to_ticks(float(residue_hz)) for residue_hz in seen}) for seen in residues_hz]

    cells: list[Cell] = []
    complete = True
    try:
        cells.extend(feasible_cells(rig, residues, Budget(_SEARCH_STEPS)))
    except WorkLimitError:
        complete = False
    cells.sort()
    peaks = [cell for cell in cells if cell.peak]
    covers = Covers(peaks, [len(seen) for seen in residues])
    try:
        chosen = _smallest_cover(covers, count)
    except WorkLimitError:
        chosen, complete = None, False
    if chosen is None and complete:
        return BoundedAnswer(fits=False, complete=True, tones=())
    chosen = sorted(covers.greedy(count) if chosen is None else chosen)

    guaranteed = _guaranteed(rig, count) if complete else None
    # In a band of one whole period only the two edges are twins. If no tone can be at either, they can be left out.
    inner = replace(rig, low=rig.low + rig.resolution, high=rig.high - rig.resolution)
    if guaranteed is False and cells and inner.low < cells[0].low and max(cell.high for cell in cells) < inner.high:
        guaranteed = _guaranteed(inner, count)
    proven = bool(guaranteed)
    bounds = _error_bounds(rig, cells, chosen, one_tone_each=proven and len(chosen) == count)
    rivals = [[] for _ in chosen] if proven else _alternatives(rig, peaks, chosen, covers, count, complete)
    tones = []
    for cell, bound, others in zip(chosen, bounds, rivals, strict=True):
        frequency_hz = rig.to_hz(cell.middle)
        bound_hz = min(rig.to_hz(bound) + _ROUNDING_ULPS * math.ulp(frequency_hz), rig.to_hz(rig.resolution))
        tones.append(BoundedTone(frequency_hz, bound_hz, proven, tuple(map(rig.to_hz, others))))
    return BoundedAnswer(fits=True, complete=guaranteed is not None, tones=tuple(tones))


def _check_residues(channels: Sequence[Channel], residues_hz: Sequence[Sequence[float]]) -> None:
    if len(residues_hz) != len(channels):
        raise ValueError(f"there are {len(residues_hz)} residue lists for {len(channels)} channels; give one for each")
    for seen in residues_hz:
        for residue_hz in seen:
            if not math.isfinite(residue_hz):
                raise ValueError(f"a residue must be finite, not {residue_hz}")


@lru_cache(maxsize=64)
def _guaranteed(rig: TickRig, count: int) -> bool | None:
    """Return whether the channels that see the whole band prove any answer by themselves; None if undecided."""
    whole = tuple(r for r in rig.receivers if r.passband[0] <= rig.low and rig.high <= r.passband[1])
    try:
        return bool(whole) and is_guaranteed(replace(rig, receivers=whole), count, Budget(_PROOF_STEPS))
    except WorkLimitError:
        return None


def _smallest_cover(covers: Covers, count: int) -> list[Cell] | None:
    budget = Budget(_CHOICE_STEPS)
    best = covers.find(count, budget)
    with suppress(WorkLimitError):  # any cover carries the guarantee, and a smaller one only makes a shorter answer
        while best and (smaller := covers.find(len(best) - 1, budget)) is not None:
            best = smaller
    return best


def _error_bounds(rig: TickRig, cells: list[Cell], chosen: list[Cell], *, one_tone_each: bool) -> list[int]:
    """Return how far each chosen cell's middle is from the furthest place that its tone could be."""
    lows, highs = [cell.low for cell in cells], [cell.high for cell in cells]
    middles = [cell.middle for cell in chosen]
    reach = rig.resolution
    groups = [cells[bisect_left(highs, middle - reach) : bisect_right(lows, middle + reach)] for middle in middles]
    if one_tone_each and all(above - below > 2 * reach for below, above in pairwise(middles)):
        # Each group holds exactly one tone, which must explain whatever no other group can.
        explains = [reduce(or_, (cell.explains for cell in group)) for group in groups]
        seen = shared = 0
        for mask in explains:
            shared |= seen & mask  # the residues that more than one group explains
            seen |= mask
        groups = [
            [cell for cell in group if not mask & ~shared & ~cell.explains] or group
            for group, mask in zip(groups, explains, strict=True)
        ]
    return [max(middle - group[0].low, group[-1].high - middle) for middle, group in zip(middles, groups, strict=True)]


def _alternatives(
    rig: TickRig, peaks: list[Cell], chosen: list[Cell], covers: Covers, count: int, complete: bool
) -> list[list[int]]:
    """Return for each chosen cell the rivals that share the most residues with it, less any that fit no answer."""
    middles = [cell.middle for cell in chosen]
    owners = {bit: index for index, cell in enumerate(chosen) for bit in set_bits(cell.explains)}
    claims = []
    for rival in peaks:
        # Equal positions mean that no chosen cell is within the resolution of this rival.
        if bisect_right(middles, rival.middle - rig.resolution) == bisect_left(middles, rival.middle + rig.resolution):
            for index in {owners[bit] for bit in set_bits(rival.explains) if bit in owners}:
                shared = (rival.explains & chosen[index].explains).bit_count()
                claims.append((-shared, rival.low - rival.high, rival, index))

    budget = Budget(_CHOICE_STEPS)
    found: list[list[int]] = [[] for _ in chosen]
    for _, _, rival, index in sorted(claims):
        others = found[index]
        if len(others) == _MAX_ALTERNATIVES or any(abs(rival.middle - other) < rig.resolution for other in others):
            continue
        with suppress(WorkLimitError):  # a rival stands until it is ruled out
            if complete and covers.find(count - 1, budget, rival.explains) is None:
                continue
        others.append(rival.middle)
    return found
