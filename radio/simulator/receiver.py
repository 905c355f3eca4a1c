"""A simulated receiver: a passband, a mixer and an ADC on one imperfect crystal."""

import math
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.simulator.front_end import SUPPLY_HARMONICS
from radio.simulator.front_end import FrontEnd as FrontEnd
from radio.simulator.sample_runs import cut_runs
from radio.simulator.transmitter import Floats, Transmitter, Values
from radio.source import Block, Stream

BLOCK_S = 0.01
BUFFER_S = 0.5  # a paced receiver that is not read for this long overflows, as a radio does
SCENE_PERIOD_S = 86_400  # the scene's time is the time of day, which keeps it exact in a float
# Samples are taken this share of a step late. A sample exactly on a hop then follows it, as on the frame grid.
_NUDGE_STEPS = 1e-3


@dataclass(frozen=True)
class Simulator:
    """A `Source` that samples transmitters at x[n] = Σ a·exp(2πj·n·(f/(1+e) - c)/m) + noise.

    The passband is a brick-wall filter. Without one, every transmitter gets in, but only one rate's width of noise.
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

    @property
    def _buffer_s(self) -> float:
        return BUFFER_S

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
            block = Block(self.stream, self._samples(phases, start_s, size, error, rng), start_s, continues)
            elapsed_s += Fraction(size / (rate_hz * (1 + error)))
            left -= size
            late_s = time.time() - float(origin_s + elapsed_s) if self.live else 0.0
            if late_s < 0:
                time.sleep(-late_s)
            yield block
            continues = late_s < self._buffer_s
            if not continues:
                elapsed_s += Fraction(late_s)

    def _samples(
        self, phases: Floats, start_s: Fraction, size: int, error: float, rng: np.random.Generator
    ) -> NDArray[Any]:
        """Make one block as the ADC stores it, and advance the transmitters' phases past it."""
        front_end = self.front_end
        scene_s = (float(start_s % SCENE_PERIOD_S) + front_end.late_s) % SCENE_PERIOD_S
        signal = self._signal(phases, scene_s, size, error)
        if front_end.linewidth_hz:
            step_cycles = math.sqrt(front_end.linewidth_hz / (2 * math.pi * self.stream.rate_hz))
            walk = np.cumsum(rng.normal(0, step_cycles, size))
            signal *= _phasor(walk)
            phases += walk[-1]
        if front_end.supply_hz:
            signal += self._supply(scene_s, size, error)
        return self.stream.datatype.from_float(self._impair(signal, rng))

    def _signal(self, phases: Floats, start_s: float, size: int, error: float) -> NDArray[np.complex64]:
        """Sum the transmitters over one block, and advance their phases (in cycles) past it."""
        step_s = 1 / (self.stream.rate_hz * (1 + error))
        before_midnight = math.ceil((SCENE_PERIOD_S - start_s) / step_s - _NUDGE_STEPS)
        if before_midnight < size:  # the scene starts again at midnight, wherever in a block that falls
            before = [self._signal(phases, start_s, before_midnight, error)] if before_midnight > 0 else []
            next_day_s = start_s - SCENE_PERIOD_S + before_midnight * step_s
            after = self._signal(phases, next_day_s, size - before_midnight, error)
            return np.concatenate([*before, after])
        start_s += _NUDGE_STEPS * step_s
        signal = np.zeros(size, np.complex64)
        steady, steady_hz, steady_on = [], [], []
        for index, transmitter in enumerate(self.transmitters):
            if transmitter.is_steady(start_s, start_s + (size - 1) * step_s):
                steady.append(index)
                steady_hz.append(transmitter.carrier_hz(start_s))
                steady_on.append(transmitter.keying(start_s))
            else:
                phases[index] = self._add_changing(signal, index, phases[index], start_s, error) % 1
        if steady:
            cycles = self._cycles_per_sample(np.array(steady_hz), error)
            amplitudes = 10 ** (np.array([self._levels_dbfs[index] for index in steady]) / 20)
            amplitudes = amplitudes * steady_on * self._filter_gain(np.array(steady_hz))
            signal += _tone_sum(cycles, phases[steady], amplitudes, size)
            phases[steady] = (phases[steady] + cycles * size) % 1
        return signal

    def _add_changing(
        self, signal: NDArray[np.complex64], index: int, phase: float, start_s: float, error: float
    ) -> float:
        """Add one transmitter to the samples of a block in which it is on, and return its phase past the block."""
        transmitter, seed = self.transmitters[index], (self.seed << 32) + index
        step_s = 1 / (self.stream.rate_hz * (1 + error))
        # The oscillator runs on while the transmitter is off. A block that is off at one frequency needs no arrays.
        is_fixed = not transmitter.drift_hz_per_s and transmitter.modulation not in ("fsk", "fm")
        stop_s = start_s + (len(signal) - 1) * step_s
        if is_fixed and not transmitter.switches(start_s, stop_s) and not transmitter.keying(start_s):
            return phase + float(self._cycles_per_sample(transmitter.carrier_hz(start_s), error)) * len(signal)
        runs = cut_runs(transmitter, start_s, step_s, len(signal), seed)
        # The phase that the oscillator gains in the runs that are off, summed up to each run.
        off_cycles = np.cumsum(~runs.on * runs.sizes * self._cycles_per_sample(runs.mean_hz, error))
        if not runs.on.any():
            return float(phase + off_cycles[-1])
        indices, sample_numbers = runs.on_samples()
        time_s = start_s + step_s * sample_numbers
        # Chirps and GFSK have their phase in closed form. For other modulations, the frequency offset is summed.
        modulation_cycles = transmitter.phase_cycles(time_s - _NUDGE_STEPS * step_s, seed)
        offset_hz, envelope = transmitter.modulate(time_s, seed) if modulation_cycles is None else (0.0, 1.0)

        # The frequency is worked out once a sample, a run or a block: only as often as it changes.
        carrier_hz = runs.mean_hz[runs.on] if transmitter.hops_hz else transmitter.frequency_hz
        crosses_edge = modulation_cycles is not None and self._is_near_edge(carrier_hz, transmitter.deviation_hz)
        cycles: Values
        gain: Values
        if transmitter.drift_hz_per_s or np.ndim(offset_hz) or crosses_edge:
            frequency_hz = transmitter.carrier_hz(time_s) + offset_hz
            cycles = self._cycles_per_sample(frequency_hz, error)
            deviation_hz = 0 if modulation_cycles is None else transmitter.modulate(time_s, seed)[0]
            gain = self._filter_gain(frequency_hz + deviation_hz)
        else:
            cycles = runs.per_sample(self._cycles_per_sample(carrier_hz, error))
            gain = runs.per_sample(self._filter_gain(carrier_hz))

        if np.ndim(cycles):
            phase_cycles = phase + np.cumsum(cycles)
            phase = phase_cycles[-1] + off_cycles[-1]
            if off_cycles[-1]:
                phase_cycles += runs.per_sample(off_cycles[runs.on])
        else:
            phase_cycles = phase + cycles * (sample_numbers + 1)
            phase += float(cycles) * len(signal)
        # The sums above include each sample's own step, so take that off, and add any phase that is in closed form.
        phase_cycles -= cycles if modulation_cycles is None else cycles - modulation_cycles
        level = 10 ** (self._levels_dbfs[index] / 20) * gain
        amplitude = np.asarray(level * envelope, np.complex64 if np.iscomplexobj(envelope) else np.float32)
        signal[indices] += _phasor(phase_cycles) * amplitude
        return phase

    @cached_property
    def _levels_dbfs(self) -> list[float]:
        """Each transmitter's level after fading. A separate generator keeps fading from changing phases and noise."""
        rng = np.random.default_rng([self.seed, *self.stream.name.encode(), *b"/fading"])
        return [t.power_dbfs - rng.uniform(0, self.front_end.fading_db) for t in self.transmitters]

    def _supply(self, start_s: float, size: int, error: float) -> NDArray[np.float32]:
        """The supply's sawtooth, Σ (a/k)·sin(2π·k·f·t), on I alone. With no mixer, a clock error moves it by f·e."""
        orders = np.arange(1, SUPPLY_HARMONICS + 1)
        lines_hz = self.front_end.supply_hz * orders
        sides = 2 if self.stream.datatype.is_complex else 1
        amplitudes = sides * 10 ** (self.front_end.supply_dbfs / 20) / orders
        cycles = lines_hz / (self.stream.rate_hz * (1 + error))
        return _tone_sum(cycles % 1, lines_hz * start_s % 1, amplitudes, size).imag

    def _cycles_per_sample(self, frequency_hz: Values, error: float) -> Floats:
        center_hz = self.stream.center_hz + self.front_end.tuning_offset_hz
        cycles = (frequency_hz / (1 + error) - center_hz) / self.stream.rate_hz
        return np.asarray(cycles - np.floor(cycles))

    def _is_near_edge(self, frequency_hz: Values, within_hz: float) -> bool:
        return any(np.any(np.abs(frequency_hz - edge_hz) <= within_hz) for edge_hz in self.stream.passband_hz or ())

    def _filter_gain(self, frequency_hz: Values) -> Floats:
        low_hz, high_hz = self.stream.passband_hz or (-math.inf, math.inf)
        inside = np.logical_and(low_hz <= frequency_hz, frequency_hz <= high_hz)
        return np.where(inside, 1.0, 10 ** (self.front_end.leakage_db / 20))

    def _impair(
        self, signal: NDArray[np.complex64], rng: np.random.Generator
    ) -> NDArray[np.complex64] | NDArray[np.float32]:
        """Add the noise, and apply the impairments that come after the mixer."""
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
        samples = front_end.bend(samples.view(np.float32)).view(samples.dtype)
        return 1j * samples.conj() if front_end.swap_iq and self.stream.datatype.is_complex else samples


def _noise(rng: np.random.Generator, size: int, rms: float) -> NDArray[np.complex64]:
    """Gaussian noise in I and Q by the Box-Muller method, which vectorises, and so takes a third of NumPy's time."""
    words = rng.bit_generator.random_raw(size).view(np.uint32).reshape(2, size)
    uniform = (words.astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-32)
    radius = np.sqrt(np.float32(-2 * rms**2) * np.log(uniform[0]))
    angle = np.float32(2 * np.pi) * uniform[1]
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
