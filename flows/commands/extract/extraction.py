"""A request to extract one signal, checked against the rig, and the signal's samples as they are made."""

import logging
import math
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any

import numpy as np

from flows.commands.replay import PerFile, replay_setup, starting_at
from flows.errors import BadInputError
from flows.flags import as_flag
from flows.once import Once
from flows.pipeline.cuts.channelizer import Channelizer, PipelineCalibration, Stretch, Tuning
from flows.pipeline.cuts.copies import MAX_TAIL_SAMPLES, Rereader, Samples
from flows.pipeline.cuts.cut_maker import final_filter, usual_rate_hz
from flows.pipeline.steps import estimates
from flows.pipeline.surveyor import surveys
from flows.rig.load import load_setup
from flows.rig.setup import Setup
from flows.rig.setup_builder import NoBandError
from flows.runtime.listening.live import check_unbroken, live_stretches
from flows.units import format_band, format_frequency
from radio.messages import Message, Option, Spelling

log = logging.getLogger(__name__)

# If no band is given, one is set around the frequency. It reaches this many widths to each side, or this share of the
# frequency if that is more, which covers any crystal's error.
_BAND_WIDTHS, _BAND_SHARE = 4.0, 1e-4
# Warn if the receivers have no signal in common after this much of a live stream. By then, separate clocks have
# usually been locked to each other.
_UNSHARED_S = 5.0
_LOOK_AHEAD_S = 1.0  # calibrate this far ahead, so that later signals help to align the first samples


@dataclass
class Extraction:
    """The samples that were asked for, as they are read.

    Attributes:
        start_s: The first sample's time, from the start of a replay. For a live rig it becomes a Unix time.
        wanted: How many samples to give, or None for no end.
        floor: A typical receiver's noise within the width, as a power; known once there are samples.
        count: How many samples have been given so far.
        stop: Once this is set, the stretch that is being cut is the last.
        spelling: How the warnings write the names of options.
    """

    setup: Setup
    tuning: Tuning
    start_s: float
    wanted: int | None
    floor: float | None = None
    count: int = 0
    stop: Event = field(default_factory=Event)
    spelling: Spelling = as_flag
    _energy: Counter[str] = field(default_factory=Counter)
    _is_shared: bool = False
    _once: Once = field(default_factory=Once)

    def __iter__(self) -> Iterator[Samples]:
        setup, missing = self.setup, 0
        with closing(live_stretches(setup, self.tuning, self.stop) if setup.live else self._replayed()) as stretches:
            for stretch in stretches:
                size = len(stretch.samples)
                if self.wanted:
                    size = min(size, self.wanted - self.count)
                if not self.count:
                    self.start_s = stretch.start_s
                self.floor = self.floor or stretch.floor * self.tuning.band.width
                self._energy.update(stretch.energy)
                self._is_shared |= stretch.is_shared
                missing += int(np.count_nonzero(~stretch.covered[:size]))
                yield stretch.samples[:size]
                self.count += size
                # A live stream may never end, so warn now.
                if setup.live and self.count > _UNSHARED_S * self.tuning.rate_hz:
                    self._warn_unless_shared(" so far")
                if self.stop.is_set() or self.count == self.wanted:
                    break
        if (missing_s := missing / self.tuning.rate_hz) > setup.frame_s:
            log.warning("no receiver has samples for %.3g s of it, and there are zeros in their place", missing_s)
        self._warn_unless_shared("")

    def _warn_unless_shared(self, when: str) -> None:
        if len(self._energy) > 1 and not self._is_shared and self._once.is_due():
            log.warning(
                "the receivers have nothing in common at %s%s, so this holds only noise and aliases; "
                "check the frequency with -F summary, that they recorded at one time, and that %s covers "
                "their clocks' errors",
                format_frequency(self.tuning.frequency_hz),
                when,
                self.spelling(Option("clock_ppm")),
            )

    def _replayed(self) -> Generator[Stretch, None, None]:
        """Yield the stretches of a replay.

        Until the receivers' copies of the signal agree, the whole band's bursts are unfolded too, since their
        calibration may help to align the copies.
        """
        setup, stop_s = self.setup, self.start_s + (self.wanted or math.inf) / self.tuning.rate_hz
        channelizer = Channelizer(setup, Rereader(setup), self.tuning, self.start_s, thorough=True)
        stop = math.ceil(stop_s / setup.frame_s) if self.wanted else None
        with closing(estimates(setup, stop)) as frames:
            later_surveys = surveys(setup, frames)
            surveyed_s, calibration = -math.inf, PipelineCalibration()
            while True:
                while channelizer.needs_calibration and surveyed_s < channelizer.start_s + _LOOK_AHEAD_S:
                    if not (survey := next(later_surveys, None)):
                        break
                    surveyed_s, calibration = survey.stop_s, calibration.after(survey)
                    channelizer.adopt(calibration)
                yield channelizer.read()

    @property
    def is_cut_short(self) -> bool:
        """Whether the extraction was stopped before it had all the samples that were asked for."""
        return self.stop.is_set() and self.count < (self.wanted or 0)

    @property
    def shares(self) -> dict[str, float]:
        """Each channel's share of the energy in the samples so far."""
        return {name: energy / self._energy.total() for name, energy in self._energy.items() if energy}


