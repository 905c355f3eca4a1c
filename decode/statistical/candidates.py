"""Candidate tones: frequencies at which peaks of several channels coincide."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from decode.residues import Floats, Indices, Mask
from decode.statistical.evidence import WIDE, Evidence

GATE_SIGMAS = 4.5
_OTHER_KIND_COST = 16.0  # as a squared offset in σ: a line takes a wide peak, or the reverse, only if there is no other


@dataclass(frozen=True)
class Candidates:
    """A row for each candidate and a column for each channel.

    Attributes:
        peak: The peak that the candidate takes, or -1.
        reading_hz: The frequency that the peak gives once unfolded.
        weight: One over that reading's variance; 0 where there is no peak.
    """

    peak: Indices
    reading_hz: Floats
    weight: Floats

    @classmethod
    def start(cls, evidence: Evidence, peak: Indices, frequency_hz: Floats) -> Self:
        """Make candidates of one unfolded peak each."""
        shape = len(peak), len(evidence.channels)
        started = cls(np.full(shape, -1), np.zeros(shape), np.zeros(shape))
        cell = np.arange(len(peak)), evidence.channel[peak]
        started.peak[cell], started.reading_hz[cell] = peak, frequency_hz
        started.weight[cell] = 1 / evidence.variance(peak, frequency_hz)
        return started

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Put several tables one under another."""
        return cls(
            *(np.concatenate(rows) for rows in zip(*((p.peak, p.reading_hz, p.weight) for p in parts), strict=True))
        )

    def __len__(self) -> int:
        return len(self.peak)

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        return type(self)(self.peak[rows], self.reading_hz[rows], self.weight[rows])

    @cached_property
    def hit(self) -> Mask:
        return self.peak >= 0

    @cached_property
    def hits(self) -> Indices:
        return np.asarray(row_sums(self.hit), np.intp)

    @cached_property
    def variance(self) -> Floats:
        return 1 / row_sums(self.weight)

    @cached_property
    def frequency_hz(self) -> Floats:
        """The mean of the readings, weighted by their information."""
        return row_sums(self.weight * self.reading_hz) * self.variance

    def mean(self, column: Floats | Mask) -> Floats:
        """Average a column of the evidence over each candidate's peaks."""
        return row_sums(np.where(self.hit, column[self.peak], 0)) / self.hits

    def extend(self, evidence: Evidence, index: int) -> Self:
        """Give each candidate that has none the likeliest peak of one channel within its gate, if there is any."""
        if not evidence.circles[index] or not len(self):
            return self
        frequency_hz = self.frequency_hz
        near, offset_hz = evidence.neighbours(index, frequency_hz)
        own = evidence.variance(near, frequency_hz)
        spread = own + self.variance
        misfit = offset_hz**2 / spread
        cost = np.where(misfit < GATE_SIGMAS**2, misfit + np.log(spread), np.inf)
        if evidence.has_wide:
            cost += _OTHER_KIND_COST * (
                (row_sums(evidence.kind[self.peak] == WIDE) > 0) != (evidence.kind[near] == WIDE)
            )
        visible = (frequency_hz >= evidence.low_hz[index]) & (frequency_hz <= evidence.high_hz[index])
        rows = ((cost.min(axis=0) < np.inf) & visible & (self.peak[:, index] < 0)).nonzero()[0]
        best = cost[:, rows].argmin(axis=0), rows
        extended = type(self)(self.peak.copy(), self.reading_hz.copy(), self.weight.copy())
        extended.peak[rows, index], extended.weight[rows, index] = near[best], 1 / own[best]
        extended.reading_hz[rows, index] = frequency_hz[rows] + offset_hz[best]
        return extended

    def distinct(self, evidence: Evidence) -> Self:
        """Of candidates that take mostly the same peaks at the same frequency, keep the best."""
        # A carrier and the wide signal about it lie together and are both wanted, so each sort goes first by itself.
        wide = self.mean(evidence.kind == WIDE) > 0.5 if evidence.has_wide else None
        thinned = self if wide is None else self._thin(evidence, np.lexsort([self.frequency_hz, wide]))
        return thinned._thin(evidence, thinned.frequency_hz.argsort(kind="stable"))

    def _thin(self, evidence: Evidence, order: Indices) -> Self:
        if len(self) < 2:
            return self
        ordered = self[order]
        same_fold = np.abs(np.diff(ordered.reading_hz, axis=0)) < evidence.span_hz / 2
        common = row_sums((ordered.peak[1:] == ordered.peak[:-1]) & ordered.hit[1:] & same_fold)
        same = 2 * common >= np.minimum(ordered.hits[1:], ordered.hits[:-1])
        if not same.any():
            return self
        cluster = np.cumsum(np.concatenate([[True], ~same]))
        misfit = row_sums(ordered.weight * (ordered.reading_hz - ordered.frequency_hz[:, None]) ** 2)
        mixed = -np.abs(ordered.mean(evidence.kind == WIDE) - 0.5)
        ranked = np.lexsort([misfit, mixed, -ordered.hits, cluster])
        return ordered[ranked[np.diff(cluster[ranked], prepend=0) > 0]]


def row_sums(table: Floats | Mask) -> Floats:
    """Sum across channels. For so short an axis a matrix product is several times quicker than `sum`."""
    return np.asarray(table @ _ones(table.shape[1]))


_ones = cache(np.ones)
