"""Whether channels that run at one rate carry the same signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.peaks.measure import measure_peaks
from dsp.peaks.spectrum import circular_offset
from dsp.powers import scaled

_MARGIN_DB = 20.0  # antennas and gains seldom differ by this much, and crosstalk between probes is weaker still
_NEAR_BINS = 2.0  # the main lobe of the Hann window


def carry_one_signal(channels: Sequence[NDArray[Any]]) -> bool:
    """Return whether each channel's strongest peak, if it is clear, is in every other channel within 20 dB.

    A peak is clear if a peak 20 dB weaker would be detected too. Channels with no clear peak are no evidence either
    way, and count as alike.

    >>> tone, noise = np.cos(np.arange(4096)), 1e-3 * np.random.default_rng(1).normal(size=(2, 4096))
    >>> carry_one_signal([tone + noise[0], tone / 2 + noise[1]])
    True
    >>> carry_one_signal([tone + noise[0], tone / 100 + noise[1]])
    False
    """
    safe = [scaled(samples) for samples in channels]
    found = [(measure_peaks(each.samples, 1.0), each.gain_db) for each in safe]
    for peaks, gain_db in found:
        clear = np.flatnonzero(~peaks.spur & (peaks.margin_db > _MARGIN_DB))
        if not len(clear):
            continue
        top = clear[peaks.power_dbfs[clear].argmax()]
        for others, their_gain_db in found:
            apart = np.abs(circular_offset(others.residue_hz, peaks.residue_hz[top], 1))  # the rate was given as 1
            near = apart <= _NEAR_BINS * peaks.bin_hz + (others.width_hz + peaks.width_hz[top]) / 2
            if not (others.power_dbfs[near] + their_gain_db > peaks.power_dbfs[top] + gain_db - _MARGIN_DB).any():
                return False
    return True
