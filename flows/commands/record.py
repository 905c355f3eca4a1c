"""`dealias record`: a rig's channels, saved as a SigMF collection."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from threading import Event

from flows.errors import BadInputError, RunError
from flows.once import Once
from flows.outputs.sinks import writing
from flows.outputs.text.forms import JSON, Columns, Format, csv_format, printable
from flows.outputs.text.tables import aligned
from flows.pipeline.results import JsonLine
from flows.rig.setup import Setup
from flows.runtime.daemon.logs import show_times
from flows.runtime.daemon.stop_signals import stop_requests
from flows.runtime.processes.process_group import ProcessGroup
from flows.runtime.roles.recorder import collection_for
from flows.units import format_frequency
from radio.files import open_recordings
from radio.files.sigmf.containers import DATA

log = logging.getLogger(__name__)

_NOTHING_RECORDED = "nothing was recorded"


def record_setup(setup: Setup, rig: Path, folder: Path, duration_s: float | None, outputs: Sequence[str]) -> None:
    """Record until the time or the samples are used up, or a signal comes. Then write a line about the files.

    Raises:
        RunError: A receiver or the disk failed. What had been written is kept.
    """
    if duration_s is None and setup.duration_s is None and not setup.live:
        raise BadInputError(f"{rig} makes samples as fast as it can, and would fill the disk; give --duration")
    if setup.live:
        show_times()
    frames = None if duration_s is None else setup.frames_in(duration_s)
    epoch_ns = time.time_ns() // 10**6 * 10**6 if setup.epoch_ns is None else setup.epoch_ns
    group = ProcessGroup(setup, "record", frames, folder=os.fsencode(folder), epoch_ns=epoch_ns)
    with stop_requests() as stop, ExitStack() as exits:
        _prepare_folder(folder, exits)
        write = exits.enter_context(writing(outputs, _FORMATS, [rig]))
        _run(setup, group, folder, stop)
        line = _summary(setup, _lost_frames(group), folder)
        if line["channels"]:
            with suppress(BrokenPipeError):  # carry on, so that the exit status still reports any fault
                write(line)
    if group.faults:
        raise RunError(
            f"the recording is incomplete; {folder} holds what came before" if line["channels"] else _NOTHING_RECORDED
        )
    absent = [name for name in setup.channels if name not in {channel["name"] for channel in line["channels"]}]
    if absent and not stop.is_set():
        raise RunError(f"no whole frame came from {', '.join(absent)}; `dealias doctor` may say why")
    if not line["channels"]:
        log.info(_NOTHING_RECORDED)


def _prepare_folder(folder: Path, exits: ExitStack) -> None:
    """Make the folder, and remove it again if the run records nothing."""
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


def _run(setup: Setup, group: ProcessGroup, folder: Path, stop: Event) -> None:
    once = Once()

    def log_once(level: int, text: str) -> None:
        if once.is_due(text):
            log.log(level, "%s", text)

    with closing(group.run(stop)) as polls:
        for _ in polls:
            for name, fault in group.faults.items():
                log_once(logging.ERROR, f"{name}: {fault}")
            # A fault before the start stops the run: no samples are lost yet, and the user is still there to fix it.
            if group.faults and not group.started and setup.live:
                return
            if group.started:
                rate = sum(c.stream.rate_hz * c.stream.datatype.sample_bytes for c in setup.channels.values())
                log_once(logging.INFO, f"recording to {folder}, up to {rate / 1e6:.3g} MB a second; Ctrl-C stops")
            for name in (name for name, count in _lost_frames(group).items() if count and setup.live):
                log_once(logging.WARNING, f"{name} lost samples; the host, its bus or the disk may be too slow")


def _lost_frames(group: ProcessGroup) -> dict[str, int]:
    return {name: count for data in group.results.values() for name, count in data.get("lost_frames", {}).items()}


def _summary(setup: Setup, lost: Mapping[str, int], folder: Path) -> JsonLine:
    """Describe the files as a replay will find them. A duration is that of the samples, without the gaps."""
    collection, channels = collection_for(setup, folder), []
    for recording in open_recordings(collection.path) if collection.path.exists() else ():
        (stream,) = recording.streams
        name = str(recording.extras["channel"])
        data = folder / f"{stream.name}{DATA}"
        size_bytes = data.stat().st_size
        channels.append(
            {
                "name": name,
                "file": data.name,
                "datatype": stream.datatype.name,
                "rate_hz": stream.rate_hz,
                "duration_s": round(size_bytes // stream.datatype.sample_bytes / stream.rate_hz, 6),
                "size_bytes": size_bytes,
                "lost_frames": lost.get(name, 0),
            }
        )
    return {"collection": os.fsencode(collection.path).decode(errors="replace"), "channels": channels}


def _table(line: JsonLine) -> str:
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
    table = aligned(["channel", "file", "type", "rate", "seconds", "MB", "lost frames"], rows, left=range(3))
    return f"{table}\nSaved as {printable(line['collection'])}\n"


_COLUMNS = ("name", "file", "datatype", "rate_hz", "duration_s", "size_bytes", "lost_frames")
_FORMATS = {
    "json": JSON,
    "csv": csv_format(Columns(("collection",), _COLUMNS, "channels")),
    "table": Format("", _table),
}
