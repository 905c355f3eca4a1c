"""The model of a receiver that tones, bursts and cuts share: its calibration, and the signals that it makes itself.

calibration  one receiver's clock error, delay and gain
calibrator   keeps those up to date from what tones, bursts and cross-correlation measure
delays       measures the delay between receivers by cross-correlating their spectrograms
products     the strongest that a receiver's images and distortion products can be
"""
