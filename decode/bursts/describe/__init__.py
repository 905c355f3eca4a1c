"""Step three, estimation: one centre, occupied bandwidth, level, start and stop for each transmission."""
