"""Knowing how much of the time a live rig sees, and telling the user when that is not all of it."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Mapping

from flows.once import DAEMON_REPEAT_S, Once
from flows.rig.setup import Setup
from flows.runtime.processes.shared_load import Throttle

log = logging.getLogger(__name__)

_WINDOW_S = 2.0  # over which the share is measured, and for which shedding must go on before it is worth a warning
_ADVICE = {
    "capture": "lower the rates, or use fewer receivers",
    "simulator": "simulate fewer transmitters or lower rates, or set paced = false",
    "dsp": "lower the rates, use fewer receivers, or give the workers more processors",
    "fuse": "lengthen frame_s, or narrow the band",
}


class KeptShare:
    """The frames that have been shed, by this host or by any other of the rig.

    Attributes:
        shed: How many in all. Only a host that fuses counts them.
        share: The part of the frames that is kept now.
        note: That as a sentence, if it is not all of them.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, self.shed, self.share, self.note = setup, 0, 1.0, ""
        self._window_s = max(_WINDOW_S, 4 * float(setup.frame_s))
        self._recent: deque[tuple[float, Mapping[str, int]]] = deque()  # what was shed before each published frame
        self._since_s, self._last_s, self._once, self._warned = math.inf, -math.inf, Once(DAEMON_REPEAT_S), False

    def add(self, shed_before: Mapping[str, int], now_s: float) -> None:
        """Take a published frame."""
        self.shed += sum(shed_before.values())
        self._recent.append((now_s, shed_before))
        while abs(now_s - self._recent[0][0]) > self._window_s:  # the wall clock may be set back
            self._recent.popleft()

    def look(self, throttle: Throttle) -> None:
        """Bring the share up to date, and log a change that lasts."""
        now_s, shed = time.monotonic(), Counter[str]()
        for _, counts in filter(lambda each: each[1], self._recent):
            shed.update(counts)
        self.share = len(self._recent) / (len(self._recent) + shed.total()) if self._recent else throttle.share
        if self.share == 1:
            if self._warned and now_s - self._last_s > self._window_s:
                self._warned = False
                log.info("the rig keeps up again, and skips no more frames")
            self._since_s, self.note = math.inf, ""
            return
        self._since_s, self._last_s = min(self._since_s, now_s), now_s
        self.note = f"too slow for the rig: {min(self.share, 0.99):.0%} of the frames are kept"
        # One stumble stays in the window for its whole length, so it takes longer than that to show more.
        if now_s - self._since_s > 1.25 * self._window_s and self._once.is_due():
            self._warned = True
            log.warning("%s", self.warning(throttle, max(filter(None, shed), key=shed.__getitem__, default="")))

    def warning(self, throttle: Throttle, channel: str) -> str:
        """Say who is too slow, and what to lower. `channel` has shed the most."""
        step = throttle.slowest
        if step == "capture" and self._setup.rig.transmitters:
            step = "simulator"
        host = "this host" if step else f"the host of {channel}, or of its workers,"
        advice = _ADVICE.get(step, "its log says what to lower") + ", or do without bursts" * bool(
            step and self._setup.rig.bursts
        )
        return (
            f"{host} is too slow for the rig, so all receivers skip the same frames: {min(self.share, 0.99):.0%} are "
            f"kept, and what is on the air only in the rest is not seen; {advice}"
        )
