"""Gathering the channels of each frame, which arrive in any order, and releasing the frames in order."""

import math
from collections import Counter
from collections.abc import Callable, Iterable

from flows.errors import RefusalError
from flows.pipeline.load_shedding import MIN_SHARE
from flows.pipeline.parts import Absence, Arrival, Loss, Measurement

Parts = dict[str, Measurement | None]  # None marks a measurement that was lost
_START_GRACE_S = 5.0  # how long the first frame waits for channels that have not yet been heard
_FUTURE_S = 10.0  # a frame that is further than this ahead of the wall clock is refused
_QUIET_S = 1.0  # a channel that is silent for this long, beyond the deadline and two frames, counts as stopped
_IGNORE_SKIPS_AFTER_S = 10.0  # a channel's skips are ignored once it has delivered nothing in time for this long


class Aligner:
    """Holds the parts of frames from `next_index` on."""

    def __init__(self, channels: Iterable[str], next_index: int = 0) -> None:
        self.next_index = next_index
        self._channels = frozenset(channels)
        self._parts: dict[int, Parts] = {}

    def take(self, arrival: Arrival, now_s: float = 0.0) -> None:
        """Take a channel's measurement, absence or loss, or raise RefusalError."""
        if isinstance(arrival, Absence):
            self.skip(arrival.channel, arrival.index, arrival.stop, now_s)
        elif isinstance(arrival, Loss):
            self.add(arrival.index, arrival.channel, None, now_s)
        else:
            self.add(arrival.index, arrival.stream.name, arrival, now_s)

    def skip(self, channel: str, start: int, stop: int | None, now_s: float = 0.0) -> None:
        """Note that a channel has no frames in a range."""
        raise NotImplementedError

    def add(self, index: int, channel: str, part: Measurement | None, now_s: float) -> None:
        """Take a channel's part of a frame, or raise RefusalError with the reason for refusing it."""
        if index < self.next_index:
            raise RefusalError("late")
        if channel in self._parts.setdefault(index, {}):
            raise RefusalError("duplicate")
        self._parts[index][channel] = part

    @property
    def finished(self) -> bool:
        """Whether every channel has ended before the next frame."""
        return False

    def pop(self, now_s: float) -> tuple[int, Parts] | None:
        """Return the next frame's index and parts, or None if that frame is not ready."""
        raise NotImplementedError

    def take_shed(self) -> dict[str, int]:
        """Return how many frames have been shed since the last call, by the channel that first skipped each."""
        return {}

    def _release(self) -> tuple[int, Parts]:
        self.next_index += 1
        return self.next_index - 1, self._parts.pop(self.next_index - 1, {})


class ReplayAligner(Aligner):
    """Waits with no deadline, until every channel has delivered a frame or has reported that it has none."""

    def __init__(self, channels: Iterable[str], next_index: int = 0) -> None:
        super().__init__(channels, next_index)
        self._skips: list[tuple[str, int, float]] = []

    def skip(self, channel: str, start: int, stop: int | None, now_s: float = 0.0) -> None:
        self._skips.append((channel, start, math.inf if stop is None else stop))

    @property
    def finished(self) -> bool:
        ended = {name for name, start, stop in self._skips if start <= self.next_index and stop == math.inf}
        return ended >= self._channels

    def pop(self, now_s: float) -> tuple[int, Parts] | None:
        while not self.finished:
            self._skips = [(name, start, stop) for name, start, stop in self._skips if stop > self.next_index]
            absent_until = {name: stop for name, start, stop in self._skips if start <= self.next_index}
            if absent_until.keys() < self._channels:
                accounted_for = absent_until.keys() | self._parts.get(self.next_index, {})
                return self._release() if accounted_for >= self._channels else None
            self.next_index = int(min(absent_until.values()))  # every recording has a pause here, so jump over it
        return None


