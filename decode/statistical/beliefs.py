"""Weighing candidates that compete for the same peaks."""

import numpy as np

from decode.residues import Floats, Indices, Mask
from decode.statistical.candidates import row_sums
from decode.statistical.likelihood import Scores

_MAX_SWEEPS = 25
_MAX_PEELS = 40


def propagate(
    peak: Indices, scores: Scores, n_peaks: int, messages: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """Run belief propagation between candidates and peaks.

    Let u be a candidate's odds without one of its peaks. That peak is false, or belongs to one tone and is shared
    by any others, which sums to Z = 1 + Π·T with Π = Π(1 + u·S) and T = Σ u·R / (1 + u·S). Its message to a
    candidate is Z with the candidate over Z without: (R + S·T) / (1/Π + T), with Π and T over the rest.

    Returns:
        Each candidate's log odds, each peak's probability of being false, and the messages, to start again from.
    """
    hit = peak >= 0
    disputed = hit & (np.bincount(peak[hit], minlength=n_peaks + 1) > 1)[peak]
    row, at = np.nonzero(disputed)[0], peak[disputed]
    own, share = scores.own[disputed], scores.share[disputed]
    fixed = scores.base + row_sums(np.where(disputed, 0, scores.own))
    sent = own / 2 if messages is None else messages
    own_ratio, share_ratio = np.exp(own), np.exp(share)
    for _ in range(_MAX_SWEEPS if len(row) else 0):
        odds = np.exp(np.clip((fixed + np.bincount(row, sent, len(peak)))[row] - sent, -200, 200))
        merged = odds * share_ratio
        log_product = np.log1p(merged)
        others = _sum_of_others(at, odds * own_ratio / (1 + merged), n_peaks)
        absent = np.exp(np.maximum(log_product - np.bincount(at, log_product)[at], -200))
        change = np.log((own_ratio + share_ratio * others) / (absent + others)) - sent
        sent = sent + 0.6 * change  # undamped, rivals all rise and fall together
        if np.abs(change).max() < 0.2:
            break
    log_odds = fixed + np.bincount(row, sent, len(peak))
    log_absent = -np.logaddexp(0, log_odds)
    # A peak's candidates mostly exclude each other, so their probabilities add.
    explained = np.bincount(peak[hit], np.broadcast_to(-np.expm1(log_absent)[:, None], peak.shape)[hit], n_peaks + 1)
    return log_odds, np.maximum(1 - explained, 0), sent


def confirm(peak: Indices, scores: Scores, n_peaks: int, favoured: Mask, least_margin: float) -> Mask:
    """Return the favoured candidates that win their peaks outright, or once those that do have taken theirs.

    Belief propagation counts a small advantage again on every trip round a loop, so it can grow sure of one of two
    readings that merely swap peaks. Here each candidate spreads its log odds over its free peaks as bids, once, and
    needs a margin over all rival bids in total. A loop of equals has no first winner, and stays open.
    """
    hit = (peak >= 0) & ~_are_fragments(peak, n_peaks, favoured)[:, None]
    taken = np.zeros(n_peaks + 1, bool)
    confirmed = np.zeros(len(peak), bool)
    for _ in range(_MAX_PEELS):
        free = hit & ~taken[peak]
        rest = (scores.base + row_sums(np.where(free, 0, scores.share))) / np.maximum(row_sums(free), 1)
        bid = (scores.own + rest[:, None])[free]
        lead = bid - np.log1p(_sum_of_others(peak[free], np.exp(bid), n_peaks))
        winners = favoured & ~confirmed & (np.bincount(np.nonzero(free)[0], lead, len(peak)) > least_margin)
        confirmed |= winners
        if not winners.any() or confirmed[favoured].all():
            break
        taken[peak[winners]] = True
    return confirmed


def _are_fragments(peak: Indices, n_peaks: int, favoured: Mask) -> Mask:
    """Mark the candidates that have only some of one favoured candidate's peaks, and so nothing to swap with it."""
    owner = np.full(n_peaks + 1, -1)
    owner[peak[favoured]] = np.flatnonzero(favoured)[:, None]
    hit = peak >= 0
    owners = np.where(hit, owner[peak], -1)
    whole = owners.max(axis=1)
    hits = row_sums(hit)
    return np.asarray(~favoured & (whole >= 0) & (row_sums(owners == whole[:, None]) == hits) & (hits < hits[whole]))


def _sum_of_others(group: Indices, terms: Floats, size: int) -> Floats:
    """For each positive term, the sum of the rest of its group; exact even for one that dwarfs them."""
    total = np.bincount(group, terms, size)[group]
    dominant = terms > 0.6 * total
    return np.where(dominant, np.bincount(group, np.where(dominant, 0, terms), size)[group], total - terms)
