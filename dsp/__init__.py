"""Samples to measurements: the peaks of a frame, co-prime correlation, and directions from an array."""

from dsp.arrays.directions import Direction, Directions, find_directions
from dsp.arrays.geometry import ArrayCheck, check_array, colliding_angles_deg, coprime_positions, nested_positions
from dsp.arrays.likelihood import direction_bound_deg
from dsp.bounds import frequency_bound_hz
from dsp.coprime.correlation import CoprimeSpectrum, coprime_autocorrelation, coprime_spectrum
from dsp.coprime.failure import CongruentPair, congruent_pairs
from dsp.coprime.tones import CoprimeTone, CoprimeTones, coprime_tones
from dsp.peaks.measure import Peaks, measure_peaks

__all__ = [
    "ArrayCheck",
    "CongruentPair",
    "CoprimeSpectrum",
    "CoprimeTone",
    "CoprimeTones",
    "Direction",
    "Directions",
    "Peaks",
    "check_array",
    "colliding_angles_deg",
    "congruent_pairs",
    "coprime_autocorrelation",
    "coprime_positions",
    "coprime_spectrum",
    "coprime_tones",
    "direction_bound_deg",
    "find_directions",
    "frequency_bound_hz",
    "measure_peaks",
    "nested_positions",
]
