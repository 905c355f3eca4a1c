"""Making a setup of a rig: reading its recordings' headers, naming its channels and aligning their starts."""

import itertools
import logging
import math
from dataclasses import dataclass, replace
from fractions import Fraction

from msgspec import structs

from flows.errors import BadInputError
from flows.flags import as_flag
from flows.rig.columns import check_columns
from flows.rig.feasibility import check_setup
from flows.rig.frame_length import suitable_frame
from flows.rig.pipe_receiver import PipeReceiver
from flows.rig.receivers import Positive, Receiver, Tolerance
from flows.rig.schema import DEFAULT_FRAME_S, MAX_FRAME_S, FalseAlarms, Rig
from flows.rig.setup import ChannelSetup, Feed, Setup, branched
from flows.validation import validate
from radio.files import Recording
from radio.messages import Message, Option, Spelling, worded
from radio.source import Source, SourceError, Stream
from radio.stepping import Stepping

log = logging.getLogger(__name__)


class NoBandError(BadInputError):
    """The receivers may alias, and nothing says what band they watch."""


@dataclass(frozen=True)
class _ReceiverSource:
    """One source of a rig: source number `member` of receiver number `index`."""

    index: int
    member: int
    receiver: Receiver
    source: Source


@dataclass(frozen=True)
class _RecordedDefaults:
    """What `dealias record` stores with a recording, as defaults for its replay."""

    band_hz: tuple[float, float] | None = None
    frame_s: Positive | None = None
    clock_ppm: Tolerance | None = None
    clock: str | None = None
    reference_hz: float | None = None
    false_alarms: FalseAlarms | None = None
    keep_dc: bool = False
    lines: bool = False
    track_hold_s: Positive | None = None


def set_up(rig: Rig, *, check: bool = True, spelling: Spelling = as_flag) -> Setup:
    """Fill in a rig's blanks and check that it can work, without opening any device.

    `spelling` is for the options that the log mentions. Errors keep their options for the caller to spell.
    """
    if rig.frame_s is None and any(receiver.burst_s for receiver in rig.receivers):
        rig = structs.replace(rig, frame_s=_cycle_s(rig))
    members = _members(rig)
    sources = [member.source for member in members]
    if len({source.live for source in sources}) > 1:
        raise BadInputError("a rig cannot mix live receivers with recordings or unpaced simulators; use one kind")
    recordings = [source for source in sources if isinstance(source, Recording)]
    recorded = [_recorded_defaults(source) for source in sources]

    stated_hz = rig.band_hz or recorded[0].band_hz
    side_by_side = _are_side_by_side(members, has_band=bool(stated_hz))
    band_hz = stated_hz or _own_band(members, side_by_side=side_by_side)
    unaliased = side_by_side or _is_one_source_holding(sources, band_hz)

    capture_s = max((recording.span_s for recording in recordings if recording.untimed), default=0.0)
    delays_s, epoch_s = _align(sources, rig.sequential or capture_s > 0)
    epoch_ns = None if epoch_s is None else round(epoch_s * 10**9)

    feeds = _feeds(rig, members, recorded, delays_s, unaliased=unaliased)
    filled = _with_defaults(rig, recorded[0], band_hz)
    duration_s = _duration_s(sources, delays_s)
    frame_is_default = len(recordings) == len(sources) and not (rig.frame_s or recorded[0].frame_s)
    setup = Setup(filled, band_hz, sources[0].live, feeds, epoch_ns, duration_s, frame_is_default=frame_is_default)

    frame_and_reason = suitable_frame(setup, capture_s) if frame_is_default else None
    if frame_and_reason:
        setup = structs.replace(setup, rig=structs.replace(filled, frame_s=frame_and_reason[0]))
    if capture_s:
        setup = _with_captures_spaced(setup, capture_s, sources, delays_s)

    column_warnings = _check(setup, recordings) if check else []
    _log_findings(recordings, column_warnings, frame_and_reason, spelling)
    return setup


def log_notes(recordings: list[Recording], spelling: Spelling) -> None:
    """Log what was inferred about each recording and from where, and any damage that was found."""
    for recording in recordings:
        shared = sum(other.path == recording.path for other in recordings) > 1
        name = f"{recording.path}, {recording.streams[0].name}" if shared else recording.path
        log.info("%s: %s", name, "; ".join(worded(note, spelling) for note in recording.notes))
        for warning in recording.warnings:
            log.warning("%s: %s", name, worded(warning, spelling))


