"""One run of a rig, from the first process started to the last line written."""

import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from pathlib import Path

from decode.bursts.survey import Survey
from flows.errors import BadInputError, RunError
from flows.outputs.outlet import Outlet, settle
from flows.outputs.page.view import View
from flows.outputs.run_outputs import (
    Outputs,
    ends_with_summary,
    gives_one_answer,
    need_bursts,
    need_spectrum,
    open_outputs,
    with_messages,
)
from flows.outputs.services.calibration import CalibrationFile
from flows.outputs.sinks import Sink
from flows.outputs.waterfall.history import Waterfall
from flows.pipeline.averager import Averager
from flows.pipeline.frame_trial import with_tried_frame
from flows.pipeline.results import Estimate
from flows.pipeline.segments import Replay
from flows.pipeline.surveyor import Surveyor
from flows.pipeline.warm_up import warm_decoding
from flows.rig.setup import Setup
from flows.runtime.daemon.health import Health
from flows.runtime.daemon.logs import show_times
from flows.runtime.daemon.run_status import RunStatus
from flows.runtime.daemon.stop_signals import stop_requests
from flows.runtime.daemon.systemd import Notifier
from flows.runtime.listening.sample_outputs import SampleOutputs
from flows.runtime.network.publisher import Publisher
from flows.runtime.processes.process_plan import Roles, all_roles, jobs_for
from flows.runtime.processes.supervisor import Supervisor
from flows.runtime.replays.cluster import ClusterReplay
from flows.runtime.replays.local import LocalReplay, needs_captures
from flows.runtime.stages import LiveUnfolding, Stage

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    """What a command wants of a run, besides its setup.

    Attributes:
        outputs: The -F options.
        decoder: The command to run on each cut.
        roles: The roles to run on this host, or None for all of them.
        observers, burst_observers: Further sinks, which must be quick.
        linger: Keep the page up after the last frame.
        watched: A terminal shows the run as it would a live rig, although no frame is dropped.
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
    run = _Run(setup, options)
    if setup.live:
        show_times()
    with (
        stop_requests(on_hangup=run.reopen if setup.live else None) as stop,
        ExitStack() as serving,
        ExitStack() as exits,
    ):
        losses: list[str] = []
        # Waiting for the outlets is registered first, so that it runs after every output has been closed.
        exits.callback(lambda: losses.extend(settle(run.outputs.outlets, stop)))
        status = run.open(stop, serving, exits)
        # A live run ends when the reader of standard output leaves, and the other outputs are still finished.
        with suppress(BrokenPipeError) if setup.live else nullcontext(), exits:
            run.follow(status, stop)
        run.sum_up(status, stopped=stop.is_set())
        if losses:
            raise RunError("; ".join(losses))
        if options.web and options.linger and not stop.is_set():
            log.info("the replay is done; its page stays up until Ctrl-C")
            stop.wait()


class _Run:
    """The steps of a run. The constructor checks the options, and starts nothing."""

    def __init__(self, setup: Setup, options: RunOptions) -> None:
        specs = with_messages(options.outputs, decodes=bool(options.decoder), has_page=bool(options.web))
        options = replace(options, outputs=specs)
        self.sample_outputs = SampleOutputs.asked(setup, specs, options.decoder)
        self.roles = self.sample_outputs.roles(setup, options.roles or all_roles(setup))
        self.asks_bursts = bool(setup.rig.bursts) or need_bursts(specs) or self.sample_outputs.has_cuts
        setup = _with_bursts_if_wanted(with_tried_frame(setup), options, self.roles, asked=self.asks_bursts)
        if not options.watched and gives_one_answer(setup, specs, options.duration_s):
            setup = setup.with_pooling()
        self.setup, self.options = setup, options
        self.outputs = Outputs(list(options.observers), list(options.burst_observers))

    def reopen(self) -> None:
        """Have the files opened again by their names, as log rotation needs."""
        for outlet in self.outputs.outlets:
            outlet.reopen()

    def open(self, stop: threading.Event, serving: ExitStack, exits: ExitStack) -> RunStatus:
        """Open the outputs, and then start the processes. `serving` outlasts `exits`, and holds only the page."""
        setup, options, outputs = self.setup, self.options, self.outputs
        self._keep_calibration(exits)
        with_spectrum = bool(options.plot or options.web) or need_spectrum(options.outputs)
        self.runner = _runner_for(Replay(setup, with_spectrum=with_spectrum), self.roles, options)
        status = RunStatus(Health(setup), self.runner, outputs.outlets, self.roles.fuse)
        self._open_displays(status, serving, exits)
        if self.roles.fuse:
            publisher = partial(Publisher, network=setup.rig.network)
            keys = {"publish_bursts": self.asks_bursts, "watched": options.watched}
            outputs.extend(open_outputs(setup, options.outputs, options.duration_s, publisher, exits, **keys))
        folder = self.sample_outputs.open_folder(setup, exits)
        # The captures must outlast the last bursts, which are cut from their samples.
        exits.enter_context(self.runner)
        self.sample_outputs.open(status, outputs, folder, options.duration_s, stop, exits)
        if self.roles.fuse:
            self._add_stages(status.health, exits, with_spectrum=with_spectrum)
        return status

    def follow(self, status: RunStatus, stop: threading.Event) -> None:
        """Give each frame to the outputs, and update the rig's status between frames."""
        health, duration_s = status.health, self.options.duration_s
        end_s = math.inf if self.roles.fuse else time.monotonic() + (duration_s or math.inf)
        estimates = takewhile(lambda _: not stop.is_set() and time.monotonic() < end_s, self.runner.estimates())
        with closing(Notifier()) as notifier:
            for estimate in health.follow(estimates, duration_s):
                if estimate:
                    _publish(estimate, self.outputs.frames, status)
                else:
                    status.update()
                    message = "; ".join(status.problems()) or health.kept.note or "running"
                    notifier.tick(ready=status.ready, status=message)

    def sum_up(self, status: RunStatus, *, stopped: bool) -> None:
        """Log the totals, and any advice."""
        status.ended = True
        health = status.health
        for part in status.cuts, status.decoder, status.radio:
            if part:
                log.info("%s", part.summary())
        if not stopped and self.options.scheduler is None:
            health.advise_on_frames(self.options.duration_s)
        health.explain()
        # Leave out "undelivered": that is normal while roles start and stop, and any loss already counts as missing.
        counts = sorted(status.supervisor.counts.items())
        if refused := ", ".join(f"{count:,} {reason}" for reason, count in counts if reason != "undelivered"):
            log.info("messages dropped: %s", refused)
        if health.bursts.last:
            log.info("%s", health.bursts.summary())
        if self.roles.fuse:
            log.info("%s", health.summary())
        if health.published and health.empty == health.published and not stopped:
            raise RunError("no receiver delivered a single frame")

    def _keep_calibration(self, exits: ExitStack) -> None:
        if not (path := self.options.calibration):
            return
        if not self.setup.live:
            raise BadInputError("--calibration is for live rigs; a replay calibrates from its own samples")
        kept = CalibrationFile(path)
        self.roles = replace(self.roles, calibration=kept.clocks)
        outlet = exits.enter_context(closing(Outlet(str(path), kept, supersedes=True)))
        self.outputs.outlets.append(outlet)
        self.outputs.frames.append(outlet)

    def _open_displays(self, status: RunStatus, serving: ExitStack, exits: ExitStack) -> None:
        """Open the plot and the page, which share one waterfall."""
        setup, options, sinks = self.setup, self.options, self.outputs.frames
        waterfall = Waterfall() if (options.plot or options.web) and self.roles.fuse and setup.rig.bursts else None
        if waterfall:
            self.outputs.surveys += [waterfall]
        if options.plot:
            from flows.outputs.plots.replay_plot import ReplayPlot

            sinks.append(exits.enter_context(closing(ReplayPlot(options.plot, setup, waterfall))))
        if options.web:
            from flows.runtime.web.server import WebServer

            view = View(setup.line_s, *setup.times_s(options.duration_s), waterfall)
            sinks.append(exits.enter_context(closing(view)))
            serving.enter_context(closing(WebServer(options.web, status, view)))

    def _add_stages(self, health: Health, exits: ExitStack, *, with_spectrum: bool) -> None:
        """Put the averaging before the frames' outputs, and the unfolding before those of bursts."""
        setup, outputs = self.setup, self.outputs
        if setup.line_frames > 1:
            warm_decoding()  # or a live rig's frames would queue up behind the first average
            averager = Averager(setup, setup.line_frames, self.roles.calibration)
            averaging = Stage(averager.add, averager.finish, [health, *outputs.frames])
            outputs.frames = [exits.enter_context(closing(averaging))]
        if setup.rig.bursts:
            surveyor = Surveyor(setup, with_spectrum=with_spectrum)
            stage = Stage(surveyor.add, surveyor.finish, [health.bursts, *outputs.surveys])
            unfolding = LiveUnfolding(setup, stage, health.bursts.skip) if setup.live else stage
            outputs.frames.append(exits.enter_context(closing(unfolding)))


