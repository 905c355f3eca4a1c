"""The exact searches behind the guarantees and the bounded decoder, each with a limit on its work.

budget    counts the work
comb      the periodic set of frequencies that one channel's residues allow
lattice   lattice reduction, for `sieve`
sieve     intersects several combs without visiting every fold
feasible  lists the frequencies that match a residue in every channel
cover     chooses a few of those that together explain every residue
"""
