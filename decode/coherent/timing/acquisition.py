"""Finding the receivers' timing from nothing: a patch of one is looked for in each other, at every offset and lag."""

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
_FEWEST_OFFSETS = 32  # each way, since a match is measured against the others
_MOST_FOLDS = 2000  # a limit on work


class Reach(NamedTuple):
    """The most by which two clocks' errors can differ, and two delays."""

    error: float
    delay_s: float


def acquire(view: View, patch: Box, own: int, reach: Reach, *, is_placed: bool) -> Timing | None:
    """Return what the view's timing lacks, if a patch of one receiver is found in enough others.

    Args:
        is_placed: The patch is at its true frequency. Otherwise it may be at any fold, and each needs other errors of
            the clocks. Crystals are as often good to 2 ppm as to 20, so an error e has a density of about 1/e, and
            the fold that needs the least is the likeliest.
    """
    block, receivers = view.block, len(view.channels)
    middle_hz = (patch.low + patch.high - 1) / 2 * block.cell_hz
    true_hz, signs = (np.array([middle_hz]), np.ones(1)) if is_placed else _folds(view, own, middle_hz)
    errors, delays_s, shown = np.zeros((3, len(true_hz), receivers))
    for other in (number for number in range(receivers) if number != own and len(true_hz)):
        # At a mirrored fold, the patch is the signal's mirror image, and so matches that in the other receiver.
        center_hz = view.channels[other].center_hz * view.scale(other)
        places_hz, reach_hz = center_hz + signs * (true_hz - center_hz), reach.error * np.abs(true_hz)
        shown[:, other], shift_hz, delays_s[:, other] = _matches(
            view, patch, own, other, places_hz, reach_hz, reach.delay_s
        )
        errors[:, other] = (-signs * shift_hz / np.where(true_hz, true_hz, 1)).clip(-reach.error, reach.error)

    counts = shown.sum(axis=1)
    if counts.max(initial=0) < (1 if is_placed else min(receivers - 1, 2)):
        return None
    spreads = np.sqrt(np.square(errors).sum(axis=1) / np.maximum(counts, 1)) + TCXO
    weights = (counts == counts.max()) * (TCXO / spreads) ** counts
    best = int(weights.argmax())
    # Two signals may share the patch, and their folds then agree about the clocks.
    differs = np.abs(errors - errors[best]).max(axis=1) * np.abs(true_hz) > block.cell_hz
    if weights[differs].sum() * LIKELY_ODDS > weights[~differs].sum():
        return None
    return Timing(errors[best], delays_s[best], block.time_s((patch.first + patch.stop) / 2))


def _folds(view: View, own: int, frequency_hz: float) -> tuple[Floats, Floats]:
    """The frequencies of the band that a receiver shows where it shows this one; and -1 for each that is mirrored."""
    channel, (low_hz, high_hz) = view.channels[own], view.block.band_hz
    rate_hz, center_hz, folds = channel.rate_hz * view.scale(own), channel.center_hz * view.scale(own), []
    for sign in (1, -1)[: 1 + channel.real]:
        first_hz = low_hz + (center_hz + sign * (frequency_hz - center_hz) - low_hz) % rate_hz
        folds += [(hz, sign) for hz in np.arange(first_hz, high_hz, rate_hz)[:_MOST_FOLDS].tolist()]
    true_hz, signs = np.reshape(folds, (-1, 2)).T
    return true_hz, signs


def _matches(
    view: View, patch: Box, own: int, other: int, places_hz: Floats, reach_hz: Floats, reach_s: float
) -> Floats:
    """For each place in another receiver: 1 if the patch is within reach of it, how much higher, and how much later."""
    cell_hz, rate_hz = view.block.cell_hz, view.channels[other].rate_hz * view.scale(other)
    count = math.ceil(2 * (patch.stop - patch.first) * rate_hz / cell_hz)  # offsets, two to the patch's resolution
    step_hz = rate_hz / count
    middles = (places_hz - places_hz[0]) / step_hz
    reaches = np.minimum(np.ceil(reach_hz / step_hz) + 1, count // 2).astype(int)
    wanted = np.zeros(count, bool)
    for middle, reach in zip(middles.tolist(), np.maximum(reaches, _FEWEST_OFFSETS).tolist(), strict=True):
        wanted[np.arange(round(middle) - reach, round(middle) + reach + 1) % count] = True
    scores, lags_s = np.zeros((2, count))
    offsets_hz = places_hz[0] + np.flatnonzero(wanted) * step_hz
    scores[wanted], lags_s[wanted] = view.correlation.ambiguity(patch, own, other, offsets_hz, reach_s)

    matches, lags = np.zeros((3, len(places_hz))), 1 + 4 * reach_s * (patch.high - patch.low) * cell_hz
    for number, (middle, reach) in enumerate(zip(middles.tolist(), reaches.tolist(), strict=True)):
        steps = np.arange(round(middle) - reach, round(middle) + reach + 1)
        best = int(steps[scores[steps % count].argmax()])
        if scores[best % count] > math.log(len(steps) * lags / _FALSE_MATCHES):
            matches[:, number] = 1, (best - middle) * step_hz, lags_s[best % count]
    return matches
