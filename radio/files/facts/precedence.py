"""Making a `Recording`. The user's options take precedence over the file's header, and the header over its name."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from radio.files.contents import MAX_CHANNELS, Contents, Fact, Options
from radio.files.facts.channels import channel_named, decide_layout, labels_of
from radio.files.facts.names import Hints, hints_in
from radio.files.facts.notes import grouped, in_utc, with_prefix
from radio.files.facts.timeline import runs_of
from radio.files.recording import Recording
from radio.files.storage.views import picked
from radio.messages import Message, Option
from radio.source import Stream

_RATE_RANGE_HZ = (1e-3, 1e13)
_MAX_CENTER_HZ = 1e15


def make_recording(path: Path, contents: Contents, options: Options) -> Recording:
    """Decide what the samples mean, adding to the facts, notes and warnings of `contents`.

    Raises:
        ValueError: Something that matters is stated nowhere, or is absurd.
    """
    rows = contents.rows
    if not rows.count:
        raise ValueError("holds no whole sample; record it again")
    hints = hints_in(contents.name) if contents.name_is_hint else Hints()
    if hints.is_iq is False:
        contents.warnings.append("the name marks demodulated audio, so its tones are not radio frequencies")

    layout = decide_layout(contents, hints, options)
    datatype = replace(rows.datatype, is_complex=layout != "real")
    width = 2 if datatype.is_complex else 1
    channels = rows.columns // width
    if channels > MAX_CHANNELS:
        raise ValueError(f"has {channels} channels, and the limit is {MAX_CHANNELS}; save fewer in a file")
    labels = labels_of(contents.headings, channels, width)
    names = [contents.name] if channels == 1 else [f"{contents.name}.{channel}" for channel in range(channels)]
    if options.column is not None:
        channel = channel_named(options.column, labels, datatype.is_complex)
        if channels > 1:
            rows, labels = picked(rows, channel * width, width), (labels[channel],)
            names = [f"{contents.name}:{labels[0]}"]
            kept = f"channel {labels[0]}" if labels[0].isdecimal() else labels[0]
            contents.facts.append(Fact(f"only {kept}", Message(Option("column"))))

    rate_hz = _rate_hz(contents, hints, options)
    centers_hz = _centers_hz(contents, hints, options, rate_hz, datatype.is_complex)
    runs = runs_of(contents.captures, centers_hz, rate_hz, contents.warnings)
    epoch_s = _epoch_s(contents, hints)
    if len(runs) > 1 and not contents.untimed:
        contents.notes.append(f"{len(runs)} captures, with a gap or retune between them that no frame spans")

    streams = tuple(
        Stream(name, rate_hz, centers_hz[0], datatype, contents.passband_hz, contents.tuning_error_hz) for name in names
    )
    notes = (*grouped([Fact(contents.kind, contents.origin), *contents.facts]), *contents.notes)
    warnings = tuple(dict.fromkeys(contents.warnings))
    return Recording(
        path, streams, epoch_s, notes, warnings, contents.extras, rows, layout, runs, contents.untimed, labels
    )


def _rate_hz(contents: Contents, hints: Hints, options: Options) -> float:
    own_origin = contents.rate_origin or contents.origin
    claims = [
        (options.rate_hz, Message(Option("rate_hz"))),
        (contents.rate_hz, own_origin),
        (hints.rate_hz, hints.origin),
    ]
    stated = [(rate_hz, origin) for rate_hz, origin in claims if rate_hz is not None]
    if not stated:
        unclear = f" ({_quoted(hints)} in the name could mean several things)" if hints.unclear else ""
        advice = Message("give ", Option("rate_hz"), ", such as ", Option("rate_hz", 2.4e6))
        raise ValueError(Message(f"the sample rate is not stated{unclear}; ", advice))
    rate_hz, origin = stated[0]
    if not _RATE_RANGE_HZ[0] <= rate_hz <= _RATE_RANGE_HZ[1]:
        fault = Message(f"{rate_hz:g} Hz, from ", origin, ", cannot be a sample rate")
        raise ValueError(Message(fault, "; give the true one with ", Option("rate_hz")))
    contents.facts.append(_described("at", stated, "S/s"))
    return float(rate_hz)


def _centers_hz(contents: Contents, hints: Hints, options: Options, rate_hz: float, is_complex: bool) -> list[float]:
    """Return the centre of each capture."""
    own_hz = [capture.center_hz for capture in contents.captures]
    first_hz = next((center_hz for center_hz in own_hz if center_hz is not None), None)
    if first_hz is not None and None in own_hz and options.center_hz is None:
        fault = f"one capture is centred on {first_hz:.12g} Hz but capture {own_hz.index(None)} states no centre"
        raise ValueError(Message(fault, "; add core:frequency to it, or give ", Option("center_hz")))
    # With real samples, a frequency in the name is seldom the one that appears at 0 Hz.
    named_hz = hints.center_hz if is_complex else None
    own_origin = contents.center_origin or contents.origin
    claims = [(options.center_hz, Message(Option("center_hz"))), (first_hz, own_origin), (named_hz, hints.origin)]
    stated = [(center_hz, origin) for center_hz, origin in claims if center_hz is not None]
    if not stated:
        if is_complex and any(value_hz != rate_hz for _, value_hz in hints.unclear):
            advice = Message("give ", Option("center_hz"), ", or ", Option("center_hz", 0), " for offsets")
            raise ValueError(Message(f"{_quoted(hints)} in the name may or may not be the centre; ", advice))
        contents.notes.append("no centre, so frequencies are offsets" if is_complex else "real samples from 0 Hz up")
        return [0.0] * len(own_hz)
    center_hz, origin = stated[0]
    contents.facts.append(_described("centred on", stated, "Hz"))
    # An overridden centre moves the retunes with it, as a converter in front of the radio would.
    moved_hz = center_hz - (center_hz if first_hz is None else first_hz)
    centers_hz = [float(center_hz if own is None or own == first_hz else own + moved_hz) for own in own_hz]
    for center_hz in centers_hz:
        if not abs(center_hz) <= _MAX_CENTER_HZ:
            fault = Message(f"{center_hz:g} Hz, from ", origin, ", cannot be a centre")
            raise ValueError(Message(fault, "; give the true one with ", Option("center_hz")))
    return centers_hz


def _epoch_s(contents: Contents, hints: Hints) -> Fraction | None:
    own_origin = contents.center_origin or contents.origin
    for time_s, origin in ((contents.captures[0].time_s, own_origin), (hints.time_s, hints.origin)):
        if time_s is not None:
            contents.facts.append(Fact(f"from {in_utc(time_s)}", origin))
            return time_s
    if hints.local_time:
        contents.notes.append("the time in the name is in an unknown zone, so it is not used")
    return None


def _described(lead: str, stated: list[tuple[float, str]], unit: str) -> Fact:
    """Return the fact for the first stated value, with any different values that it overrides."""
    value_hz, origin = stated[0]
    overruled = [f"{with_prefix(other, unit)} from {where}" for other, where in stated[1:] if other != value_hz]
    if overruled:
        origin = Message(origin, f", overriding {' and '.join(overruled)}")
    return Fact(f"{lead} {with_prefix(value_hz, unit)}", origin)


def _quoted(hints: Hints) -> str:
    return " and ".join(repr(token) for token, _ in hints.unclear)
