"""Step two: the fold of the band that a detection comes from, and the odds of that."""
