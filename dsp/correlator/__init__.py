"""An FX correlator for aliased receivers: each one's STFT is laid out along the true frequencies, and multiplied.

waveform   a frame's samples at 8 bits, and a receiver's recent frames by sample number
stft       one receiver's complex STFT on the rig's time
products   the receivers' products at true frequencies
fringes    the search for a delay and an offset that are not yet known
rig        all that for a rig, a block of time at once
"""
