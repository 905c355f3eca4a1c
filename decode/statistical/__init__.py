"""The statistical decoder: the set of tones that best explains the peaks, and how far each can be trusted.

This is data association between sub-Nyquist receivers. One frame goes through the modules in this order:

evidence         all channels' peaks in one table, which `aliased_spectra` and `ranked_peaks` index
series           harmonic series are found, and each is reduced to its fundamental
search           the `candidates`: frequencies at which peaks of several channels coincide
model            the likelihood ratio of each candidate, with the `priors` that earlier frames have given
beliefs          belief propagation between candidates that compete for the same peaks
association      runs the last three steps, and decides which tones are likely
ambiguous        chooses the tones to report as ambiguous, and gives each a reason
estimates        the frequency, level and width of each tone

These words are used throughout:

reading          the frequency that one peak gives once it is unfolded into a Nyquist zone
line, wide peak  a peak that is as narrow as the window allows, and a peak that is wider
clear peak       a peak well over the detection threshold, which the receiver is not thought to have made
stray            a peak that belongs to no tone: a false alarm, or clutter
ghost            a candidate whose peaks coincide only by chance
twin             a frequency with exactly the same aliases as another, a common period of the rates away
scatter          the disagreement between receivers' readings, beyond their noise
spread           the disagreement between receivers' levels
"""