def setup_of_files(
    paths: Sequence[str],
    per_file: PerFile,
    keep_one_in: Sequence[int],
    *,
    frequency_hz: float,
    width_hz: float,
    start_s: float,
    **rig_keys: Any,
) -> Setup:
    """Return the setup for extracting from recordings. If they alias and no band is given, a narrow one is made up."""
    reach_hz = max(_BAND_WIDTHS * width_hz, _BAND_SHARE * abs(frequency_hz))
    around_hz = max(frequency_hz - reach_hz, 0 if frequency_hz > 0 else -math.inf), frequency_hz + reach_hz
    rig_keys |= {"count": None, "max_error_hz": None}
    try:
        return replay_setup(paths, per_file, keep_one_in, start_s, **rig_keys)
    except NoBandError:
        rig_keys["band_hz"] = around_hz
        return replay_setup(paths, per_file, keep_one_in, start_s, **rig_keys)


def setup_of_rig(path: Path, start_s: float) -> Setup:
    """Return the setup of a rig file, from some time on if it is not live."""
    setup = load_setup(path)
    if setup.live and start_s:
        raise BadInputError(Message(Option("start_s"), " is for recordings; a live rig is heard from now on"))
    return setup if setup.live else starting_at(setup, start_s)


def extraction_of(
    setup: Setup,
    frequency_hz: float,
    width_hz: float,
    rate_hz: float | None,
    start_s: float,
    duration_s: float | None,
    spelling: Spelling = as_flag,
) -> Extraction:
    """Check a request against the rig."""
    check_unbroken(setup, "extract")
    passing = [channel for channel in setup.models if channel.passes(frequency_hz)]
    if not passing or not setup.band_hz[0] <= frequency_hz <= setup.band_hz[1]:
        heard = ", ".join(map(format_band, setup.heard_hz))
        holder = "receiver" if setup.live else "recording"
        fault = f" is {format_frequency(frequency_hz)}, which no {holder} holds; they have {heard}"
        unless = Message(", unless ", Option("band_hz"), " and ", Option("passband_hz"), " say otherwise")
        raise BadInputError(Message(Option("frequency_hz"), fault, unless))
    band = final_filter(width_hz)
    # A narrower filter has a longer impulse response, whose tail must fit in `MAX_TAIL_SAMPLES` at the fastest rate.
    narrowest_hz = width_hz * band.tail * max(channel.rate_hz for channel in passing) / MAX_TAIL_SAMPLES * 1.01
    widest_hz = min(channel.span_hz for channel in passing)
    if not narrowest_hz <= width_hz <= widest_hz:
        limits = format_band((float(f"{1.1 * narrowest_hz:.2g}"), widest_hz))
        fault = f" is {format_frequency(width_hz)}; at these rates it can be from {limits}"
        raise BadInputError(Message(Option("width_hz"), fault))
    rate_hz = rate_hz or usual_rate_hz(frequency_hz, width_hz)
    if not band.span <= rate_hz <= max(1e4 * width_hz, usual_rate_hz(frequency_hz, width_hz)):
        limits = format_band((band.span, 1e4 * width_hz))
        raise BadInputError(Message(Option("out_rate_hz"), f" must be from {limits} for this width"))
    stop_s = min(setup.duration_s or math.inf, start_s + (duration_s or math.inf))
    wanted = max(round((stop_s - start_s) * rate_hz), 1) if stop_s < math.inf else None
    surveyed = setup if setup.live else setup.with_bursts()
    return Extraction(surveyed, Tuning(frequency_hz, band, rate_hz), start_s, wanted, spelling=spelling)
