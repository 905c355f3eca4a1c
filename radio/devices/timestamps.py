"""Time stamps for radios that deliver samples without any."""

import math
from fractions import Fraction

LOSS_S = 0.03  # a lasting delay above this means lost samples; a smaller one is slewed out
LEAD_S = 0.25  # stamps this far in the future are reset at once, and not slewed
BACK_SLEW = 0.02  # the fastest that the stamps are moved back, in seconds per second
_FORWARD_SLEW = 0.002  # twice the largest clock tolerance that a rig may state
_WINDOW_S = 1.0
_GROWING_WINDOWS = 4  # a delay that keeps growing counts as a loss after this many late windows in a row


class Timestamper:
    """Derives time stamps from a count of samples, and disciplines them to the host's clock.

    A block of n samples at rate m that starts at t and arrives at a has the delay d = a - (t + n/m). Buffers and
    scheduling only ever add to d, so the minimum of d over a second shows the drift between the clocks, and the stamps
    are slewed to make that minimum zero. They therefore lag the antenna by the link's shortest delay, which cannot be
    measured from here.

    Samples that are lost without notice raise d permanently. When the minimum has stayed level above `LOSS_S` for two
    seconds, or has grown for five, the count starts again and the next block is marked as following a gap. The blocks
    in between are stamped early by the length of the loss. If the reader was only stalled, d falls again as the queue
    empties.

    >>> stamper = Timestamper(rate_hz=8)
    >>> [float(stamper.stamp(4, arrival_s)[0]) for arrival_s in (100.5, 101.2, 101.5)]
    [100.0, 100.5, 101.0]
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._origin_s: float | None = None
        self._elapsed_s = 0.0  # kept apart from the origin, since a float of Unix time resolves only 0.2 µs
        self._window_end_s = self._pending_slew_s = self._last_min_delay_s = 0.0
        self._min_delay_s, self._late_windows = math.inf, 0

    def lateness_s(self, count: int, arrival_s: float) -> float:
        """Return the delay d of the next block."""
        if self._origin_s is None:
            return 0.0
        return arrival_s - self._origin_s - self._elapsed_s - count / self._rate_hz

    def stamp(self, count: int, arrival_s: float, *, lost: bool = False) -> tuple[Fraction, bool]:
        """Return when a block started, and whether it continues the last block. `lost` says that a gap is known."""
        duration_s = count / self._rate_hz
        late_s = self.lateness_s(count, arrival_s)
        self._min_delay_s = min(self._min_delay_s, late_s)
        if self._origin_s is not None and not lost and late_s > -LEAD_S and not self._shows_loss(duration_s):
            self._slew(late_s, duration_s)
            start_s = Fraction(self._origin_s) + Fraction(self._elapsed_s)
            self._elapsed_s += duration_s
            return start_s, True
        # This block may itself have been delayed, so after a silent loss the last window's minimum delay sets the time.
        is_silent_loss = not lost and late_s >= self._last_min_delay_s > LOSS_S
        extra_delay_s = late_s - self._last_min_delay_s if is_silent_loss else 0.0
        self._origin_s, self._elapsed_s = arrival_s - extra_delay_s - duration_s, duration_s
        self._window_end_s, self._min_delay_s = duration_s + _WINDOW_S, math.inf
        self._pending_slew_s = self._last_min_delay_s = 0.0
        return Fraction(self._origin_s), False

    def _shows_loss(self, duration_s: float) -> bool:
        """Close the window if it is full, and return whether the windows so far show lost samples.

        A window's length is measured in samples, and not by the host's clock, so that a stalled reader cannot fill one.
        """
        if self._elapsed_s + duration_s < self._window_end_s:
            return False
        before_s, min_delay_s = self._last_min_delay_s, self._min_delay_s
        self._window_end_s, self._min_delay_s = self._elapsed_s + duration_s + _WINDOW_S, math.inf
        self._last_min_delay_s = min_delay_s
        self._pending_slew_s = min_delay_s if 0 < min_delay_s <= LOSS_S else 0.0
        is_recovering = min(before_s, min_delay_s) <= LOSS_S or min_delay_s < before_s - LOSS_S / 2
        self._late_windows = 0 if is_recovering else self._late_windows + 1
        # A level delay means a loss. A growing delay may be one stall after another, so it must last for more windows.
        return self._late_windows >= (1 if min_delay_s < before_s + LOSS_S / 2 else _GROWING_WINDOWS)

    def _slew(self, late_s: float, duration_s: float) -> None:
        # No sample can arrive before it is taken, so an early block proves that the stamps are ahead, and they move
        # back at once. A late block may only have been delayed, so they move forward by no more than the last window's
        # minimum.
        step_s = max(min(late_s, self._pending_slew_s, _FORWARD_SLEW * duration_s), -BACK_SLEW * duration_s)
        self._pending_slew_s = self._pending_slew_s - step_s if step_s > 0 else 0.0
        self._elapsed_s += step_s
        self._min_delay_s -= step_s
        self._last_min_delay_s -= step_s
