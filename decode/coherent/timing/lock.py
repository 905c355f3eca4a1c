"""Keeping a rig's receivers in phase from block to block.

The receivers are first taken to share a clock and a start time. If no signal is coherent under that assumption, their
timing is acquired, and from then on it is tracked by the signals' fringes. A search that fails is tried ever less
often.
"""

import math
from collections.abc import Sequence

import numpy as np

from decode.bursts.detect.spectrogram import Block, Box, Spectrogram
from decode.channel import Channel
from decode.coherent.baselines import Baselines, baselines_of
from decode.coherent.signals.fringe import Fringe, fit_fringe
from decode.coherent.timing.acquisition import Reach, candidates
from decode.coherent.timing.residuals import Timing, residual_of
from decode.coherent.timing.search_plan import NEAR_S, PATCH_COLUMNS, PATCH_SLICES, search_plans
from decode.coherent.view import Correlator, View
from decode.receiver.calibrator import Calibrator

_PLACED_CELLS = 2  # the power detector aligns the receivers that it has locked to within this many cells
_LOST_S = 20e-3  # the range of delays searched for a receiver that lacks a signal which the others show
_CONFIRMED_BLOCKS = 10  # usually 1 s, in which a crystal that warms up drifts by a tenth of the offset that is allowed
_SLOWER, _MAX_BLOCKS_WAITED = 4, 1024  # limits on work: the factor by which each wait grows, and the longest wait
_SAMPLED = 8  # one slice in this many is enough to measure a receiver's total power


class _Backoff:
    """Exponential back-off for something costly: try at once, and wait longer after each attempt."""

    def __init__(self, *, is_needed: bool) -> None:
        self.attempts = 0
        self._due = 0 if is_needed else math.inf

    def is_due(self, block: int) -> bool:
        """Return whether to try now, and count the attempt if so."""
        if block < self._due:
            return False
        self._due = block + min(_SLOWER ** min(self.attempts, _MAX_BLOCKS_WAITED), _MAX_BLOCKS_WAITED)
        self.attempts += 1
        return True

    def succeed(self, due: int) -> None:
        self.attempts = 0
        if self._due < math.inf:
            self._due = due


