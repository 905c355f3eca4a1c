"""One run of the doctor, from the rig file to the report."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import msgspec

from decode.residues import MAX_CHANNELS
from flows.bench.crew import Crew, frames_in
from flows.bench.doctor.capacity import survey
from flows.bench.doctor.report import make_report
from flows.bench.doctor.text import FORMATS
from flows.bench.examiner import Examined
from flows.daemon.signals import stop_requests
from flows.errors import BadInputError
from flows.outputs.sinks import open_sinks
from flows.rig.feasibility import channel_of, check_plan, check_size, twin_error_hz
from flows.rig.load import load_rig
from flows.rig.plan import Plan
from flows.rig.planning import make_plan

log = logging.getLogger(__name__)

_DURATION_S, _FEWEST_FRAMES = 2.0, 5


def examine_rig(path: Path, tone_hz: float | None, duration_s: float | None, outputs: Sequence[str]) -> bool:
    """Write the report, and return whether it has no fault. A run that is stopped by a signal has no report."""
    rig = load_rig(path)
    try:
        plan = make_plan(rig, check=False)
        _check_limits(plan)
    except BadInputError as error:
        raise BadInputError(f"{path}: {error}") from None
    frames = frames_in(plan, duration_s) if duration_s else max(frames_in(plan, _DURATION_S), _FEWEST_FRAMES)
    crew = Crew(plan, "examine", min(frames, frames_in(plan, plan.duration_s)) if plan.duration_s else frames)
    with ExitStack() as exits:
        sinks = [exits.enter_context(closing(sink)) for sink in open_sinks(outputs, FORMATS, [path])]
        log.info("examining %d channel(s) for %g s", len(plan.channels), frames * plan.frame_s)
        with stop_requests() as stop:
            for _ in crew.run(stop):
                pass
        if stop.is_set():
            log.info("stopped, so there is no report")
            return True
        examined: dict[str, Examined] = {}
        for data in (data for data in crew.results.values() if "channels" in data):
            examined |= msgspec.msgpack.decode(data["channels"], type=dict[str, Examined])
        line = make_report(plan, examined, crew.faults, tone_hz)
        for sink in sinks:
            with suppress(BrokenPipeError):  # the exit status is still the verdict
                sink.write(line)
    return bool(line["healthy"])


def _check_limits(plan: Plan) -> None:
    """Refuse what `run` refuses, except a band that is out of reach: that is for the report to explain."""
    try:
        check_plan(plan)
    except BadInputError:
        if not _is_out_of_reach(plan):
            raise
        for name, channel in plan.channels.items():
            check_size(name, channel.stream.rate_hz, float(plan.frame_s), plan.duration_s)


def _is_out_of_reach(plan: Plan) -> bool:
    if len(plan.channels) > MAX_CHANNELS or plan.band_hz[0] >= plan.band_hz[1]:
        return False
    try:
        channels = [channel_of(planned) for planned in plan.channels.values()]
        return not all(stretch.resolved for stretch in survey(channels, plan.band_hz, twin_error_hz(plan)))
    except ValueError:
        return False
