"""Peaks that a receiver makes itself. They can agree in every receiver, so no remainder check would remove them.

Distortion and sampling commute. So a product of tones at offsets r_i from the centre lies at Σ n_i·r_i modulo the
rate, and can be found in each receiver by itself, before any tone or clock is known.
"""

import itertools
import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from decode.receiver.products import (
    WORST_AMONG_TRUE_DBC,
    WORST_CLIPPED_DBC,
    WORST_DBC,
    WORST_LOOKALIKE_DBC,
    clipping_dbc,
    worst_dbc,
)
from decode.residues import CLIPPING_SHARE, Floats, Indices, Mask
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.levels import level_noise_db
from decode.statistical.ranking import RankedPeaks

_SLACK_DB = 10.0  # how far one product may stray from the level that its family has, as filters are not flat
# The orders that are tried, and among how many of the strongest peaks: at first, and once any product has shown.
_Look = tuple[tuple[range, int], ...]
_FIRST_LOOK = ((range(2, 4), 3),)
_FULL_LOOK = ((range(2, 4), 10), (range(4, 6), 4), (range(6, 10), 3), (range(10, 16), 2), (range(16, 32), 1))
_HARMONICS = np.arange(2, 32)
_PAIR_DB = 2.0  # a real voltage is as strong on either side of the centre, but for an image at -20 dB
_SUPPLY_DRIFT = 1e-3  # of its frequency, between two receivers' captures
_ONE_SIDED_DB = 6.0  # this near the threshold, noise can take away one side of a pair
_MOST_PAIRS, _LOW_MULTIPLES, _MOST_SUPPLY_LINES = 48, 5, 64  # limits on work, and on chance


def mark_spurs(evidence: Evidence) -> Evidence:
    """Return the evidence with `product`, `pickup` and `harmonic` filled in. Without levels, none can be told."""
    return marked(spectra) if (spectra := ranked(evidence)) else evidence


def ranked(evidence: Evidence) -> RankedPeaks | None:
    """Return the peaks by level, or None if no receiver has two whose levels are known."""
    has_some = evidence.has_levels and evidence.counts(evidence.usable).max() > 1
    return RankedPeaks(evidence, least=_FULL_LOOK[0][1]) if has_some else None


def marked(spectra: RankedPeaks) -> Evidence:
    """Return what `mark_spurs` does, for peaks that have been ranked."""
    evidence = spectra.evidence
    product, paired = np.zeros((2, evidence.size + 1), bool)
    (images, twins), multiple = mirrors(spectra), multiples(spectra)
    product[images], product[distortion(spectra)], paired[twins] = True, True, True
    product[true_harmonics(spectra, multiple, product)] = False
    product |= under_clipping(spectra)
    pickup = picked_up(spectra, paired & ~product)
    return replace(evidence, product=product, pickup=pickup, harmonic=harmonics(spectra, multiple))


def mirrors(spectra: RankedPeaks) -> tuple[Indices, Indices]:
    """Return the I/Q images, and the peaks that have a twin of their own level across the centre."""
    evidence = spectra.evidence
    peak = np.flatnonzero(evidence.usable & ~spectra.real[evidence.channel])
    seen, seen_dbfs = spectra.look(evidence.channel[peak], -evidence.residue_hz[peak], evidence.sigma_hz[peak])
    if not (seen >= 0).any():
        return peak[:0], peak[:0]
    excess_db = seen_dbfs - evidence.power_dbfs[peak] + (seen < 0) * spectra.spread_db[peak]
    alike = np.abs(excess_db) < _PAIR_DB + GATE_SIGMAS * level_noise_db(evidence.snr_db[peak])
    channel = evidence.channel[peak]
    most_db = most_coefficient(np.where(excess_db < WORST_DBC, seen, -1), excess_db, channel)
    # Each peak is asked for its own parent, since a line and a wide peak may lie in one place.
    image = (seen >= 0) & (-excess_db < np.minimum(most_db, WORST_DBC))
    return peak[image], peak[alike & (seen >= 0) & (seen != peak)]


def multiples(spectra: RankedPeaks) -> Indices:
    """Return, for each receiver with no mixer, the peaks at 2, 3, ... times the strongest signal's fundamental, or -1.

    That is the strongest peak, or else one of the next two of which it is the second or third harmonic. A far
    weaker peak does not count, since on round rates a harmonic's own multiples fold back onto the fundamental.
    """
    evidence = spectra.evidence
    channel = np.flatnonzero(evidence.center_hz == 0)
    first = spectra.ranked[channel, :3, None]
    offset_hz, sigma_hz = _HARMONICS * evidence.residue_hz[first], _HARMONICS * evidence.sigma_hz[first]
    seen = np.where(first >= 0, spectra.look(channel[:, None, None], offset_hz, sigma_hz)[0], -1)
    under_top = (seen[:, :, :2] == first[:, :1]).any(axis=2) & (spectra.level_dbc[first[:, :, 0]] > WORST_DBC)
    fundamental = under_top.argmax(axis=1)
    return np.asarray(np.where(seen == first, -1, seen)[np.arange(len(channel)), fundamental])


