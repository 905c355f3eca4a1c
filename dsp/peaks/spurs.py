"""Peaks that the receiver made itself. They repeat in every channel, so no remainder check would remove them."""

import numpy as np
from numpy.typing import NDArray

from dsp.peaks.spectrum import Floats, circular_offset

IMAGE_REJECTION_DB = 12.0  # the worst I/Q balance that we allow for
GATE_SIGMAS = 4.5
_NEIGHBOURS = np.arange(-2, 2)


def at_dc(position: Floats, sigma: Floats, n_bins: int) -> NDArray[np.bool_]:
    """Mark the peaks, given in bins, that cannot be told from 0 Hz.

    The gate has a bin to spare for a drifting offset.
    """
    return np.asarray(np.minimum(position, n_bins - position) < 1 + 3 * sigma)


def are_images(position: Floats, sigma: Floats, power_db: Floats, n_bins: int) -> NDArray[np.bool_]:
    """Mark each peak that mirrors a much stronger one about 0 Hz, as unequal I and Q paths make it do.

    The positions must be in order.
    """
    mirror, sigma_column = n_bins - position, sigma[:, None]
    # The candidates for each peak's parent are the two peaks on each side of its mirror frequency.
    parent = (position.searchsorted(mirror)[:, None] + _NEIGHBOURS) % max(len(position), 1)
    miss = np.abs(circular_offset(position[parent], mirror[:, None], n_bins))
    # A narrow line is no image of a wide signal, wherever in that it falls.
    gate = GATE_SIGMAS * np.hypot(sigma_column, np.minimum(sigma[parent], 3 * sigma_column))
    return np.asarray(((miss < gate) & (power_db[parent] > power_db[:, None] + IMAGE_REJECTION_DB)).any(axis=1))
