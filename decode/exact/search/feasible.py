"""The frequencies that could be tones, and the residues that each would explain."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from decode.exact.search.budget import Budget
from decode.exact.search.comb import Comb
from decode.exact.search.sieve import intersect
from decode.exact.ticks import TickChannel, TickRig


class Cell(NamedTuple):
    """A stretch of ticks that matches a residue in every channel that sees it, and the same residues throughout.

    Attributes:
        explains: A bit for each residue that it matches.
        peak: False if moving to a neighbouring cell explains all the same residues and more.
    """

    low: int
    high: int
    explains: int
    peak: bool

    @property
    def middle(self) -> int:
        return (self.low + self.high) // 2


class _Gates:
    """The frequencies that one channel's residues admit: c + r, and for real samples c - r, give or take the error."""

    def __init__(self, receiver: TickChannel, residues: Sequence[int], first_bit: int) -> None:
        self.receiver = receiver
        self._reach = max(receiver.error - 1, 0)
        self._middles = sorted(
            ((receiver.center + sign * residue) % receiver.rate, bit)
            for bit, residue in enumerate(residues, first_bit)
            for sign in ((1, -1) if receiver.real else (1,))
        )
        self.comb = Comb(receiver.rate, (middle for middle, _ in self._middles), self._reach)

    def touching(self, low: int, high: int, budget: Budget) -> Iterator[tuple[int, int, int]]:
        """Yield the ends and the residue's bit of each gate that overlaps [low, high]."""
        fold, start = divmod(low - self._reach, self.receiver.rate)
        position = fold * len(self._middles) + bisect_left(self._middles, (start,))
        while True:
            budget.spend()
            fold, index = divmod(position, len(self._middles))
            offset, bit = self._middles[index]
            middle = fold * self.receiver.rate + offset
            if middle - self._reach > high:
                return
            yield max(low, middle - self._reach), min(high, middle + self._reach), bit
            position += 1


def feasible_cells(rig: TickRig, residues: Sequence[Sequence[int]], budget: Budget) -> Iterator[Cell]:
    """Yield every cell in the band, in no order. Residues are numbered through the channels in turn."""
    channels, bits = [], 0
    for receiver, seen in zip(rig.receivers, residues, strict=True):
        channels.append(_Gates(receiver, seen, bits))
        bits += len(seen)
    edges = {edge for receiver in rig.receivers for edge in receiver.passband if rig.low < edge < rig.high}
    for low, high in pairwise(sorted({rig.low, rig.high, *edges})):
        budget.spend(len(channels))
        seeing = [gates for gates in channels if gates.receiver.passband[0] <= low < gates.receiver.passband[1]]
        for start, end in intersect([gates.comb for gates in seeing], low, high, budget) if seeing else ():
            touching = [gate for gates in seeing for gate in gates.touching(start, end, budget)]
            for cell in _cut(touching):
                # Charge a peak cell now for being indexed later under each residue that it explains.
                budget.spend((2 + cell.peak * cell.explains.bit_count()) * (1 + bits // 2048))
                yield cell


def _cut(gates: list[tuple[int, int, int]]) -> Iterator[Cell]:
    """Cut an interval at the ends of its gates. A cell from an opening to a closing is a peak."""
    events = sorted([(low, 1, bit) for low, _, bit in gates] + [(high + 1, -1, bit) for _, high, bit in gates])
    depth = {bit: 0 for _, _, bit in gates}  # a real residue's two gates may overlap
    explains = 0
    for (here, change, bit), (there, next_change, _) in pairwise(events):
        depth[bit] += change
        explains = explains | 1 << bit if depth[bit] else explains & ~(1 << bit)
        if here < there:
            yield Cell(here, there - 1, explains, peak=change > 0 > next_change)
