"""The record role: one source's frames, written so that a replay cuts them in the same places."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from dsp.framing import Grid
from flows.pipeline.parts import ChannelFrame
from flows.rig.setup import Setup
from flows.runtime.processes.link import Link
from flows.runtime.processes.reports import Finished, Result
from flows.runtime.roles.frame_reader import FrameReader
from radio.files.sigmf.writer import Collection, RecordingWriter
from radio.source import Source, SourceError


def collection_for(setup: Setup, folder: Path) -> Collection:
    """Return the collection that a setup is recorded as.

    The rig's bounds are left out: they are a promise about one band and frame, which a replay may change.
    """
    settings = {key: getattr(setup.rig, key) for key in ("reference_hz", "false_alarms", "keep_dc", "track_hold_s")}
    settings["lines"] = setup.rig.lines or None
    return Collection(
        folder, tuple(setup.channels), {"band_hz": setup.band_hz, "frame_s": float(setup.frame_s)} | settings
    )


class _ChannelWriter:
    """Writes one channel's frames to a SigMF recording."""

    def __init__(self, reader: FrameReader, collection: Collection, start_s: Fraction, frame: ChannelFrame) -> None:
        self._reader, self._last = reader, frame
        setup = reader.setup
        expected = setup.channels[frame.stream.name]
        stream = replace(frame.stream, passband_hz=expected.model(frame.stream).passband_hz)
        extras = {"clock": expected.clock, "clock_ppm": expected.clock_ppm, "bursts": reader.bursts}
        self._writer = RecordingWriter(collection, stream, start_s, extras)
        self._grid = Grid(setup.frame_s * Fraction(stream.rate_hz))
        self._broken = False

    def write(self, number: int, frame: ChannelFrame) -> None:
        now, before = frame.stream, self._last.stream
        if (now.rate_hz, now.datatype) != (before.rate_hz, before.datatype):
            raise ValueError("its rate or sample type changed, and a SigMF recording has only one")
        gap = frame.gaps != self._last.gaps
        continues = not (gap or self._broken or self._reader.bursts) and now.center_hz == before.center_hz
        index, samples = self._grid.place(number, frame.samples, continues=continues)
        self._writer.write(samples, index, now.center_hz)
        # From a file, a frame with a gap may hold the samples before the gap, so the next frame does not continue it.
        self._last = frame
        self._broken = gap and not self._reader.setup.live

    def close(self) -> None:
        with _writing(self._last.stream.name):
            self._writer.close()


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        raise SourceError(f"cannot write {name}: {getattr(error, 'strerror', None) or error}") from None


def serve(link: Link, source: Source | None = None) -> None:
    """Record until the job's frames are done or the source ends."""
    reader = FrameReader(link, source)
    setup, options = reader.setup, link.job.options
    collection = collection_for(setup, Path(os.fsdecode(options["folder"])))
    writers: dict[str, _ChannelWriter] = {}
    lost: dict[str, int] = {}

    def report_losses() -> None:
        nonlocal lost
        if (now := {name: reader.lost(name) for name in writers}) != lost:
            lost = now
            link.send(Result(os.getpid(), {"lost_frames": lost}))

    with closing(reader.frames()) as frames, ExitStack() as exits:
        for frame in frames:
            name = frame.stream.name
            first = reader.first or 0
            with _writing(name):
                if name not in writers:
                    start_s = Fraction(options["epoch_ns"], 10**9) + first * setup.frame_s
                    writers[name] = _ChannelWriter(reader, collection, start_s, frame)
                    exits.callback(writers[name].close)
                writers[name].write(frame.index - first, frame)
            report_losses()
    report_losses()
    link.send(Finished(os.getpid()))
