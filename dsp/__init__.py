"""Samples to measurements: frames on a common time grid, and the peaks of each frame."""

from dsp.bounds import frequency_bound_hz
from dsp.peaks.measure import Peaks, measure_peaks

__all__ = ["Peaks", "frequency_bound_hz", "measure_peaks"]
