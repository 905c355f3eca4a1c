"""The samples that the correlator needs, in few enough bytes to travel with a frame's measurements.

Each run of samples has its own scale, so a strong burst does not coarsen the quiet time beside it. Rounding adds white
noise about 40 dB under the run's power. It differs between receivers, so it averages out of their products.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp.compiling import compiled
from dsp.peaks.spectrum import Complexes, Floats

RUN = 512  # numbers that share a scale: shorter than the usual slice
_SLIP_SHARE = 0.01  # a frame whose length is off by this share has lost samples, as no clock error is that large
_MAX_DB = 200.0  # the greatest gain between a frame and the unit that it is read in, which keeps powers within float32


@dataclass(frozen=True)
class Waveform:
    """A frame's samples: a signed byte for each number, I before Q, and a little-endian float32 for each `RUN`."""

    codes: bytes
    scales: bytes


def packed(samples: NDArray[Any], gain: float) -> Waveform:
    """Return the waveform of some float32 or complex64 samples, times a gain.

    >>> unpacked(packed(np.array([1, -2j], np.complex64), 5.0), real=False).round(1).tolist()
    [(5+0j), -10j]
    """
    codes, scales = _rounded(samples.view(np.float32))
    return Waveform(codes.tobytes(), (scales * np.float32(gain)).astype("<f4").tobytes())


def unpacked(waveform: Waveform, *, real: bool) -> Complexes:
    """Return the samples. Real ones are given as complex, so that their mirror image needs no case of its own."""
    codes = np.frombuffer(waveform.codes, np.int8)
    scales = np.frombuffer(waveform.scales, "<f4")
    numbers: Floats = codes * scales.repeat(RUN)[: len(codes)]
    return numbers.astype(np.complex64) if real else numbers.view(np.complex64)


@compiled
def _rounded(numbers: Floats) -> tuple[NDArray[np.int8], Floats]:
    """Return a signed byte for each number, and each run's scale, which makes its greatest magnitude 127."""
    codes, scales = np.empty(len(numbers), np.int8), np.empty((len(numbers) + RUN - 1) // RUN, np.float32)
    # Without the sign, a float's bits rise with its magnitude, and the vector unit can find their maximum.
    bits = numbers.view(np.int32)
    for run in range(len(scales)):
        own, own_bits, out = numbers[run * RUN :][:RUN], bits[run * RUN :][:RUN], codes[run * RUN :]
        highest = np.int32(0)
        for at in range(len(own)):
            highest = max(highest, np.int32(own_bits[at] & 0x7FFFFFFF))
        scales.view(np.int32)[run] = highest
        scales[run] = max(scales[run], np.float32(1e-30)) / np.float32(127)
        inverse = np.float32(1) / scales[run]
        for at in range(len(own)):
            out[at] = np.int32(np.rint(own[at] * inverse))
    return codes, scales


class _Frame(NamedTuple):
    first: int
    stop: int
    stop_s: float
    reference_dbfs: float
    waveform: Waveform


class SampleBuffer:
    """One receiver's recent frames. Sample numbers run on without a break across consecutive frames.

    Attributes:
        lead_s: How far the count of samples has run ahead of the frames' times, as a fast clock's does in a live rig.
    """

    def __init__(self, rate_hz: float, center_hz: float, *, real: bool) -> None:
        self.rate_hz = rate_hz
        self.center_hz = center_hz
        self.real = real
        self.lead_s = 0.0
        self._frames: deque[_Frame] = deque()
        # A frame that starts at this time follows on from the last, and its first sample has this number.
        self._joins_at_s, self._next = -math.inf, 0

    def add(self, start_s: float, frame_s: float, waveform: Waveform, reference_dbfs: float) -> None:
        """Store a frame. In its samples, white noise of variance 1 has a density of `reference_dbfs` in one hertz."""
        count = len(waveform.codes) // (1 if self.real else 2)
        if abs(start_s - self._joins_at_s) > frame_s / 2:
            self._next = math.ceil((start_s + self.lead_s) * self.rate_hz - 1e-4)  # as `Framer` cuts them
        elif abs(self._next / self.rate_hz - start_s - self.lead_s) * self.rate_hz > 1:
            self.lead_s = self._next / self.rate_hz - start_s
        self._frames.append(_Frame(self._next, self._next + count, start_s + frame_s, reference_dbfs, waveform))
        is_whole = abs(count - frame_s * self.rate_hz) < max(_SLIP_SHARE * count, 2)
        self._joins_at_s = start_s + frame_s if is_whole else -math.inf
        self._next += count

    def forget(self, time_s: float) -> None:
        """Drop the frames that end before a time."""
        while self._frames and self._frames[0].stop_s <= time_s:
            self._frames.popleft()

    def read(self, first: int, stop: int, unit_dbfs: float) -> Complexes:
        """Return some samples, with zeros for any that are missing. Noise of the unit's density has variance 1."""
        samples = np.zeros(stop - first, np.complex64)
        numbers = 1 if self.real else 2
        for frame in (each for each in self._frames if each.first < stop and first < each.stop):
            start, end = max(frame.first, first), min(frame.stop, stop)
            run = (start - frame.first) * numbers // RUN
            codes = frame.waveform.codes[run * RUN : (end - frame.first) * numbers]
            stop_run = run + math.ceil(len(codes) / RUN)
            scales = frame.waveform.scales[4 * run : 4 * stop_run]  # each scale has four bytes
            part = unpacked(Waveform(codes, scales), real=self.real)
            gain = 10 ** (min(max(frame.reference_dbfs - unit_dbfs, -_MAX_DB), _MAX_DB) / 20)
            # The part begins on a run's boundary, so only its last `end - start` samples are wanted.
            np.multiply(part[start - end :], np.float32(gain), out=samples[start - first : end - first])
        return samples
