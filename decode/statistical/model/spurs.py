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
from decode.statistical.ranked_peaks import RankedPeaks

_SLACK_DB = 10.0  # filters are not flat, so a product's level may be this far from what its family predicts
# A plan lists ranges of orders, each with how many of the strongest peaks are tried as parents. The screening plan is
# quick, and the full plan is used only in receivers where the screening finds a product.
_Plan = tuple[tuple[range, int], ...]
_SCREENING_PLAN = ((range(2, 4), 3),)
_FULL_PLAN = ((range(2, 4), 10), (range(4, 6), 4), (range(6, 10), 3), (range(10, 16), 2), (range(16, 32), 1))
_HARMONICS = np.arange(2, 32)
_PAIR_DB = 2.0  # a real voltage is equally strong on both sides of the centre, apart from an I/Q image at -20 dB
_SUPPLY_DRIFT = 1e-3  # the share by which a power supply's frequency may move between two receivers' captures
_ONE_SIDED_DB = 6.0  # this near the threshold, noise can take away one side of a pair
_MAX_PAIRS, _LOW_MULTIPLES, _MAX_SUPPLY_LINES = 48, 5, 64  # these limit both the work and the chance matches


def mark_spurs(evidence: Evidence) -> Evidence:
    """Return the evidence with `product`, `pickup` and `harmonic` filled in. Without levels, nothing is marked."""
    return marked(spectra) if (spectra := ranked(evidence)) else evidence


def ranked(evidence: Evidence) -> RankedPeaks | None:
    """Return the peaks by level, or None if no receiver has two whose levels are known."""
    has_some = evidence.has_levels and evidence.counts(evidence.usable).max() > 1
    return RankedPeaks(evidence, least=_FULL_PLAN[0][1]) if has_some else None


def marked(spectra: RankedPeaks) -> Evidence:
    """Return what `mark_spurs` does, for peaks that have been ranked."""
    evidence = spectra.evidence
    product, paired = np.zeros((2, evidence.size + 1), bool)
    images, mirrored = mirrors(spectra)
    multiple = multiples(spectra)
    product[images] = True
    product[distortion(spectra)] = True
    paired[mirrored] = True
    product[true_harmonics(spectra, multiple, product)] = False
    product |= under_clipping(spectra)
    pickup = picked_up(spectra, paired & ~product)
    return replace(evidence, product=product, pickup=pickup, harmonic=harmonics(spectra, multiple))


def mirrors(spectra: RankedPeaks) -> tuple[Indices, Indices]:
    """Return the I/Q images, and the peaks that are mirrored about the centre by a peak of the same level."""
    evidence = spectra.evidence
    peak = np.flatnonzero(evidence.usable & ~spectra.real[evidence.channel])
    seen, seen_dbfs = spectra.look_up(evidence.channel[peak], -evidence.residue_hz[peak], evidence.sigma_hz[peak])
    if not (seen >= 0).any():
        return peak[:0], peak[:0]
    excess_db = seen_dbfs - evidence.power_dbfs[peak] + (seen < 0) * spectra.spread_db[peak]
    alike = np.abs(excess_db) < _PAIR_DB + GATE_SIGMAS * level_noise_db(evidence.snr_db[peak])
    channel = evidence.channel[peak]
    most_db = most_coefficient(np.where(excess_db < WORST_DBC, seen, -1), excess_db, channel)
    # Look from each peak for its parent, and not the reverse, since a line and a wide peak may share a frequency.
    image = (seen >= 0) & (-excess_db < np.minimum(most_db, WORST_DBC))
    return peak[image], peak[alike & (seen >= 0) & (seen != peak)]


def multiples(spectra: RankedPeaks) -> Indices:
    """Return, for each receiver with no mixer, the peaks at 2, 3, ... times the strongest signal's fundamental, or -1.

    The fundamental is the strongest peak, unless that is the second or third harmonic of one of the next two. A far
    weaker peak is never the fundamental, since at round rates a harmonic's multiples fold back onto the fundamental.
    """
    evidence = spectra.evidence
    channel = np.flatnonzero(evidence.center_hz == 0)
    first = spectra.ranked[channel, :3, None]
    offset_hz = _HARMONICS * evidence.residue_hz[first]
    sigma_hz = _HARMONICS * evidence.sigma_hz[first]
    seen = np.where(first >= 0, spectra.look_up(channel[:, None, None], offset_hz, sigma_hz)[0], -1)
    under_top = (seen[:, :, :2] == first[:, :1]).any(axis=2) & (spectra.level_dbc[first[:, :, 0]] > WORST_DBC)
    fundamental = under_top.argmax(axis=1)
    return np.asarray(np.where(seen == first, -1, seen)[np.arange(len(channel)), fundamental])


