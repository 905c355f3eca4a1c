"""Residues to frequencies."""
