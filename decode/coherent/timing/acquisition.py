"""Acquiring the timing: a patch of one receiver is searched for in the others, at every frequency offset and lag."""

import math
from typing import NamedTuple

import numpy as np

from decode.bursts.detect.spectrogram import Box
from decode.bursts.resolve.likelihood import LIKELY_ODDS
from decode.coherent.timing.residuals import Timing
from decode.coherent.view import View
from decode.residues import Floats
from decode.stream.clocks.relock import TCXO

_FALSE_MATCHES = 1e-3  # for each receiver and fold
_MIN_OFFSETS = 32  # frequency offsets tried each way, since a match is measured against the other offsets
_TOLERANCES = 1 / 16, 1 / 4, 1.0  # shares of the greatest clock error, which are tried from the least
_MAX_FOLDS, _MAX_CANDIDATES = 2000, 4  # limits on work


class Reach(NamedTuple):
    """The most by which two clocks' errors can differ, and two delays."""

    error: float
    delay_s: float


class Candidate(NamedTuple):
    """A possible correction to the timing, and the box in which the patch's signal lies under that correction."""

    residual: Timing
    box: Box


def candidates(view: View, patch: Box, own: int, reach: Reach, *, is_placed: bool) -> list[Candidate]:
    """Return the most probable corrections to the timing under which enough receivers show a patch of receiver `own`.

    The patch may hold several signals, and a correction may mix them up, so the caller must try each.

    Args:
        is_placed: The patch is at its true frequency. Otherwise it may be at any fold.
    """
    block, receivers = view.block, len(view.channels)
    middle_hz = (patch.low + patch.high - 1) / 2 * block.cell_hz
    true_hz, signs = (np.array([middle_hz]), np.ones(1)) if is_placed else _folds(view, own, middle_hz)
    centers_hz, rates_hz = np.array(
        [[c.center_hz * view.scale(n), c.rate_hz * view.scale(n)] for n, c in enumerate(view.channels)]
    ).T
    # At a mirrored fold, the patch is the signal's mirror image, and so matches that in the other receivers.
    places_hz = centers_hz + signs[:, None] * (true_hz[:, None] - centers_hz)
    reaches_hz = reach.error * np.outer(_TOLERANCES, np.abs(true_hz))

    others = [n for n in range(receivers) if n != own]
    needed = 1 if is_placed else min(receivers - 1, 2)
    # The three tables of `_matches`, by tolerance, fold and receiver. Table 0 has a 1 where the patch is found.
    matches = np.zeros((3, *reaches_hz.shape, receivers))
    for done, other in enumerate(others):
        if not len(true_hz) or matches[0].sum(axis=2).max() + len(others) - done < needed:
            return []
        matches[..., other] = _matches(view, patch, own, other, places_hz[:, other], reaches_hz, reach.delay_s)
    # For each fold, use the least tolerance that gives it the most receivers. A wider one may reach the next fold.
    shown, shifts_hz, delays_s = matches[:, matches[0].sum(axis=2).argmax(axis=0), np.arange(len(true_hz))]
    shown[:, own] = 1

    per_hz = (-signs / np.where(true_hz, true_hz, 1))[:, None]  # the clock error that a shift of one hertz stands for
    order = np.lexsort((-_prior(shifts_hz * per_hz, shown), -shown.sum(axis=1)))[:_MAX_CANDIDATES]
    found = []
    for fold in (fold for fold in order.tolist() if shown[fold].sum() > needed):
        # The same matches fit every other fold too, with other errors of the clocks.
        matched_hz = places_hz[fold] + shifts_hz[fold]
        moved_hz = ((matched_hz - places_hz + rates_hz / 2) % rates_hz - rates_hz / 2) * shown[fold]
        possible = np.abs(moved_hz).max(axis=1) < reaches_hz[-1] + block.cell_hz
        priors = _prior(moved_hz * per_hz, shown[[fold]]) * possible
        if priors[fold] > LIKELY_ODDS * (priors.sum() - priors[fold]):
            errors = (shifts_hz[fold] * per_hz[fold]).clip(-reach.error, reach.error)
            residual = Timing(errors, delays_s[fold], block.time_s((patch.first + patch.stop) / 2))
            # The timing's mean error is held at 0, which shifts every frequency by the mean of these errors.
            moved = round((true_hz[fold] * (1 - errors.mean()) - middle_hz) / block.cell_hz)
            late = round(delays_s[fold].mean() / block.slice_s)
            found.append(
                Candidate(residual, Box(patch.first + late, patch.stop + late, patch.low + moved, patch.high + moved))
            )
    return found


