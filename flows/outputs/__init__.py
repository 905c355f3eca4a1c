"""Where estimates go: JSON Lines, CSV and tables."""