def _members(rig: Rig) -> list[_ReceiverSource]:
    given = [receiver.name for receiver in rig.receivers if receiver.name]
    if twice := sorted({name for name in given if given.count(name) > 1}):
        raise BadInputError(f"two receivers are named {twice[0]!r}; give each its own name")
    if sum(isinstance(receiver, PipeReceiver) and receiver.reads_stdin for receiver in rig.receivers) > 1:
        raise BadInputError(
            "only one receiver can read standard input; give the others a command, or a named pipe as their path"
        )
    members = []
    for index, receiver in enumerate(rig.receivers):
        try:
            sources = receiver.sources(rig.receiver_name(index), rig.receiver_context)
            branched(sources[0], receiver.keep_one_in)  # only to check the factors
        except SourceError as error:
            raise BadInputError(Message(error)) from None
        except ValueError as error:
            raise BadInputError(Message(f"receiver {receiver.name or index + 1}: ", error)) from None
        members += [_ReceiverSource(index, member, receiver, source) for member, source in enumerate(sources)]
    return members


def _is_one_source_holding(sources: list[Source], band_hz: tuple[float, float]) -> bool:
    """Return whether there is a lone source, whose Nyquist band holds the whole band.

    Such a source is taken to be filtered, even if its branches alias.
    """
    low_hz, high_hz = sources[0].streams[0].nyquist_band_hz
    return len(sources) == 1 and low_hz <= band_hz[0] and band_hz[1] <= high_hz


def _feeds(
    rig: Rig,
    members: list[_ReceiverSource],
    recorded: list[_RecordedDefaults],
    delays_s: list[Fraction],
    *,
    unaliased: bool,
) -> tuple[Feed, ...]:
    """Return a feed for each source. No two feeds have the same name, and no two channels do."""
    feeds: list[Feed] = []
    for member, defaults, delay_s in zip(members, recorded, delays_s, strict=True):
        receiver, source = member.receiver, member.source
        own_name = source.streams[0].name if isinstance(source, Recording) else rig.receiver_name(member.index)
        name = _unique_name(receiver.name or own_name, {feed.name for feed in feeds})
        taken = {channel.stream.name for feed in feeds for channel in feed.channels}
        streams = _renamed_streams(member, own_name, name, taken)

        passband_hz = _passband_hz(member, unaliased=unaliased)
        # Separate collections never share a clock.
        clock = defaults.clock if defaults.clock and len(rig.receivers) == 1 else name
        # A tolerance of 0 counts as stated, so `or` would not do here.
        clock_ppm = next((ppm for ppm in (receiver.clock_ppm, rig.clock_ppm) if ppm is not None), defaults.clock_ppm)
        channels = tuple(ChannelSetup(stream, passband_hz, clock, clock_ppm) for stream in streams)

        span_s = source.span_s if isinstance(source, Recording) else None
        feeds.append(Feed(name, member.index, member.member, channels, round(delay_s * 10**9), span_s))
    return tuple(feeds)


def _renamed_streams(member: _ReceiverSource, own_name: str, feed_name: str, taken: set[str]) -> list[Stream]:
    """Return a source's streams after branching, uniquely named, with the prefix `own_name` changed to `feed_name`."""
    streams: list[Stream] = []
    for stream in branched(member.source, member.receiver.keep_one_in).streams:
        name = feed_name + stream.name.removeprefix(own_name) if stream.name.startswith(own_name) else stream.name
        name = _unique_name(name, taken | {earlier.name for earlier in streams})
        streams.append(replace(stream, name=name))
    return streams


def _passband_hz(member: _ReceiverSource, *, unaliased: bool) -> tuple[float, float] | None:
    """Return the receiver's stated passband, or else the Nyquist band of an unaliased source that states none."""
    stream = member.source.streams[0]
    assumed_hz = stream.nyquist_band_hz if unaliased and not stream.passband_hz else None
    return member.receiver.passband_hz or assumed_hz


def _with_captures_spaced(setup: Setup, capture_s: float, sources: list[Source], delays_s: list[Fraction]) -> Setup:
    """Give each untimed capture a whole number of frames, and work out how long the run then lasts."""
    pitch_frames = math.ceil(round(capture_s / setup.frame_s, 9)) or 1
    setup = structs.replace(setup, pitch_frames=pitch_frames)
    placed = [setup.placed(source) for source in sources]
    return structs.replace(setup, duration_s=_duration_s(placed, delays_s))


def _check(setup: Setup, recordings: list[Recording]) -> list[str]:
    """Raise an error if the setup cannot work. Return any warnings about the recordings' columns."""
    check_setup(setup)
    return [warning for recording in recordings if (warning := check_columns(recording))]


def _log_findings(
    recordings: list[Recording],
    column_warnings: list[str],
    frame_and_reason: tuple[float, str] | None,
    spelling: Spelling,
) -> None:
    """Log the recordings' notes and warnings, and the length of a frame if one was chosen to suit them."""
    log_notes(recordings, spelling)
    for warning in column_warnings:
        log.warning("%s", worded(warning, spelling))
    if frame_and_reason:
        log.info("frames of %.6g s, as %s; %s sets another length", *frame_and_reason, spelling(Option("frame_s")))


