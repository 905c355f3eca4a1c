"""Ambiguity resolution: from a template to a true frequency, and the odds that it is right.

A signal at offset r in a receiver with centre f₀ and rate m can be at any fold f = f₀ + r + k·m, or for real samples at
f₀ - r + k·m too. Each other receiver l gives a likelihood ratio Λ_l for each shift in its spectrum (`correlation`), so

    weight(f) = P(f) · C(f) · Σ_c P(c) · Π_l Λ_l(f; c)
    odds(f)   = weight(f) / (Σ_others weight + (N + U) · Π_l h_l + X)

    P(f)  the prior of a fold: in the band, beyond it, or where a signal has just been (`fold_prior`)
    C(f)  whether the receivers hold one waveform there (`decode.coherent.evidence`); 1 unless their powers leave doubt
    c     a hypothesis about the clocks, which gives where f falls in l, and how precisely (`reach_bins`)
    N     the weight of the hypothesis that the detection is noise (`noise_weight`)
    U     the weight of its being a spur of its own receiver (`spur_weight`)
    h     the probability that a match in l is a second signal, as N and U require (`chance_elsewhere`)
    X     the weight of its being a blend of several signals, which no one fold explains (`blend_weight`)

The product is over the receivers that pass f. A wider band costs only more look-ups in their tables of Λ.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from decode.bursts.detect.cfar import PATCHES_PER_CELL
from decode.bursts.detect.spectrogram import RIPPLE, Block, Spectrogram, looks_in
from decode.bursts.pieces import BurstReason, Doubt
from decode.bursts.resolve.correlation import STEPS, Copy, Match, match_of
from decode.bursts.resolve.template import Template
from decode.channel import Band
from decode.receiver.calibrator import Clocks, Hypothesis
from decode.residues import Floats, Mask
from decode.statistical.ambiguous import MAX_ALTERNATIVES
from decode.statistical.priors import PRIOR_OUT_OF_BAND

LIKELY_ODDS = 200.0  # twice the odds that 1 wrong in 100 needs, as the model is rough
_OUTSIDE_ODDS = 10.0  # for the reason "outside"; low odds will do, since the burst is ambiguous either way
# These priors are relative to that of a new signal somewhere in the band.
_KNOWN_PRIOR = 3.0  # a transmitter that was on a moment ago is more probable than a new one
_SPUR_PRIOR = 0.002  # for a spur that comes and goes, which few do; a steady line is as often a spur as a signal
_FAINT_PRIOR = 0.01  # that a block holds a signal just at the threshold of detection
_BLEND_PRIOR = 10.0  # the least that keeps the benchmark's crowded scenes under 1 wrong in 100
_MAX_FOLDS, _MAX_FOLDS_OUTSIDE = 100_000, 500  # limits on work: in all, and beyond each edge of the band
_PLACE_WIDTHS = 0.02  # σ of a copy's place is half a step, and this share of the signal's width
_BUSY, _FULL = 0.025, 0.25  # at these values of `ghost_chance`, some regions take in a ghost, and most do
_WEAK_MISS = 0.1  # above this probability of a miss, a copy's absence from a receiver says little
_MAX_CORRELATED = 12  # the best folds that are tested for coherence: a limit on work

Coherence = Callable[[Template, Floats], Floats]  # gives ln C at some frequencies


class Resolution(NamedTuple):
    """The most probable fold of a template.

    Attributes:
        clocks: The hypothesis about the clocks that fits that fold best.
        copies: The signal in each receiver that shows it or may mask it. The first is the template, at its fold.
        missing: How many receivers should show a copy, and do not.
        is_stray: No other receiver confirms the detection, and it is more probably noise or a spur than a signal.
        is_crowded: The receivers are so full that power which they all have beside it may be other signals'.
    """

    template: Template
    clocks: Clocks
    copies: list[Copy]
    missing: int
    doubt: Doubt | None
    is_stray: bool
    is_crowded: bool


def resolve(
    template: Template, block: Block, hypotheses: Sequence[Hypothesis], known_hz: Sequence[Band], coherence: Coherence
) -> Resolution:
    """Weigh every fold of a template, and return the best. `known_hz` are the bands of recent likely signals."""
    own = template.spectrogram
    others = [each for each in block.spectrograms if each is not own and each.observed[template.box.rows].any()]
    folds, mirrored = _folds(template, block.band_hz)
    frequency_hz = own.frequency_hz(folds)
    images = np.unique(mirrored).tolist()  # False, and for real samples True
    matches = {image: [match_of(template, each, mirrored=image) for each in others] for image in images}

    # Start from the priors, and multiply by each other receiver's Λ at the place that each fold predicts there.
    log_weights = np.log([[each.prior] for each in hypotheses]) + np.log(fold_prior(frequency_hz, block, known_hz))
    for (row, (_, clocks)), image in itertools.product(enumerate(hypotheses), images):
        for match in matches[image]:
            among = (mirrored == image) & match.spectrogram.passes(frequency_hz)
            places, reach = _expected(template, folds[among], match.spectrogram, clocks, block.time_s(0))
            log_weights[row, among] += np.log(match.around(places, reach))
    decided = partial(_decided, template, block, hypotheses, folds, lambda fold: matches[mirrored[fold]])
    resolution = decided(log_weights)
    if not resolution.doubt or resolution.doubt.reason == "crowded":
        return resolution

    # The powers leave doubt, so add the term C(f) for the best folds, and decide again.
    best = np.argsort(-log_weights.max(axis=0), kind="stable")[:_MAX_CORRELATED]
    log_weights[:, best] += coherence(template, frequency_hz[best])
    correlated = decided(log_weights)
    # A wrong fold can fall on the true copies in some receivers, and those are coherent all the same.
    return resolution if correlated.missing else correlated


def _decided(
    template: Template,
    block: Block,
    hypotheses: Sequence[Hypothesis],
    folds: Floats,
    matches_of: Callable[[int], list[Match]],
    log_weights: Floats,
) -> Resolution:
    """Choose the best fold, and doubt it unless its odds are high. `log_weights` has a row for each hypothesis."""
    own = template.spectrogram
    frequency_hz, top = own.frequency_hz(folds), float(log_weights.max())
    weights = np.exp(log_weights - top).sum(axis=0)
    best = int(np.argmax(weights.astype(np.float32)))  # single precision makes twins tie, so the first is always chosen
    clocks = hypotheses[int(log_weights[:, best].argmax())].clocks

    # Look for the signal's copy in each other receiver that passes this fold.
    passing = [each for each in matches_of(best) if each.spectrogram.channel.passes(frequency_hz[best])]
    copies, holding = [Copy(own, float(folds[best]), 1.0)], []
    for match in passing:
        if copy := match.copy_near(*_expected(template, folds[[best]], match.spectrogram, clocks, block.time_s(0))):
            copies.append(copy)
            holding.append(match)
    masked = sum(copy.gain is None for copy in copies)
    found, missing = len(holding) - masked, len(passing) - len(holding)

    # Weigh the other explanations, relative to the best fold. A fold that overlaps the best one is no rival: on the
    # edge of a real receiver's Nyquist zone, a fold and its mirror image are the same place.
    rivals = weights / weights[best] * (np.abs(frequency_hz - frequency_hz[best]) > template.width_hz / 2)
    stray = noise_weight(template, cross_checked=bool(passing)) + spur_weight(template, cross_checked=bool(passing))
    stray *= math.prod(each.elsewhere for each in passing)
    scale = math.exp(min(-top, 100))  # to the unit of `weights`; the limit prevents overflow
    no_signal = (stray + blend_weight(passing)) * scale / weights[best]
    ghosts = ghost_chance([match for match in holding if match.miss < 1 / 2])

    inside = _within(frequency_hz, [block.band_hz], own.bin_hz)
    is_unconfirmed = not found and inside.sum() > 1  # enough power alone is too weak a guide to the fold
    reason: BurstReason | None = None
    if len(folds) >= _MAX_FOLDS:
        reason = "work_limit"
    elif ghosts > _FULL:
        reason = "crowded"
    elif not inside[best] and (rivals @ inside + no_signal) * _OUTSIDE_ODDS < 1:
        reason = "outside"
    elif not inside[best] or (rivals.sum() + no_signal) * LIKELY_ODDS > 1 or is_unconfirmed:
        reason = _reason(passing, rivals, found=found, missing=missing)
    order = np.argsort(-rivals, kind="stable")[:MAX_ALTERNATIVES]
    offsets_hz = frequency_hz[order[rivals[order] * LIKELY_ODDS * MAX_ALTERNATIVES > 1]] - frequency_hz[best]
    doubt = Doubt(reason, tuple(offsets_hz.tolist())) if reason else None
    is_spur = template.is_steady_line and missing > masked
    is_stray = bool(doubt) and not found and (may_be_noise(template) or is_spur)
    return Resolution(template, clocks, copies, missing, doubt, is_stray, ghosts > _BUSY)


def fold_prior(frequency_hz: Floats, block: Block, known_hz: Sequence[Band]) -> Floats:
    """Return P(f). The user has stated the band, so the folds outside it share only a small prior."""
    inside = _within(frequency_hz, [block.band_hz], block.cell_hz)
    count = max(int(inside.sum()), 1)
    prior = np.where(inside, 1 / count, PRIOR_OUT_OF_BAND / max(len(inside) - count, count))
    return np.asarray(prior + _within(frequency_hz, known_hz, block.cell_hz) * _KNOWN_PRIOR / max(len(known_hz), 1))


def reach_bins(template: Template, other: Spectrogram, frequency_hz: Floats, clock_sigma: float) -> Floats:
    """Return how far from its expected place a copy may be: 2σ of the clocks' difference and the match together."""
    sigma = np.hypot(clock_sigma * frequency_hz / other.bin_hz, place_sigma_hz(template) / other.bin_hz)
    return np.asarray(np.minimum(2 * sigma, other.bins / 2))


