"""The statistical decoder: the set of tones that best explains the peaks, and how far each can be trusted."""
