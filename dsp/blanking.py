"""Cleaning samples before they are transformed: marking digital silence, removing DC, and blanking impulse noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp.peaks.spectrum import Indices

_GROUP = 8  # samples; a click rings for about this long in a receiver's decimating filter
_CLICK_RATIO = 8.0  # times the power of the groups around it; noise reaches this in under one group of 10⁹
_NEIGHBOURS = np.array([-3, -2, 2, 3])  # groups; a click may straddle two, so the nearest are left out
_LAGS = (1, 2, 3)  # at one of these lags, even a real sine has an autocorrelation of 0.7 or more
# The most autocorrelation that a click has; a pulse of n samples has 1 - 1/n, so those of 3 or more are kept.
_WHITE = 0.6


def without_offset(samples: NDArray[Any], slice_samples: int, *, keep_dc: bool) -> NDArray[Any]:
    """Return a copy without its DC offset, and with exact zeros wherever the samples are constant for a whole slice.

    The offset is the mean of the quietest quarter of the slices, which a strong burst neither moves nor clips away.
    """
    size = min(slice_samples, len(samples))
    slices = samples[: len(samples) // size * size].reshape(-1, size)
    # Find the constant slices. Three samples rule out most, and only the rest are compared in full.
    constant_slices = (slices[:, 0] == slices[:, -1]) & (slices[:, 0] == slices[:, size // 2])
    constant_slices[constant_slices] = (slices[constant_slices] == slices[constant_slices, :1]).all(axis=1)
    offset = np.zeros((), samples.dtype)
    # Silence reaches part of the way into the slices beside it, so those are not used either.
    usable = np.convolve(constant_slices, [1, 1, 1])[1:-1] == 0
    if not keep_dc and usable.any():
        means = slices.mean(axis=1)
        numbers = slices.view(np.float32)
        variance = np.einsum("ij,ij->i", numbers, numbers) / size - np.abs(means) ** 2
        quarter = (np.count_nonzero(usable) + 3) // 4
        quietest = np.argsort(np.where(usable, variance, np.inf))[:quarter]
        offset += means[quietest].mean()
    cleaned: NDArray[Any] = samples - offset
    if constant_slices.any():
        changes = np.flatnonzero(samples[1:] != samples[:-1]) + 1
        lengths = np.diff(changes, prepend=0, append=len(samples))
        cleaned[np.repeat(lengths >= size, lengths)] = 0
    return cleaned


def blank_clicks(samples: NDArray[Any]) -> int:
    """Set the samples of each click to zero, in place, and return how many clicks there were.

    A click is brief, far stronger than the samples round it, and white. A short pulse of a carrier is not white.

    >>> noise = np.random.default_rng(0).normal(size=2000).astype(np.float32).view(np.complex64)
    >>> noise[300] += 90
    >>> noise[600:608] += 90
    >>> blank_clicks(noise), abs(noise[[300, 604]]).round(-1).tolist()
    (1, [0.0, 90.0])
    """
    if not len(groups := _brief_groups(samples)):
        return 0
    places = (groups[:, None] * _GROUP + np.arange(-_GROUP, 2 * _GROUP)).clip(0, len(samples) - 1)
    around = samples[places]
    power = np.abs(around) ** 2
    correlation = np.max([np.abs((around[:, lag:] * around[:, :-lag].conj()).sum(axis=1)) for lag in _LAGS], axis=0)
    white = correlation < _WHITE * power.sum(axis=1)
    loud = power > _CLICK_RATIO * np.median(power, axis=1, keepdims=True)
    samples[places[white][loud[white]]] = 0
    return int(np.count_nonzero(np.diff(groups[white], prepend=-2) > 1))  # adjacent groups hold one click


def _brief_groups(samples: NDArray[Any]) -> Indices:
    """Return the groups that are far stronger than all their neighbours but one, which may hold another click."""
    count = len(samples) // _GROUP
    if count <= 2 * _NEIGHBOURS.max():
        return np.zeros(0, np.intp)
    numbers = samples[: count * _GROUP].view(np.float32).reshape(count, -1)
    power = np.einsum("ij,ij->i", numbers, numbers)
    padded = np.pad(power, _NEIGHBOURS.max(), mode="reflect")
    beside = [padded[step + _NEIGHBOURS.max() :][:count] for step in _NEIGHBOURS]
    exceeded = sum((power > _CLICK_RATIO * each).view(np.uint8) for each in beside)
    return np.flatnonzero(exceeded >= len(_NEIGHBOURS) - 1)
