"""Finding one receiver's signal in another, when neither their delay nor their offset is known.

The cross-ambiguity function is Σ_b Y(ν + b)·conj(X(b))·exp(2πj·b·τ), where X is a patch of the first receiver and Y is
a longer stretch of the second. `dsp.cuts.alignment` evaluates it for two copies near 0 Hz. Here the patch may be
anywhere in the second receiver's aliased spectrum, since its Nyquist zone is unknown too.
"""

import numpy as np
import scipy

from dsp.peaks.spectrum import Complexes, Floats, Indices, power_of

_OVERSAMPLING = 2  # lags are oversampled by this, so a peak between two of them loses under 1 dB
_BATCH_CELLS = 1 << 18  # cells of the function that are computed at once, so that they fit in a cache


def whitened(spectrum: Complexes, bins: int) -> Complexes:
    """Return a spectrum divided by its local level.

    A carrier, which would match at every lag, then counts for little.
    """
    level = scipy.ndimage.uniform_filter1d(power_of(spectrum).astype(float), bins, mode="wrap")
    return np.asarray(spectrum / np.sqrt(np.maximum(level, 1e-9 * level.max() + 1e-30)), np.complex64)


def best_lags(patch: Complexes, spectrum: Complexes, places: Indices, reach: float) -> tuple[Floats, Floats]:
    """Return the best score and its lag, for each bin of a spectrum at which the patch's first bin may lie.

    Lags are shares of the stretch, from -reach to reach. The power at each lag is normalised by its mean over `places`,
    so there must be some tens of those. Between unrelated signals, a score is then exponential with a mean of 1.

    >>> x = np.random.default_rng(0).normal(size=2000).astype(np.float32).view(np.complex64)
    >>> scores, lags = best_lags(np.fft.fft(x)[100:300], np.fft.fft(np.roll(x, 50)), np.arange(1000), 0.1)
    >>> int(scores.argmax()), float(lags[100].round(3))
    (100, 0.05)
    """
    size = scipy.fft.next_fast_len(_OVERSAMPLING * len(patch))
    most = min(int(reach * size) + 1, (size - 1) // 2)
    lags = np.arange(-most, most + 1)
    windows = np.lib.stride_tricks.sliding_window_view(np.r_[spectrum, spectrum[: len(patch)]], len(patch))
    batches = max(len(places) * size // _BATCH_CELLS, 1)
    scores, found = np.zeros(len(places)), np.zeros(len(places))
    for batch in range(batches):
        # Each batch is spread over all the places, so that a match is seldom a large part of its mean.
        products = windows[places[batch::batches] % len(spectrum)] * patch.conj()
        power = power_of(np.ascontiguousarray(scipy.fft.ifft(products, size, norm="forward")[:, lags]))
        mean = power.mean(axis=0)
        # Cap the powers, so that a match hardly raises the mean. The divisor undoes the cap's effect on noise.
        capped = np.minimum(power, 4 * mean).mean(axis=0) / (1 - np.exp(-4))
        power /= np.maximum(capped, 1e-3 * mean.max() + 1e-30)
        best = power.argmax(axis=1).clip(1, len(lags) - 2)
        rows = np.arange(len(power))
        # Interpolate the peak with a parabola through three magnitudes.
        before, here, after = (np.sqrt(power[rows, best + step]) for step in (-1, 0, 1))
        between = np.clip((after - before) / np.maximum(2 * (2 * here - before - after), 1e-9), -1 / 2, 1 / 2)
        scores[batch::batches], found[batch::batches] = here**2, (lags[best] + between) / size
    return scores, found
