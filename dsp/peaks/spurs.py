"""Peaks that the receiver made itself. They repeat in every channel, so no remainder check would remove them."""

import numpy as np
from numpy.typing import NDArray

from dsp.peaks.spectrum import Floats, circular_offset

IMAGE_REJECTION_DB = 12.0  # the worst I/Q balance that we allow for
_GATE_SIGMAS = 4.5


def at_dc(position: Floats, sigma: Floats, n_bins: int) -> NDArray[np.bool_]:
    """Mark the peaks, given in bins, that cannot be told from 0 Hz. An offset that wanders has a bin of play."""
    return np.abs(circular_offset(position, 0.0, n_bins)) < 1 + 3 * sigma


def are_images(position: Floats, sigma: Floats, power_db: Floats, n_bins: int) -> NDArray[np.bool_]:
    """Mark each peak that mirrors a much stronger one about 0 Hz, as unequal I and Q paths make it do."""
    images = np.zeros(len(position), bool)
    if len(position) < 2:
        return images
    order = np.argsort(position)
    after = np.searchsorted(position[order], -position % n_bins)
    for step in (-2, -1, 0, 1):
        parent = order[(after + step) % len(order)]
        miss = np.abs(circular_offset(position, -position[parent], n_bins))
        # An image is a copy, so it is never measured better than its parent.
        gate = _GATE_SIGMAS * np.hypot(sigma, np.minimum(sigma[parent], 3 * sigma))
        images |= (miss < gate) & (power_db[parent] - power_db > IMAGE_REJECTION_DB)
    return images
