"""Directions from a sample covariance, each with its uncertainty and a verdict."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dsp.arrays.geometry import Floats, checked_positions, degrees, lags, sine_period, twins
from dsp.arrays.likelihood import MIN_POWER, Likelihood, Scene
from dsp.arrays.search import MAX_SOURCES, Search

Doubt = Literal["collision", "rival", "weak", "poor_fit", "too_many"]

SNAPSHOTS_PER_SENSOR = 2  # with fewer, the test of fit is no longer χ²
_RIVAL_NATS = 7.0  # odds of 1,000 to 1
_SIGMAS = 4.0  # a difference of this many standard deviations is significant
_MAX_ALTERNATIVES = 8


@dataclass(frozen=True)
class Direction:
    """One source.

    Attributes:
        angle_deg: From broadside; positive if the wave reaches the higher positions later.
        sigma_deg: The Cramér-Rao bound at the estimate, widened if the model fits poorly.
        power_db: At one sensor, in the units of the covariance.
        snr_db: That power over one sensor's noise.
        alternatives_deg: Other directions that explain the data about as well.
        doubt: Why it is ambiguous, or None. `collision`: the array cannot tell it from another direction. `rival`:
            the array can, but these data fit another direction about as well. `weak`: the data fit about as well
            without the source. `poor_fit`: the model leaves too much unexplained, compared with the source's power.
            `too_many`: the array is not known to identify so many sources, or one more if their count was estimated.
    """

    angle_deg: float
    sigma_deg: float
    power_db: float
    snr_db: float
    alternatives_deg: tuple[float, ...]
    doubt: Doubt | None

    @property
    def status(self) -> Literal["likely", "ambiguous"]:
        return "ambiguous" if self.doubt else "likely"


@dataclass(frozen=True)
class Directions:
    """The sources in order of angle, the noise at one sensor, and whether they account for the covariance."""

    sources: tuple[Direction, ...]
    noise_db: float
    fits: bool


def find_directions(
    covariance: ArrayLike,
    positions: ArrayLike,
    snapshots: int,
    sources: int | None = None,
    *,
    relative_bandwidth: float = 0.0,
) -> Directions:
    """Fit uncorrelated, narrowband, distant sources in white noise, by maximum likelihood.

    There may be more sources than sensors. The sensors must be matched in gain and phase. Echoes of one source
    break the model, and show as `fits` being false.

    Args:
        covariance: The mean of x·xᴴ over the snapshots, with a row for each sensor.
        positions: In half wavelengths, in the order of the rows.
        snapshots: How many independent ones went into the mean.
        sources: How many there are; estimated if None.
        relative_bandwidth: The signals' width over their frequency. It smears a source over that share of its
            sine, and parts of one smear are not counted as sources.

    >>> wave = np.exp(-1j * np.pi * np.array([0, 1, 4, 6]) * np.sin(np.radians(20)))
    >>> (source,) = find_directions(np.outer(wave, wave.conj()) + np.eye(4), [0, 1, 4, 6], snapshots=100).sources
    >>> round(source.angle_deg, 1), round(source.sigma_deg, 2), source.status
    (20.0, 0.32, 'likely')
    """
    places = checked_positions(positions)
    matrix = np.asarray(covariance, complex)
    check_request(places, snapshots, sources)
    if matrix.shape != (len(places), len(places)):
        raise ValueError(f"{len(places)} positions need a square covariance of that size, not {matrix.shape}")
    if not np.isfinite(matrix).all() or not (power := float(matrix.trace().real) / len(places)) > 0:
        raise ValueError("the covariance must be finite, and not all zero")
    matrix = matrix / power + MIN_POWER * np.eye(len(places))
    if not np.allclose(matrix, matrix.conj().T, atol=1e-5) or (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-5:
        raise ValueError("a covariance is Hermitian, with no negative eigenvalue; pass the mean of x·xᴴ")
    matrix -= 2 * min(lowest, 0) * np.eye(len(places))  # rounding may have made an eigenvalue slightly negative

    search = Search(Likelihood(matrix, places, snapshots))
    scene = search.with_count(sources) if sources else _unsmeared(search, search.with_any_count(), relative_bandwidth)
    scene = _with_rivals_tried(search, scene)
    found = sorted(_judged(search, scene, relative_bandwidth, bool(sources)), key=lambda source: source.angle_deg)
    level_db = 10 * math.log10(power)
    return Directions(
        tuple(replace(source, power_db=source.power_db + level_db) for source in found),
        10 * math.log10(scene.noise) + level_db,
        search.fits(scene),
    )


def check_request(places: Floats, snapshots: int, sources: int | None) -> None:
    """Raise ValueError for a fit that no data could support."""
    if sources is not None and not 1 <= sources <= (limit := min(len(lags(places)), MAX_SOURCES)):
        raise ValueError(
            f"this array has {len(lags(places))} different spacings, and can identify from 1 to {limit} sources, "
            f"not {sources}; ask for fewer, or use a co-prime or nested layout"
        )
    if snapshots < (least := SNAPSHOTS_PER_SENSOR * len(places)):
        raise ValueError(f"{len(places)} sensors need at least {least} snapshots, not {snapshots}")


def _smear_partner_powers(scene: Scene, places: Floats, relative_bandwidth: float) -> Floats:
    """Return, for each source, the power of the strongest other source that may be part of the same smear, or 0.

    A signal with bandwidth is smeared over a range of sines, and may be fitted as several sources. Within a lobe the
    array measures only the RMS spread of a pair, so a faint part can lie well outside that range.
    """
    gaps = np.abs(scene.sines[:, None] - scene.sines)
    smear = relative_bandwidth * np.abs(scene.sines[:, None])
    spreads = gaps * np.sqrt(scene.powers[:, None] * scene.powers) / (scene.powers[:, None] + scene.powers)
    near = (spreads < smear) & (gaps < np.maximum(1 / places.max(), 2 * smear))
    np.fill_diagonal(near, False)
    return np.asarray((near * scene.powers).max(axis=1, initial=0))


def _unsmeared(search: Search, scene: Scene, relative_bandwidth: float) -> Scene:
    """Merge the parts of each smear, and forget the scenes that split one."""
    places = search.likelihood.places
    while len(parts := np.flatnonzero(_smear_partner_powers(scene, places, relative_bandwidth) >= scene.powers)):
        scene = search.climb(scene.without(parts[0]))
    search.seen = [other for other in search.seen if not _smear_partner_powers(other, places, relative_bandwidth).any()]
    return scene


def _with_rivals_tried(search: Search, scene: Scene) -> Scene:
    """Try each source in the other lobes that fit nearly as well, and return the best scene with as many sources."""
    margin = _RIVAL_NATS * search.dispersion(scene)
    lobe = 0.5 / search.likelihood.places.max()
    for source, own in enumerate(scene.sines):
        rest = scene.without(source)
        additions = search.likelihood.additions(rest)
        for gain, sine, power in additions[:4]:
            if abs(sine - own) > lobe and gain > additions[0][0] / 2 - margin:
                search.climb(rest.plus(sine, power))
    same_size = [other for other in search.seen if len(other.sines) == len(scene.sines)]
    # Another scene must be better by 0.1 nats, since it may be the same maximum, reached from another start.
    return min([scene, *same_size], key=lambda other: other.cost + (0 if other is scene else 0.1))


def _judged(search: Search, scene: Scene, relative_bandwidth: float, count_known: bool) -> list[Direction]:
    """Return the sources of a scene, each with its uncertainty, its alternatives and any reason for doubt."""
    likelihood, count = search.likelihood, len(scene.sines)
    places = likelihood.places
    dispersion = search.dispersion(scene)
    period = sine_period(places)
    sigmas, power_sigmas = (math.sqrt(dispersion) * spread for spread in likelihood.deviations(scene))
    # If the count is not known, a scene with one more source is a rival too, with a penalty for that source.
    penalties = {count: 0.0} if count_known else {count: 0.0, count + 1: search.detection_nats}
    rivals = [
        other.sines
        for other in sorted(search.seen, key=lambda other: other.cost)
        if (other.cost - scene.cost) / dispersion + penalties.get(len(other.sines), math.inf) < _RIVAL_NATS
    ]
    unexplained = 0 if dispersion == 1 else np.linalg.norm(likelihood.covariance - scene.covariance(places))
    # With more sources than uniform lags, identifiability is not proved, so the search is trusted only if it has lags
    # to spare. An estimated count means something only if one more source could have been identified.
    spacings = len(lags(places))
    to_identify = count if count_known else count + 1
    too_many = to_identify > max(search.run, spacings // 3, 2 if spacings > 2 else 1)
    smeared = _smear_partner_powers(scene, places, relative_bandwidth)

    def folded(sines: Floats) -> Floats:
        return sines if math.isinf(period) else (sines + period / 2) % period - period / 2

    found = []
    for source, (sine, sigma, power) in enumerate(zip(folded(scene.sines), sigmas, scene.powers, strict=True)):
        slack = min(_SIGMAS * sigma, 1 / places.max()) + 1e-6
        collisions = [twin for twin in twins(sine, period, slack) if abs(twin - sine) > 1e-9]
        others = []
        for sines in rivals:
            # The rival lacks this source, so list its source that is furthest from the best scene's.
            if np.abs(folded(sines - sine)).min() > slack:
                others.append(folded(sines)[np.abs(folded(sines[:, None] - scene.sines)).min(axis=1).argmax()])
        weak = power < 6 * power_sigmas[source] and (
            likelihood.refined(scene.without(source)).cost - scene.cost < search.detection_nats * dispersion
        )
        doubts: dict[Doubt, object] = {
            "poor_fit": power * len(places) < _SIGMAS * unexplained or abs(sine) > 1 + slack,
            "weak": weak or smeared[source],
            "collision": collisions,
            "rival": others,
            "too_many": too_many,
        }
        angle_deg, low_deg, high_deg = degrees(np.clip(sine, -1, 1) + np.array([0, -sigma, sigma])).tolist()
        alternatives = sorted(collisions, key=abs) + _distinct(others, slack)
        found.append(
            Direction(
                angle_deg=angle_deg,
                sigma_deg=max(angle_deg - low_deg, high_deg - angle_deg),
                power_db=10 * math.log10(power),
                snr_db=10 * math.log10(power / scene.noise),
                alternatives_deg=tuple(sorted(degrees(alternatives[:_MAX_ALTERNATIVES]).tolist())),
                doubt=next((doubt for doubt, applies in doubts.items() if applies), None),
            )
        )
    return found


def _distinct(sines: list[float], slack: float) -> list[float]:
    kept: list[float] = []
    for sine in sines:
        if all(abs(sine - other) > slack for other in kept):
            kept.append(sine)
    return kept
