"""Plots, with matplotlib from the `plot` extra."""
