"""The commands that need no pipeline: residue sets, co-prime correlation and directions."""
