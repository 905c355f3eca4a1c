"""Deciding when to cross-correlate the receivers, and over how much of a block.

The band is searched only while it is busy. A short stretch is also searched now and then as a spot check, since a
steady signal that is wider than every receiver looks just like their noise.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.extent import PAUSE_S, runs_of
from decode.bursts.detect.spectrogram import LINE_BINS, RIPPLE, Block, Box
from decode.bursts.pieces import Doubt, Piece
from decode.bursts.resolve.template import Template
from decode.channel import width_hz
from decode.coherent.evidence import log_coherence
from decode.coherent.powers.band_load import (
    boxes_prove_timing,
    busy_slices,
    fullness_of,
    is_keyed,
    loudness,
    needing_coherence,
)
from decode.coherent.powers.cancellation import take_out
from decode.coherent.powers.verification import box_of, checked, is_flicker
from decode.coherent.signals.detection import Found, find_signals
from decode.coherent.signals.region import Signal
from decode.coherent.signals.search import TILE_SLICES, measured_variance
from decode.coherent.spectrum import FLOOR_SHARE, Spectrum, shared_floor, spectrum_of
from decode.coherent.timing.lock import Lock
from decode.coherent.timing.search_plan import PATCH_COLUMNS, PATCH_SLICES, has_uneven_floors
from decode.coherent.view import Correlator, View
from decode.receiver.calibrator import Calibrator
from decode.residues import Floats, Mask

MAX_CELLS = 3_000_000  # of true frequency and time in one block's search, which is all of 26 MHz: a limit on work
_SPOT_CHECK_CELLS, _SPOT_CHECK_BLOCKS = 200_000, 10  # its size and interval: a few milliseconds of work a second
_MIN_SLICES, _SPOT_CHECK_SLICES = 2 * TILE_SLICES, 8 * TILE_SLICES


@dataclass(frozen=True)
class Correlated:
    """What correlation made of a block.

    Attributes:
        signals: The signals that the power detector could not unfold.
        complete: False if there were too many to examine them all.
        searched: The share of the busy time and band that was searched within the limit on work.
        fullness: The greatest total width of the signals at any one time, in sample rates.
        is_coherent: Whether the receivers have ever proved coherent; None if there are none to correlate.
        may_hide: Whether a steady wide signal may be going unseen: the receivers have not proved coherent, and their
            noise floors have the steps that such a signal would give.
    """

    signals: Sequence[Signal] = ()
    complete: bool = True
    searched: float = 1.0
    fullness: float = 0.0
    is_coherent: bool | None = None
    may_hide: bool = False


class CorrelationScheduler:
    """Takes a rig's blocks in order. Call `signals` with each block; the other methods then work on that block.

    Where there are no two receivers to correlate, the methods find nothing and change nothing.
    """

    def __init__(self, correlator: Correlator, calibrator: Calibrator, *, with_spectrum: bool = False) -> None:
        self._correlator, self._calibrator = correlator, calibrator
        self._lock = Lock(correlator, calibrator)
        self._with_spectrum = with_spectrum
        self._is_active = False
        self._is_one_clock = not calibrator.has_delays
        self._floor = 0.0  # as in `View`
        self._variance = 1.0  # as in `View`
        self._blocks = 0
        self._block = Block([], 0, 0.0, (0.0, 0.0))
        self._next_spot_check = 0
        self._checks_pieces = False  # true if this block is busy, and timed well enough to check the power detector
        self._going_on: list[Box] = []  # the signals that were still on at the end of the last block
        self._lines: list[Box] = []  # steady lines, which are not examined again until the next spot check

    def forget(self, time_s: float) -> None:
        """Drop the samples before some time."""
        self._correlator.forget(time_s)

    def pause(self) -> None:
        """Let go of the latest block. A wide, steady signal may begin unseen, so the next block gets a spot check."""
        self._next_spot_check = 0
        self.look_at(replace(self._block, spectrograms=[]))

    def look_at(self, block: Block) -> None:
        """Work on this block from now on, and drop the cached correlation.

        Call this again whenever the timing changes.
        """
        self._block = block
        vars(self).pop("_view", None)

    @cached_property
    def _view(self) -> View:
        return replace(self._lock.view(self._block), floor=self._floor, variance=self._variance)

    def signals(self, block: Block, carriers: Sequence[Piece]) -> Correlated:
        """Move on to a block, and find the signals that powers cannot unfold. Its `carriers` are already cancelled."""
        self._blocks += 1
        self.look_at(block)
        self._is_active = self._lock.advance(block)
        if not self._is_active:
            return Correlated()
        busy, swamped = busy_slices(block, is_timed=self._lock.is_proven or self._is_one_clock)
        is_spot_check = self._blocks > self._next_spot_check
        going_on = self._going_on
        self._going_on = []
        self._checks_pieces = False
        if not (going_on or busy.any() or is_spot_check):
            return Correlated(is_coherent=self._lock.is_proven)
        if is_spot_check:
            self._measure_floor()
        skipped = [*self._lines, *(box_of(each, block, LINE_BINS) for each in carriers)]
        skipped += [self._view.whole._replace(first=first, stop=stop) for first, stop in runs_of(swamped).tolist()]
        found = self._found(busy, going_on, skipped)

        # If the band is not empty but nothing is coherent, or not in every receiver, then the timing may be wrong.
        is_lost = not (found.sure or found.lines or self._lines or self._is_one_clock)
        is_uneven = is_lost and has_uneven_floors(block.spectrograms)
        if is_lost and (is_uneven or busy.any()) and self._lock.search(block):
            self.look_at(block)
            found = self._found(busy, going_on, skipped)
        if self._lock.complete(block, [each.fringe for each in found.sure]):
            self.look_at(block)
            found = self._found(busy, going_on, skipped)
        if not going_on and 2 * found.slices < block.slices:
            going_on = self._lasting(needing_coherence(found.signals, block))
            found = self._found(busy, going_on, skipped) if going_on else found  # the rest of the block is full too

        self._learn(found, is_busy=bool(going_on or busy.any()))
        kept = needing_coherence(found.signals, block)
        self._going_on = self._lasting(kept)
        return Correlated(
            signals=kept,
            complete=found.complete,
            searched=found.share,
            fullness=float(fullness_of(found.signals, block).max()),
            is_coherent=self._lock.is_proven or bool(self._lines),
            may_hide=is_uneven and not self._lock.is_proven,
        )

    def _found(self, busy: Mask, going_on: Sequence[Box], skipped: Sequence[Box]) -> Found:
        """Search the busy slices, or make a spot check if there are none. While signals go on, all slices are busy."""
        block = self._block
        wanted = np.flatnonzero(busy | bool(going_on))
        slices = min(int(wanted[-1] - wanted[0]) + _MIN_SLICES, block.slices) if len(wanted) else 0
        searched = self._stretch(loudness(block) + busy, slices, MAX_CELLS) if slices else self._quiet_stretch()
        found = find_signals(self._view, searched, going_on, skipped)
        widest = (1 - FLOOR_SHARE) * width_hz(block.band_hz) / block.cell_hz
        lasting = [each for each in found.signals if 2 * len(each.region.cells) > block.slices]
        shared = [each for each in lasting if each.width > widest or each.level < RIPPLE]
        # Shared noise may be too faint for a spot check to have measured. A signal on it may cut it into parts.
        if sum(each.width for each in shared) > widest:
            self._floor += float(max(shared, key=lambda each: each.width).region.cells.mean())
            self.look_at(block)
            found = find_signals(self._view, searched, (), skipped)
        found.slices = slices
        found.share = min(_area(searched) / _area(self._view.whole._replace(stop=slices)), 1) if slices else 1
        return found

    def _lasting(self, signals: Sequence[Signal]) -> list[Box]:
        """Return where to look in the next block for the sure signals that are still on at the end of this one."""
        last = self._block.slices - PAUSE_S / self._block.slice_s
        return [_for_all_time(each.region.box) for each in signals if each.region.box.stop > last and not each.doubt]

    def _learn(self, found: Found, *, is_busy: bool) -> None:
        """Refine the timing from the signals that were found, and give it to the calibrator if they prove it."""
        self._lines += [_for_all_time(each.region.box) for each in found.lines if not is_keyed(each, self._block)]
        fringes = [each.fringe for each in found.sure]
        if fringes:
            self._lock.follow(fringes, self._block)
        if boxes_prove_timing([each.region.box for each in found.sure], self._block):
            self._lock.share(fringes, self._block)
        self._checks_pieces = is_busy and boxes_prove_timing(
            [*(each.box for each in fringes), *self._lines], self._block
        )

    def _measure_floor(self) -> None:
        box = self._quiet_stretch()
        self._floor = shared_floor(self._view, box)
        self._lines = []
        self._variance = measured_variance(self._view, box)
        self._view = replace(self._view, floor=self._floor, variance=self._variance)
        self._next_spot_check = self._blocks - 1 + _SPOT_CHECK_BLOCKS * max(_area(box) // _SPOT_CHECK_CELLS, 1)

    def _quiet_stretch(self) -> Box:
        """Return the box for a spot check.

        Steady signals show in the quietest slices, and packets cost no work there.
        """
        return self._stretch(-loudness(self._block), _SPOT_CHECK_SLICES, _SPOT_CHECK_CELLS)

    def _stretch(self, worth: Floats, slices: int, cells: int) -> Box:
        """Return the run of slices with the greatest `worth`, shortened to fit the limit on cells.

        If even the shortest run is over `MAX_CELLS`, the band is divided, and successive blocks take its parts in
        turn.
        """
        whole = self._view.whole
        columns = whole.high - whole.low
        slices = min(max(min(slices, cells // columns), _MIN_SLICES), whole.stop)
        first = int(np.convolve(worth, np.ones(slices), "valid").argmax())
        parts = -(-slices * columns // MAX_CELLS)
        low, high = (whole.low + columns * (self._blocks % parts + edge) // parts for edge in (0, 1))
        return Box(first, first + slices, low, high)

    def has_retimed(self) -> bool:
        """Return whether some receiver has moved by a quarter of a slice or a cell since the block was made."""
        block = self._block
        highest_hz = max(map(abs, block.band_hz))
        for each in block.spectrograms:
            then, now = each.calibration, self._calibrator.calibration[each.name]
            slices = abs(then.delay_s - now.delay_s) * block.cell_hz
            cells = abs(then.scale - now.scale) * highest_hz / block.cell_hz
            if max(slices, cells) > 1 / 4:
                return True
        return False

    def taken_out(self, signals: Sequence[Signal]) -> list[Piece]:
        """Describe some signals as pieces, and cancel them in the block's power spectrograms."""
        return [take_out(each, self._view) for each in signals]

    def log_coherence(self, template: Template, frequency_hz: Floats) -> Floats:
        """Return the likelihood's coherence term."""
        return log_coherence(self._view, template, frequency_hz) if self._is_active else np.zeros(len(frequency_hz))

    def checked(self, pieces: Sequence[Piece]) -> list[Piece]:
        """Return a block's pieces, with doubts added by cross-correlation.

        All are checked if the block is busy and the timing is sure. Otherwise only those on a receiver's centre are.
        """
        if not self._is_active:
            return list(pieces)
        pieces = checked(self._view, pieces, self._lines) if self._checks_pieces else list(pieces)
        self._confirm(pieces)
        centers_hz = [each.channel.center_hz for each in self._block.spectrograms]
        central = [
            n for n, each in enumerate(pieces) if any(each.band_hz[0] < hz < each.band_hz[1] for hz in centers_hz)
        ]
        if central:
            self.look_at(self._block)  # under the timing that has just been confirmed
        for number in central:
            if is_flicker(self._view, pieces[number]):
                pieces[number] = replace(pieces[number], doubt=Doubt("spur"))
        return pieces

    def _confirm(self, pieces: Sequence[Piece]) -> None:
        """Check the timing against the best of the block's likely pieces, if nothing else has confirmed it lately."""
        cell_hz = self._block.cell_hz
        wide = [each for each in pieces if not each.doubt and width_hz(each.band_hz) > NARROW_CELLS * cell_hz]
        if best := max(wide, key=lambda each: each.contrast * min(len(each.slices), PATCH_SLICES), default=None):
            box = box_of(best, self._block, min(round(width_hz(best.band_hz) / cell_hz), PATCH_COLUMNS))
            first = box.first + int(np.convolve(best.envelope, np.ones(PATCH_SLICES))[PATCH_SLICES - 1 :].argmax())
            self._lock.confirm(self._block, box._replace(first=first, stop=min(first + PATCH_SLICES, box.stop)))

    def spectrum(self, *, is_full: bool) -> Spectrum | None:
        """Measure the band's spectrum, if it is wanted and the receivers are coherent.

        Unless the band is full, a quiet stretch will do.
        """
        if not (self._with_spectrum and self._is_active and (self._lock.is_proven or self._is_one_clock)):
            return None
        box = self._stretch(-loudness(self._block), self._block.slices, MAX_CELLS) if is_full else self._quiet_stretch()
        whole = self._view.whole
        covers_band = (box.low, box.high) == (whole.low, whole.high)
        return spectrum_of(self._view, box) if covers_band else None


def _for_all_time(box: Box) -> Box:
    return box._replace(first=0, stop=sys.maxsize)


def _area(box: Box) -> int:
    return (box.stop - box.first) * (box.high - box.low)
