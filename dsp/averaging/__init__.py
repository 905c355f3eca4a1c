"""Power spectra that are summed over many frames, which needs no phase, and so finds what is too unsteady for one.

periodogram   one frame's power spectrum, and the sum of many
detecting     the peaks of such a sum, at a stated false-alarm rate
"""