def harmonics(spectra: RankedPeaks, multiple: Indices) -> Mask:
    """Mark the multiples that are weak enough to be harmonics, taking a square wave's as the strongest possible."""
    harmonic = np.zeros(spectra.evidence.size + 1, bool)
    harmonic[multiple[multiple >= 0]] = True
    return np.asarray(harmonic & (spectra.level_dbc < WORST_CLIPPED_DBC))


def true_harmonics(spectra: RankedPeaks, multiple: Indices, product: Mask) -> Indices:
    """Return the harmonics that the source itself emits.

    The sign of that is a second or third harmonic that is stronger than an ADC makes without clipping.
    """
    low, evidence = multiple[:, :2], spectra.evidence
    rich = (spectra.level_dbc[low] > WORST_LOOKALIKE_DBC) & ~product[low]
    rich &= evidence.clipped[evidence.channel[low]] <= CLIPPING_SHARE
    return np.asarray(multiple[rich.any(axis=1, keepdims=True) & (spectra.level_dbc[multiple] > WORST_AMONG_TRUE_DBC)])


def distortion(spectra: RankedPeaks) -> Indices:
    """Return harmonics and intermodulation products, whose amplitudes go as K·order!·Π(A^|n| / |n|!)."""
    evidence = spectra.evidence
    receivers = np.arange(len(spectra.ranked))
    seen, _, _ = _products_of(spectra, receivers, spectra.ranked, _SCREENING_PLAN)
    distorting = np.flatnonzero((seen >= 0).any(axis=1))
    if not len(distorting):
        return distorting
    # A product is not distorted a second time, so a peak that may be a product is not used as a parent.
    ranked = spectra.ranked[distorting]
    suspect = np.zeros(evidence.size + 1, bool)
    suspect[_products_of(spectra, distorting, ranked, _FULL_PLAN)[0]] = True
    order = suspect[ranked].argsort(axis=1, kind="stable")
    parents = np.take_along_axis(np.where(suspect[ranked], -1, ranked), order, axis=1)
    seen, excess_db, family = _products_of(spectra, distorting, parents, _FULL_PLAN)
    most_db = most_coefficient(seen.ravel(), excess_db.ravel(), family.ravel()).reshape(seen.shape)
    return seen[(seen >= 0) & (excess_db < most_db)]


def _products_of(
    spectra: RankedPeaks, channels: Indices, ranked: Indices, plan: _Plan
) -> tuple[Indices, Floats, Indices]:
    """Look for each product of the `ranked` peaks in each of the `channels`.

    Returns the peak that may be the product, or -1; the upper bound in dB that it puts on K; and its family.
    """
    evidence = spectra.evidence
    products = _products(plan)
    channel = channels[:, None]
    parent = ranked[:, : plan[0][1]]
    size = np.abs(products.multiples)
    parent_dbfs = spectra.level_dbfs[parent]
    expected_dbfs = parent_dbfs[:, :1] + (parent_dbfs - parent_dbfs[:, :1]) @ size + products.gain_db
    offset_hz = evidence.residue_hz[parent] @ products.multiples
    sigma_hz = evidence.sigma_hz[parent] @ size
    seen, seen_dbfs = spectra.look_up(channel, offset_hz, sigma_hz)
    family = products.family + (products.family.max() + 1) * channel
    excess_db = seen_dbfs - expected_dbfs
    if seen.max() < 0:
        return seen, excess_db, family
    excess_db += (seen < 0) * spectra.spread_db[parent].max(axis=1, keepdims=True)
    # However many ways there are to make it, a product is weaker than the weakest tone that goes into it.
    seen[seen_dbfs > parent_dbfs[:, products.weakest] + WORST_CLIPPED_DBC] = -1
    unmixed = (evidence.center_hz[channel] == 0) & (spectra.real[channel] | (products.zone >= 0))
    most_dbc = worst_dbc(products.zone, mixer=~unmixed)
    # A multiple of one tone may be the source's own harmonic, unless its family also has intermodulation products.
    mixed = np.count_nonzero(size, axis=0) > 1
    # A product of high order arises in hundreds of ways, but its coefficient is smaller to match. So above the third
    # order, the number of ways does not raise the level that is allowed.
    strength_db = excess_db + products.gain_db * (size.sum(axis=0) > 3)
    mixing = np.isin(family, family[(seen >= 0) & mixed & (strength_db < most_dbc)])
    most_dbc[unmixed & ~mixing] = WORST_LOOKALIKE_DBC
    most_dbc[evidence.clipped[channels] > CLIPPING_SHARE] = WORST_CLIPPED_DBC
    return np.where(strength_db < most_dbc, seen, -1), excess_db, family


