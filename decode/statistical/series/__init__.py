"""A harmonic series as one reading: one frequency f₀ explains the peaks at k·f₀ mod m, for hundreds of k.

comb       what one receiver shows of a series, and the odds that it is one
spread     the sidebands of a spread-spectrum clock's harmonics
finding    a frame's combs. Only their fundamentals go on to the data association
prior      the term of the model that chooses between a fundamental's twins
members    the harmonics in the band, once the fundamental has been placed
overtones  doubting the twins of harmonics that no comb has taken
"""
