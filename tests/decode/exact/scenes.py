"""Planted residues, and the distances by which answers are judged."""

import numpy as np

from decode.channel import Channel
from tests.decode.exact.paper import GAMMA


def paper_channels(factors, real=False):
    return [Channel(GAMMA * factor, real=real) for factor in factors]


def plant(rng, channels, tones_hz, max_error_hz, *, both_images=True):
    """Return residues of which half are wrong by very nearly the whole bound."""
    residues = []
    for channel in channels:
        low, high = channel.passband_hz or (-np.inf, np.inf)
        seen = np.array([tone for tone in tones_hz if low <= tone <= high])
        offsets = seen / (1 + 1e-6 * channel.clock_ppm * rng.choice([-1, 1])) - channel.center_hz
        if channel.real and both_images:
            offsets = np.r_[offsets, -offsets]
        errors = 0.999 * max_error_hz * np.clip(rng.uniform(-2, 2, offsets.size), -1, 1)
        folded = (offsets + errors) % channel.rate_hz
        if channel.real and not both_images:
            folded = np.minimum(folded, channel.rate_hz - folded)
        residues.append(rng.permutation(folded).tolist())
    return residues


def awkward_tones(rng, band_hz, count, near_hz):
    """Return tones of which half lie near an edge of the band."""
    low, high = band_hz
    places = [(low, high), (low, high), (low, low + near_hz), (high - near_hz, high)]
    return [rng.uniform(*places[rng.integers(4)]) for _ in range(count)]


def frequencies(answer):
    return [tone.frequency_hz for tone in answer.tones]


def worst_miss(found_hz, tones_hz):
    """Return the furthest that a member of either list is from the other list."""
    gaps = np.abs(np.subtract.outer(found_hz, tones_hz))
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


def circular(value, period):
    return np.abs((value + period / 2) % period - period / 2)


def assert_proven(answer, tones_hz, within_hz):
    """Check everything that `proven` promises."""
    assert answer.fits
    assert answer.complete
    assert 0 < len(answer.tones) <= len(tones_hz)
    assert all(tone.proven and tone.error_bound_hz <= within_hz and not tone.alternatives_hz for tone in answer.tones)
    bounds = [tone.error_bound_hz for tone in answer.tones]
    close = np.abs(np.subtract.outer(tones_hz, frequencies(answer))) <= bounds
    assert close.any(axis=0).all()
    assert close.any(axis=1).all()
