"""Running a setup in the caller's process, with the warnings that the command would log."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain

from decode.bursts.survey import Survey
from flows.commands.library.arguments import as_argument, as_value_errors
from flows.pipeline.averager import Averager
from flows.pipeline.results import Estimate
from flows.pipeline.segments import Replay
from flows.pipeline.steps import estimates
from flows.pipeline.surveyor import Surveyor
from flows.rig.setup import Setup
from flows.runtime.daemon.health import Health
from flows.runtime.replays.local import needs_captures
from flows.runtime.replays.segmented import SegmentedReplay


def checked_estimates(setup: Setup, duration_s: float | None = None) -> Generator[Estimate, None, None]:
    """Yield each frame's estimate, and log any problem that the frames show."""
    health = Health(setup, spelling=as_argument)
    with as_value_errors(), closing(_estimates(setup, duration_s)) as frames:
        counted = filter(None, health.follow(frames, duration_s))
        listed = _with_bursts(counted, health) if setup.rig.bursts else counted
        yield from _averaged(listed, health) if setup.line_frames > 1 else listed
    health.advise_on_frames(duration_s)
    health.explain()


def _estimates(setup: Setup, duration_s: float | None) -> Generator[Estimate | None, None, None]:
    """Decode the frames in the same way as the command does, so that both give the same results."""
    replay = Replay(setup)
    yield from (
        estimates(setup) if needs_captures(replay.raw_sources) else SegmentedReplay(replay, duration_s).estimates()
    )


def _averaged(frames: Iterable[Estimate], health: Health) -> Iterator[Estimate]:
    """Yield one estimate for each averaging interval, with any bursts that ended in it."""
    averager = Averager(health.setup, health.setup.line_frames)
    for frame in chain(frames, [None]):  # None marks the end
        for estimate in averager.add(frame) if frame else averager.finish():
            health.write(estimate)
            yield estimate


def _with_bursts(frames: Iterable[Estimate], health: Health) -> Iterator[Estimate]:
    """Add to each frame the bursts that end by then. Frames are delayed by one, so the last gets those that remain."""
    surveyor, held = Surveyor(health.setup), None

    def with_surveys(estimate: Estimate, surveys: list[Survey]) -> Estimate:
        for survey in surveys:
            health.bursts.write(survey)
        bursts = (*estimate.frame.bursts, *(burst for survey in surveys for burst in survey.bursts))
        return replace(estimate, frame=replace(estimate.frame, bursts=bursts))

    for estimate in frames:
        if held:
            yield held
        held = with_surveys(estimate, surveyor.add(estimate))
    if held:
        yield with_surveys(held, surveyor.finish())
