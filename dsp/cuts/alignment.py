"""How two copies of one signal differ in time, frequency and phase.

The lag τ and offset ν are where the cross-ambiguity function |Σ_n y(n + τ)·x*(n)·exp(-2πjνn)| peaks. It is summed
in blocks too short for ν to matter, and then transformed across them. Where there are too many lags for that, it is
summed near 0 and near a rough lag that needs no ν. Lags are in samples, and offsets in cycles each.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from dsp.cuts.baseband import LowPass, delayed, to_baseband
from dsp.peaks.spectrum import Complexes, Floats, power_of

# Limits on work.
_MAX_SAMPLES = 1 << 14  # the length of the stretch that is compared
_MAX_CELLS = 1 << 20  # the size of the cross-ambiguity function
_MIN_LAGS = 16  # at least this many lags are searched on each side
_SINC_LAGS = 8  # the peak is interpolated from this many lags on each side
_PARTS = 16  # interpolated points from one lag to the next
# For a rough lag, a copy is multiplied by itself at these delays. They give its envelope, and then its changes of
# phase from fast to slow.
_STRIDES = 0, 2, 8, 32
_FALSE_MATCH_NATS = 7.0  # unrelated copies pass for a match about once in a thousand times
_NEARER = 0.02  # the penalty on a peak at the furthest lag; a carrier fits at any lag, and should then get 0
_BESIDE = 128  # the noise is measured over this many offsets on each side of the peak
_LEVEL_SAMPLES = 32  # `_limited` measures the local level over this many samples
_SHORTEST_WINDOW, _WINDOW_STEP = 8, 3  # the shortest mean in `phase_track`, and the ratio from one length to the next
# `rejoined` needs this share of a perfect match. A lag of half a sample leaves 0.64 or more, and noise about 0.1.
_SAME_SHARE = 0.5
_MIN_LAG = 0.03  # samples; a smaller lag is not corrected, since its error at the band's edge is 20 dB down
_HOLD = 0.01  # the weight of each longer mean, so small that it counts only where the shorter mean has no signal


class Shift(NamedTuple):
    """A copy's delay in samples and frequency offset in cycles a sample, relative to another; or bounds on those."""

    lag: float
    offset: float

    def undone(self, copy: Complexes) -> Complexes:
        """Return a copy with this shift removed."""
        turning = np.exp(-2j * np.pi * self.offset * np.arange(len(copy))).astype(np.complex64)
        return delayed(copy * turning, -self.lag)

    def resampled(self, copy: Complexes, band: LowPass, first: float, count: int) -> Complexes:
        """Return one band of a copy with this shift removed, at the band's least rate. Missing samples stay zero."""
        first, step = first + self.lag, 1 / band.span
        nearest = np.rint(first + step * np.arange(count)).astype(np.intp)
        present = np.pad(copy != 0, 1).take(nearest + 1, mode="clip")
        return np.asarray(to_baseband(copy, self.offset, band, first, step, count) * present)


