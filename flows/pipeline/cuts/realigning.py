"""Finding how far out of step a stream's copies are, from the signals in its own window.

Two carriers that fold close together match as well as one carrier does, and aligning by them would move the stream off
frequency. Only what they have in common besides a carrier shows that two copies are of one signal.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import NamedTuple

import numpy as np

from decode.residues import Mask
from dsp.cuts.baseband import LowPass
from dsp.cuts.window import Grid, WindowSum, add_window, without_carrier
from flows.pipeline.cuts.copies import Samples, Supplier
from flows.pipeline.cuts.making import Alignment, Wanted, loose_hz, make_cut
from flows.rig.setup import Setup

_SEARCHED_HZ = 200e3  # of a window's width: most single signals, and little enough to search quickly
_SAME_SHARE = 0.85  # of what copies have in common; two measurements of one alignment differ by less
_FAR_BETTER = 2.0  # as when all of four copies agree, where two did
_MODULATED_SHARE = 0.1  # of it, that is left without the carrier. A plain one leaves nothing


@dataclass(frozen=True)
class Window:
    """One stretch of a band, with its context.

    Attributes:
        passes: For each channel, the bins that reach it.
        size: Its samples, without the context.
    """

    supplier: Supplier
    frequency_hz: float
    band: LowPass
    rate_hz: float
    grid: Grid
    passes: Mapping[str, Mask]
    start_s: float
    size: int

    @property
    def first_s(self) -> float:
        """When its context begins."""
        return self.start_s - self.grid.context / self.rate_hz

    def copies(self, alignment: Alignment) -> dict[str, Samples]:
        """Return it from each channel that has any of it."""
        place = self.frequency_hz, self.band, self.first_s, self.rate_hz, self.size + 2 * self.grid.context
        names = [name for name in self.passes if name in alignment.noises]
        requests = [alignment.request(name, *place) for name in names]
        copies = zip(names, self.supplier(requests) if requests else [], strict=True)
        return {name: copy for name, copy in copies if copy.any()}

    def added(self, copies: Mapping[str, Samples], alignment: Alignment, reference: str = "") -> WindowSum | None:
        """Return the sum of some copies, in the phase of one of them."""
        if not (names := list(copies)):
            return None
        levels = np.sqrt([alignment.noises[name] * self.rate_hz for name in names], dtype=np.float32)
        stack, passes = np.array(list(copies.values())), np.array([self.passes[name] for name in names])
        first = names.index(reference) if reference in names else 0
        return add_window(stack * (1 / levels[:, None]), passes, self.grid, first)

    def shared(self, copies: Mapping[str, Samples], alignment: Alignment) -> float:
        """Return how much some copies have in common."""
        added = self.added(copies, alignment)
        return added.shared if added else 0.0


class Moves(NamedTuple):
    """For the channels that matched, their scales and how much later to take them.

    Attributes:
        is_certain: All the copies matched, and by their modulation unless no frequency is moved.
    """

    scales: dict[str, float]
    later_s: dict[str, float]
    is_certain: bool


def find_moves(window: Window, old: Alignment, added: WindowSum, setup: Setup, *, is_vouched: bool) -> Moves | None:
    """Align the copies by the window's strongest signal, as a cut does.

    Args:
        added: The window's sum under the `old` alignment.
        is_vouched: Tones or bursts have been placed under the clocks that it has, so those are about right.
    """
    usable = replace(old, noises={name: old.noises[name] for name in window.passes if name in old.noises})
    cut = make_cut(_busiest(window, added, setup), usable, setup, window.supplier)
    names, heard = [name for name in cut.scales if name in cut.shares], len(added.agreement)
    if len(names) <= heard / 2:
        return None

    # The clocks are taken to be right on average.
    scale = fmean(old.scales[name] / cut.scales[name] for name in names)
    scales = {name: cut.scales[name] * scale for name in names}
    found = replace(old, scales={**old.scales, **scales}, delays_s={**old.delays_s, **cut.delays_s})
    highest_hz, resolution_hz = abs(window.frequency_hz) + window.band.width, window.rate_hz / window.size
    if np.ptp(list(scales.values())) * highest_hz > loose_hz(setup, highest_hz) + resolution_hz:
        return None
    copies = {name: copy for name, copy in window.copies(found).items() if name in names}
    if not copies or (shared := window.shared(copies, found)) < _SAME_SHARE * added.shared:
        return None

    moved_hz = np.ptp([scales[name] / old.scales[name] for name in names]) * highest_hz
    # Where the copies agree already, a match that is over a bin away and little better is of other signals.
    if is_vouched and moved_hz > window.rate_hz / window.grid.bins and shared < _FAR_BETTER * added.shared:
        return None
    sidebands = dict(zip(copies, without_carrier(np.array(list(copies.values()))), strict=True))
    is_certain = moved_hz < resolution_hz or window.shared(sidebands, found) > _MODULATED_SHARE * shared
    # A lone carrier on free clocks has nothing else to go by, and would be lost if it were left out of step.
    is_only_hope = not is_vouched and not added.shared and len(names) == heard
    if not (is_certain or is_only_hope):
        return None
    return Moves(
        scales,
        {name: cut.delays_s[name] - old.delays_s[name] for name in names},
        bool(is_certain) and len(names) == heard,
    )


def _busiest(window: Window, added: WindowSum, setup: Setup) -> Wanted:
    """The cut of the strongest place that most copies have a signal in."""
    (offset, busy), whole_hz = added.busiest, window.band.width
    width_hz = min(whole_hz, _SEARCHED_HZ, min(each.span_hz for each in setup.models) / 2)
    room_hz = (whole_hz - width_hz) / 2
    frequency_hz = window.frequency_hz + min(max(offset * window.rate_hz, -room_hz), room_hz)
    start_s, stop_s = (window.first_s + edge / window.rate_hz for edge in (busy.start, busy.stop))
    count = math.ceil((stop_s - start_s) * 2 * width_hz)
    return Wanted(frequency_hz, width_hz, 2 * width_hz, start_s, count, (start_s, stop_s))
