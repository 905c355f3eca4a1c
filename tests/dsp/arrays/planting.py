"""Plane waves on a line of sensors, in noise of power 1."""

import numpy as np

COPRIME = [0, 3, 5, 6, 9, 10, 12, 15, 20, 25]


def waves(positions, angles_deg):
    return np.exp(-1j * np.pi * np.outer(positions, np.sin(np.radians(angles_deg))))


def gaussian(rng, rows, columns):
    return rng.normal(size=(rows, 2 * columns)).view(complex) / np.sqrt(2)


def snapshots(rng, positions, angles_deg, snr_db, count):
    signals = gaussian(rng, len(angles_deg), count)
    return 10 ** (snr_db / 20) * waves(positions, angles_deg) @ signals + gaussian(rng, len(positions), count)


def covariance(samples):
    return samples @ samples.conj().T / samples.shape[1]
