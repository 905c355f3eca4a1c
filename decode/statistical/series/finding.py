"""A frame's harmonic series, and the evidence that is left for the data association once they are taken out.

Where a fundamental fits, so do all its harmonics, so they are no further evidence of its fold. They only sharpen it.
And since they go on beyond any band, they would otherwise be taken for tones at their twins inside it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band
from decode.receiver.products import WORST_LOOKALIKE_DBC
from decode.residues import CLIPPING_SHARE, Floats, Mask
from decode.statistical.evidence import Evidence
from decode.statistical.ranking import RankedPeaks
from decode.statistical.series.comb import SWELL_DB, Comb, comb_from
from decode.statistical.series.spread import spread_comb

_SURE_ODDS = 1000.0  # twice those of a likely tone
_SEEDS, _MOST_GROWN = 64, 12  # in each receiver, the peaks that are tried and that are followed: limits on work
_FIRST_ORDERS = np.arange(2, 8)
_COMPARED_ORDERS, _ALIKE_DB = 16, 6.0  # a receiver's response has a shape of its own, and a faint level is rough
_FEWEST_OVERTONES = 2  # on a raster, one tone is often at another's multiple


def find_combs(spectra: RankedPeaks, band_hz: Band) -> list[Comb]:
    """Return all the receivers' combs. A series must be sure in one, and show alike in a second or be far surer."""
    evidence = spectra.evidence
    combs = [comb for seeds in _seeds(spectra, band_hz).values() for comb in _combs_in(spectra, seeds, band_hz)]
    is_alone = np.count_nonzero(evidence.counts(evidence.clear)) < 2

    def is_sure(comb: Comb) -> bool:
        others = [other.log_odds for other in combs if are_alike(comb, other, evidence)]
        if others or is_alone:
            return max(comb.log_odds, *others, 0) > math.log(_SURE_ODDS)
        # A round clock may have too few places in all receivers but one. A raster or a supply can fake a weaker comb,
        # and behind a mixer the clock's error hides that the raster is round.
        is_strongest = comb.base == spectra.ranked[comb.channel, 0]
        return is_strongest and not evidence.center_hz[comb.channel] and comb.log_odds > 2 * math.log(_SURE_ODDS)

    return list(filter(is_sure, combs))


