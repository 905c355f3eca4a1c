"""One run of a plan, from the first process started to the last line written."""

import logging
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

from flows.errors import RunError
from flows.outputs.lines import Line, utc_text
from flows.outputs.outlet import Outlet
from flows.outputs.sinks import Sink, open_sinks
from flows.outputs.text import frame_formats
from flows.pipeline.health import Health
from flows.pipeline.layout import all_roles, jobs_for
from flows.pipeline.reports import Estimate
from flows.pipeline.supervisor import Supervisor
from flows.rig.plan import Plan
from flows.rig.receivers import FileReceiver
from flows.signals import stop_requests
from flows.units import format_band

log = logging.getLogger(__name__)


def run_plan(plan: Plan, outputs: Sequence[str], duration_s: float | None, observers: Sequence[Sink] = ()) -> Health:
    """Run until the samples or the time are used up, a signal comes, or the reader of standard output leaves."""
    health = Health(plan)
    with stop_requests() as stop, ExitStack() as exits:
        sinks = [exits.enter_context(closing(sink)) for sink in [*_open_outputs(plan, outputs, duration_s), *observers]]
        supervisor = exits.enter_context(Supervisor(plan, partial(jobs_for, plan, all_roles(plan))))
        for line in timed_lines(supervisor.estimates(), health, duration_s):
            if stop.is_set():
                break
            for sink in sinks if line else ():
                sink.write(line)
    log.info("%s", health.summary())
    if health.published and health.empty == health.published:
        raise RunError("no receiver delivered a single frame")
    return health


def timed_lines(estimates: Iterable[Estimate | None], health: Health, duration_s: float | None) -> Iterator[Line]:
    """Give each estimate its times, and count it. An empty line stands for a moment with no estimate."""
    plan = health.plan
    frames = math.inf if duration_s is None else math.ceil(round(duration_s / plan.frame_s, 6))
    count, last_index = 0, None if plan.live else -1
    for estimate in estimates:
        if estimate is None:
            yield {}
            continue
        # Counting steps, not times, keeps `start_s` going forward when the wall clock is set back.
        skipped = 0 if last_index is None else max(estimate.index - last_index - 1, 0)
        if count + skipped >= frames:
            health.dropped += int(frames - count) * plan.live
            return
        health.add(estimate, skipped * plan.live)
        count, last_index = count + skipped + 1, estimate.index
        time = (
            None if plan.epoch_ns is None else utc_text(plan.epoch_ns + estimate.index * plan.frame_ns, plan.frame_ns)
        )
        yield {
            "start_s": float((count - 1) * plan.frame_s),
            "duration_s": estimate.line["duration_s"],
            "time": time,
        } | estimate.line
        if count >= frames:
            return


def _open_outputs(plan: Plan, outputs: Sequence[str], duration_s: float | None) -> list[Sink]:
    formats = frame_formats()
    inputs = [Path(receiver.path) for receiver in plan.rig.receivers if isinstance(receiver, FileReceiver)]
    texts = open_sinks(outputs, formats, inputs)
    on_terminal = next((sink for sink in texts if sink.path is None and sys.stdout.isatty()), None)
    if plan.live:
        if on_terminal is None or on_terminal.form is not formats["table"]:
            return [Outlet(str(sink.path or "standard output"), sink) for sink in texts]
        from flows.outputs.terminal import LiveTable

        table = LiveTable(f"{len(plan.channels)} channels, {format_band(plan.band_hz)}")
        return [table, *(Outlet(str(sink.path), sink) for sink in texts if sink is not on_terminal)]
    known_s = [limit_s for limit_s in (plan.duration_s, duration_s) if limit_s]
    if not known_s or not sys.stderr.isatty():
        return list(texts)
    from flows.outputs.terminal import ProgressBar

    return [
        ProgressBar(min(known_s), on_terminal.form if on_terminal else None),
        *(s for s in texts if s is not on_terminal),
    ]