def _prior(errors: Floats, shown: Floats) -> Floats:
    """Return the prior density of each row of clock errors.

    Crystals are as often good to 2 ppm as to 20, so the density of each error goes as 1/s for a spread s.
    """
    counts = shown.sum(axis=1)
    variance = np.square(errors).sum(axis=1) / counts - np.square(errors.sum(axis=1) / counts)
    return np.asarray((TCXO / (np.sqrt(np.maximum(variance, 0)) + TCXO)) ** (counts - 1))


def _folds(view: View, own: int, frequency_hz: float) -> tuple[Floats, Floats]:
    """Return the band's frequencies that share this one's alias in a receiver, and signs that are -1 if mirrored."""
    channel = view.channels[own]
    low_hz, high_hz = view.block.band_hz
    rate_hz = channel.rate_hz * view.scale(own)
    center_hz = channel.center_hz * view.scale(own)
    folds = []
    for sign in (1, -1) if channel.real else (1,):
        first_hz = low_hz + (center_hz + sign * (frequency_hz - center_hz) - low_hz) % rate_hz
        folds += [(hz, sign) for hz in np.arange(first_hz, high_hz, rate_hz)[:_MAX_FOLDS].tolist()]
    true_hz, signs = np.reshape(folds, (-1, 2)).T
    return true_hz, signs


def _matches(
    view: View, patch: Box, own: int, other: int, places_hz: Floats, reach_hz: Floats, reach_s: float
) -> Floats:
    """Search another receiver for a patch, around each of `places_hz` and within each of `reach_hz`.

    Returns three tables, by reach and by place: 1 where the patch is found, its frequency offset, and its delay.
    """
    cell_hz = view.block.cell_hz
    rate_hz = view.channels[other].rate_hz * view.scale(other)
    # Two offsets to each resolution cell of the patch.
    count = math.ceil(2 * (patch.stop - patch.first) * rate_hz / cell_hz)
    step_hz = rate_hz / count
    middles = (places_hz - places_hz[0]) / step_hz
    reaches = np.minimum(np.ceil(reach_hz / step_hz) + 1, count // 2).astype(int)
    wanted = np.zeros(count, bool)
    for middle, reach in zip(middles.tolist(), np.maximum(reaches[-1], _MIN_OFFSETS).tolist(), strict=True):
        wanted[np.arange(round(middle) - reach, round(middle) + reach + 1) % count] = True
    scores, lags_s = np.zeros((2, count))
    offsets_hz = places_hz[0] + np.flatnonzero(wanted) * step_hz
    scores[wanted], lags_s[wanted] = view.correlation.ambiguity(patch, own, other, offsets_hz, reach_s)

    matches = np.zeros((3, *reaches.shape))
    lags = 1 + 4 * reach_s * (patch.high - patch.low) * cell_hz
    for (row, fold), reach in np.ndenumerate(reaches):
        steps = round(middles[fold]) + np.arange(-reach, reach + 1)
        best = int(steps[scores[steps % count].argmax()])
        if scores[best % count] > math.log(len(steps) * lags / _FALSE_MATCHES):
            matches[:, row, fold] = 1, (best - middles[fold]) * step_hz, lags_s[best % count]
    return matches
