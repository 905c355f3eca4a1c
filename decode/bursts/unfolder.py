"""The burst decoder for a running rig. It takes frames of spectrograms, and gives each block's pieces."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from decode.bursts.cancellation import find_all, strongest_templates
from decode.bursts.describe.carriers import FrameTones, boundaries_between, lines_of, refined_by_tones, take_carriers
from decode.bursts.describe.tracking import BRIDGED_S
from decode.bursts.detect.extent import runs_of
from decode.bursts.detect.floor import plateau, unexplained_rise
from decode.bursts.detect.history import History, Part
from decode.bursts.detect.spectrogram import Block
from decode.bursts.pieces import Piece
from decode.bursts.survey import Survey
from decode.channel import Band
from decode.coherent.scheduler import CorrelationScheduler
from decode.receiver.calibration import MAX_DELAY_S
from decode.receiver.calibrator import Calibrator
from decode.residues import Tone

_BLOCK_S = 0.1  # a choice, which sets how late a burst is reported
_MIN_SLICES, _MAX_SLICES = 64, 400  # in a block; at the usual 0.25 ms a slice, the most is 100 ms
_MARGIN_SHARE = 0.06  # of a block, added at each end, so that a burst which the edge cuts short can still be resolved
_TIMING_TEMPLATES = 3  # the signals by which delays are checked in each block: a limit on work


class Unfolder:
    """Takes a rig's frames in order. A block is decoded once the most delayed receiver has delivered all of it.

    Args:
        slices: How many slices a frame has.
        scheduler: Its correlator must be given each frame's waveforms before that frame is added here.
    """

    def __init__(
        self, band_hz: Band, frame_s: float, slices: int, calibrator: Calibrator, scheduler: CorrelationScheduler
    ) -> None:
        self._band_hz, self._calibrator, self._scheduler = band_hz, calibrator, scheduler
        self._frame_slices = slices
        self._slice_s = frame_s / slices
        self._length = min(max(round(_BLOCK_S / self._slice_s), _MIN_SLICES), _MAX_SLICES)
        self._margin = math.ceil(_MARGIN_SHARE * self._length)
        self._delay_reach = min(math.ceil(MAX_DELAY_S / self._slice_s), _MAX_SLICES) if calibrator.has_delays else 0
        self._bridged_s = 0.0 if calibrator.drifts else BRIDGED_S  # only a live run has gaps that a slow host made
        self._unsampled_s: list[tuple[float, float]] = []
        self._histories: dict[str, History] = {}
        self._frames: list[FrameTones] = []
        self._clicks = 0
        self._noises: dict[str, float] = {}
        self._before: list[Piece] = []  # the last block's
        self._next = self._end = -1  # the first slice not yet decoded, and the slice after the last one received

    def add(self, number: int, parts: Mapping[str, Part], tones: Sequence[Tone]) -> Iterator[Survey]:
        """Take a frame and its tones. Skipped frames count as a gap."""
        first = number * self._frame_slices
        missed = first - self._end
        longest_gap = max(2 * self._length, self._frame_slices)  # a shorter gap stays inside the blocks, as empty cells
        paused = self._end < 0 or not 0 <= missed <= longest_gap
        retuned = any(each.channel != parts[name].channel for name, each in self._histories.items() if name in parts)
        if paused or retuned:
            yield from self.finish(end_bursts=paused and not 0 < missed * self._slice_s < self._bridged_s)
            self._next = first
        elif missed:
            self._unsampled_s.append((self._end * self._slice_s, first * self._slice_s))
        if retuned:
            self._histories = {}
        for name, part in parts.items():
            self._histories.setdefault(name, History(name, part.channel)).frames[first] = part
        self._clicks += max((part.clicks for part in parts.values()), default=0)
        slices = max((len(part.power) for part in parts.values()), default=self._frame_slices)
        self._end = first + min(slices, self._frame_slices)
        if parts:
            self._frames.append(FrameTones(first * self._slice_s, self._end * self._slice_s, tones))
        most_delay = max(each.delay_s for each in self._calibrator.calibration.values()) / self._slice_s
        while self._next + self._length + self._margin + self._delay_reach + most_delay <= self._end:
            yield self._decode(self._next + self._length, end_bursts=False)

    def finish(self, *, end_bursts: bool = True) -> Iterator[Survey]:
        """Decode all the slices that are left, because the run ends or pauses here."""
        while self._next < self._end:
            takes_rest = self._end - self._next <= self._length + _MIN_SLICES
            stop = self._end if takes_rest else self._next + self._length
            yield self._decode(stop, end_bursts=end_bursts and takes_rest)
        self._frames.clear()
        for history in self._histories.values():
            history.pause()
        self._scheduler.forget((self._end + 1) * self._slice_s)  # the next frame may be there already
        self._scheduler.pause()

    def _decode(self, stop: int, *, end_bursts: bool) -> Survey:
        """Decode the next block, which ends before the slice `stop`."""
        self._calibrator.advance(self._next * self._slice_s)
        block = self._aligned_block(self._next - self._margin, stop + self._margin)
        self._noises = self._noises | {each.name: each.noise for each in block.spectrograms}
        survey = Survey(
            start_s=self._next * self._slice_s,
            stop_s=stop * self._slice_s,
            cell_hz=block.cell_hz,
            calibration=self._calibrator.calibration,
            channels=tuple(each.channel for each in self._histories.values()),
            clicks=self._clicks,
            noises=self._noises,
            gaps_s=self._gaps_s(block, stop),
            unsampled_s=tuple(self._unsampled_s),
            ends_bursts=end_bursts,
        )
        survey = self._surveyed(survey, block) if block.spectrograms else survey
        self._unsampled_s, self._clicks = [], 0
        self._move_to(stop)
        return survey

    def _block(self, first: int, stop: int) -> Block:
        calibration, histories = self._calibrator.calibration, self._histories.values()
        made = (each.spectrogram(first, stop, calibration[each.name], self._slice_s) for each in histories)
        return Block(list(filter(None, made)), first, self._slice_s, self._band_hz)

    def _aligned_block(self, first: int, stop: int) -> Block:
        """Return a block, after correcting the receivers' delays by its strongest signals."""
        block = self._block(first, stop)
        signals = partial(strongest_templates, block, _TIMING_TEMPLATES)
        longer = partial(self._block, first - self._delay_reach, stop + self._delay_reach)
        moved = self._calibrator.align(block.spectrograms, signals, lambda: longer().spectrograms, self._slice_s)
        return self._block(first, stop) if moved else block

    def _surveyed(self, survey: Survey, block: Block) -> Survey:
        """Find the block's steady carriers, then the signals that need cross-correlation, and then all the others."""
        start_s, stop_s, scheduler = block.time_s(0), block.time_s(block.slices), self._scheduler
        frames = [frame for frame in self._frames if frame.start_s < stop_s and start_s < frame.stop_s]
        lines = lines_of(frames, block.cell_hz)
        carriers = take_carriers(lines, frames, block, self._before)
        correlated = scheduler.signals(block, carriers)
        if scheduler.has_retimed():
            block = self._block(block.first, block.first + block.slices)
            scheduler.look_at(block)
            carriers = take_carriers(lines, frames, block, self._before)
        coherent = scheduler.taken_out(correlated.signals)
        boundaries_hz, coherence = boundaries_between(lines, block.cell_hz), scheduler.log_coherence
        found, strays, complete = find_all(block, self._calibrator, self._before, boundaries_hz, coherence)
        refined = [refined_by_tones(piece, frames) for piece in coherent + found]
        self._before = scheduler.checked(carriers + refined)

        pieces = [part for piece in self._before if (part := piece.within(survey.start_s, survey.stop_s))]
        return replace(
            survey,
            calibration=self._calibrator.calibration,
            pieces=tuple(pieces),
            noise_dbfs=10 * math.log10(block.noise),
            complete=complete and correlated.complete,
            strays=strays,
            unresolved_db=0.0 if coherent else unexplained_rise(block, self._before),
            plateau_db=0.0 if coherent else plateau(block),
            correlated=replace(correlated, signals=()),
            spectrum=scheduler.spectrum(is_full=bool(coherent)),
        )

    def _gaps_s(self, block: Block, stop: int) -> tuple[tuple[float, float], ...]:
        """The stretches that no receiver observed, up to the end of a block's margin or of what has been received."""
        observed = np.zeros(min(stop + self._margin, self._end) - self._next, bool)
        for each in block.spectrograms:
            observed |= each.observed[self._margin :][: len(observed)]
        return tuple(map(tuple, ((self._next + runs_of(~observed)) * self._slice_s).tolist()))

    def _move_to(self, first: int) -> None:
        """Start the next block at the slice `first`, and drop the frames that no later block can need."""
        self._next = first
        least_delay = min(each.delay_s for each in self._calibrator.calibration.values()) / self._slice_s
        oldest = first - self._margin - 2 * self._delay_reach + least_delay - 1
        for history in self._histories.values():
            history.forget(oldest)
        self._scheduler.forget(oldest * self._slice_s)
        self._frames = [frame for frame in self._frames if frame.stop_s >= oldest * self._slice_s]
