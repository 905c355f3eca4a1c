"""The burst decoder's results: a `Piece` of each transmission in each block, and a `Burst` once it has ended."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from decode.channel import Band
from decode.residues import OCCUPIED_SHARE, Floats, Reason, Status

BurstReason = Reason | Literal["crowded"]
Line = tuple[float, float]  # the centre and the width of something narrower than a cell, in hertz


@dataclass(frozen=True)
class Burst:
    """One transmission. The attributes are the keys of its output line, which docs/outputs.md explains."""

    start_s: float
    duration_s: float
    time: str | None
    frequency_hz: float
    width_hz: float
    power_dbfs: float
    snr_db: float
    status: Status
    alternatives_hz: tuple[float, ...] = ()
    reason: BurstReason | None = None
    interrupted: bool = False

    def __str__(self) -> str:
        """
        >>> print(Burst(0.5, 0.003, None, 915e6, 65e3, -30.0, 15.0, "likely"))
        915,000,000 Hz, 65,000 Hz wide, at -30.0 dBFS for 0.003 s from 0.5 s: likely
        """
        text = (
            f"{self.frequency_hz:,.15g} Hz, {self.width_hz:,.15g} Hz wide, at {self.power_dbfs:.1f} dBFS "
            f"for {self.duration_s:.9g} s from {self.start_s:.9g} s: {self.status}"
        )
        if self.reason:
            text += f" ({self.reason})"
        text += "".join(f", or {hz:,.15g} Hz" for hz in self.alternatives_hz)
        return f"{text}, interrupted" if self.interrupted else text


@dataclass(frozen=True)
class Doubt:
    """Why a piece is ambiguous, and the offsets from its frequency to the alternative frequencies."""

    reason: BurstReason
    offsets_hz: tuple[float, ...] = ()


@dataclass(frozen=True)
class Piece:
    """The part of a transmission that lies in one block.

    Attributes:
        slices: The slices that it covers, numbered from the start of the run.
        density: Its power density over `noise`, with a row for each slice (or one for all) and a column for each cell
            of `span_hz`. Noise makes some values negative.
        noise: A typical receiver's floor, as a power in one hertz.
        band_hz: Its occupied band, which includes the widening by the STFT's window.
        power: Its power while it is on, with full scale at 1.
        edge_s: The uncertainty of its start and its stop.
        line_hz: Its centre and its width, if it is narrow and the frames' tones measure them better than the cells.
        contrast: Its power over the noise and the skirts of stronger signals; 1 if only the frames' tones showed it.
        is_coherent: Whether it was measured by cross-correlating the receivers, and not from their powers.
        is_crowded: Whether the receivers were so full that its cells are noisy, and may hold other signals.
        was_on: Whether it began in the block before, which should then have a piece of it too.
    """

    start_s: float
    stop_s: float
    slices: range
    density: Floats
    span_hz: Band
    noise: float
    band_hz: Band
    power: float
    edge_s: float
    doubt: Doubt | None = None
    line_hz: Line | None = None
    contrast: float = 1.0
    is_coherent: bool = False
    is_crowded: bool = False
    was_on: bool = False

    @property
    def center_hz(self) -> float:
        return (self.band_hz[0] + self.band_hz[1]) / 2

    @property
    def cell_hz(self) -> float:
        return (self.span_hz[1] - self.span_hz[0]) / int(self.density.shape[1])

    @property
    def envelope(self) -> Floats:
        """The piece's power in each of its slices."""
        return np.broadcast_to(self.density.sum(axis=1, dtype=float) * self.cell_hz * self.noise, len(self.slices))

    def within(self, start_s: float, stop_s: float) -> Self | None:
        """Return the part between two times, if there is any. Its band and its power stay those of the whole."""
        if min(stop_s, self.stop_s) <= max(start_s, self.start_s):
            return None
        # There are `cell_hz` slices in a second. Rounding keeps a time that is on a slice's edge from moving past it.
        first = min(max(math.floor(round(start_s * self.cell_hz, 3)), self.slices.start), self.slices.stop - 1)
        stop = max(min(math.ceil(round(stop_s * self.cell_hz, 3)), self.slices.stop), first + 1)
        rows = slice(first - self.slices.start, stop - self.slices.start) if len(self.density) > 1 else slice(1)
        part = replace(self, slices=range(first, stop), density=self.density[rows], was_on=start_s > self.start_s)
        return replace(part, start_s=max(start_s, self.start_s), stop_s=min(stop_s, self.stop_s))


def occupied_band(spectrum: Floats, share: float = OCCUPIED_SHARE) -> Band:
    """Return the edges between which a share of a spectrum's power lies, in bins from the first bin's lower edge.

    >>> occupied_band(np.array([0, 1, 1, 1, 1, 0]))
    (1.1, 4.9)
    """
    below = np.concatenate([[0], np.cumsum(np.maximum(spectrum, 0) + 1e-300, dtype=float)])
    shares = np.array([1 - share, 1 + share]) / 2
    low, high = np.interp(shares * below[-1], below, np.arange(len(below))).round(9).tolist()
    return low, high


def pooled(lines: Sequence[Line], weights: Sequence[float]) -> Line:
    """Return the weighted mean of some measurements of a line. Twice their spread adds to its width in quadrature.

    >>> pooled([(96.0, 6.0), (104.0, 6.0)], [1, 1])
    (100.0, 10.0)
    """
    (frequency_hz, width_hz), shares = np.array(lines).T, np.add(weights, 1e-300)
    center_hz = float(np.average(frequency_hz, weights=shares))
    return center_hz, math.sqrt(np.average(np.hypot(width_hz, 2 * (frequency_hz - center_hz)) ** 2, weights=shares))


def power_while_on(envelope: Floats) -> float:
    """Return Σe²/Σe for an envelope e. This is the level of a keyed signal's pulses, which pauses do not lower.

    >>> power_while_on(np.array([0, 4, 4, 0, 0, 4]))
    4.0
    """
    envelope = np.maximum(envelope, 0, dtype=float)
    return float(envelope @ envelope / (envelope.sum() + 1e-300))
