"""Priors that are learnt from earlier frames. They describe only the receivers, and remember no tone."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from decode.residues import Floats
from decode.statistical.model.levels import SPREADS_DB
from decode.statistical.model.scatter import SCATTER_GRID_BINS

# The memory is short because a steady tone is counted again in every frame, and would soon outweigh the prior's tails.
_MEMORY_TONES = 10.0
# Out-of-band signals expected in a frame. This is low because only the band that the user states can tell a tone
# from its exact twin outside the band.
PRIOR_OUT_OF_BAND = 1e-3
# Log likelihood ratios, in nats. A rig that lets in out-of-band signals shows such a signal in two frames of
# three. Any other rig seems to show one in one frame of 200.
_OUT_OF_BAND_SEEN = 5.0
_NONE_SEEN = -1.0
_MAX_LOG_ODDS = 10.0  # nats; this cap on the log odds lets a rig that has been mended be trusted again


@dataclass(frozen=True)
class LearntPriors:
    """The priors that one frame hands to the next.

    Attributes:
        gain_db: Each channel's gain relative to the others.
        scatter, spread: How many likely tones had each scatter of frequency, and each spread of level, in the grids.
        out_of_band_log_odds: The log odds that signals get in from outside the band.
        most_out_of_band: The most such signals in one frame, since those odds were last at their prior.
    """

    gain_db: Floats
    scatter: Floats
    spread: Floats
    out_of_band_log_odds: float = math.log(PRIOR_OUT_OF_BAND)
    most_out_of_band: float = 0.0

    @classmethod
    def none(cls, channels: int) -> Self:
        return cls(np.zeros(channels), np.zeros(len(SCATTER_GRID_BINS)), np.zeros(len(SPREADS_DB)))

    @property
    def out_of_band(self) -> float:
        """How many out-of-band signals to expect in a frame."""
        return max(self.most_out_of_band / (1 + math.exp(-self.out_of_band_log_odds)), PRIOR_OUT_OF_BAND)

    def after(self, scatter: Floats, spread: Floats, out_of_band: float) -> Self:
        """Return the priors updated with one more frame's findings."""
        log_odds = self.out_of_band_log_odds + (_OUT_OF_BAND_SEEN if out_of_band else _NONE_SEEN)
        is_over_prior = log_odds > math.log(PRIOR_OUT_OF_BAND)
        return replace(
            self,
            scatter=_remembered(self.scatter + scatter),
            spread=_remembered(self.spread + spread),
            out_of_band_log_odds=min(max(log_odds, math.log(PRIOR_OUT_OF_BAND)), _MAX_LOG_ODDS),
            most_out_of_band=max(out_of_band, self.most_out_of_band) if is_over_prior else 0.0,
        )


def _remembered(counts: Floats) -> Floats:
    return counts * (_MEMORY_TONES / max(float(counts.sum()), _MEMORY_TONES))
