"""Decoding frame after frame: clocks, whole signals and tracks."""
