"""Measuring the share of its frames that a live rig keeps, and warning when it sheds some."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Mapping

from flows.once import DAEMON_REPEAT_S, Once
from flows.rig.setup import Setup
from flows.runtime.processes.shared_load import Throttle

log = logging.getLogger(__name__)

_WINDOW_S = 2.0  # the share is measured over this time, and shedding must last longer to get a warning
_ADVICE = {
    "capture": "lower the rates, or use fewer receivers",
    "simulator": "simulate fewer transmitters or lower rates, or set paced = false",
    "dsp": "lower the rates, use fewer receivers, or give the workers more processors",
    "fuse": "lengthen frame_s, or narrow the band",
}


class KeptShare:
    """The frames that have been shed, by this host or by any other of the rig.

    Attributes:
        shed: How many frames have been shed in all. Only the host that runs fusion counts them.
        share: The share of the frames that is kept now.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self.shed, self.share = setup, 0, 1.0
        self._window_s = max(_WINDOW_S, 4 * float(setup.frame_s))
        self._recent: deque[tuple[float, Mapping[str, int]]] = deque()  # what was shed before each published frame
        self._since_s, self._last_s = math.inf, -math.inf  # when the shedding began, and when it was last seen
        self._once, self._warned = Once(DAEMON_REPEAT_S), False

    @property
    def note(self) -> str:
        """The share as a status message, or "" if every frame is kept."""
        return f"too slow for the rig: {min(self.share, 0.99):.0%} of the frames are kept" if self.share < 1 else ""

    def add(self, shed_before: Mapping[str, int], now_s: float) -> None:
        """Take a published frame."""
        self.shed += sum(shed_before.values())
        self._recent.append((now_s, shed_before))
        while abs(now_s - self._recent[0][0]) > self._window_s:  # the wall clock may be set back
            self._recent.popleft()

    def update(self, throttle: Throttle) -> None:
        """Bring the share up to date, and log a change that lasts."""
        now_s, shed = time.monotonic(), Counter[str]()
        for counts in (counts for _, counts in self._recent if counts):
            shed.update(counts)
        self.share = len(self._recent) / (len(self._recent) + shed.total()) if self._recent else throttle.share
        if self.share == 1:
            if self._warned and now_s - self._last_s > self._window_s:
                self._warned = False
                log.info("the rig keeps up again, and skips no more frames")
            self._since_s = math.inf
            return
        self._since_s, self._last_s = min(self._since_s, now_s), now_s
        # One brief overload lowers the share for a whole window, so warn only when shedding outlasts a window.
        if now_s - self._since_s > 1.25 * self._window_s and self._once.is_due():
            self._warned = True
            log.warning("%s", self.warning(throttle, max(filter(None, shed), key=shed.__getitem__, default="")))

    def warning(self, throttle: Throttle, channel: str) -> str:
        """Return a warning that names the slow host and what to lower. `channel` has shed the most frames."""
        step = throttle.slowest
        if step == "capture" and self._setup.rig.transmitters:
            step = "simulator"
        host = "this host" if step else f"the host of {channel}, or of its workers,"
        advice = _ADVICE.get(step, "its log says what to lower")
        if step and self._setup.rig.bursts:
            advice += ", or do without bursts"
        return (
            f"{host} is too slow for the rig, so all receivers skip the same frames: {min(self.share, 0.99):.0%} are "
            f"kept, and what is on the air only in the rest is not seen; {advice}"
        )