def _seeds(spectra: RankedPeaks, band_hz: Band) -> dict[int, list[tuple[int, float]]]:
    """By receiver, the strong peaks that have others at their first few multiples, each with its place.

    A receiver with a mixer and a band of under an octave has no use for a fundamental's harmonics, and is left out.
    """
    evidence = spectra.evidence
    channel = np.flatnonzero((evidence.center_hz == 0) | (2 * band_hz[0] <= band_hz[1]))
    base, center_hz = spectra.ranked[channel, :_SEEDS], evidence.center_hz[channel, None]
    place_hz = center_hz + evidence.residue_hz[base]
    if (mirrored := evidence.real[channel, None] & (center_hz != 0)).any():
        base = np.hstack([base, np.where(mirrored, base, -1)])
        place_hz = center_hz + evidence.residue_hz[base] * np.repeat([1, -1], base.shape[1] // 2)
    offset_hz = _FIRST_ORDERS * place_hz[..., None] - center_hz[..., None]
    seen, level_dbfs = spectra.look(channel[:, None, None], offset_hz, _FIRST_ORDERS * evidence.sigma_hz[base, None])
    shown = evidence.usable[seen] & (seen != base[..., None]) & (level_dbfs < spectra.level_dbfs[base, None] + SWELL_DB)
    seeds: dict[int, list[tuple[int, float]]] = {}
    for row, column in zip(*np.nonzero((shown.sum(axis=2) >= _FEWEST_OVERTONES) & evidence.clear[base]), strict=True):
        seeds.setdefault(int(channel[row]), []).append((int(base[row, column]), float(place_hz[row, column])))
    return seeds


def _combs_in(spectra: RankedPeaks, seeds: list[tuple[int, float]], band_hz: Band) -> list[Comb]:
    """One receiver's combs that are more probable than not, from the strongest."""
    combs, free, work = list[Comb](), spectra.evidence.usable.copy(), 0
    for base, place_hz in seeds:
        if not free[base] or (work := work + 1) > _MOST_GROWN:
            continue
        # The harmonics of short pulses are all about as strong, so an earlier comb may be a part of this one.
        bases = np.isin(np.arange(len(free)), [each.base for each in combs])
        comb = _best_comb(spectra, base, place_hz, free | bases, band_hz)
        if comb.log_odds > 0 and (parts := [each for each in combs if each.base in comb.peak]):
            combs = [each for each in combs if each.base not in comb.peak]
            free[np.concatenate([each.peak for each in parts])] = True
            comb = _best_comb(spectra, base, place_hz, free, band_hz)
        if comb.log_odds > 0 and len(set(comb.order.tolist())) > _FEWEST_OVERTONES:
            combs.append(comb)
            free[comb.peak] = False
    return combs


def _best_comb(spectra: RankedPeaks, base: int, place_hz: float, free: Mask, band_hz: Band) -> Comb:
    """The harmonics of a steady clock may fold into a row of lines too, so a spread one must explain far more."""
    steady, spread = comb_from(spectra, base, place_hz, free, band_hz), spread_comb(spectra, base, place_hz, free)
    return spread if spread and spread.log_odds > 0 and len(spread.peak) > 2 * len(steady.peak) else steady


def are_alike(comb: Comb, other: Comb, evidence: Evidence) -> bool:
    """Return whether two receivers' combs have mostly the same first harmonics, at the same levels."""
    if comb.channel == other.channel:
        return False
    mine, theirs = (levels_dbc(each, evidence, _COMPARED_ORDERS) for each in (comb, other))
    shared = [order for order in mine.keys() & theirs.keys() if order > 1]
    agreeing = sum(abs(mine[order] - theirs[order]) < _ALIKE_DB for order in shared)
    # The noisier receiver lacks the faint harmonics, so the shorter comb is the measure.
    return agreeing >= max(_FEWEST_OVERTONES, 2 / 3 * (min(len(mine), len(theirs)) - 1))


def levels_dbc(comb: Comb, evidence: Evidence, last: int) -> dict[int, float]:
    """Return the level of each of a comb's harmonics up to some number, under the fundamental's."""
    power = np.bincount(comb.order, 10 ** (evidence.power_dbfs[comb.peak] / 10))[: last + 1]
    return {order: 10 * math.log10(power[order] / power[1]) for order in np.flatnonzero(power).tolist()}


def without_overtones(evidence: Evidence, measured: Evidence, combs: Sequence[Comb]) -> Evidence:
    """Return the evidence in which each comb is one sharp peak. Its other peaks can still hide a tone.

    Args:
        measured: The evidence in which the combs were found.
    """
    if not combs:
        return evidence
    names = "residue_hz", "sigma_hz", "power_dbfs", "usable", "harmonic", "last_order"
    residue_hz, sigma_hz, power_dbfs, usable, harmonic, last_order = (getattr(evidence, key).copy() for key in names)
    for comb in combs:
        base, rate_hz = comb.base, evidence.rate_hz[comb.channel]
        place_hz = (comb.place_hz - evidence.center_hz[comb.channel]) % rate_hz
        residue_hz[base] = min(place_hz, rate_hz - place_hz) if evidence.real[comb.channel] else place_hz
        sigma_hz[base], power_dbfs[base] = comb.sigma_hz, total_dbfs(measured.power_dbfs[comb.peak[comb.order == 1]])
        usable[comb.peak[1:]] = harmonic[comb.peak] = False
        last_order[base] = comb.order.max() * is_source(measured, comb)
    columns = residue_hz, sigma_hz, power_dbfs, usable, harmonic, last_order
    return replace(evidence, **dict(zip(names, columns, strict=True)))


def is_source(evidence: Evidence, comb: Comb) -> bool:
    """Return whether a comb's harmonics are too strong for its receiver to have made them."""
    overtones_dbc = evidence.power_dbfs[comb.peak[comb.order > 1]] - evidence.power_dbfs[comb.base]
    return bool(evidence.clipped[comb.channel] <= CLIPPING_SHARE and (overtones_dbc > WORST_LOOKALIKE_DBC).any())


def total_dbfs(levels_dbfs: Floats) -> float:
    """Return the level of some lines together."""
    return 10 * math.log10(float(np.sum(10 ** (levels_dbfs / 10))))
