"""Harmonic series: one frequency f₀ explains the peaks at k·f₀ mod m, for hundreds of k.

comb       follows a series in one receiver, where its peaks are called a comb, and gives the odds that it is one
spread     does the same for a spread-spectrum clock, whose harmonics have sidebands
detection  finds a frame's combs. Only their fundamentals go on to the data association
prior      is the term of the model that chooses between a fundamental's twins
members    lists the harmonics in the band, once the fundamental's ambiguity has been resolved
overtones  marks as ambiguous the tones that may be twins of harmonics which no comb has taken
"""
