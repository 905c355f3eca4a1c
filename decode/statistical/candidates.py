"""Candidate tones: frequencies at which peaks of several channels coincide."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np

from decode.compiling import compiled, inlined
from decode.residues import Floats, Indices, Mask


@dataclass(frozen=True)
class Candidates:
    """A row for each candidate and a column for each channel.

    Attributes:
        peak: The number of the peak that the candidate takes in each channel, or -1 if it has none there.
        reading_hz: The frequency that the peak gives once unfolded.
        weight: The inverse of that reading's variance; 0 where there is no peak.
    """

    peak: Indices
    reading_hz: Floats
    weight: Floats

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        """Concatenate several tables of candidates."""
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.peak for part in parts]),
            np.concatenate([part.reading_hz for part in parts]),
            np.concatenate([part.weight for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.peak)

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        if isinstance(rows, slice):
            return type(self)(self.peak[rows], self.reading_hz[rows], self.weight[rows])
        if rows.dtype == bool:
            rows = rows.nonzero()[0]
        return type(self)(self.peak.take(rows, 0), self.reading_hz.take(rows, 0), self.weight.take(rows, 0))

    @property
    def hit(self) -> Mask:
        """Whether each candidate has a peak in each channel."""
        return self._derived[0]

    @property
    def hits(self) -> Indices:
        """In how many channels each candidate has a peak."""
        return self._derived[1]

    @property
    def variance(self) -> Floats:
        """The variance of `frequency_hz`, in Hz²."""
        return self._derived[2]

    @property
    def frequency_hz(self) -> Floats:
        """The inverse-variance weighted mean of each candidate's readings."""
        return self._derived[3]

    @property
    def offset_hz(self) -> Floats:
        """How far each reading is from `frequency_hz`; 0 where there is no peak."""
        return self._derived[4]

    @cached_property
    def _derived(self) -> tuple[Mask, Indices, Floats, Floats, Floats]:
        return _derive(self.peak, self.reading_hz, self.weight)

    def mean(self, column: Floats | Mask) -> Floats:
        """Average a column of the evidence over each candidate's peaks."""
        return _means(self.peak, np.asarray(column, float))

    def weighted(self, variance: Floats) -> Self:
        """Return the same readings with other variances."""
        return type(self)(self.peak, self.reading_hz, self.hit / variance)


@compiled
def _derive(peak: Indices, reading_hz: Floats, weight: Floats) -> tuple[Mask, Indices, Floats, Floats, Floats]:
    hit, offset_hz = np.empty(peak.shape, np.bool_), np.empty(peak.shape)
    hits, variance, frequency_hz = np.empty(len(peak), np.intp), np.empty(len(peak)), np.empty(len(peak))
    for row in range(len(peak)):
        count, total, moment = 0, 0.0, 0.0
        for index in range(peak.shape[1]):
            hit[row, index] = peak[row, index] >= 0
            count, total = count + hit[row, index], total + weight[row, index]
            moment += weight[row, index] * reading_hz[row, index]
        hits[row], variance[row], frequency_hz[row] = count, 1 / total, moment / total
        for index in range(peak.shape[1]):
            offset_hz[row, index] = reading_hz[row, index] - frequency_hz[row] if hit[row, index] else 0
    return hit, hits, variance, frequency_hz, offset_hz


@compiled
def _means(peak: Indices, column: Floats) -> Floats:
    means = np.empty(len(peak))
    for row in range(len(peak)):
        means[row] = mean_over(peak, row, column)
    return means


@inlined
def mean_over(peak: Indices, row: int, column: Floats) -> float:
    """Return the mean of a column over one candidate's peaks."""
    total = count = 0.0
    for index in range(peak.shape[1]):
        if peak[row, index] >= 0:
            total, count = total + column[peak[row, index]], count + 1
    return total / count


@compiled
def tally(peak: Indices, amount: Floats, n_peaks: int) -> Floats:
    """Return, for each peak, the sum of `amount` over the candidates that take the peak."""
    sums = np.zeros(n_peaks + 1)
    for row in range(len(peak)):
        for index in range(peak.shape[1]):
            if peak[row, index] >= 0:
                sums[peak[row, index]] += amount[row]
    return sums


def row_sums(table: Floats | Mask) -> Floats:
    """Sum along the last axis. That axis is short, so a matrix product is several times quicker than `sum`."""
    return np.asarray(table @ _ones(table.shape[-1]))


@compiled
def middle(values: Floats, chosen: Mask) -> Floats:
    """Return the lower median of each row's chosen values, or infinity if none is chosen.

    The lower median is used because a peak that merges with another only ever gains in level or width. Rows are short,
    so each is sorted by insertion.
    """
    middles, ordered = np.empty(len(values)), np.empty(values.shape[1])
    for row in range(len(values)):
        count = 0
        for index in range(values.shape[1]):
            if chosen[row, index]:
                rank, count = count, count + 1
                while rank and (ordered[rank - 1] > values[row, index] or np.isnan(ordered[rank - 1])):
                    ordered[rank], rank = ordered[rank - 1], rank - 1
                ordered[rank] = values[row, index]
        middles[row] = ordered[(count - 1) // 2] if count else np.inf
    return middles


_ones = cache(np.ones)
