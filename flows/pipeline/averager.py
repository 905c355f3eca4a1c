"""Averaging over many frames: each channel's periodograms are summed, and the peaks of the sums are decoded."""

from collections.abc import Mapping
from dataclasses import replace

from msgspec import structs

from decode.bursts.pieces import Burst
from dsp.averaging.detection import averaged_peaks
from dsp.averaging.periodogram import SpectrumSum
from flows.pipeline.fuser import Fuser
from flows.pipeline.measurement import false_alarms_of
from flows.pipeline.parts import Measurement
from flows.pipeline.results import ChannelState, Estimate
from flows.rig.setup import Setup


class Averager:
    """Takes a setup's frames in order, and gives one estimate for each interval of `frames` frames.

    The intervals are counted from the first frame. An estimate lasts from the start of the first frame in its interval
    to the end of the last.
    """

    def __init__(
        self, setup: Setup, frames: float, calibration: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        self._setup, self._frames = setup, frames
        self._fuser = Fuser(setup, calibration)
        self._sums: dict[str, SpectrumSum] = {}
        self._states: dict[str, ChannelState] = {}
        self._ends: list[Estimate] = []  # the first and the last frame so far
        self._bursts: list[Burst] = []
        self._origin_s: float | None = None

    def add(self, estimate: Estimate) -> list[Estimate]:
        """Take a frame, and return the estimates of the intervals that it completes."""
        start_s = estimate.frame.start_s
        if self._origin_s is None:
            self._origin_s = start_s
        number = self._interval_of(start_s)
        done = self.finish() if self._ends and self._interval_of(self._ends[0].frame.start_s) != number else []
        self._ends = [self._ends[0] if self._ends else estimate, estimate]
        self._bursts += estimate.frame.bursts
        for name, state in estimate.channels.items():
            self._take(name, state)
        return done + (self.finish() if self._interval_of(start_s + self._setup.frame_s) != number else [])

    def _interval_of(self, start_s: float) -> float:
        return round((start_s - (self._origin_s or 0.0)) / self._setup.frame_s) // self._frames

    def _take(self, name: str, state: ChannelState) -> None:
        if not state.periodogram:
            return
        before = self._states.get(name, state)
        if name not in self._sums or before.stream != state.stream:  # a retune begins the sum again
            self._sums[name], before = SpectrumSum(), state
        self._sums[name].add(state.periodogram)
        # Clipping or quantisation spurs in any one frame stay in the sum, so their flags are carried forward.
        overview = structs.replace(
            state.overview,
            clipped=max(state.overview.clipped, before.overview.clipped),
            rounding_dbfs=state.overview.rounding_dbfs or before.overview.rounding_dbfs,
            outline_dbfs=state.overview.outline_dbfs or before.overview.outline_dbfs,
        )
        self._states[name] = replace(state, overview=overview, spectrogram=None, periodogram=None)

    def finish(self) -> list[Estimate]:
        """Decode the sums, if any frame has come since the last interval ended."""
        if not self._ends:
            return []
        first, last = self._ends
        parts = {name: self._measured(name) for name in self._sums}
        bursts = tuple(self._bursts)
        self._sums = {}
        self._states = {}
        self._ends = []
        self._bursts = []
        estimate = self._fuser.fuse(first.index, parts)
        duration_s = round(last.frame.start_s + last.frame.duration_s - first.frame.start_s, 9)
        frame = replace(estimate.frame, start_s=first.frame.start_s, duration_s=duration_s, bursts=bursts)
        return [replace(estimate, frame=frame)]

    def _measured(self, name: str) -> Measurement:
        state, rig = self._states[name], self._setup.rig
        mean, rate_hz = self._sums[name].mean(), state.stream.rate_hz
        peaks = averaged_peaks(mean, rate_hz, false_alarms=false_alarms_of(rig), keep_dc=rig.keep_dc)
        if (ceiling_dbfs := state.overview.rounding_dbfs) is not None:
            peaks = replace(peaks, spur=peaks.spur | (peaks.power_dbfs < ceiling_dbfs))
        return Measurement(state.stream, 0, self._setup.frame_ns, state.gaps, overview=state.overview, peaks=peaks)
