"""A window of the band as one unbroken stream, made stretch by stretch from the receivers' copies."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np
from msgspec import structs

from decode.bursts.survey import Survey
from decode.residues import Mask
from dsp.cuts.alignment import rejoined
from dsp.cuts.baseband import LowPass, to_baseband
from dsp.cuts.floor import noise_density
from dsp.cuts.window import Grid, WindowSum
from flows.pipeline.cuts.alignment_search import AlignmentSearch, Correction, Window
from flows.pipeline.cuts.copies import Samples, Supplier
from flows.pipeline.cuts.cut_maker import Alignment
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup

STRETCH_S = 0.2  # sets how soon a retune is heard; shorter ones spend more on their overlap
_MAX_SAMPLES, _MAX_RAW_SAMPLES = 1 << 19, 1 << 23  # limits on memory: a stretch's samples, and its input samples
_MAX_CHANNELS = 8  # a limit on work, which grows with the count of pairs
# The overlap that joins a copy to the one before. It is several times what the time stamps can slew in one stretch.
_JOINT_S, _MIN_JOINT = 0.004, 256
# A noise floor is measured from this many samples, once in this many stretches, and is kept until it moves by 1 dB.
_FLOOR_SAMPLES, _FLOOR_STRETCHES, _FLOOR_STEP = 1 << 13, 25, 1.26


@dataclass(frozen=True)
class Tuning:
    """A stream's true centre frequency, its filter, and a sample rate that holds the filter's span."""

    frequency_hz: float
    band: LowPass
    rate_hz: float


@dataclass(frozen=True)
class Stretch:
    """The next samples of a stream, at a typical receiver's level. They are zeros where `covered` is false.

    Attributes:
        floor, noise: The power in one hertz of a typical receiver's noise, and of the sum's. 0 until they are known.
        energy: Each channel's contribution to the signals that the receivers have in common.
        is_shared: The copies have been found to have a signal in common.
        is_whole: Every channel whose passband covers the stream had samples from the start of the stretch.
    """

    start_s: float
    samples: Samples
    covered: Mask
    floor: float
    noise: float
    energy: Mapping[str, float]
    is_shared: bool = False
    is_whole: bool = False


@dataclass(frozen=True)
class PipelineCalibration:
    """The pipeline's clock scales and delays. `is_confirmed` is true once it has placed a signal with them."""

    scales: Mapping[str, float] = field(default_factory=dict)
    delays_s: Mapping[str, float] = field(default_factory=dict)
    is_confirmed: bool = False

    def after(self, item: Estimate | Survey) -> "PipelineCalibration":
        """Return the calibration after a frame or a survey. A survey's calibration includes that of the frames."""
        if isinstance(item, Survey):
            known, signals = Alignment.of(item), (*item.bursts, *item.ongoing)
            return PipelineCalibration(
                known.scales, known.delays_s, self.is_confirmed or any(not each.reason for each in signals)
            )
        errors_ppm = {name: state.clock_error_ppm for name, state in item.channels.items() if not self.delays_s}
        scales = {name: 1 + 1e-6 * ppm for name, ppm in errors_ppm.items() if ppm is not None}
        is_confirmed = self.is_confirmed or any(not tone.reason for tone in item.frame.tones)
        return PipelineCalibration({**self.scales, **scales}, self.delays_s, is_confirmed)


