"""Detecting a frame's harmonic series, and taking their harmonics out of the evidence for the data association.

At any frequency where a fundamental fits, all its harmonics fit too. So they say nothing about its Nyquist zone, and
only refine its frequency. They also go on beyond any band, so if they were left in, they would be taken for tones at
their twins inside the band.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band
from decode.receiver.products import WORST_LOOKALIKE_DBC
from decode.residues import CLIPPING_SHARE, Floats, Mask
from decode.statistical.evidence import Evidence
from decode.statistical.ranked_peaks import RankedPeaks
from decode.statistical.series.comb import SWELL_DB, Comb, comb_from
from decode.statistical.series.spread import spread_comb

_SURE_ODDS = 1000.0  # twice those of a likely tone
_SEEDS = 64  # a limit on work: the peaks of one receiver that are screened as fundamentals
_MAX_GROWN = 12  # a limit on work: how many of those are followed up
_FIRST_ORDERS = np.arange(2, 8)
_COMPARED_ORDERS = 16  # how many harmonics are compared between two receivers
_ALIKE_DB = 6.0  # their levels may differ this much, since responses are not flat and faint levels are noisy
_MIN_OVERTONES = 2  # on a raster, one tone is often at another's multiple


def find_combs(spectra: RankedPeaks, band_hz: Band) -> list[Comb]:
    """Return the combs of all receivers.

    A series needs high odds in one receiver, and a similar comb in another. A lone comb needs far higher odds.
    """
    evidence = spectra.evidence
    combs = [comb for seeds in _seeds(spectra, band_hz).values() for comb in _combs_in(spectra, seeds, band_hz)]
    is_alone = np.count_nonzero(evidence.counts(evidence.clear)) < 2

    def is_sure(comb: Comb) -> bool:
        others = [other.log_odds for other in combs if are_alike(comb, other, evidence)]
        if others or is_alone:
            return max(comb.log_odds, *others, 0) > math.log(_SURE_ODDS)
        # A clock at a round frequency may have too few distinct aliases to make a comb in all receivers but one. Accept
        # a lone comb only on the strongest peak, since a raster or a power supply can imitate a weaker one. Accept none
        # behind a mixer, where the clock's error hides that a raster is round.
        is_strongest = comb.base == spectra.ranked[comb.channel, 0]
        return is_strongest and not evidence.center_hz[comb.channel] and comb.log_odds > 2 * math.log(_SURE_ODDS)

    return list(filter(is_sure, combs))


def _seeds(spectra: RankedPeaks, band_hz: Band) -> dict[int, list[tuple[int, float]]]:
    """Return, by receiver, the possible fundamentals and their aliases.

    They are the strong peaks that have other peaks at their first few multiples. A receiver with a mixer is left out
    if the band is under an octave wide, where harmonics are of no use.
    """
    evidence = spectra.evidence
    channel = np.flatnonzero((evidence.center_hz == 0) | (2 * band_hz[0] <= band_hz[1]))
    base = spectra.ranked[channel, :_SEEDS]
    center_hz = evidence.center_hz[channel, None]
    alias_hz = center_hz + evidence.residue_hz[base]
    if (mirrored := evidence.real[channel, None] & (center_hz != 0)).any():
        base = np.hstack([base, np.where(mirrored, base, -1)])
        alias_hz = center_hz + evidence.residue_hz[base] * np.repeat([1, -1], base.shape[1] // 2)
    offset_hz = _FIRST_ORDERS * alias_hz[..., None] - center_hz[..., None]
    seen, level_dbfs = spectra.look_up(channel[:, None, None], offset_hz, _FIRST_ORDERS * evidence.sigma_hz[base, None])
    shown = evidence.usable[seen] & (seen != base[..., None]) & (level_dbfs < spectra.level_dbfs[base, None] + SWELL_DB)
    seeds: dict[int, list[tuple[int, float]]] = {}
    for row, column in zip(*np.nonzero((shown.sum(axis=2) >= _MIN_OVERTONES) & evidence.clear[base]), strict=True):
        seeds.setdefault(int(channel[row]), []).append((int(base[row, column]), float(alias_hz[row, column])))
    return seeds


def _combs_in(spectra: RankedPeaks, seeds: list[tuple[int, float]], band_hz: Band) -> list[Comb]:
    """Return one receiver's combs that are more probable than not, trying the strongest fundamental first."""
    combs: list[Comb] = []
    free = spectra.evidence.usable.copy()
    followed = 0
    for base, alias_hz in seeds:
        if not free[base]:
            continue
        followed += 1
        if followed > _MAX_GROWN:
            break
        # The harmonics of short pulses are all about as strong, so an earlier comb may be a part of this one.
        bases = np.isin(np.arange(len(free)), [each.base for each in combs])
        comb = _best_comb(spectra, base, alias_hz, free | bases, band_hz)
        if comb.log_odds > 0 and (parts := [each for each in combs if each.base in comb.peak]):
            combs = [each for each in combs if each.base not in comb.peak]
            free[np.concatenate([each.peak for each in parts])] = True
            comb = _best_comb(spectra, base, alias_hz, free, band_hz)
        if comb.log_odds > 0 and len(set(comb.order.tolist())) > _MIN_OVERTONES:
            combs.append(comb)
            free[comb.peak] = False
    return combs


