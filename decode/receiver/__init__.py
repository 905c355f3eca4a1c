"""The model of a receiver that tones, bursts and cuts share: its calibration, and the signals that it makes itself."""
