"""The receivers' timing, and the estimate of its residual error from the signals' fringes.

A patch of length T and width W stays in phase only if the frequency offsets are known well within 1/T, and the delays
well within 1/W. That is some fifty times finer than power spectrograms can measure.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decode.bursts.detect.spectrogram import Block
from decode.coherent.signals.fringe import Fringe
from decode.residues import Floats


@dataclass(frozen=True)
class Timing:
    """Each receiver's clock error, and its delay at `time_s`; or corrections to those.

    A receiver's time is its count of samples here, so one crystal sets both its offset and the slip of its delay.
    """

    errors: Floats
    delays_s: Floats
    time_s: float = 0.0

    def delays_at(self, time_s: float) -> Floats:
        return self.delays_s + self.errors * (time_s - self.time_s)

    def corrected(self, residual: "Timing") -> "Timing":
        """Return this timing plus a correction. Only differences can be measured, so the means are held at 0."""
        errors = self.errors + residual.errors
        delays_s = self.delays_at(residual.time_s) + residual.delays_s
        return Timing(errors - errors.mean(), delays_s - delays_s.mean(), residual.time_s)


def residual_of(fringes: Sequence[Fringe], block: Block, tolerance: float) -> Timing:
    """Return the least-squares fit to some fringes' slopes.

    Each fringe is weighted by its pairs' mean detection score z, and by its box's size squared.

    A clock that is fast by e turns a signal at f by -e·f cycles a second, and a delay d by -d cycles a hertz.

    Args:
        tolerance: The most that a clock can be off. It regularises the fit near 0 Hz, where an error turns no phase.
    """
    first, stop, low, high = np.array([each.box for each in fringes]).T
    by_slice, by_column = np.array([each.phases[:, 1:] for each in fringes]).transpose(2, 0, 1)
    z = np.array([each.z.mean() for each in fringes])
    in_time, in_band = z * np.square(stop - first), z * np.square(high - low)
    cycles = (low + high) / 2  # the signal's cycles in one slice, since a cell's width is one over a slice's length
    errors = -(in_time * cycles) @ by_slice * tolerance**2 / (in_time @ np.square(cycles) * tolerance**2 + 1)
    delays_s = -np.average(by_column, axis=0, weights=in_band) * block.slice_s
    return Timing(errors, delays_s, block.time_s(float(np.average((first + stop) / 2, weights=in_band))))
