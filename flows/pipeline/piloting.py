"""What lets a replay's frames be decoded in parallel, with the same result as one after another.

A replay is cut into legs of a fixed number of frames. Each leg is decoded in order, by its own copy of one decoder,
the pilot. The pilot takes only the richest frame of each leg, which is usually enough to follow clocks and gains, so
the next leg can begin at once. If a leg turns out to have learnt more, its copy becomes the pilot, and any later leg
that has begun is done again.
"""

from collections.abc import Mapping

import numpy as np

from decode.residues import FAINT_DB
from flows.pipeline.aligning import Parts
from flows.pipeline.fusing import Fuser
from flows.pipeline.parts import Measurement
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup

_LEG_S, _FEWEST_FRAMES, _MOST_FRAMES = 1.28, 8, 64  # crystals drift little in that time
_ENOUGH_PEAKS = 6  # to lock clocks by; a frame with more has mostly sidebands


def leg_of(setup: Setup, index: int) -> range:
    """Return the frames of the leg that a frame is in."""
    length = min(max(setup.frames_in(_LEG_S), _FEWEST_FRAMES), _MOST_FRAMES)
    first = index - (index - setup.first_frame) % length
    return range(first, first + length)


def richness(part: Measurement | None) -> int:
    """Return how much a channel's part of a frame could teach."""
    clear = np.count_nonzero((part.peaks.margin_db >= FAINT_DB) & ~part.peaks.spur) if part else 0
    return min(int(clear), _ENOUGH_PEAKS)


def richest(sums: Mapping[int, int]) -> int:
    """Return the frame whose channels' `richness` has the greatest sum, and the last of several."""
    return max(sums, key=lambda index: (sums[index], index))


def sampled(pilot: Fuser, index: int, parts: Parts) -> Fuser:
    """Return the pilot as it is after a leg's richest frame."""
    pilot = pilot.copy()
    pilot.decoder.leap()
    pilot.fuse(index, parts)
    return pilot


def takes_over(ended: Fuser, pilot: Fuser, leg: range, setup: Setup) -> bool:
    """Return whether the copy that has decoded a leg is to replace the `sampled` pilot, as the first always does."""
    return leg.start == setup.first_frame or ended.decoder.is_ahead_of(pilot.decoder, leg.start * float(setup.frame_s))


class PilotedFuser:
    """Does all that in one process, as the frames come."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._pilot, self._leg = setup, Fuser(setup), range(0)
        self._fuser = self._pilot
        self._sums: dict[int, int] = {}
        self._richest: Parts = {}

    def fuse(self, index: int, parts: Parts) -> Estimate:
        """Decode the next frame."""
        if index not in self._leg:
            if self._sums:
                pilot = sampled(self._pilot, richest(self._sums), self._richest)
                self._pilot = self._fuser if takes_over(self._fuser, pilot, self._leg, self._setup) else pilot
            self._leg, self._fuser, self._sums = leg_of(self._setup, index), self._pilot.copy(), {}
        self._sums[index] = sum(map(richness, parts.values()))
        if richest(self._sums) == index:
            self._richest = parts
        return self._fuser.fuse(index, parts)
