"""Finding out why strong peaks fit no tone.

strays     picks out the strong peaks that are unexplained
mistakes   undoes each usual mistake in describing a rig, such as swapped I and Q or rates in the wrong order
frame_lag  detects a receiver whose frames are out of step with the others
causes     tests these hypotheses, and a wider band, over many frames, and names the most probable
"""
