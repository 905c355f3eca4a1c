"""A quick, greedy decoding of a few strong peaks, to test them against another band or description of the rig."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decode.channel import Band
from decode.residues import Floats, Mask
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import Evidence
from decode.statistical.model.levels import prior_level_agreement
from decode.statistical.model.mixtures import mixture
from decode.statistical.model.rasters import log_periods
from decode.statistical.model.scatter import agreement, scatter_grid_for
from decode.statistical.search.passes import scattered

SIGNAL_NATS = 2.5  # nats for explaining a signal at all: about the prior odds against a foreign signal
_SHARP = 1000.0  # dozens of hypotheses are tried, so a fit must be this much rarer than chance
_TRIED_PEAKS = 12  # the strongest of each channel are enough
# Levels agree equally well under every hypothesis, so agreement earns nothing. A candidate whose levels agree by less
# than _ALIKE_NATS loses the difference, up to _UNLIKE_COST.
_ALIKE_NATS, _UNLIKE_COST = 3.0, 2.0
_TIE = 1e-3  # nats for each band's width from the band's centre, so that the nearest of several twins wins


class GreedyFit(NamedTuple):
    """The tones, strongest first; the `fit` of each; and the log of how much better than chance they all fit."""

    tones: Candidates
    fit: Floats
    log_score: float


def strongest(evidence: Evidence, chosen: Mask) -> Evidence:
    """Return the evidence with only the strongest of each channel's chosen peaks, and no passbands."""
    usable = evidence.strongest(chosen, _TRIED_PEAKS)
    unmarked = np.zeros(len(chosen), bool)
    evidence = replace(evidence, low_hz=evidence.low_hz - math.inf, high_hz=evidence.high_hz + math.inf)
    return replace(evidence, usable=usable, scatter_hz=0, product=unmarked, pickup=unmarked)


def greedy_fit(evidence: Evidence, band_hz: Band, least_hits: int) -> GreedyFit:
    """Cover the peaks greedily with tones that fit sharply, using the model's terms for frequencies and levels."""
    band_hz = evidence.distinct(band_hz)
    scatter_grid = scatter_grid_for(evidence, band_hz)
    width_hz = band_hz[1] - band_hz[0]
    found = scattered(evidence, evidence.usable, band_hz, scatter_grid.widest_hz)
    found = found[found.hits >= least_hits]
    variance = evidence.variance_of(found)
    fit = mixture(agreement(found, variance, scatter_grid.grid_hz), scatter_grid.prior[:, None])[0]
    fit += found.hit @ np.log(evidence.span_hz) - math.log(width_hz)
    # A peak of the first channel could have fitted by accident with any combination of the other channels' peaks, so
    # allow for the number of those combinations.
    rarity = fit - np.log(np.maximum(evidence.counts(evidence.usable), 1))[1:].sum()
    log_score = SIGNAL_NATS + np.minimum(rarity, log_periods(evidence, found.weighted(variance), found.hit, width_hz))
    if evidence.has_levels:
        log_score += (prior_level_agreement(evidence, found) - _ALIKE_NATS).clip(-_UNLIKE_COST, 0)
    off_center = np.abs(found.frequency_hz - np.mean(band_hz)) / width_hz
    merit = np.where(rarity > math.log(_SHARP), log_score + _TIE * (fit - off_center), -1)

    chosen = []
    free = set(np.flatnonzero(evidence.usable).tolist())
    for row in (-merit).argsort(kind="stable")[: np.count_nonzero(merit > 0)].tolist():
        if 2 * len(gained := free.intersection(found.peak[row].tolist())) > found.hits[row]:
            free -= gained
            chosen.append(row)
    rows = np.array(chosen, np.intp)
    rows = rows[(-found[rows].mean(np.nan_to_num(evidence.power_dbfs))).argsort(kind="stable")]
    return GreedyFit(found[rows], fit[rows], float(log_score[rows].sum()))
