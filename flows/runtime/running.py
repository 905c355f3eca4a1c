"""One run of a rig, from the first process started to the last line written."""

import logging
import math
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from decode.bursts.survey import Survey
from flows.errors import BadInputError, RunError
from flows.outputs.opening import (
    Outputs,
    ends_with_summary,
    gives_one_answer,
    need_bursts,
    need_spectrum,
    open_outputs,
    with_messages,
)
from flows.outputs.outlet import Outlet, settle
from flows.outputs.page.view import View
from flows.outputs.services.calibration import CalibrationFile
from flows.outputs.sinks import Sink
from flows.outputs.waterfall.gathering import Waterfall
from flows.pipeline.averaging import Averager
from flows.pipeline.frame_trial import with_tried_frame
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup
from flows.runtime.average_running import Averaging
from flows.runtime.burst_running import LiveUnfolding, Unfolding
from flows.runtime.daemon.health import Health
from flows.runtime.daemon.logs import show_times
from flows.runtime.daemon.stopping import stop_requests
from flows.runtime.daemon.systemd import Notifier
from flows.runtime.daemon.vitals import Vitals
from flows.runtime.listening.wiring import Listening
from flows.runtime.network.publisher import Publisher
from flows.runtime.processes.staffing import Roles, all_roles, jobs_for
from flows.runtime.processes.supervisor import Supervisor
from flows.runtime.replays.cluster import ClusterReplay
from flows.runtime.replays.local import LocalReplay, needs_captures

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    """What a command wants of a run, besides its setup.

    Attributes:
        outputs: The -F options.
        decoder: The command to run on each cut.
        roles: Those to run here, if not all.
        observers, burst_observers: Further sinks, which must be quick.
        linger: Keep the page up after the last frame.
        watched: A terminal shows it as it would a live rig, although it drops nothing.
    """

    outputs: Sequence[str] = ()
    duration_s: float | None = None
    web: tuple[str, int] | None = None
    decoder: tuple[str, ...] = ()
    calibration: Path | None = None
    plot: Path | None = None
    scheduler: str | None = None
    roles: Roles | None = None
    observers: Sequence[Sink[Estimate]] = ()
    burst_observers: Sequence[Sink[Survey]] = ()
    linger: bool = False
    watched: bool = False