class Channelizer:
    """One listener's stream. It keeps the copies aligned by itself, so it needs no burst to have been found.

    Args:
        start_s: On the frame grid, so since the Unix epoch if the rig is live.
        thorough, searcher: How the `AlignmentSearch` runs. A live stream cannot wait, so it needs a searcher.

    Attributes:
        alignment: The stream's own calibration. Its delays also absorb the drift between the time stamps and the
            receivers' counts of samples.
    """

    def __init__(
        self,
        setup: Setup,
        supplier: Supplier,
        tuning: Tuning,
        start_s: float,
        *,
        thorough: bool = False,
        searcher: Executor | None = None,
    ) -> None:
        self._setup, self._supplier = setup, supplier
        # A float holds a Unix time only to 0.2 µs, so times are counted from a whole second near the start.
        self._origin_s = math.floor(start_s) if setup.live else 0
        scales, delays_s = dict.fromkeys(setup.channels, 1.0), dict.fromkeys(setup.channels, 0.0)
        self.alignment = Alignment(scales, delays_s, {}, self._origin_s * 10**9)
        self._search = AlignmentSearch(setup, thorough=thorough, executor=searcher)
        self._reference = ""  # the channel whose phase the stream follows
        self._phasor = 1 + 0j  # the phasor that keeps the stream's phase continuous when the reference changes
        self.tune(tuning, start_s)

    def tune(self, tuning: Tuning, start_s: float) -> None:
        """Continue from another frequency, rate or time, and keep the receivers' calibration."""
        self.tuning, self._start_s = tuning, start_s - self._origin_s
        self._upsampling = max(math.floor(tuning.rate_hz / tuning.band.span + 1e-9), 1)
        # Work at the lowest rate that holds the band, since the cost is in proportion to the rate.
        self._rate_hz = tuning.rate_hz / self._upsampling
        self._grid = Grid.at(self._rate_hz)
        longest_s = _MAX_RAW_SAMPLES / max(channel.rate_hz for channel in self._setup.models)
        size = min(min(STRETCH_S, longest_s) * self._rate_hz, _MAX_SAMPLES)
        self._size = max(round(size / self._grid.tile) * self._grid.tile, 2 * self._grid.context)
        self._passes = self._passbands()
        self._tails: dict[str, Samples] = {}  # the end of each channel's last copy, which the next copy overlaps
        self._fade_from: Samples | None = None  # the sum just past the last stretch, for the cross-fade
        self._until_floors = 0

    @property
    def needs_calibration(self) -> bool:
        """Whether the stream has several copies, and is not yet certain of their alignment."""
        return len(self._passes) > 1 and not self._search.is_certain

    def adopt(self, known: PipelineCalibration) -> None:
        """Take the pipeline's calibration, unless the stream's own is better."""
        if known.is_confirmed:
            self._search.confirm_pipeline()
        if self.needs_calibration and self._search.prefers_pipeline:
            self._search.matched = 0
            old = self.alignment
            scales, delays_s = {**old.scales, **known.scales}, {**old.delays_s, **known.delays_s}
            self.alignment = replace(old, scales=scales, delays_s=delays_s)

    @property
    def start_s(self) -> float:
        """When the next stretch begins."""
        return self._origin_s + self._start_s

    @property
    def length_s(self) -> float:
        """The length of one stretch."""
        return self._size / self._rate_hz

    @property
    def needs_s(self) -> float:
        """The time up to which the next stretch needs samples."""
        lead_s = self._grid.context / self._rate_hz + self.tuning.band.tail
        return self.start_s + self.length_s + lead_s + max(self.alignment.delays_s.values())

    def read(self, wait: Callable[[], bool] = lambda: False) -> Stretch:
        """Make the next stretch. If a receiver's samples have just run out, `wait` says whether to ask again."""
        self._measure_floors()
        running = [name for name, tail in self._tails.items() if tail[-self._grid.tile]]  # 0 means no sample
        tuning = self.tuning
        place = tuning.frequency_hz, tuning.band, self._rate_hz, self._grid, self._passes, self._start_s, self._size
        window = Window(self._supplier, *place)
        copies = window.copies(self.alignment)
        while not all(name in copies and copies[name][-1] for name in running) and wait():
            copies = window.copies(self.alignment)
        copies = self._rejoined(copies)
        added = window.added(copies, self.alignment, self._reference)
        had_matched = bool(self._search.matched)
        if correction := self._search.step(window, self.alignment, added, len(self._tails)):
            self._realign(correction, had_matched=had_matched)
            copies = self._rejoined(window.copies(self.alignment))
            added = window.added(copies, self.alignment, self._reference)
        stretch = self._finished(added, copies)
        self._move_on(copies)
        return stretch

    def _passbands(self) -> dict[str, Mask]:
        """The bins that reach each channel, for the channels that pass the most."""
        frequency_hz = self.tuning.frequency_hz + self._grid.offsets * self._rate_hz
        reach_hz, passes = self._rate_hz / self._grid.bins, {}
        for name, channel in self._setup.channels.items():
            low_hz, high_hz = channel.model().passband_hz or self._setup.band_hz
            passes[name] = (low_hz - reach_hz < frequency_hz) & (frequency_hz < high_hz + reach_hz)
        # Receivers that took their samples in turn do not hold the same signal.
        most = 1 if self._setup.rig.sequential else _MAX_CHANNELS
        best = sorted((name for name in passes if passes[name].any()), key=lambda name: -passes[name].sum())[:most]
        return {name: passes[name] for name in passes if name in best}

    def _measure_floors(self) -> None:
        """Update the noise floors. A signal may fill the window, so each is measured over its receiver's whole span."""
        self._until_floors -= 1
        names = [name for name in self._passes if self._until_floors < 0 or name not in self.alignment.noises]
        if self._until_floors < 0:
            self._until_floors = _FLOOR_STRETCHES
        requests, noises = [], dict(self.alignment.noises)
        for name in names:
            channel = self._setup.channels[name].model()
            span_hz = channel.span_hz
            middle_hz = channel.center_hz + span_hz / 2 if channel.real else channel.center_hz
            count = min(_FLOOR_SAMPLES, math.ceil(self.length_s * span_hz))
            start_s = self._start_s + self.length_s - count / span_hz
            request = self.alignment.request(name, 0, LowPass(0.8 * span_hz, 0.1 * span_hz), start_s, span_hz, count)
            requests += [structs.replace(request, frequency_hz=middle_hz)]
        for request, copy in zip(requests, self._supplier(requests) if requests else [], strict=True):
            if density := noise_density(copy[copy != 0]):
                noise, old = density / request.rate_hz, noises.get(request.channel, 0.0)
                noises[request.channel] = old if old / _FLOOR_STEP < noise < old * _FLOOR_STEP else noise
        self.alignment = replace(self.alignment, noises=noises)

    def _rejoined(self, copies: Mapping[str, Samples]) -> dict[str, Samples]:
        """Shift each copy to continue its channel's last copy.

        Time stamps are slewed to follow the host's clock, but a stream must neither lose nor repeat a sample.
        """
        joined, delays_s = dict(copies), dict(self.alignment.delays_s)
        joint = min(max(round(_JOINT_S * self._rate_hz), _MIN_JOINT), 2 * self._grid.context)
        for name in copies.keys() & self._tails:
            if found := rejoined(self._tails[name][:joint], copies[name]):
                joined[name], lag = found
                delays_s[name] += lag / self._rate_hz
        self.alignment = replace(self.alignment, delays_s=delays_s)
        return joined

    def _realign(self, correction: Correction, *, had_matched: bool) -> None:
        """Apply the result of a search. Once the copies have matched, the reference channel keeps its timing."""
        old = self.alignment
        kept = [self._reference] if had_matched and self._reference in correction.later_s else list(correction.later_s)
        common_s = fmean(correction.later_s[name] for name in kept)
        delays_s = {name: old.delays_s[name] + later_s - common_s for name, later_s in correction.later_s.items()}
        self.alignment = replace(old, scales={**old.scales, **correction.scales}, delays_s={**old.delays_s, **delays_s})
        self._tails = {
            name: tail for name, tail in self._tails.items() if name not in correction.scales or kept == [name]
        }

    def _finished(self, added: WindowSum | None, copies: Mapping[str, Samples]) -> Stretch:
        """Scale a sum to a receiver's level, resample it to the stream's rate, and cross-fade from the last stretch."""
        names = list(copies)
        noises = [noise for name, noise in self.alignment.noises.items() if name in self._passes]
        typical = float(np.median(noises or [0]))
        count, first = self._size * self._upsampling, self._grid.context
        levels = typical, typical / max(len(noises), 1)
        if not added:
            self._fade_from = None
            return Stretch(self.start_s, np.zeros(count, np.complex64), np.zeros(count, bool), *levels, {})

        samples = added.samples * np.float32(math.sqrt(typical * self._rate_hz))
        fade = self._grid.tile * self._upsampling
        if self._upsampling > 1:
            band = self.tuning.band.over(self._rate_hz)
            samples = to_baseband(
                samples, 0, LowPass(band.width + band.edge, band.edge / 2), first, 1 / self._upsampling, count + fade
            )
        else:
            samples = samples[first : first + count + fade]
        if self._fade_from is not None:
            reference = names[added.reference]
            if reference != self._reference or reference not in self._tails:
                self._phasor = complex(np.exp(1j * np.angle(np.vdot(samples[:fade], self._fade_from))))
            samples *= self._phasor
            samples[:fade] += (self._fade_from - samples[:fade]) * np.linspace(1, 0, fade, dtype=np.float32)
        self._fade_from, self._reference = samples[count:], names[added.reference]
        covered = np.repeat(added.covered[first : first + self._size], self._upsampling)
        is_whole = len(names) == len(self._passes) and all(copy[0] for copy in copies.values())
        is_shared = bool(self._search.matched or added.shared)
        energy = dict(zip(names, added.energy.tolist(), strict=True))
        return Stretch(self.start_s, samples[:count] * covered, covered, *levels, energy, is_shared, is_whole)

    def _move_on(self, copies: Mapping[str, Samples]) -> None:
        """Keep the copies' ends, and advance by one stretch.

        In a live rig, the copies' common delay is moved into the start time, so that the delays stay small.
        """
        self._tails = {name: copy[self._size :] for name, copy in copies.items()}
        old, common_s = self.alignment, 0.0
        if self._setup.live:
            if copies:
                common_s = fmean(old.delays_s[name] for name in copies)
            moved_s = {name: late_s - common_s if name in copies else late_s for name, late_s in old.delays_s.items()}
        else:  # a recording's time is its own count of samples, so a fast clock's delay keeps growing
            moved_s = {name: late_s + (old.scales[name] - 1) * self.length_s for name, late_s in old.delays_s.items()}
        self.alignment = replace(old, delays_s=moved_s)
        self._start_s += self.length_s + common_s
