"""Co-prime sampling: the correlation of two slow, aligned streams, its spectrum, its tones and its failures."""
