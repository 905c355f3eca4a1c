"""The notes for the log: what is known of a recording, grouped by where it is stated."""

from collections.abc import Iterable
from fractions import Fraction

from radio.datatype import Datatype
from radio.files.contents import Fact
from radio.files.facts.stamps import format_time
from radio.messages import Message


def grouped(facts: Iterable[Fact]) -> list[str]:
    """Make one note of the facts of each origin.

    >>> grouped([Fact("cu8", "the header"), Fact("centred on 1 MHz", "the name"), Fact("at 2 kS/s", "the header")])
    ['cu8 at 2 kS/s (header)', 'centred on 1 MHz (name)']
    """
    texts: dict[str, list[str]] = {}
    for text, origin in facts:
        texts.setdefault(_without_prefix(origin, "the "), []).append(text)
    return [Message(_phrase(parts), " (", origin, ")") for origin, parts in texts.items()]


def _phrase(texts: list[str]) -> str:
    """Join facts with commas, except that a rate such as "at 2 kS/s" runs on from the fact before it."""
    phrase = _without_prefix(texts[0], "at ")
    for text in texts[1:]:
        phrase = Message(phrase, " " if text.startswith("at ") else ", ", text)
    return phrase


def _without_prefix(text: str, prefix: str) -> str:
    """Remove a prefix. Unlike `str.removeprefix`, this leaves a `Message` without that prefix as it is."""
    return text.removeprefix(prefix) if text.startswith(prefix) else text


def with_prefix(value: float, unit: str) -> str:
    """Write a value with an SI prefix, keeping 12 significant digits.

    >>> with_prefix(433_920_000, "Hz"), with_prefix(2_400_017, "S/s"), with_prefix(0.5, "S/s")
    ('433.92 MHz', '2.400017 MS/s', '0.5 S/s')
    """
    power = next((power for power in (3, 2, 1) if abs(value) >= 1000**power), 0)
    return f"{value / 1000**power:.12g} {('', 'k', 'M', 'G')[power]}{unit}"


def in_utc(time_s: Fraction) -> str:
    stamp = format_time(time_s).removesuffix("Z").replace("T", " ")
    return f"{stamp.rstrip('0') if '.' in stamp else stamp} UTC"


def type_name(datatype: Datatype) -> str:
    """Return a sample type's short name, which users mostly give: cs16 for SigMF's ci16_le."""
    return datatype.name.removeprefix("r").removesuffix("_le").replace("i", "s")
