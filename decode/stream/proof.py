"""Raising a frame's answer to "proven" when the user's bounds and the theorems allow it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from decode.channel import Band
from decode.exact.bounded import decode_bounded
from decode.residues import Answer, ResidueSet, Tone
from decode.statistical.evidence import Evidence


@dataclass(frozen=True)
class Bounds:
    """There are at most `count` tones, all in the band, and every residue is off by less than `max_error_hz`."""

    count: int
    max_error_hz: float

    def __post_init__(self) -> None:
        if self.count < 1 or not 0 < self.max_error_hz < math.inf:
            raise ValueError(
                f"bounds need a count from 1 up and an error above 0, not {self.count} and {self.max_error_hz}"
            )


def prove(likely: Answer, sets: Sequence[ResidueSet], band_hz: Band, bounds: Bounds) -> Answer:
    """Return the bounded decoder's answer if it is proven, and otherwise the statistical one."""
    evidence = Evidence(sets)
    if not evidence.usable.any():
        return replace(likely, within_bounds=True)
    peaks = [np.flatnonzero(evidence.usable & (evidence.channel == index)) for index in range(len(sets))]
    residues_hz = [evidence.residue_hz[peak].tolist() for peak in peaks]
    bounded = decode_bounded(
        evidence.channels, residues_hz, band_hz, count=bounds.count, max_error_hz=bounds.max_error_hz
    )
    if not bounded.tones or not all(tone.proven for tone in bounded.tones):
        return replace(likely, within_bounds=bounded.fits if bounded.complete else None)

    tones = []
    for tone in bounded.tones:
        own = [
            _nearest_peak(evidence, index, tone.frequency_hz) for index in range(len(sets)) if evidence.circles[index]
        ]
        power_dbfs, snr_db = (float(np.median(column[own])) for column in (evidence.power_dbfs, evidence.snr_db))
        tones.append(
            Tone(
                tone.frequency_hz,
                sigma_hz=float(np.sqrt(evidence.variance(np.array(own), np.array(tone.frequency_hz)).mean())),
                status="proven",
                width_hz=float(np.median(evidence.width_hz[own])),
                power_dbfs=power_dbfs if math.isfinite(power_dbfs) else None,
                snr_db=snr_db if math.isfinite(snr_db) else None,
                error_bound_hz=tone.error_bound_hz,
            )
        )
    return Answer(tuple(tones), unexplained_peaks=0, within_bounds=True)


def _nearest_peak(evidence: Evidence, index: int, frequency_hz: float) -> int:
    peak, offset_hz = evidence.neighbours(index, np.array([frequency_hz]))
    return int(peak.flat[np.abs(offset_hz).argmin()])
