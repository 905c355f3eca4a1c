"""The likelihood model of real receivers, with one function for each term. docs/model.md explains it.

spurs      marks the peaks that a receiver made itself, before the search
blends     marks wide peaks that are several overlapping signals, before the search
scatter    how well a candidate's frequencies agree between receivers
levels     how well its levels and widths agree
misses     the probability of a missed detection
densities  the prior densities of tones and of false alarms
rasters    the effect of a common factor of the rates
mixtures   the mixtures of scales that `scatter` and `levels` use
odds       multiplies those terms into each candidate's odds
foreign    tests the winners against out-of-band signals and a misdescribed rig
"""
