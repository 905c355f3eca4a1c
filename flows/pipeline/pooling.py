"""One answer from a few frames: what most of them show, and what only their average does."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from decode import Tone
from decode.stream.reading import are_one
from decode.stream.steady import Pooled, is_clear, pool_tones
from flows.pipeline.averaging import Averager
from flows.pipeline.results import Estimate, rounded
from flows.rig.setup import Setup


class Pool(NamedTuple):
    """Some frames as one.

    Attributes:
        frames: How many of them count.
        signals: Those that the frames show, strongest first.
        averaged: The confident tones of their average that are too faint for most of them.
    """

    frames: int
    signals: list[Pooled]
    averaged: list[Tone]


class Pooling:
    """Takes a setup's frames in order, and keeps all but their spectra."""

    def __init__(self, setup: Setup) -> None:
        self._averager = Averager(setup, math.inf) if setup.pooled else None
        self.estimates: list[Estimate] = []

    def add(self, estimate: Estimate) -> None:
        """Take a frame."""
        if self._averager:
            self._averager.add(estimate)
        states = {name: replace(state, spectrogram=None, periodogram=None) for name, state in estimate.channels.items()}
        self.estimates.append(replace(estimate, channels=states))

    def pool(self) -> Pool:
        """Return the one answer. Tones are rounded as a frame's are."""
        used = telling(self.estimates)
        bin_hz = max((state.overview.bin_hz for each in used for state in each.channels.values()), default=0.0)
        signals = [replace(each, tone=rounded(each.tone)) for each in pool_tones([e.frame.tones for e in used], bin_hz)]
        # What is plain in any frames shows in their average too, however briefly it was on.
        known = [each.tone for each in signals if is_clear(each.tone) or _is_usual(each, len(used))]
        tones = [tone for each in self._averager.finish() for tone in each.frame.tones] if self._averager else []

        def meets(tone: Tone, other: Tone) -> bool:
            return are_one(tone, other, bin_hz + (tone.width_hz + other.width_hz) / 2)

        new = [tone for tone in tones if not tone.reason and not any(meets(tone, other) for other in known)]
        rest = [each for each in signals if each.tone in known or not any(meets(each.tone, tone) for tone in new)]
        return Pool(len(used), rest, [replace(tone, track=None) for tone in new])


def _is_usual(signal: Pooled, frames: int) -> bool:
    return 2 * signal.frames >= frames and signal.tone.status != "ambiguous"


def telling(estimates: Sequence[Estimate]) -> list[Estimate]:
    """Leave out the frames that lack a channel and decide nothing, as where the shortest of some files has ended."""
    if all(estimate.frame.missing_channels for estimate in estimates):
        return list(estimates)
    return [
        estimate
        for estimate in estimates
        if not estimate.frame.missing_channels or any(tone.status != "ambiguous" for tone in estimate.frame.tones)
    ]
