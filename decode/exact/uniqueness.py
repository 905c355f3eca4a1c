"""Whether noiseless residue sets determine their tones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import or_

from decode.channel import Band
from decode.exact.rational import Number, to_fraction
from decode.exact.search.budget import Budget
from decode.exact.search.cover import Covers
from decode.exact.search.feasible import feasible_cells
from decode.exact.ticks import in_ticks, plain_channels

_STEPS = 5_000_000


def has_unique_residues(
    tones_hz: Sequence[Number], rates_hz: Sequence[Number], band_hz: Band, *, real: bool = False
) -> bool:
    """Return whether no other set of as many tones, or fewer, in [low, high) has the same unordered residue sets.

    This is Theorem 1 of Xiao, Zhang and Xiao, "On the Foundation of Sparse Sensing (Part I)", for one set of tones.
    Residues are exact and carry no levels, so two tones that share one show as one. Raises ValueError if there are
    too many rival sets to check.

    >>> has_unique_residues([0, 1], [3, 4], (0, 9)), has_unique_residues([0, 1], [3, 4], (0, 12))  # like [4, 9]
    (True, False)
    """
    exact_hz = [to_fraction(tone_hz) for tone_hz in tones_hz]
    rig = in_ticks(plain_channels(rates_hz, real), band_hz, 0, exact_hz=exact_hz)
    tones = {rig.to_ticks(tone_hz) for tone_hz in exact_hz}
    for tone in tones:
        if not rig.low <= tone < rig.high:
            raise ValueError(
                f"the tone at {rig.to_hz(tone):.12g} Hz is outside the band; give a band that ends above it "
                "and starts at or below it"
            )
    if any(rig.low <= tone - rig.period or tone + rig.period < rig.high for tone in tones):
        return False

    budget = Budget(_STEPS)
    residues = [sorted({tone % receiver.rate for tone in tones}) for receiver in rig.receivers]
    cells = list(feasible_cells(replace(rig, high=rig.high - 1), residues, budget))
    covers = Covers(cells, [len(seen) for seen in residues])
    own = [cell.explains for cell in cells if cell.low in tones]
    budget.spend(len(own) ** 2 // 8)
    if any(reduce(or_, own[:index] + own[index + 1 :], 0) == covers.everything for index in range(len(own))):
        return False
    rivals = (cell for cell in cells if cell.low not in tones)
    return all(covers.find(len(tones) - 1, budget, rival.explains) is None for rival in rivals)
