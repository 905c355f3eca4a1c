"""Cutting a signal out of the receivers: requesting each receiver's copy, making it, and combining the copies."""
