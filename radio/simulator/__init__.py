"""Simulated transmitters, and receivers that sample them without an anti-alias filter."""
