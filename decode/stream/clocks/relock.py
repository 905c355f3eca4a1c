"""Acquiring the clocks again when peaks fit poorly: a clock jumped, a lock is wrong, or no tolerance was stated."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from decode.statistical.association import Association
from decode.statistical.candidates import tally
from decode.statistical.evidence import GATE_SIGMAS, Evidence, median
from decode.statistical.model.scatter import WORST_CRYSTAL
from decode.stream.clocks.crystal import Clock

PLENTY = 5  # this many peaks do not agree by chance
TCXO = 2e-6  # the first tolerance to try where none was stated, since a narrow vote needs fewer tones
_VOTE_SCATTERS_BINS = (0.0, 0.25, 2.0)  # tried in turn, since even correct votes differ by the receivers' scatter
_LOCKED_SIGMAS = 20.0  # twice the ratio of tolerance to σ that `Clock.is_locked` needs


def is_poor(association: Association) -> bool:
    """Return whether most of some channel's clear peaks fit no tone, or the tones need a scatter of about a bin.

    A smaller scatter may be phase noise. A new lock would then reduce the reported σ without reducing the true error.
    """
    evidence = association.evidence
    counts = evidence.counts(evidence.clear)
    if np.count_nonzero(counts > 1) < 2:
        return False
    scattered = evidence.scatter_hz > max(evidence.bin_hz.max() / 2, GATE_SIGMAS * median(evidence.sigma_hz))
    return scattered or bool((evidence.counts(association.unassociated) > np.maximum(counts / 2, 1)).any())


def other_locks(
    measured: Evidence,
    known: Sequence[Clock],
    origins: Sequence[float],
    unstated: Sequence[bool],
    acquire: Callable[[Evidence, Sequence[Clock]], list[Clock]],
) -> Iterator[list[Clock]]:
    """Yield the locks that fresh votes give, the narrowest vote first. A lock that moves no clock is skipped.

    The clocks that a vote locks keep the mean of their `origins`.
    """
    for tolerance in (TCXO, WORST_CRYSTAL) if any(unstated) else (0.0,):
        tolerances = [tolerance if free else clock.tolerance for clock, free in zip(known, unstated, strict=True)]
        fresh = list(map(Clock, tolerances, origins))
        for voters in _voter_sets(measured) if any(clock.tolerance for clock in fresh) else ():
            relocked = acquire(voters, fresh)
            if any(abs(a.error - k.error) > GATE_SIGMAS * a.sigma > 0 for a, k in zip(relocked, known, strict=True)):
                # A crystal with no stated tolerance is taken to wander by about as much as it is off.
                locked = [clock for clock in relocked if clock.sigma < math.inf]
                wander = max(TCXO, *(max(2 * abs(c.error), _LOCKED_SIGMAS * c.sigma) for c in locked))
                yield [
                    replace(clock, tolerance=min(wander, tolerance)) if free and clock in locked else clock
                    for clock, free in zip(relocked, unstated, strict=True)
                ]


def _voter_sets(measured: Evidence) -> Iterator[Evidence]:
    """Yield the sets of peaks to vote with.

    First come all the peaks, with ever more scatter allowed. Last come the strongest few alone, since the sidebands of
    modulated signals may have swamped their votes.
    """
    for bins in _VOTE_SCATTERS_BINS:
        yield replace(measured, scatter_hz=bins * measured.bin_hz.max())
    if measured.counts(measured.clear).max() > PLENTY:
        yield replace(measured, usable=measured.strongest(measured.clear, PLENTY))


def confirmed_locks(
    relocked: list[Clock], origins: Sequence[float], owner: Sequence[int], under: Association
) -> list[Clock]:
    """Undo the locks of receivers in which few peaks fit after locking, since among many votes some agree by chance.

    `under` is the association that was made with the new locks. Returns an empty list if fewer than two locks are left.
    """
    evidence = under.evidence
    to_clock = np.eye(len(relocked))[owner]
    fits = ~under.unassociated | (tally(under.tones.peak, 1.0 * under.likely, evidence.size) > 0)
    clear, fitting = (evidence.counts(peaks) @ to_clock for peaks in (evidence.clear, evidence.clear & fits))
    locked = np.array([clock.sigma < math.inf for clock in relocked])
    kept = locked & (fitting >= fitting.max() / 2) & (fitting >= np.minimum(clear / 3, PLENTY))
    if (kept == locked).all():
        return relocked
    if kept.sum() < 2:
        return []
    # Keep the mean of the remaining clocks where it was, unless a clock with no tolerance sets the scale.
    moved = [a.error - origin for a, origin, keep in zip(relocked, origins, kept, strict=True) if keep]
    mean = float(np.mean(moved)) if all(clock.tolerance for clock in relocked) else 0.0
    return [
        replace(a, error=a.error - mean) if keep else Clock(a.tolerance, origin)
        for a, origin, keep in zip(relocked, origins, kept, strict=True)
    ]


def lock_penalty(clocks: Sequence[Clock]) -> float:
    """Return the Occam penalty of a lock: the log of the number of distinct locks, from each tolerance over its σ."""
    return sum(math.log(2 * clock.tolerance / clock.sigma) for clock in clocks if 0 < clock.sigma < clock.tolerance)