def most_coefficient(seen: Indices, excess_db: Floats, family: Indices) -> Floats:
    """Return, for each product, the most that its family's K can be, in dB.

    A receiver makes all the products of a family with one coefficient K, so the faintest of them bounds K. If a product
    that should be visible is absent, then a peak at another product's frequency is a true tone. Some products are
    always lost, under other signals or in a filter's notch, so one absence is ignored for every two products that show.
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

    Such lines are real voltages, so each shows as a pair about the centre. Two transmitters can alias to a pair too,
    but they are further out than half a rate, and have no harmonics. So a pair at ±d is pickup if another receiver has
    a pair at ±d as well, or if this receiver has a second pair at a low multiple of d. Every multiple of d is then
    marked that is a pair, or is too weak for both sides to show.
    """
    evidence = spectra.evidence
    pickup = np.zeros(len(paired), bool)
    if np.count_nonzero(paired) < 4:
        return pickup
    offset_hz = evidence.offset_hz
    first = np.flatnonzero(paired & (offset_hz > 0))
    first = first[(-evidence.margin_db[first]).argsort(kind="stable")[:_MAX_PAIRS]]
    # The axes are the side of the centre, the receiver, the pair and the multiple.
    channel = np.arange(len(evidence.channels))[:, None, None]
    order = np.arange(1, _MAX_SUPPLY_LINES + 1)
    expected_hz = np.array([1, -1])[:, None, None, None] * np.outer(offset_hz[first], order)
    drift_hz = _SUPPLY_DRIFT / GATE_SIGMAS * offset_hz[first, None] * (evidence.channel[first, None] != channel)
    lines, _ = spectra.look_up(
        channel, expected_hz, np.outer(evidence.sigma_hz[first], order) + drift_hz * (order == 1)
    )
    own = lines[0, evidence.channel[first], np.arange(len(first)), :_LOW_MULTIPLES]
    harmonic = paired[own] & (np.abs(np.abs(offset_hz[own]) - offset_hz[first, None]) > evidence.reach_hz[own])
    recurs = paired[lines[0, :, :, 0]].sum(axis=0) > 1
    pickup[lines[:, :, recurs | harmonic.any(axis=1)]] = True
    return pickup & evidence.usable & (paired | (evidence.margin_db < _ONE_SIDED_DB))


class _Products(NamedTuple):
    """A table of distortion products, with a column for each.

    Attributes:
        multiples: The multiple n of each parent.
        weakest: The rank of the weakest parent that is used.
        zone: Σn, the harmonic zone in which the product falls.
        gain_db: order!/Π|n|!, the number of ways in which the product arises.
    """

    multiples: Floats
    weakest: Indices
    zone: Indices
    gain_db: Floats
    family: Indices  # a number that the products of one order and zone share


@cache
def _products(plan: _Plan) -> _Products:
    rows = []
    for orders, parents in plan:
        for order in orders:
            for terms in itertools.combinations_with_replacement(itertools.product(range(parents), (1, -1)), order):
                multiples = [0] * plan[0][1]
                for index, sign in terms:
                    multiples[index] += sign
                if sum(map(abs, multiples)) == order:  # nothing cancels
                    ways = math.factorial(order) / math.prod(math.factorial(abs(n)) for n in multiples)
                    rows.append((multiples, terms[-1][0], sum(multiples), 20 * math.log10(ways), order))
    # With real samples, folding hides the signs of the offsets. So the in-band products of two tones may be put in one
    # family with their harmonics, which a filter may have removed. List those products again, in a family of their own.
    rows += [
        (multiples, weakest, zone, gain_db, -order)  # a negative order is no other family's
        for multiples, weakest, zone, gain_db, order in rows
        if order == 3 and weakest == 1 and multiples[0]
    ]
    table, weakest, zone, gain_db, of_order = map(np.array, zip(*rows, strict=True))
    family = np.unique([of_order, zone], axis=1, return_inverse=True)[1].ravel()
    return _Products(table.T.astype(float), weakest, zone, gain_db, family)
