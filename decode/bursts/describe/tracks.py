"""A transmission so far, as the running sums from which it is measured. Its memory does not grow with its length."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from decode.bursts.pieces import Burst, Doubt, Line, Piece, occupied_band, pooled
from decode.channel import Band
from decode.residues import Floats

_KEPT_SLICES = 4096  # of the envelope, usually 1 s, by which two tracks are compared
_RESOLUTION_CELLS = 3.3  # the occupied bandwidth that the window and the combiner give a pure line
_PULSE_WIDTH = 2.0  # a pulse of length T has a main lobe this many times 1/T wide
_PURE_CELLS = 1 / 40  # the width under which a line is a bare carrier: two bins of the usual frame
_LINE_SHARE = 0.8  # the share of its energy that a track must have as a line to be measured as one
# A track is likely if this share of its energy is in likely pieces, so that one lucky block in many decides nothing.
_LIKELY_SHARE = 0.25


class Profile(NamedTuple):
    """Values at consecutive whole numbers, from `first` on: an envelope's slices, or a spectrum's cells."""

    first: int
    values: Floats

    @property
    def stop(self) -> int:
        return self.first + len(self.values)

    def over(self, first: int, stop: int) -> Floats:
        """Return the values from `first` to `stop`, with zeros where there are none."""
        values = np.zeros(stop - first)
        start = max(first, self.first)
        end = min(stop, self.stop)
        if start < end:
            values[start - first : end - first] = self.values[start - self.first : end - self.first]
        return values

    def plus(self, other: "Profile", longest: float = math.inf) -> "Profile":
        """Return the sum of two profiles, keeping at most its last `longest` values."""
        stop = max(self.stop, other.stop)
        first = int(max(min(self.first, other.first), stop - longest))
        return Profile(first, self.over(first, stop) + other.over(first, stop))


@dataclass(frozen=True, eq=False)
class Track:
    """Pieces of one transmission, added up. Energies are sums of power over slices.

    Attributes:
        last: The piece that reaches furthest in time.
        edge_s: The uncertainty of the start and the stop.
        squares: The sum of the envelope's squares.
        likely_energy: The energy of the likely pieces. `doubt` is that of the strongest of the other pieces.
        line, line_energy: The pooled centre and width of the pieces that are lines, and their energy.
        clips: Whether it has driven a receiver into clipping.
        contrast: The greatest contrast of its pieces.
        was_on: Whether it was on before `start_s` without being listed.
        masked_to_s: It may have gone on until this time under a far stronger signal.
    """

    start_s: float
    stop_s: float
    edge_s: float
    last: Piece
    spectrum: Profile
    envelope: Profile
    energy: float
    squares: float
    likely_energy: float
    doubt: Doubt | None
    line: Line
    line_energy: float
    clips: bool
    contrast: float
    was_on: bool
    masked_to_s: float

    @classmethod
    def of(cls, piece: Piece) -> Self:
        """Begin with one piece."""
        envelope = np.maximum(piece.envelope, 0)
        energy = float(envelope.sum()) + 1e-300
        by_cell = piece.density.mean(axis=0, dtype=float) * (piece.cell_hz * piece.noise * len(piece.slices))
        first = piece.span_hz[0] / piece.cell_hz + 1 / 2
        cell, fraction = math.floor(round(first, 3)), round(first, 3) % 1  # a carrier may lie between two cells
        return cls(
            start_s=piece.start_s,
            stop_s=piece.stop_s,
            edge_s=piece.edge_s,
            last=piece,
            spectrum=Profile(cell, np.convolve(by_cell, [1 - fraction, fraction])),
            envelope=Profile(piece.slices.start, envelope),
            energy=energy,
            squares=energy * piece.power,  # a piece that its block has cut short still has the whole one's power
            likely_energy=0.0 if piece.doubt else energy,
            doubt=piece.doubt,
            line=piece.line_hz or (piece.center_hz, 0.0),
            line_energy=energy if piece.line_hz else 0.0,
            clips=piece.clips,
            contrast=piece.contrast,
            was_on=piece.was_on,
            masked_to_s=piece.stop_s,
        )

    def plus(self, other: "Track") -> "Track":
        """Return the track of two parts of a transmission, which may follow each other or lie side by side."""
        main, rest = (self, other) if self.energy >= other.energy else (other, self)
        envelope = main.envelope.plus(rest.envelope, _KEPT_SLICES)
        one, another = (each.envelope.over(envelope.first, envelope.stop) for each in (main, rest))
        # Where the parts are on at once, the square of their sum has a cross term.
        side_by_side = 1 + 2 * float(one @ another) / (float(one @ one + another @ another) + 1e-300)
        ends_later = rest.stop_s > main.stop_s + rest.edge_s + 1 / main.last.cell_hz
        return Track(
            start_s=min(main.start_s, rest.start_s),
            stop_s=max(main.stop_s, rest.stop_s),
            edge_s=main.edge_s,
            last=rest.last if ends_later or rest.last.start_s >= main.last.stop_s else main.last,
            spectrum=main.spectrum.plus(rest.spectrum),
            envelope=envelope,
            energy=main.energy + rest.energy,
            squares=(main.squares + rest.squares) * side_by_side,
            likely_energy=main.likely_energy + rest.likely_energy,
            doubt=main.doubt or rest.doubt,
            line=pooled([main.line, rest.line], [main.line_energy, rest.line_energy]),
            line_energy=main.line_energy + rest.line_energy,
            contrast=max(main.contrast, rest.contrast),
            clips=main.clips or rest.clips,
            was_on=(main if main.start_s <= rest.start_s else rest).was_on,
            masked_to_s=max(main.masked_to_s, rest.masked_to_s),
        )

    def doubted(self, doubt: Doubt) -> "Track":
        """Return the track with a doubt about the whole of it."""
        return replace(self, likely_energy=0.0, doubt=doubt)

    @property
    def duration_s(self) -> float:
        return self.stop_s - self.start_s

    @property
    def on_s(self) -> float:
        """How long it would last without its pauses."""
        return self.energy / self.power / self.last.cell_hz

    @property
    def is_likely(self) -> bool:
        return self.likely_energy >= _LIKELY_SHARE * self.energy

    @property
    def snr(self) -> float:
        """Its power over one receiver's noise in its width, or in a cell if it is narrower."""
        return self.power / (self.last.noise * max(self.width_hz, self.last.cell_hz))

    @property
    def is_line(self) -> bool:
        """Whether it is narrow, and measured by the frames' tones."""
        return self.line_energy > _LINE_SHARE * self.energy

    @property
    def power(self) -> float:
        """Its power while it is on, as in `power_while_on`."""
        return self.squares / self.energy

    @cached_property
    def band_hz(self) -> Band:
        """Its occupied band, which includes the widening by the STFT's window."""
        low, high = occupied_band(self.spectrum.values)
        first, cell_hz = self.spectrum.first - 1 / 2, self.last.cell_hz
        return (first + low) * cell_hz, (first + high) * cell_hz

    @property
    def is_pure(self) -> bool:
        """Whether it is a bare carrier."""
        return self.is_line and self.width_hz < _PURE_CELLS * self.last.cell_hz

    @property
    def line_hz(self) -> Line | None:
        """Its centre and its width, if it is a line."""
        return self.line if self.is_line else None

    @cached_property
    def center_hz(self) -> float:
        """The middle of its occupied band, so that FSK is centred between its lobes however long it dwells on each.

        If most of its power is in one line, it is centred on that, since noise in a skirt would move the band's edges.
        """
        if self.line_hz:
            return self.line_hz[0]
        low, high = occupied_band(self.spectrum.values, _LINE_SHARE)
        if high - low < _RESOLUTION_CELLS:
            return (self.spectrum.first + (low + high - 1) / 2) * self.last.cell_hz
        return (self.band_hz[0] + self.band_hz[1]) / 2

    @cached_property
    def width_hz(self) -> float:
        """Its occupied bandwidth. Widths add roughly in quadrature, so the window's own is taken out that way."""
        if self.line_hz:
            return self.line_hz[1]
        shown_hz = self.band_hz[1] - self.band_hz[0]
        own_hz = math.sqrt(max(shown_hz**2 - (_RESOLUTION_CELLS * self.last.cell_hz) ** 2, 0))
        return max(own_hz, min(_PULSE_WIDTH / self.duration_s, shown_hz))

    def burst(self, *, interrupted: bool) -> Burst:
        """Measure the transmission."""
        center_hz, width_hz = self.center_hz, self.width_hz
        doubt = None if self.is_likely else self.doubt
        return Burst(
            start_s=self.start_s,
            duration_s=self.duration_s,
            time=None,
            frequency_hz=center_hz,
            width_hz=width_hz,
            power_dbfs=10 * math.log10(self.power),
            snr_db=10 * math.log10(self.snr),
            status="ambiguous" if doubt else "likely",
            alternatives_hz=tuple(center_hz + offset_hz for offset_hz in doubt.offsets_hz) if doubt else (),
            reason=doubt.reason if doubt else None,
            interrupted=interrupted,
        )


def are_distinct_lines(one_hz: Line | None, other_hz: Line | None, cell_hz: float) -> bool:
    """Return whether two lines are further apart than a voice wanders, or are two pure carriers."""
    if not one_hz or not other_hz:
        return False
    apart_hz, width_hz = abs(one_hz[0] - other_hz[0]), max(one_hz[1], other_hz[1])
    pure = width_hz < _PURE_CELLS * cell_hz
    return apart_hz > max(width_hz, cell_hz * (_PURE_CELLS if pure else 1))
