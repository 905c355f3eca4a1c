"""Receivers disagree by more than their noise: drift between captures, phase noise, tuning error, unstated crystals.

A tone's readings are f + N(0, σ_l² + s²). Its scatter s takes one of a grid of values, a factor of four apart, whose
weights are learnt. Such a mixture of Gaussians has heavy tails, so one unstable tone is not ruled out on a stable rig.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from decode.channel import Band
from decode.compiling import compiled
from decode.residues import Floats, Mask
from decode.statistical.candidates import Candidates
from decode.statistical.evidence import Evidence, median

# The grid's lowest value over 0 is about σ at 80 dB of SNR. The highest is 100 ppm of 1 GHz in a frame of one second.
SCATTER_GRID_BINS = np.array([0.0, *4.0 ** np.arange(-6, 9)])
WORST_CRYSTAL = 100e-6  # the tolerance of a cheap dongle's crystal
# A judgement, with the weight of one observed tone: most rigs agree, some differ by part of a bin, and some by more.
_PRIOR_NONE, _PRIOR_WITHIN_A_BIN, _PRIOR_BEYOND = 0.7, 0.2, 0.1
_NEVER = 1e-30  # the prior weight of a scatter that is out of range
_NO_SHARE = 1e-12  # a component with a smaller share is skipped
_BIN_SIGMAS = 16.0  # where no bin is given: a bin is this many σ at 16 dB of SNR


@dataclass(frozen=True)
class ScatterGrid:
    """The values that the scatter may take in one frame, with their weights from the prior and from earlier frames."""

    grid_hz: Floats
    prior: Floats
    remembered: Floats
    widest_hz: float

    @cached_property
    def weights(self) -> Floats:
        return self.prior + self.remembered

    def typical_hz(self, counts: Floats | float = 0.0, share: float = 0.75) -> float:
        """Return the `share` quantile of the scatter, over the remembered tones and any further `counts`."""
        total = (self.remembered + counts).cumsum() + self.prior[0]
        return float(self.grid_hz[total.searchsorted(share * total[-1])])


def scatter_grid_for(evidence: Evidence, band_hz: Band, remembered: Floats | float = 0.0) -> ScatterGrid:
    """Return the grid, whose prior reaches to one bin or to the worst crystal's error at the band's edge, if more."""
    bin_hz = float(evidence.bin_hz.max()) or _BIN_SIGMAS * median(evidence.sigma_hz[: max(evidence.size, 1)])
    widest_hz = max(bin_hz, WORST_CRYSTAL * max(map(abs, band_hz)))
    return ScatterGrid(
        SCATTER_GRID_BINS * bin_hz, _prior(widest_hz / bin_hz), np.zeros(len(SCATTER_GRID_BINS)) + remembered, widest_hz
    )


@lru_cache(maxsize=16)
def _prior(widest_bins: float) -> Floats:
    within = (SCATTER_GRID_BINS > 0) & (SCATTER_GRID_BINS <= 1)
    beyond = (SCATTER_GRID_BINS > 1) & (2 * widest_bins > SCATTER_GRID_BINS)
    prior = _PRIOR_WITHIN_A_BIN * within / within.sum() + _PRIOR_BEYOND * beyond / max(beyond.sum(), 1) + _NEVER
    prior[0] = _PRIOR_NONE
    return np.asarray(prior)


def agreement(candidates: Candidates, variance: Floats, grid_hz: Floats) -> Floats:
    """Return log ∫ Π N(x_l - f; σ_l² + s²) df for each scatter s and each candidate: how well its readings agree.

    With weights w = 1/(σ² + s²) and W = Σw, that is ½·[Σ log(w/2π) - log(W/2π) - Σ w·(x - x̄)²].
    """
    return _agreement(candidates.hit, candidates.offset_hz, variance, grid_hz)


@compiled
def _agreement(hit: Mask, offset_hz: Floats, variance: Floats, grid_hz: Floats) -> Floats:
    result = np.empty((len(grid_hz), len(hit)))
    for row in range(len(hit)):
        for component in range(len(grid_hz)):
            total = pull = squares = logs = 0.0
            product = 2 * math.pi  # the product of the w/2π, moved into `logs` before it can overflow or underflow
            for index in range(hit.shape[1]):
                if hit[row, index]:
                    weight, off_hz = 1 / (variance[row, index] + grid_hz[component] ** 2), offset_hz[row, index]
                    total, pull, squares = total + weight, pull + weight * off_hz, squares + weight * off_hz**2
                    product *= weight / (2 * math.pi)
                    if not 1e-100 < product < 1e100:
                        logs, product = logs + math.log(product), 1.0
            result[component, row] = (logs + math.log(product / total) - squares + pull**2 / total) / 2
    return result


@compiled
def place_terms(offset_hz: Floats, weight: Floats) -> Floats:
    """Return log N(x - x̄; 1/w) for each reading, or 0 where there is none."""
    terms = np.empty(weight.shape)
    for row in range(len(weight)):
        for index in range(weight.shape[1]):
            own = weight[row, index]
            terms[row, index] = (math.log(own / (2 * math.pi)) - own * offset_hz[row, index] ** 2) / 2 if own else 0.0
    return terms


def with_scatter(candidates: Candidates, variance: Floats, grid_hz: Floats, share: Floats) -> Candidates:
    """Weigh the readings by 1/(σ² + s²). The variance is a geometric mean over s, since the tail has no mean."""
    weight = _scattered_weights(candidates.hit, variance, grid_hz, share)
    return Candidates(candidates.peak, candidates.reading_hz, weight)


@compiled
def _scattered_weights(hit: Mask, variance: Floats, grid_hz: Floats, share: Floats) -> Floats:
    weight = np.empty(hit.shape)
    for row in range(len(hit)):
        for index in range(hit.shape[1]):
            log_variance = 0.0
            for component in range(len(grid_hz)):
                if hit[row, index] and share[component, row] > _NO_SHARE:
                    log_variance += share[component, row] * math.log(variance[row, index] + grid_hz[component] ** 2)
            weight[row, index] = hit[row, index] * math.exp(-log_variance)
    return weight
