"""The named arrays of an .npz, .mat or HDF5 file: which one holds the samples, and what the others say about them."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from radio.files.arrays.shapes import Array, read_array
from radio.files.contents import Contents, Options, first_rows, listed
from radio.files.table.axis import Axis, is_ramp, rate_of_interval_hz
from radio.files.table.timing import use_axis
from radio.files.table.titles import Heading
from radio.messages import Message, Option

MAX_VARIABLE_BYTES = 1 << 30  # loading takes a few times this much memory, which a laptop can spare

_LONG_SHARE = 0.1  # Arrays below this share of the longest are not samples: settings and filter taps are far shorter.
# Names are compared in lower case and without underscores. Tinterval is PicoScope's, XInc and XDelta are Keysight's.
_HERTZ = "(?:(?P<prefix>[kmg]?)hz)?"
_RATE = re.compile(rf"(?:fs|fsamp|sr|srate|samp(?:le|ling)?(?:rate|freq|frequency)){_HERTZ}")
_INTERVAL = re.compile(r"dt|ts|deltat|tinterval|xdelta|xinc|xincrement|sampl(?:e|ing)(?:interval|period)")
_CENTER = re.compile(rf"(?:fc|inputcenter|f?cent(?:er|re)(?=f|.?hz)(?:freq|frequency)?|fcent(?:er|re)){_HERTZ}")
_TIMES = re.compile(r"(t|times?|timestamps?)(_.*)?", re.IGNORECASE)
_NOT_TIME = {"f", "freqs", "w", "omega", "phase", "phi", "theta", "min", "minutes", "h", "hours", "days"}
_PREFIXES = {"k": 1e3, "m": 1e6, "g": 1e9}
_AGREEMENT_TOLERANCE = 1e-6  # allows for a rate and an interval that were each rounded to single precision


class Variable(NamedTuple):
    """A named array. If it is not plain numbers, `shape` is None and `load` raises a ValueError that says why."""

    shape: tuple[int, ...] | None
    load: Callable[[], Array]

    @property
    def size(self) -> int:
        return 0 if self.shape is None else math.prod(self.shape)

    @property
    def length(self) -> int:
        return max(self.shape or (0,))


def read_variables(
    path: Path, variables: Mapping[str, Variable], key: str | None, noun: str, options: Options
) -> Contents:
    """Read the variable named `key`, or else the only long one. The fields of a struct are named `struct.field`."""
    if key is not None and key not in variables:
        inside = {name: variable for name, variable in variables.items() if name.startswith(f"{key}.")}
        if not inside:
            raise ValueError(f"has no array named {key!r}; it has {listed(list(variables))}")
        chosen = _only_long_array(inside, path)
    else:
        chosen = _only_long_array(variables, path) if key is None else key
    name = path.stem if key is None else f"{path.stem}:{key}"
    contents = read_array(variables[chosen].load(), name, f"the {noun} {chosen!r}", options)

    scope = chosen.rpartition(".")[0]
    siblings = {name: variable for name, variable in variables.items() if name.rpartition(".")[0] == scope}
    rates_hz = _stated_frequencies(siblings, _RATE, _INTERVAL) or _stated_frequencies(variables, _RATE, _INTERVAL)
    if rate := _agreed_frequency(rates_hz, Option("rate_hz"), options.rate_hz):
        contents.rate_origin, contents.rate_hz = rate
    # Beside real samples, fc is more often a carrier or a filter's corner than the frequency at 0 Hz.
    in_pairs = contents.layout == "iq" or options.in_pairs
    if in_pairs and options.layout != "real":
        centers_hz = _stated_frequencies(siblings, _CENTER) or _stated_frequencies(variables, _CENTER)
        if center := _agreed_frequency(centers_hz, Option("center_hz"), options.center_hz):
            contents.center_origin, center_hz = center
            contents.captures = [replace(capture, center_hz=center_hz) for capture in contents.captures]

    length = contents.captures[1].row if len(contents.captures) > 1 else contents.rows.count
    for other, variable in siblings.items():
        heading = _heading(other)
        if other != chosen and variable.size == length and heading.is_time and (axis := _axis_in(other, variable)):
            use_axis(contents, axis, heading, repr(other), options)
            break
    return contents


def _only_long_array(variables: Mapping[str, Variable], path: Path) -> str:
    """Return the name of the one array that is long enough to be the samples, and is not a time axis."""
    if len(variables) == 1:
        return next(iter(variables))
    longest = max(variable.size for variable in variables.values())
    long = [name for name, variable in variables.items() if variable.size > max(1, _LONG_SHARE * longest)]
    if not long:
        raise ValueError(f"none of {listed(list(variables))} is an array of plain numbers; save the samples as one")
    if len(long) > 1:
        long = [name for name in long if not _axis_in(name, variables[name])] or long
    if len(long) > 1:
        raise ValueError(
            f"{listed(long)} could each be the samples; choose one by its name, as in {path.name}:{long[-1]}"
        )
    return long[0]


def _heading(name: str) -> Heading:
    """Interpret a variable's name as a column heading.

    A ramp is taken for a time axis unless its name rules that out.
    """
    words = frozenset(word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.rpartition(".")[2]))
    heading = Heading(words)
    if heading.is_frequency or heading.is_index or heading.is_signal or words & _NOT_TIME:
        return heading
    return heading if heading.unit_s else Heading(frozenset({"time"}))


def _axis_in(name: str, variable: Variable) -> Axis | None:
    """Return the variable as an axis, if it is a vector that rises evenly, or is named as times and rises at all."""
    if variable.size != variable.length or (array := _load_metadata(variable)) is None:
        return None
    rows, axis = array.rows(1), Axis()
    if not is_ramp(first_rows(rows)[:, 0]):
        return None
    for part in rows.read(0):
        axis.add(part[:, 0].astype(float))
    try:
        axis.step()
    except ValueError:
        return axis if _TIMES.fullmatch(name.rpartition(".")[2]) else None
    return axis


def _load_metadata(variable: Variable) -> Array | None:
    """Load real numbers that may describe the samples, or return None.

    An unreadable variable of this kind is no reason to refuse the samples.
    """
    try:
        array = variable.load()
    except ValueError:
        return None
    return array if array.width == 1 and array.rows(1).count else None


def _stated_frequencies(
    variables: Mapping[str, Variable], hertz: re.Pattern[str], seconds: re.Pattern[str] | None = None
) -> dict[str, float]:
    """Return the frequency that each matching scalar states, by the scalar's name.

    A name that matches `hertz` holds a frequency. A name that matches `seconds` holds a period, which is inverted.
    """
    found_hz = {}
    for name, variable in variables.items():
        plain = name.rpartition(".")[2].replace("_", "").lower()
        match = hertz.fullmatch(plain)
        if variable.size != 1 or not (match or (seconds and seconds.fullmatch(plain))):
            continue
        array = _load_metadata(variable)
        value = math.nan if array is None else float(first_rows(array.rows(1))[0, 0])
        if match and math.isfinite(value):
            found_hz[name] = value * _PREFIXES.get(match["prefix"], 1)
        elif rate_hz := rate_of_interval_hz(value):
            found_hz[name] = rate_hz
    return found_hz


def _agreed_frequency(
    found_hz: Mapping[str, float], option: Option, given_hz: float | None
) -> tuple[str, float] | None:
    """Return the origin and value of a frequency that one or more scalars state.

    If the scalars disagree, the user must give the value with `option`.
    """
    if not found_hz:
        return None
    name, value_hz = next(iter(found_hz.items()))
    if all(math.isclose(other_hz, value_hz, rel_tol=_AGREEMENT_TOLERANCE) for other_hz in found_hz.values()):
        return f"the variable {name!r}", value_hz
    if given_hz is None:
        raise ValueError(Message(f"the variables {listed(list(found_hz))} disagree; give the true value with ", option))
    return None
