"""Samples to measurements. Nothing here knows of files, sockets or clocks.

framing, clipping, powers  cut a stream into frames, and measure their clipping and power
peaks/                     one frame's spectral peaks, with their uncertainties
averaging/                 the peaks of a spectrum that is averaged over many frames
spectrogram, blanking      a short-time Fourier transform (STFT) for bursts, with impulses removed
correlator/                the cross-correlation of sub-Nyquist receivers at true frequencies
cuts/                      one signal's samples, recovered from the aliased receivers
coprime/                   a spectrum from the correlation of two co-prime samplers
arrays/                    directions of arrival from a sparse linear array
bounds, fourier, arrivals  the Cramér-Rao bound, FFTs, and a stream's rate by the host's clock
"""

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
