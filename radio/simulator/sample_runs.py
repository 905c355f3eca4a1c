"""A block of samples cut into runs, so that a receiver computes only the samples in which a transmitter is on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from radio.simulator.schedule import Ticks, switching
from radio.simulator.symbols import Floats, Indices
from radio.simulator.transmitter import Transmitter, Values


class SampleRuns(NamedTuple):
    """Consecutive runs of samples. Through each run, the transmitter stays at one hop frequency, and stays on or off.

    Attributes:
        mean_hz: The carrier's mean over the run's samples. Where the run is off, this includes the deviation of "fsk"
            or "fm", because their phase is summed sample by sample whether the transmitter is on or off.
    """

    firsts: Indices
    sizes: Indices
    on: NDArray[np.bool_]
    mean_hz: Floats

    def per_sample(self, values: Values) -> Values:
        """Turn one value for each run that is on into one for each of its samples. One number stays as it is."""
        return np.repeat(values, self.sizes[self.on]) if np.ndim(values) else values

    def on_samples(self) -> tuple[slice | Indices, Floats]:
        """Return the samples that are on, as an index into the block and as floats. There must be at least one."""
        firsts, sizes = self.firsts[self.on], self.sizes[self.on]
        first = firsts[0]
        stop = firsts[-1] + sizes[-1]
        count = sizes.sum()
        if stop - first == count:  # the runs that are on have no gap between them
            return slice(first, stop), np.arange(first, stop, dtype=float)
        indices = np.arange(count) + np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes)
        return indices, indices.astype(float)


def cut_runs(transmitter: Transmitter, start_s: float, step_s: float, size: int, seed: int) -> SampleRuns:
    """Cut the samples at start + n·step. The work grows with the number of runs, not of samples."""
    stop_s = start_s + (size - 1) * step_s
    all_ticks = switching(transmitter) if transmitter.switches(start_s, stop_s) else []
    keyed_fsk = bool(transmitter.off_s) and transmitter.modulation == "fsk"
    # Cut also where the frequency turns or jumps, so that its mean over a run is its value in the middle.
    if transmitter.off_s and transmitter.drift_hz_per_s:
        all_ticks.append(Ticks(0.0, transmitter.drift_span_hz / abs(transmitter.drift_hz_per_s)))
    if keyed_fsk:
        all_ticks.append(Ticks(0.0, 1 / transmitter.modulation_hz))
    if not all_ticks:
        bounds = np.array([0, size])
    elif any(ticks.period_s < step_s for ticks in all_ticks):
        bounds = np.arange(size + 1)
    else:
        edges_s = [ticks.between(start_s, stop_s) for ticks in all_ticks]
        cuts = np.concatenate([[0, size], *(np.ceil((each_s - start_s) / step_s) for each_s in edges_s)])
        bounds = np.array(sorted({int(cut) for cut in cuts.tolist() if 0 <= cut <= size}))
    firsts, sizes = bounds[:-1], bounds[1:] - bounds[:-1]
    middles_s = start_s + step_s * (firsts + (sizes - 1) / 2)
    on = np.full(len(sizes), transmitter.keying(middles_s), bool)
    mean_hz = np.full(len(sizes), transmitter.carrier_hz(middles_s), float)
    if keyed_fsk:
        mean_hz += ~on * transmitter.modulate(middles_s, seed)[0]
    elif transmitter.off_s and transmitter.modulation == "fm":
        cycles = (start_s + step_s * firsts) * transmitter.modulation_hz
        mean_hz += ~on * transmitter.deviation_hz * _mean_sine(cycles, step_s * transmitter.modulation_hz, sizes)
    return SampleRuns(firsts, sizes, on, mean_hz)


def _mean_sine(cycles: Floats, step_cycles: float, sizes: Indices) -> Floats:
    """The mean of sin(2π(a + b·n)) over n < N, which is sin(2π(a + b(N - 1)/2))·sinc(bN)/sinc(b)."""
    step_cycles -= round(step_cycles)
    middle = np.sin(2 * np.pi * (cycles % 1 + step_cycles * (sizes - 1) / 2))
    return np.asarray(middle * np.sinc(step_cycles * sizes) / np.sinc(step_cycles))
