"""One block's products of the receivers, at true frequencies.

A box's columns count cells from 0 Hz here, and its slices count from the start of the block. A product's mean over n
cells has a variance of 1/n between unrelated signals, so each cell is one look.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from decode.bursts.detect.spectrogram import RIPPLE, Block, Box
from decode.channel import Channel
from decode.residues import Floats, Indices

OVER_FLOOR = math.sqrt(RIPPLE)  # times the noise that the receivers share: where a signal is taken to begin
Complexes = NDArray[np.complexfloating[Any, Any]]
Tunings = Mapping[str, tuple[float, float, float]]  # by receiver: its clock's error, its delay, and its unit in dBFS


class Correlation(Protocol):
    """A `dsp.correlator.rig.Correlation`, which this package does not import."""

    def tiles(
        self, box: Box, pairs: Indices, tall: int, wide: int, *, whitened: bool = True, apart: int = 0, every: int = 1
    ) -> tuple[Complexes, Floats]: ...
    def cells(self, box: Box, pairs: Indices, phases: Floats) -> Floats: ...
    def ambiguity(
        self, box: Box, own: int, other: int, frequency_hz: Floats, reach_s: float
    ) -> tuple[Floats, Floats]: ...


class Correlator(Protocol):
    """A `dsp.correlator.rig.Correlator`."""

    def forget(self, time_s: float) -> None: ...
    def leads_s(self) -> dict[str, float]: ...
    def block(self, first: int, slices: int, tunings: Tunings) -> Correlation: ...


@dataclass(frozen=True)
class View:
    """A block, and its correlation. Powers are in units of the block's noise.

    Attributes:
        channels: The channel of each receiver in `tunings`.
        pairs: A row for each baseline, with the indices of its receivers in `tunings`.
        floor: The noise that the receivers share, as branches of one converter or of one amplifier do.
        variance: The variance of the products, relative to that of one independent look in each cell.
    """

    block: Block
    correlator: Correlator
    tunings: Tunings
    correlation: Correlation
    channels: Sequence[Channel]
    pairs: Indices
    floor: float = 0.0
    variance: float = 1.0

    @property
    def names(self) -> list[str]:
        return list(self.tunings)

    @property
    def whole(self) -> Box:
        """All of the band and all of the block."""
        low, high = (round(edge_hz / self.block.cell_hz) for edge_hz in self.block.band_hz)
        return Box(0, self.block.slices, low, high)

    def scale(self, number: int) -> float:
        """Return a receiver's 1 + e."""
        clock_error, _, _ = self.tunings[self.names[number]]
        return math.exp(clock_error)

    def retuned(self, tunings: Tunings) -> Correlation:
        """Return the block's correlation under other tunings."""
        return self.correlator.block(self.block.first, self.block.slices, tunings)

    def clipped(self, box: Box) -> Box:
        """Return as much of a box as lies within the band and the block."""
        return box.inside(self.whole)
