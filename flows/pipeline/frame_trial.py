"""Trying other lengths of frame on a few places in some recordings.

A signal that sweeps by more than a few bins in a frame is smeared, and needs a shorter one. Lines that are closer than
two bins, or faint, need a longer frame. The best length depends on the signals, so it is found by trial decoding.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

from msgspec import structs

from decode import Tone
from decode.stream.prepared_frame import are_same_signal
from dsp.peaks.measure import MIN_SAMPLES
from flows.pipeline.fuser import Fuser
from flows.pipeline.measurement import measured
from flows.pipeline.parts import Measurement
from flows.pipeline.results import Frame
from flows.pipeline.steps import channel_frames
from flows.rig.frame_length import ROUND_S, USEFUL_SAMPLES
from flows.rig.schema import DEFAULT_FRAME_S
from flows.rig.setup import Setup
from radio import Recording, SourceError

log = logging.getLogger(__name__)

_MAX_FRAMES, _MAX_SAMPLES = 24, 1 << 21  # limits on the work of trying one length
_SHORTER, _LONGER = 50, 10  # the greatest factors by which a tried length differs from the setup's
# A trial for advice uses only this many frames, since every replay of a quiet band ends with such a trial.
_ADVICE_FRAMES = 6
_FEW_SAMPLES = 100  # in a frame this short, a few tones and their lobes fill all of a real receiver's bins
_LONG_FRAMES = 3  # a tone that is in this many long frames counts as steady
# Another length is worth a second run if it finds this many times the signals, and this many more in each frame.
# Both numbers are a judgement.
_MUCH_MORE, _MIN_GAIN = 1.5, 0.5


class Trial(NamedTuple):
    """A frame length, with the mean count of confident tones in a frame at that length and at the setup's length."""

    frame_s: float
    tones: float
    tones_before: float

    def __str__(self) -> str:
        return f"about {self.tones:.1f} signals at a time instead of {self.tones_before:.1f}"


def with_tried_frame(setup: Setup) -> Setup:
    """Return the setup with the frame length that suits its signals, if the user chose none and the rates are low."""
    is_slow = setup.frame_s > DEFAULT_FRAME_S or _has_few_samples(setup)
    if not (setup.frame_is_default and is_slow):
        return setup
    trial = better_frame(setup, longer=False, places=_MAX_FRAMES)
    if not trial:
        return setup
    log.info("frames of %g s after all, as these place %s", trial.frame_s, trial)
    first_frame = math.floor(round(setup.first_frame * setup.frame_s / trial.frame_s, 6))
    return structs.replace(setup, rig=structs.replace(setup.rig, frame_s=trial.frame_s), first_frame=first_frame)


def _has_few_samples(setup: Setup) -> bool:
    return float(setup.frame_s) * min(channel.rate_hz for channel in setup.models) < _FEW_SAMPLES


def better_frame(
    setup: Setup, duration_s: float | None = None, *, longer: bool, places: int = _ADVICE_FRAMES
) -> Trial | None:
    """Return the frame length that finds the most tones within a duration, if it finds many more than the setup's."""
    start_s, end_s = setup.times_s(duration_s)
    if end_s is None or setup.pitch_frames or setup.line_frames > 1 or setup.rig.bounds:
        return None
    raw_sources = [
        raw_source
        for raw_source in map(setup.raw_source, setup.feeds)
        if isinstance(raw_source, Recording) and raw_source.seeks
    ]
    if len(raw_sources) < len(setup.feeds):
        return None
    try:
        trials = _trials(setup, raw_sources, start_s, end_s, places, longer=longer)
    except SourceError:  # the replay itself says what is wrong with a file, and where
        return None
    helpful = [t for t in trials if t.tones >= max(_MUCH_MORE * t.tones_before, t.tones_before + _MIN_GAIN)]
    return max(helpful, key=lambda trial: trial.tones - trial.tones_before, default=None)


def _trials(
    setup: Setup, raw_sources: Sequence[Recording], start_s: float, end_s: float, places: int, *, longer: bool
) -> list[Trial]:
    own_s, rates_hz = float(setup.frame_s), [channel.rate_hz for channel in setup.models]

    def places_s(frame_s: float) -> list[float]:
        count = int(min(places, _MAX_SAMPLES / (frame_s * sum(rates_hz)), (end_s - start_s) / frame_s))
        return [start_s + (end_s - start_s) * (number + 1 / 2) / count for number in range(count)]

    def frames_at(frame_s: float, times_s: Sequence[float]) -> list[Frame]:
        return _frames(_for_tones(setup, frame_s), raw_sources, [math.floor(time_s / frame_s) for time_s in times_s])

    trials, own = [], frames_at(own_s, places_s(own_s))
    if len(own) > 1 and 2 * sum(map(is_poor, own)) >= len(own):
        least_s = max(own_s / _SHORTER, 2 * MIN_SAMPLES / min(rates_hz))
        most_s = USEFUL_SAMPLES / min(rates_hz) if _has_few_samples(setup) else own_s
        others_s = (each_s for each_s in ROUND_S if least_s <= each_s <= most_s and each_s != own_s)
        for frame_s in filter(places_s, others_s):
            trials.append(Trial(frame_s, _mean_tones(frames_at(frame_s, places_s(frame_s))), _mean_tones(own)))
    longer_s = [each_s for each_s in ROUND_S if own_s < each_s <= _LONGER * own_s and len(places_s(each_s)) > 1]
    if longer and longer_s:
        times_s = places_s(longer_s[-1])[:_LONG_FRAMES]
        short, long = frames_at(own_s, times_s), frames_at(longer_s[-1], times_s)
        trials.append(Trial(longer_s[-1], _lasting_tones(long), _mean_tones(short)))
    return trials


def is_poor(frame: Frame) -> bool:
    """Return whether a frame has no tones, or has some tones or strong peaks that it cannot place."""
    is_in_doubt = any(tone.reason not in (None, "spur", "product") for tone in frame.tones)
    return not frame.tones or bool(frame.strays) or is_in_doubt


def _confident(frame: Frame) -> list[Tone]:
    return [tone for tone in frame.tones if tone.status != "ambiguous"]


def _mean_tones(frames: Sequence[Frame]) -> float:
    return sum(len(_confident(frame)) for frame in frames) / len(frames)


def _lasting_tones(frames: Sequence[Frame]) -> int:
    """Count the narrow tones that are in all the frames.

    A long frame holds more packets or hops merely because it is long, so they must not count as a gain.
    """
    first, *others = frames
    bin_hz = 1 / first.duration_s
    return sum(
        not tone.width_hz
        and all(any(are_same_signal(tone, each, bin_hz) for each in _confident(frame)) for frame in others)
        for tone in _confident(first)
    )


def _for_tones(setup: Setup, frame_s: float) -> Setup:
    return structs.replace(setup, rig=structs.replace(setup.rig, frame_s=frame_s, bursts=False), pooled=False)


def _frames(setup: Setup, raw_sources: Sequence[Recording], indices: Sequence[int]) -> list[Frame]:
    fuser, frames = Fuser(setup), []
    for index in indices:
        parts = measured(channel_frames(setup, raw_sources, index, index + 1), setup)
        delivered = {part.stream.name: part for part in parts if isinstance(part, Measurement)}
        frames.append(fuser.fuse(index, delivered).frame)
    return frames
