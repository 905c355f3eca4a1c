"""Converting a Python caller's arguments to a rig's values, and naming those arguments in messages."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from flows.errors import BadInputError
from radio import SourceError
from radio.messages import Option, Spelling, as_keyword, worded

# A function that takes several recordings has plural names for the arguments that give a value for each.
ARGUMENTS = {"rate_hz": "rates_hz", "center_hz": "centers_hz", "passband_hz": "passbands_hz"}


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
    """Return whether a value is an ordered collection.

    A set is not: its items would not pair up with other arguments.
    """
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set | frozenset)


def several(value: Any) -> list[Any]:
    """Return an argument that takes one value or a list, as a list; None is empty."""
    value = plain(value)
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def band(value: Any) -> Any:
    """Return `band_hz` as a rig holds it."""
    value = plain(value)
    if not (value is None or ":" in str(value) or (isinstance(value, list) and len(value) == 2)):
        raise ValueError(f"band_hz is {value!r:.40}; give the lowest and the highest frequency, like (0, 900e6)")
    return value


def as_argument(option: Option) -> str:
    """Spell an option as an argument of `find_tones`, `replay` or `extract`.

    >>> as_argument(Option("rate_hz", (1e6, 2e6))), as_argument(Option("clock_ppm", also_in_rig=True))
    ('rates_hz=[1000000, 2000000]', 'clock_ppm')
    """
    return as_keyword(replace(option, key=ARGUMENTS.get(option.key, option.key)))


@contextmanager
def as_value_errors(spelling: Spelling = as_argument) -> Iterator[None]:
    """Raise what the command would refuse as a ValueError that names the caller's arguments."""
    try:
        yield
    except (BadInputError, SourceError, ValueError) as error:
        raise ValueError(worded(error, spelling)) from None
