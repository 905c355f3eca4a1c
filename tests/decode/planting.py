"""Residue sets made straight from planted tones."""

import numpy as np

from decode import Channel, ResidueSet

RATES_HZ = (2_113_373.0, 2_287_051.0, 2_399_861.0, 2_531_237.0, 2_203_159.0, 2_467_043.0)
SHARED_FACTOR_RATES_HZ = tuple(1e4 * factor for factor in (199, 223, 241, 251, 233, 211))
GHZ = (0.0, 1e9)


def channels(count=4, rates_hz=RATES_HZ, **keys):
    return [Channel(rate_hz, **keys) for rate_hz in rates_hz[:count]]


def plant(rng, rig, tones_hz, sigma_hz=10.0, *, lost=0.0, false=0, power_dbfs=None, errors_ppm=None):
    """Each channel loses a share of the tones, adds false peaks, and merges peaks that are within 3σ."""
    sets = []
    for index, channel in enumerate(rig):
        low_hz, high_hz = channel.passband_hz or (-np.inf, np.inf)
        seen = (rng.random(len(tones_hz)) >= lost) & (low_hz <= tones_hz) & (tones_hz <= high_hz)
        apparent_hz = tones_hz[seen] / (1 + 1e-6 * (errors_ppm[index] if errors_ppm is not None else 0))
        all_hz = np.r_[apparent_hz + rng.normal(0, sigma_hz, seen.sum()), rng.uniform(0, channel.rate_hz, false)]
        residue_hz = np.array([channel.fold(frequency_hz) for frequency_hz in all_hz])
        order = np.argsort(residue_hz)
        order = order[np.diff(residue_hz[order], prepend=-np.inf) > 3 * sigma_hz]
        levels = {}
        if power_dbfs is not None:  # each channel has a gain of its own
            levels["power_dbfs"] = (
                np.r_[power_dbfs[seen], rng.choice(power_dbfs, false)] + 7 * index + rng.normal(0, 0.3, len(all_hz))
            )[order]
        sets.append(ResidueSet(channel, residue_hz[order], sigma_hz, **levels))
    return sets


def score(answer, tones_hz, within_hz=100.0):
    """Return how many planted tones were reported with confidence, and how many such reports were wrong."""
    reported_hz = np.array([tone.frequency_hz for tone in answer.tones if tone.status != "ambiguous"])
    near = np.abs(reported_hz[:, None] - tones_hz) <= within_hz
    found = int(min(near.any(axis=0).sum(), near.any(axis=1).sum()))
    return found, len(reported_hz) - found
