"""Layouts of linear arrays, and what each can tell apart.

Positions p are in half wavelengths. A source at θ from broadside reaches a sensor with the phase exp(-jπ·p·sin θ):
at a positive angle it reaches the higher positions later. Most of the work is done on the sine, u = sin θ.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complexfloating[Any, Any]]

MAX_SENSORS = 64
APERTURE_RANGE = 0.01, 2048.0  # half wavelengths
_SAME = 1e-5  # places or turns of phase that differ by less are equal
_POINTS_PER_LOBE = 16


@dataclass(frozen=True)
class ArrayCheck:
    """What a linear array can tell apart.

    Attributes:
        sine_period: C, the lcm of λ/p: the shift in sin θ that no sensor notices. Infinite if none was found.
        unambiguous: Whether C ≥ 2, so that one source has one direction in [-90°, 90°).
            This is Theorem 2 of Xiao, Zhang and Xiao.
        sector_deg: No two directions within this of broadside collide.
        colliding_deg: Some directions that give the very same samples; empty if the array is unambiguous.
        sidelobe_db: The beam's highest other lobe. Near 0, noise can confuse directions that do not quite collide.
        sources: This many uncorrelated sources are always told apart, given enough snapshots.
        sources_limit: More than this never are: the covariance has too few different entries.
        correlated_sources: This many are always told apart if they are partly correlated in an unknown way.
        dependent_deg: A set of directions, no more than there are sensors, whose steering vectors are linearly
            dependent. Correlated sources in all but one of these directions look the same whichever one is left out.
            Empty if the search found no such set.
    """

    sine_period: float
    unambiguous: bool
    sector_deg: float
    colliding_deg: tuple[float, ...]
    sidelobe_db: float | None
    sources: int
    sources_limit: int
    correlated_sources: int
    dependent_deg: tuple[float, ...]


def coprime_positions(m: int, n: int) -> list[int]:
    """Return n sensors m apart and 2m sensors n apart, which share one. Their lags cover 0 to m·n + m - 1.

    >>> coprime_positions(3, 5)
    [0, 3, 5, 6, 9, 10, 12, 15, 20, 25]
    """
    if not 1 <= m < n or math.gcd(m, n) != 1:
        raise ValueError(f"a co-prime array takes two numbers with no common factor, the lesser first, not {m}, {n}")
    _check_count(2 * m + n - 1)
    return sorted({*range(0, m * n, m), *range(0, 2 * m * n, n)})


def nested_positions(inner: int, outer: int) -> list[int]:
    """Return `inner` sensors 1 apart, then `outer` sensors inner + 1 apart. Their lags cover the whole aperture.

    >>> nested_positions(3, 3)
    [0, 1, 2, 3, 7, 11]
    """
    if min(inner, outer) < 1:
        raise ValueError(f"a nested array needs a sensor in each part, not {inner} and {outer}")
    _check_count(inner + outer)
    return [*range(inner), *range(inner, outer * (inner + 1), inner + 1)]


def check_array(positions: ArrayLike) -> ArrayCheck:
    """Apply Theorem 2 of Xiao, Zhang and Xiao to any linear array, and find its limits for several sources.

    The theorem holds for one source only. K sources with any signals of full rank need every K + 1 steering vectors
    to be independent, which a run of K + 1 sensors at one spacing of at most 1 ensures. Uncorrelated sources need
    such a run only among the lags.

    >>> check_array([0, 2, 3]).unambiguous, check_array([0, 4, 6]).colliding_deg
    (True, (-30.0, 30.0))
    """
    places = checked_positions(positions)
    period, spacings = sine_period(places), lags(places)
    unambiguous = period > 2 - _SAME
    sector_deg = 90.0 if unambiguous else round(math.degrees(math.asin(period / 2)), 9)
    short_lags = spacings[spacings < 1 + _SAME]
    in_a_row = max((run_length(places - start, step) for step in short_lags for start in places), default=0)
    return ArrayCheck(
        sine_period=period,
        unambiguous=unambiguous,
        sector_deg=sector_deg,
        colliding_deg=() if unambiguous else tuple(colliding_angles_deg(places, -sector_deg)),
        sidelobe_db=_sidelobe_db(places),
        sources=max(uniform_lags(places)[1], 1) if unambiguous else 0,
        sources_limit=len(spacings),
        correlated_sources=max(in_a_row, 1) if unambiguous else 0,
        dependent_deg=_dependent_deg(places),
    )


def colliding_angles_deg(positions: ArrayLike, angle_deg: float) -> list[float]:
    """Return every direction that gives the same samples as this one, itself included.

    >>> colliding_angles_deg([0, 4, 8], 0)
    [-90.0, -30.0, 0.0, 30.0, 90.0]
    """
    sines = twins(math.sin(math.radians(angle_deg)), sine_period(checked_positions(positions)), _SAME)
    return [round(angle, 9) + 0.0 for angle in degrees(sines).tolist()]  # adding 0.0 turns -0.0 into 0.0


def checked_positions(positions: ArrayLike) -> Floats:
    """Return the positions in the order given, measured from the lowest."""
    places = np.asarray(positions, float)
    if places.ndim != 1 or not np.isfinite(places).all():
        raise ValueError("the positions must be one row of finite numbers")
    _check_count(len(places))
    places = places - places.min()
    if not APERTURE_RANGE[0] <= places.max() <= APERTURE_RANGE[1]:
        raise ValueError(
            f"the array is {places.max():.3g} half wavelengths long, "
            f"and must be from {APERTURE_RANGE[0]:g} to {APERTURE_RANGE[1]:g}"
        )
    if np.diff(np.sort(places)).min() < 10 * _SAME:
        raise ValueError("two sensors are in the same place; give each its own position")
    return np.asarray(places)


def steering(places: Floats, sines: Floats) -> Complexes:
    """Return a column exp(-jπ·p·u) for each sine."""
    return np.asarray(np.exp(-1j * np.pi * places[:, None] * sines))


def beam_db(places: Floats, sines: Floats) -> Floats:
    """Return the response of the array's plain sum, which points at broadside."""
    return np.asarray(20 * np.log10(np.abs(steering(places, sines).mean(axis=0)) + 1e-9))