def find_shifts(copies: Complexes, noises: Floats, core: slice, reach: Shift) -> dict[int, Shift]:
    """Choose a reference copy, and return the shifts of it and of the copies that correlate with it, by row.

    Args:
        copies: One copy in each row.
        noises: The noise floor of each copy.
        core: The samples in which the signal is on.
        reach: The greatest shift between two copies.
    """
    # Take a copy of median power as the reference. The loudest may be covered by a neighbour, and the quietest deaf.
    ranked = [int(row) for row in np.argsort(power_of(copies[:, core]).sum(axis=1) / noises, kind="stable")]
    for reference in dict.fromkeys([ranked[(len(ranked) - 1) // 2], ranked[len(ranked) // 2]]):
        found = {row: find_shift(copies[reference], copies[row], core, reach) for row in ranked if row != reference}
        shifts = {reference: Shift(0, 0)} | {row: shift for row, shift in found.items() if shift}
        if len(shifts) > 1:
            break
    # No receiver's clock is known to be right, so the shifts are measured from their mean.
    mean = Shift(*np.mean(list(shifts.values()), axis=0).tolist())
    return {row: Shift(lag - mean.lag, offset - mean.offset) for row, (lag, offset) in shifts.items()}


def find_shift(reference: Complexes, copy: Complexes, core: slice, reach: Shift) -> Shift | None:
    """Return a copy's shift, or None if the two have nothing in common. The signal lies in `core`.

    >>> x = np.random.default_rng(0).normal(size=4000).view(complex)
    >>> shift = find_shift(x, Shift(-3, -0.01).undone(x), slice(None), reach=Shift(10, 0.02))
    >>> round(shift.lag, 1), round(shift.offset, 4)
    (3.0, 0.01)
    """
    first, stop, _ = core.indices(len(reference))
    # The greatest offset may turn the phase by a quarter of a cycle in one block.
    block = max(min(int(0.25 / max(reach.offset, 1e-9)), (stop - first) // 16), 1)
    blocks = min((stop - first) // block, max(_MAX_SAMPLES // block, 16))
    if blocks < 2:
        return None
    count, most = blocks * block, math.ceil(reach.lag) + 1
    # Compare the `count` consecutive samples in which the reference has the most energy.
    energy = np.cumsum(power_of(reference[first:stop]), dtype=float)
    first += int((energy[count - 1 :] - energy[: len(energy) - count + 1]).argmax())
    lags = min(most, max(_MAX_CELLS // (4 * blocks), _MIN_LAGS))
    x = _limited(reference[first : first + count])
    y = _limited(_window(copy, first, count, most + lags + _SINC_LAGS))
    rough = _rough_lag(x, y[lags + _SINC_LAGS : -lags - _SINC_LAGS]) if lags < most else 0
    peaks = []
    for center in [0, rough] if abs(rough) > lags / 2 else [0]:
        near = y[most + center : most + center + count + 2 * (lags + _SINC_LAGS)]
        if peak := _peak(x.reshape(blocks, block), near, reach.offset):
            peaks.append((peak[0] * (1 - _NEARER * abs(center) / most), center, peak[1]))
    if not peaks:
        return None
    _, center, shift = max(peaks)
    shift = _refined(_window(reference, first, count, 2 * lags), _window(copy, first + center, count, 2 * lags), shift)
    return shift._replace(lag=shift.lag + center)


def _window(samples: Complexes, first: int, count: int, ends: int) -> Complexes:
    """`count` samples and `ends` more on each side, with zeros where there are none."""
    places = np.arange(first - ends, first + count + ends)
    return np.asarray(samples.take(places, mode="clip") * ((places >= 0) & (places < len(samples))))


def _rough_lag(x: Complexes, y: Complexes) -> int:
    """Return the lag of x from the middle of a longer y, whatever their frequency offset.

    It correlates x(n + k)·x*(n) with the same of y. An offset changes only the phase of that product.
    """
    size = scipy.fft.next_fast_len(len(y))
    lags = len(y) - len(x) + 1
    score = np.zeros(lags)
    for stride in [stride for stride in _STRIDES if stride < len(x) / 2]:
        ours, theirs = (each[stride:] * each[: len(each) - stride].conj() for each in (x, y))
        products = scipy.fft.fft(theirs - theirs.mean(), size) * scipy.fft.fft(ours - ours.mean(), size).conj()
        score += np.abs(scipy.fft.ifft(products)[:lags].astype(complex)) ** 2
    return int(score.argmax()) - lags // 2


def _peak(x: Complexes, y: Complexes, most_offset: float) -> tuple[float, Shift] | None:
    """Return the cross-ambiguity function's highest power and its shift, or None if noise could reach that power.

    x has a row for each block, and y is longer than x at both ends.
    """
    (blocks, block), ends = x.shape, (len(y) - x.size) // 2
    windows = np.lib.stride_tricks.sliding_window_view(y, block + 2 * ends)[::block]
    size = scipy.fft.next_fast_len(windows.shape[1])
    sums = scipy.fft.ifft(scipy.fft.fft(windows, size) * scipy.fft.fft(x, size).conj())[:, : 2 * ends + 1]
    ambiguity = scipy.fft.fft(sums, scipy.fft.next_fast_len(2 * blocks), axis=0)

    power = power_of(ambiguity[:, _SINC_LAGS:-_SINC_LAGS])
    offsets = scipy.fft.fftfreq(len(ambiguity), block)
    allowed = np.abs(offsets) <= most_offset + offsets[1]
    row, column = np.unravel_index((power * allowed[:, None]).argmax(), power.shape)
    # Noise is exponential in power, so its median is ln 2 of its mean.
    beside = power[(row + np.arange(-_BESIDE, _BESIDE + 1)) % len(power)]
    noise = max(np.median(beside[:, column]), np.median(beside)) / math.log(2)
    if power[row, column] <= noise * (math.log(allowed.sum() * power.shape[1]) + _FALSE_MATCH_NATS):
        return None
    # Interpolate the offset with a parabola through three magnitudes.
    below, top, above = np.sqrt(power[np.arange(row - 1, row + 2) % len(power), column])
    part = np.clip((above - below) / max(2 * (2 * top - below - above), 1e-30), -0.5, 0.5)
    height, lag = _interpolated_peak(ambiguity[row])
    return height, Shift(lag, float(offsets[row] + part * offsets[1]))


def _limited(samples: Complexes) -> Complexes:
    """Turn down the stretches that are far louder than the mean, as a neighbour's pulses are."""
    level = scipy.ndimage.uniform_filter1d(power_of(samples), _LEVEL_SAMPLES)
    return np.asarray(samples / (np.maximum(level, 0) + 2 * level.mean() + np.float32(1e-30)))


def _interpolated_peak(values: Complexes) -> tuple[float, float]:
    """A band-limited function's highest power, and how far from its middle that is.

    It is interpolated everywhere: FSK has a row of nearly equal peaks, and the true one may fall between two samples.
    """
    apart = np.arange(_PARTS) / _PARTS - np.arange(-_SINC_LAGS, _SINC_LAGS + 1)[:, None]
    kernel = np.sinc(apart) * np.sinc(apart / (_SINC_LAGS + 1))
    windows = np.lib.stride_tricks.sliding_window_view(values, len(kernel))
    power = np.abs(windows @ (kernel / kernel.sum(axis=0))).ravel() ** 2
    lags = np.arange(len(power)) / _PARTS - len(windows) // 2
    best = (power * (1 - _NEARER * np.abs(lags / lags[0]))).argmax()
    return float(power[best]), float(lags[best])


def _refined(reference: Complexes, copy: Complexes, shift: Shift) -> Shift:
    """Refine a lag, since a narrow signal's peak is too broad to locate well.

    Fit the copy as g·(x - δ·x'), and add δ.
    """
    ends = min(math.ceil(abs(shift.lag)) + _SINC_LAGS, len(reference) // 4)
    inner = slice(ends, -ends)
    slope = scipy.fft.ifft(scipy.fft.fft(reference) * (2j * np.pi * scipy.fft.fftfreq(len(reference))))
    solver = np.linalg.pinv(np.column_stack([reference, slope])[inner])
    for _ in range(2):
        gain, slope_gain = solver @ shift.undone(copy)[inner]
        shift = shift._replace(lag=shift.lag - float(np.clip((slope_gain / (gain or 1)).real, -1, 1)))
    return shift


def phase_track(products: Complexes) -> Complexes:
    """Return the phase of noisy products of two copies, as unit phasors.

    Free-running oscillators wander, which needs short means, but faint signals need long ones. So the length is chosen
    by cross-validation: it is the one that best predicts each product from its neighbours, leaving out the two that
    overlap it. Where a copy has no signal or no samples, the longer means carry the phase across.
    """
    sums = np.concatenate([[0], np.cumsum(products, dtype=complex)])
    at = np.arange(len(products))

    def around(reach: int) -> Complexes:
        return np.asarray(sums[np.minimum(at + reach + 1, len(at))] - sums[np.maximum(at - reach, 0)])

    def prediction_score(reach: int) -> float:
        return float(np.vdot(_unit(around(reach) - around(1)), products).real)

    count = math.ceil(math.log(max(len(at) / _SHORTEST_WINDOW, 1), _WINDOW_STEP))
    reaches = [_SHORTEST_WINDOW * _WINDOW_STEP**n for n in range(count + 1)]
    longer = reaches[reaches.index(max(reversed(reaches), key=prediction_score)) :]
    return _unit(np.sum([_HOLD**n * around(reach) for n, reach in enumerate(longer)], axis=0))


def _unit(values: Complexes) -> Complexes:
    return np.asarray(np.exp(1j * np.angle(values)), np.complex64)


def rejoined(tail: Complexes, copy: Complexes) -> tuple[Complexes, float] | None:
    """Move a copy whose start repeats the `tail` of an earlier one so that it follows on, in time and in phase.

    Returns the moved copy and its lag, or None if the two do not match. Both hold the same noise as well as the same
    signals, so their whitened cross-spectrum gives the lag to a small part of a sample, whatever is on the air.

    >>> x = np.random.default_rng(0).normal(size=4000).view(complex)
    >>> x = np.convolve(x, [1, 2, 1])
    >>> joined, lag = rejoined(x[200:712], 1j * delayed(x, 3.25)[200:])
    >>> round(lag, 2), bool(np.abs(joined - x[200:])[100:-100].max() < 0.1)
    (3.25, True)
    """
    taper = np.hanning(len(tail)).astype(np.float32)
    cross = scipy.fft.fft(copy[: len(tail)] * taper) * scipy.fft.fft(tail * taper).conj()
    whitened = cross / (np.abs(cross) + np.median(np.abs(cross)) + np.float32(1e-30))
    by_lag = scipy.fft.fftshift(scipy.fft.ifft(whitened))
    peak = int(np.abs(by_lag).argmax())
    if not np.abs(by_lag[peak]) > _SAME_SHARE * np.abs(whitened).mean():
        return None
    # What is left of the lag is the slope of the phase across the band.
    offsets = scipy.fft.fftfreq(len(tail))
    lag = float(peak - len(tail) // 2)
    left = np.angle(whitened * np.exp(2j * np.pi * offsets * lag) * by_lag[peak].conj())
    lag -= float(np.polyfit(offsets, left, 1, w=np.abs(whitened))[0]) / (2 * np.pi)
    moved = delayed(copy, -lag) * (copy != 0) if abs(lag) > _MIN_LAG else copy
    return moved * _unit(np.asarray(np.vdot(moved[: len(tail)] * taper, tail))), lag
