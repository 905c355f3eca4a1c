"""A simulated receiver: a passband, a mixer and an ADC on one imperfect crystal."""

import math
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.simulator.transmitter import Floats, Transmitter, Values
from radio.source import Block, Stream

BLOCK_S = 0.01
BUFFER_S = 0.5  # a paced receiver that is not read for this long overflows, as a radio does
WARM_UP_S = 60.0
SCENE_PERIOD_S = 86_400  # the scene's time is the time of day, which keeps it exact in a float


@dataclass(frozen=True)
class FrontEnd:
    """What is imperfect about a receiver. Its stream's datatype adds quantisation and clipping.

    Attributes:
        noise_dbfs_per_hz: The noise density. All the noise in the passband folds into the samples.
        gain_db: Applies to signals and noise alike.
        clock_error_ppm: How fast the crystal runs at the start.
        warm_up_ppm: How much further it moves, with a time constant of a minute.
        dc_dbfs: The level of the spike at the centre.
        image_db: The level of each signal's I/Q image, relative to the signal.
    """

    noise_dbfs_per_hz: float = -120.0
    gain_db: float = 0.0
    clock_error_ppm: float = 0.0
    warm_up_ppm: float = 0.0
    dc_dbfs: float = -math.inf
    image_db: float = -math.inf

    def clock_error(self, elapsed_s: float) -> float:
        """Return e, the crystal's relative error, a given time after the start."""
        return 1e-6 * (self.clock_error_ppm - self.warm_up_ppm * math.expm1(-elapsed_s / WARM_UP_S))


