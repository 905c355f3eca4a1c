"""Estimating how the receivers' clocks differ, from the tones themselves.

vote            finds two receivers' relative clock error before any tone is known, as a Hough transform does
crystal         the model of one clock: acquisition by votes, and tracking by a Kalman filter
relock          acquires the clocks again when the peaks fit poorly
keeper          runs those steps from frame to frame
reference_tone  measures each clock's absolute error from a signal generator's tone
"""
