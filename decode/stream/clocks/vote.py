"""Finding two receivers' relative clock error from their peaks, before any tone is known.

A clock error scales every frequency alike. So each unfolded pair of peaks that could be one tone votes for the error
that would make it one, ln(f₂/f₁). Wrong pairs scatter over the tolerance, and right ones agree to parts in 10⁹.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from decode.channel import Band
from decode.residues import Floats, Indices
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.search.unfolding import fold_range

_MAX_VOTES = 300_000  # a limit on work
_MAX_VOTERS, _MIN_VOTERS = 48, 4  # peaks of the first channel that are unfolded
_FALSE_LOCK_CHANCE = 1e-3
_AGREE_SIGMAS = 2.5  # each vote supports the errors within this many σ of its own


@dataclass(frozen=True)
class _Outcome:
    """The winning error of one vote.

    Attributes:
        supporters_hz: The frequencies that voted for it.
        independent: How many separate signals those are.
        decisive: Whether the win is clear without support from another channel's vote.
    """

    error: float
    sigma: float
    supporters_hz: Floats
    independent: int
    decisive: bool


def vote(
    evidence: Evidence, first: int, tolerances: Mapping[int, float], band_hz: Band
) -> dict[int, tuple[float, float]]:
    """Return ln(f₂/f₁) and its standard deviation, for those of the other channels where one value clearly wins.

    It takes at least two tones, far enough apart that the error moves them differently. A narrow win counts too if
    the same frequencies won the vote with another channel.
    """
    counted = {second: _count(evidence, first, second, band_hz, tolerance) for second, tolerance in tolerances.items()}
    outcomes = {second: outcome for second, outcome in counted.items() if outcome}

    def seconded(outcome: _Outcome) -> bool:
        common = [
            len(np.intersect1d(outcome.supporters_hz, other.supporters_hz))
            for other in outcomes.values()
            if other is not outcome
        ]
        return outcome.independent >= 3 and max(common, default=0) >= max(3, len(outcome.supporters_hz) / 2)

    return {second: (o.error, o.sigma) for second, o in outcomes.items() if o.decisive or seconded(o)}


def _count(evidence: Evidence, first: int, second: int, band_hz: Band, tolerance: float) -> _Outcome | None:
    """Count the votes between two channels. Returns None if no error wins."""
    cast = _cast_votes(evidence, first, second, band_hz, tolerance)
    if cast is None:
        return None
    frequency_hz, error, sigma = cast

    def supporters(among: Indices) -> Indices:
        """Return the largest set of these votes whose intervals share a point."""
        low = error[among] - _AGREE_SIGMAS * sigma[among]
        high = error[among] + _AGREE_SIGMAS * sigma[among]
        opens = np.sort(low)
        best = opens[np.argmax(np.arange(len(opens)) - np.searchsorted(np.sort(high), opens))]
        return np.asarray(among[(low <= best) & (best <= high)])

    def independent(votes: Indices) -> int:
        # The sidebands of one signal agree on any error at all, so they count once.
        apart_hz = 5 * np.median(sigma[votes] * np.abs(frequency_hz[votes])) / tolerance
        return 1 + int(np.count_nonzero(np.diff(np.sort(frequency_hz[votes])) > apart_hz))

    winners = supporters(np.arange(len(error)))
    weight = sigma[winners] ** -2
    mean = float(weight @ error[winners] / weight.sum())
    count = independent(winners)
    others = np.flatnonzero(np.abs(error - mean) > 3 * _AGREE_SIGMAS * np.hypot(sigma, np.median(sigma[winners])))
    runner_up = independent(supporters(others)) if len(others) else 0
    by_chance = _AGREE_SIGMAS * (sigma[others].sum() + sigma[winners].mean()) / tolerance
    # A runner-up that chance cannot account for is a real second solution, such as a raster gives.
    real_rival = runner_up > 1 and len(others) * _poisson_tail(runner_up - 1, by_chance) < 0.01
    if count < 2 or (real_rival and count <= runner_up + math.sqrt(runner_up)):
        return None
    decisive = count > runner_up and (len(others) + 1) * _poisson_tail(count - 1, by_chance) < _FALSE_LOCK_CHANCE
    spread = max(float(weight.sum() ** -0.5), float(np.median(sigma[winners])) / 2)
    return _Outcome(mean, spread, frequency_hz[winners], count, bool(decisive))


def _poisson_tail(count: int, mean: float) -> float:
    """An upper bound on the chance of at least `count` events: the first term, over a geometric series."""
    if mean >= count:
        return 1.0
    return math.exp(count * math.log(mean) - mean - math.lgamma(count + 1)) / (1 - mean / (count + 1))


def _cast_votes(
    evidence: Evidence, first: int, second: int, band_hz: Band, tolerance: float
) -> tuple[Floats, Floats, Floats] | None:
    """Each vote's frequency, error and standard deviation, from the first channel's sharpest peaks."""
    low_hz = max(band_hz[0], *evidence.low_hz[[first, second]])
    high_hz = min(band_hz[1], *evidence.high_hz[[first, second]])
    alias_hz, peak = evidence.places(first, evidence.usable & ~evidence.own)
    target_hz, target = evidence.places(second, evidence.usable & ~evidence.own)
    rate_hz, target_rate_hz = evidence.rate_hz[[first, second]]
    if low_hz >= high_hz or min(len(peak), len(target)) < 2:
        return None
    folds = fold_range(rate_hz, (low_hz, high_hz))
    gate_folds = tolerance * max(abs(low_hz), abs(high_hz)) / target_rate_hz
    voters = int(min(_MAX_VOTES / (folds.stop - folds.start) / max(2 * gate_folds * len(target), 1), _MAX_VOTERS))
    if voters < _MIN_VOTERS:
        return None
    sharpest = np.argsort(evidence.sigma_hz[peak], kind="stable")[:voters]
    frequency_hz = (alias_hz[sharpest] + rate_hz * np.arange(folds.start, folds.stop)[:, None]).ravel()
    peak = np.tile(peak[sharpest], len(folds))
    # Near 0 Hz a clock error moves nothing, so a vote from there would agree with every error.
    useful = (
        (frequency_hz >= low_hz)
        & (frequency_hz <= high_hz)
        & (np.abs(frequency_hz) * tolerance > 10 * evidence.sigma_hz[peak])
    )
    frequency_hz, peak = frequency_hz[useful], peak[useful]

    order = np.argsort(target_hz)
    turns = np.arange(-math.ceil(gate_folds), math.ceil(gate_folds) + 1)
    target_hz = (target_hz[order] + target_rate_hz * turns[:, None]).ravel()
    target = np.tile(target[order], len(turns))
    folded_hz = frequency_hz % target_rate_hz
    gate_hz = tolerance * np.abs(frequency_hz)
    start = np.searchsorted(target_hz, folded_hz - gate_hz)
    counts = np.searchsorted(target_hz, folded_hz + gate_hz) - start
    if not counts.any():
        return None
    row = np.repeat(np.arange(len(counts)), counts)
    # For each vote, `row` is its unfolded frequency, and `met` is one of the targets within that frequency's gate.
    met = np.repeat(start - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    frequency_hz, other_hz = frequency_hz[row], frequency_hz[row] + target_hz[met] - folded_hz[row]
    sigma_hz = np.hypot(np.hypot(evidence.sigma_hz[peak[row]], evidence.sigma_hz[target[met]]), evidence.scatter_hz)
    # Leave out pickup after the mixer, which has the same offset in both receivers whatever their crystals do.
    offset_hz = frequency_hz - evidence.center_hz[first]
    other_offset_hz = other_hz - evidence.center_hz[second]
    not_pickup = np.abs(offset_hz - other_offset_hz) > GATE_SIGMAS * sigma_hz + tolerance * np.abs(offset_hz)
    not_pickup |= (np.abs(offset_hz) > rate_hz / 2) | (evidence.center_hz[first] == 0)
    frequency_hz = frequency_hz[not_pickup]
    other_hz = other_hz[not_pickup]
    sigma_hz = sigma_hz[not_pickup]
    if not not_pickup.any():
        return None
    return frequency_hz, np.log1p((other_hz - frequency_hz) / frequency_hz), sigma_hz / np.abs(frequency_hz)