def _cycle_s(rig: Rig) -> float:
    """The frame in which every stepping receiver gets through its rates, rounded up to two digits."""
    sources = [member.source for member in _members(structs.replace(rig, frame_s=MAX_FRAME_S))]
    longest_s = max([DEFAULT_FRAME_S] + [source.cycle_s for source in sources if isinstance(source, Stepping)])
    digits = 1 - math.floor(math.log10(longest_s))
    return round(math.ceil(longest_s * 10.0**digits) / 10.0**digits, digits)


def _recorded_defaults(source: Source) -> _RecordedDefaults:
    try:
        return (
            validate(dict(source.extras), _RecordedDefaults) if isinstance(source, Recording) else _RecordedDefaults()
        )
    except ValueError as error:
        raise BadInputError(f"{source.streams[0].name}: in the dealias keys of its metadata, {error}") from None


def _with_defaults(rig: Rig, defaults: _RecordedDefaults, band_hz: tuple[float, float]) -> Rig:
    """Fill in the rig's unset keys from the recording's. Its reference carrier is used only if this run can use it."""
    usable = defaults.reference_hz and band_hz[0] <= defaults.reference_hz <= band_hz[1] and rig.clock_ppm != 0
    return structs.replace(
        rig,
        frame_s=rig.frame_s or defaults.frame_s or DEFAULT_FRAME_S,
        reference_hz=defaults.reference_hz if rig.reference_hz is None and usable else rig.reference_hz,
        false_alarms=rig.false_alarms or defaults.false_alarms,
        keep_dc=rig.keep_dc or defaults.keep_dc,
        lines=rig.lines or defaults.lines,
        track_hold_s=rig.track_hold_s or defaults.track_hold_s,
    )


def _are_side_by_side(members: list[_ReceiverSource], *, has_band: bool) -> bool:
    """Return whether the receivers are ordinary radios, each on a band of its own.

    Receivers that alias must have different rates. Unless a band is given, their centres must also be within half a
    rate of each other.
    """
    streams = [member.source.streams[0] for member in members]
    if len({stream.center_hz for stream in streams}) < 2:
        return False
    have_one_rate = len({stream.rate_hz for stream in streams}) == 1
    pairs = itertools.combinations(streams, 2)
    are_apart = all(abs(a.center_hz - b.center_hz) > min(a.rate_hz, b.rate_hz) / 2 for a, b in pairs)
    return have_one_rate or (are_apart and not has_band)


def _own_band(members: list[_ReceiverSource], *, side_by_side: bool) -> tuple[float, float]:
    """The band when none is given: all that the receivers let in, or what one recording covers by itself."""
    streams = [(member.receiver, stream) for member in members for stream in member.source.streams]
    bands_hz = (
        receiver.passband_hz or stream.passband_hz or (stream.nyquist_band_hz if side_by_side else None)
        for receiver, stream in streams
    )
    stated_hz = [band_hz for band_hz in bands_hz if band_hz]
    if len(stated_hz) == len(streams):
        return min(low for low, _ in stated_hz), max(high for _, high in stated_hz)
    if len({stream.nyquist_band_hz for _, stream in streams}) == 1:
        return streams[0][1].nyquist_band_hz
    raise NoBandError(Message("say where the tones can be: give ", Option("band_hz", shows_range=True)))


def _align(sources: list[Source], sequential: bool) -> tuple[list[Fraction], Fraction | None]:
    """Return each source's delay, and the Unix time of the start. Time stamps are used only if every source has one."""
    together = [Fraction(0)] * len(sources)
    epochs_s = [source.epoch_s for source in sources if source.epoch_s is not None]
    if len(epochs_s) < len(sources):
        if epochs_s:
            log.info("only some recordings have a start time, so all are taken to start together")
        return together, None
    # A source with no duration is taken to go on for 10¹² s, since a Fraction cannot be infinite.
    first_end_s = min(epoch_s + Fraction(s.duration_s or 10**12) for epoch_s, s in zip(epochs_s, sources, strict=True))
    if not sequential and max(epochs_s) >= first_end_s:
        log.warning(
            "the recordings were made one after another, so their starts are lined up; only steady tones will be found"
        )
        sequential = True
    start_s = min(epochs_s)
    delays_s = together if sequential else [epoch_s - start_s for epoch_s in epochs_s]
    return delays_s, start_s


def _duration_s(sources: list[Source], delays_s: list[Fraction]) -> float | None:
    ends_s = [
        source.duration_s + float(delay_s)
        for source, delay_s in zip(sources, delays_s, strict=True)
        if source.duration_s is not None
    ]
    return max(ends_s) if len(ends_s) == len(sources) else None


def _unique_name(name: str, taken: set[str]) -> str:
    numbered = (name if number == 1 else f"{name}#{number}" for number in range(1, len(taken) + 2))
    return next(option for option in numbered if option not in taken)
