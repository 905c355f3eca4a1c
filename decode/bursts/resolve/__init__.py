"""Step two, ambiguity resolution: the Nyquist zone that a detection comes from, and the odds of that zone."""
