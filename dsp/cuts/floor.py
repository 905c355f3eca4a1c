"""The noise floor of a short run of samples that may hold signals too."""

import numpy as np
import scipy

from dsp.peaks.spectrum import Complexes, power_of

_BINS = 64
_FLAT_SHARE = 0.7  # this central share of the spectrum is not attenuated by our filter or a receiver's
_QUIET_SHARE = 0.25  # signals are assumed to leave at least this share of the central bins free
_DEEPEST = 1e-9  # the least floor, as a share of the whole power, so that samples without noise still have one


def noise_density(samples: Complexes) -> float:
    """Return the power of white noise with the density of the quietest bins, or 0 if there are too few samples.

    It is a low quantile of Welch's spectrum, over what that quantile is for noise alone.

    >>> noise = np.random.default_rng(0).normal(size=16384).view(complex)
    >>> round(noise_density(noise + 100 * np.exp(0.5j * np.arange(8192))))
    2
    """
    if not (looks := len(samples) // _BINS):
        return 0.0
    window = np.blackman(_BINS)
    segments = samples[: looks * _BINS].reshape(looks, _BINS) * (window / np.linalg.norm(window))
    spectrum = power_of(scipy.fft.fft(segments)).mean(axis=0)
    quiet = np.quantile(spectrum[np.abs(scipy.fft.fftfreq(_BINS)) < _FLAT_SHARE / 2], _QUIET_SHARE)
    return float(max(quiet * looks / scipy.special.gammaincinv(looks, _QUIET_SHARE), _DEEPEST * spectrum.mean()))
