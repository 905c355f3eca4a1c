"""A rig with every blank filled in: the one description from which all of its processes work."""

import logging
import math
from fractions import Fraction
from pathlib import Path

from msgspec import Struct, structs

from decode import Channel
from decode.coherent.baselines import baselines_of
from decode.planning.reach import stretches_of
from decode.planning.slices import slices_in
from flows.errors import BadInputError
from flows.rig.receivers import FileReceiver
from flows.rig.schema import DEFAULT_FRAME_S, DEFAULT_TRACK_HOLD_S, Rig
from radio.branches import KeepOneIn
from radio.excerpt import Excerpt
from radio.files import Recording
from radio.source import Source, Stream

log = logging.getLogger(__name__)

_OVERLAP_S = 0.5  # more than two blocks of bursts on either side of the moment at which segments are spliced
_MAX_OVERLAP_FRAMES = 256  # a limit on memory, for very short frames

MAX_FRAME_SAMPLES = 1 << 24
MAX_BURST_SAMPLES = 1 << 23  # in a frame whose spectrogram is wanted, so that the spectrogram fits in one message
MAX_AVERAGED_SAMPLES = 1 << 22  # in a frame whose periodogram is wanted, for the same reason


class ChannelSetup(Struct, frozen=True):
    """One channel as it is expected to run. Each frame says what the rate and centre really were.

    Attributes:
        stream: The expected stream, under the channel's name in the rig.
        passband_hz: Overrides what the source declares.
        clock: Names the crystal, which the channels of one source share.
        clock_ppm: The crystal's tolerance, or None if none is stated.
    """

    stream: Stream
    passband_hz: tuple[float, float] | None
    clock: str
    clock_ppm: float | None

    def model(self, stream: Stream | None = None) -> Channel:
        """Return the decoder's model of the channel, as expected or as a frame says that it ran."""
        stream = stream or self.stream
        real = not stream.datatype.is_complex
        passband_hz = self.passband_hz or stream.passband_hz
        return Channel(stream.rate_hz, stream.center_hz, real, self.clock_ppm or 0, passband_hz)


class Feed(Struct, frozen=True):
    """The work of one capture process: source number `member` of receiver number `receiver`.

    Attributes:
        channels: One for each of the source's streams, in their order.
        delay_ns: How long after the start of a replay this source begins.
        span_s: For a recording, how long its longest unbroken stretch lasts.
    """

    name: str
    receiver: int
    member: int
    channels: tuple[ChannelSetup, ...]
    delay_ns: int = 0
    span_s: float | None = None

    @property
    def delay_s(self) -> Fraction:
        return Fraction(self.delay_ns, 10**9)


