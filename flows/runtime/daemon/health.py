"""Keeping count of a run, and telling the user when something about it is wrong."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from decode.residues import CLIPPING_SHARE, Diagnosis, Tone
from flows.flags import as_flag
from flows.once import DAEMON_REPEAT_S, Once
from flows.pipeline.frame_trial import better_frame, is_poor
from flows.pipeline.results import ChannelState, Estimate
from flows.rig.setup import Setup
from flows.runtime.daemon.advice import advice
from flows.runtime.daemon.burst_health import BurstHealth, why_uncorrelated
from flows.runtime.daemon.kept_share import KeptShare
from flows.units import counted
from radio.messages import Message, Option, Spelling, worded

log = logging.getLogger(__name__)

_ABSENT_S = 1.0  # a live channel is reported as absent after this long without a frame
# A diagnosis is reported once this many frames have had one, or frames that add up to this long.
_DIAGNOSED_FRAMES, _DIAGNOSED_S = 8, 1.0
_STRONG_DB = 10.0  # a tone counts as strong within this of the frame's strongest
_RASTER = (
    "the signals lie on a grid that the rates share, so some cannot be told apart, and others may hide under them; "
    "use rates with no common factor, as `dealias plan` chooses"
)
_LOCKED = "the receivers' clocks differ, by up to {:.2g} ppm from their mean, so they have been locked to each other; "
_STATE_TOLERANCE = Message(
    "give ", Option("clock_ppm", also_in_rig=True), ", to state their tolerance, or 0 if they share one clock"
)
_ROUNDING = (
    "{} has too little noise to spread the error of its rounding, so peaks under {:.0f} dBFS are taken for that error; "
    "to see weaker signals, raise the gain or add half a step of noise"
)
_HIDDEN_AT_DC = (
    "{} has something strong within a few cycles of 0 Hz, and {:.3g} s is too short to tell it from the DC offset; "
    "if it is a signal, use a longer capture or frame, or another rate or centre"
)


@dataclass
class ChannelHealth:
    """One channel's counts so far. `state` is from the last frame that the channel delivered."""

    state: ChannelState | None = None
    missing_frames: int = 0
    missing_in_a_row: int = 0
    missing_since_s: float = 0.0
    gaps: int = 0
    reported_absent: bool = False


