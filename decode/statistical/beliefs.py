"""Belief propagation between candidates that compete for the same peaks."""

import math
from dataclasses import replace

import numpy as np

from decode.compiling import compiled
from decode.residues import Floats, Indices, Mask
from decode.statistical.candidates import tally
from decode.statistical.model.mixtures import EVEN, logistic, mixture
from decode.statistical.model.odds import Beliefs, Scores

_MAX_SWEEPS = 25
_DAMPING = 0.6  # without damping, the messages of rival candidates oscillate in step
_SETTLED = 0.2  # nats; the sweeps stop once no message changes by this much
_LIMIT = 200.0  # nats; keeps products of odds within a double


def propagate(peak: Indices, scores: Scores, n_peaks: int, messages: Floats | None = None) -> tuple[Beliefs, Floats]:
    """Run belief propagation between candidates and peaks. Return the beliefs, and the messages for a warm start.

    Let u be a candidate's odds without one of its peaks, and let R and S be the factors that `model.odds` defines. The
    peak is either false, or it belongs to one tone and is shared by any others. Summing over these cases gives

        Z = 1 + Π·T,        Π = Π(1 + u·S),        T = Σ u·R / (1 + u·S)

    The peak's message to a candidate is Z with the candidate over Z without it: (R + S·T) / (1/Π + T), where Π and T
    run over the other candidates. Both u and R depend on the candidate's spread of levels, which is summed over.

    Args:
        peak: Each candidate's peak in each channel. Where it is -1, nothing is competed for, and the factor is S.
    """
    totals = scores.base.copy()
    sent = scores.own / 2 if messages is None else messages.copy()
    users = tally(peak, np.ones(len(peak)), n_peaks)
    pairs = _disputed(totals, sent, peak, scores.own, scores.share, users)
    _sweep(totals, sent, pairs, scores.own, scores.share)
    log_odds, spread = mixture(totals, EVEN)
    return Beliefs(log_odds, spread, tally(peak, logistic(log_odds), n_peaks)), sent


def confirm(peak: Indices, scores: Scores, n_peaks: int, favoured: Mask, handicap: float) -> Mask:
    """Return the favoured candidates that still win when all of them start with a handicap, in nats.

    Loopy belief propagation counts an advantage again on every trip round a loop. Of two explanations that merely swap
    peaks, it therefore grows sure of the better one, however slight the difference. The handicap tests that the
    difference is really large.
    """
    if np.bincount(peak[peak >= 0], minlength=1).max() < 2:
        return favoured
    beliefs, _ = propagate(peak, replace(scores, base=scores.base - handicap * favoured), n_peaks)
    return favoured & (beliefs.log_odds > 0)


@compiled
def _disputed(totals: Floats, sent: Floats, peak: Indices, own: Floats, share: Floats, users: Floats) -> Indices:
    """Add each peak's first message to the totals of its candidates.

    Returns the candidate's row, the channel and the peak, for every use of a peak that several candidates take.
    """
    pairs, count = np.empty((peak.size, 3), np.intp), 0
    for row in range(len(peak)):
        for index in range(peak.shape[1]):
            at = peak[row, index]
            for spread in range(len(totals)):
                if at < 0 or users[at] == 1:
                    sent[spread, row, index] = share[row, index] if at < 0 else own[spread, row, index]
                totals[spread, row] += sent[spread, row, index]
            if at >= 0 and users[at] > 1:
                pairs[count, 0], pairs[count, 1], pairs[count, 2], count = row, index, at, count + 1
    return pairs[:count]


@compiled
def _sweep(totals: Floats, sent: Floats, pairs: Indices, log_own: Floats, log_share: Floats) -> None:
    """Iterate the messages in `sent` over the disputed pairs until they converge, updating `totals` in place."""
    count, spreads, n_peaks = len(pairs), len(totals), 0
    term, log_factor, share, own = np.empty(count), np.empty(count), np.empty(count), np.empty((count, spreads))
    for pair in range(count):
        row, index, n_peaks = pairs[pair, 0], pairs[pair, 1], max(n_peaks, pairs[pair, 2] + 1)
        share[pair] = math.exp(log_share[row, index])
        for spread in range(spreads):
            own[pair, spread] = math.exp(max(log_own[spread, row, index], -_LIMIT))
    for _ in range(_MAX_SWEEPS):
        # Keep T as its greatest term plus the sum of the rest. Taking out a dominant term then loses no precision.
        greatest, rest, log_product = np.zeros(n_peaks), np.zeros(n_peaks), np.zeros(n_peaks)
        for pair in range(count):
            row, index, at = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
            merged = alone = 0.0
            for spread in range(spreads):
                odds = math.exp(min(max(totals[spread, row] - sent[spread, row, index], -_LIMIT), _LIMIT))
                merged, alone = merged + odds * share[pair], alone + odds * own[pair, spread]
            term[pair], log_factor[pair] = alone / (1 + merged), math.log1p(merged)
            rest[at], greatest[at] = rest[at] + min(term[pair], greatest[at]), max(term[pair], greatest[at])
            log_product[at] += log_factor[pair]
        most = 0.0
        for pair in range(count):
            row, index, at = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
            others = rest[at] if term[pair] == greatest[at] else greatest[at] + rest[at] - term[pair]
            absent = math.exp(max(log_factor[pair] - log_product[at], -_LIMIT))
            for spread in range(spreads):
                message = math.log((own[pair, spread] + share[pair] * others) / (absent + others))
                change = message - sent[spread, row, index]
                sent[spread, row, index] += _DAMPING * change
                totals[spread, row] += _DAMPING * change
                most = max(most, abs(change))
        if most < _SETTLED:
            break
