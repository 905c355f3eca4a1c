"""Opening the outputs that a run's -F options ask for."""

import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from flows.outputs.events import EventSink
from flows.outputs.outlet import Outlet
from flows.outputs.sinks import Sink, TextSink, open_sinks
from flows.outputs.text import JSON, Format, frame_formats
from flows.rig.plan import Plan
from flows.rig.receivers import FileReceiver
from flows.units import format_band

_EVENTS = replace(JSON)
_SERVICES = "pub", "mqtt", "mqtts", "sigmf"


def open_outputs(plan: Plan, specs: Sequence[str], duration_s: float | None, exits: ExitStack) -> list[Sink]:
    """Return the sinks, which `exits` will close. Live, each that could stall stands behind an `Outlet`."""
    sinks: list[Sink] = []
    formats = frame_formats() | {"events": _EVENTS}

    def add(sink: Sink, name: str = "", file: TextSink | None = None) -> None:
        sinks.append(Outlet(name, sink, file.close if file else None) if plan.live and name else sink)
        exits.callback(sinks[-1].close)

    text_specs = [spec for spec in specs if spec.partition(":")[0].lower() not in _SERVICES]
    inputs = [Path(receiver.path) for receiver in plan.rig.receivers if isinstance(receiver, FileReceiver)]
    texts = open_sinks(text_specs, formats, inputs, also=_SERVICES) if text_specs or not specs else []
    for spec in specs:
        if spec not in text_specs:
            add(*_service(spec, plan))

    on_screen = next((sink for sink in texts if sink.path is None and sys.stdout.isatty()), None)
    known_s = [limit_s for limit_s in (plan.duration_s, duration_s) if limit_s]
    if plan.live and on_screen and on_screen.form is formats["table"]:
        texts.remove(on_screen)
        add(_live_table(plan))
    elif not plan.live and known_s and sys.stderr.isatty() and not (on_screen and on_screen.form is _EVENTS):
        texts = [sink for sink in texts if sink is not on_screen]
        add(_progress_bar(min(known_s), on_screen.form if on_screen else None))
    for text in texts:
        add(
            EventSink(text, plan.track_hold_s) if text.form is _EVENTS else text,
            str(text.path or "standard output"),
            text,
        )
    return sinks


def _service(spec: str, plan: Plan) -> tuple[Sink, str]:
    """Open an output that is no text file, and name it if it could stall."""
    kind, _, target = spec.partition(":")
    if kind.lower() == "pub":
        from flows.outputs.services.publisher import Publisher

        return EventSink(Publisher(target, plan.rig.network), plan.track_hold_s, with_frames=True), ""
    if kind.lower() == "sigmf":
        from flows.outputs.services.annotations import Annotations

        # A box for each burst, and not one across the pauses of a track.
        return EventSink(Annotations(Path(target).expanduser(), plan), 1.5 * float(plan.frame_s)), ""
    from flows.outputs.services.mqtt import MqttSink

    broker = MqttSink(spec)
    return EventSink(broker, plan.track_hold_s, with_frames=True), broker.name


def _live_table(plan: Plan) -> Sink:
    from flows.outputs.terminal import LiveTable

    return LiveTable(f"{len(plan.channels)} channels, {format_band(plan.band_hz)}")


def _progress_bar(duration_s: float, results: Format | None) -> Sink:
    from flows.outputs.terminal import ProgressBar

    return ProgressBar(duration_s, results)
