"""Turning frames into events: one when a signal appears, and one when it ends."""

from dataclasses import dataclass

from decode import Tone
from decode.stream.track_groups import TrackGrouper
from flows.outputs.sinks import Sink
from flows.pipeline.results import Estimate, Frame, JsonLine, rounded

_TOPICS = {"event": "events", "tones": "frames", "message": "messages"}  # each topic, by a key that only its lines have


@dataclass
class _Track:
    first_s: float
    frame: Frame
    tone: Tone
    low_hz: float
    high_hz: float
    frames: int = 0

    def event(self, kind: str) -> JsonLine:
        fields = {key: getattr(self.tone, key) for key in ("track", "frequency_hz", "width_hz", "power_dbfs", "status")}
        event = {"event": kind, "start_s": self.first_s, "time": self.frame.time} | fields
        coverage = {
            "duration_s": round(self.frame.start_s + self.frame.duration_s - self.first_s, 9),
            "frames": self.frames,
            "span_hz": [self.low_hz, self.high_hz],
        }
        return event if kind == "appear" else event | coverage


class TrackEvents:
    """Follows the signals through a run. A signal ends when it has not been seen for longer than `hold_s`.

    The tracks of one transmitter's parts make one signal, unless `lines` is set.
    """

    def __init__(self, hold_s: float, *, lines: bool = False) -> None:
        self._hold_s, self._grouper = hold_s, TrackGrouper(hold_s, lines=lines)
        self._tracks: dict[int, _Track] = {}  # ordered by when they were last seen, oldest first

    def update(self, frame: Frame) -> list[JsonLine]:
        """Return the events that one more frame brings."""
        events = []
        while self._tracks:
            number, oldest = next(iter(self._tracks.items()))
            if frame.start_s - oldest.frame.start_s <= self._hold_s:
                break
            events.append(self._tracks.pop(number).event("end"))
        for signal in self._grouper.signals(frame.tones, frame.start_s):
            tone = rounded(signal.tone)
            assert tone.track is not None
            is_new = tone.track not in self._tracks
            low_hz, high_hz = tone.frequency_hz - tone.width_hz / 2, tone.frequency_hz + tone.width_hz / 2
            track = self._tracks.pop(tone.track, None) or _Track(signal.first_s, frame, tone, low_hz, high_hz)
            track.frame, track.tone, track.frames = frame, tone, signal.frames
            track.low_hz, track.high_hz = min(track.low_hz, low_hz), max(track.high_hz, high_hz)
            self._tracks[tone.track] = track
            if is_new:
                events.append(track.event("appear"))
        return events

    def finish(self) -> list[JsonLine]:
        """End the tracks that are left."""
        tracks, self._tracks = self._tracks, {}
        return [track.event("end") for track in tracks.values()]


class EventSink:
    """Passes events on to another sink, each after its frame's own line if `with_frames` is set.

    Args:
        lines: Give each spectral line its own events, and do not gather a transmitter's parts into one signal.
    """

    def __init__(self, sink: Sink[JsonLine], hold_s: float, *, with_frames: bool = False, lines: bool = False) -> None:
        self._sink = sink
        self._events = TrackEvents(hold_s, lines=lines)
        self._with_frames = with_frames

    def write(self, estimate: Estimate) -> None:
        own = [estimate.frame.as_dict()] if self._with_frames else []
        for line in own + self._events.update(estimate.frame):
            self._sink.write(line)

    def close(self) -> None:
        try:
            for event in self._events.finish():
                self._sink.write(event)
        finally:
            self._sink.close()


def topic_of(line: JsonLine) -> str:
    """Return the topic under which a line is published."""
    return next((topic for key, topic in _TOPICS.items() if key in line), "bursts")
