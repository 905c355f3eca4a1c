"""One list of tones from a few frames: those in most of the frames, and those that only their average shows."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from msgspec import structs

from decode import Tone
from decode.stream.prepared_frame import are_same_signal
from decode.stream.steady import Pooled, is_clear, pool_tones
from flows.pipeline.averager import Averager
from flows.pipeline.results import Estimate, rounded
from flows.pipeline.steps import estimates
from flows.rig.frame_length import USEFUL_SAMPLES
from flows.rig.schema import DEFAULT_FRAME_S
from flows.rig.setup import Setup

# A capture is read again in short frames only if it holds this many. With fewer, their average finds no more than the
# search for wide signals in the whole capture does.
_MIN_PARTS = 8


class Pool(NamedTuple):
    """The tones of several frames, merged.

    Attributes:
        frames: How many frames were used.
        signals: The signals that the single frames show, strongest first.
        averaged: The confident tones of the average that are too faint for most single frames, strongest first.
    """

    frames: int
    signals: list[Pooled]
    averaged: list[Tone]


class TonePooler:
    """Collects a setup's frames in order, without their spectra, and merges their tones into a `Pool`."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._averager = Averager(setup, math.inf) if setup.pooled else None
        self.estimates: list[Estimate] = []

    def add(self, estimate: Estimate) -> None:
        """Take a frame."""
        if self._averager:
            self._averager.add(estimate)
        states = {name: replace(state, spectrogram=None, periodogram=None) for name, state in estimate.channels.items()}
        self.estimates.append(replace(estimate, channels=states))

    def pool(self) -> Pool:
        """Return the merged tones, rounded as a frame's tones are."""
        used = informative_frames(self.estimates)
        bin_hz = _bin_hz(used)
        signals = [replace(each, tone=rounded(each.tone)) for each in pool_tones([e.frame.tones for e in used], bin_hz)]
        # A tone that is strong in any frame also shows in the average, however briefly it was on. Do not list it twice.
        known = [each.tone for each in signals if is_clear(each.tone) or _is_confident_in_most(each, len(used))]
        averages = self._averages()
        tones = [tone for each in averages for tone in each.frame.tones]
        bin_hz = max(bin_hz, _bin_hz(averages))

        def overlaps(tone: Tone, other: Tone) -> bool:
            return are_same_signal(tone, other, bin_hz + (tone.width_hz + other.width_hz) / 2)

        new = [tone for tone in tones if not tone.reason and not any(overlaps(tone, other) for other in known)]
        rest = [each for each in signals if each.tone in known or not any(overlaps(each.tone, tone) for tone in new)]
        return Pool(len(used), rest, strongest_first(replace(tone, track=None) for tone in new))

    def _averages(self) -> list[Estimate]:
        """The frames' average, if they have one. Long captures are read again in parts, as a carrier may wander."""
        averager = self._averager
        if short_framed := _in_short_frames(self._setup):
            averager = Averager(short_framed, math.inf)
            for estimate in estimates(short_framed):
                averager.add(estimate)
        return averager.finish() if averager else []


def strongest_first(tones: Iterable[Tone]) -> list[Tone]:
    """Sort tones by power, in descending order."""
    return sorted(tones, key=lambda tone: -(tone.power_dbfs or 0.0))


def _in_short_frames(setup: Setup) -> Setup | None:
    """Return the setup with short frames, if each capture is now one frame and is long enough to hold many."""
    frame_s = max(DEFAULT_FRAME_S, USEFUL_SAMPLES / min(channel.rate_hz for channel in setup.models))
    if (
        not (setup.frame_is_default and setup.pitch_frames == 1)
        or setup.rig.average_s
        or setup.frame_s < _MIN_PARTS * frame_s
    ):
        return None
    rig = structs.replace(setup.rig, frame_s=frame_s, bursts=False)
    parts = math.ceil(setup.frame_s / frame_s)
    return structs.replace(setup, rig=rig, pitch_frames=parts, first_frame=parts * setup.first_frame, pooled=True)


def _bin_hz(frames: Sequence[Estimate]) -> float:
    return max((state.overview.bin_hz for each in frames for state in each.channels.values()), default=0.0)


def _is_confident_in_most(signal: Pooled, frames: int) -> bool:
    return signal.frames >= frames / 2 and signal.tone.status != "ambiguous"


def informative_frames(frames: Sequence[Estimate]) -> list[Estimate]:
    """Leave out the frames that lack a channel and decide nothing, as where the shortest of some files has ended."""
    if all(each.frame.missing_channels for each in frames):
        return list(frames)
    return [
        each
        for each in frames
        if not each.frame.missing_channels or any(tone.status != "ambiguous" for tone in each.frame.tones)
    ]
