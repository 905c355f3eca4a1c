"""Events made of output lines: a track appears, and a track ends."""

from dataclasses import dataclass

from flows.outputs.lines import Line
from flows.outputs.sinks import Sink


@dataclass
class _Track:
    first_s: float
    line: Line
    tone: Line
    low_hz: float
    high_hz: float
    frames: int = 0

    @property
    def end_s(self) -> float:
        return float(self.line["start_s"] + self.line["duration_s"])

    def event(self, kind: str) -> Line:
        fields = {key: self.tone[key] for key in ("track", "frequency_hz", "width_hz", "power_dbfs", "status")}
        event = {"event": kind, "start_s": self.first_s, "time": self.line["time"]} | fields
        extent = {
            "duration_s": round(self.end_s - self.first_s, 9),
            "frames": self.frames,
            "span_hz": [self.low_hz, self.high_hz],
        }
        return event if kind == "appear" else event | extent


class TrackEvents:
    """Follows the tracks through a run. One ends when it has gone unseen for longer than `hold_s`."""

    def __init__(self, hold_s: float) -> None:
        self._hold_s = hold_s
        self._tracks: dict[int, _Track] = {}  # those seen longest ago first

    def update(self, line: Line) -> list[Line]:
        """Return the events that one more frame brings."""
        events = []
        while (
            self._tracks
            and line["start_s"] - self._tracks[oldest := next(iter(self._tracks))].line["start_s"] > self._hold_s
        ):
            events.append(self._tracks.pop(oldest).event("end"))
        times = {key: line[key] for key in ("start_s", "duration_s", "time")}
        for tone in line["tones"]:
            if tone["track"] is None:
                continue
            low_hz, high_hz = tone["frequency_hz"] - tone["width_hz"] / 2, tone["frequency_hz"] + tone["width_hz"] / 2
            track = self._tracks.pop(tone["track"], None) or _Track(line["start_s"], times, tone, low_hz, high_hz)
            track.line, track.tone, track.frames = times, tone, track.frames + 1
            track.low_hz, track.high_hz = min(track.low_hz, low_hz), max(track.high_hz, high_hz)
            self._tracks[tone["track"]] = track
            if track.frames == 1:
                events.append(track.event("appear"))
        return events

    def finish(self) -> list[Line]:
        """End the tracks that are left."""
        tracks, self._tracks = self._tracks, {}
        return [track.event("end") for track in tracks.values()]


class EventSink:
    """Passes events on to another sink, each after its frame's own line if `with_frames` is set."""

    def __init__(self, sink: Sink, hold_s: float, *, with_frames: bool = False) -> None:
        self._sink, self._events, self._with_frames = sink, TrackEvents(hold_s), with_frames

    def write(self, line: Line) -> None:
        for message in [line] * self._with_frames + self._events.update(line):
            self._sink.write(message)

    def close(self) -> None:
        try:
            for event in self._events.finish():
                self._sink.write(event)
        finally:
            self._sink.close()