def place_sigma_hz(template: Template) -> float:
    """Return the standard deviation of a copy's frequency, as a match measures it."""
    return math.hypot(template.spectrogram.bin_hz / STEPS / 2, _PLACE_WIDTHS * template.width_hz)


def noise_weight(template: Template, *, cross_checked: bool) -> float:
    """Return N: the expected count of such false alarms in a block, over that of true signals which are as faint.

    Real noise rises now and then. Unless another receiver can cross-check it, the noise is taken at its highest.
    """
    _, patch, ratio = template.detection
    looks = looks_in(patch.slices, patch.bins)
    false_alarm = float(scipy.special.gammaincc(looks, looks * ratio / (1 if cross_checked else RIPPLE)))
    return false_alarm * PATCHES_PER_CELL * template.spectrogram.power.size / _FAINT_PRIOR


def may_be_noise(template: Template) -> bool:
    """Return whether a detection barely clears the noise. Barely clearing a known signal's skirt does not count."""
    marginal = noise_weight(template, cross_checked=True) * LIKELY_ODDS > 1 or template.detection.ratio < RIPPLE
    return bool(marginal and template.level < RIPPLE**2 * template.spectrogram.noise_in(template.core).mean())


def spur_weight(template: Template, *, cross_checked: bool) -> float:
    """Return U. If no other receiver can cross-check a steady line, it is taken for a signal, as a tone would be."""
    return 1.0 if cross_checked and template.is_steady_line else _SPUR_PRIOR


