"""The plain rival: report every frequency at which all channels have a peak, as a radar resolves its range."""

import numpy as np

GATE_SIGMAS = 4.0


def coincidences(rates_hz, residues_hz, sigmas_hz, band_hz):
    """Unfold the first channel across the band, and keep what each other channel confirms. All in NumPy."""
    folds = np.arange(band_hz[0] // rates_hz[0], band_hz[1] // rates_hz[0] + 1)
    frequency_hz = (np.asarray(residues_hz[0]) + rates_hz[0] * folds[:, None]).ravel()
    frequency_hz = frequency_hz[(frequency_hz >= band_hz[0]) & (frequency_hz <= band_hz[1])]
    for rate_hz, seen_hz, sigma_hz in zip(rates_hz[1:], residues_hz[1:], sigmas_hz[1:], strict=True):
        if not len(seen_hz):
            return frequency_hz[:0]
        seen_hz = np.sort(seen_hz)
        seen_hz = np.concatenate([seen_hz[-1:] - rate_hz, seen_hz, seen_hz[:1] + rate_hz])
        folded_hz = frequency_hz % rate_hz
        above = np.searchsorted(seen_hz, folded_hz)
        distance_hz = np.minimum(seen_hz[above] - folded_hz, folded_hz - seen_hz[above - 1])
        frequency_hz = frequency_hz[distance_hz < GATE_SIGMAS * np.hypot(sigmas_hz[0], sigma_hz)]
    return frequency_hz