class Setup(Struct, frozen=True):
    """Everything that the processes of a run need to know.

    Attributes:
        live: Frames are counted from the Unix epoch, and dropped if late. Otherwise nothing is dropped.
        epoch_ns: The Unix time at which frame 0 starts, if known.
        duration_s: How long the samples last, if they end.
        pitch_frames: For recordings whose captures have no times, capture k starts at frame k times this.
        first_frame: Where a replay begins.
        frame_is_default: The user gave no frame length, so it may be shortened for an output that needs that.
        pooled: The frames are combined into one answer, which also searches their averaged spectrum.
    """

    rig: Rig
    band_hz: tuple[float, float]
    live: bool
    feeds: tuple[Feed, ...]
    epoch_ns: int | None
    duration_s: float | None
    pitch_frames: int = 0
    first_frame: int = 0
    frame_is_default: bool = False
    pooled: bool = False

    @property
    def frame_ns(self) -> int:
        return round(1e9 * (self.rig.frame_s or DEFAULT_FRAME_S))

    @property
    def frame_s(self) -> Fraction:
        return Fraction(self.frame_ns, 10**9)

    @property
    def line_frames(self) -> int:
        """How many frames make one line of the output."""
        return self.frames_in(self.rig.average_s) if self.rig.average_s else 1

    @property
    def line_s(self) -> float:
        return float(self.line_frames * self.frame_s)

    @property
    def overlap_frames(self) -> int:
        """How many frames early a replay's segment begins, when it is decoded apart from the one before."""
        return min(self.frames_in(_OVERLAP_S), _MAX_OVERLAP_FRAMES)

    @property
    def has_periodograms(self) -> bool:
        return self.pooled or self.line_frames > 1

    @property
    def track_hold_s(self) -> float:
        return max(self.rig.track_hold_s or DEFAULT_TRACK_HOLD_S, 1.5 * self.line_s)

    @property
    def channels(self) -> dict[str, ChannelSetup]:
        return {channel.stream.name: channel for feed in self.feeds for channel in feed.channels}

    @property
    def models(self) -> list[Channel]:
        """The decoder's model of each channel, as it is expected to run."""
        return [channel.model() for channel in self.channels.values()]

    @property
    def heard_hz(self) -> list[tuple[float, float]]:
        """The parts of the band that reach some receiver."""
        parts_hz: list[tuple[float, float]] = []
        for (low_hz, high_hz), seeing in stretches_of(self.models, self.band_hz):
            if not seeing:
                continue
            if parts_hz and parts_hz[-1][1] == low_hz:
                parts_hz[-1] = parts_hz[-1][0], high_hz
            else:
                parts_hz.append((low_hz, high_hz))
        return parts_hz

    @property
    def slices(self) -> int:
        """How many STFT slices a frame's spectrograms have; 0 if no bursts are wanted."""
        return slices_in(float(self.frame_s), self.models) if self.rig.bursts else 0

    @property
    def correlated(self) -> tuple[str, ...]:
        """The channels whose samples the burst decoder can cross-correlate."""
        if not self.rig.bursts or self.rig.sequential:
            return ()
        models = {name: channel.model() for name, channel in self.channels.items()}
        return baselines_of(models, self.band_hz, 1 / self.slice_s).names

    @property
    def slice_s(self) -> float:
        """How long one STFT slice lasts, when there are bursts."""
        return float(self.frame_s) / slices_in(float(self.frame_s), self.models)

    def sampled_s(self, feed: Feed) -> float:
        """Return for how long a feed's channels are sampled in a frame: all of it, unless the receiver steps."""
        return self.rig.receivers[feed.receiver].burst_s or float(self.frame_s)

    def pause_s(self, feed: Feed) -> float:
        """Return how long a healthy live feed may deliver nothing.

        A receiver that steps waits for the start of each frame.
        """
        return float(self.frame_s) if self.rig.receivers[feed.receiver].burst_s else 0.0

    @property
    def frame_samples(self) -> float:
        """The most samples that a channel has in a frame."""
        return max(channel.stream.rate_hz * self.sampled_s(feed) for feed in self.feeds for channel in feed.channels)

    @property
    def steps(self) -> bool:
        """Whether some receiver takes its rates in turn."""
        return any(receiver.burst_s for receiver in self.rig.receivers)

    def with_absolute_paths(self) -> "Setup":
        """Return the setup for a process that has another working folder."""
        receivers = tuple(
            structs.replace(each, path=str(Path(each.path).absolute())) if isinstance(each, FileReceiver) else each
            for each in self.rig.receivers
        )
        return structs.replace(self, rig=structs.replace(self.rig, receivers=receivers))

    def with_pooling(self) -> "Setup":
        """Return the setup that pools its frames into one answer, and averages their spectra if there are several."""
        is_several = (self.duration_s or 0) > 1.5 * self.frame_s and self.line_frames == 1
        return structs.replace(self, pooled=is_several and self.frame_samples <= MAX_AVERAGED_SAMPLES)

    def with_bursts(self, *, needed: bool = True) -> "Setup":
        """Return the setup whose workers also measure spectrograms.

        Unless bursts are `needed`, a setup that cannot have them is returned unchanged.

        A spectrogram covers a whole frame, and allows fewer samples than a plain frame does. A frame over that limit is
        first cut back to the end of the recordings. If it is still too long, and the user did not choose its length, it
        is divided.
        """
        if self.rig.bursts is False:
            if needed:
                raise BadInputError("this output needs bursts, and the rig says `bursts = false`; take that line out")
            return self
        if self.steps and not needed:  # only a steady signal shows in all the channels of a stepping receiver
            return self
        fitted = self
        if fitted.frame_samples > MAX_BURST_SAMPLES:
            fitted = fitted._within_recordings()
        if fitted.frame_samples > MAX_BURST_SAMPLES and needed and self.frame_is_default:
            fitted = fitted._divided_for_bursts()
        if fitted.frame_samples <= MAX_BURST_SAMPLES:
            return structs.replace(fitted, rig=structs.replace(fitted.rig, bursts=True))
        if needed:
            raise BadInputError(
                f"bursts need frames of at most {MAX_BURST_SAMPLES:,} samples, and these have "
                f"{fitted.frame_samples:,.0f}; use shorter frames, which does not change the bursts"
            )
        return self

    def _within_recordings(self) -> "Setup":
        """Return the setup with its frame cut back to the length of the recordings, which loses no samples."""
        if self.live or self.duration_s is None or self.duration_s >= self.frame_s:
            return self
        whole_ns = math.ceil(round(self.duration_s * 1e9, 3))  # rounded up, to keep the last sample in this frame
        return self._with_frame_ns(whole_ns)

    def _divided_for_bursts(self) -> "Setup":
        """Return the setup with each frame in the fewest equal parts that are within the limit for bursts."""
        longest_ns = max(math.floor(self.frame_ns * MAX_BURST_SAMPLES / self.frame_samples), 1)
        parts = math.ceil(self.frame_ns / longest_ns)
        divided = self._with_frame_ns(math.ceil(self.frame_ns / parts))
        log.info("frames of %.6g s, as bursts allow a frame only %s samples", divided.frame_s, f"{MAX_BURST_SAMPLES:,}")
        return structs.replace(divided, pitch_frames=parts * self.pitch_frames, first_frame=parts * self.first_frame)

    def _with_frame_ns(self, frame_ns: int) -> "Setup":
        return structs.replace(self, rig=structs.replace(self.rig, frame_s=frame_ns / 1e9))

    def frames_in(self, duration_s: float) -> int:
        """Return how many frames cover a duration."""
        return max(math.ceil(round(duration_s / self.frame_s, 6)), 1)

    def times_s(self, duration_s: float | None) -> tuple[float, float | None]:
        """Return when a run of some duration starts, and when it ends. The end is None for a live or endless run."""
        start_s = float(self.first_frame * self.frame_s)
        end_s = min(self.duration_s or math.inf, start_s + (duration_s or math.inf))
        return start_s, None if self.live or end_s == math.inf else end_s

    def raw_source(self, feed: Feed) -> Source:
        """Make a feed's raw source, before any keep-one-in branches are taken from it."""
        receiver = self.rig.receivers[feed.receiver]
        return self.placed(
            receiver.sources(self.rig.receiver_name(feed.receiver), self.rig.receiver_context)[feed.member]
        )

    def placed(self, source: Source) -> Source:
        """Put a source's untimed captures on the frame grid, so that capture k of every file has the same frames."""
        if isinstance(source, Recording) and source.untimed:
            return source.spaced(self.pitch_frames * self.frame_s)
        return source

    def source(self, feed: Feed) -> Source:
        """Make a feed's source, with its keep-one-in branches."""
        return self.excerpt(feed, self.raw_source(feed), 0, None)

    def excerpt(self, feed: Feed, source: Source, start: int, stop: int | None) -> Source:
        """Give a feed's raw source its branches. A recording reads only what the frames from `start` to `stop` need."""
        factors = self.rig.receivers[feed.receiver].keep_one_in
        if not isinstance(source, Recording) or (start, stop) == (0, None):
            return branched(source, factors)
        # Begin a frame early, so that the first one that is wanted is cut as it is in an unbroken replay.
        start_s = (start - 1) * self.frame_s - feed.delay_s
        excerpt = Excerpt(source, start_s, math.inf if stop is None else stop * self.frame_s - feed.delay_s)
        return branched(excerpt, factors, source.samples_since_gap(start_s))


def branched(source: Source, factors: tuple[int, ...], first_count: int = 0) -> Source:
    """Return the source's keep-one-in branches, or itself if there are no factors."""
    return KeepOneIn(source, factors, first_count) if factors else source
