"""The sample rates that a user's hardware has, and advice that suggests only those rates."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from decode import Channel
from decode.channel import Band
from decode.planning.next_rate import rates_to_add
from flows.errors import BadInputError
from flows.rig.schema import Rig
from flows.units import format_band, format_frequency, positive_frequency

_MAX_CANDIDATES = 4000
_MIN_RATE_SHARE = 0.75  # rates below this share of the fastest only fold in more noise and give fewer bins
_MIN_DIVIDERS = 32  # this many consecutive dividers include several with no common factor
_MAX_DIVIDER = 2**32

OTHER_REMEDIES = (
    "capture with the bandwidth limit or a filter on and then off, which shows on which side of it a signal lies, "
    "or drive the converter from an external clock"
)


@dataclass(frozen=True)
class Span:
    """The multiples of `step` from `low` to `high`."""

    low: float
    high: float
    step: float

    @classmethod
    def between(cls, low: float, high: float) -> Self:
        """Return the span in steps of 1, or finer ones if that would make fewer than a thousand."""
        return cls(low, high, min(10.0 ** math.floor(math.log10(high - low) - 3), 1.0))

    def values(self) -> list[float]:
        """Return every value, or if there are thousands, a fixed random sample from the top of the span."""
        first = math.ceil(self.low / self.step - 1e-9)
        last = math.floor(self.high / self.step + 1e-9)
        if last - first < _MAX_CANDIDATES:
            multiples = np.arange(first, last + 1)
        else:
            first = max(first, int(_MIN_RATE_SHARE * last))
            multiples = np.unique(np.random.default_rng(0).integers(first, last + 1, _MAX_CANDIDATES))
        return [float(f"{multiple * self.step:.15g}") for multiple in multiples.tolist()]


@dataclass(frozen=True)
class DividedClock:
    """The rates that a clock gives when it is divided by each of some whole numbers."""

    clock_hz: float
    dividers: Span | tuple[float, ...]

    def values(self) -> list[float]:
        """Return the rates.

        From a long span of dividers, only the smallest are used, as they give the fastest rates.
        """
        dividers = self.dividers
        if isinstance(dividers, Span):
            most = max(dividers.low / _MIN_RATE_SHARE, dividers.low + _MIN_DIVIDERS * dividers.step)
            dividers = Span(dividers.low, min(dividers.high, most), dividers.step)
        return [self.clock_hz / divider for divider in values_of(dividers)]


Choices = Span | DividedClock | tuple[float, ...]


def values_of(choices: Choices) -> list[float]:
    """Return what there is to choose from."""
    return list(choices) if isinstance(choices, tuple) else choices.values()


def listed_count(choices: Choices) -> int | None:
    """Return how many were listed one by one, or None for a range."""
    items = choices.dividers if isinstance(choices, DividedClock) else choices
    return len(items) if isinstance(items, tuple) else None


def parse_rates(text: str) -> Choices:
    """Read rates as `parse_choices` does, or a clock over its dividers, as in "48M/96:200" or "48M/97,101".

    >>> parse_rates("1M/4,8").values(), parse_rates("1M/4,300k"), parse_rates("1M/8:1M/5:25k").values()
    ([250000.0, 125000.0], (250000.0, 300000.0), [125000.0, 150000.0, 175000.0, 200000.0])
    """
    if not (divided := re.fullmatch(r"([^/,:]+)/([0-9]+(?:[,:][0-9]+)*)", "".join(text.split()))):
        return parse_choices(text, positive_frequency)
    return DividedClock(positive_frequency(divided[1]), parse_choices(divided[2], _divider, whole=True))


def _divider(text: str) -> float:
    if not 1 <= float(text) <= _MAX_DIVIDER:
        raise ValueError(f"{text!r} is no divider; give one from 1 to {_MAX_DIVIDER:,}")
    return float(text)


def parse_choices(text: str, parse: Callable[[str], float], *, whole: bool = False) -> Span | tuple[float, ...]:
    """Read "LO:HI", "LO:HI:STEP" or "A,B,...". The step is 1, or finer in a narrow span unless values are whole.

    >>> parse_choices("8:20:4", float).values(), parse_choices("7,9", float)
    ([8.0, 12.0, 16.0, 20.0], (7.0, 9.0))
    """
    if ":" not in text:
        values = tuple(float(parse(item)) for item in text.split(","))
        if len(set(values)) < len(values):
            raise ValueError(f"{text!r} has one value twice; equal rates see the same aliases, so make them differ")
        return values
    low, high, *steps = map(parse, text.split(":"))
    if len(steps) > 1 or low >= high:
        raise ValueError(f"{text!r} is not a range; write LO:HI or LO:HI:STEP, with LO below HI")
    span = Span(low, high, steps[0] if steps else 1) if steps or whole else Span.between(low, high)
    if high / span.step > 1e14:
        raise ValueError(f"{text!r} has over 10^14 steps; give a coarser one, as LO:HI:STEP")
    return span


def available_rates(rig: Rig) -> Choices | None:
    """Return the rates that a rig says its hardware has, if it does."""
    try:
        return None if rig.available_rates is None else parse_rates(rig.available_rates)
    except ValueError as error:
        raise BadInputError(f"available_rates: {error}") from None


def rate_advice(channels: Sequence[Channel], band_hz: Band, max_error_hz: float, available: Choices | None) -> str:
    """Say what to do about channels that cannot resolve a band."""
    if available is None:
        return "narrow the band, or add a rate that shares no factor with these"
    added_hz, reach_hz = rates_to_add(channels, band_hz, max_error_hz, values_of(available))
    if added_hz and reach_hz == band_hz:
        return f"narrow the band, or add {' and '.join(rate_text(rate_hz, available) for rate_hz in added_hz)}"
    best = f", as they reach only {format_band(reach_hz)}" if added_hz else ""
    return f"no other rates that you have are enough{best}; narrow the band, {OTHER_REMEDIES}"


def rate_text(rate_hz: float, available: Choices | None) -> str:
    """Write a rate as its user would set it.

    >>> rate_text(48e6 / 97, parse_rates("48M/96:200")), rate_text(2.5e6, None)
    ('48 MHz/97', '2.5 MS/s')
    """
    if isinstance(available, DividedClock):
        return f"{format_frequency(available.clock_hz, 12)}/{round(available.clock_hz / rate_hz)}"
    return format_frequency(rate_hz, 12).replace("Hz", "S/s")
