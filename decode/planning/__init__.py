"""Choosing rates and centres, and predicting what a rig can do.

guaranteed  rates with a common factor, for which the theorems guarantee a range
rates       rates for crowded bands, which make coincidences rare
centers     centres that keep the receivers' spurs from agreeing
next_rate   a further rate that separates some candidates, or widens the band that is resolved
spacing     how near the multiples of two frequencies come, which those choices depend on
reach       the parts of a band that a rig resolves
capacity    how many tones it can resolve at once
full_band   how full a band its cross-correlation can unfold
slices      the time resolution of its spectrograms
host_load   the processors and buses that it needs
agreement   whether its receivers share a clock
scores      scoring a simulation, with confidence intervals
"""

from decode.planning.centers import stagger_centers
from decode.planning.guaranteed import guaranteed_rates
from decode.planning.rates import choose_rates

__all__ = ["choose_rates", "guaranteed_rates", "stagger_centers"]