def degrees(sines: ArrayLike) -> Floats:
    """Return angles from sines. A sine that noise has pushed past ±1 is clipped."""
    return np.asarray(np.degrees(np.arcsin(np.clip(np.asarray(sines, float), -1, 1))))


def scan_sines(places: Floats) -> Floats:
    """Return sines from -1 to 1, close enough to step over no lobe of the beam."""
    return np.linspace(-1, 1, _POINTS_PER_LOBE * max(math.ceil(places.max()), 8) + 1)


def sine_period(places: Floats) -> float:
    """Return the least shift of the sine that changes every sensor's phase by whole turns, or infinity.

    Shifts of up to 4096 turns at the farthest sensor are tried.
    """
    turns = np.arange(1, 4097)[:, None] * (places / places.max())
    whole = np.flatnonzero(np.abs(turns - turns.round()).max(axis=1) < _SAME)
    return float(2 * (whole[0] + 1) / places.max()) if len(whole) else math.inf


def twins(sine: float, period: float, slack: float) -> Floats:
    """Return a sine and its grating lobes, which are whole periods from it, from -1 - `slack` to 1 + `slack`."""
    if math.isinf(period):
        return np.array([sine])
    first = math.ceil((-1 - slack - sine) / period)
    last = math.floor((1 + slack - sine) / period)
    return sine + period * np.arange(first, last + 1.0)


def lags(places: Floats) -> Floats:
    """Return the different distances between sensors, which are the positive half of the difference coarray."""
    distances = np.sort(np.abs(places[:, None] - places), axis=None)
    return np.asarray(distances[1:][np.diff(distances) > _SAME])


def uniform_lags(places: Floats) -> tuple[float, int]:
    """Return d and n for the longest run of lags d, 2d, ..., n·d that is no more ambiguous than the array itself."""
    spacings = lags(places)
    steps = spacings[spacings < max(1, 2 / sine_period(places)) + _SAME]
    length, step = max(((run_length(spacings, step), float(step)) for step in steps), default=(0, 1.0))
    return step, length


def run_length(values: Floats, step: float) -> int:
    """Return the greatest n for which step, 2·step, ..., n·step are all among the values."""
    multiples = np.round(values / step)
    present = np.unique(multiples[(np.abs(values - multiples * step) < _SAME) & (multiples > 0)])
    return int(np.sum(present == np.arange(1, len(present) + 1)))


def _check_count(sensors: int) -> None:
    if not 2 <= sensors <= MAX_SENSORS:
        raise ValueError(f"an array must have from 2 to {MAX_SENSORS} sensors, not {sensors}")


def _sidelobe_db(places: Floats) -> float | None:
    """Return the level of the beam's highest sidelobe, over differences of sine up to 2.

    A beam that is still rising at 2 belongs to the lobe at the other end of the range, and is left out.
    """
    beam = np.abs(steering(places, 1 + scan_sines(places)).mean(axis=0))
    lobes = beam[1:-1][(beam[1:-1] > beam[:-2]) & (beam[1:-1] >= beam[2:])]
    return 20 * math.log10(lobes.max()) if len(lobes) else None


def _dependent_deg(places: Floats) -> tuple[float, ...]:
    """Return the `dependent_deg` of `ArrayCheck`.

    Steering vectors Δ apart in sine form a Vandermonde matrix, whose rank is the number of different exp(jπ·p·Δ).
    So try each Δ that brings two sensors into phase, and keep the least rank r that leaves room for r + 1 sines.
    """
    shifts = np.unique(2 * np.arange(1, 17)[:, None] / lags(places))
    turns = np.sort(shifts[:, None] * places / 2 % 1)
    ranks = np.sum(np.diff(turns, append=turns[:, :1] + 1) > _SAME, axis=1)
    usable = np.flatnonzero((ranks < len(places)) & (ranks * shifts < 2 - _SAME))
    if not len(usable):
        return ()
    best = usable[np.argmin(ranks[usable])]
    return tuple(degrees(shifts[best] * (np.arange(ranks[best] + 1) - ranks[best] / 2)).tolist())
