"""The gaps in a run: the times that were not observed."""

import numpy as np

_MAX_EDGES = 4096


class Gaps:
    """Records gaps, and gives the unobserved time in any interval, in bounded memory.

    The newest thousand gaps are kept exactly. Older ones keep their total, but their edges are thinned out, so that
    their time is spread ever more evenly.

    >>> gaps = Gaps()
    >>> gaps.add(1.0, 2.0)
    >>> gaps.add(3.0, 3.5)
    >>> gaps.within(1.5, 9.0), gaps.listed(1.5, 9.0)
    (1.0, ((1.5, 2.0), (3.0, 3.5)))
    """

    def __init__(self) -> None:
        self._edges_s, self._sums_s = np.zeros(0), np.zeros(0)  # the total unobserved time up to each edge

    def add(self, start_s: float, stop_s: float) -> None:
        """Add a gap. Any part of it before the end of the last gap is taken to be recorded already."""
        start_s = max(start_s, *self._edges_s[-1:], -np.inf)
        if stop_s <= start_s:
            return
        if len(self._edges_s) and start_s == self._edges_s[-1]:
            self._sums_s[-1] += stop_s - start_s
            self._edges_s[-1] = stop_s
            return
        sum_s = self._sums_s[-1] if len(self._sums_s) else 0.0
        self._edges_s = np.append(self._edges_s, [start_s, stop_s])
        self._sums_s = np.append(self._sums_s, [sum_s, sum_s + stop_s - start_s])
        if len(self._edges_s) > _MAX_EDGES:
            kept = np.r_[0 : _MAX_EDGES // 2 : 2, _MAX_EDGES // 2 : len(self._edges_s)]
            self._edges_s, self._sums_s = self._edges_s[kept], self._sums_s[kept]

    def within(self, start_s: float, stop_s: float) -> float:
        """Return the unseen time between two moments."""
        if not len(self._edges_s) or stop_s <= start_s:
            return 0.0
        before_s, after_s = np.interp([start_s, stop_s], self._edges_s, self._sums_s)
        return float(after_s - before_s)

    def listed(self, start_s: float, stop_s: float) -> tuple[tuple[float, float], ...]:
        """Return the gaps between two recent moments."""
        gaps_s = self._edges_s.reshape(-1, 2).clip(start_s, stop_s)
        return tuple((first_s, last_s) for first_s, last_s in gaps_s[gaps_s[:, 0] < gaps_s[:, 1]].tolist())
