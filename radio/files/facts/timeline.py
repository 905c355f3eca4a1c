"""When each capture of a recording starts, and which captures join without a gap."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from radio.files.contents import Capture
from radio.files.recording import Run

_STAMP_JITTER_S = 1  # a host's clock may be this far from the receiver's count of samples


def runs_of(
    captures: Sequence[Capture], centers_hz: Sequence[float], rate_hz: float, warnings: list[str]
) -> tuple[Run, ...]:
    """Place the captures in time: by their sample counts, else by their stamps, else back to back.

    Two captures make one run only if the file shows that nothing was lost or retuned between them.
    """
    rate = Fraction(rate_hz)
    runs = [Run(0, Fraction(0), centers_hz[0])]
    start_s = Fraction(0)
    epoch_s = captures[0].time_s
    # The sample counter's value, and the start, of the latest capture that has a count.
    counted_index = captures[0].index or 0
    counted_s = start_s
    for (before, capture), center_hz in zip(pairwise(captures), centers_hz[1:], strict=True):
        earliest_s = start_s + (capture.row - before.row) / rate
        stated_s = None if capture.index is None else counted_s + (capture.index - counted_index) / rate
        if capture.time_s is not None and epoch_s is not None:
            stamped_s = capture.time_s - epoch_s
            # A receiver does not count samples while it is stopped, so a stamp that is much later overrides the count.
            if stated_s is None or stamped_s > stated_s + _STAMP_JITTER_S:
                stated_s = stamped_s

        joins = stated_s is not None and abs(stated_s - earliest_s) * rate <= Fraction(1, 2)
        start_s = earliest_s if stated_s is None or joins else max(stated_s, earliest_s)
        if stated_s is not None and stated_s < earliest_s - _STAMP_JITTER_S:
            warnings.append("a capture is dated before the end of the one before it; placed it right after that one")
        if not joins or center_hz != runs[-1].center_hz:
            runs.append(Run(capture.row, start_s, center_hz))
        if capture.index is not None:
            counted_index, counted_s = capture.index, start_s
        if epoch_s is None and capture.time_s is not None:
            epoch_s = capture.time_s - start_s
    return tuple(runs)
