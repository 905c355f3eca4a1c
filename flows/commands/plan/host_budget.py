"""What a plan needs of its host, and the rates at which a device's rig fits an ordinary host."""

from bisect import bisect_left
from dataclasses import replace

from flows.commands.needs import BUS_MB_PER_S, needs_line
from flows.commands.plan.request import PlanRequest
from flows.commands.plan.rig_document import simulated_rig
from flows.commands.plan.rig_plan import Plan
from flows.pipeline.results import JsonLine
from flows.rig.available import Span
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate

# An ordinary host has two cores and one USB controller, and a quarter of each should be left over.
_ORDINARY_CORES, _USED_SHARE = 2, 0.75
_STEP_HZ = 100_000
_RANGE_RATIO = 1.25  # the highest rate of a range over its lowest, which leaves enough rates to choose from


def needs_of(plan: Plan) -> JsonLine:
    """Return the `needs` of a plan's line."""
    request = plan.request
    setup = set_up(validate(simulated_rig(plan), Rig), check=False)
    return needs_line(setup, request.tones, request.device.name if request.device else None)


def slower(request: PlanRequest) -> PlanRequest | None:
    """Return the request at the fastest rates that an ordinary host carries, or else the device's slowest.

    Returns None if the device's usual rates will do, or if slower ones are too slow for the request's packets.
    """
    if not (device := request.device) or request.factors or request.is_stepping:
        return None

    def overloads_host(rate_hz: int) -> bool:
        radio = device.stream("", rate_hz, 1e9)
        needs = needs_of(Plan(request, tuple(replace(radio, name=f"rx{n}") for n in range(request.receivers))))
        bus_mb_per_s = BUS_MB_PER_S[needs["usb"][0]["usb"]]
        return bool(max(needs["cores"] / _ORDINARY_CORES, needs["usb_mb_per_s"] / bus_mb_per_s) > _USED_SHARE)

    tops_hz = range(round(device.rates_hz[1]), round(_RANGE_RATIO * device.limits_hz[0]) - 1, -_STEP_HZ)
    first_that_fits = bisect_left(tops_hz, True, key=lambda hz: not overloads_host(hz))
    place = min(first_that_fits, max(len(tops_hz) - 1, 0))
    if place == 0:  # the usual rates fit, or the device has no slower ones
        return None
    span = Span.between(tops_hz[place] / _RANGE_RATIO, tops_hz[place])
    needed_hz = (4 if request.real else 2) * (request.signal_width_hz or 0)
    return replace(request, rates=span) if span.low >= needed_hz else None
