"""One run of the planner, from the request to its line and its rig file."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from flows.commands.plan.host_budget import slower
from flows.commands.plan.packets import predict_packets
from flows.commands.plan.plan_line import GOOD_RECALL, plan_line
from flows.commands.plan.plan_text import formats
from flows.commands.plan.prediction import predict
from flows.commands.plan.rate_selection import make_plan
from flows.commands.plan.request import DEFAULT_STEPS, PlanRequest
from flows.commands.plan.rig_document import check_target, write_rig
from flows.commands.plan.rig_plan import Plan
from flows.errors import BadInputError
from flows.outputs.sinks import writing
from flows.pipeline.results import JsonLine
from flows.rig.available import listed_count

log = logging.getLogger(__name__)

_SIGNIFICANT_RECALL = 0.02  # a smaller gain may be chance in the scenes, and a smaller recall counts as none


def run_plan(
    request: PlanRequest,
    outputs: Sequence[str],
    *,
    may_slow: bool,
    may_step: bool,
    locate_hz: Sequence[float],
    scenes: int | None,
    seed: int,
    rig: Path | None,
    force: bool,
) -> None:
    """Choose a plan, predict its performance and report both. With `rig`, write that file too.

    `force` lets the rig file replace an existing one. `may_slow` prefers slower rates than the request's, if those
    would overload an ordinary host. With `may_step`, a lone receiver steps through rates if one rate is not enough.
    """
    if rig:
        check_target(rig, force=force)

    def line_of(plan: Plan) -> JsonLine:
        packets = predict_packets(plan, request.signal_width_hz, scenes, seed) if request.signal_width_hz else None
        return plan_line(plan, predict(plan, scenes, seed), packets, locate_hz)

    plans = _plans(_alternatives(request, may_slow=may_slow, may_step=may_step))
    first = next(plans)
    with writing(outputs, formats(), [rig] if rig else []) as write:
        plan, line = _best(first, plans, line_of)
        # If a flaw or the user's own rates lose every tone, that is worth reporting. A rig file with such rates is not
        # worth writing.
        evaluates_given_rates = listed_count(request.factors or request.rates) == request.channels and not rig
        if line["recall"] < _SIGNIFICANT_RECALL and not (request.flaws or evaluates_given_rates):
            raise BadInputError(f"the best rig for this would place next to no tones. {' '.join(line['notes'])}")
        if request.device and plan.request.rates != request.rates:
            low, high = (f"{rate_hz / 1e6:g}M" for rate_hz in request.device.rates_hz)
            line["notes"].append(f"The rates are kept low to spare the host; --rates {low}:{high} folds less noise.")
        if rig:
            write_rig(plan, rig, seed=seed, force=force)
        write(line)
    if rig:
        log.info(
            "wrote %s; %srun it with `dealias run`", rig, "fill in where it says EDIT, then " if request.device else ""
        )


def _alternatives(request: PlanRequest, *, may_slow: bool, may_step: bool) -> list[PlanRequest]:
    """Return the variants of a request to try, beginning with the one that needs the least of the user's hardware."""
    slower_request = slower(request) if may_slow else None
    requests = [slower_request, request] if slower_request else [request]
    if may_step and request.receivers == 1:
        with suppress(BadInputError):  # some requests rule out stepping
            requests.append(replace(request, steps=min(listed_count(request.rates) or DEFAULT_STEPS, DEFAULT_STEPS)))
    return requests


def _plans(requests: Sequence[PlanRequest]) -> Iterator[Plan]:
    """Yield the plans that can be made. If there is none, raise the last request's error."""
    made = False
    for request in requests:
        try:
            plan = make_plan(request)
        except BadInputError:
            if not made and request is requests[-1]:
                raise
        else:
            made = True
            yield plan


def _best(plan: Plan, others: Iterator[Plan], line_of: Callable[[Plan], JsonLine]) -> tuple[Plan, JsonLine]:
    """Return the first plan with a good recall.

    A later plan replaces an earlier one only if its recall is clearly higher.
    """
    line = line_of(plan)
    while _recall(line) < GOOD_RECALL and (other := next(others, None)):
        other_line = line_of(other)
        if _recall(other_line) > _recall(line) + _SIGNIFICANT_RECALL:
            simpler = "Slower rates would spare the host, but find" if other.request.steps == 1 else "One rate finds"
            other_line["notes"].append(f"{simpler} only {_recall(line):.0%}.")
            plan, line = other, other_line
    return plan, line


def _recall(line: JsonLine) -> float:
    """Return the recall of tones, or that of packets if they were simulated and it is lower."""
    return float(min(line["recall"], (line["packets"] or line)["recall"]))
