"""How many tones a set of channels can unfold at once: by proof, and by a simulation of residues."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band, Channel
from decode.exact import decode_bounded
from decode.residues import ResidueSet
from decode.statistical.estimates import decode_likely

COUNTS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
_TONES_TRIED, _MAX_SCENES = 100, 20  # each count is tried on about this many tones in all, in at most this many scenes
_FOUND_SHARE = 0.95
_SIGMA_BINS = math.sqrt(6 / 100) / (2 * math.pi)  # the Cramér-Rao bound at 20 dB


def proven_tones(channels: Sequence[Channel], band_hz: Band, max_error_hz: float) -> int:
    """Return the greatest bound on the count, up to the number of channels, under which answers are proven.

    The proof depends only on the rig and the band, so decoding any one tone shows whether it holds.

    >>> proven_tones([Channel(500), Channel(700), Channel(800), Channel(900)], (0, 3400), max_error_hz=25)
    3
    """
    tone_hz = sum(band_hz) / 2
    residues_hz = [[channel.fold(tone_hz)] if channel.passes(tone_hz) else [] for channel in channels]
    for count in range(1, len(channels) + 1):
        tones = decode_bounded(channels, residues_hz, band_hz, count=count, max_error_hz=max_error_hz).tones
        if not (tones and tones[0].proven):
            return count - 1
    return len(channels)


def likely_tones(channels: Sequence[Channel], bins_hz: Sequence[float], band_hz: Band) -> int:
    """Return the most tones, of 1, 2, 5 ... 1000, of which the decoder unfolds 95% with confidence.

    A seeded simulation of residues: random frequencies, each at 20 dB SNR, and clocks that have been calibrated.
    """
    rng = np.random.default_rng(0)
    calibrated = [replace(channel, clock_ppm=0) for channel in channels]
    most = 0
    for count in COUNTS:
        scenes = min(math.ceil(_TONES_TRIED / count), _MAX_SCENES)
        right = sum(_net_found(calibrated, bins_hz, band_hz, count, rng) for _ in range(scenes))
        if right < _FOUND_SHARE * count * scenes:
            break
        most = count
    return most


def _net_found(
    channels: Sequence[Channel], bins_hz: Sequence[float], band_hz: Band, count: int, rng: np.random.Generator
) -> int:
    """Decode one scene, and return its right reports less its wrong ones."""
    tones_hz = rng.uniform(*band_hz, count)
    sets = []
    for channel, bin_hz in zip(channels, bins_hz, strict=True):
        sigma_hz = _SIGMA_BINS * bin_hz
        seen_hz = np.sort([channel.fold(hz + rng.normal(0, sigma_hz)) for hz in tones_hz if channel.passes(hz)])
        apart = np.diff(seen_hz, prepend=-math.inf) > 2 * bin_hz  # closer peaks come out as one
        sets.append(ResidueSet(channel, seen_hz[apart], sigma_hz, bin_hz=bin_hz))
    reported_hz = [tone.frequency_hz for tone in decode_likely(sets, band_hz).tones if tone.status == "likely"]
    return sum(1 if np.abs(tones_hz - hz).min() < 2 * max(bins_hz) else -1 for hz in reported_hz)