class Lock:
    """Makes each block's `View`, under the best timing that is known.

    Attributes:
        is_proven: Whether the receivers have shown themselves coherent.
    """

    def __init__(self, correlator: Correlator, calibrator: Calibrator) -> None:
        self._correlator, self._calibrator = correlator, calibrator
        self._channels: dict[str, Channel] = {}
        self._baselines = Baselines((), ())
        self._timing = Timing(np.zeros(0), np.zeros(0))
        self._blocks = 0
        self._searching, self._confirming, self._completing = (
            _Backoff(is_needed=calibrator.has_delays) for _ in range(3)
        )
        self.is_proven = False

    def advance(self, block: Block) -> bool:
        """Move on to a block, and return whether it has receivers to correlate."""
        self._blocks += 1
        sending = self._correlator.leads_s()
        channels = self._channels | {each.name: each.channel for each in block.spectrograms if each.name in sending}
        if channels != self._channels:
            self._channels = channels
            self._baselines = baselines_of(channels, block.band_hz, block.cell_hz)
            self._timing = Timing(*np.zeros((2, len(self._baselines.names))))
        return len(self._spectrograms(block)) > 1

    def view(self, block: Block, timing: Timing | None = None) -> View:
        """Return a block's correlation. The mean clock error and the mean delay come from the calibrator."""
        names = self._baselines.names
        timing = timing or self._timing
        by_powers = self._by_powers(block)
        errors = by_powers.errors.mean() + timing.errors - timing.errors.mean()
        delays_s = timing.delays_at(block.time_s(0))
        delays_s = by_powers.delays_s.mean() + delays_s - delays_s.mean()
        # Every receiver folds the whole band, so when the band is full, their total powers differ only by their gains.
        totals = {each.name: _whole_power(each) for each in self._spectrograms(block)}
        typical = float(np.median(list(totals.values())))
        units_dbfs = [10 * math.log10(block.noise * totals.get(name, typical) / typical) for name in names]
        tunings = dict(zip(names, zip(errors.tolist(), delays_s.tolist(), units_dbfs, strict=True), strict=True))
        channels = [self._channels[name] for name in names]
        pairs = np.array(self._baselines.pairs)
        correlation = self._correlator.block(block.first, block.slices, tunings)
        return View(block, self._correlator, tunings, correlation, channels, pairs)

    def follow(self, fringes: Sequence[Fringe], block: Block) -> None:
        """Refine the timing by some signals that were found under it."""
        self._timing = self._timing.corrected(residual_of(fringes, block, self._calibrator.tolerance))
        self.is_proven = True
        if len(_receivers_of(fringes)) == len(self._baselines.names):
            self._completing.succeed(self._blocks + _CONFIRMED_BLOCKS)

    def share(self, fringes: Sequence[Fringe], block: Block) -> None:
        """Give the calibrator the timing of the receivers that show some signals, which have proved it."""
        for backoff in self._searching, self._confirming:
            backoff.succeed(self._blocks + _CONFIRMED_BLOCKS)
        names = self._baselines.names
        leads_s = self._correlator.leads_s()
        time_s = block.time_s(0)
        errors = self._timing.errors.tolist()
        delays_s = self._timing.delays_at(time_s).tolist()
        timings = {names[n]: (errors[n], delays_s[n] - leads_s[names[n]]) for n in _receivers_of(fringes)}
        self._calibrator.take_from_correlation(timings, time_s)

    def confirm(self, block: Block, patch: Box) -> None:
        """If a check is due, test the timing on a patch of a signal whose frequency is known, and correct it."""
        if not self._confirming.is_due(self._blocks):
            return
        if not (fringe := _coherent(self.view(block), patch)):
            own = self._blocks % len(self._baselines.names)
            reach = Reach(_PLACED_CELLS / max(abs(patch.middle), 1), NEAR_S)
            fringe = self._acquired(block, self._by_powers(block), patch, own, reach, is_placed=True)
        if fringe:
            self._confirming.succeed(self._blocks + _CONFIRMED_BLOCKS)
            self.follow([fringe], block)
            self.complete(block, [fringe])

    def _acquired(
        self, block: Block, timing: Timing, patch: Box, own: int, reach: Reach, *, is_placed: bool
    ) -> Fringe | None:
        """Search about a timing, and keep the correction under which the patch is the most coherent, if any is."""
        found = candidates(self.view(block, timing), patch, own, reach, is_placed=is_placed)
        trials = ((timing.corrected(residual), box) for residual, box in found)
        fitted = [(each, fringe) for each, box in trials if (fringe := _coherent(self.view(block, each), box))]
        if not fitted:
            return None
        self._timing, fringe = max(fitted, key=lambda pair: pair[1].margin)
        return fringe

    def complete(self, block: Block, fringes: Sequence[Fringe]) -> bool:
        """If it is due, search further for the receivers that none of the fringes includes.

        Return whether one is found.
        """
        known = _receivers_of(fringes)
        if not 0 < len(known) < len(self._baselines.names) or not self._completing.is_due(self._blocks):
            return False
        best = max(
            fringes, key=lambda each: each.z.max() / (each.box.stop - each.box.first) / (each.box.high - each.box.low)
        )
        row = (best.box.first + best.box.stop) // 2
        half = PATCH_COLUMNS // 2
        first = max(best.box.first, row - PATCH_SLICES)
        stop = min(best.box.stop, row + PATCH_SLICES)
        patch = Box(first, stop, max(best.box.low, best.box.middle - half), min(best.box.high, best.box.middle + half))
        reach = Reach(2 * self._calibrator.tolerance, _LOST_S)
        fringe = self._acquired(block, self._timing, patch, min(best.receivers), reach, is_placed=True)
        return bool(fringe and fringe.receivers.difference(known))

    def search(self, block: Block) -> bool:
        """If it is due, acquire the timing by searching for one receiver's patch in the others.

        Return True if found.
        """
        spectrograms = self._spectrograms(block)
        if not self._searching.is_due(self._blocks):
            return False
        names = self._baselines.names
        by_powers = self._by_powers(block)
        attempt = self._searching.attempts - 1
        own = spectrograms[attempt % len(spectrograms)]
        number = names.index(own.name)
        zeros = np.zeros(len(names))
        for patch, lags, reach_s in search_plans(spectrograms, own, attempt):
            delays_s = zeros if lags is None else by_powers.delays_s.copy()
            if lags is not None:
                delays_s[[names.index(each.name) for each in spectrograms]] += lags * block.slice_s
            # The power detector's clock estimates are not used, since a full band misleads it.
            timing = Timing(zeros, delays_s, block.time_s(0))
            reach = Reach(2 * self._calibrator.tolerance, reach_s)
            view = self.view(block, timing)
            _, view_delay_s, _ = view.tunings[own.name]
            late = round((by_powers.delays_s[number] - view_delay_s) / block.slice_s)
            low = round((patch.low * own.bin_hz + own.channel.center_hz) * view.scale(number) / block.cell_hz)
            unfolded = Box(patch.first + late, patch.stop + late, low, low + patch.high - patch.low)
            if fringe := self._acquired(block, timing, unfolded, number, reach, is_placed=False):
                if not fringe.is_confirmed:  # complete the lock now, since too few pairs would detect a signal later
                    self.complete(block, [fringe])
                return True
        return False

    def _spectrograms(self, block: Block) -> list[Spectrogram]:
        return [each for each in block.spectrograms if each.name in self._baselines.names]

    def _by_powers(self, block: Block) -> Timing:
        """Return the calibrator's timing, with its delays converted from the frames' times to counts of samples."""
        calibration = self._calibrator.calibration
        leads_s = self._correlator.leads_s()
        names = self._baselines.names
        errors = np.array([calibration[name].clock.error for name in names])
        return Timing(errors, np.array([calibration[name].delay_s + leads_s[name] for name in names]), block.time_s(0))


def _receivers_of(fringes: Sequence[Fringe]) -> list[int]:
    return sorted({number for each in fringes for number in each.receivers})


def _whole_power(each: Spectrogram) -> float:
    return float(each.power[each.observed][::_SAMPLED].mean()) * each.noise * each.channel.span_hz


def _coherent(view: View, patch: Box) -> Fringe | None:
    box = view.clipped(patch)
    fringe = fit_fringe(view, box) if box.first < box.stop and box.low < box.high else None
    return fringe if fringe and fringe.margin > 1 else None
