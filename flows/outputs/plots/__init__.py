"""Pictures, with matplotlib from the `plot` extra."""
