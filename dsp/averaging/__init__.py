"""Noncoherent integration: power spectra that are summed over many frames.

Summing powers needs no steady phase, so it finds signals that are too weak and unsteady for one long transform.

periodogram  one frame's power spectrum, and the sum of many
detection    the peaks of such a sum, at a constant false-alarm rate (CFAR)
"""
