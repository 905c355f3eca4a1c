"""A run's counts as Prometheus metrics, read at each scrape."""

from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from decode.bursts.survey import Survey
from decode.channel import width_hz
from flows.outputs.cuts.decoder import RESULTS as DECODER_RESULTS
from flows.outputs.cuts.saver import RESULTS
from flows.runtime.daemon.burst_health import BurstHealth
from flows.runtime.daemon.run_status import RunStatus

_REASONS = "malformed", "oversized", "version", "foreign", "duplicate", "late", "early", "undelivered", "refused"
_STATUSES = "proven", "likely", "ambiguous"
_BURST_STATUSES = "likely", "ambiguous"


class Metrics(Collector):
    """Collects a run's metrics, which docs/operations.md lists."""

    def __init__(self, status: RunStatus) -> None:
        self._status = status
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        """Return the answer to a scrape."""
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        status, health, supervisor = self._status, self._status.health, self._status.supervisor
        yield _gauge("healthy", "1 if /healthz finds nothing wrong.", not status.problems())
        yield _counter(
            "restarts",
            "Times a process was started again.",
            {c.job.name: max(c.restarts, 0) for c in supervisor.children},
            "process",
        )
        yield _counter(
            "messages_dropped",
            "Messages thrown away.",
            {reason: supervisor.counts[reason] for reason in _REASONS},
            "reason",
        )
        yield _gauge("frames_kept_ratio", "Share of the frames that the hosts have time for now.", health.kept.share)
        if not status.fuses:
            return
        yield _counter("frames_published", "Frames with an output line.", health.published)
        yield _counter("frames_dropped", "Frames without an output line.", health.dropped)
        yield _counter("frames_shed", "Dropped frames that were skipped as a host was too slow.", health.kept.shed)
        yield _counter("frames_incomplete", "Frames published without some channel.", health.incomplete)
        yield _counter(
            "output_lines_lost",
            "Lines that an output could not take.",
            {o.name: o.lost for o in status.outlets},
            "output",
        )
        yield _gauge(
            "tones", "Tones in the last frame.", {name: health.last_tones[name] for name in _STATUSES}, "status"
        )
        yield _gauge("latency_seconds", "From the last frame's last sample to its publication.", status.latency_s)

        channels = health.channels.items()
        states = [(name, channel.state) for name, channel in channels if channel.state]
        yield _gauge(
            "channel_up",
            "1 if the channel was in the last frame.",
            {n: bool(c.state) and not c.missing_in_a_row for n, c in channels},
        )
        yield _counter(
            "channel_missing_frames",
            "Frames published without the channel.",
            {n: c.missing_frames for n, c in channels},
        )
        yield _counter("channel_overflows", "Times the source lost samples.", {n: c.gaps for n, c in channels})
        yield _gauge("channel_level_dbfs", "Total power.", {n: s.overview.level_dbfs for n, s in states})
        yield _gauge(
            "channel_clipped_ratio", "Share of samples at full scale.", {n: s.overview.clipped for n, s in states}
        )
        yield _gauge("channel_peaks", "Peaks in the last frame.", {n: s.peaks for n, s in states})
        yield _gauge("host_skew_seconds", "How far the clock of the channel's host is ahead.", supervisor.skews_s)
        yield _gauge("clock_error_ppm", "How fast the receiver's crystal runs.", health.clock_errors_ppm, "receiver")
        if health.setup.rig.bursts:
            yield from _of_bursts(health.bursts)
        if cuts := status.cuts:
            yield _counter(
                "cuts", "Transmissions that were to be saved.", {r: cuts.counts[r] for r in RESULTS}, "result"
            )
        if decoder := status.decoder:
            runs = {result: decoder.counts[result] for result in DECODER_RESULTS}
            yield _counter("decoder_runs", "Cuts that were to be decoded.", runs, "result")
            yield _counter("decoder_messages", "Lines that the decoder printed.", decoder.messages)
        if radio := status.radio:
            yield _gauge("rtl_tcp_clients", "Clients of the virtual radio.", radio.clients)
            yield _counter("rtl_tcp_refused", "Clients for which it had no room.", radio.refused)
            yield _counter("rtl_tcp_lost_seconds", "Samples that its clients did not get.", radio.lost_s)


def _of_bursts(health: BurstHealth) -> Iterator[Metric]:
    last = health.last
    yield _counter("bursts", "Bursts that have ended.", {s: health.bursts[s] for s in _BURST_STATUSES}, "status")
    yield _counter("unfolding_skipped_seconds", "Time that the host was too slow to unfold.", health.skipped_s)
    yield _gauge(
        "occupancy_ratio", "Share of a receiver's cells that signals cover.", _occupancy(last) if last else None
    )
    delays_s = {name: each.delay_s for name, each in last.calibration.items()} if last else {}
    yield _gauge("channel_delay_seconds", "How late the channel's time stamps are.", delays_s)


def _occupancy(survey: Survey) -> float:
    area = sum(width_hz(piece.band_hz) * (piece.stop_s - piece.start_s) for piece in survey.pieces)
    narrowest_hz = min((each.span_hz for each in survey.channels), default=1)
    return min(area / (survey.stop_s - survey.start_s) / narrowest_hz, 1)


_Values = Mapping[str, float | None] | float | None


def _gauge(name: str, text: str, values: _Values, label: str = "channel") -> Metric:
    return _filled(GaugeMetricFamily, name, text, values, label)


def _counter(name: str, text: str, values: _Values, label: str = "channel") -> Metric:
    return _filled(CounterMetricFamily, name, text, values, label)


def _filled(
    kind: type[GaugeMetricFamily | CounterMetricFamily], name: str, text: str, values: _Values, label: str
) -> Metric:
    family = kind(f"dealias_{name}", text, labels=[label] if isinstance(values, Mapping) else [])
    by_labels = [([key], value) for key, value in values.items()] if isinstance(values, Mapping) else [([], values)]
    for labels, value in by_labels:
        if value is not None:
            family.add_metric(labels, value)
    return family