class LiveAligner(Aligner):
    """Releases a frame once the channels that are running have delivered it, and at its deadline at the latest.

    A frame is shed (dropped whole) if an overloaded channel has skipped it, or if a channel that is skipping other
    frames misses this frame's deadline. A channel that has long delivered nothing in time would cause every frame to be
    shed, so the frames are released without that channel instead.

    Args:
        keeps: Given a frame's index and how long it has been ready, returns whether this host keeps the frame. A frame
            that is not kept counts as shed under an empty channel name.
    """

    def __init__(
        self,
        channels: Iterable[str],
        frame_s: float,
        deadline_s: float,
        now_s: float,
        next_index: int = 0,
        keeps: Callable[[int, float], bool] = lambda index, waited_s: True,
    ) -> None:
        super().__init__(channels, next_index)
        self._frame_s, self._deadline_s = frame_s, deadline_s
        self._heard_s: dict[str, float] = {}  # when each channel last sent a skip, or a frame in time
        self._first: int | None = None  # the index at which the output began
        self._skipped: dict[int, str] = {}  # the channel that first skipped each frame
        self._skipping_s: dict[str, float] = {}  # when each channel last skipped a frame
        self._useful_s: dict[str, float] = {}  # when each channel last delivered a frame in time
        self._arrived_s: dict[int, float] = {}  # when the latest part of each frame came
        self._idle_s = now_s  # when there was last no frame to release
        self._keeps = keeps
        self._shed: Counter[str] = Counter()
        # After a restart of fusion the captures are already running, so a silent channel gets no time to start.
        self._start_by_s = now_s + 2 * frame_s + (deadline_s if next_index else _START_GRACE_S)

    def skip(self, channel: str, start: int, stop: int | None, now_s: float = 0.0) -> None:
        if stop is None or channel not in self._channels:
            raise RefusalError("malformed" if stop is None else "foreign")
        self._refuse_if_early(stop - 1, now_s)
        since_useful_s = now_s - self._useful_s.setdefault(channel, now_s)
        if since_useful_s > max(_IGNORE_SKIPS_AFTER_S, 2 * self._frame_s / MIN_SHARE):
            return
        self._heard_s[channel] = self._skipping_s[channel] = now_s
        earliest = max(start, self.next_index, math.floor((now_s - 3 * self._deadline_s) / self._frame_s) - 1)
        for index in range(earliest, stop):
            self._skipped.setdefault(index, channel)

    def add(self, index: int, channel: str, part: Measurement | None, now_s: float) -> None:
        self._refuse_if_early(index, now_s)
        # A channel that always comes too late is not worth waiting for.
        if now_s <= self._due_s(index):
            self._heard_s[channel] = self._useful_s[channel] = now_s
        if index in self._skipped:
            return
        # A part from before the output began is ignored, and is not counted as late.
        if index >= (self.next_index if self._first is None else min(self._first, self.next_index)):
            super().add(index, channel, part, now_s)
            self._arrived_s[index] = now_s

    def pop(self, now_s: float) -> tuple[int, Parts] | None:
        while (waited_s := self._waited_s(now_s)) is not None:
            if self._keeps(self.next_index, waited_s):
                return self._release()
            self._shed[""] += 1
            self._release()
        self._idle_s = now_s
        return None

    def take_shed(self) -> dict[str, int]:
        shed, self._shed = dict(self._shed), Counter()
        return shed

    def _waited_s(self, now_s: float) -> float | None:
        """Advance past shed frames, and return how long the next frame has been ready, or None if it is not ready."""
        if self._first is None and not self._start(now_s):
            return None
        quiet_s = _QUIET_S + self._deadline_s + 2 * self._frame_s
        skipping = {name for name, since_s in self._skipping_s.items() if abs(now_s - since_s) < quiet_s}
        while slow := self._skipped.get(self.next_index) or self._late(skipping, now_s):
            self._shed[slow] += 1
            self._release()
        overdue_s = now_s - self._due_s(self.next_index)
        if overdue_s > self._deadline_s:  # too far behind to catch up: drop the oldest frames whole
            self._jump_to(math.floor((now_s - self._deadline_s / 2) / self._frame_s))
            return self._waited_s(now_s)
        if overdue_s < -self._deadline_s - 2 * self._frame_s - _FUTURE_S:  # the wall clock was set back
            self._parts, self._skipped, self._arrived_s = {}, {}, {}
            self.next_index, self._idle_s = math.floor(now_s / self._frame_s), now_s
            for times_s in self._heard_s, self._useful_s, self._skipping_s:
                times_s.update({name: min(time_s, now_s) for name, time_s in times_s.items()})
        running = {name for name, heard_s in self._heard_s.items() if now_s - heard_s < quiet_s}
        delivered, due_s = self._parts.get(self.next_index, {}).keys(), self._due_s(self.next_index)
        if now_s < due_s and not (delivered and delivered >= running):
            return None
        return now_s - max(self._arrived_s.get(self.next_index, due_s), self._idle_s)

    def _late(self, channels: set[str], now_s: float) -> str:
        """Return one of `channels` that has missed the next frame's deadline, or "" if none has."""
        missing = channels - self._parts.get(self.next_index, {}).keys()
        return min(missing) if missing and now_s >= self._due_s(self.next_index) else ""

    def _refuse_if_early(self, index: int, now_s: float) -> None:
        if (index - 1) * self._frame_s > now_s + _FUTURE_S:
            raise RefusalError("early")

    def _release(self) -> tuple[int, Parts]:
        self._arrived_s.pop(self.next_index, None)
        # Remember a skipped frame for one deadline, so that the other channels' parts of it are not counted as late.
        self._skipped.pop(self.next_index - math.ceil(self._deadline_s / self._frame_s), None)
        return super()._release()

    def _due_s(self, index: int) -> float:
        return (index + 1) * self._frame_s + self._deadline_s

    def _start(self, now_s: float) -> bool:
        """Start at a complete frame that came early, so that the backlog of starting up causes no dropped frames."""
        fresh = math.floor((now_s - self._deadline_s / 4) / self._frame_s) - 1
        self._jump_to(fresh)
        whole = [
            index
            for index, parts in self._parts.items()
            if parts.keys() == self._channels and index not in self._skipped
        ]
        if whole or now_s > self._start_by_s:
            self._jump_to(min(whole, default=math.floor(now_s / self._frame_s)))
            self._first = self.next_index
        return self._first is not None

    def _jump_to(self, index: int) -> None:
        self.next_index = max(self.next_index, index)
        for held in self._parts, self._skipped, self._arrived_s:
            for passed in [index for index in held if index < self.next_index]:
                del held[passed]
