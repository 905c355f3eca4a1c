"""When the receivers are correlated, and over how much of a block.

Powers unfold a sparse band well, and cost far less. So the band is searched only while it is busy. It also gets a
glance now and then, since a steady signal that is wider than every receiver looks just like their noise.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import scipy

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.extent import PAUSE_S
from decode.bursts.detect.floor import RIPPLE
from decode.bursts.detect.spectrogram import LINE_BINS, Block, Box
from decode.bursts.pieces import Doubt, Piece
from decode.bursts.resolve.template import Template
from decode.channel import width_hz
from decode.coherent.evidence import is_incoherent, log_coherence
from decode.coherent.signals.finding import Found, find_signals, take_out
from decode.coherent.signals.outline import Signal, signal_at
from decode.coherent.signals.search import TILE_SLICES, measured_variance
from decode.coherent.spectrum import FLOOR_SHARE, Spectrum, shared_floor, spectrum_of
from decode.coherent.timing.guessing import PATCH_COLUMNS, PATCH_SLICES, has_uneven_floors
from decode.coherent.timing.lock import Lock
from decode.coherent.view import Correlator, View
from decode.receiver.calibrator import Calibrator
from decode.residues import Floats, Mask

MOST_CELLS = 3_000_000  # of true frequency and time in one block's search, which is all of 26 MHz: a limit on work
FULL_SHARE = 1 / 3  # of a rate: with signals this wide in all, powers begin to fail in the benchmark
_GLANCE_CELLS, _GLANCE_BLOCKS = 200_000, 10  # a glance then adds under 1% to the work of quiet air
_FEWEST_SLICES, _GLANCE_SLICES = 2 * TILE_SLICES, 8 * TILE_SLICES
_RAISED, _BUSY_SHARE = 4.0, 0.2  # noise raises 0.5% of its cells so far, and signals that fill a band over this share
_BUSY_RISE = 1.25  # of a whole slice, which is 1 dB: the least that is seldom noise or a change of gain


@dataclass(frozen=True)
class Correlated:
    """What correlation made of a block.

    Attributes:
        signals: Those that powers could not unfold.
        complete: False if there were too many to examine them all.
        searched: The share of the busy time and band that the limit on work let it search.
        fullness: The most that their widths added up to at one time, in rates.
        is_coherent: Whether the receivers have ever proved so; None if there are none to correlate.
        may_hide: They have not, and their floors have steps that a steady wide signal would give.
    """

    signals: Sequence[Signal] = ()
    complete: bool = True
    searched: float = 1.0
    fullness: float = 0.0
    is_coherent: bool | None = None
    may_hide: bool = False


class Correlating:
    """Takes a rig's blocks in order. Each `begin`s, and the other methods then work on that block."""

    def __init__(self, correlator: Correlator, calibrator: Calibrator) -> None:
        self._lock, self._is_one_clock = Lock(correlator, calibrator), not calibrator.has_delays
        self._floor, self._variance, self._blocks, self._next_glance = 0.0, 1.0, 0, 0
        self._is_in_phase = self._is_busy = False  # whether this block's search found anything, and had cause to
        self._going_on: list[Box] = []
        self._lines: list[Box] = []

    def begin(self, block: Block) -> bool:
        """Move on to a block, and return whether it has receivers to correlate."""
        self._blocks += 1
        self.look_at(block)
        return self._lock.advance(block)

    def look_at(self, block: Block) -> None:
        """Work on the same block as it has been made again, under a new timing."""
        self._block = block
        vars(self).pop("_view", None)

    @cached_property
    def _view(self) -> View:
        return replace(self._lock.view(self._block), floor=self._floor, variance=self._variance)

    def signals(self, carriers: Sequence[Piece]) -> Correlated:
        """Find the signals that powers could not unfold. The block's carriers are known, and cancelled."""
        block, busy, is_glance = self._block, busy_slices(self._block), self._blocks > self._next_glance
        going_on, self._going_on = self._going_on, []
        self._is_in_phase, self._is_busy = False, bool(going_on or busy.any())
        if not (going_on or busy.any() or is_glance):
            return Correlated(is_coherent=self._lock.is_proven)
        if is_glance:
            self._measure_floor()
        lines = [*self._lines, *(self._box_of(each, LINE_BINS // 2) for each in carriers)]
        correlated = self._searched(busy, going_on, lines)
        is_uneven = not (self._is_in_phase or self._is_one_clock) and has_uneven_floors(block.spectrograms)
        if not self._is_in_phase and (is_uneven or busy.any()) and self._lock.search(block):
            self.look_at(block)
            correlated = self._searched(busy, going_on, lines)
        if self._lock.complete(block, [each.fringe for each in correlated.signals if not each.doubt]):
            self.look_at(block)
            correlated = self._searched(busy, going_on, lines)
        if self._going_on and not going_on and not busy.any():  # a glance has found the band to be full after all
            correlated = self._searched(busy, self._going_on, lines)
        return replace(correlated, may_hide=is_uneven and not self._lock.is_proven)

    def _searched(self, busy: Mask, going_on: Sequence[Box], lines: Sequence[Box]) -> Correlated:
        """Search the busy slices, or else take a glance. While signals go on, all of the slices are busy."""
        block, wanted = self._block, np.flatnonzero(busy | bool(going_on))
        slices = min(int(wanted[-1] - wanted[0]) + _FEWEST_SLICES, block.slices) if len(wanted) else 0
        limits = (slices, MOST_CELLS) if slices else (_GLANCE_SLICES, _GLANCE_CELLS)
        searched = self._stretch(loudness(block) + busy, *limits)
        found = find_signals(self._view, searched, going_on, lines)
        widest = (1 - FLOOR_SHARE) * width_hz(block.band_hz) / block.cell_hz
        if noise := [
            each.outline.cells
            for each in found.signals
            if each.width > widest and 2 * len(each.outline.cells) > block.slices
        ]:
            self._floor += float(noise[0].mean())  # it was too faint for a glance
            self.look_at(block)
            found = find_signals(self._view, searched, (), lines)
        share = min(_area(searched) / _area(self._view.whole._replace(stop=slices)), 1) if slices else 1
        return replace(self._kept(found), searched=share, is_coherent=self._lock.is_proven)

    def _kept(self, found: Found) -> Correlated:
        """Follow the timing by all that was found, and keep what is beyond the powers."""
        block, columns = self._block, np.zeros(self._block.slices)
        self._is_in_phase = bool(found.lines or self._lines) or not all(each.doubt for each in found.signals)
        self._lines += [box._replace(first=0, stop=sys.maxsize) for box in found.lines]
        if sure := [each.fringe for each in found.signals if not each.doubt]:
            self._lock.follow(sure, block)
        for each in found.signals:
            columns[each.outline.box.rows] += each.width * (not each.doubt)
        fullness = columns * block.cell_hz / min(each.channel.span_hz for each in block.spectrograms)
        in_crowd = [bool(fullness[each.outline.box.rows].max() > FULL_SHARE) for each in found.signals]
        if sure := [each.fringe for each in compress(found.signals, in_crowd) if not each.doubt]:
            self._lock.share(sure, block)
        kept = [
            each
            for each, crowded in zip(found.signals, in_crowd, strict=True)
            if crowded or is_under_floor(each, block)
        ]
        last = block.slices - PAUSE_S / block.slice_s
        lasting = (each.outline.box for each in kept if each.outline.box.stop > last and not each.doubt)
        self._going_on = [box._replace(first=0, stop=sys.maxsize) for box in lasting]
        return Correlated(kept, found.complete, fullness=float(fullness.max()))

    def _measure_floor(self) -> None:
        box = self._stretch(-loudness(self._block), _GLANCE_SLICES, _GLANCE_CELLS)
        self._floor, self._lines = shared_floor(self._view, box), []
        self._variance = measured_variance(self._view, box)
        self._view = replace(self._view, floor=self._floor, variance=self._variance)
        self._next_glance = self._blocks - 1 + _GLANCE_BLOCKS * max(_area(box) // _GLANCE_CELLS, 1)

    def _stretch(self, worth: Floats, slices: int, cells: int) -> Box:
        """The slices that are worth the most, within a limit on cells. Far past it, parts of the band take turns."""
        whole = self._view.whole
        columns = whole.high - whole.low
        slices = min(max(min(slices, cells // columns), _FEWEST_SLICES), whole.stop)
        first, parts = int(np.convolve(worth, np.ones(slices), "valid").argmax()), -(-slices * columns // MOST_CELLS)
        low, high = (whole.low + columns * (self._blocks % parts + edge) // parts for edge in (0, 1))
        return Box(first, first + slices, low, high)

    def _box_of(self, piece: Piece, half: int) -> Box:
        """A piece's slices, by so many columns each way from its centre."""
        first, middle = self._block.first, round(piece.center_hz / self._block.cell_hz)
        return Box(max(piece.slices.start - first, 0), piece.slices.stop - first, middle - half, middle + half + 1)

    def log_coherence(self, template: Template, frequency_hz: Floats) -> Floats:
        """Return the likelihood's coherence term."""
        return log_coherence(self._view, template, frequency_hz)

    def checked(self, pieces: Sequence[Piece]) -> list[Piece]:
        """Return the pieces that the powers gave in a busy block, where their ghosts are many, with two corrections.

        One that is not coherent gets a doubt. And coherent lines that nothing else has listed are added, as doubtful.
        """
        if not self._is_in_phase or not self._is_busy:
            return list(pieces)
        boxes = [
            self._view.clipped(self._box_of(each, round(width_hz(each.band_hz) / each.cell_hz / 2))) for each in pieces
        ]
        checked = [
            replace(piece, doubt=Doubt("crowded")) if _is_by_powers(piece) and is_incoherent(self._view, box) else piece
            for piece, box in zip(pieces, boxes, strict=True)
        ]
        for line in self._lines:
            is_listed = any(each.low < line.high and line.low < each.high for each in boxes)
            if (
                not is_listed
                and (signal := signal_at(self._view, self._view.clipped(line), [], grows=False))
                and signal.fringe.is_borne_out
            ):
                checked.append(take_out(signal._replace(doubt=Doubt("crowded")), self._block))
                boxes.append(signal.outline.box)
        return checked

    def confirm(self, pieces: Sequence[Piece]) -> None:
        """Keep the timing up to date by the best of the block's likely pieces, where nothing else has."""
        cell_hz = self._block.cell_hz
        wide = [each for each in pieces if not each.doubt and width_hz(each.band_hz) > NARROW_CELLS * cell_hz]
        if best := max(wide, key=lambda each: each.contrast * min(len(each.slices), PATCH_SLICES), default=None):
            box = self._box_of(best, min(round(width_hz(best.band_hz) / cell_hz), PATCH_COLUMNS) // 2)
            first = box.first + int(np.convolve(best.envelope, np.ones(PATCH_SLICES))[PATCH_SLICES - 1 :].argmax())
            self._lock.confirm(self._block, box._replace(first=first, stop=min(first + PATCH_SLICES, box.stop)))

    def spectrum(self, *, is_full: bool) -> Spectrum | None:
        """Measure the band's spectrum, if the receivers are coherent. Unless it is full, a quiet moment will do."""
        if not (self._lock.is_proven or self._is_one_clock):
            return None
        slices, cells = (self._block.slices, MOST_CELLS) if is_full else (_GLANCE_SLICES, _GLANCE_CELLS)
        box = self._stretch(-loudness(self._block), slices, cells)
        return spectrum_of(self._view, box) if box[2:] == self._view.whole[2:] else None


def busy_slices(block: Block) -> Mask:
    """Mark the slices in which unexplained signals cover much of most receivers. One or two in a row are a click."""
    votes = np.zeros(block.slices, int)
    for each in block.spectrograms:
        raised = each.power[:, ::LINE_BINS] > each.explained[:, ::LINE_BINS] + np.float32(_RAISED)
        votes += (raised.mean(axis=1) > _BUSY_SHARE) | (each.rise > _BUSY_RISE)
    return np.asarray(scipy.ndimage.minimum_filter1d(2 * votes > len(block.spectrograms), 3))


def loudness(block: Block) -> Floats:
    """Return each slice's mean logarithm of power, which rises with the share of it that signals cover.

    A slice that some receiver did not observe counts as an average one, as it is neither loud nor quiet.
    """
    levels = np.mean([np.log1p(each.power[:, ::LINE_BINS]).mean(axis=1) for each in block.spectrograms], axis=0)
    observed = np.all([each.observed for each in block.spectrograms], axis=0)
    return np.where(observed, levels, levels[observed].mean() if observed.any() else 0)


def is_under_floor(signal: Signal, block: Block) -> bool:
    """Return whether a signal lasts, and is so faint that the receivers' floors take it in."""
    cells = signal.outline.cells
    lasts = (signal.goes_on or 2 * len(cells) > block.slices) and not signal.doubt
    return lasts and signal.width > NARROW_CELLS and cells.sum() < RIPPLE * len(cells) * signal.width


def _is_by_powers(piece: Piece) -> bool:
    """Whether it is likely by the powers alone. The frames' tones have their own verdict on a carrier."""
    return not (piece.doubt or piece.is_coherent or piece.contrast == 1)


def _area(box: Box) -> int:
    return (box.stop - box.first) * (box.high - box.low)
