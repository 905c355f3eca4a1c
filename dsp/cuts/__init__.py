"""Recovering one signal's samples, a *cut*, from the aliased receivers.

baseband   shifts the signal's alias in each receiver to 0 Hz, filters it and resamples it, which gives a *copy*
floor      measures the noise in a copy
alignment  finds how the copies differ in time, frequency and phase
combining  adds the copies of one signal by maximal-ratio combining
window     does the same for a window of the band that holds many signals
audio      demodulates the result as AM or FM
"""
