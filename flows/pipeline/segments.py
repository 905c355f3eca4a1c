"""A replay in segments of time, which can be decoded in parallel: calibrate, then map.

The opening seconds are decoded in order. After that, a calibration pass decodes a short sample of each segment, as a
live rig would on a host that skips most frames. If the sample confirms the calibration, the segment is decoded
independently, from a copy of the pass's decoders. Otherwise the pass decodes the whole segment in order, and learns
from all of it. Each choice depends only on the samples, so the output is the same for any number of workers.
"""

import copy
import math
import pickle
import uuid
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import takewhile
from typing import Any, Self

import msgspec
import numpy as np

from decode.bursts.survey import Survey
from decode.residues import FAINT_DB
from flows.pipeline.frame_divider import replayed
from flows.pipeline.fuser import Fuser
from flows.pipeline.measurement import measure, measure_cells, measurer
from flows.pipeline.parts import ChannelFrame, Frames, Measurement
from flows.pipeline.results import Estimate
from flows.pipeline.steps import channel_frames
from flows.pipeline.surveyor import BlockFinder
from flows.rig.setup import Setup
from radio import Recording, Source, SourceError

TASK_SAMPLES = 1 << 22  # a tenth of a second of measuring or so, against the millisecond that a task costs
# The lengths of the opening, a segment and its sample, in units of the lead-in that is decoded before each segment
# (`Setup.overlap_frames`, usually 0.5 s). The lead-in adds a tenth to a segment's work, and the sample adds 3%.
_OPENING, _SEGMENT, _SAMPLE = 4, 10, 0.3
_ENOUGH_PEAKS = 6  # enough to lock the clocks; further peaks are mostly sidebands
_ANCHORED = 1e-6  # a reference carrier is within this relative error of its frequency once it has calibrated the clocks

StillWanted = Callable[[], bool]  # whether a task's result is still wanted


class Replay:
    """A setup of recordings. It is sent to a worker without its open files, and the worker opens them once."""

    def __init__(self, setup: Setup, *, with_spectrum: bool = False) -> None:
        self.setup, self.with_spectrum, self._name = setup, with_spectrum, uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (msgspec.msgpack.encode(self.setup), self._name)

    @cached_property
    def raw_sources(self) -> Sequence[Source]:
        """Each feed's source, before any keep-one-in branches are taken from it."""
        if self.setup.live:  # a setup from another host must never open a radio here, or run a command
            raise SourceError("only recordings can be read")
        return list(map(self.setup.raw_source, self.setup.feeds))

    def is_in_order(self, index: int) -> bool:
        """Return whether a frame is always decoded in order: in the opening, or when frames are averaged."""
        return index < self.setup.first_frame + _OPENING * self.setup.overlap_frames or self.setup.has_periodograms

    def segments(self, duration_s: float | None) -> Iterator[list[range]]:
        """Yield each segment that has samples within a duration, cut into lengths that are worth a task each."""
        setup, start = self.setup, self.setup.first_frame
        feeds = zip(self.raw_sources, setup.feeds, strict=True)
        recordings = [(source, feed.delay_s) for source, feed in feeds if isinstance(source, Recording)]
        fastest_hz = max(recording.streams[0].rate_hz for recording, _ in recordings)
        task_frames = min(math.ceil(TASK_SAMPLES / (fastest_hz * setup.frame_s)), setup.overlap_frames)
        end = start + setup.frames_in(duration_s) if duration_s else math.inf
        while True:
            times_s = [(each.next_sample_s(start * setup.frame_s - delay_s), delay_s) for each, delay_s in recordings]
            starts_s = [time_s + delay_s for time_s, delay_s in times_s if time_s is not None]
            if not starts_s:
                return
            start = max(math.floor(min(starts_s) / setup.frame_s), start)  # skip frames in which no file has samples
            if start >= end:
                return
            length = task_frames if self.is_in_order(start) else _SEGMENT * setup.overlap_frames
            segment = range(start, int(min(start + length, end)))
            yield [segment[first : first + task_frames] for first in range(0, len(segment), task_frames)]
            start = segment.stop


@lru_cache(maxsize=8)
def _received(packed_setup: bytes, name: str) -> Replay:
    """Rebuild a replay in a worker.

    `name` is only a cache key: an earlier replay may have had different files at the same paths.
    """
    return Replay(msgspec.msgpack.decode(packed_setup, type=Setup))


def measure_task(
    replay: Replay, feed: int, frames: range, still_wanted: StillWanted = lambda: True
) -> list[Measurement]:
    """Read and measure some frames of one feed. Spectrograms are large, so a segment makes its own later."""
    setup = replay.setup
    measuring = measurer(setup) if replay.is_in_order(frames.start) else lambda frame: measure(frame, setup.rig)
    parts = replayed(setup, setup.feeds[feed], replay.raw_sources[feed], frames.start, frames.stop)
    return [measuring(part) for part in takewhile(lambda _: still_wanted(), parts) if isinstance(part, ChannelFrame)]


