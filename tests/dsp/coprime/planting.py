"""Signals at the full rate, which is 1, so that frequencies are in cycles a sample."""

import numpy as np


def tones(frequencies, size, amplitudes=1.0):
    return (amplitudes * np.exp(2j * np.pi * np.outer(np.arange(size), frequencies))).sum(axis=1)


def noise(rng, size, power=1.0):
    return np.sqrt(power / 2) * rng.normal(size=2 * size).view(complex)


def band(rng, size, center, width):
    """Noise of power 1 in one band."""
    inside = np.abs(np.fft.fftfreq(size) - center) < width / 2
    return np.fft.ifft(np.fft.fft(noise(rng, size)) * inside) / np.sqrt(width)


def streams(samples, factors):
    return samples[:: factors[0]], samples[:: factors[1]], factors
