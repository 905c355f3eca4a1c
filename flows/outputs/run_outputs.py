"""Opening the outputs that a run's -F options ask for."""

import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from decode.bursts.survey import Survey
from flows.errors import BadInputError
from flows.outputs.bursts.burst_lines import BurstLines, burst_format
from flows.outputs.bursts.power_rows import SPECTRUM, Spectrum
from flows.outputs.bursts.summary import Summary, summary_format
from flows.outputs.cuts.messages import message_format
from flows.outputs.events import EventSink
from flows.outputs.one_answer import MAX_FRAMES, PooledAnswer
from flows.outputs.outlet import Outlet
from flows.outputs.sinks import AsLines, Chooser, Sink, TextSink, open_sinks
from flows.outputs.text.forms import JSON, Format
from flows.outputs.text.tables import frame_formats
from flows.pipeline.results import Estimate, JsonLine
from flows.rig.receivers import FileReceiver
from flows.rig.setup import Setup
from flows.units import counted, format_band

_SERVICES = "pub", "mqtt", "mqtts", "sigmf", "iq", "rtl_tcp"
_OPENED_BY_THE_RUN = "iq", "rtl_tcp"  # these outputs need the samples, which only the run has
_RTL_TCP_ADDRESS = "127.0.0.1:1234"
_SURVEY_FORMATS: dict[str, Format | Chooser] = {"bursts": burst_format, "summary": summary_format, "spectrum": SPECTRUM}
Publishing = Callable[[str], Sink[JsonLine]]  # opens a PUB socket at an endpoint, with the rig's keys


@dataclass
class Outputs:
    """A run's sinks, grouped by what they take, and the outlets that queue lines for sinks that could stall."""

    frames: list[Sink[Estimate]] = field(default_factory=list)
    surveys: list[Sink[Survey]] = field(default_factory=list)
    messages: list[Sink[JsonLine]] = field(default_factory=list)
    outlets: list[Outlet[Any]] = field(default_factory=list)

    def extend(self, more: "Outputs") -> None:
        """Add another set of outputs to these."""
        self.frames += more.frames
        self.surveys += more.surveys
        self.messages += more.messages
        self.outlets += more.outlets


def need_bursts(specs: Sequence[str]) -> bool:
    """Return whether any of some -F options is made of bursts."""
    return any(_kind(spec) in (*_SURVEY_FORMATS, "iq") for spec in specs)


def need_spectrum(specs: Sequence[str]) -> bool:
    """Return whether any of some -F options shows the band's measured spectrum."""
    return "spectrum" in map(_kind, specs)


def cuts_folder(specs: Sequence[str]) -> Path | None:
    """Return the folder of `-F iq`. The caller opens that output, since only the caller has the samples."""
    folders = {spec.partition(":")[2] for spec in specs if _kind(spec) == "iq"}
    if len(folders) > 1 or folders & {"", "-"}:
        raise BadInputError("-F iq takes one folder, as in -F iq:cuts; for a stream, use `dealias extract --out -`")
    return Path(folders.pop()).expanduser() if folders else None


def rtl_tcp_address(specs: Sequence[str]) -> str | None:
    """Return the address of `-F rtl_tcp`, as it was written."""
    addresses = {
        spec.partition(":")[2].removeprefix("//") or _RTL_TCP_ADDRESS for spec in specs if _kind(spec) == "rtl_tcp"
    }
    if len(addresses) > 1:
        raise BadInputError("-F rtl_tcp takes one address, at which several clients can listen at once")
    return addresses.pop() if addresses else None


def with_messages(specs: Sequence[str], *, decodes: bool, has_page: bool) -> list[str]:
    """Return the -F options, with `messages` on standard output if a decoder's messages have no other place to go."""
    kinds = set(map(_kind, specs))
    if "messages" in kinds and not decodes:
        raise BadInputError("-F messages needs a decoder to run, as in --decoder 'rtl_433 -F json {}'")
    if not decodes or kinds & {"messages", "pub", "mqtt", "mqtts"}:
        return list(specs)
    if any(_kind(spec) not in _SERVICES and spec.partition(":")[2] in ("", "-") for spec in specs):
        if has_page:
            return list(specs)
        raise BadInputError(
            "the decoder's messages have nowhere to go; give them a file, as in -F messages:heard.jsonl"
        )
    return [*specs, "messages"]


def ends_with_summary(setup: Setup, specs: Sequence[str]) -> bool:
    """Return whether a run is a replay whose table goes to a terminal."""
    tables = [spec for spec in specs or ["table"] if spec.lower() in ("table", "table:", "table:-")]
    return bool(tables) and not setup.live and sys.stdout.isatty()


def gives_one_answer(setup: Setup, specs: Sequence[str], duration_s: float | None) -> bool:
    """Return whether a run is a short replay for a person, who has asked for no format."""
    start_s, end_s = setup.times_s(duration_s)
    is_short = end_s is not None and setup.frames_in(end_s - start_s) <= MAX_FRAMES * setup.line_frames
    return is_short and not specs and sys.stdout.isatty()


