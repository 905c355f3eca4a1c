"""Reports that are made from finished bursts.

transmitters  the transmitter list: a run's bursts, gathered by frequency and width
repeats       groups a transmission's repeats, to be decoded together
splicing      joins the overlapping segments of a replay into one sequence of blocks
rebinning     puts a burst's power on the frequency grid of a spectrum
tallies       scores bursts against the transmissions that a simulation planted
"""
