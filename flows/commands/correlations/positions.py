"""Sensor positions as a user gives them, and the report on an array."""

import math
import re
from dataclasses import dataclass

import numpy as np

from dsp import check_array, coprime_positions, nested_positions
from dsp.arrays.geometry import MAX_SENSORS, Floats, checked_positions
from flows.errors import BadInputError
from flows.pipeline.results import JsonLine
from flows.units import format_frequency

SPEEDS_M_S = {"light": 299_792_458.0, "sound": 343.0, "water": 1481.0}  # air and fresh water at 20 °C
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_PLACE = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,2})?)\s*(m|cm|mm)?")


@dataclass(frozen=True)
class Positions:
    """Sensor positions along a line, in the order of the channels: in metres, or else in half wavelengths."""

    values: tuple[float, ...]
    in_metres: bool
    speed_m_s: float

    def at(self, frequency_hz: float | None) -> Floats:
        """Return the positions in half wavelengths at a frequency."""
        if self.in_metres and not (frequency_hz and frequency_hz > 0):
            raise BadInputError("positions in metres need a wavelength; give --frequency")
        scale, advice = 1.0, ""
        if self.in_metres and frequency_hz:
            scale = 2 * frequency_hz / self.speed_m_s
            advice = f" (at {format_frequency(frequency_hz)} and {self.speed_m_s:g} m/s; see --frequency and --speed)"
        try:
            return checked_positions(np.array(self.values) * scale)
        except ValueError as error:
            raise BadInputError(f"--positions: {error}{advice}") from None


def parse_speed(text: str) -> float:
    """Return metres a second."""
    try:
        speed_m_s = SPEEDS_M_S.get(text.strip().lower()) or float(text.lower().removesuffix("m/s"))
    except ValueError:
        speed_m_s = math.nan
    if not 0 < speed_m_s < math.inf:
        raise ValueError(f"{text!r} is not a speed; give {', '.join(SPEEDS_M_S)} or a number of metres a second")
    return speed_m_s


def parse_positions(text: str, speed_m_s: float) -> Positions:
    """Read a list of places, or the name of a layout.

    >>> parse_positions("nested:2,2", 343).values, parse_positions("0,25cm,1m", 343).values
    ((0, 1, 2, 5), (0.0, 0.25, 1.0))
    """
    name, colon, numbers = text.strip().lower().partition(":")
    if colon:
        return Positions(tuple(_named_array(name, numbers)), False, speed_m_s)
    places = []
    for item in name.split(","):
        if not (match := _PLACE.fullmatch(item.strip())):
            raise ValueError(f"{item!r} is not a position; write 0,3,5 in half wavelengths, 0,4cm,12cm, or coprime:3,5")
        places.append((float(match[1]), match[2]))
    in_metres = any(unit for _, unit in places)
    if in_metres and any(value and not unit for value, unit in places):
        raise ValueError(f"{text!r} mixes lengths with half wavelengths; give every position but 0 a unit, or none")
    return Positions(tuple(value * _METRES.get(unit, 1) for value, unit in places), in_metres, speed_m_s)


def _named_array(name: str, numbers: str) -> list[int]:
    sizes = [int(size) for size in numbers.split(",")] if re.fullmatch(r"[0-9]{1,6}(,[0-9]{1,6})?", numbers) else []
    match name, sizes:
        case "coprime", [m, n]:
            return coprime_positions(m, n)
        case "nested", [inner, outer]:
            return nested_positions(inner, outer)
        case "uniform", [count]:
            if count > MAX_SENSORS:
                raise ValueError(f"an array may have up to {MAX_SENSORS} sensors, not {count}")
            return list(range(count))
    raise ValueError(f"{name}:{numbers} is not a layout; write coprime:M,N, nested:INNER,OUTER or uniform:N")


def array_line(positions: Positions, frequency_hz: float | None) -> JsonLine:
    """Return the output line that says which directions, and how many sources, the array can resolve."""
    places = positions.at(frequency_hz)
    check = check_array(places)
    return {
        "positions": places.round(6).tolist(),
        "positions_m": (places * positions.speed_m_s / (2 * frequency_hz)).round(6).tolist() if frequency_hz else None,
        "sine_period": round(check.sine_period, 6) if math.isfinite(check.sine_period) else None,
        "unambiguous": check.unambiguous,
        "sector_deg": round(check.sector_deg, 2),
        "colliding_deg": [round(angle, 2) for angle in check.colliding_deg],
        "sidelobe_db": None if check.sidelobe_db is None else round(check.sidelobe_db, 2) + 0.0,  # never -0.0
        "sources": check.sources,
        "sources_limit": check.sources_limit,
        "correlated_sources": check.correlated_sources,
        "dependent_deg": [round(angle, 2) for angle in check.dependent_deg],
    }