def open_outputs(
    setup: Setup,
    specs: Sequence[str],
    duration_s: float | None,
    publisher: Publishing,
    exits: ExitStack,
    *,
    publish_bursts: bool,
    watched: bool = False,
) -> Outputs:
    """Return the sinks, which `exits` will close.

    In a live rig, each sink that could stall is wrapped in an `Outlet`. With `watched`, a terminal shows a run that is
    not live as it would show a live one.
    """
    outputs = Outputs()

    def guarded(sink: Sink[JsonLine], name: str, file: TextSink | None = None) -> Sink[JsonLine]:
        if not setup.live:
            return sink
        outputs.outlets.append(Outlet(name, sink, file.close if file else None))
        return outputs.outlets[-1]

    def add(sinks: list[Any], sink: Sink[Any]) -> None:
        sinks.append(sink)
        exits.callback(sink.close)

    text_specs = [spec for spec in specs if _kind(spec) not in _SERVICES]
    inputs = [Path(receiver.path) for receiver in setup.rig.receivers if isinstance(receiver, FileReceiver)]
    formats: dict[str, Format | Chooser] = {
        **frame_formats(),
        "events": JSON,
        "messages": message_format,
        **_SURVEY_FORMATS,
    }
    texts = open_sinks(text_specs, formats, inputs, also=_SERVICES) if text_specs or not specs else []
    for spec in (spec for spec in specs if spec not in text_specs):
        if _kind(spec) == "sigmf":
            add(outputs.frames, _annotations(spec, setup))
        elif _kind(spec) not in _OPENED_BY_THE_RUN:
            lines = publisher(spec.partition(":")[2]) if _kind(spec) == "pub" else guarded(*_broker(spec))
            add(outputs.frames, EventSink(lines, setup.track_hold_s, with_frames=True, lines=setup.rig.lines))
            if publish_bursts:
                outputs.surveys.append(BurstLines(lines, shared=True))
            outputs.messages.append(lines)

    on_screen = next((sink for sink in texts if sink.path is None and sys.stdout.isatty()), None)
    end_s = None if watched else setup.times_s(duration_s)[1]
    answer = None
    if setup.rig.bursts and not watched and ends_with_summary(setup, specs):  # opened first, and so closed last
        add(outputs.surveys, Summary(TextSink(summary_format(None), None), lambda: not (answer and answer.given)))
    if not watched and gives_one_answer(setup, specs, duration_s):
        add(outputs.frames, answer := PooledAnswer(setup, AsLines(texts.pop())))
        on_screen = None
    if (setup.live or watched) and on_screen and on_screen.kind == "table":
        texts.remove(on_screen)
        add(outputs.frames, _live_table(setup))
    prints_lines = on_screen and on_screen.kind in ("events", "bursts", "spectrum", "messages")
    shows_bar = end_s and sys.stderr.isatty() and not prints_lines
    above_bar = on_screen if shows_bar and on_screen and on_screen.kind != "summary" else None
    if above_bar:
        texts.remove(above_bar)
    for text in texts:
        lines = guarded(text, str(text.path or "standard output"), text)
        if text.kind == "summary":
            add(outputs.surveys, Summary(lines))
        elif text.kind == "bursts":
            add(outputs.surveys, BurstLines(lines))
        elif text.kind == "spectrum":
            add(outputs.surveys, Spectrum(lines, setup.band_hz, text.path))
        elif text.kind == "messages":
            add(outputs.messages, lines)
        elif text.kind == "events":
            add(outputs.frames, EventSink(lines, setup.track_hold_s, lines=setup.rig.lines))
        else:
            add(outputs.frames, AsLines(lines))
    if shows_bar and end_s:
        add(outputs.frames, _progress_bar(end_s, above_bar.form if above_bar else None))
    return outputs


def _kind(spec: str) -> str:
    return spec.partition(":")[0].lower()


def _annotations(spec: str, setup: Setup) -> Sink[Estimate]:
    from flows.outputs.services.annotations import Annotations

    annotations = Annotations(Path(spec.partition(":")[2]).expanduser(), setup)
    # A short hold time gives each burst its own annotation, and not one that spans the pauses in a track.
    return EventSink(annotations, 1.5 * setup.line_s, lines=setup.rig.lines)


def _broker(spec: str) -> tuple[Sink[JsonLine], str]:
    from flows.outputs.services.mqtt import MqttSink

    broker = MqttSink(spec)
    return broker, broker.name


def _live_table(setup: Setup) -> Sink[Estimate]:
    from flows.outputs.text.terminal import LiveTable

    return AsLines(LiveTable(f"{counted(len(setup.channels), 'channel')}, {format_band(setup.band_hz)}"))


def _progress_bar(end_s: float, results: Format | None) -> Sink[Estimate]:
    from flows.outputs.text.terminal import ProgressBar

    return AsLines(ProgressBar(end_s, results))
