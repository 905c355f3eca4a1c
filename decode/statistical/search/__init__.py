"""Finding the candidates: the frequencies at which peaks of several channels coincide.

passes      plans the search, and bounds its work
unfolding   unfolds one channel's peaks into every Nyquist zone, and keeps the frequencies that a second confirms
gating      gives each of those frequencies the best peak within its gate in every other channel
duplicates  keeps the best of candidates that are nearly the same
greedy      a cheap decoder of the strongest peaks, for testing another band or another description of the rig
"""
