"""The rate, centre and time that recorders put in a file's name.

Whole-name patterns come first, since the same token means different things to different recorders.
"""

import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from radio.files.facts.stamps import unix_time_s


@dataclass(frozen=True)
class Hints:
    """The facts that a file's name gives.

    Attributes:
        local_time: The name has a time, but in an unknown zone.
        is_iq: True if it marks I/Q, False if it marks demodulated audio.
        unclear: Tokens that look like a frequency but may be anything, with their values in Hz where these are plain.
    """

    origin: str = "the file name"
    rate_hz: float | None = None
    center_hz: float | None = None
    time_s: Fraction | None = None
    local_time: bool = False
    is_iq: bool | None = None
    unclear: tuple[tuple[str, float | None], ...] = ()


_FLAGS = re.IGNORECASE | re.ASCII
_STAMP = r"\d{8}_\d{6}"
_CENTER = r"(?P<center>\d+(?:\.\d+)?[kmg]?)hz"
_URH_NUMBER = r"\d+(?:[_.,]\d+)?[kmg]?"
_PATTERNS = [
    ("gqrx", rf"gqrx_(?P<utc>{_STAMP})_(?P<center>\d+)_(?P<rate>\d+)_fc"),
    ("URH", rf"-(?P<local>{_STAMP})-(?P<center>{_URH_NUMBER})hz-(?P<rate>{_URH_NUMBER})sps"),
    ("hackrf_transfer", rf"hackrf_(?P<local>{_STAMP})z_{_CENTER}_iq"),  # local time in spite of the Z
    ("airspy_rx", rf"airspy_(?P<local>{_STAMP})z_{_CENTER}_iq"),  # likewise
    ("SDR++", rf"baseband_{_CENTER}(?:_(?P<local>\d\d-\d\d-\d\d_\d\d-\d\d-\d{{4}}))?"),
    ("SDR#", rf"sdrsharp_(?:(?P<utc>{_STAMP})z|(?P<local>{_STAMP}))_{_CENTER}_iq"),
    ("HDSDR", rf"hdsdr_(?:(?P<utc>{_STAMP})z|(?P<local>{_STAMP}))_{_CENTER}_rf"),
    ("SDRuno", rf"sdruno_(?:(?P<utc>{_STAMP})z|(?P<local>{_STAMP}))_{_CENTER}"),
    ("SDRconnect", rf"sdrconnect_iq_(?P<local>{_STAMP})_{_CENTER}"),
    ("KiwiSDR", r"(?P<utc>\d{8}T\d{6})z_(?P<center>\d+)_(?:.*_)?iq$"),
]
_AUDIO = re.compile(r"^audio_\d+hz|hz_af$", _FLAGS)
_IQ = re.compile(r"(?<![a-z])iq(?![a-z])", _FLAGS)
# A frequency in a free-form name, such as "fs_2.4MHz". `lead` and `tail` catch the extra digits of "2_4M" and "1M6".
_TOKEN = re.compile(
    r"(?<![a-z\d.])(?:(?P<label>fs|sr|rate|samplerate|fc|cf|freq|cent(?:er|re))[-_= ]?)?"
    r"(?P<lead>\d{1,4}[_,])?(?P<number>\d+(?:\.\d+)?(?:e\d)?) ?(?P<prefix>[kmg]?)(?P<tail>(?<=[kmg])\d+)?"
    r"(?P<unit>hz|sps|)(?![a-z\d]|\.\d)",
    _FLAGS,
)
_RATE_LABELS = ("fs", "sr", "rate", "samplerate")
_LOWEST_RTL_433_CENTER_HZ = 13e6  # below this, "2.4M" is far more likely a rate


def hints_in(stem: str) -> Hints:
    """Read a file's name, without its folder and extension.

    >>> hints = hints_in("g001_433.92M_250k")
    >>> hints.center_hz, hints.rate_hz
    (433920000.0, 250000.0)
    """
    if _AUDIO.search(stem):
        return Hints(is_iq=False)
    for recorder, pattern in _PATTERNS:
        if match := re.search(pattern, stem, _FLAGS):
            found = match.groupdict()
            return Hints(
                origin=f"the file name, as {recorder} writes it",
                rate_hz=_hertz(found["rate"]) if "rate" in found else None,
                center_hz=_hertz(found["center"]),
                time_s=_time_s(found["utc"]) if found.get("utc") else None,
                local_time=bool(found.get("local")),
                is_iq=True,
            )
    return _scan(stem)


def _scan(stem: str) -> Hints:
    """Take from a free-form name only the values that are labelled, or that its other tokens make unambiguous."""
    rates: list[re.Match[str]] = []
    centers: list[re.Match[str]] = []
    others: list[re.Match[str]] = []
    for token in _TOKEN.finditer(stem):
        label, unit = (token["label"] or "").lower(), token["unit"].lower()
        if not (token["prefix"] or unit or (label and float(token["number"]) >= 1000)):
            continue  # a date or a serial number
        if _value_hz(token) is None:
            others.append(token)
        elif label in _RATE_LABELS or unit == "sps":
            rates.append(token)
        else:
            (centers if label else others).append(token)

    origin = "the file name"
    if not rates and not centers and len(others) == 2 and _is_rtl_433(stem, *others):
        centers = others[:1]
        rates = others[1:]
        others = []
        origin = "the file name, as rtl_433 writes it"
    elif len(rates) == 1 and not centers and len(others) == 1 and _is_center_beside(others[0], rates[0]):
        centers, others = others, []
    for tokens in (rates, centers):  # values that disagree are all unclear
        if len({_value_hz(token) for token in tokens}) > 1:
            others += tokens
            tokens.clear()
    return Hints(
        origin=origin,
        rate_hz=_value_hz(rates[0]) if rates else None,
        center_hz=_value_hz(centers[0]) if centers else None,
        is_iq=True if _IQ.search(stem) else None,
        unclear=tuple((token[0], _value_hz(token)) for token in others),
    )


def _is_rtl_433(stem: str, center: re.Match[str], rate: re.Match[str]) -> bool:
    center_hz = _value_hz(center)
    if center_hz is None or _value_hz(rate) is None or (rate["prefix"] + rate["unit"]).lower() != "k":
        return False
    is_megahertz = center["prefix"] == "M" or bool(center["unit"])  # 40m is a band, in metres
    return (is_megahertz and center_hz >= _LOWEST_RTL_433_CENTER_HZ) or bool(re.match(r"g\d{3,}_", stem, _FLAGS))


def _is_center_beside(token: re.Match[str], rate: re.Match[str]) -> bool:
    """Return whether an unlabelled token is the centre, in a name that states the rate.

    A frequency above the rate cannot be a bandwidth or an offset. A token without "Hz" may be a count, a length or
    "5G", and is not used.
    """
    return bool(token["unit"]) and (_value_hz(token) or 0) > (_value_hz(rate) or 0)


def _value_hz(token: re.Match[str]) -> float | None:
    """Return a token's frequency, or None for one like "2_4M" or "1M6", whose digits may or may not be one number."""
    return None if token["lead"] or token["tail"] else _hertz(token["number"] + token["prefix"])


def _hertz(text: str) -> float:
    number = re.sub("[_,]", ".", text.lower())
    exponent = {"k": 3, "m": 6, "g": 9}.get(number[-1], 0)
    return float(Decimal(number.rstrip("kmg")).scaleb(exponent))


def _time_s(stamp: str) -> Fraction | None:
    return unix_time_s(int(stamp[:4]), *(int(stamp[at : at + 2]) for at in (4, 6, 9, 11, 13)))
