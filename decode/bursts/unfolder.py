"""The burst decoder for a running rig: frames of spectrograms in, and the pieces in each block of time out."""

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
from decode.bursts.survey import Survey, Unlisted
from decode.channel import Band, Channel, width_hz
from decode.coherent.scheduler import Correlated, CorrelationScheduler
from decode.coherent.spectrum import Spectrum
from decode.coherent.view import Correlator
from decode.receiver.calibration import MOST_DELAY_S
from decode.receiver.calibrator import Calibrator
from decode.receiver.delays import Signal
from decode.residues import Tone

_BLOCK_S = 0.1  # sets how late a burst is reported
_FEWEST_SLICES, _MOST_SLICES = 64, 400  # in a block
_MARGIN_SHARE = 0.06  # of a block, at each end: enough of a burst that it cuts short to resolve it by
_TIMING_TEMPLATES = 3  # a limit on work


class Part(NamedTuple):
    """One receiver's frame. `step` is its ADC's, with full scale at 1, or 0 if the samples were floats."""

    channel: Channel
    cells: FrameCells
    step: float = 0.0


class Unfolder:
    """Takes a rig's frames in order. A block is surveyed once the latest receiver can have delivered it.

    Args:
        clocks: For each receiver, the name of its crystal and the tolerance of that in ppm, or None if unknown.
        live: Times come from a wall clock, and not from counting samples.
        in_step: The receivers saw the air at one time, and not in turn.
        correlator: Has been given each frame's waveforms before the frame comes here.
        with_spectrum: Each survey is to have the band's measured spectrum, where the receivers are coherent.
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
        self._band_hz, self._frame_slices, self._slice_s = band_hz, slices, frame_s / slices
        self._length = min(max(round(_BLOCK_S / self._slice_s), _FEWEST_SLICES), _MOST_SLICES)
        self._margin = math.ceil(_MARGIN_SHARE * self._length)
        self._calibrator = Calibrator(clocks, drifts=not live, in_step=in_step)
        self._reach = min(math.ceil(MOST_DELAY_S / self._slice_s), _MOST_SLICES) * self._calibrator.has_delays
        self._bridged_s = BRIDGED_S if live else 0.0
        self._unsampled_s: list[tuple[float, float]] = []
        self._unobserved_s: list[tuple[float, float]] = []
        self._correlator, self._with_spectrum = correlator, with_spectrum
        self._correlating = CorrelationScheduler(correlator, self._calibrator) if correlator else None
        self._histories: dict[str, History] = {}
        self._frames: deque[FrameTones] = deque()
        self._clicks: Counter[str] = Counter()
        self._noises: dict[str, float] = {}
        self._before: list[Piece] = []
        self._next = self._end = -1  # the first slice that has not been surveyed, and the one after the last to come

    def add(
        self,
        number: int,
        parts: Mapping[str, Part],
        tones: Sequence[Tone] = (),
        clock_errors_ppm: Mapping[str, float] | None = None,
        gains_db: Mapping[str, float] | None = None,
    ) -> Iterator[Unlisted]:
        """Take a frame, with its tones and what they show of each receiver. Frames left out are time unseen."""
        first = number * self._frame_slices
        missed = first - self._end if self._end >= 0 else 0
        if missed > 0:
            self._unsampled_s.append((self._end * self._slice_s, first * self._slice_s))
        paused = not 0 <= missed <= max(2 * self._length, self._frame_slices) or self._end < 0
        retuned = any(self._is_retuned(name, part) for name, part in parts.items())
        if paused or retuned:
            end_s = self._end * self._slice_s
            yield from self.finish(end_bursts=paused and not 0 < missed * self._slice_s < self._bridged_s)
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
        latest = max(each.delay_s for each in self._calibrator.calibration.values()) / self._slice_s
        while self._next + self._length + self._margin + self._reach + latest <= self._end:
            yield self._survey(self._next + self._length, end_bursts=False)

    def finish(self, *, end_bursts: bool = True) -> Iterator[Unlisted]:
        """Survey all that has come, as no more of it will."""
        while self._next < self._end:
            stop = self._next + self._length if self._end - self._next > self._length + _FEWEST_SLICES else self._end
            yield self._survey(stop, end_bursts=end_bursts and stop == self._end)
        self._frames.clear()
        for history in self._histories.values():
            history.pause()
        if self._correlator and self._correlating:
            self._correlator.forget((self._end + 1) * self._slice_s)  # it may hold the next frame already
            self._correlating.pause()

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
        """The block, under the delays that its own strongest signals show."""
        block = self._block(first, stop)

        def signals() -> list[Signal]:
            boxes = ((each.spectrogram, each.box) for each in strongest_templates(block, _TIMING_TEMPLATES))
            return [Signal(cells, range(box.first, box.stop), range(box.low, box.high)) for cells, box in boxes]

        def longer() -> list[Spectrogram]:
            return self._block(first - self._reach, stop + self._reach).spectrograms

        moved = self._calibrator.align(block.spectrograms, signals, longer, self._slice_s)
        return self._block(first, stop) if moved else block

    def _findings(self, block: Block) -> tuple[Block, Findings, Correlated, Spectrum | None]:
        """The block's carriers, then what only correlation can unfold, and then all else.

        The block is returned too, as it is made again if correlation finds the receivers' delays.
        """
        if not block.spectrograms:
            return block, Findings(), Correlated(), None
        frames = [f for f in self._frames if f.start_s < block.time_s(block.slices) and block.time_s(0) < f.stop_s]
        lines = lines_of(frames, block.cell_hz)
        pieces = take_carriers(lines, frames, block, self._before)
        correlating = self._correlating if self._correlating and self._correlating.begin(block) else None
        correlated = correlating.signals(pieces) if correlating else Correlated()
        if correlating and self._is_out_of_date(block):
            block = self._block(block.first, block.first + block.slices)
            correlating.look_at(block)
            pieces = take_carriers(lines, frames, block, self._before)
        coherent = correlating.taken_out(correlated.signals) if correlating else []

        coherence = correlating.log_coherence if correlating else None
        findings = find_all(block, self._calibrator, self._before, boundaries_between(lines, block.cell_hz), coherence)
        pieces += [refined_by_tones(piece, frames) for piece in coherent + findings.pieces]
        self._before = findings.pieces = correlating.checked(pieces) if correlating else pieces
        spectrum = correlating.spectrum(is_full=bool(coherent)) if correlating and self._with_spectrum else None
        return block, findings, correlated, spectrum

    def _is_out_of_date(self, block: Block) -> bool:
        """Whether calibration has moved some receiver by a quarter of a slice or a cell since a block was made."""
        now, highest_hz = self._calibrator.calibration, max(map(abs, self._band_hz))
        moves = ((each.calibration, now[each.name]) for each in block.spectrograms)
        return any(
            max(abs(a.delay_s - b.delay_s) * block.cell_hz, abs(a.scale - b.scale) * highest_hz / block.cell_hz) > 1 / 4
            for a, b in moves
        )

    def _survey(self, stop: int, *, end_bursts: bool) -> Unlisted:
        start_s, stop_s = self._next * self._slice_s, stop * self._slice_s
        self._calibrator.advance(start_s)
        block = self._aligned_block(self._next - self._margin, stop + self._margin)
        block, findings, correlated, spectrum = self._findings(block)
        self._note_unobserved(block, stop + self._margin)
        pieces = [part for piece in findings.pieces if (part := piece.within(start_s, stop_s))]
        channels = [each.channel for each in self._histories.values()]
        self._noises = self._noises | {each.name: each.noise for each in block.spectrograms}
        clicks, self._clicks = max(self._clicks.values(), default=0), Counter()
        area = sum(width_hz(piece.band_hz) * (piece.stop_s - piece.start_s) for piece in pieces)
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
            occupancy=min(area / (stop_s - start_s) / min((each.span_hz for each in channels), default=1), 1),
            strays=findings.strays,
            clicks=clicks,
            unresolved_db=0.0 if correlated.signals else unexplained_rise(block, findings.pieces),
            plateau_db=0.0 if correlated.signals else plateau(block),
            correlated=replace(correlated, signals=()),
            spectrum=spectrum,
            noises=self._noises,
        )
        unlisted = Unlisted(survey, channels, self._unsampled_s, self._unobserved_s, end_bursts)
        self._unsampled_s, self._unobserved_s = [], []
        return unlisted

    def _note_unobserved(self, block: Block, stop: int) -> None:
        """Record the slices up to `stop` that no receiver observed, as far as frames have come."""
        observed = np.zeros(min(stop, self._end) - self._next, bool)
        for each in block.spectrograms:
            observed |= each.observed[self._margin :][: len(observed)]
        edges = self._next + np.flatnonzero(np.diff(observed, prepend=True, append=True))
        for start, end in edges.reshape(-1, 2).tolist():
            self._unobserved_s.append((start * self._slice_s, end * self._slice_s))

    def _move_to(self, first: int) -> None:
        """Let go of the frames that no later block can need."""
        self._next = first
        earliest = min(each.delay_s for each in self._calibrator.calibration.values()) / self._slice_s
        oldest = first - self._margin - 2 * self._reach + earliest - 1
        for history in self._histories.values():
            history.forget(oldest)
        if self._correlator:
            self._correlator.forget(oldest * self._slice_s)
        while self._frames and self._frames[0].stop_s < oldest * self._slice_s:
            self._frames.popleft()
