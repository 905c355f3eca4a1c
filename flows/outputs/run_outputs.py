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
    opener = _Opener(setup, exits)
    texts = _open_texts(setup, specs)
    for spec in specs:
        if _kind(spec) in _SERVICES:
            opener.add_service(spec, publisher, publish_bursts=publish_bursts)

    # A view for a terminal takes the place of the text sink that would have written there.
    on_screen = next((sink for sink in texts if sink.path is None and sys.stdout.isatty()), None)
    end_s = None if watched else setup.times_s(duration_s)[1]
    if setup.rig.bursts and not watched and ends_with_summary(setup, specs):
        opener.add_closing_summary()  # opened before the other views, and so closed after them
    if not watched and gives_one_answer(setup, specs, duration_s):
        opener.add_one_answer(texts.pop())
        on_screen = None
    if (setup.live or watched) and on_screen and on_screen.kind == "table":
        texts.remove(on_screen)
        opener.add_frame_sink(_live_table(setup))

    if end_s and _has_room_for_bar(on_screen):
        opener.add_texts_with_bar(texts, on_screen, end_s)
    else:
        opener.add_texts(texts)
    return opener.outputs


class _Opener:
    """Gathers a run's sinks in `outputs`. `exits` closes them in the reverse of the order in which they were added."""

    def __init__(self, setup: Setup, exits: ExitStack) -> None:
        self.outputs = Outputs()
        self._setup = setup
        self._exits = exits
        self._answer: PooledAnswer | None = None

    def add_service(self, spec: str, publisher: Publishing, *, publish_bursts: bool) -> None:
        """Open an output that is not text, unless it is one that the run opens itself."""
        kind, setup = _kind(spec), self._setup
        if kind == "sigmf":
            self.add_frame_sink(_annotations(spec, setup))
        elif kind not in _OPENED_BY_THE_RUN:
            sink = publisher(spec.partition(":")[2]) if kind == "pub" else self.guarded(*_broker(spec))
            self.add_frame_sink(EventSink(sink, setup.track_hold_s, with_frames=True, lines=setup.rig.lines))
            # Bursts and messages share the connection, which the sink of events closes.
            if publish_bursts:
                self.outputs.surveys.append(BurstLines(sink, shared=True))
            self.outputs.messages.append(sink)

    def add_closing_summary(self) -> None:
        """End the run with a summary of its bursts, unless a pooled answer has been given by then."""
        text = TextSink(summary_format(None), None)
        self._add(self.outputs.surveys, Summary(text, lambda: not (self._answer and self._answer.given)))

    def add_one_answer(self, text: TextSink) -> None:
        """Pool the run's frames into one answer."""
        self._answer = PooledAnswer(self._setup, AsLines(text))
        self.add_frame_sink(self._answer)

    def add_texts(self, texts: Sequence[TextSink]) -> None:
        """Feed each text sink with the results that its format shows."""
        for text in texts:
            self._add_text(text)

    def add_texts_with_bar(self, texts: Sequence[TextSink], on_screen: TextSink | None, end_s: float) -> None:
        """Add the text sinks and a progress bar. The bar prints the frames that were meant for the terminal."""
        others, form_above_bar = list(texts), None
        if on_screen and on_screen.kind != "summary":
            others.remove(on_screen)
            form_above_bar = on_screen.form
        self.add_texts(others)
        self.add_frame_sink(_progress_bar(end_s, form_above_bar))

    def add_frame_sink(self, sink: Sink[Estimate]) -> None:
        """Add a sink that takes each frame's estimate."""
        self._add(self.outputs.frames, sink)

    def guarded(self, sink: Sink[JsonLine], name: str, file: TextSink | None = None) -> Sink[JsonLine]:
        """Return the sink, which in a live rig is put behind an `Outlet` so that it cannot stall the run."""
        if not self._setup.live:
            return sink
        outlet = Outlet(name, sink, file.close if file else None)
        self.outputs.outlets.append(outlet)
        return outlet

    def _add_text(self, text: TextSink) -> None:
        setup, outputs = self._setup, self.outputs
        sink = self.guarded(text, str(text.path or "standard output"), text)
        if text.kind == "summary":
            self._add(outputs.surveys, Summary(sink))
        elif text.kind == "bursts":
            self._add(outputs.surveys, BurstLines(sink))
        elif text.kind == "spectrum":
            self._add(outputs.surveys, Spectrum(sink, setup.band_hz, text.path))
        elif text.kind == "messages":
            self._add(outputs.messages, sink)
        elif text.kind == "events":
            self.add_frame_sink(EventSink(sink, setup.track_hold_s, lines=setup.rig.lines))
        else:
            self.add_frame_sink(AsLines(sink))

    def _add(self, sinks: list[Any], sink: Sink[Any]) -> None:
        sinks.append(sink)
        self._exits.callback(sink.close)


def _open_texts(setup: Setup, specs: Sequence[str]) -> list[TextSink]:
    """Open the text outputs among the -F options, or the default one if there are no options at all."""
    text_specs = [spec for spec in specs if _kind(spec) not in _SERVICES]
    if specs and not text_specs:
        return []
    inputs = [Path(receiver.path) for receiver in setup.rig.receivers if isinstance(receiver, FileReceiver)]
    formats: dict[str, Format | Chooser] = {
        **frame_formats(),
        "events": JSON,
        "messages": message_format,
        **_SURVEY_FORMATS,
    }
    return open_sinks(text_specs, formats, inputs, also=_SERVICES)


def _has_room_for_bar(on_screen: TextSink | None) -> bool:
    """Return whether a progress bar has a terminal, on which no other output prints lines of its own."""
    prints_lines = on_screen and on_screen.kind in ("events", "bursts", "spectrum", "messages")
    return sys.stderr.isatty() and not prints_lines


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