def _runner_for(replay: Replay, roles: Roles, options: RunOptions) -> Supervisor | LocalReplay | ClusterReplay:
    if options.scheduler is not None:
        return ClusterReplay(replay, options.duration_s, options.scheduler)
    if replay.setup.live or needs_captures(replay.raw_sources):
        return Supervisor(replay.setup, partial(jobs_for, replay.setup, roles))
    return LocalReplay(replay, options.duration_s)


def _with_bursts_if_wanted(setup: Setup, options: RunOptions, roles: Roles, *, asked: bool) -> Setup:
    """Bursts cost nearly as much again as frames, so a run has them only if something shows them."""
    if roles.identity and not setup.rig.bursts:  # workers on other hosts know only the rig file
        if asked:
            raise BadInputError("across hosts, bursts need `bursts = true` in the rig file of every host")
        return setup
    shown = options.web or options.plot or options.burst_observers or ends_with_summary(setup, options.outputs)
    return setup.with_bursts(needed=asked) if asked or shown else setup


def _publish(estimate: Estimate, sinks: Sequence[Sink[Estimate]], status: RunStatus) -> None:
    status.last_line_s = time.monotonic()
    if status.health.setup.live:
        status.latency_s = time.time() - status.health.now_s - estimate.frame.duration_s
    for sink in sinks:
        sink.write(estimate)
