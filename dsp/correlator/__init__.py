"""An FX cross-correlator for sub-Nyquist receivers: their STFTs are laid out along true frequency, and multiplied.

waveform   packs a frame's samples into 8 bits, and keeps a receiver's recent frames by sample number
stft       one receiver's complex short-time Fourier transform (STFT), aligned to the rig's time
products   the receivers' cross-products at true frequencies
fringes    the search for a delay and a frequency offset that are not yet known
rig        runs those steps for a whole rig, one block of time at once
"""
