"""Averaging a run's frames on their way to its outputs. Like the bursts, this is done beside fusion."""

from collections.abc import Sequence

from flows.outputs.sinks import Sink
from flows.pipeline.averaging import Averager
from flows.pipeline.results import Estimate
from flows.pipeline.warming import warm_decoding
from flows.runtime.daemon.health import Health


class Averaging:
    """A sink of frames that gives one estimate for each stretch of them to other sinks, which it does not close."""

    def __init__(self, averager: Averager, health: Health, sinks: Sequence[Sink[Estimate]]) -> None:
        if health.setup.live:
            warm_decoding()  # or the frames would queue up behind the first stretch
        self._averager, self._health, self._sinks = averager, health, sinks

    def write(self, estimate: Estimate) -> None:
        self._publish(self._averager.add(estimate))

    def close(self) -> None:
        self._publish(self._averager.finish())

    def _publish(self, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            self._health.note_line(estimate.frame)
            for sink in self._sinks:
                sink.write(estimate)