def run_setup(setup: Setup, options: RunOptions) -> None:
    """Run until the samples or the time are used up, a signal comes, or the reader of standard output leaves."""
    specs = with_messages(options.outputs, decodes=bool(options.decoder), has_page=bool(options.web))
    options, listening = replace(options, outputs=specs), Listening.asked(setup, specs, options.decoder)
    roles = listening.roles(setup, options.roles or all_roles(setup))
    asked = bool(setup.rig.bursts) or need_bursts(specs) or listening.has_cuts
    setup = _with_bursts_if_wanted(with_tried_frame(setup), options, roles, asked=asked)
    if not options.watched and gives_one_answer(setup, options.outputs, options.duration_s):
        setup = setup.with_pooling()
    health, outputs = Health(setup), Outputs(list(options.observers), list(options.burst_observers))
    sinks, outlets = outputs.frames, outputs.outlets
    if setup.live:
        show_times()

    def reopen() -> None:
        for outlet in outlets:
            outlet.reopen()

    with stop_requests(on_hangup=reopen if setup.live else None) as stop, ExitStack() as serving, ExitStack() as exits:
        notifier, losses = Notifier(), list[str]()
        exits.callback(lambda: losses.extend(settle(outlets, stop)))  # last of all
        if options.calibration:
            if not setup.live:
                raise BadInputError("--calibration is for live rigs; a replay calibrates from its own samples")
            kept = CalibrationFile(options.calibration)
            roles = replace(roles, calibration=kept.clocks)
            outlets.append(exits.enter_context(closing(Outlet(str(options.calibration), kept, supersedes=True))))
            sinks.append(outlets[-1])
        waterfall = Waterfall() if (options.plot or options.web) and roles.fuse and setup.rig.bursts else None
        outputs.surveys += [waterfall] if waterfall else []
        if options.plot:
            from flows.outputs.plots.story import Story

            sinks.append(exits.enter_context(closing(Story(options.plot, setup, waterfall))))
        supervisor = _overseer(setup, roles, options)
        vitals = Vitals(health, supervisor, outlets, roles.fuse)
        if options.web:
            from flows.runtime.web.server import WebServer

            view = View(setup.line_s, *setup.times_s(options.duration_s), waterfall)
            sinks.append(exits.enter_context(closing(view)))
            serving.enter_context(closing(WebServer(options.web, vitals, view)))
        if roles.fuse:
            publisher = partial(Publisher, network=setup.rig.network)
            outputs.extend(
                open_outputs(
                    setup,
                    options.outputs,
                    options.duration_s,
                    publisher,
                    exits,
                    publish_bursts=asked,
                    watched=options.watched,
                )
            )
        folder = listening.open_folder(setup, exits)
        # The captures must outlast the last bursts, which are cut from their samples.
        exits.enter_context(supervisor)
        listening.open(vitals, outputs, folder, options.duration_s, stop, exits)
        if roles.fuse and setup.line_frames > 1:
            averager = Averager(setup, setup.line_frames, roles.calibration)
            sinks = [exits.enter_context(closing(Averaging(averager, health, sinks)))]
        if roles.fuse and setup.rig.bursts:
            surveyed = [health.bursts, *outputs.surveys]
            shown = bool(waterfall) or need_spectrum(options.outputs)
            unfolding = (
                LiveUnfolding(setup, surveyed, health.bursts.skip, with_spectrum=shown)
                if setup.live
                else Unfolding(setup, surveyed, with_spectrum=shown)
            )
            sinks.append(exits.enter_context(closing(unfolding)))
        exits.callback(notifier.close)
        end_s = math.inf if roles.fuse else time.monotonic() + (options.duration_s or math.inf)
        estimates = takewhile(lambda _: not stop.is_set() and time.monotonic() < end_s, supervisor.estimates())
        # A live run ends when its reader leaves, and the other outputs still have their say.
        with suppress(BrokenPipeError) if setup.live else nullcontext(), exits:
            for estimate in health.follow(estimates, options.duration_s):
                if estimate:
                    _publish(estimate, sinks, vitals)
                else:
                    vitals.look()
                    status = "; ".join(vitals.problems()) or health.kept.note or "running"
                    notifier.tick(ready=vitals.ready, status=status)
        vitals.ended = True
        for part in vitals.cuts, vitals.decoder, vitals.radio:
            if part:
                log.info("%s", part.summary())
        if not stop.is_set() and options.scheduler is None:
            health.advise_on_frames(options.duration_s)
        _sum_up(health, supervisor.counts, roles, stopped=stop.is_set())
        if losses:
            raise RunError("; ".join(losses))
        if options.web and options.linger and not stop.is_set():
            log.info("the replay is done; its page stays up until Ctrl-C")
            stop.wait()


def _overseer(setup: Setup, roles: Roles, options: RunOptions) -> Supervisor | LocalReplay | ClusterReplay:
    trunks = [] if setup.live else list(map(setup.trunk, setup.feeds))
    if options.scheduler is not None:
        return ClusterReplay(setup, trunks, options.duration_s, options.scheduler)
    if setup.live or needs_captures(trunks):
        return Supervisor(setup, partial(jobs_for, setup, roles))
    return LocalReplay(setup, trunks, options.duration_s)


def _with_bursts_if_wanted(setup: Setup, options: RunOptions, roles: Roles, *, asked: bool) -> Setup:
    """Bursts cost nearly as much again as frames, so a run has them only if something shows them."""
    if roles.identity and not setup.rig.bursts:  # workers on other hosts know only the rig file
        if asked:
            raise BadInputError("across hosts, bursts need `bursts = true` in the rig file of every host")
        return setup
    shown = options.web or options.plot or options.burst_observers or ends_with_summary(setup, options.outputs)
    return setup.with_bursts(needed=asked) if asked or shown else setup


def _publish(estimate: Estimate, sinks: Sequence[Sink[Estimate]], vitals: Vitals) -> None:
    vitals.last_line_s = time.monotonic()
    if vitals.health.setup.live:
        vitals.latency_s = time.time() - vitals.health.now_s - estimate.frame.duration_s
    for sink in sinks:
        sink.write(estimate)


def _sum_up(health: Health, counts: Counter[str], roles: Roles, *, stopped: bool) -> None:
    health.explain()
    # Frames go undelivered while roles come and go, and those that were wanted count as missing already.
    if refused := ", ".join(
        f"{count:,} {reason}" for reason, count in sorted(counts.items()) if reason != "undelivered"
    ):
        log.info("messages dropped: %s", refused)
    if health.bursts.last:
        log.info("%s", health.bursts.summary())
    if roles.fuse:
        log.info("%s", health.summary())
    if health.published and health.empty == health.published and not stopped:
        raise RunError("no receiver delivered a single frame")
