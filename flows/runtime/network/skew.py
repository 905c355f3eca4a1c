"""Noticing that another host's clock disagrees with ours. Frames are cut by each host's own clock."""

import logging
import math

log = logging.getLogger(__name__)

_WINDOW_S = 2.0
_MIN_LIMIT_S = 0.025  # about what the work and a local network add


class SkewWatch:
    """Estimates skew from the least of (time received - time sent) in a few seconds, which has the least transit time.

    Attributes:
        skews_s: How far the clock of each channel's host is ahead of this host's, less that transit time.
    """

    def __init__(self, frame_s: float) -> None:
        self.skews_s: dict[str, float] = {}
        self._limit_s = max(frame_s / 2, _MIN_LIMIT_S)
        self._windows: dict[str, tuple[float, float]] = {}

    def note(self, channel: str, sent_s: float, now_s: float) -> None:
        """Take one message's times, whether or not the message is then used."""
        since_s, skew_s = self._windows.get(channel, (now_s, -math.inf))
        skew_s = max(skew_s, sent_s - now_s)
        self._windows[channel] = since_s, skew_s
        if abs(now_s - since_s) < _WINDOW_S:
            return
        del self._windows[channel]
        was_off = abs(self.skews_s.get(channel, 0)) > self._limit_s
        self.skews_s[channel] = skew_s
        if abs(skew_s) > self._limit_s and not was_off:
            way = "ahead of this one's" if skew_s > 0 else "behind this one's, or its frames are held up that long"
            log.warning(
                "clock skew: the clock of %s's host is %.3f s %s; keep the hosts in step with NTP",
                channel,
                abs(skew_s),
                way,
            )
        elif abs(skew_s) <= self._limit_s and was_off:
            log.info("the clock of %s's host is in step again", channel)
