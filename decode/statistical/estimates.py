"""Estimating a tone's frequency, level and width from the peaks that have been associated with it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from decode.channel import Band
from decode.compiling import compiled
from decode.residues import Answer, Floats, Indices, Mask, ResidueSet, Tone, amended
from decode.statistical.association import Association, associate
from decode.statistical.candidates import Candidates, middle, tally
from decode.statistical.evidence import Evidence
from decode.statistical.model.mixtures import mixture, urn_weights
from decode.statistical.model.scatter import agreement, with_scatter
from decode.statistical.model.spurs import mark_spurs
from decode.statistical.priors import LearntPriors

_BLANK = Tone(0.0, 0.0, "ambiguous")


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
    association = associate(mark_spurs(Evidence.of(residue_sets)), band_hz, LearntPriors.none(len(residue_sets)))
    readings, _ = fuse(association, association.evidence)
    tones = sorted(describe(association, readings), key=attrgetter("frequency_hz"))
    return Answer(tuple(tones), int(association.unexplained.sum()), association.complete)


def unshared(association: Association) -> Candidates:
    """Return the tones without the peaks that two of them share, since a merged peak lies between their aliases."""
    tones = association.tones
    users = tally(tones.peak, 1.0 * association.likely, association.evidence.size)
    private = _private(tones.peak, association.likely, users)
    return Candidates(np.where(private, tones.peak, -1), tones.reading_hz, tones.weight * private)


@compiled
def _private(peak: Indices, likely: Mask, users: Floats) -> Mask:
    """Mark each tone's peaks that no other likely tone takes. If a tone has no such peak, mark all of its peaks."""
    private = np.empty(peak.shape, np.bool_)
    for row in range(len(peak)):
        count = 0
        for index in range(peak.shape[1]):
            # A likely tone is itself one of the peak's `users`, and any other tone is not.
            private[row, index] = peak[row, index] >= 0 and users[peak[row, index]] == likely[row]
            count += private[row, index]
        for index in range(peak.shape[1]):
            private[row, index] |= count == 0
    return private


def fuse(association: Association, evidence: Evidence) -> tuple[Candidates, Floats]:
    """Weigh each tone's readings by 1/(σ² + s²), where s is the tone's estimated scatter.

    Returns the weighted readings, and how many likely tones have each value of s in the grid.

    Args:
        evidence: The association's evidence, or the same peaks corrected by newer estimates of the clocks.
    """
    tones = unshared(association)
    scatter_grid = association.scatter_grid
    if evidence is not association.evidence:
        tones = replace(tones, reading_hz=tones.reading_hz * (evidence.rate_hz / association.evidence.rate_hz))
        evidence = replace(evidence, blend=association.evidence.blend)
    variance = evidence.variance_of(tones)
    likelihood = agreement(tones, variance, scatter_grid.grid_hz)
    share = np.zeros_like(likelihood)
    belief = association.likely.astype(float)
    for _ in range(3):  # the first round takes each tone alone, and the next two use the scatter of the others
        share = mixture(likelihood, urn_weights(scatter_grid.weights, share, belief))[1]
    # Readings can agree by luck, even all those of a frame. So no scatter is taken to be less than the rig's median.
    grid_hz = np.maximum(scatter_grid.grid_hz, scatter_grid.typical_hz(share=0.5))
    return with_scatter(tones, variance, grid_hz, share), share @ belief


def describe(association: Association, tones: Candidates) -> list[Tone]:
    """Return a `Tone` for each candidate, at f = Σw·f_l / Σw and with σ² = 1/Σw."""
    evidence = association.evidence
    width_hz, power_dbfs, snr_db = (
        middle(column[tones.peak], tones.hit) for column in (evidence.width_hz, evidence.power_dbfs, evidence.snr_db)
    )
    # Every channel sees the same modulation, so that part of the error does not average down.
    sigma_hz = np.sqrt(tones.variance * np.where(width_hz > 0, tones.hits, 1))
    columns = (column.tolist() for column in (tones.frequency_hz, sigma_hz, width_hz, power_dbfs, snr_db))
    return [
        amended(
            _BLANK,
            frequency_hz=hz,
            sigma_hz=sigma,
            status="ambiguous" if why else "likely",
            alternatives_hz=others,
            width_hz=width,
            power_dbfs=known(power),
            snr_db=known(snr),
            reason=why,
        )
        for hz, sigma, width, power, snr, why, others in zip(
            *columns, association.reasons, association.alternatives_hz, strict=True
        )
    ]


def known(value: float) -> float | None:
    """Return a level, or None for one that was not given."""
    return value if math.isfinite(value) else None
