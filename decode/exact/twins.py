"""Twins: two frequencies that enough channels cannot tell apart. Every guarantee is the absence of twins.

Write d = x - y and s = x + y, and ‖v‖ for the distance from v to the nearest multiple of a channel's rate. With
errors below δ the channel confuses x and y if ‖d‖ < 2δ or, for real samples, if ‖s - 2c‖ < 2δ. They are twins if
d ≥ 2δ and K = ⌈L/N⌉ of the L channels confuse them.

A frequency that matches a residue in every channel takes K of them from one of the N tones. Where there are no
twins it is therefore within 2δ of that tone.
"""

from collections.abc import Iterator
from functools import cache
from heapq import heappop, heappush

from decode.exact.search.budget import Budget
from decode.exact.search.comb import Comb
from decode.exact.search.sieve import first_common
from decode.exact.ticks import TickRig

# Closing the open gates moves a twin by a tick or so; exact answers are multiples of this.
_GRAIN = 16

_Indices = frozenset[int]
# The roles: channels that must confuse a pair directly, those that must by mirroring, and those that need not.
_Roles = tuple[_Indices, _Indices, _Indices]


def twin_free_top(rig: TickRig, count: int, budget: Budget) -> int:
    """Return the greatest x, up to the top of the band, with no twins in [low, x). Passbands are ignored.

    Once each channel has a role, the conditions on d and on s are separate, and the least d followed by the least s
    gives the lowest pair. Roles are handed out one at a time, always to a channel that tells the lowest pair so far
    apart, so most of the 3^L ways are never visited.
    """
    receivers = rig.receivers
    spare = len(receivers) + len(receivers) // -count  # L - K, since L // -N is -⌈L/N⌉
    reaches = [max(2 * receiver.error - 1, 0) for receiver in receivers]
    direct = [Comb(r.rate, [0], reach) for r, reach in zip(receivers, reaches, strict=True)]
    mirror = [
        Comb(r.rate, [2 * r.center] if r.real else [], reach) for r, reach in zip(receivers, reaches, strict=True)
    ]
    top = rig.high - _GRAIN // 2

    @cache
    def least_difference(indices: _Indices) -> int | None:
        return first_common([direct[i] for i in sorted(indices)], max(rig.resolution, 1), top - rig.low, budget)

    @cache
    def least_sum(indices: _Indices, difference: int) -> int | None:
        return first_common(
            [mirror[i] for i in sorted(indices)], 2 * rig.low + difference, 2 * top - difference, budget
        )

    def next_roles(roles: _Roles, index: int) -> Iterator[_Roles]:
        same, mirrored, excused = roles
        yield same | {index}, mirrored, excused
        if receivers[index].real:
            yield same, mirrored | {index}, excused
        if len(excused) < spare:
            yield same, mirrored, excused | {index}

    queue: list[tuple[int, int, _Roles]] = []

    def consider(roles: _Roles) -> None:
        budget.spend(4 + len(receivers))
        same, mirrored, _ = roles
        if (d := least_difference(same)) is not None and (s := least_sum(mirrored, d)) is not None:
            heappush(queue, (s + d, d, roles))

    consider((frozenset(), frozenset(), frozenset()))
    while queue:
        twice_x, d, roles = heappop(queue)
        s = twice_x - d
        apart = [i for i in range(len(receivers)) if not (d in direct[i] or s in mirror[i])]
        if len(apart) <= spare:
            return (twice_x + _GRAIN) // (2 * _GRAIN) * _GRAIN
        _, _, excused = roles
        for child in next_roles(roles, next(i for i in apart if i not in excused)):
            consider(child)
    return rig.high


def is_guaranteed(rig: TickRig, count: int, budget: Budget) -> bool:
    """Return whether the band has no twins, and no channel's error exceeds a quarter of its rate."""
    if any(4 * receiver.error > receiver.rate for receiver in rig.receivers):
        return False
    return twin_free_top(rig, count, budget) == rig.high
