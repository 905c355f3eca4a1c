"""Gathering a transmission's repeats, which its decoder will want together."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from decode.bursts.detect.extent import LEVEL_STEP
from decode.bursts.pieces import Burst

REPEAT_S = 0.12  # rtl_433 ends a message after a pause of 0.1 s at the most
# Bursts that differ by more are not joined, so a faint line under some packets does not link them.
_LEVEL_DB = 10 * math.log10(LEVEL_STEP)
_WIDTH_RATIO = 8.0  # a keyed signal's width depends on how much of its skirts stands over the noise


@dataclass(frozen=True)
class Series:
    """Bursts on one frequency, in order. One that is `truncated` goes on after `stop_s`."""

    bursts: tuple[Burst, ...]
    start_s: float
    stop_s: float
    truncated: bool = False

    @property
    def main(self) -> Burst:
        """The likely burst that has the most energy."""
        return max(self.bursts, key=lambda b: (b.status == "likely", b.duration_s * 10 ** (b.power_dbfs / 10)))

    @property
    def band_hz(self) -> tuple[float, float]:
        """The band that holds all of its bursts."""
        low_hz = min(burst.frequency_hz - burst.width_hz / 2 for burst in self.bursts)
        return low_hz, max(burst.frequency_hz + burst.width_hz / 2 for burst in self.bursts)


class Repeats:
    """Holds each series until nothing more can join it.

    Args:
        longest_s: A function that gives the longest that a series may last, from its width.
        blur_hz: Smaller widths are rounded up to this when bursts are compared.
    """

    def __init__(self, longest_s: Callable[[float], float], blur_hz: float) -> None:
        self._longest_s, self._blur_hz = longest_s, blur_hz
        self._open: list[Series] = []
        self._given: list[Burst] = []  # ongoing bursts whose beginning has been returned already

    def add(self, ended: Sequence[Burst], ongoing: Sequence[Burst], now_s: float) -> list[Series]:
        """Take the bursts that have ended or are ongoing, and return the completed series that have a likely burst.

        A burst that is too long is returned, truncated, as soon as it passes the limit, and is not returned again.
        """
        going = [burst for burst in ongoing if not self._is_given(burst)]
        long = [b for b in going if b.status == "likely" and b.duration_s > self._longest_s(b.width_hz)]
        for burst in (*(burst for burst in ended if not self._is_given(burst)), *long):
            self._take(burst)
        self._given = [burst for burst in ongoing if self._is_given(burst)] + long

        def is_open(series: Series) -> bool:
            waits = now_s < series.stop_s + REPEAT_S or any(self._joins(burst, series) for burst in going)
            return waits and not series.truncated

        done = [series for series in self._open if not is_open(series)]
        self._open = list(filter(is_open, self._open))
        return sorted((each for each in done if each.main.status == "likely"), key=lambda each: each.start_s)

    def finish(self) -> list[Series]:
        """Return the series that are still open, at the end of a run."""
        return self.add((), (), math.inf)

    def _take(self, burst: Burst) -> None:
        stop_s = burst.start_s + burst.duration_s
        limit_s = burst.start_s + self._longest_s(burst.width_hz)
        new = Series((burst,), burst.start_s, min(stop_s, limit_s), stop_s > limit_s)
        if old := next((series for series in self._open if self._joins(burst, series)), None):
            self._open.remove(old)
            bursts = tuple(sorted((*old.bursts, burst), key=lambda each: each.start_s))
            new = Series(bursts, min(old.start_s, new.start_s), max(old.stop_s, new.stop_s))
        self._open.append(new)

    def _joins(self, burst: Burst, series: Series) -> bool:
        stop_s = burst.start_s + burst.duration_s
        main = series.main
        length_s = max(stop_s, series.stop_s) - min(burst.start_s, series.start_s)
        return (
            self._shares_band(burst, main)
            and max(burst.start_s - series.stop_s, series.start_s - stop_s) < REPEAT_S
            and length_s <= self._longest_s(max(burst.width_hz, main.width_hz))
            and not series.truncated
        )

    def _is_given(self, burst: Burst) -> bool:
        return any(
            self._shares_band(burst, old) and burst.start_s < old.start_s + old.duration_s for old in self._given
        )

    def _shares_band(self, one: Burst, other: Burst) -> bool:
        narrow_hz, wide_hz = sorted(max(each.width_hz, self._blur_hz) for each in (one, other))
        alike = wide_hz < _WIDTH_RATIO * narrow_hz and abs(one.power_dbfs - other.power_dbfs) < _LEVEL_DB
        return alike and abs(one.frequency_hz - other.frequency_hz) < wide_hz / 2
