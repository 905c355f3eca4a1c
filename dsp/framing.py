"""Cutting a stream into frames on a time grid that all channels share, and laying frames back on that grid."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

_SLIP_SHARE = 0.01  # a clock may drift from the grid by this share of a frame before it is put back


@dataclass(frozen=True)
class FrameSamples:
    """The consecutive samples taken in [index·T, (index + 1)·T). `whole` is false if some of that time has none."""

    index: int
    samples: NDArray[Any]
    whole: bool


class Framer:
    """Gathers blocks of any size into frames of duration T, whatever the rate.

    Each block is placed by its own time stamp, so channels stay aligned while their clocks drift apart.
    No frame spans a gap: call `flush` there, and at the end, to get the part of a frame that is waiting.

    >>> framer = Framer(frame_s=Fraction(1, 2))
    >>> [(frame.index, frame.samples.tolist()) for frame in framer.push(np.arange(4), Fraction(0), rate_hz=5)]
    [(0, [0, 1, 2])]
    """

    def __init__(self, frame_s: Fraction) -> None:
        self._frame_s = frame_s
        self._index: int | None = None
        self._pieces: list[NDArray[Any]] = []
        self._from_start = False

    def push(self, samples: NDArray[Any], start_s: Fraction, rate_hz: float) -> list[FrameSamples]:
        """Add samples that follow those before, the first of them taken at `start_s`; return the frames completed."""

        def first_sample_of(index: int) -> int:
            # The allowance keeps a sample that falls exactly on an edge from slipping by rounding.
            return math.ceil(float(index * self._frame_s - start_s) * rate_hz - 1e-4)

        if self._index is None:
            self._index = math.floor(start_s / self._frame_s)
            self._from_start = first_sample_of(self._index) == 0
        frames, taken = [], 0
        while (edge := max(first_sample_of(self._index + 1), taken)) <= len(samples):
            self._pieces.append(samples[taken:edge])
            frames.append(FrameSamples(self._index, self._take(), self._from_start))
            self._index = self._index + 1
            self._from_start = True
            taken = edge
        if taken < len(samples):
            self._pieces.append(samples[taken:])
        return [frame for frame in frames if len(frame.samples)]

    def flush(self) -> list[FrameSamples]:
        """Return the unfinished frame, if there is one, and start afresh."""
        index, self._index = self._index, None
        return [FrameSamples(index, self._take(), whole=False)] if index is not None and self._pieces else []

    def _take(self) -> NDArray[Any]:
        pieces, self._pieces = self._pieces, []
        # Naming the type keeps NumPy from changing the byte order.
        return np.ascontiguousarray(pieces[0]) if len(pieces) == 1 else np.concatenate(pieces, dtype=pieces[0].dtype)


class Grid:
    """Gives one channel's samples their indices, such that index / rate is the time since the first frame began.

    A replay knows only the nominal rate. So where a slow clock has fallen behind, the index jumps ahead, and where
    a fast one has run ahead, the end of a frame is left out.
    """

    def __init__(self, frame_samples: Fraction) -> None:
        self._frame_samples = frame_samples
        self._slip = max(2, _SLIP_SHARE * frame_samples)
        self._end = self._number = -1
        self._joinable = False

    def place(self, number: int, samples: NDArray[Any], *, continues: bool) -> tuple[int, NDArray[Any]]:
        """Return the index of the first sample of the recording's frame `number`, and the samples to keep."""
        due, next_due = (math.ceil(edge * self._frame_samples) for edge in (number, number + 1))
        joins = continues and self._joinable and number == self._number + 1 and due - self._end <= self._slip
        # Leaving at least one index out is what tells a reader that the samples do not join.
        index = self._end if joins else max(due, self._end + 1)
        self._joinable = index + len(samples) <= next_due + self._slip
        if not self._joinable:
            samples = samples[: next_due - index - 1]
        self._end, self._number = index + len(samples), number
        return index, samples