def _best_comb(spectra: RankedPeaks, base: int, alias_hz: float, free: Mask, band_hz: Band) -> Comb:
    """Return the comb of a steady clock, or that of a spread-spectrum clock if it explains over twice as many peaks.

    The margin is needed because a steady clock's harmonics may also fold into a row of evenly spaced lines.
    """
    steady = comb_from(spectra, base, alias_hz, free, band_hz)
    spread = spread_comb(spectra, base, alias_hz, free)
    return spread if spread and spread.log_odds > 0 and len(spread.peak) > 2 * len(steady.peak) else steady


def are_alike(comb: Comb, other: Comb, evidence: Evidence) -> bool:
    """Return whether two receivers' combs have mostly the same first harmonics, at the same levels."""
    if comb.channel == other.channel:
        return False
    mine, theirs = (levels_dbc(each, evidence, _COMPARED_ORDERS) for each in (comb, other))
    shared = [order for order in mine.keys() & theirs.keys() if order > 1]
    agreeing = sum(abs(mine[order] - theirs[order]) < _ALIKE_DB for order in shared)
    # The noisier receiver lacks the faint harmonics, so compare with the length of the shorter comb.
    return agreeing >= max(_MIN_OVERTONES, 2 / 3 * (min(len(mine), len(theirs)) - 1))


def levels_dbc(comb: Comb, evidence: Evidence, last: int) -> dict[int, float]:
    """Return the level of each of a comb's harmonics up to number `last`, relative to the fundamental."""
    power = np.bincount(comb.order, 10 ** (evidence.power_dbfs[comb.peak] / 10))[: last + 1]
    return {order: 10 * math.log10(power[order] / power[1]) for order in np.flatnonzero(power).tolist()}


def without_overtones(evidence: Evidence, measured: Evidence, combs: Sequence[Comb]) -> Evidence:
    """Return the evidence with each comb reduced to its fundamental, at the refined frequency.

    The comb's other peaks become unusable, but stay in the table because they can still hide a tone.

    Args:
        measured: The evidence in which the combs were found.
    """
    if not combs:
        return evidence
    names = "residue_hz", "sigma_hz", "power_dbfs", "usable", "harmonic", "last_order"
    residue_hz, sigma_hz, power_dbfs, usable, harmonic, last_order = (getattr(evidence, key).copy() for key in names)
    for comb in combs:
        base, rate_hz = comb.base, evidence.rate_hz[comb.channel]
        alias_hz = (comb.alias_hz - evidence.center_hz[comb.channel]) % rate_hz
        residue_hz[base] = min(alias_hz, rate_hz - alias_hz) if evidence.real[comb.channel] else alias_hz
        sigma_hz[base], power_dbfs[base] = comb.sigma_hz, total_dbfs(measured.power_dbfs[comb.peak[comb.order == 1]])
        usable[comb.peak[1:]] = harmonic[comb.peak] = False
        last_order[base] = comb.order.max() if is_source(measured, comb) else 0
    columns = residue_hz, sigma_hz, power_dbfs, usable, harmonic, last_order
    return replace(evidence, **dict(zip(names, columns, strict=True)))


def is_source(evidence: Evidence, comb: Comb) -> bool:
    """Return whether a comb's harmonics are too strong for its receiver to have made them."""
    overtones_dbc = evidence.power_dbfs[comb.peak[comb.order > 1]] - evidence.power_dbfs[comb.base]
    return bool(evidence.clipped[comb.channel] <= CLIPPING_SHARE and (overtones_dbc > WORST_LOOKALIKE_DBC).any())


def total_dbfs(levels_dbfs: Floats) -> float:
    """Return the level of the summed power of some lines."""
    return 10 * math.log10(float(np.sum(10 ** (levels_dbfs / 10))))
