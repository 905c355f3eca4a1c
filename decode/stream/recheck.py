"""Checking a frame against the last data association, which is far quicker than making a new one.

If a frame has the same peaks as the last one, at the same levels, and they still fit, then the same tones explain it.
Their frequencies and levels are still measured from this frame's peaks alone. Only a plain scene is reused: all its
tones are likely lines that every receiver shows, and no clear peak is left over. Two full searches in a row must have
found the scene, so that one frame's lucky result is not carried forward.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from decode.channel import Band
from decode.residues import FAINT_DB, Answer, Floats, Indices, Mask
from decode.statistical.association import Association
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.levels import level_noise_db
from decode.statistical.search.passes import pairs_of
from decode.statistical.series.comb import unfolded
from decode.stream.prepared_frame import PreparedFrame

MAX_CHECKS = 15  # frames between two full searches, which then take a fifth of the time
# A peak whose level moves by more than this, beyond its noise, may have begun or ceased to be a distortion product.
_STEADY_DB = 1.0
_MIN_CHANNELS = 3  # with two, chance pairs are so common that each frame's stray peaks change the odds


@dataclass(frozen=True)
class _Scene:
    """A plain frame's channel names, its peaks as measured, and its association."""

    names: Sequence[str]
    measured: Evidence
    association: Association


class Rechecker:
    """Remembers the last plain scene, and checks new frames against it."""

    def __init__(self, band_hz: Band) -> None:
        self._band_hz, self._checks_left = band_hz, 0
        self._scene: _Scene | None = None

    def check(
        self, names: Sequence[str], measured: Evidence, under_clocks: Callable[[Evidence], Evidence]
    ) -> tuple[PreparedFrame, Association] | None:
        """Return the last association with this frame's peaks in it, or None if the frame has to be searched."""
        if not (self._scene and self._checks_left):
            return None
        moved = _moves(self._scene, names, measured)
        if moved is None:
            return None
        before = self._scene.association
        marked = _marked_alike(measured, before.evidence, moved)
        evidence = under_clocks(marked).gated_for(before.evidence.scatter_hz)
        peak = moved[before.tones.peak]
        expected_hz = np.repeat(before.tones.frequency_hz, peak.shape[1])
        tones = Candidates(peak, unfolded(evidence, peak.ravel(), expected_hz).reshape(peak.shape), before.tones.weight)
        still_fits = (tones.offset_hz**2 * tones.weight < GATE_SIGMAS**2).all() and _in_band(tones, self._band_hz)
        rest = evidence.usable.copy()
        rest[moved] = False
        if not still_fits or _may_hold_a_tone(evidence, rest, self._band_hz):
            return None
        association = replace(before, evidence=evidence, tones=tones, unassociated=np.zeros(len(rest), bool))
        self._scene = _Scene(names, marked, association)
        self._checks_left -= 1
        return PreparedFrame(self._band_hz, marked), association

    def remember(self, names: Sequence[str], prepared: PreparedFrame, association: Association, answer: Answer) -> None:
        """Store the outcome of a full search, and allow checks if it confirms the last scene."""
        last, self._scene = self._scene, None
        if _is_plain(prepared, association, answer):
            self._scene = _Scene(names, prepared.evidence, association)
        is_confirmed = last and self._scene and _are_same(last.association.tones, association.tones, prepared.evidence)
        self._checks_left = MAX_CHECKS if is_confirmed else 0


def _is_plain(prepared: PreparedFrame, association: Association, answer: Answer) -> bool:
    evidence, tones = association.evidence, association.tones
    if prepared.combs or evidence.has_wide or not evidence.has_levels or len(evidence.channels) < _MIN_CHANNELS:
        return False
    if answer.diagnosis or association.out_of_band or any(tone.reason for tone in answer.tones):
        return False
    is_sure = association.complete and len(tones) and association.likely.all() and tones.hit.all()
    return bool(is_sure and not (evidence.clear & association.unexplained).any())


def _are_same(tones: Candidates, others: Candidates, evidence: Evidence) -> bool:
    if len(tones) != len(others):
        return False
    return bool((np.abs(np.sort(tones.frequency_hz) - np.sort(others.frequency_hz)) < evidence.reach_hz.min()).all())


def _in_band(tones: Candidates, band_hz: Band) -> bool:
    return bool(band_hz[0] <= tones.frequency_hz.min() and tones.frequency_hz.max() <= band_hz[1])


def _moves(scene: _Scene, names: Sequence[str], now: Evidence) -> Indices | None:
    """Map each of the scene's peaks to the same peak in this frame, with -1 for a faint stray.

    Returns None if a peak that matters has appeared, vanished, moved or changed its level.
    """
    then = scene.measured
    if names != scene.names or now.channels != then.channels or now.has_wide or not (now.has_levels and now.size):
        return None
    lasting = then.usable & (then.margin_db >= FAINT_DB)
    lasting[scene.association.tones.peak] = True
    old = np.flatnonzero(lasting)
    new = _nearest(now, then.channel[old], then.residue_hz[old])
    level_gate_db = _STEADY_DB + GATE_SIGMAS * level_noise_db(then.snr_db[old])
    is_same = now.usable[new] & (now.channel[new] == then.channel[old])
    is_same &= np.abs(now.residue_hz[new] - then.residue_hz[old]) < then.reach_hz[old] / 2
    is_same &= np.abs(now.power_dbfs[new] - then.power_dbfs[old]) < level_gate_db
    is_new = now.usable & (now.margin_db >= FAINT_DB)
    is_new[new] = False
    if not is_same.all() or is_new.any():
        return None
    moved = np.full(len(lasting), -1)
    moved[old] = new
    return moved


def _nearest(evidence: Evidence, channel: Indices, residue_hz: Floats) -> Indices:
    """Return the peak nearest to each residue. The channels are laid end to end, so one search serves them all."""
    stride_hz = 4 * evidence.rate_hz.max()
    places_hz = evidence.channel[:-1] * stride_hz + evidence.residue_hz[:-1]
    order = places_hz.argsort()
    borders_hz = (places_hz[order[1:]] + places_hz[order[:-1]]) / 2
    return np.asarray(order[borders_hz.searchsorted(channel * stride_hz + residue_hz)])


def _marked_alike(now: Evidence, then: Evidence, moved: Indices) -> Evidence:
    """Copy the marks for products, pickup and harmonics from the earlier frame's peaks to this frame's."""
    if not (then.own.any() or then.harmonic.any()):
        return now
    marks = np.zeros((3, now.size + 1), bool)
    marks[:, moved] = then.product, then.pickup, then.harmonic
    marks[:, -1] = False  # the blank "no peak" element, to which the faint strays were mapped
    product, pickup, harmonic = marks
    return replace(now, product=product, pickup=pickup, harmonic=harmonic)


def _may_hold_a_tone(evidence: Evidence, faint: Mask, band_hz: Band) -> bool:
    """Return whether the remaining faint peaks coincide at any frequency.

    With four channels or more it takes three peaks, since noise often makes a pair.
    """
    least = 2 if len(evidence.channels) == _MIN_CHANNELS else 3
    if np.count_nonzero(evidence.counts(faint)) < least:
        return False
    return bool((pairs_of(evidence, faint, band_hz).hits >= least).any())
