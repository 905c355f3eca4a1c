"""The answers to /waterfall, /transmitters and /cuts. docs/page.md lists their parameters and keys."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from decode.channel import Band
from flows.outputs.bursts.summary import COLUMNS, summary_format
from flows.outputs.cuts.files import metadata_path
from flows.outputs.cuts.saver import CutSaver
from flows.outputs.waterfall.history import Waterfall
from flows.outputs.waterfall.raster import Window
from flows.pipeline.surveyor import burst_line

Query = Mapping[str, str]

MAX_PIXELS = 2048  # along each axis
MAX_ROWS = 300  # in the list of transmitters
_DEFAULT_PIXELS = 256
_LARGEST, _MIN_SPAN = 1e15, 1e-9  # in seconds or hertz: beyond any real use, and far from overflow
_SORTS = [name for name in COLUMNS if name not in ("alternatives_hz", "reason")]


class QueryError(ValueError):
    """A parameter that cannot be used. The message names it."""


def waterfall_reply(waterfall: Waterfall, band_hz: Band, query: Query) -> dict[str, Any]:
    """Return a window's pixels, max-hold and bursts; with `since_s`, only what is new since then."""
    coverage = waterfall.coverage  # read first, so that the reply has everything before `newest_s`
    first_s, newest_s = (coverage.first_s, coverage.newest_s) if coverage else (0.0, 1.0)
    window = Window(
        *_span(query, "start_s", "stop_s", (first_s, newest_s)),
        *_span(query, "low_hz", "high_hz", band_hz),
        *(_pixels(query, name) for name in ("rows", "columns")),
    )
    since_s = _number(query, "since_s", -_LARGEST)
    first_row = math.floor(min(max((since_s - window.start_s) / window.row_s, 0), window.rows - 1))
    strip = replace(window, start_s=window.start_s + first_row * window.row_s, rows=window.rows - first_row)
    held_s = max(_number(query, "hold_s", first_s), since_s, first_s)
    ended, ongoing, left_out = waterfall.bursts(window, since_s)
    measured = waterfall.measured_db(window)
    measured_db, trusted_db = (None, None) if measured is None else measured.round(1).tolist()
    return {
        "newest_s": coverage and coverage.newest_s,
        "first_row": first_row,
        "pixels": waterfall.image(strip).tobytes(),
        "max_hold": waterfall.peaks(replace(window, start_s=held_s, stop_s=newest_s)).tobytes()
        if held_s < newest_s
        else bytes(window.columns),
        "measured_db": measured_db,
        "trusted_db": trusted_db,
        "bursts": list(map(burst_line, ended)),
        "ongoing": list(map(burst_line, ongoing)),
        "left_out": left_out,
    }


def transmitters_reply(waterfall: Waterfall, query: Query) -> dict[str, Any]:
    """Return the first transmitters between two frequencies, in some order, and how many there are."""
    low_hz, high_hz = _number(query, "low_hz", -_LARGEST), _number(query, "high_hz", _LARGEST)
    order = query.get("sort", "frequency_hz")
    if (key := order.removeprefix("-")) not in _SORTS:
        raise QueryError(f"sort must be one of {', '.join(_SORTS)}, with - before it for the greatest first")
    rows = [
        row
        for row in waterfall.transmitters()
        if low_hz - row["width_hz"] / 2 <= row["frequency_hz"] <= high_hz + row["width_hz"] / 2
    ]
    rows.sort(key=lambda row: row[key], reverse=order != key)
    return {"count": len(rows), "transmitters": rows[:MAX_ROWS]}


def transmitters_csv(waterfall: Waterfall) -> str:
    """Return what `-F summary:FILE.csv` would write now."""
    form = summary_format(Path("transmitters.csv"))
    return form.header + "".join(map(form.render, waterfall.transmitters()))


def cuts_reply(cuts: CutSaver, query: Query) -> dict[str, Any]:
    """Return the names of the saved cut and its metadata for a frequency and a time, if there is such a cut."""
    path = cuts.holding(*(_number(query, name, math.nan) for name in ("frequency_hz", "time_s")))
    return {"files": [path.name, metadata_path(path).name] if path else []}


def _number(query: Query, name: str, default: float) -> float:
    try:
        value = float(query.get(name, default))
    except ValueError:
        value = math.nan
    if not abs(value) <= _LARGEST:
        raise QueryError(f"{name} must be a number, of at most {_LARGEST:g}")
    return value


def _span(query: Query, lower: str, upper: str, default: tuple[float, float]) -> tuple[float, float]:
    low, high = _number(query, lower, default[0]), _number(query, upper, default[1])
    # Every pixel needs edges that a float can tell apart.
    if high - low < max(_MIN_SPAN, 4 * MAX_PIXELS * math.ulp(max(abs(low), abs(high)))):
        raise QueryError(f"{upper} must be greater than {lower}")
    return low, high


def _pixels(query: Query, name: str) -> int:
    count = _number(query, name, _DEFAULT_PIXELS)
    if not (count.is_integer() and 1 <= count <= MAX_PIXELS):
        raise QueryError(f"{name} must be a whole number from 1 to {MAX_PIXELS}")
    return int(count)
