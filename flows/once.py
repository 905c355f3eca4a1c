"""Rate limiting for log messages: each topic is logged once, or once in an interval."""

import math
import threading
import time

DAEMON_REPEAT_S = 600.0  # so that a fault which goes on shows in any stretch of a long log


class Once:
    """Remembers when each topic was last logged. It is thread-safe.

    >>> once = Once(repeat_s=10)
    >>> [once.is_due("clipping", now_s) for now_s in (0, 5, 11)]
    [True, False, True]
    """

    def __init__(self, repeat_s: float = math.inf) -> None:
        self._repeat_s, self._lock = repeat_s, threading.Lock()
        self._logged_s: dict[str, float] = {}

    def is_due(self, topic: str = "", now_s: float | None = None) -> bool:
        """Return whether a topic should be logged now, and if so, record it as logged."""
        if now_s is None:
            now_s = time.monotonic()
        with self._lock:
            self._logged_s = {key: at_s for key, at_s in self._logged_s.items() if now_s - at_s <= self._repeat_s}
            is_new = topic not in self._logged_s
            self._logged_s.setdefault(topic, now_s)
        return is_new
