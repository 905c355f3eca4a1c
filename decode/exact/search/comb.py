"""Periodic sets of integers: where one channel allows a frequency to be."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator

Interval = tuple[int, int]  # both ends included


class Comb:
    """The integers within `reach` of an offset, modulo `period`, as teeth that do not overlap.

    >>> list(Comb(10, [0, 2, 6], reach=1).clip(0, 12))
    [(0, 3), (5, 7), (9, 12)]
    """

    def __init__(self, period: int, offsets: Iterable[int], reach: int) -> None:
        teeth: list[Interval] = []
        for start in sorted((offset - reach) % period for offset in offsets):
            joins = teeth and start <= teeth[-1][1]
            teeth.append((teeth.pop()[0] if joins else start, start + 2 * reach))
        # The last tooth may run on into the next period's first ones.
        while len(teeth) > 1 and teeth[0][0] + period <= teeth[-1][1]:
            _, swallowed_end = teeth.pop(0)
            teeth[-1] = (teeth[-1][0], max(teeth[-1][1], swallowed_end + period))
        self.period = period
        self.teeth = [(start, min(end, start + period - 1)) for start, end in teeth]
        self.tooth_width = max((end - start for start, end in self.teeth), default=0)
        self.duty = sum(end - start + 1 for start, end in self.teeth) / period
        self._ends = [end for _, end in self.teeth]

    def clip(self, low: int, high: int) -> Iterator[Interval]:
        """Yield the parts of [low, high] that lie on a tooth, in ascending order."""
        if not self.teeth:
            return
        base = -((self._ends[-1] - low) // self.period) * self.period
        index = bisect_left(self._ends, low - base)
        while base + self.teeth[index][0] <= high:
            start, end = self.teeth[index]
            yield max(low, base + start), min(high, base + end)
            index += 1
            if index == len(self.teeth):
                base, index = base + self.period, 0

    def __contains__(self, point: int) -> bool:
        return any(self.clip(point, point))
