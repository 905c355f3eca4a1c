"""Frequencies and times as people write them."""

import math
import re
from decimal import Decimal

# Units are matched in any letter case, so "m" is mega in a frequency, as it is in rtl_sdr.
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
_CLOCK_OVER_DIVIDER = re.compile(r"(.*\S)\s*/\s*([0-9]{1,18}(?:\.[0-9]{1,18})?)")
_EXPECTED_FREQUENCY = "a frequency; write it like 433.92M, 250k, 1GHz or 2.4e6"


def parse_frequency(text: str) -> float:
    """Return hertz. A rate may be written as a clock over its divider.

    >>> parse_frequency("433.92M"), parse_frequency("2.4 MHz"), parse_frequency("2.4e6"), parse_frequency("1M/8")
    (433920000.0, 2400000.0, 2400000.0, 125000.0)
    """
    match = _CLOCK_OVER_DIVIDER.fullmatch(text.strip())
    clock, divider = match.groups() if match else (text, "1")
    if not float(divider):
        raise ValueError(f"{text!r} divides by zero")
    return _parse(clock, _FREQUENCY_UNITS, _EXPECTED_FREQUENCY, Decimal(divider))


def positive_frequency(text: str) -> float:
    """Parse a frequency that must be above 0 Hz, such as a sample rate or a bandwidth."""
    if (frequency_hz := parse_frequency(text)) <= 0:
        raise ValueError(f"{text!r} must be above 0")
    return frequency_hz


def last_digit_hz(text: str) -> float:
    """Return the place value of a typed frequency's last digit, which is the precision that the user gave.

    >>> last_digit_hz("12.5M"), last_digit_hz("12.500M"), last_digit_hz("300")
    (100000.0, 1000.0, 1.0)
    """
    number, unit = _split(text, _FREQUENCY_UNITS, _EXPECTED_FREQUENCY)
    return float(unit.scaleb(int(number.as_tuple().exponent)))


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


def _parse(text: str, units: dict[str, Decimal], expected: str, divider: Decimal = Decimal(1)) -> float:
    number, unit = _split(text, units, expected)
    if not math.isfinite(value := float(number * unit / divider)):
        raise ValueError(f"{text!r} is not {expected}")
    return value


def _split(text: str, units: dict[str, Decimal], expected: str) -> tuple[Decimal, Decimal]:
    match = _QUANTITY.fullmatch(text.strip().lower().replace("\N{MINUS SIGN}", "-"))
    if not (match and match[2] in units):
        raise ValueError(f"{text!r} is not {expected}")
    return Decimal(match[1]), units[match[2]]


def format_frequency(frequency_hz: float, digits: int = 9) -> str:
    """Write a frequency for a person.

    >>> format_frequency(433.92e6), format_frequency(-250e3), format_frequency(0)
    ('433.92 MHz', '-250 kHz', '0 Hz')
    """
    prefixes = ("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 0)  # the 0 matches all that is smaller, which is not scaled
    prefix, scale = next((prefix, scale) for prefix, scale in prefixes if abs(frequency_hz) >= scale)
    return f"{frequency_hz / (scale or 1):.{max(digits, 3)}g} {prefix}Hz"


def format_band(band_hz: tuple[float, float]) -> str:
    """Write a band for a person."""
    return " to ".join(map(format_frequency, band_hz))


def counted(count: int, noun: str) -> str:
    """Write a count with its noun.

    >>> counted(1, "frame"), counted(1200, "frame")
    ('1 frame', '1,200 frames')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
