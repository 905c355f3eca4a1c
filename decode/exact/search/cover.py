"""Choosing a few cells that together explain every residue."""

from collections.abc import Iterator, Sequence

from decode.exact.search.budget import Budget
from decode.exact.search.feasible import Cell


class Covers:
    """The set-cover problem of some cells over the residues, which number `sizes[l]` in channel l."""

    def __init__(self, cells: Sequence[Cell], sizes: Sequence[int]) -> None:
        self.everything = (1 << sum(sizes)) - 1
        # Of cells that explain the same residues, keep the widest, which is the likeliest.
        widest = {cell.explains: cell for cell in sorted(cells, key=lambda cell: cell.high - cell.low)}
        self._options: list[list[Cell]] = [[] for _ in range(sum(sizes))]
        for cell in reversed(widest.values()):
            for bit in set_bits(cell.explains):
                self._options[bit].append(cell)
        self._scarcest_first = sorted(range(sum(sizes)), key=lambda bit: len(self._options[bit]))
        # For each channel: its residues, and the most of them that one cell explains.
        self._channels = []
        first_bit = 0
        for size in sizes:
            mask = ((1 << size) - 1) << first_bit
            self._channels.append((mask, max(((explains & mask).bit_count() for explains in widest), default=0)))
            first_bit += size

    def find(self, count: int, budget: Budget, explained: int = 0) -> list[Cell] | None:
        """Return at most `count` cells that explain all residues but those in `explained`, or None if none do."""
        stack: list[tuple[int, int, tuple[Cell, ...]]] = [(self.everything & ~explained, 0, ())]
        while stack:
            left, start, chosen = stack.pop()
            budget.spend(len(self._channels) * (1 + len(self._options) // 2048))  # longer masks take longer
            if not left:
                return list(chosen)
            if any((left & mask).bit_count() > (count - len(chosen)) * most for mask, most in self._channels):
                continue
            position = start
            while not left >> self._scarcest_first[position] & 1:
                position += 1
            options = self._ranked(self._scarcest_first[position], left)
            budget.spend((position - start) // 4 + len(options) * (1 + len(self._options) // 512))
            stack += [(left & ~cell.explains, position, (*chosen, cell)) for cell in options]
        return None

    def greedy(self, count: int) -> list[Cell]:
        """Return at most `count` cells that explain many residues, in one pass and with no promise."""
        left = self.everything
        chosen: list[Cell] = []
        for bit in self._scarcest_first:
            if len(chosen) < count and left >> bit & 1 and self._options[bit]:
                chosen.append(self._ranked(bit, left)[-1])
                left &= ~chosen[-1].explains
        return chosen

    def _ranked(self, bit: int, left: int) -> list[Cell]:
        """Return the cells that explain a residue, the most useful last."""
        return sorted(self._options[bit], key=lambda cell: ((cell.explains & left).bit_count(), cell.high - cell.low))


def set_bits(mask: int) -> Iterator[int]:
    """Yield the positions of the ones in a mask."""
    while mask:
        bit = mask.bit_length() - 1
        yield bit
        mask ^= 1 << bit
