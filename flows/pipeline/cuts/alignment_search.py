"""Finding the clock errors and delays that align a stream's copies, from the signals in the stream's own window.

Two carriers that fold close together match as well as one carrier does, and aligning by them would move the stream off
frequency. Two copies are known to be of one signal only if their modulation correlates too.
"""

import math
from collections.abc import Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np

from decode.residues import Mask
from dsp.cuts.baseband import LowPass
from dsp.cuts.window import Grid, WindowSum, add_window, without_carrier
from flows.pipeline.cuts.copies import Samples, Supplier
from flows.pipeline.cuts.cut_maker import Alignment, CutSpec, clock_spread_hz, make_cut
from flows.rig.setup import Setup

_SEARCHED_HZ = 200e3  # the widest part of a window that is searched: it holds most signals, and is quick to search
_SAME_SHARE = 0.85  # two measurements of the correlated power under one alignment agree to within this ratio
_FAR_BETTER = 2.0  # the gain in correlated power when all of four copies agree, where two did before
_MODULATED_SHARE = 0.1  # a modulated signal keeps over this share of its correlated power without its carrier
_IN_STEP = 0.9  # aligned copies have this share of their power in common; with less, the sum loses over 0.2 dB
_MAX_INTERVAL = 128  # the most stretches between two searches that find nothing


@dataclass(frozen=True)
class Window:
    """One stretch of a stream's band, with some extra samples (the context) on each side.

    Attributes:
        passes: For each channel, the bins that are in its passband.
        size: The count of samples, without the context.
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
        """When the leading context begins."""
        return self.start_s - self.grid.context / self.rate_hz

    def copies(self, alignment: Alignment) -> dict[str, Samples]:
        """Return the window's samples from each channel that has any."""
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
        """Return the power that is correlated between some copies."""
        added = self.added(copies, alignment)
        return added.shared if added else 0.0


class Correction(NamedTuple):
    """The new clock scales and the extra delays of the channels whose copies matched.

    Attributes:
        is_certain: Every copy matched, and either their modulation correlates or no frequency is shifted.
    """

    scales: dict[str, float]
    later_s: dict[str, float]
    is_certain: bool


class AlignmentSearch:
    """Decides when to search for a stream's alignment, runs each search, and remembers how well the copies matched.

    Args:
        thorough: Search in every stretch that lacks an alignment, as there is no deadline.
        executor: Runs the searches in the background. Without one, a search finishes within `step`.

    Attributes:
        matched: How many copies matched in the last search whose result was used.
        is_certain: The alignment is beyond doubt, so the pipeline's calibration is no longer needed.
    """

    def __init__(self, setup: Setup, *, thorough: bool, executor: Executor | None) -> None:
        self._setup, self._thorough, self._executor = setup, thorough, executor
        self.matched = 0
        self.is_certain = False
        self._is_confirmed = False  # the pipeline has placed a signal with its calibration
        self._was_misaligned = False
        self._interval = self._until_due = 0  # in stretches
        self._pending: Future[Correction | None] | None = None

    def confirm_pipeline(self) -> None:
        """Note that the pipeline has placed a signal. The whole band is better evidence than this window has been."""
        if not self._is_confirmed:
            self._is_confirmed, self.is_certain, self._pending = True, False, None

    @property
    def prefers_pipeline(self) -> bool:
        """Whether no search is running, and the pipeline's calibration is confirmed or is the only one."""
        return not self._pending and (self._is_confirmed or not self.matched)

    def step(self, window: Window, alignment: Alignment, added: WindowSum | None, running: int) -> Correction | None:
        """Call once for each stretch. Start a search if one is due, and return the result of one that has finished.

        A result is discarded if fewer copies match than did before, unless all the `running` channels do.
        """
        if added and not self._pending and self._is_due(added):
            self._start(window, alignment, added)
        if not (self._pending and self._pending.done()):
            return None
        correction, self._pending = self._pending.result(), None
        if not correction or len(correction.scales) < min(self.matched, running):
            return None
        # A match that shifts no frequency does not confirm an earlier match that was in doubt.
        self.is_certain |= correction.is_certain and self.prefers_pipeline
        self.matched = len(correction.scales)
        return correction

    def _is_due(self, added: WindowSum) -> bool:
        """Search at once for the first signal, and when the copies stop agreeing. Otherwise back off exponentially."""
        self._until_due -= 1
        if len(added.agreement) < 2:
            return False
        is_misaligned = bool(added.agreement.min() < _IN_STEP) or (added.is_active and not self.matched)
        is_new = is_misaligned and not self._was_misaligned
        self._was_misaligned = is_misaligned
        if is_new:
            self._interval = 0
        # Drift shows in the agreement of a clear signal. A faint signal has no such measure, and needs a search.
        has_free_clocks = len({each.clock for each in self._setup.channels.values()}) > 1
        may_drift = has_free_clocks and bool(np.isnan(added.agreement).all())
        is_needed = is_misaligned or not self.matched
        is_urgent = is_new or (is_needed and self._thorough and not added.shared)
        return is_urgent or ((is_needed or may_drift) and self._until_due <= 0)

    def _start(self, window: Window, alignment: Alignment, added: WindowSum) -> None:
        search = partial(find_correction, window, alignment, added, self._setup, is_confirmed=self._is_confirmed)
        if self._executor:
            self._pending = self._executor.submit(search)
        else:
            self._pending = Future()
            self._pending.set_result(search())
        self._interval = self._until_due = min(2 * self._interval + 1, _MAX_INTERVAL)


