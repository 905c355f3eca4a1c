"""One frequency of some recordings, cut stretch by stretch, so that memory does not grow with their length."""

import math
from collections.abc import Generator, Iterable
from dataclasses import replace

from decode.bursts.pieces import Piece
from decode.bursts.survey import Survey
from dsp.cuts.alignment import Shift, continued
from flows.pipeline.cuts.copies import Rereader, Samples
from flows.pipeline.cuts.making import REACH_SLICES, Cut, Wanted, longest_s, loose_hz, make_cut
from flows.rig.setup import Setup

_STRETCH_S, _OVERLAP_SHARE = 1.0, 0.03


def stream_cuts(wanted: Wanted, setup: Setup, surveys: Iterable[Survey]) -> Generator[tuple[Cut, Survey], None, None]:
    """Yield consecutive cuts that join in time and phase, each with the latest survey.

    The surveys of the whole band calibrate the receivers.
    """
    rereader, coming, rate_hz = Rereader(setup), iter(surveys), wanted.rate_hz
    apart_hz = loose_hz(setup, wanted.frequency_hz)
    widest_hz = max(rate_hz, 2 * apart_hz)
    # Calibration moves on between two stretches, and so may the receivers that are in the sum.
    reach = Shift(REACH_SLICES * setup.slice_s * rate_hz, min(apart_hz, wanted.width_hz / 2) / rate_hz)
    size = max(int(min(_STRETCH_S, longest_s(setup, widest_hz)) * rate_hz), 64)
    overlap = math.ceil(_OVERLAP_SHARE * size)
    survey: Survey | None = None
    tail: Samples | None = None
    near: list[Piece] = []
    for first in range(0, wanted.count, size):
        start_s, count = wanted.start_s + first / rate_hz, min(size + overlap, wanted.count - first)
        stop_s = start_s + count / rate_hz
        while (not survey or survey.stop_s < stop_s) and (later := next(coming, None)):
            survey = later
            near += [piece for piece in later.pieces if abs(piece.center_hz - wanted.frequency_hz) < wanted.width_hz]
        if not survey:
            return
        near = [part for piece in near if (part := piece.within(start_s, math.inf))]
        busy = [part for piece in near if not piece.doubt and (part := piece.within(start_s, stop_s))]
        main = max(busy, key=lambda piece: piece.energy, default=None)
        busy_s = (main.start_s, main.stop_s) if main else (start_s, stop_s)
        cut = make_cut(replace(wanted, start_s=start_s, count=count, busy_s=busy_s), survey, setup, rereader)
        samples = cut.samples if tail is None else continued(tail, cut.samples, reach)
        tail = samples[size:]
        yield Cut(samples[:size], cut.covered[:size], cut.shares), survey