def blend_weight(matches: Sequence[Match]) -> float:
    """Return X. The probability that two signals overlap is about the square of the occupancy at their level."""
    return _BLEND_PRIOR * min((each.occupancy**2 * each.elsewhere for each in matches), default=0.0)


def ghost_chance(matches: Sequence[Match]) -> float:
    """Return the probability that other signals fill one place in all these receivers, and in the template's own."""
    shares = [each.occupancy for each in matches]
    return math.prod(shares) * sum(shares) / len(shares) if shares else 0.0


def _reason(matches: Sequence[Match], rivals: Floats, *, found: int, missing: int) -> BurstReason:
    """Name the cause of a doubt. `rivals` are the other folds' weights over the best one's, so a twin has 1."""
    if found and not missing and (np.abs(rivals - 1) < 1e-3).any():
        return "raster"
    if matches and min(each.miss for each in matches) > _WEAK_MISS:
        return "weak"
    if missing:
        return "disagreement"
    return "rival" if rivals.sum() * LIKELY_ODDS * MAX_ALTERNATIVES > 1 else "weak"


def _expected(
    template: Template, folds: Floats, other: Spectrogram, clocks: Clocks, time_s: float
) -> tuple[Floats, Floats]:
    """Where some folds fall in another receiver under some clocks, and how far from there a copy may be."""
    own = template.spectrogram
    mine, theirs = clocks[own.name], clocks[other.name]
    frequency_hz = (folds * own.bin_hz + own.channel.center_hz) * math.exp(mine.error - theirs.error)
    sigma = 0.0 if mine is theirs else math.hypot(mine.sigma_at(time_s), theirs.sigma_at(time_s))
    return (frequency_hz - other.channel.center_hz) / other.bin_hz, reach_bins(template, other, frequency_hz, sigma)


def _folds(template: Template, band_hz: Band) -> tuple[Floats, Mask]:
    """Return a template's possible folds as unwrapped places, and which of them are mirrored."""
    own, (low_hz, high_hz), middle = template.spectrogram, band_hz, template.box.middle
    beyond_hz = min(2 * (high_hz - low_hz), _MAX_FOLDS_OUTSIDE * own.channel.rate_hz) + own.channel.rate_hz
    first_hz, last_hz = own.channel.passband_hz or (-math.inf, math.inf)
    first_hz, last_hz = max(first_hz, low_hz - beyond_hz), min(last_hz, high_hz + beyond_hz)
    if own.channel.real and low_hz >= 0:  # a real waveform has no negative frequencies but its mirror images
        first_hz = max(first_hz, 0.0)
    first, last = math.floor(own.place(first_hz) / own.bins) - 2, math.ceil(own.place(last_hz) / own.bins) + 2
    starts = own.bins * np.arange(first, min(last, first + 2 * _MAX_FOLDS), dtype=float)
    folds = np.concatenate([starts + middle, starts - middle] if own.channel.real else [starts + middle])
    # Keep the folds in that range. If there is none, the signal is on a filter's slope, so keep the nearest.
    frequency_hz = own.frequency_hz(folds)
    outside_hz = np.maximum(np.maximum(first_hz - frequency_hz, frequency_hz - last_hz), 0)
    kept = np.flatnonzero(outside_hz <= outside_hz.min())[:_MAX_FOLDS]
    return folds[kept], kept >= len(starts)


def _within(frequency_hz: Floats, bands_hz: Sequence[Band], slack_hz: float) -> Mask:
    """Mark the frequencies that lie within `slack_hz` of any of some bands."""
    lows_hz, highs_hz = np.reshape(bands_hz, (-1, 2, 1)).swapaxes(0, 1)
    return np.asarray(((lows_hz - slack_hz <= frequency_hz) & (frequency_hz <= highs_hz + slack_hz)).any(axis=0))
