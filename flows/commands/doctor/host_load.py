"""Whether this host keeps up with a rig, from the processor time that the rig's own frames took."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import median_low

from decode.planning.host_load import Load, kept_share
from flows.commands.doctor.findings import Finding
from flows.commands.needs import LIVE_FACTOR
from flows.pipeline.fuser import Fuser
from flows.pipeline.parts import by_frame
from flows.pipeline.results import Estimate, JsonLine
from flows.pipeline.surveyor import Surveyor
from flows.pipeline.warm_up import warm_decoding
from flows.rig.setup import Setup
from flows.runtime.processes.process_plan import all_roles, jobs_for
from flows.runtime.processes.processors import Processors
from flows.runtime.roles.examiner import Examined, timed

_ADVICE = {
    "total": "lower the rates, lengthen frame_s or use fewer receivers",
    "captures": "lower the rates or use fewer receivers",
    "measuring": "the workers are the limit, so raise workers or lower the rates",
    "decoding": "decoding is the limit, and is one process, so lengthen frame_s",
    "unfolding": "unfolding bursts is the limit, and is one process, so narrow the band",
}
_BUSY_SHARE = 0.8  # a host is busy if less than this share of its processors is free; an idle one has over 0.9


def measured_load(setup: Setup, examined: Mapping[str, Examined]) -> tuple[Load, int]:
    """Decode the frames that were timed. Return what a live run would take, and the most tones in one frame."""
    warm_decoding()
    fuser = Fuser(setup)
    frames = by_frame(part for exam in examined.values() for part in exam.timed_parts)
    estimates, decoding_s = timed(lambda index: fuser.fuse(index, frames[index]), list(frames))
    captures = {setup.channels[name].clock: exam.capture_cores for name, exam in examined.items()}
    load = Load(
        tuple(captures.values()),
        LIVE_FACTOR * sum(exam.measure_cores for exam in examined.values()),
        LIVE_FACTOR * decoding_s / float(setup.frame_s),
        LIVE_FACTOR * _unfolding_cores(setup, estimates) if setup.rig.bursts else 0.0,
    )
    return load, max(sum(tone.status != "ambiguous" for tone in each.frame.tones) for each in estimates)


def _unfolding_cores(setup: Setup, estimates: Sequence[Estimate]) -> float:
    """Return the cores that unfolding bursts takes, as the median over its blocks.

    The median leaves out the block with a calibration, which a run seldom repeats.
    """
    surveyor = Surveyor(setup)
    began_s, cores = time.process_time(), []
    for estimate in *estimates, None:  # None marks the end
        surveys = surveyor.add(estimate) if estimate else surveyor.finish()
        if surveys:
            cores.append((time.process_time() - began_s) / (surveys[-1].stop_s - surveys[0].start_s))
            began_s = time.process_time()
    return median_low(cores or [0.0])


def host_line(setup: Setup, load: Load, processors: Processors) -> JsonLine:
    """Return the report's `host`. A rig that is not live waits for the host, and so keeps every frame."""
    share, limit = _kept(setup, load, processors)
    return {
        "processors": round(processors.usable, 2),
        "free_processors": round(processors.free, 2),
        "cores": round(load.cores, 2),
        "capture_cores": round(sum(load.captures), 2),
        "measuring_cores": round(load.measuring, 2),
        "decoding_cores": round(load.decoding, 2),
        "unfolding_cores": round(load.unfolding, 2) if setup.rig.bursts else None,
        "kept_share": share,
        "limit": limit if share < 1 else None,
    }


def host_findings(setup: Setup, load: Load, processors: Processors) -> Iterator[Finding]:
    """Warn if the host is too slow. This is never a fault: a run would skip frames, but report correctly."""
    share, limit = _kept(setup, load, processors)
    if share >= 1:
        return
    advice = [_ADVICE[limit]]
    if setup.rig.bursts and limit not in ("captures", "decoding"):
        advice.append("do without bursts")
    if processors.free < _BUSY_SHARE * processors.usable:
        idle_share, _ = _kept(setup, load, replace(processors, free=processors.usable))
        advice.append(f"stop other programs, without which it would keep {idle_share:.0%}")
    effect = f"a run would keep about {share:.0%} of its frames, and the rest of the time goes unseen"
    if limit == "captures":
        effect = "it cannot even read all the samples"
    yield Finding("warning", "slow_host", None, f"this host does not keep up: {effect}; {'; or '.join(advice)}")


def _kept(setup: Setup, load: Load, processors: Processors) -> tuple[float, str]:
    """Return the share of frames that a run would keep, rounded down, and the step that limits it."""
    workers = sum(job.role == "dsp" for job in jobs_for(setup, all_roles(setup), ""))
    share, limit = kept_share(load, processors.free, processors.free / processors.usable, workers)
    share = math.floor(round(100 * share, 6)) / 100 if setup.live else 1.0
    return share, limit
