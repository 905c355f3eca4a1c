"""The recent frames of one receiver, from which the spectrogram of any stretch of time is made."""

import math
from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from decode.bursts.detect.floor import NoiseFloor, rise_of
from decode.bursts.detect.spectrogram import Spectrogram
from decode.channel import Channel
from decode.receiver.calibration import Calibration
from decode.receiver.products import clipping_dbc
from decode.residues import Floats

_MIN_SHIFT = 0.1  # of a slice; a smaller delay is not worth the blur of interpolating
# The least floor, as a share of the strongest frame's reference level. A frame's strongest cell is 92 dB over its
# reference, so this floor is about 120 dB under that cell.
_LEAST_FLOOR = 1e-3
# The least factor by which a weak frame is scaled to that reference. It keeps the frame's power from rounding to 0,
# which would mark its slices as unobserved.
_LEAST_SCALE = _LEAST_FLOOR**2


class FrameCells(Protocol):
    """A `dsp.spectrogram.Spectrogram`, which this package does not import."""

    @property
    def slices(self) -> int: ...
    @property
    def bins(self) -> int: ...
    @property
    def reference_dbfs(self) -> float: ...
    @property
    def clicks(self) -> int: ...
    def power(self) -> Floats: ...
    def clipped_shares(self) -> Floats: ...


class _Frame(NamedTuple):
    first: int
    stop: int
    reference_dbfs: float
    power: Floats
    clipped: Floats


class History:
    """One receiver's frames at one tuning, by slice number. `step` is the ADC's quantisation step over full scale."""

    def __init__(self, name: str, channel: Channel, bins: int, step: float = 0.0) -> None:
        self.name, self.channel, self.bins = name, channel, bins
        self._quantisation = step**2 / 12 * (4 if channel.real else 2)  # noise power, scaled as in `dsp.spectrogram`
        self._frames: deque[_Frame] = deque()
        self._floor, self._floor_to = NoiseFloor(), -math.inf

    def add(self, first: int, cells: FrameCells) -> None:
        """Take the next frame, whose first slice has the number `first`."""
        self._frames.append(
            _Frame(first, first + cells.slices, cells.reference_dbfs, cells.power(), cells.clipped_shares())
        )

    def pause(self) -> None:
        """Drop all frames, as the next may come at any time. The noise floor is kept."""
        self._frames.clear()
        self._floor.pause()
        self._floor_to = -math.inf

    def forget(self, stop: float) -> None:
        """Drop the frames that end before a slice."""
        while self._frames and self._frames[0].stop <= stop:
            self._frames.popleft()

    def spectrogram(self, first: int, stop: int, calibration: Calibration, slice_s: float) -> Spectrogram | None:
        """Return the slices from `first` to `stop`, with the receiver's delay taken out; or None if it observed none.

        Slices that the noise floor has not yet seen update it.
        """
        power, clipped, unit = self._delayed(first, stop, calibration.delay_s / slice_s)
        observed = power[:, 0] > 0
        if not observed.any():
            return None
        if first + stop > 2 * self._floor_to:  # over half of these slices are new to the floor
            self._floor.add(power, observed, unit)
            self._floor_to = stop
        density, measured = self._floor.density()
        quantisation = self._quantisation / self.channel.rate_hz
        least = max(quantisation, _LEAST_FLOOR * unit)
        noise = max(measured, least)
        power *= np.float32(unit / noise)
        floor = (np.maximum(density, least) / noise).astype(np.float32)
        rise, strongest = rise_of(power, floor)
        # With no noise to dither it, quantisation may put all of its error in one bin.
        quantisation_spur = self.bins * quantisation / noise if measured < quantisation else 0.0
        products = np.maximum(strongest * 10 ** (clipping_dbc(clipped) / 10), quantisation_spur).astype(np.float32)
        explained = np.zeros(power.shape, np.float32)
        return Spectrogram(
            self.name, self.channel, calibration, noise, power, observed, clipped > 0, floor, rise, products, explained
        )

    def _delayed(self, first: int, stop: int, delay: float) -> tuple[Floats, Floats, float]:
        """Like `_joined`, for slices that are `delay` later. A fraction of a slice is interpolated."""
        shift = math.floor(delay + _MIN_SHIFT)
        fraction = delay - shift
        if fraction < _MIN_SHIFT:
            return self._joined(first + shift, stop + shift)
        power, clipped, unit = self._joined(first + shift, stop + shift + 1)
        between = np.float32(1 - fraction) * power[:-1] + np.float32(fraction) * power[1:]
        between[(power[:-1, 0] == 0) | (power[1:, 0] == 0)] = 0
        return between, np.maximum(clipped[:-1], clipped[1:]), unit

    def _joined(self, first: int, stop: int) -> tuple[Floats, Floats, float]:
        """Return the power in some slices, the share of each slice that clipped, and the unit of that power."""
        frames = [each for each in self._frames if each.first < stop and first < each.stop]
        unit_db = max((each.reference_dbfs for each in frames), default=0.0)
        power, clipped = np.zeros((stop - first, self.bins), np.float32), np.zeros(stop - first)
        for frame in frames:
            start, end = max(frame.first, first), min(frame.stop, stop)
            own, rows = slice(start - frame.first, end - frame.first), slice(start - first, end - first)
            scale = max(10 ** ((frame.reference_dbfs - unit_db) / 10), _LEAST_SCALE)
            np.multiply(frame.power[own], np.float32(scale), out=power[rows])
            clipped[rows] = frame.clipped[own]
        return power, clipped, 10 ** (unit_db / 10)
