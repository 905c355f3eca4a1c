"""A column of times or sample numbers: whether it is even, and the step that it gives."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_KEPT_POINTS = 1 << 15
# A column is mostly even if, when it is cut into `_PARTS` parts, this share of them rise by the median to within 5%.
_PARTS, _EVEN_SHARE, _EVEN_TOLERANCE = 32, 0.8, 0.05


def is_ramp(values: NDArray[Any]) -> bool:
    """Return whether a column is monotonic over several steps, which a signal is not for long."""
    with np.errstate(invalid="ignore", over="ignore"):
        steps = np.diff(values.astype(float))
    moves = int(np.count_nonzero(steps))
    return moves >= 7 and bool(np.all(steps >= 0) or np.all(steps <= 0))


class Axis:
    """Statistics of a time or index column. It takes the values in batches, and keeps an evenly spaced subset."""

    def __init__(self) -> None:
        self._count = 0
        self._stride = 1
        self._kept: NDArray[np.float64] = np.empty(0)
        self._last: NDArray[np.float64] = np.empty(0)
        self._smallest = (math.inf, 0)  # the step, and the row after it
        self._largest = (-math.inf, 0)
        self._absurd: tuple[float, int] | None = None  # the first value that is huge or not finite, and its row

    def add(self, values: NDArray[np.float64]) -> None:
        sane = np.abs(values) < 1e100
        if self._absurd is None and not sane.all():
            self._absurd = (float(values[sane.argmin()]), self._count + int(sane.argmin()))
        values = np.where(sane, values, 0.0)
        steps = np.diff(np.concatenate([self._last, values]))
        if len(steps):
            row = self._count + 1 - len(self._last)
            self._smallest = min(self._smallest, (float(steps.min()), row + int(steps.argmin())))
            self._largest = max(self._largest, (float(steps.max()), row + int(steps.argmax())))
        self._kept = np.concatenate([self._kept, values[-self._count % self._stride :: self._stride]])
        while len(self._kept) > _KEPT_POINTS:
            self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._count, self._last = self._count + len(values), values[-1:]

    @property
    def is_mostly_even(self) -> bool:
        """Whether the column rises evenly, apart from rounding and a few gaps. A slow signal does so only briefly."""
        rises = np.diff(self._kept[:: max(len(self._kept) // _PARTS, 1)])
        if len(self._kept) < _PARTS or np.isclose(rises, np.median(rises), _EVEN_TOLERANCE, 0).mean() >= _EVEN_SHARE:
            return True
        # Times that are printed with too few digits repeat, and then jump. They may stray from a straight line by one
        # such jump.
        straight = np.linspace(self._kept[0], self._kept[-1], len(self._kept))
        steps = np.diff(self._kept)
        rounding_jump = steps.max() if steps.min() == 0 else 0.0
        leeway = max(_EVEN_TOLERANCE * np.ptp(self._kept), rounding_jump)
        return bool(np.abs(self._kept - straight).max() < leeway)

    def step(self) -> tuple[float, float]:
        """Return the least-squares step, and four standard errors of it from the rounding of the printed values.

        Raises:
            ValueError: The steps are not even.
        """
        if self._absurd:
            raise ValueError(f"is {self._absurd[0]:g} at row {self._absurd[1] + 1:,} of the data")
        if self._count < 2:
            raise ValueError("has one value only")
        rows = (np.arange(len(self._kept)) - (len(self._kept) - 1) / 2) * self._stride
        values = self._kept - self._kept.mean()
        step = float(rows @ values / (rows @ rows))
        worst, row = max(self._smallest, self._largest, key=lambda extreme: abs(extreme[0] - step))
        if not step > 1e-100:
            raise ValueError("does not increase")
        if abs(worst - step) > step / 2:
            raise ValueError(f"steps by {worst:.6g} at row {row + 1:,} of the data, against {step:.6g} on average")
        errors = values - step * rows
        if np.abs(errors).max() > step / 2:
            raise ValueError("changes its step along the file")
        return step, 4 * math.sqrt(np.mean(errors**2) / (rows @ rows)) + 1e-13 * step


def roundest_rate_hz(step_s: float, error_s: float) -> float:
    """Return the rate with the fewest digits, as a rate or as a period, whose period is within `error_s`.

    >>> roundest_rate_hz(4.16667e-7, 1e-12)
    2400000.0
    """
    for decimals in range(15):
        rate_hz, period_s = float(f"{1 / step_s:.{decimals}e}"), float(f"{step_s:.{decimals}e}")
        for candidate_hz in (rate_hz, 1 / period_s):
            if abs(1 / candidate_hz - step_s) <= error_s:
                return candidate_hz
    return 1 / step_s


def rate_of_interval_hz(interval_s: float) -> float | None:
    """Return the rate for a stated interval, unless that is absurd.

    Oscilloscopes keep the interval in single precision, even where they save it as a double.

    >>> rate_of_interval_hz(float(np.float32(1e-7))), rate_of_interval_hz(0.0)
    (10000000.0, None)
    """
    if not 1e-15 < interval_s < 1e6:
        return None
    error = np.finfo(np.float32).eps if float(np.float32(interval_s)) == interval_s else 1e-13
    return roundest_rate_hz(interval_s, float(error) * interval_s)