def find_correction(
    window: Window, old: Alignment, added: WindowSum, setup: Setup, *, is_confirmed: bool
) -> Correction | None:
    """Align the copies by the window's strongest signal, as a cut does.

    Args:
        added: The window's sum under the `old` alignment.
        is_confirmed: The pipeline has placed tones or bursts with the `old` clocks, so those are about right.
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
    if np.ptp(list(scales.values())) * highest_hz > clock_spread_hz(setup, highest_hz) + resolution_hz:
        return None
    copies = {name: copy for name, copy in window.copies(found).items() if name in names}
    if not copies or (shared := window.shared(copies, found)) < _SAME_SHARE * added.shared:
        return None

    moved_hz = np.ptp([scales[name] / old.scales[name] for name in names]) * highest_hz
    # With confirmed clocks, a match that is over a bin away and is not far better must be between different signals.
    if is_confirmed and moved_hz > window.rate_hz / window.grid.bins and shared < _FAR_BETTER * added.shared:
        return None
    sidebands = dict(zip(copies, without_carrier(np.array(list(copies.values()))), strict=True))
    is_certain = moved_hz < resolution_hz or window.shared(sidebands, found) > _MODULATED_SHARE * shared
    # A lone carrier on unlocked clocks offers no other evidence, and would be lost if the copies stayed misaligned.
    is_last_resort = not is_confirmed and not added.shared and len(names) == heard
    if not (is_certain or is_last_resort):
        return None
    return Correction(
        scales,
        {name: cut.delays_s[name] - old.delays_s[name] for name in names},
        bool(is_certain) and len(names) == heard,
    )


def _busiest(window: Window, added: WindowSum, setup: Setup) -> CutSpec:
    """Return the cut around the strongest time and frequency at which most copies have a signal."""
    (offset, busy), whole_hz = added.busiest, window.band.width
    width_hz = min(whole_hz, _SEARCHED_HZ, min(each.span_hz for each in setup.models) / 2)
    room_hz = (whole_hz - width_hz) / 2
    frequency_hz = window.frequency_hz + min(max(offset * window.rate_hz, -room_hz), room_hz)
    start_s, stop_s = (window.first_s + edge / window.rate_hz for edge in (busy.start, busy.stop))
    count = math.ceil((stop_s - start_s) * 2 * width_hz)
    return CutSpec(frequency_hz, width_hz, 2 * width_hz, start_s, count, (start_s, stop_s))
