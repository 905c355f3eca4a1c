"""Step three: one centre, width, level and pair of edges for each transmission."""
