"""Strong peaks that fit no tone."""

from collections.abc import Sequence

import numpy as np

from decode.residues import Floats, Mask, Stray
from decode.statistical.association import Association
from decode.statistical.evidence import Evidence
from decode.statistical.model.densities import skirt_hz

STRONG_DB = 10.0  # a strong peak is this far over the threshold of detection, so that anyone would see it
MAX_STRAYS = 8  # the most that one frame lists


def strong_unassociated(association: Association) -> Mask:
    """Mark the strong unassociated peaks, apart from those that lie on a tone or on a stronger tone's skirt."""
    evidence = association.evidence
    tones = association.tones[association.credible]
    strong = association.unassociated & (evidence.margin_db > STRONG_DB) & evidence.has_levels
    if strong.any() and len(tones):
        width_hz = tones.mean(evidence.width_hz)
        weaker = evidence.margin_db[strong, None] < tones.mean(evidence.margin_db)
        within_hz = np.where(weaker, skirt_hz(width_hz, evidence.bin_hz.max()), width_hz / 2)
        strong[strong] = ~near_alias(evidence, strong, tones.frequency_hz, within_hz).any(axis=1)
    return strong


def strays_of(association: Association, strong: Mask, names: Sequence[str]) -> tuple[Stray, ...]:
    """Return the strongest of the `strong` peaks that no reported tone takes."""
    evidence = association.evidence
    peak = np.flatnonzero(strong & association.unexplained)
    peak = peak[(-evidence.margin_db[peak]).argsort(kind="stable")[:MAX_STRAYS]]
    columns = (column[peak].tolist() for column in (evidence.channel, evidence.offset_hz, evidence.power_dbfs))
    return tuple(Stray(names[index], hz, dbfs) for index, hz, dbfs in zip(*columns, strict=True))


def near_alias(evidence: Evidence, chosen: Mask, frequency_hz: Floats, within_hz: Floats) -> Mask:
    """Return, for each chosen peak and each frequency, whether the peak is near the frequency's alias."""
    channel = evidence.channel[chosen, None]
    rate_hz = evidence.rate_hz[channel]
    residue_hz = evidence.residue_hz[chosen, None]
    sign = np.where(evidence.real[channel], -1, 1)
    offsets_hz = (frequency_hz - evidence.center_hz[channel] - image_hz for image_hz in (residue_hz, sign * residue_hz))
    distances_hz = [np.abs(hz - rate_hz * np.rint(hz / rate_hz)) for hz in offsets_hz]
    return np.asarray(np.minimum(*distances_hz) < within_hz + evidence.reach_hz[chosen, None])
