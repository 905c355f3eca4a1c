"""Predicting a plan's performance on wideband signals, by running scenes of packets through the burst decoder."""

import math
from dataclasses import dataclass

import numpy as np

from decode.planning.scores import Share, pooled_share
from decode.planning.slices import slices_in
from decode.reports.tallies import Tally, tally
from flows.commands.plan.flaws import shared_error
from flows.commands.plan.rig_document import simulated_rig
from flows.commands.plan.rig_plan import Plan
from flows.pipeline.steps import estimates
from flows.pipeline.surveyor import surveys
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate

_SCENES = 5
_PACKET_SLICES, _PACKET_SYMBOLS = 40, 50  # the least length of a packet, in STFT slices and in symbols
# GFSK with a deviation of half its symbol rate has an occupied bandwidth of 1.2 times that rate.
_SYMBOL_RATE_PER_HZ = 1 / 1.2


@dataclass(frozen=True)
class PacketPrediction:
    """The share of packets whose centre, width and edges are right, and the share of likely bursts that are wrong."""

    scenes: int
    recall: Share
    ghost_rate: Share


def slice_s(plan: Plan) -> float:
    """Return how long a cell of the plan's spectrograms lasts."""
    return plan.request.frame_s / slices_in(plan.request.frame_s, list(plan.channels.values()))


def widest_hz(plan: Plan) -> float:
    """Return the bandwidth above which powers alone cannot tell a signal from the slowest channel's noise floor."""
    return min(channel.span_hz for channel in plan.channels.values()) / 2


def predict_packets(plan: Plan, width_hz: float, scenes: int | None, seed: int) -> PacketPrediction:
    """Score scenes in which the request's signals are packets of one width, all on together."""
    tallies = [_score(plan, width_hz, np.random.default_rng([seed, 1, number])) for number in range(scenes or _SCENES)]
    return PacketPrediction(
        len(tallies),
        pooled_share([t.described for t in tallies], [t.planted for t in tallies], all_or_none=plan.must_lock),
        pooled_share([t.wrong for t in tallies], [t.reports for t in tallies]),
    )


def _score(plan: Plan, width_hz: float, rng: np.random.Generator) -> Tally:
    request, document = plan.request, simulated_rig(plan, rng)
    document |= {"simulation": {"paced": False, "seed": int(rng.integers(2**32))}}
    document.pop("bounds", None)
    cell_hz, rate_hz = 1 / slice_s(plan), _SYMBOL_RATE_PER_HZ * width_hz
    length_s = max(_PACKET_SLICES / cell_hz, min(_PACKET_SYMBOLS / rate_hz, 10 * _PACKET_SLICES / cell_hz))
    # Each packet gets the room that it needs, and the rest of the band is divided into random gaps.
    free_hz = np.sort(rng.uniform(0, request.width_hz - request.tones * request.packet_spacing_hz, request.tones))
    for number, table in enumerate(document["transmitter"][: request.tones]):
        if (request.raster_hz or 0) < request.packet_spacing_hz:
            table["frequency_hz"] = (
                request.band_hz[0] + float(free_hz[number]) + (number + 0.5) * request.packet_spacing_hz
            )
        # Raise the power so that the requested SNR holds in the packet's own bandwidth.
        table["power_dbfs"] += 10 * math.log10(max(width_hz, cell_hz) * request.frame_s)
        table |= {"modulation": "gfsk", "modulation_hz": rate_hz, "deviation_hz": rate_hz / 2}
        table |= {"start_s": rng.uniform(0.2, 0.6) * length_s, "on_s": length_s, "off_s": 1e3 * length_s}
    setup = set_up(validate(document, Rig), check=False).with_bursts()
    found = surveys(setup, estimates(setup, stop=setup.frames_in(2 * length_s)))
    transmitters = setup.rig.receiver_context.transmitters[: request.tones]
    flaw_error_hz, flaw_error_ppm = shared_error(request.flaws, request.frame_s)
    slack_hz = flaw_error_hz + 1e-6 * max(request.clock_ppm, flaw_error_ppm) * max(map(abs, request.band_hz))
    return tally(
        [each for transmitter in transmitters for each in transmitter.transmissions(0, 2 * length_s)],
        [burst for survey in found for burst in survey.bursts],
        cell_hz,
        (slack_hz, abs(float(request.flaws.get("late_s", 0)))),
    )