def harmonics(spectra: RankedPeaks, multiple: Indices) -> Mask:
    """Mark the multiples that are weak enough to be even a square wave's harmonics."""
    harmonic = np.zeros(spectra.evidence.size + 1, bool)
    harmonic[multiple[multiple >= 0]] = True
    return np.asarray(harmonic & (spectra.level_dbc < WORST_CLIPPED_DBC))


def true_harmonics(spectra: RankedPeaks, multiple: Indices, product: Mask) -> Indices:
    """Return the harmonics of a source whose second or third is too strong for an ADC that does not clip."""
    low, evidence = multiple[:, :2], spectra.evidence
    rich = (spectra.level_dbc[low] > WORST_LOOKALIKE_DBC) & ~product[low]
    rich &= evidence.clipped[evidence.channel[low]] <= CLIPPING_SHARE
    return np.asarray(multiple[rich.any(axis=1, keepdims=True) & (spectra.level_dbc[multiple] > WORST_AMONG_TRUE_DBC)])


def distortion(spectra: RankedPeaks) -> Indices:
    """Return harmonics and intermodulation products, whose amplitudes go as K·order!·Π(A^|n| / |n|!)."""
    evidence, everyone = spectra.evidence, np.arange(len(spectra.ranked))
    seen, _, _ = _products_of(spectra, everyone, spectra.ranked, _FIRST_LOOK)
    bent = np.flatnonzero((seen >= 0).any(axis=1))
    if not len(bent):
        return bent
    # A product goes through no further bend, so whatever may be one is no parent.
    ranked, suspect = spectra.ranked[bent], np.zeros(evidence.size + 1, bool)
    suspect[_products_of(spectra, bent, ranked, _FULL_LOOK)[0]] = True
    order = suspect[ranked].argsort(axis=1, kind="stable")
    parents = np.take_along_axis(np.where(suspect[ranked], -1, ranked), order, axis=1)
    seen, excess_db, family = _products_of(spectra, bent, parents, _FULL_LOOK)
    most_db = most_coefficient(seen.ravel(), excess_db.ravel(), family.ravel()).reshape(seen.shape)
    return seen[(seen >= 0) & (excess_db < most_db)]


def _products_of(
    spectra: RankedPeaks, channels: Indices, ranked: Indices, look: _Look
) -> tuple[Indices, Floats, Indices]:
    """Return the peak that may be each product, or -1; the most that K can be by that product; and its family."""
    evidence, products, channel = spectra.evidence, _products(look), channels[:, None]
    parent = ranked[:, : look[0][1]]
    size, parent_dbfs = np.abs(products.multiples), spectra.level_dbfs[parent]
    expected_dbfs = parent_dbfs[:, :1] + (parent_dbfs - parent_dbfs[:, :1]) @ size + products.gain_db
    offset_hz, sigma_hz = evidence.residue_hz[parent] @ products.multiples, evidence.sigma_hz[parent] @ size
    seen, seen_dbfs = spectra.look(channel, offset_hz, sigma_hz)
    family, excess_db = products.family + (products.family.max() + 1) * channel, seen_dbfs - expected_dbfs
    if seen.max() < 0:
        return seen, excess_db, family
    excess_db += (seen < 0) * spectra.spread_db[parent].max(axis=1, keepdims=True)
    # However many ways there are to make it, a product is weaker than the weakest tone that goes into it.
    seen[seen_dbfs > parent_dbfs[:, products.weakest] + WORST_CLIPPED_DBC] = -1
    unmixed = (evidence.center_hz[channel] == 0) & (spectra.real[channel] | (products.zone >= 0))
    most_dbc = worst_dbc(products.zone, mixer=~unmixed)
    # A plain multiple may be the source's own harmonic, unless tones mix in its family too.
    mixed = np.count_nonzero(size, axis=0) > 1
    # High orders have hundreds of ways, but a coefficient to match, so they get no credit for them.
    strength_db = excess_db + products.gain_db * (size.sum(axis=0) > 3)
    mixing = np.isin(family, family[(seen >= 0) & mixed & (strength_db < most_dbc)])
    most_dbc[unmixed & ~mixing] = WORST_LOOKALIKE_DBC
    most_dbc[evidence.clipped[channels] > CLIPPING_SHARE] = WORST_CLIPPED_DBC
    return np.where(strength_db < most_dbc, seen, -1), excess_db, family


