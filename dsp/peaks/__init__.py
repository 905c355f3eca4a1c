"""One frame of samples to its peaks: the frequency of each, its uncertainty, its level and its width.

`measure` takes a frame through these steps:

spectrum     one FFT, plain and with a Hann window
floor        the local noise floor, and thresholds for a constant false-alarm rate (CFAR)
lines        detects steady sinusoids, and subtracts them from the spectrum
refine       refines their frequencies to the Cramér-Rao bound
wideband     detects the signals that remain, and measures their centroid and occupied bandwidth
slow         recognises the harmonics of a wave with only a few cycles in the frame
transients   looks again with a flatter window, for signals that do not last the whole frame
alternation  groups the lobes of an FSK signal
spurs        marks the receiver's DC spike and I/Q images

Two modules work on the result. `quantisation` bounds the spurs that an ADC's rounding makes, and `same_signal` tests
whether several channels carry one signal.
"""
