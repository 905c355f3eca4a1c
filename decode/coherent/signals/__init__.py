"""Finding coherent signals in a block, and measuring the band and the time of each.

search           tests patches of true frequency and time for coherence, at a constant false-alarm rate (CFAR)
fringe           fits a signal's phase in each receiver, and its slopes in time and frequency
region           grows a patch to the whole signal
self_similarity  recognises lines, impulses and sweeps, which are coherent in wrong Nyquist zones too
doubts           marks the signals that may still be false
detection        runs those steps over a block
"""
