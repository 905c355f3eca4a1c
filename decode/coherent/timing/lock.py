"""Keeping a rig's receivers in phase from block to block.

They are first taken to share a clock and a start. If no signal proves coherent so, their timing is acquired, and from
then on it follows the signals' fringes. A search that fails is tried ever less often.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from decode.bursts.detect.spectrogram import Block, Box, Spectrogram
from decode.channel import Channel
from decode.coherent.baselines import Baselines, baselines_of
from decode.coherent.signals.fringe import Fringe, fit_fringe
from decode.coherent.timing.acquisition import Reach, acquire
from decode.coherent.timing.residuals import Timing, residual_of
from decode.coherent.view import Correlator, View
from decode.receiver.calibrator import Calibrator

PATCH_SLICES, PATCH_COLUMNS = 16, 24  # that is looked for: a short packet, whose 384 looks find a coherence of 0.3
_NEAR_S, _FAR_S = 0.5e-3, 8e-3  # the delays that are searched: about the powers' estimate, and then about none
_CONFIRMED_BLOCKS = 10  # usually 1 s, in which a crystal that warms up drifts by a tenth of the offset that is allowed
_MOST_BLOCKS_WAITED = 64  # a limit on work
_SAMPLED = 8  # every so many slices are enough for a receiver's whole power


class Lock:
    """Makes each block's `View`, under the best timing that is known.

    Attributes:
        is_proven: Whether the receivers have shown themselves coherent.
    """

    def __init__(self, correlator: Correlator, calibrator: Calibrator) -> None:
        self._correlator, self._calibrator = correlator, calibrator
        self._channels: dict[str, Channel] = {}
        self._baselines, self._timing = Baselines((), ()), Timing(np.zeros(0), np.zeros(0))
        self._blocks, self._due, self._wait = 0, 0, 1
        self.is_proven = False

    def advance(self, block: Block) -> bool:
        """Move on to a block, and return whether it has receivers to correlate."""
        self._blocks += 1
        sending = self._correlator.leads_s()
        channels = self._channels | {each.name: each.channel for each in block.spectrograms if each.name in sending}
        if channels != self._channels:
            self._channels, self._baselines = channels, baselines_of(channels, block.band_hz, block.cell_hz)
            self._timing = Timing(*np.zeros((2, len(self._baselines.names))))
        return len(self._spectrograms(block)) > 1

    def view(self, block: Block, timing: Timing | None = None) -> View:
        """Return a block's correlation. What the receivers have in common of their timing comes from the calibrator."""
        names, timing = self._baselines.names, timing or self._timing
        by_powers = self._by_powers(block)
        errors = by_powers.errors.mean() + timing.errors - timing.errors.mean()
        delays_s = timing.delays_at(block.time_s(0))
        delays_s = by_powers.delays_s.mean() + delays_s - delays_s.mean()
        # Every receiver folds the whole band, so where that is full, their whole powers differ only by their gains.
        totals = {each.name: _whole_power(each) for each in self._spectrograms(block)}
        typical = float(np.median(list(totals.values())))
        units_dbfs = [10 * math.log10(block.noise * totals.get(name, typical) / typical) for name in names]
        tunings = dict(zip(names, zip(errors.tolist(), delays_s.tolist(), units_dbfs, strict=True), strict=True))
        channels, pairs = [self._channels[name] for name in names], np.array(self._baselines.pairs)
        correlation = self._correlator.block(block.first, block.slices, tunings)
        return View(block, self._correlator, tunings, correlation, channels, pairs)

    def follow(self, fringes: Sequence[Fringe], block: Block) -> None:
        """Refine the timing by some signals that were found under it."""
        self._timing = self._timing.corrected(residual_of(fringes, block, self._calibrator.tolerance))
        self.is_proven = True
        if len(_receivers_of(fringes)) == len(self._baselines.names):
            self._due, self._wait = self._blocks + _CONFIRMED_BLOCKS, 1

    def share(self, fringes: Sequence[Fringe], block: Block) -> None:
        """Give the calibrator the timing of the receivers that show some signals."""
        names, leads_s, time_s = self._baselines.names, self._correlator.leads_s(), block.time_s(0)
        errors, delays_s = self._timing.errors.tolist(), self._timing.delays_at(time_s).tolist()
        timings = {names[n]: (errors[n], delays_s[n] - leads_s[names[n]]) for n in _receivers_of(fringes)}
        self._calibrator.take_from_correlation(timings, time_s)

    def confirm(self, block: Block, patch: Box) -> None:
        """If it is due, check the timing by a patch of a signal whose frequency is known, and mend it by that."""
        if not self._is_due():
            return
        fringe = fit_fringe(self.view(block), patch)
        if not (fringe and fringe.is_borne_out and len(fringe.receivers) == len(self._baselines.names)):
            own = (
                int(fringe.pairs[0, 0]) if fringe and fringe.is_borne_out else self._blocks % len(self._baselines.names)
            )
            reach = Reach(2 / max(abs(patch.middle), 1), _NEAR_S)  # the powers place a signal to two cells or better
            fringe = self._refitted(block, patch, own, reach) or fringe
        if fringe and fringe.is_borne_out:
            self.follow([fringe], block)

    def _refitted(self, block: Block, patch: Box, own: int, reach: Reach) -> Fringe | None:
        """Acquire the timing near the powers' estimate, and keep it if the patch is coherent under it."""
        by_powers = self._by_powers(block)
        if not (residual := acquire(self.view(block, by_powers), patch, own, reach, is_placed=True)):
            return None
        timing = by_powers.corrected(residual)
        if not (fringe := fit_fringe(self.view(block, timing), patch)) or not fringe.is_borne_out:
            return None
        self._timing = timing
        return fringe

    def search(self, block: Block) -> bool:
        """If it is due, look for one receiver's loudest patch in the others. Returns whether the timing is new."""
        if not self._is_due(anew=True):
            return False
        spectrograms = self._spectrograms(block)
        own = spectrograms[self._blocks % len(spectrograms)]
        number, none = self._baselines.names.index(own.name), np.zeros(len(self._baselines.names))
        by_powers = self._by_powers(block)
        # The powers' own clocks are not used, as a full band is what misleads them.
        for delays_s, reach_s in (by_powers.delays_s, _NEAR_S), (none, _FAR_S):
            timing, reach = Timing(none, delays_s, block.time_s(0)), Reach(2 * self._calibrator.tolerance, reach_s)
            view = self.view(block, timing)
            late_s = by_powers.delays_s[number] - view.tunings[own.name][1]
            patch = _loudest_patch(own, view.scale(number), round(late_s / block.slice_s), block.cell_hz)
            if residual := acquire(view, patch, number, reach, is_placed=False):
                self._timing = timing.corrected(residual)
                return True
        return False

    def _is_due(self, *, anew: bool = False) -> bool:
        """Whether to spend work on the timing. It is sought `anew` even if it has just been confirmed."""
        is_confirmed = self._wait == 1
        if not self._calibrator.has_delays or (self._blocks < self._due and not (anew and is_confirmed)):
            return False
        self._due, self._wait = self._blocks + self._wait, min(2 * self._wait, _MOST_BLOCKS_WAITED)
        return True

    def _spectrograms(self, block: Block) -> list[Spectrogram]:
        return [each for each in block.spectrograms if each.name in self._baselines.names]

    def _by_powers(self, block: Block) -> Timing:
        """The calibrator's timing, whose delays are between the frames' times, as a count of samples would have it."""
        calibration, leads_s, names = self._calibrator.calibration, self._correlator.leads_s(), self._baselines.names
        errors = np.array([calibration[name].clock.error for name in names])
        return Timing(errors, np.array([calibration[name].delay_s + leads_s[name] for name in names]), block.time_s(0))


def _receivers_of(fringes: Sequence[Fringe]) -> list[int]:
    return sorted({number for each in fringes for number in each.receivers})


def _whole_power(each: Spectrogram) -> float:
    return float(each.power[each.observed][::_SAMPLED].mean()) * each.noise * each.channel.span_hz


def _loudest_patch(each: Spectrogram, scale: float, late: int, cell_hz: float) -> Box:
    """The patch with the highest mean logarithm, which one strong line does not give it, at the receiver's own fold."""
    level = scipy.ndimage.uniform_filter(np.log1p(each.power), (PATCH_SLICES, PATCH_COLUMNS), mode=("constant", "wrap"))
    row, place = divmod(int(level.argmax()), each.bins)
    first = row + late - PATCH_SLICES // 2
    low = round((place * each.bin_hz + each.channel.center_hz) * scale / cell_hz) - PATCH_COLUMNS // 2
    return Box(first, first + PATCH_SLICES, low, low + PATCH_COLUMNS)
