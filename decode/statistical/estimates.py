"""From peaks that belong together to a tone's frequency, level and width."""

import math
from collections.abc import Sequence

import numpy as np

from decode.channel import Band
from decode.residues import Answer, Floats, ResidueSet, Tone
from decode.statistical.association import Association, associate
from decode.statistical.candidates import Candidates, row_sums
from decode.statistical.evidence import Evidence
from decode.statistical.levels import middle


def decode_likely(residue_sets: Sequence[ResidueSet], band_hz: Band) -> Answer:
    """Return the tones that best explain one frame's peaks, when neither their count nor the errors are bounded.

    Peaks may be missing, false or shared between tones. A channel's clock tolerance widens its gates; to estimate
    the clocks, merge sidebands and number tracks, use `Decoder`.

    >>> from decode import Channel
    >>> channels = [Channel(rate_hz) for rate_hz in (2_048_317, 2_201_009, 2_400_077)]
    >>> sets = [ResidueSet(c, [c.fold(868.3e6), c.fold(433.92e6)], sigma_hz=5) for c in channels]
    >>> [(round(tone.frequency_hz), tone.status) for tone in decode_likely(sets, (0, 1e9)).tones]
    [(433920000, 'likely'), (868300000, 'likely')]
    """
    association = associate(Evidence(residue_sets), band_hz)
    tones = sorted(estimate_tones(association), key=lambda tone: tone.frequency_hz)
    return Answer(tuple(tones), int(association.unexplained.sum()), association.complete)


def unshared(association: Association) -> Candidates:
    """Return the tones with no weight on a peak that two of them share, as it lies between their places."""
    tones = association.tones
    private = np.bincount(tones.peak[tones.hit], minlength=association.evidence.size + 1)[tones.peak] == 1
    private |= ~private.any(axis=1, keepdims=True)
    return Candidates(np.where(private, tones.peak, -1), tones.reading_hz, tones.weight * private)


def estimate_tones(
    association: Association, scale: Floats | float = 1.0, clock_sigma: Floats | None = None
) -> list[Tone]:
    """Fuse each tone's readings by their information: f = Σ(f_l/σ_l²) / Σ(1/σ_l²), and 1/σ² = Σ(1/σ_l²).

    Args:
        scale, clock_sigma: A correction to each channel's readings and what is still unknown of its clock, if the
            clocks have been estimated again since the peaks were associated.
    """
    evidence, tones = association.evidence, unshared(association)
    clock_sigma = evidence.clock_sigma if clock_sigma is None else clock_sigma
    variance = evidence.sigma_hz[tones.peak] ** 2 + (clock_sigma * tones.frequency_hz[:, None]) ** 2
    tones = Candidates(tones.peak, tones.reading_hz * scale, tones.hit / variance)
    width_hz, power_dbfs, snr_db = (
        middle(column[tones.peak], tones.hit) for column in (evidence.width_hz, evidence.power_dbfs, evidence.snr_db)
    )
    misfit = row_sums(tones.weight * (tones.reading_hz - tones.frequency_hz[:, None]) ** 2) / np.maximum(
        tones.hits - 1, 1
    )
    # Every channel sees the same modulation, so that part of the error does not average down. Readings that
    # disagree far more than they should speak for themselves.
    sigma_hz = np.sqrt(tones.variance * np.where(width_hz > 0, tones.hits, 1) * np.where(misfit > 6, misfit, 1))
    columns = (
        column.tolist() for column in (tones.frequency_hz, sigma_hz, association.likely, width_hz, power_dbfs, snr_db)
    )
    return [
        Tone(frequency, sigma, "likely" if likely else "ambiguous", alternatives, width, _known(power), _known(snr))
        for frequency, sigma, likely, width, power, snr, alternatives in zip(
            *columns, association.alternatives_hz, strict=True
        )
    ]


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