@dataclass
class Health:
    """A run's counts so far. Every frame is either published or dropped.

    Some dropped frames were shed, that is, skipped on purpose by a host that is too slow. `kept.shed` counts those.

    Attributes:
        spelling: How the warnings write the names of options.
        incomplete: Frames published without some channel.
        empty: Frames published without any channel.
        tones, last_tones: The count of tones by status, in the whole run and in the last frame.
        now_s: When the last frame began, on the frame grid's own clock.
    """

    setup: Setup
    spelling: Spelling = as_flag
    published: int = 0
    dropped: int = 0
    incomplete: int = 0
    empty: int = 0
    tones: Counter[str] = field(default_factory=Counter)
    last_tones: Counter[str] = field(default_factory=Counter)
    channels: dict[str, ChannelHealth] = field(default_factory=dict)
    now_s: float = 0.0
    clock_errors_ppm: dict[str, float | None] = field(default_factory=dict)
    _diagnosis: Diagnosis | None = None
    _diagnosed_frames: int = 0
    _explained: bool = False
    _poor_frames: int = 0

    def __post_init__(self) -> None:
        self.channels = {name: ChannelHealth() for name in self.setup.channels}
        self.bursts = BurstHealth(self._warn, why_uncorrelated(self.setup))
        self.kept = KeptShare(self.setup)
        self._frame_s = float(self.setup.frame_s)
        self._once = Once(DAEMON_REPEAT_S if self.setup.live else math.inf)
        self._stated_clocks = {c.clock for c in self.setup.channels.values() if c.clock_ppm is not None}

    def follow(self, estimates: Iterable[Estimate | None], duration_s: float | None) -> Iterator[Estimate | None]:
        """Count the frames and yield them, until a duration has passed. A None, which marks a wait, is yielded too."""
        setup = self.setup
        frames = math.inf if duration_s is None else setup.frames_in(duration_s)
        count = 0
        last_index = None if setup.live else setup.first_frame - 1
        for estimate in estimates:
            if estimate:
                skipped = 0 if last_index is None else max(estimate.index - last_index - 1, 0)
                if count + skipped >= frames:
                    if setup.live:
                        self.dropped += int(frames - count)
                    self.kept.shed += min(sum(estimate.shed_before.values()), int(frames - count))
                    return
                self._add(estimate, skipped if setup.live else 0)
                count, last_index = count + skipped + 1, estimate.index
                # The start comes from the count of frames, so it keeps rising if the wall clock is set back.
                if setup.live:
                    start_s = (count - 1) * setup.frame_ns / 1e9
                    estimate = replace(estimate, frame=replace(estimate.frame, start_s=start_s))
            yield estimate
            if count >= frames:
                return

    def _add(self, estimate: Estimate, dropped_before: int) -> None:
        frame = estimate.frame
        self.now_s = estimate.index * self._frame_s
        self.published += 1
        self.dropped += dropped_before
        self.incomplete += bool(frame.missing_channels)
        self.empty += not estimate.channels
        for name, channel in self.channels.items():
            self._check_channel(name, channel, estimate.channels.get(name))
        shed = estimate.shed_before if dropped_before else {}  # otherwise they were shed before the run began
        self.kept.add(shed, self.now_s)
        if dropped_before > sum(shed.values()):
            self._warn("frames were dropped, as fusion fell behind or was away")
        if self.setup.line_frames == 1:
            self.write(estimate)

    def close(self) -> None:
        pass

    def write(self, line: Estimate) -> None:
        """Count the tones of a line of the output, which is a frame or the average of some."""
        frame = line.frame
        self.last_tones = Counter([tone.status for tone in frame.tones])
        self.clock_errors_ppm = frame.clock_errors_ppm
        self.tones.update(self.last_tones)
        self._poor_frames += is_poor(frame)
        if frame.within_bounds is False:
            self._warn("some frames do not fit the bounds on count and error, so their tones are not proven")
        if not frame.search_complete:
            self._warn("some frames are too crowded to search in full, so their tones are ambiguous; narrow the band")
        if any(ppm is not None and name not in self._stated_clocks for name, ppm in self.clock_errors_ppm.items()):
            locked = _LOCKED.format(max(map(abs, filter(None, self.clock_errors_ppm.values())), default=0))
            self._warn(Message(locked, _STATE_TOLERANCE), "locked")
        if self.last_tones["ambiguous"] and any(tone.reason == "raster" for tone in _strongest(frame.tones)):
            self._warn(_RASTER)
        # Once the shortest file has ended, unassociated peaks in the other files are expected, and need no warning.
        if frame.diagnosis and not (frame.missing_channels and frame.diagnosis.cause == "unknown"):
            self._diagnosis, self._diagnosed_frames = frame.diagnosis, self._diagnosed_frames + 1
            diagnosed_s = self._diagnosed_frames * self.setup.line_s
            if self._diagnosed_frames >= _DIAGNOSED_FRAMES or diagnosed_s >= _DIAGNOSED_S:
                self.explain()

    def explain(self) -> None:
        """Warn of the latest diagnosis of strong unassociated peaks, which is more reliable than the first."""
        # Wide signals that overlap leave unassociated peaks in a frame. That is no fault if the bursts explain them.
        bursts_explain_peaks = self.setup.rig.bursts and not self.bursts.doubted
        diagnosis = self._diagnosis
        if diagnosis and (not bursts_explain_peaks or diagnosis.cause in ("late", "stale", "clocks")):
            self._diagnosis = None
            # Once a cause has been named, a warning that the cause is unknown would only confuse the user.
            if diagnosis.cause != "unknown" or not self._explained:
                self._warn(advice(diagnosis, self.setup), diagnosis.cause)
            self._explained |= diagnosis.cause != "unknown"

    def advise_on_frames(self, duration_s: float | None) -> None:
        """Suggest a much better frame length, after a replay in which most frames had no tones or ambiguous ones."""
        if 2 * self._poor_frames <= self.published or self.bursts.bursts["likely"]:
            return
        # A pooled replay averages its frames, which already gives the gain of longer ones.
        if trial := better_frame(self.setup, duration_s, longer=not self.setup.pooled):
            is_longer = trial.frame_s > self._frame_s
            otherwise = Message(", or ", Option("average_s"), " if they are faint") if is_longer else ""
            frame = Option("frame_s", trial.frame_s)
            self._warn(Message(f"frames of another length would place {trial}; try ", frame, otherwise))

    def _check_channel(self, name: str, channel: ChannelHealth, state: ChannelState | None) -> None:
        if state is None:
            if not channel.missing_in_a_row:
                channel.missing_since_s = self.now_s
            channel.missing_frames += 1
            channel.missing_in_a_row += 1
            missing_for_s = self.now_s + self.setup.frame_s - channel.missing_since_s
            if self.setup.live and not channel.reported_absent and missing_for_s >= _ABSENT_S:
                channel.reported_absent = True
                log.warning("%s delivers nothing; decoding without it", name)
            return
        if channel.reported_absent:
            log.info("%s is back", name)
        # The channel reports a running total of gaps. If the total has fallen, its count has started again from 0.
        before = channel.state.gaps if channel.state and channel.state.gaps <= state.gaps else 0
        channel.gaps += state.gaps - before
        channel.state, channel.missing_in_a_row, channel.reported_absent = state, 0, False
        if state.gaps > before and self.setup.live:
            self._warn(f"{name} lost samples, and a frame with them; the host or its bus may be too slow for the rate")
        if state.overview.clipped > CLIPPING_SHARE:
            self._warn(
                f"{name} is clipping, so its weaker peaks may be its own, and are not trusted, "
                "and a weaker burst at such a time may be missed; lower its gain"
            )
        if state.overview.not_finite:
            self._warn(f"{name} has samples that are NaN or infinite; they are taken as zero")
        elif state.overview.level_dbfs is None:
            self._warn(f"{name} has frames with no signal and no noise: every sample is the same")
        elif self.setup.live and self.setup.rig.bursts and not state.spectrogram:
            self._warn(
                f"{name} adds nothing to the bursts; the rig file of its workers' host needs `bursts = true` too"
            )
        elif self.setup.line_frames > 1 and not state.periodogram:
            self._warn(f"{name} adds nothing to the average; the rig file of its workers' host needs `average_s` too")
        if state.overview.rounding_dbfs is not None:
            self._warn(_ROUNDING.format(name, state.overview.rounding_dbfs), "rounding")
        if state.overview.hidden_at_dc:
            self._warn(_HIDDEN_AT_DC.format(name, state.overview.samples / state.stream.rate_hz), "hidden")

    def _warn(self, warning: str, topic: str = "") -> None:
        """Warn once in a replay, and now and then in a daemon."""
        if self._once.is_due(topic or warning, self.now_s):
            log.warning("%s", worded(warning, self.spelling))

    def summary(self) -> str:
        """Return the last line of the log."""
        tones = ", ".join(f"{count:,} {status}" for status, count in sorted(self.tones.items(), reverse=True))
        shed = f" ({self.kept.shed:,} skipped, as a host was too slow)" if self.kept.shed else ""
        losses = (
            f", {self.dropped:,} dropped{shed}, {self.incomplete:,} with a channel missing" if self.setup.live else ""
        )
        return f"{counted(self.published, 'frame')}{losses}; reports: {tones or 'none'}"


def _strongest(tones: Sequence[Tone]) -> list[Tone]:
    """Return the tones near the strongest in power. Faint sidebands are often ambiguous, and need no warning."""
    top_dbfs = max((tone.power_dbfs or 0 for tone in tones), default=0)
    return [tone for tone in tones if (tone.power_dbfs or 0) > top_dbfs - _STRONG_DB]
