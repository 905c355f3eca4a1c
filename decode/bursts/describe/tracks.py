"""A transmission so far, as the running sums from which it is measured. Its memory does not grow with its length."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from decode.bursts.pieces import Burst, Doubt, Line, Piece, occupied_band, pooled
from decode.channel import Band
from decode.residues import Floats

_KEPT_SLICES = 4096  # of the envelope, usually 1 s, by which two tracks are compared
_RESOLUTION_CELLS = 3.3  # the occupied bandwidth that the window and the combiner give a pure line
_PULSE_WIDTH = 2.0  # a pulse of length T has a main lobe this many times 1/T wide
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
        return np.pad(self.values, 1).take(np.arange(first, stop) - self.first + 1, mode="clip")

    def plus(self, other: "Profile", longest: float = math.inf) -> "Profile":
        """Return the sum of two profiles, keeping at most its last `longest` values."""
        stop = max(self.stop, other.stop)
        first = int(max(min(self.first, other.first), stop - longest))
        return Profile(first, self.over(first, stop) + other.over(first, stop))


@dataclass(frozen=True, eq=False)
class Track:
    """Pieces of one transmission, added up. Energies are sums of power over slices.

    Attributes:
        last, best: The piece that reaches furthest in time, and the one with the greatest contrast.
        power: Its power while it is on, as in `power_while_on`.
        likely_energy: The energy of the likely pieces. `doubt` is that of the strongest of the other pieces.
        line, line_energy: The pooled centre and width of the pieces that are lines, and their energy.
        was_on: Whether it was on before `start_s` without being listed.
    """

    start_s: float
    stop_s: float
    last: Piece
    best: Piece
    spectrum: Profile
    envelope: Profile
    energy: float
    power: float
    likely_energy: float
    doubt: Doubt | None
    line: Line
    line_energy: float
    was_on: bool

    @classmethod
    def of(cls, piece: Piece) -> Self:
        """Begin with one piece."""
        envelope = np.maximum(piece.envelope, 0)
        energy = float(envelope.sum()) + 1e-300
        by_cell = piece.density.mean(axis=0, dtype=float) * (piece.cell_hz * piece.noise * len(piece.slices))
        return cls(
            start_s=piece.start_s,
            stop_s=piece.stop_s,
            last=piece,
            best=piece,
            spectrum=Profile(round(piece.span_hz[0] / piece.cell_hz + 1 / 2), by_cell),
            envelope=Profile(piece.slices.start, envelope),
            energy=energy,
            power=piece.power,
            likely_energy=0.0 if piece.doubt else energy,
            doubt=piece.doubt,
            line=piece.line_hz or (piece.center_hz, 0.0),
            line_energy=energy if piece.line_hz else 0.0,
            was_on=piece.was_on,
        )

    def plus(self, other: "Track") -> "Track":
        """Return the track of two parts of a transmission, which may follow each other or lie side by side."""
        main, rest = (self, other) if self.energy >= other.energy else (other, self)
        envelope = main.envelope.plus(rest.envelope, _KEPT_SLICES)
        one, another = (each.envelope.over(envelope.first, envelope.stop) for each in (main, rest))
        # Where the parts are on at once, the square of their sum has a cross term.
        side_by_side = 1 + 2 * float(one @ another) / (float(one @ one + another @ another) + 1e-300)
        return Track(
            start_s=min(main.start_s, rest.start_s),
            stop_s=max(main.stop_s, rest.stop_s),
            last=rest.last if rest.last.start_s >= main.last.stop_s else main.last,
            best=max(main.best, rest.best, key=lambda piece: piece.contrast),
            spectrum=main.spectrum.plus(rest.spectrum),
            envelope=envelope,
            energy=main.energy + rest.energy,
            power=side_by_side * (main.power * main.energy + rest.power * rest.energy) / (main.energy + rest.energy),
            likely_energy=main.likely_energy + rest.likely_energy,
            doubt=main.doubt or rest.doubt,
            line=pooled([main.line, rest.line], [main.line_energy, rest.line_energy]),
            line_energy=main.line_energy + rest.line_energy,
            was_on=(main if main.start_s <= rest.start_s else rest).was_on,
        )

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

    @cached_property
    def band_hz(self) -> Band:
        """Its occupied band, which includes the widening by the STFT's window."""
        low, high = occupied_band(self.spectrum.values)
        first, cell_hz = self.spectrum.first - 1 / 2, self.last.cell_hz
        return (first + low) * cell_hz, (first + high) * cell_hz

    @property
    def line_hz(self) -> Line | None:
        """Its centre and its width, if it is narrow, and measured by the frames' tones."""
        return self.line if self.line_energy > _LINE_SHARE * self.energy else None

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
        doubt = None if self.is_likely else self.doubt
        return Burst(
            start_s=self.start_s,
            duration_s=self.duration_s,
            time=None,
            frequency_hz=self.center_hz,
            width_hz=self.width_hz,
            power_dbfs=10 * math.log10(self.power),
            snr_db=10 * math.log10(self.snr),
            status="ambiguous" if doubt else "likely",
            alternatives_hz=tuple(self.center_hz + offset_hz for offset_hz in doubt.offsets_hz) if doubt else (),
            reason=doubt.reason if doubt else None,
            interrupted=interrupted,
        )
