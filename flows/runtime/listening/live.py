"""Reading a live rig's stream with as little latency as its samples allow."""

import logging
import threading
import time
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial

from flows.errors import BadInputError
from flows.pipeline.cuts.channelizer import STRETCH_S, Channelizer, PipelineCalibration, Stretch, Tuning
from flows.pipeline.cuts.cut_maker import clock_spread_hz
from flows.pipeline.results import Estimate
from flows.rig.setup import Setup
from flows.runtime.network.cut_traffic import LiveSupplier
from flows.runtime.processes.process_plan import Roles, all_roles, jobs_for
from flows.runtime.processes.supervisor import Supervisor

log = logging.getLogger(__name__)

# The least lag behind the wall clock covers a driver's block, its transport, and the range of a search for delays.
MIN_LAG_S = 0.15
MAX_LAG_S = 2.5  # well within what the captures keep
_STEP_S = 0.05  # the lag grows in steps of this while samples are late
_REGAINED_S = 0.001  # the lag shrinks by this with each stretch
SEARCHER = ThreadPoolExecutor(1, "alignment")  # one for all the streams, which bounds what searching can cost
_START_S = 5.0  # once one receiver has samples, the stream waits this long for the others


def check_unbroken(setup: Setup, what: str) -> None:
    """Refuse a rig that has no unbroken samples to listen to."""
    if setup.steps:
        raise BadInputError(f"{what} needs unbroken samples, and this rig steps through its rates; give it one rate_hz")


class LiveReader:
    """Reads a channeliser's stretches as soon as a live rig can have their samples.

    Attributes:
        lag_s: How far the stream is behind the wall clock. The lag grows until late samples arrive in time.
    """

    def __init__(self, stop: threading.Event) -> None:
        self._stop, self.lag_s = stop, MIN_LAG_S

    def now_s(self) -> float:
        """Return the time that a new tuning starts from."""
        return time.time() - self.lag_s - 2 * STRETCH_S

    def wait(self, channelizer: Channelizer) -> None:
        """Wait until the next stretch is due."""
        self._stop.wait(min(max(channelizer.needs_s + self.lag_s - time.time(), 0), MAX_LAG_S))

    def read(self, channelizer: Channelizer) -> tuple[Stretch, float]:
        """Wait for the next stretch. Returns it with the time that was skipped, if the reader had fallen far behind."""
        behind_s = time.time() - self.lag_s - channelizer.needs_s
        # A large negative value means that the wall clock was set back.
        is_lost = not -MAX_LAG_S - channelizer.length_s < behind_s < MAX_LAG_S
        if is_lost:
            channelizer.tune(channelizer.tuning, channelizer.start_s + behind_s)
        self.wait(channelizer)
        self.lag_s = max(self.lag_s - _REGAINED_S, MIN_LAG_S)
        skipped_s = max(behind_s, 0) if is_lost else 0.0
        return channelizer.read(partial(self._waits_longer, channelizer)), skipped_s

    def _waits_longer(self, channelizer: Channelizer) -> bool:
        """Wait one more step for a late receiver. Return False if it is time to go on without it."""
        if (late_s := time.time() + _STEP_S - channelizer.needs_s) > MAX_LAG_S:
            self.lag_s = MIN_LAG_S  # that receiver has gone, and the others need not be held back for it
            return False
        self.lag_s = max(self.lag_s, late_s)
        return not self._stop.wait(_STEP_S)


def live_stretches(setup: Setup, tuning: Tuning, stop: threading.Event) -> Generator[Stretch, None, None]:
    """Run a rig, and yield one stream from when its captures have started until `stop` is set.

    If the receivers have separate clocks, the band's tones are decoded too, because they lock the clocks far more
    reliably than one window can.
    """
    has_free_clocks = clock_spread_hz(setup, tuning.frequency_hz) > 0
    roles = all_roles(setup) if has_free_clocks else Roles(tuple(range(len(setup.feeds))))
    roles = replace(roles, cuts=True, streams=True)
    done, calibration = threading.Event(), PipelineCalibration()

    def supervise() -> None:
        nonlocal calibration
        for report in supervisor.estimates() if has_free_clocks else supervisor.reports():
            if isinstance(report, Estimate):
                calibration = calibration.after(report)
            if done.is_set() or all(child.finished for child in supervisor.children):
                return

    with (
        Supervisor(setup, partial(jobs_for, setup, roles)) as supervisor,
        closing(LiveSupplier(setup, supervisor.children[0].job.endpoints.cuts)) as supplier,
        ThreadPoolExecutor(1) as pool,
    ):
        supervising, reader = pool.submit(supervise), LiveReader(stop)
        channelizer = Channelizer(setup, supplier, tuning, time.time(), searcher=SEARCHER)
        waited_s = 0.0
        try:
            while not (stop.is_set() or supervising.done()):
                channelizer.adopt(calibration)
                stretch, skipped_s = reader.read(channelizer)
                # At the start, drop stretches until every receiver has samples, or the wait for them is over.
                if waited_s < _START_S:
                    if stretch.is_whole:
                        waited_s = _START_S
                    elif stretch.covered.any():
                        waited_s += channelizer.length_s
                    if waited_s < _START_S:
                        continue
                elif skipped_s:
                    log.warning("%.1f s are left out, as the reader or this host was too slow", skipped_s)
                yield stretch
        finally:
            done.set()
        supervising.result()
