"""A caller's arguments as a rig's values, and the commands' messages in the caller's words."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from flows.errors import BadInputError
from radio import SourceError

# The arguments whose names are not their options' with underscores.
ARGUMENTS = {
    "--average": "average_s",
    "--band": "band_hz",
    "--center": "centers_hz",
    "--duration": "duration_s",
    "--frame": "frame_s",
    "--max-error": "max_error_hz",
    "--passband": "passbands_hz",
    "--rate": "rates_hz",
    "--reference": "reference_hz",
    "--start": "start_s",
}
_OPTIONS = "|".join(
    [
        *ARGUMENTS,
        "--clock-ppm",
        "--column",
        "--count",
        "--datatype",
        "--keep-dc",
        "--layout",
        "--at",
        "--width",
        "--out-rate",
    ]
)
_VALUES = r"LO:HI|(?:\d[\w.+]*|iq|qi|real|captures|c?[suf]\d+)(?:,[\w.+]+)*"
_OPTION = re.compile(rf"(?<![\w/.-])({_OPTIONS})\b(?: ({_VALUES})\b)?")
_IN_A_RIG = re.compile(r", or \w+ in a rig(?: file)?")
_RECEIVER_KEY = re.compile(r"^receiver (\d+), (rate|center|passband)_hz")


def plain(value: Any) -> Any:
    """Return NumPy's numbers and arrays, tuples and paths as the numbers, lists and text that a rig file holds."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return int(value) if isinstance(value, Integral) else float(value)
    return list(map(plain, value)) if is_several(value) else value


def is_several(value: Any) -> bool:
    """Return whether it has items in an order. A set's would not match up with another argument's."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set | frozenset)


def several(value: Any) -> list[Any]:
    """Return an argument that takes one value or a list, as a list; None is empty."""
    value = plain(value)
    return value if isinstance(value, list) else [] if value is None else [value]


def band(value: Any) -> Any:
    """Return `band_hz` as a rig holds it."""
    value = plain(value)
    if not (value is None or ":" in str(value) or (isinstance(value, list) and len(value) == 2)):
        raise ValueError(f"band_hz is {value!r:.40}; give the lowest and the highest frequency, like (0, 900e6)")
    return value


def in_python(message: str, arguments: Mapping[str, str] = ARGUMENTS) -> str:
    """Name arguments in place of options.

    >>> in_python("give --rate 1e6,2e6, or --layout iq; or --clock-ppm, or clock_ppm in a rig")
    "give rates_hz=[1e6, 2e6], or layout='iq'; or clock_ppm"
    """

    def argument(match: re.Match[str]) -> str:
        name = arguments.get(match[1], match[1][2:].replace("-", "_"))
        if not match[2]:
            return name if "_" in name else f"{name}=..."
        if match[2] == "LO:HI":
            return f"{name}=(low, high)"
        values = [text if re.fullmatch(r"[\d.e+]+", text) else repr(text) for text in match[2].split(",")]
        return f"{name}={values[0]}" if len(values) == 1 else f"{name}=[{', '.join(values)}]"

    message = _RECEIVER_KEY.sub(lambda match: f"{arguments['--' + match[2]]}, value {match[1]}", message)
    return _OPTION.sub(argument, _IN_A_RIG.sub("", message))


@contextmanager
def as_value_errors(arguments: Mapping[str, str] = ARGUMENTS) -> Iterator[None]:
    """Raise what the command would refuse as a ValueError."""
    try:
        yield
    except (BadInputError, SourceError, ValueError) as error:
        raise ValueError(in_python(str(error), arguments)) from None