@dataclass(frozen=True)
class Simulator:
    """A `Source` that samples transmitters at x[n] = Σ a·exp(2πj·n·(f/(1+e) - c)/m) + noise.

    The passband is a brick wall; with none, every transmitter gets in, and only one rate's width of noise.
    The same seed and stream name give the same samples; other names give other phases and other noise.

    Attributes:
        live: Pace the samples to the wall clock, instead of making them as fast as they are read.
    """

    stream: Stream
    transmitters: Sequence[Transmitter]
    front_end: FrontEnd = field(default_factory=FrontEnd)
    live: bool = False
    seed: int = 0
    duration_s: float | None = None

    @property
    def streams(self) -> tuple[Stream, ...]:
        return (self.stream,)

    @property
    def epoch_s(self) -> Fraction | None:
        return Fraction(0) if self.live else None

    def blocks(self) -> Generator[Block, None, None]:
        rng = np.random.default_rng([self.seed, *self.stream.name.encode()])
        phases = rng.random(len(self.transmitters))
        rate_hz = self.stream.rate_hz
        block_size = min(max(round(BLOCK_S * rate_hz), 1), 1 << 17)
        left = math.inf if self.duration_s is None else round(self.duration_s * rate_hz)
        origin_s = Fraction(time.time() if self.live else 0)
        elapsed_s, continues = Fraction(0), False
        while left > 0:
            size = int(min(block_size, left))
            error = self.front_end.clock_error(float(elapsed_s))
            start_s = origin_s + elapsed_s
            signal = self._signal(phases, float(start_s % SCENE_PERIOD_S), size, error)
            block = Block(self.stream, self.stream.datatype.from_float(self._impair(signal, rng)), start_s, continues)
            elapsed_s += Fraction(size / (rate_hz * (1 + error)))
            left -= size
            late_s = time.time() - float(origin_s + elapsed_s) if self.live else 0.0
            if late_s < 0:
                time.sleep(-late_s)
            yield block
            continues = late_s < BUFFER_S
            if not continues:
                elapsed_s += Fraction(late_s)

    def _signal(self, phases: Floats, start_s: float, size: int, error: float) -> NDArray[np.complex64]:
        """Sum the transmitters over one block, and advance their phases (in cycles) past it."""
        step_s = 1 / (self.stream.rate_hz * (1 + error))
        # Sampling a hair late puts a sample that falls on a hop on the same side as the frame grid does.
        start_s += 1e-3 * step_s
        signal = np.zeros(size, np.complex64)
        counts = np.arange(size, dtype=float)
        time_s = start_s + step_s * counts
        steady, steady_hz, steady_on = [], [], []
        for index, transmitter in enumerate(self.transmitters):
            if transmitter.is_steady(start_s, start_s + (size - 1) * step_s):
                steady.append(index)
                steady_hz.append(transmitter.carrier_hz(start_s))
                steady_on.append(transmitter.keying(start_s))
                continue
            offset_hz, envelope = transmitter.modulate(time_s, seed=(self.seed << 32) + index)
            frequency_hz = transmitter.carrier_hz(time_s) + offset_hz
            cycles = self._cycles_per_sample(frequency_hz, error)
            turned = phases[index] + (np.cumsum(cycles) if np.ndim(cycles) else cycles * (counts + 1))
            level = 10 ** (transmitter.power_dbfs / 20) * transmitter.keying(time_s) * self._passes(frequency_hz)
            signal += _phasor(turned - cycles) * np.asarray(level * envelope, np.float32)
            phases[index] = turned[-1] % 1
        if steady:
            cycles = self._cycles_per_sample(np.array(steady_hz), error)
            amplitudes = 10 ** (np.array([self.transmitters[index].power_dbfs for index in steady]) / 20)
            signal += _tone_sum(
                cycles, phases[steady], amplitudes * steady_on * self._passes(np.array(steady_hz)), size
            )
            phases[steady] = (phases[steady] + cycles * size) % 1
        return signal

    def _cycles_per_sample(self, frequency_hz: Values, error: float) -> Floats:
        cycles = (frequency_hz / (1 + error) - self.stream.center_hz) / self.stream.rate_hz
        return np.asarray(cycles - np.floor(cycles))

    def _passes(self, frequency_hz: Values) -> NDArray[np.bool_]:
        low_hz, high_hz = self.stream.passband_hz or (-math.inf, math.inf)
        return np.logical_and(low_hz <= frequency_hz, frequency_hz <= high_hz)

    def _impair(
        self, signal: NDArray[np.complex64], rng: np.random.Generator
    ) -> NDArray[np.complex64] | NDArray[np.float32]:
        front_end = self.front_end
        low_hz, high_hz = self.stream.passband_hz or self.stream.nyquist_band_hz
        # A full-scale cosine is 0 dBFS and has half the power of a full-scale phasor, so real and complex
        # samples take the same noise in each component.
        noise_rms = math.sqrt(10 ** (front_end.noise_dbfs_per_hz / 10) * (high_hz - low_hz) / 2)
        samples: NDArray[Any]
        if self.stream.datatype.is_complex:
            samples = signal + _noise(rng, len(signal), noise_rms)
            if front_end.image_db > -math.inf:
                samples += 10 ** (front_end.image_db / 20) * samples.conj()
        else:
            samples = signal.real + _noise(rng, (len(signal) + 1) // 2, noise_rms).view(np.float32)[: len(signal)]
        samples *= 10 ** (front_end.gain_db / 20)
        samples += 10 ** (front_end.dc_dbfs / 20)
        return np.asarray(samples)


def _noise(rng: np.random.Generator, size: int, rms: float) -> NDArray[np.complex64]:
    """Gaussian noise in I and Q by the Box-Muller method, which vectorises, and so takes a third of NumPy's time."""
    words = rng.bit_generator.random_raw(size).view(np.uint32).reshape(2, size)
    uniform = (words.astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-32)
    radius, angle = np.sqrt(np.float32(-2 * rms**2) * np.log(uniform[0])), np.float32(2 * np.pi) * uniform[1]
    noise = np.empty(size, np.complex64)
    np.multiply(radius, np.cos(angle), out=noise.real)
    np.multiply(radius, np.sin(angle), out=noise.imag)
    return noise


def _phasor(cycles: Floats) -> NDArray[np.complex64]:
    """exp(2πj·cycles), with whole turns removed first so that single precision is enough."""
    angle = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    phasor = np.empty(angle.shape, np.complex64)
    phasor.real, phasor.imag = np.cos(angle), np.sin(angle)
    return phasor


def _tone_sum(cycles: Floats, phases: Floats, amplitudes: Floats, size: int) -> NDArray[np.complex64]:
    """Σ a·exp(2πj(φ + νn)). Writing n = row·width + column turns the sum into a product of two thin matrices."""
    width = math.isqrt(size) + 1
    rows = _phasor(phases + np.arange(0, size, width)[:, None] * cycles) * amplitudes.astype(np.float32)
    return np.asarray(rows @ _phasor(cycles[:, None] * np.arange(width))).ravel()[:size]
