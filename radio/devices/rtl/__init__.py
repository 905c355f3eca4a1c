"""The RTL-SDR: its chip's limits, and the two ways to reach it."""
