"""The burst decoder for a running rig. It takes frames of spectrograms, and gives each block's pieces."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decode.bursts.cancellation import Findings, find_all, strongest_templates
from decode.bursts.describe.carriers import FrameTones, boundaries_between, lines_of, refined_by_tones, take_carriers
from decode.bursts.describe.tracking import BRIDGED_S
from decode.bursts.detect.floor import plateau, unexplained_rise
from decode.bursts.detect.history import FrameCells, History
from decode.bursts.detect.spectrogram import Block, Spectrogram
from decode.bursts.pieces import Piece
from decode.bursts.survey import Survey, UntrackedBlock
from decode.channel import Band, Channel, width_hz
from decode.coherent.scheduler import Correlated, CorrelationScheduler
from decode.coherent.spectrum import Spectrum
from decode.coherent.view import Correlator
from decode.receiver.calibration import MAX_DELAY_S
from decode.receiver.calibrator import Calibrator
from decode.receiver.delays import Signal
from decode.residues import Tone

_BLOCK_S = 0.1  # a choice, which sets how late a burst is reported
_MIN_SLICES, _MAX_SLICES = 64, 400  # in a block; at the usual 0.25 ms a slice, the most is 100 ms
_MARGIN_SHARE = 0.06  # of a block, added at each end, so that a burst which the edge cuts short can still be resolved
_TIMING_TEMPLATES = 3  # the signals by which delays are checked in each block: a limit on work


class Part(NamedTuple):
    """One receiver's frame. `step` is the ADC's quantisation step, with full scale at 1, or 0 for float samples."""

    channel: Channel
    cells: FrameCells
    step: float = 0.0


class Unfolder:
    """Takes a rig's frames in order. A block is decoded once the most delayed receiver has delivered all of it.

    Args:
        clocks: For each receiver, the name of its crystal and that crystal's tolerance in ppm, or None if unknown.
        live: Whether times come from a wall clock, and not from counting samples.
        in_step: Whether the receivers sampled at the same time, and not in turn.
        correlator: The caller must give it each frame's waveforms before adding that frame here.
        with_spectrum: Whether to measure the whole band's spectrum too, where the receivers are coherent.
    """

    def __init__(
        self,
        band_hz: Band,
        frame_s: float,
        slices: int,
        clocks: Mapping[str, tuple[str, float | None]],
        *,
        live: bool = False,
        in_step: bool = True,
        correlator: Correlator | None = None,
        with_spectrum: bool = False,
    ) -> None:
        self._band_hz = band_hz
        self._frame_slices = slices
        self._slice_s = frame_s / slices
        self._length = min(max(round(_BLOCK_S / self._slice_s), _MIN_SLICES), _MAX_SLICES)
        self._margin = math.ceil(_MARGIN_SHARE * self._length)
        self._calibrator = Calibrator(clocks, drifts=not live, in_step=in_step)
        most_delay = min(math.ceil(MAX_DELAY_S / self._slice_s), _MAX_SLICES)
        self._delay_reach = most_delay if self._calibrator.has_delays else 0  # slices, each way
        self._bridged_s = BRIDGED_S if live else 0.0
        self._unsampled_s: list[tuple[float, float]] = []
        self._unobserved_s: list[tuple[float, float]] = []
        self._correlator, self._with_spectrum = correlator, with_spectrum
        self._scheduler = CorrelationScheduler(correlator, self._calibrator) if correlator else None
        self._histories: dict[str, History] = {}
        self._frames: deque[FrameTones] = deque()
        self._clicks: Counter[str] = Counter()
        self._noises: dict[str, float] = {}
        self._last_pieces: list[Piece] = []
        self._next = self._end = -1  # the first slice not yet decoded, and the slice after the last one received

    def add(
        self,
        number: int,
        parts: Mapping[str, Part],
        tones: Sequence[Tone] = (),
        clock_errors_ppm: Mapping[str, float] | None = None,
        gains_db: Mapping[str, float] | None = None,
    ) -> Iterator[UntrackedBlock]:
        """Take a frame, with its tones and their estimates of clocks and gains. Skipped frames count as a gap."""
        first = number * self._frame_slices
        missed = first - self._end if self._end >= 0 else 0
        if missed > 0:
            self._unsampled_s.append((self._end * self._slice_s, first * self._slice_s))
        longest_gap = max(2 * self._length, self._frame_slices)  # a shorter gap stays inside the blocks, as empty cells
        paused = self._end < 0 or not 0 <= missed <= longest_gap
        retuned = any(self._is_retuned(name, part) for name, part in parts.items())
        if paused or retuned:
            end_s = self._end * self._slice_s
            is_bridged = 0 < missed * self._slice_s < self._bridged_s
            yield from self.finish(end_bursts=paused and not is_bridged)
            if missed > 0:
                self._unobserved_s.append((end_s, first * self._slice_s))
            self._next = first
        if retuned:
            self._histories = {}
        for name, (channel, cells, step) in parts.items():
            self._histories.setdefault(name, History(name, channel, cells.bins, step)).add(first, cells)
            self._clicks[name] += cells.clicks
        slices = max((part.cells.slices for part in parts.values()), default=self._frame_slices)
        self._end = first + min(slices, self._frame_slices)
        if parts:
            self._frames.append(FrameTones(first * self._slice_s, self._end * self._slice_s, tones))
        self._calibrator.take_from_tones(clock_errors_ppm or {}, gains_db or {}, first * self._slice_s)
        most_delay = max(each.delay_s for each in self._calibrator.calibration.values()) / self._slice_s
        while self._next + self._length + self._margin + self._delay_reach + most_delay <= self._end:
            yield self._survey(self._next + self._length, end_bursts=False)

    def finish(self, *, end_bursts: bool = True) -> Iterator[UntrackedBlock]:
        """Decode all the slices that are left, because the run ends or pauses here."""
        while self._next < self._end:
            takes_rest = self._end - self._next <= self._length + _MIN_SLICES
            stop = self._end if takes_rest else self._next + self._length
            yield self._survey(stop, end_bursts=end_bursts and stop == self._end)
        self._frames.clear()
        for history in self._histories.values():
            history.pause()
        if self._correlator and self._scheduler:
            self._correlator.forget((self._end + 1) * self._slice_s)  # the next frame may be there already
            self._scheduler.pause()

    def _is_retuned(self, name: str, part: Part) -> bool:
        history = self._histories.get(name)
        return history is not None and (history.channel, history.bins) != (part.channel, part.cells.bins)

    def _block(self, first: int, stop: int) -> Block:
        calibration = self._calibrator.calibration
        made = (
            each.spectrogram(first, stop, calibration[name], self._slice_s) for name, each in self._histories.items()
        )
        return Block(list(filter(None, made)), first, self._slice_s, self._band_hz)

    def _aligned_block(self, first: int, stop: int) -> Block:
        """Return a block, after correcting the receivers' delays by its strongest signals."""
        block = self._block(first, stop)

        def signals() -> list[Signal]:
            boxes = ((each.spectrogram, each.box) for each in strongest_templates(block, _TIMING_TEMPLATES))
            return [Signal(cells, range(box.first, box.stop), range(box.low, box.high)) for cells, box in boxes]

        def longer() -> list[Spectrogram]:
            return self._block(first - self._delay_reach, stop + self._delay_reach).spectrograms

        moved = self._calibrator.align(block.spectrograms, signals, longer, self._slice_s)
        return self._block(first, stop) if moved else block

    def _findings(self, block: Block) -> tuple[Block, Findings, Correlated, Spectrum | None]:
        """Find the block's steady carriers, then the signals that need cross-correlation, and then all the others.

        The block is returned too, because it is made again if the cross-correlation changes the calibration.
        """
        if not block.spectrograms:
            return block, Findings(), Correlated(), None
        start_s, stop_s = block.time_s(0), block.time_s(block.slices)
        frames = [frame for frame in self._frames if frame.start_s < stop_s and start_s < frame.stop_s]
        lines = lines_of(frames, block.cell_hz)
        pieces = take_carriers(lines, frames, block, self._last_pieces)
        scheduler = self._scheduler if self._scheduler and self._scheduler.begin(block) else None
        correlated = scheduler.signals(pieces) if scheduler else Correlated()
        if scheduler and self._is_out_of_date(block):
            block = self._block(block.first, block.first + block.slices)
            scheduler.look_at(block)
            pieces = take_carriers(lines, frames, block, self._last_pieces)
        coherent = scheduler.taken_out(correlated.signals) if scheduler else []

        coherence = scheduler.log_coherence if scheduler else None
        boundaries_hz = boundaries_between(lines, block.cell_hz)
        findings = find_all(block, self._calibrator, self._last_pieces, boundaries_hz, coherence)
        pieces += [refined_by_tones(piece, frames) for piece in coherent + findings.pieces]
        self._last_pieces = findings.pieces = scheduler.checked(pieces) if scheduler else pieces
        spectrum = scheduler.spectrum(is_full=bool(coherent)) if scheduler and self._with_spectrum else None
        return block, findings, correlated, spectrum

    def _is_out_of_date(self, block: Block) -> bool:
        """Whether calibration has moved some receiver by a quarter of a slice or a cell since a block was made."""
        highest_hz = max(map(abs, self._band_hz))
        for each in block.spectrograms:
            then, now = each.calibration, self._calibrator.calibration[each.name]
            slices = abs(then.delay_s - now.delay_s) * block.cell_hz
            cells = abs(then.scale - now.scale) * highest_hz / block.cell_hz
            if max(slices, cells) > 1 / 4:
                return True
        return False

    def _survey(self, stop: int, *, end_bursts: bool) -> UntrackedBlock:
        """Decode the next block, which ends before the slice `stop`."""
        start_s, stop_s = self._next * self._slice_s, stop * self._slice_s
        self._calibrator.advance(start_s)
        block = self._aligned_block(self._next - self._margin, stop + self._margin)
        block, findings, correlated, spectrum = self._findings(block)
        self._note_unobserved(block, stop + self._margin)
        pieces = [part for piece in findings.pieces if (part := piece.within(start_s, stop_s))]
        channels = [each.channel for each in self._histories.values()]
        self._noises = self._noises | {each.name: each.noise for each in block.spectrograms}
        clicks = max(self._clicks.values(), default=0)
        self._clicks = Counter()
        area = sum(width_hz(piece.band_hz) * (piece.stop_s - piece.start_s) for piece in pieces)
        narrowest_hz = min((each.span_hz for each in channels), default=1)
        self._move_to(stop)
        survey = Survey(
            start_s=start_s,
            stop_s=stop_s,
            seen_s=stop_s - start_s,
            cell_hz=block.cell_hz,
            bursts=(),
            ongoing=(),
            pieces=tuple(pieces),
            noise_dbfs=10 * math.log10(block.noise) if block.spectrograms else None,
            complete=findings.complete and correlated.complete,
            calibration=self._calibrator.calibration,
            occupancy=min(area / (stop_s - start_s) / narrowest_hz, 1),
            strays=findings.strays,
            clicks=clicks,
            unresolved_db=0.0 if correlated.signals else unexplained_rise(block, findings.pieces),
            plateau_db=0.0 if correlated.signals else plateau(block),
            correlated=replace(correlated, signals=()),
            spectrum=spectrum,
            noises=self._noises,
        )
        untracked = UntrackedBlock(survey, channels, self._unsampled_s, self._unobserved_s, end_bursts)
        self._unsampled_s, self._unobserved_s = [], []
        return untracked

    def _note_unobserved(self, block: Block, stop: int) -> None:
        """Record the slices before `stop` that no receiver observed, among those that have been received."""
        observed = np.zeros(min(stop, self._end) - self._next, bool)
        for each in block.spectrograms:
            observed |= each.observed[self._margin :][: len(observed)]
        edges = self._next + np.flatnonzero(np.diff(observed, prepend=True, append=True))
        for start, end in edges.reshape(-1, 2).tolist():
            self._unobserved_s.append((start * self._slice_s, end * self._slice_s))

    def _move_to(self, first: int) -> None:
        """Start the next block at the slice `first`, and drop the frames that no later block can need."""
        self._next = first
        least_delay = min(each.delay_s for each in self._calibrator.calibration.values()) / self._slice_s
        oldest = first - self._margin - 2 * self._delay_reach + least_delay - 1
        for history in self._histories.values():
            history.forget(oldest)
        if self._correlator:
            self._correlator.forget(oldest * self._slice_s)
        while self._frames and self._frames[0].stop_s < oldest * self._slice_s:
            self._frames.popleft()