def most_coefficient(seen: Indices, excess_db: Floats, family: Indices) -> Floats:
    """Return, for each product, the most that its family's K can be, in dB.

    A receiver makes all the products of a family with one coefficient K. So K is no more than the faintest of them
    shows, and where one that should be plain is absent, a peak in another's place is a true tone. Some are always
    lost, under other signals or in a filter's notch, so one absence is forgiven for every two that show.
    """
    order = np.lexsort([excess_db, family])
    forgiven = np.bincount(family, seen >= 0, 1).astype(np.intp)[family] // 2
    return np.asarray(excess_db[order[family[order].searchsorted(family) + forgiven]] + _SLACK_DB)


def under_clipping(spectra: RankedPeaks) -> Mask:
    """Mark the peaks that are weak enough to be products of clipping, which are too many to list."""
    evidence = spectra.evidence
    return np.asarray(evidence.usable & (spectra.level_dbc < clipping_dbc(evidence.clipped)[evidence.channel]))


def picked_up(spectra: RankedPeaks, paired: Mask) -> Mask:
    """Mark lines that got in after the mixer, such as a power supply's.

    They are real voltages, so each is a pair about the centre. Two transmitters may be such a pair too, but further
    out than half a rate, and with no harmonics. So a pair at ±d counts if another receiver has it at ±d as well, or
    if this one has a second pair at a low multiple of d. Then all multiples count that are pairs, or too weak to tell.
    """
    evidence, pickup = spectra.evidence, np.zeros(len(paired), bool)
    if np.count_nonzero(paired) < 4:
        return pickup
    offset_hz = evidence.offset_hz
    first = np.flatnonzero(paired & (offset_hz > 0))
    first = first[(-evidence.margin_db[first]).argsort(kind="stable")[:_MOST_PAIRS]]
    # The axes are the side of the centre, the receiver, the pair and the multiple.
    channel, order = np.arange(len(evidence.channels))[:, None, None], np.arange(1, _MOST_SUPPLY_LINES + 1)
    expected_hz = np.array([1, -1])[:, None, None, None] * np.outer(offset_hz[first], order)
    drift_hz = _SUPPLY_DRIFT / GATE_SIGMAS * offset_hz[first, None] * (evidence.channel[first, None] != channel)
    lines, _ = spectra.look(channel, expected_hz, np.outer(evidence.sigma_hz[first], order) + drift_hz * (order == 1))
    own = lines[0, evidence.channel[first], np.arange(len(first)), :_LOW_MULTIPLES]
    harmonic = paired[own] & (np.abs(np.abs(offset_hz[own]) - offset_hz[first, None]) > evidence.reach_hz[own])
    recurs = paired[lines[0, :, :, 0]].sum(axis=0) > 1
    pickup[lines[:, :, recurs | harmonic.any(axis=1)]] = True
    return pickup & evidence.usable & (paired | (evidence.margin_db < _ONE_SIDED_DB))


class _Products(NamedTuple):
    """A column for each product: its multiples n of the parents, the last that it uses, Σn, and order!/Π|n|! in dB."""

    multiples: Floats
    weakest: Indices
    zone: Indices
    gain_db: Floats
    family: Indices  # those of one order and zone


@cache
def _products(look: _Look) -> _Products:
    rows = []
    for orders, parents in look:
        for order in orders:
            for terms in itertools.combinations_with_replacement(itertools.product(range(parents), (1, -1)), order):
                multiples = [0] * look[0][1]
                for index, sign in terms:
                    multiples[index] += sign
                if sum(map(abs, multiples)) == order:  # nothing cancels
                    ways = math.factorial(order) / math.prod(math.factorial(abs(n)) for n in multiples)
                    rows.append((multiples, terms[-1][0], sum(multiples), 20 * math.log10(ways), order))
    # Folding hides the signs of real offsets, so the in-band products of two tones may land in a family with their
    # harmonics, which a filter may have taken out. They get a family of their own as well.
    rows += [(*row[:4], -3) for row in rows if row[4] == 3 and row[1] == 1 and row[0][0]]
    table, weakest, zone, gain_db, of_order = map(np.array, zip(*rows, strict=True))
    family = np.unique([of_order, zone], axis=1, return_inverse=True)[1].ravel()
    return _Products(table.T.astype(float), weakest, zone, gain_db, family)
