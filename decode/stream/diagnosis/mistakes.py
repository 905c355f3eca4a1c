"""The usual mistakes in describing a rig, and the peaks as they would be with each mistake undone."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from decode.residues import Diagnosis, Mask
from decode.statistical.evidence import Evidence

_COMPARED = 8  # peaks of each channel; a limit on work
_ALIKE_DB = 3.0  # the level that a peak loses if only most of its frame was sampled at the old rate
_RARE = 0.003  # the chance of a match by accident that is too small to mislead


def swaps(evidence: Evidence, names: Sequence[str]) -> Iterator[tuple[Diagnosis, Evidence]]:
    """Yield the peaks as they would be if each complex receiver in turn had I and Q swapped."""
    for index in reversed(range(len(names))):
        if not evidence.channels[index].real:
            residue_hz = np.where(evidence.channel == index, -evidence.residue_hz, evidence.residue_hz)
            yield Diagnosis("swapped_iq", (names[index],)), replace(evidence, residue_hz=residue_hz)


def orders(evidence: Evidence, names: Sequence[str]) -> Iterator[tuple[Diagnosis, Evidence]]:
    """Yield the peaks under other orders of the rates: reversed, moved on by one, and with any two exchanged."""
    given = list(range(len(names)))
    others = [given[::-1], given[1:] + given[:1], given[-1:] + given[:-1]]
    others += [[{a: b, b: a}.get(index, index) for index in given] for a, b in itertools.combinations(given, 2)]
    for order in dict.fromkeys(map(tuple, others)):
        stated_hz = np.array([channel.rate_hz for channel in evidence.channels])
        channels = tuple(
            replace(c, rate_hz=stated_hz[other]) for c, other in zip(evidence.channels, order, strict=True)
        )
        scale = stated_hz[list(order)] / stated_hz  # a peak keeps its bin
        moved = {"rate_hz": evidence.rate_hz * scale, "residue_hz": evidence.residue_hz * scale[evidence.channel]}
        yield (
            Diagnosis("rate_order", tuple(names[other] for other in order)),
            replace(evidence, channels=channels, **moved),
        )


def stale_pair(evidence: Evidence, unassociated: Mask) -> tuple[int, int] | None:
    """Return a channel that was really sampled at an earlier channel's rate, and that earlier channel; or None.

    The strongest peaks of the two then have the same levels, and lie at the same fractions of the two stated rates. At
    truly different rates, signals would fold to unrelated fractions. With N bins, one unassociated peak matches like
    this by chance a few times in N. Clock spurs always match, but they are never among the unassociated peaks.
    """
    plain = evidence.strongest(evidence.clear, _COMPARED)
    cycles = evidence.offset_hz / evidence.rate_hz[evidence.channel]
    for earlier, later in itertools.combinations(range(len(evidence.channels)), 2):
        own, other = (np.flatnonzero(plain & (evidence.channel == index)) for index in (later, earlier))
        gate = evidence.bin_hz[later] / evidence.rate_hz[later]
        if evidence.rate_hz[later] == evidence.rate_hz[earlier] or not unassociated[own].any():
            continue
        is_alike = np.abs(evidence.power_dbfs[own, None] - evidence.power_dbfs[other]) < _ALIKE_DB
        is_repeated = (is_alike & (np.abs(cycles[own, None] - cycles[other]) < gate)).any(axis=1)
        if is_repeated[unassociated[own]].all() and gate * len(other) < _RARE:
            return later, earlier
    return None
