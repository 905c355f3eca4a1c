"""Samples in: a simulator, recordings and devices, behind one `Source` protocol."""
