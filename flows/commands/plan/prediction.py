"""Predicting a plan's recall, by running random scenes through the simulator, the DSP and the decoder.

These are the pipeline's own stages. Thresholds, false alarms, merged peaks, the DC mask and the calibration of the
clocks therefore act as they will in a run, and there is no second model of them to keep up to date.
"""

from dataclasses import dataclass, replace

import numpy as np

from decode.planning.scores import Share, found_errors_hz, pooled_share
from flows.commands.plan.flaws import shared_error
from flows.commands.plan.rig_document import simulated_rig
from flows.commands.plan.rig_plan import Plan
from flows.pipeline.measurement import measured
from flows.pipeline.parts import Arrival, Measurement
from flows.pipeline.results import Frame
from flows.pipeline.steps import channel_frames, fused
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate
from radio.simulator.receiver import BLOCK_S

_WORK_BUDGET = 3e7  # in units of the work for one sample; about three seconds
_LOST_TONE_WORK = 8e3  # a tone that is not found makes the decoder try every other association of its peaks
_MIN_SCENES, _MAX_SCENES = 5, 400


@dataclass(frozen=True)
class Prediction:
    """The share of tones that are reported as likely or proven, and the share of such reports that are wrong."""

    scenes: int
    recall: Share
    ghost_rate: Share


def predict(plan: Plan, scenes: int | None, seed: int) -> Prediction:
    """Score the first frame of each scene, which is the hardest because the clocks are not yet calibrated.

    If `scenes` is None, as many scenes are run as fit a budget of work. The work is counted and not timed, so that one
    request always gives the same answer.
    """
    request = plan.request
    found: list[int] = []
    reported: list[int] = []
    work = 0.0
    while len(found) < (scenes or (_MAX_SCENES if work < _WORK_BUDGET else _MIN_SCENES)):
        right, confident = _score(plan, np.random.default_rng([seed, len(found)]))
        found.append(right)
        reported.append(confident)
        work += _scene_work(plan) + _LOST_TONE_WORK * (request.tones - right)
    return Prediction(
        len(found),
        pooled_share(found, [request.tones] * len(found), all_or_none=plan.must_lock),
        pooled_share([count - right for count, right in zip(reported, found, strict=True)], reported),
    )


def _scene_work(plan: Plan) -> float:
    """Return a scene's cost by a rough fit to timings: samples, and each channel's set-up, blocks, peaks and folds."""
    request, channels = plan.request, plan.channels.values()
    samples = request.frame_s * (sum(radio.rate_hz for radio in plan.radios) + sum(plan.rates_hz)) / 2
    folds = request.width_hz / max(channel.span_hz for channel in channels)
    tone_work = 150 + request.tones / 2 + folds * (1 if plan.must_lock else 0.1)
    return samples + len(channels) * (2.5e4 + 1e3 * request.frame_s / BLOCK_S + request.tones * tone_work + 0.3 * folds)


def _score(plan: Plan, rng: np.random.Generator) -> tuple[int, int]:
    """Return how many of a random scene's tones are found, and how many reports are not ambiguous."""
    request, document = plan.request, simulated_rig(plan, rng)
    document["simulation"] = {"paced": False, "seed": int(rng.integers(2**32))}
    for receiver, streams in zip(document["receiver"], plan.receivers, strict=True):
        centers_hz = [stream.center_hz + rng.uniform(-1, 1) * stream.tuning_error_hz for stream in streams]
        receiver |= {"centers_hz": centers_hz} if request.is_stepping else {"center_hz": centers_hz[0]}
    tones = _first_frame(plan, validate(document, Rig)).tones
    reported_hz = [tone.frequency_hz for tone in tones if tone.status != "ambiguous"]
    planted_hz = [transmitter["frequency_hz"] for transmitter in document["transmitter"][: request.tones]]
    # No peak shows the error that all clocks or tuners share, so a right report can be off by that much.
    gate_hz = 1 / request.frame_s + max(radio.tuning_error_hz for radio in plan.radios)
    if request.guarantee:
        gate_hz += 2 * request.needed_tolerance_hz
    flawed_hz, flawed_ppm = shared_error(request.flaws, request.frame_s)
    errors_hz = found_errors_hz(planted_hz, reported_hz, gate_hz + flawed_hz, max(request.clock_ppm, flawed_ppm))
    return len(errors_hz), len(reported_hz)


def _first_frame(plan: Plan, rig: Rig) -> Frame:
    setup, radios = set_up(rig, check=False), {radio.name: radio for radio in plan.radios}

    def as_reported(part: Arrival) -> Arrival:
        """Replace the simulated centre with the requested one, since a radio does not report its tuning error."""
        if not isinstance(part, Measurement):
            return part
        radio = radios.get(part.stream.name) or plan.radios[0]  # a branch has another name than its radio
        return replace(
            part, stream=replace(part.stream, center_hz=radio.center_hz, tuning_error_hz=radio.tuning_error_hz)
        )

    first_frame = channel_frames(setup, map(setup.raw_source, setup.feeds), 0, 1)
    (estimate,) = fused(setup, map(as_reported, measured(first_frame, setup)))
    return estimate.frame
