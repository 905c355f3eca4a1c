"""Frequencies and times as people write them."""

import math
import re
from decimal import Decimal

# Any case goes: "m" is mega in a frequency, as in rtl_sdr.
_FREQUENCY_UNITS = {
    prefix + unit: Decimal(10) ** power
    for prefix, power in (("", 0), ("k", 3), ("m", 6), ("g", 9))
    for unit in ("", "hz", "sps", "s/s")
}
_TIME_UNITS = {
    unit: Decimal(seconds)
    for units, seconds in (
        ("ns", "1e-9"),
        ("us µs μs", "1e-6"),
        ("ms", "1e-3"),
        ("s sec", 1),
        ("min", 60),
        ("h", 3600),
        ("d", 86400),
    )
    for unit in units.split()
} | {"": Decimal(1)}
_QUANTITY = re.compile(r"([+-]?(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?)\s*(\S*)")


def parse_frequency(text: str) -> float:
    """Return hertz.

    >>> parse_frequency("433.92M"), parse_frequency("2.4 MHz"), parse_frequency("2.4e6")
    (433920000.0, 2400000.0, 2400000.0)
    """
    return _parse(text, _FREQUENCY_UNITS, "a frequency; write it like 433.92M, 250k, 1GHz or 2.4e6")


def parse_time(text: str) -> float:
    """Return seconds.

    >>> parse_time("20ms"), parse_time("2h")
    (0.02, 7200.0)
    """
    return _parse(text, _TIME_UNITS, "a time; write it like 20ms, 5s, 10min or 2h")


def parse_band(text: str) -> tuple[float, float]:
    """Return the two frequencies of "LO:HI"."""
    edges = text.split(":")
    if len(edges) != 2:
        raise ValueError(f"{text!r} is not a range; write it as LO:HI, like 902M:928M")
    return parse_frequency(edges[0]), parse_frequency(edges[1])


def _parse(text: str, units: dict[str, Decimal], expected: str) -> float:
    match = _QUANTITY.fullmatch(text.strip().lower().replace("\N{MINUS SIGN}", "-"))
    value = float(Decimal(match[1]) * units[match[2]]) if match and match[2] in units else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{text!r} is not {expected}")
    return value


def format_frequency(frequency_hz: float, digits: int = 9) -> str:
    """Write a frequency for a person.

    >>> format_frequency(433.92e6), format_frequency(-250e3), format_frequency(0)
    ('433.92 MHz', '-250 kHz', '0 Hz')
    """
    prefix, scale = next(unit for unit in (("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 0)) if abs(frequency_hz) >= unit[1])
    return f"{frequency_hz / (scale or 1):.{max(digits, 3)}g} {prefix}Hz"


def format_band(band_hz: tuple[float, float]) -> str:
    """Write a band for a person."""
    return " to ".join(map(format_frequency, band_hz))
