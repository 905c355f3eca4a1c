"""Samples to measurements: frames on a common grid, and the peaks of each frame."""
