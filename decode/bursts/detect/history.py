"""The recent frames of one receiver, from which the spectrogram of any stretch of time is made."""

import math
from typing import NamedTuple

import numpy as np

from decode.bursts.detect.floor import NoiseFloor, rise_of
from decode.bursts.detect.spectrogram import Spectrogram
from decode.channel import Channel
from decode.receiver.calibration import Calibration
from decode.receiver.products import clipping_dbc
from decode.residues import Floats

_MIN_SHIFT = 0.1  # of a slice; a smaller delay is not worth the blur of interpolating
_LEAST_FLOOR = 1e-3  # of the strongest frame's reference level, and so about 120 dB under its strongest cell


class Part(NamedTuple):
    """One receiver's frame.

    Attributes:
        power: A row for each slice and a column for each bin, over `reference_dbfs`; 0 in digital silence.
        clipped: The share of each slice's samples that met the ADC's limits.
        step: The ADC's quantisation step, with full scale at 1, or 0 for float samples.
    """

    channel: Channel
    power: Floats
    reference_dbfs: float
    clipped: Floats
    clicks: int = 0
    step: float = 0.0


class History:
    """One receiver's frames at one tuning."""

    def __init__(self, name: str, channel: Channel) -> None:
        self.name, self.channel = name, channel
        self.frames: dict[int, Part] = {}  # by the number of the first slice
        self._floor, self._floor_to = NoiseFloor(), -math.inf

    def pause(self) -> None:
        """Drop all frames, as the next may come at any time. The noise floor is kept."""
        self.frames, self._floor_to = {}, -math.inf
        self._floor.pause()

    def forget(self, stop: float) -> None:
        """Drop the frames that end before a slice."""
        self.frames = {first: part for first, part in self.frames.items() if first + len(part.power) > stop}

    def spectrogram(self, first: int, stop: int, calibration: Calibration, slice_s: float) -> Spectrogram | None:
        """Return the slices from `first` to `stop`, with the receiver's delay taken out; None if it observed none."""
        shift = math.floor(calibration.delay_s / slice_s + _MIN_SHIFT)
        frames = {at: part for at, part in self.frames.items() if first - len(part.power) < at - shift <= stop}
        if not frames:
            return None
        power, clipped, unit = _joined(frames, first + shift, stop + shift, calibration.delay_s / slice_s - shift)
        if not (observed := power[:, 0] > 0).any():
            return None
        if first + stop > 2 * self._floor_to:  # over half of these slices are new to the floor
            self._floor.add(power, observed, unit)
            self._floor_to = stop
        density, measured = self._floor.density()
        step = max(part.step for part in frames.values())
        quantisation = step**2 / 12 * (4 if self.channel.real else 2) / self.channel.rate_hz  # as in `dsp.spectrogram`
        least = max(quantisation, _LEAST_FLOOR * unit)
        noise = max(measured, least)
        power *= np.float32(unit / noise)
        floor = (np.maximum(density, least) / noise).astype(np.float32)
        rise, strongest = rise_of(power, floor)
        # With no noise to dither it, quantisation may put all of its error in one bin.
        quantisation_spur = len(floor) * quantisation / noise if measured < quantisation else 0.0
        products = np.maximum(strongest * 10 ** (clipping_dbc(clipped) / 10), quantisation_spur).astype(np.float32)
        explained = np.zeros(power.shape, np.float32)
        return Spectrogram(
            self.name, self.channel, calibration, noise, power, observed, clipped > 0, floor, rise, products, explained
        )


def _joined(frames: dict[int, Part], first: int, stop: int, fraction: float) -> tuple[Floats, Floats, float]:
    """Return the power in some slices, a fraction of a slice later; the share of each that clipped; and its unit."""
    loudest = max(frames.values(), key=lambda part: part.reference_dbfs)
    power, clipped = np.zeros((stop + 1 - first, loudest.power.shape[1]), np.float32), np.zeros(stop + 1 - first)
    for at, part in frames.items():
        start, end = max(at, first), min(at + len(part.power), stop + 1)
        own, rows = slice(start - at, end - at), slice(start - first, end - first)
        # The limit keeps a weak frame's power from rounding to 0, which would mark it as unobserved.
        scale = max(10 ** ((part.reference_dbfs - loudest.reference_dbfs) / 10), _LEAST_FLOOR**2)
        power[rows], clipped[rows] = scale * part.power[own], part.clipped[own]
    if fraction > _MIN_SHIFT:
        observed = (power[:-1, :1] > 0) & (power[1:, :1] > 0)
        power[:-1] = ((1 - fraction) * power[:-1] + fraction * power[1:]) * observed
        clipped[:-1] = np.maximum(clipped[:-1], clipped[1:])
    return power[:-1], clipped[:-1], 10 ** (loudest.reference_dbfs / 10)