def decode_task(replay: Replay, pickled: bytes, still_wanted: StillWanted = lambda: True) -> list[Estimate]:
    """Decode one segment, given a pickle of its `Decoders`, its `Frames`, and the first index after its lead-in."""
    decoders, frames, start = pickle.loads(pickled)
    return list(takewhile(lambda _: still_wanted(), decoders.decode(replay, frames, start, finish=True)))


class Decoders:
    """The decoders of tones and of bursts, with all that they have learnt."""

    def __init__(self, replay: Replay) -> None:
        self._fuser = Fuser(replay.setup)
        self._finder = BlockFinder(replay.setup, with_spectrum=replay.with_spectrum) if replay.setup.slices else None

    def decode(self, replay: Replay, frames: Frames, start: int, *, finish: bool) -> Iterator[Estimate]:
        """Decode some frames, which must be later than any before, and yield those from `start` on.

        Frames before `start` are a lead-in, and their blocks go with the first estimate that is yielded. `finish` says
        that no frame follows directly, so the blocks that are still open are completed.
        """
        blocks, last = list[Survey](), max(frames)
        for index, parts in _with_spectrograms(replay, frames):
            estimate = self._fuser.fuse(index, parts)
            if self._finder:
                blocks += self._finder.add(estimate)
            if finish and index == last:
                blocks += self.finish()
            if index >= start:
                channels = {name: replace(state, spectrogram=None) for name, state in estimate.channels.items()}
                yield replace(estimate, channels=channels, blocks=blocks)
                blocks = []

    def finish(self) -> list[Survey]:
        """Return the blocks that were still waiting for later frames."""
        return self._finder.finish(end_bursts=False) if self._finder else []

    def calibrated(self, replay: Replay, frames: Frames, stop: int) -> Self | None:
        """Return a copy of these decoders that has decoded a sample of the frames before `stop`.

        Returns None if the frames must be decoded in order, as when the sample does not confirm the calibration.
        """
        clear_peaks = {index: sum(map(_clear_peaks, parts.values())) for index, parts in frames.items() if index < stop}
        if not clear_peaks or replay.is_in_order(min(frames)):
            return None
        richest = max(clear_peaks, key=lambda index: (clear_peaks[index], index))
        reach = _SAMPLE * replay.setup.overlap_frames / 2
        sample = {index: frames[index] for index in clear_peaks if abs(index - richest) <= reach}
        trial = copy.deepcopy(self)
        estimates = list(trial.decode(replay, sample, 0, finish=True))
        return trial if _confirms_calibration(estimates, replay.setup.rig.reference_hz) else None


def _clear_peaks(part: Measurement) -> int:
    """Count the peaks of a measurement that are clear enough to calibrate clocks and gains, up to a limit."""
    clear = (part.peaks.margin_db >= FAINT_DB) & ~part.peaks.spur
    return min(int(np.count_nonzero(clear)), _ENOUGH_PEAKS)


def _confirms_calibration(sample: Sequence[Estimate], reference_hz: float | None) -> bool:
    """Whether some tone is confident, every clock is locked, and any reference carrier has been heard."""
    confident_hz = [tone.frequency_hz for each in sample for tone in each.frame.tones if tone.status != "ambiguous"]
    if reference_hz is not None:
        confident_hz = [hz for hz in confident_hz if math.isclose(hz, reference_hz, rel_tol=_ANCHORED)]
    return bool(confident_hz) and None not in sample[-1].frame.clock_errors_ppm.values()


def _with_spectrograms(replay: Replay, frames: Frames) -> Iterator[tuple[int, dict[str, Measurement]]]:
    """Yield each frame. If bursts are wanted and it was measured without spectrograms, read its samples again."""
    setup, correlated = replay.setup, replay.setup.correlated
    if not setup.slices or any(part.spectrogram for parts in frames.values() for part in parts.values()):
        yield from frames.items()
        return
    measured, due = defaultdict[int, dict[str, Measurement]](dict), deque(frames)
    with closing(channel_frames(setup, replay.raw_sources, min(frames), max(frames) + 1)) as read:
        for frame in read:
            if isinstance(frame, ChannelFrame) and (part := frames.get(frame.index, {}).get(frame.stream.name)):
                name = frame.stream.name
                cells = measure_cells(frame, part.overview, setup, with_waveform=name in correlated)
                measured[frame.index][name] = replace(part, spectrogram=cells)
            # The channels of one file come in runs of several frames, so a frame waits for all of its channels.
            while due and len(measured[due[0]]) == len(frames[due[0]]):
                yield due[0], measured.pop(due.popleft())
