"""Co-prime sampling: the spectrum of a wide band from two sub-Nyquist streams that share a clock and a start.

correlation  the autocorrelation and the spectrum, from the cross-correlation of the two streams
failure      the pairs of tones for which that estimate is biased
tones        the tones of the spectrum, told apart from its ghosts
"""
