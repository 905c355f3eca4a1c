"""Coherent detection: cross-correlating the receivers, to unfold a band however full, and signals of any width.

`decode.bursts` matches signals between receivers by their power spectrograms alone. That is called the power detector
here. It fails when aliases cover each other, whereas the cross-correlation of unrelated signals still averages to 0.

baselines   chooses the pairs of receivers whose cross-correlation can tell Nyquist zones apart
view        one block's cross-products at true frequencies, as `dsp.correlator` gives them
timing/     estimates the clocks and the delays, to the precision that phases need
signals/    searches the whole band for coherent signals, and measures each one's band and time
powers/     decides which signals to take over from the power detector, cancels them, and checks its results
evidence    the coherence term of the bursts' likelihood
spectrum    the cross-power spectrum of the whole band
scheduler   runs those steps on each block, where they are worth their cost

A *look* is one independent sample of a cross-product, which is one cell of the short-time Fourier transform (STFT).
"""
