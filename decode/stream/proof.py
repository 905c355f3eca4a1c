"""Raising a frame's answer to "proven" when the user's bounds and the theorems allow it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from decode.channel import Band
from decode.exact.bounded import decode_bounded
from decode.residues import Answer, Indices, ResidueSet, Tone, amended
from decode.statistical.estimates import known
from decode.statistical.evidence import GATE_SIGMAS, Evidence

_USUAL_SPUR_DBC = -18.0  # an I/Q image of an uncalibrated radio is at -20 to -40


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


def prove(likely: Answer, lines: Sequence[Tone], evidence: Evidence, band_hz: Band, bounds: Bounds) -> Answer:
    """Return the bounded decoder's answer if it is proven, and otherwise the statistical one.

    The proof is from the peaks as measured, and accounts for all of them but the spikes at the centres.

    Args:
        lines: The statistical decoder's tones before merging. They are corrected for the clocks, so they are the better
            estimates.
    """
    evidence = replace(evidence, usable=evidence.usable | (np.abs(evidence.offset_hz) > evidence.reach_hz))
    if not evidence.usable.any():
        return replace(likely, within_bounds=True)
    residues_hz = [evidence.residue_hz[rows][evidence.usable[rows]].tolist() for rows in evidence.rows]
    bounded = decode_bounded(
        evidence.channels, residues_hz, band_hz, count=bounds.count, max_error_hz=bounds.max_error_hz
    )
    unproven = replace(likely, within_bounds=bounded.fits if bounded.complete else None)
    if not bounded.tones or not all(tone.proven for tone in bounded.tones):
        return unproven

    tones = []
    active = np.flatnonzero(evidence.counts(evidence.usable)).tolist()
    for tone in bounded.tones:
        own = np.array([_nearest_peak(evidence, index, tone.frequency_hz) for index in active])
        if _is_usual_spur(evidence, own):
            return unproven
        columns = evidence.width_hz, evidence.power_dbfs, evidence.snr_db
        width_hz, power_dbfs, snr_db = (float(np.median(column[own])) for column in columns)
        drift_hz = evidence.clock_sigma[active] * tone.frequency_hz
        sigma_hz = float(np.sqrt(np.mean(evidence.error_hz[own] ** 2 + drift_hz**2)))
        rough = Tone(tone.frequency_hz, sigma_hz, "proven", (), width_hz, known(power_dbfs), known(snr_db))
        within = [line for line in lines if abs(line.frequency_hz - tone.frequency_hz) <= tone.error_bound_hz]
        best = replace(within[0], status="proven", alternatives_hz=(), reason=None) if len(within) == 1 else rough
        tones.append(replace(best, error_bound_hz=tone.error_bound_hz + abs(best.frequency_hz - tone.frequency_hz)))
    return Answer(tuple(tones), unexplained_peaks=0, within_bounds=True)


def with_known_count(likely: Answer, sets: Sequence[ResidueSet], band_hz: Band, count: int) -> Answer:
    """Return the answer for residues with Gaussian errors, given that at most `count` tones made all of them.

    No peak can then be a stray. What a bound of 4.5σ would prove is "likely", since an error may yet pass that bound.
    """
    evidence = Evidence.of(sets)
    bounds = Bounds(count, GATE_SIGMAS * float(evidence.sigma_hz[:-1].max(initial=0) or 1))
    answer = prove(likely, likely.tones, evidence, band_hz, bounds)
    as_likely = {"status": "likely", "error_bound_hz": None}
    return replace(answer, tones=tuple(amended(t, **as_likely) if t.status == "proven" else t for t in answer.tones))


def _nearest_peak(evidence: Evidence, index: int, frequency_hz: float) -> int:
    peak, offset_hz = evidence.aliased_spectra.neighbours(index, np.array([frequency_hz]))
    return int(peak.flat[np.abs(offset_hz).argmin()])


def _is_usual_spur(evidence: Evidence, peak: Indices) -> bool:
    """Return whether most of a tone's peaks are pickup, or faint distortion products.

    Bounds are the user's statement that every peak belongs to a tone. We accept that, except for the spurs that every
    receiver makes.
    """
    faint = evidence.power_dbfs[peak] < evidence.power_dbfs[evidence.usable].max() + _USUAL_SPUR_DBC
    return bool(np.mean(evidence.pickup[peak] | (evidence.product[peak] & faint)) >= 0.5)
