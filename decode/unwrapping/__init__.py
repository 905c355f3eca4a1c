"""One remainder problem for each element of an array: a radar's gates, a camera's pixels, an encoder's readings.

folds        which folds of one modulus agree with a second, without trying them all
likelihood   the maximum-likelihood value, under Gaussian errors
feasibility  all the values that fit, under bounded errors
arguments    what `unwrap` takes, checked
arrays       `unwrap`, which runs those over arrays of any shape
"""
