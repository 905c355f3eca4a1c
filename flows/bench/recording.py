"""`dealias record`: a rig's channels, saved as a SigMF collection."""

import logging
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Event

from flows.bench.crew import Crew, frames_in
from flows.bench.recorder import collection_for
from flows.bench.tables import aligned, channel_csv
from flows.daemon.signals import stop_requests
from flows.errors import BadInputError, RunError
from flows.outputs.lines import Line
from flows.outputs.sinks import open_sinks
from flows.outputs.text import JSON, Format, printable
from flows.rig.plan import Plan
from flows.units import format_frequency
from radio.files import open_recordings
from radio.files.sigmf.containers import DATA

log = logging.getLogger(__name__)

_NONE = "nothing was recorded"


def record_plan(plan: Plan, rig: Path, folder: Path, duration_s: float | None, outputs: Sequence[str]) -> None:
    """Record until the time or the samples are used up, or a signal comes. Then write a line about the files.

    Raises:
        RunError: A receiver or the disk failed. What had been written is kept.
    """
    if duration_s is None and plan.duration_s is None and not plan.live:
        raise BadInputError(f"{rig} makes samples as fast as it can, and would fill the disk; give --duration")
    frames = None if duration_s is None else frames_in(plan, duration_s)
    epoch_ns = time.time_ns() // 10**6 * 10**6 if plan.epoch_ns is None else plan.epoch_ns
    crew = Crew(plan, "record", frames, folder=os.fsencode(folder), epoch_ns=epoch_ns)
    with stop_requests() as stop, ExitStack() as exits:
        _claim(folder, exits)
        sinks = [exits.enter_context(closing(sink)) for sink in open_sinks(outputs, _FORMATS, [rig])]
        _run(plan, crew, folder, stop)
        line = _summary(plan, crew, folder)
        for sink in sinks if line["channels"] else ():
            with suppress(BrokenPipeError):  # the exit status still has something to say
                sink.write(line)
    if crew.faults:
        raise RunError(f"the recording is incomplete; {folder} holds what came before" if line["channels"] else _NONE)
    absent = [name for name in plan.channels if name not in {channel["name"] for channel in line["channels"]}]
    if absent and not stop.is_set():
        raise RunError(f"no whole frame came from {', '.join(absent)}; `dealias doctor` may say why")
    if not line["channels"]:
        log.info(_NONE)


def _claim(folder: Path, exits: ExitStack) -> None:
    """Make the folder, and see that a run which records nothing leaves none behind."""
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise BadInputError(f"{folder} exists, and is never overwritten; name a new or empty folder")
        if not folder.exists():
            folder.mkdir(parents=True)
            exits.callback(_remove_if_empty, folder)
    except OSError as error:
        raise BadInputError(f"cannot record in {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise BadInputError(f"cannot record in {folder}: it is not writable")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _run(plan: Plan, crew: Crew, folder: Path, stop: Event) -> None:
    said: set[str] = set()

    def say(level: int, text: str) -> None:
        if text not in said:
            said.add(text)
            log.log(level, "%s", text)

    with closing(crew.run(stop)) as moments:
        for _ in moments:
            for name, fault in crew.faults.items():
                say(logging.ERROR, f"{name}: {fault}")
            # Before the start there is nothing to lose, and the user is still there to mend it.
            if crew.faults and not crew.started and plan.live:
                return
            if crew.started:
                rate = sum(c.stream.rate_hz * c.stream.datatype.sample_bytes for c in plan.channels.values())
                say(logging.INFO, f"recording to {folder}, up to {rate / 1e6:.3g} MB a second; Ctrl-C stops")
            for name in (name for name, count in _lost_frames(crew).items() if count and plan.live):
                say(logging.WARNING, f"{name} lost samples; the host, its bus or the disk may be too slow")


def _lost_frames(crew: Crew) -> dict[str, int]:
    return {name: count for data in crew.results.values() for name, count in data.get("lost_frames", {}).items()}


def _summary(plan: Plan, crew: Crew, folder: Path) -> Line:
    """Describe the files as a replay will find them."""
    collection, lost = collection_for(plan, folder), _lost_frames(crew)
    channels = []
    for recording in open_recordings(collection.path) if collection.path.exists() else ():
        (stream,), name = recording.streams, str(recording.extras["channel"])
        data = folder / f"{stream.name}{DATA}"
        channels.append(
            {
                "name": name,
                "file": data.name,
                "datatype": stream.datatype.name,
                "rate_hz": stream.rate_hz,
                "duration_s": round(recording.duration_s, 6),
                "size_bytes": data.stat().st_size,
                "lost_frames": lost.get(name, 0),
            }
        )
    return {"collection": os.fsencode(collection.path).decode(errors="replace"), "channels": channels}


def _table(line: Line) -> str:
    rows = [
        [
            *(channel[key] for key in ("name", "file", "datatype")),
            format_frequency(channel["rate_hz"]),
            f"{channel['duration_s']:.3f}",
            f"{channel['size_bytes'] / 1e6:,.1f}",
            str(channel["lost_frames"]),
        ]
        for channel in line["channels"]
    ]
    table = aligned(["channel", "file", "type", "rate", "seconds", "MB", "lost frames"], rows, left=3)
    return f"{table}\nSaved as {printable(line['collection'])}\n"


_COLUMNS = ("name", "file", "datatype", "rate_hz", "duration_s", "size_bytes", "lost_frames")
_FORMATS = {"json": JSON, "csv": channel_csv(("collection",), _COLUMNS), "table": Format("", _table)}
