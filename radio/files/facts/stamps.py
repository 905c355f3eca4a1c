"""UTC time stamps, exact to any number of decimals."""

import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_ISO = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d):(\d\d)(?:[.,](\d{1,30})\d*)? ?(?:Z|UTC|([+-])(\d\d):?(\d\d))",
    re.IGNORECASE | re.ASCII,
)


def unix_time_s(year: int, month: int, day: int, hour: int, minute: int, second: int) -> Fraction | None:
    """Return a UTC date's Unix time, or None if there is no such date. A leap second equals the second after it."""
    try:
        start = datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None
    if not (1970 <= year < 3000 and second <= 60):
        return None
    return Fraction((start - _EPOCH) // timedelta(seconds=1) + second)


def parse_time_s(text: str) -> Fraction | None:
    """Read an ISO 8601 stamp. Return None if it is not one, or names no time zone.

    >>> parse_time_s("1970-01-01T01:00:02.000000001+01:00")
    Fraction(2000000001, 1000000000)
    """
    match = _ISO.fullmatch(text.strip())
    if not match or (whole_s := unix_time_s(*map(int, match.groups()[:6]))) is None:
        return None
    decimals, sign, hours, minutes = match.groups()[6:]
    zone_s = int(sign + "1") * (3600 * int(hours) + 60 * int(minutes)) if sign else 0
    return whole_s + Fraction(f"0.{decimals or 0}") - zone_s


def format_time(time_s: Fraction) -> str:
    return (_EPOCH + timedelta(microseconds=round(time_s * 10**6))).isoformat().replace("+00:00", "Z")
