"""Decoding a stream of frames: the statistical decoder, with calibration, whole signals and tracks around it.

`decoder` takes each frame through these steps:

recheck         reuses the last data association if the scene has not changed
prepared_frame  otherwise marks spurs and harmonic series, and runs the data association
clocks          estimates the receivers' clock errors, and corrects the peaks for them
diagnosis       looks for a mistake in the rig's description if strong peaks fit no tone
unaliased       adds the tones of any receiver that is fast enough to resolve the band alone
signals         merges a transmitter's carrier, sidebands and lobes into one report
proof           raises tones to "proven" if the user's bounds allow it
tracks          gives a tone the same number from frame to frame

Two modules work on the decoded frames. `track_groups` joins the tracks of one transmitter, and `steady` pools the
frames of an unchanging scene.
"""
