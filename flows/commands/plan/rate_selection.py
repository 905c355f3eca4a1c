"""Choosing the rates and centres for a request, or saying what to change so that there are some."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from msgspec.structs import replace as replace_keys

from decode import choose_rates, dynamic_range_hz, error_tolerance_hz, guaranteed_rates, stagger_centers
from decode.channel import Band
from decode.planning.reach import TWIN_BINS
from decode.residues import MAX_CHANNELS
from flows.commands.plan.devices import DEVICES, Device
from flows.commands.plan.request import PlanRequest
from flows.commands.plan.rig_document import simulated_rig
from flows.commands.plan.rig_plan import Plan
from flows.errors import BadInputError
from flows.flags import as_flag
from flows.rig.available import Choices, Span, rate_advice, values_of
from flows.rig.feasibility import UnresolvedError
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.units import counted, format_frequency
from flows.validation import validate
from radio.datatype import Datatype
from radio.messages import worded
from radio.source import SourceError, Stream

_MORE_RECEIVERS = 4  # how many larger counts of receivers to try when looking for advice
_SLOT_BINS = 20  # the least spacing between two staggered centres, in bins


class _UnmetError(BadInputError):
    """The rates do not meet the request, though more of them might. `otherwise` gives the advice if no change helps."""

    def __init__(self, fault: str, otherwise: Callable[[], str] = lambda: "") -> None:
        super().__init__(fault)
        self.otherwise = otherwise


def make_plan(request: PlanRequest) -> Plan:
    """Return the rig for a request. Raises BadInputError, with what would work, if there is none."""
    try:
        return _make_plan(request)
    except _UnmetError as error:
        remedies = ", or ".join(_remedies(request))
        advice = f"{remedies} would do" if remedies else error.otherwise()
        raise BadInputError(f"{error}; {advice}" if advice else str(error)) from None


def tolerance_hz(plan: Plan, tones: int) -> float | None:
    """Return the residue error below which `tones` tones are guaranteed, or None if the search is too long."""
    with suppress(ValueError):
        return error_tolerance_hz(plan.rates_hz, plan.request.band_hz, tones, real=plan.request.real)
    return None


def guaranteed_width_hz(plan: Plan) -> float | None:
    """Return the widest band in which the request's tones are guaranteed, or None if the search is too long."""
    request = plan.request
    with suppress(ValueError):
        return dynamic_range_hz(
            plan.rates_hz, request.tones, real=request.real, max_error_hz=request.needed_tolerance_hz
        )
    return None


def _make_plan(request: PlanRequest) -> Plan:
    try:
        if request.factors:
            plan = _branches(request, request.factors)
        else:
            plan = Plan(request, _radios(request, _rates_hz(request)))
    except SourceError as error:
        option = "--rates" if "rate_hz" in str(error) else "--center" if request.centers_hz else "--band"
        raise BadInputError(f"{option}: {error}") from None
    _check(plan)
    return plan


def _pick(request: PlanRequest, candidates_hz: list[float], option: str) -> list[float]:
    """Choose among the candidates. If all are needed, they keep the user's order, which --center follows."""
    if len(candidates_hz) < request.channels:
        raise BadInputError(
            f"{option} leaves {len(candidates_hz)} to choose from, and {request.channels} channels each need their "
            f"own; give a wider range, or fewer {_count_option(request)}"
        )
    if len(candidates_hz) == request.channels:
        return candidates_hz
    return _best_rates_hz(request, candidates_hz, request.channels)


def _best_rates_hz(request: PlanRequest, candidates_hz: list[float], count: int, *beside_hz: float) -> list[float]:
    return choose_rates(
        candidates_hz,
        count,
        _input_band_hz(request, max(candidates_hz)),
        resolution_hz=request.resolution_hz,
        raster_hz=request.raster_hz,
        real=request.real,
        beside_hz=beside_hz,
    )


def _input_band_hz(request: PlanRequest, rate_hz: float) -> Band:
    """Return the band that reaches the ADCs.

    A tone is ambiguous if any frequency in this band has the same residues, even one outside the requested band.
    """
    if request.factors:
        rate_hz = _top_rate_hz(request)
    return _radios(replace(request, centers_hz=request.centers_hz[:1]), [rate_hz])[0].passband_hz or request.band_hz


def _top_rate_hz(request: PlanRequest) -> float:
    return request.rates.high if isinstance(request.rates, Span) else max(values_of(request.rates))


def _count_option(request: PlanRequest) -> str:
    return "--steps" if request.is_stepping else "--receivers"


def _rates_hz(request: PlanRequest) -> list[float]:
    candidates_hz = values_of(request.rates)
    if request.device and candidates_hz:
        candidates_hz = _usable_hz(request, request.device, candidates_hz)
    if not (request.guarantee and isinstance(request.rates, Span) and len(candidates_hz) >= request.channels):
        return _pick(request, candidates_hz, "--rates")
    rates_hz = guaranteed_rates(
        (min(candidates_hz), max(candidates_hz)) if request.device else (request.rates.low, request.rates.high),
        request.channels,
        request.band_hz,
        tones=request.tones,
        max_error_hz=request.needed_tolerance_hz,
        real=request.real,
        step_hz=request.rates.step,
    )
    if rates_hz is None:
        raise _UnmetError(f"no {request.channels} rates in that range guarantee {_guarantee_text(request)}")
    return rates_hz


def _usable_hz(request: PlanRequest, device: Device, candidates_hz: list[float]) -> list[float]:
    """Return the rates that a device can run, and at which it passes the whole band.

    If there are just as many candidates as channels, the device must be able to run every one.
    """
    evaluates_given_rates = len(candidates_hz) == request.channels
    widths_hz, refusals = {}, []
    for rate_hz in candidates_hz:
        try:
            widths_hz[rate_hz] = device.width_hz(rate_hz)
        except SourceError as error:
            refusals.append(error)
    if refusals and (evaluates_given_rates or not widths_hz):
        raise refusals[0]
    usable_hz = [rate_hz for rate_hz, width_hz in widths_hz.items() if width_hz >= request.width_hz]
    if len(usable_hz) < min(request.channels, len(widths_hz)):
        widest_hz = sorted(widths_hz.values())[-request.channels :]
        width_hz = min(widest_hz)
        raise BadInputError(
            f"the band is {format_frequency(request.width_hz)} wide, and at these rates the {device.name} lets in "
            f"{format_frequency(width_hz, 3)}; narrow --band to that, or {_wider_passband_advice(request, device)}"
        )
    # Staggered centres need a little more than the band.
    with_margin_hz = [rate_hz for rate_hz in usable_hz if widths_hz[rate_hz] >= 1.02 * request.width_hz]
    leaves_a_choice = len(with_margin_hz) > max(len(usable_hz) / 2, request.channels)
    return with_margin_hz if leaves_a_choice else usable_hz


def _wider_passband_advice(request: PlanRequest, own: Device) -> str:
    """Name the slowest rates, of this device or else another, that let the whole band in."""
    for device in (each for each in (own, *DEVICES) if each.reaches(request.band_hz)):
        option = "use" if device is own else f"use --device {device.name}"
        for rate_mhz in range(math.ceil(device.limits_hz[0] / 1e6), int(device.limits_hz[1] / 1e6)):
            if device.width_hz(1e6 * rate_mhz) >= request.width_hz:
                return f"{option} --rates {rate_mhz}M:{rate_mhz + 1}M"
    return "leave out --device and give the --rates of digitisers that have no anti-alias filter"


def _branches(request: PlanRequest, factors: Choices) -> Plan:
    rate_hz = _top_rate_hz(request)
    needed_hz = request.width_hz * (2 if request.real else 1)
    if rate_hz < needed_hz:
        beyond = request.device and needed_hz > request.device.limits_hz[1]
        raise BadInputError(
            f"branches of one radio cover no more than its own rate of {format_frequency(rate_hz)} does; narrow "
            f"--band, or {'use several radios' if beyond else f'give --rates {needed_hz:.12g} or more'}"
        )
    (radio,) = _radios(request, [rate_hz])
    factor_of = {radio.rate_hz / factor: int(factor) for factor in values_of(factors)}
    chosen_hz = _pick(request, list(factor_of), "--keep-one-in")
    return Plan(request, (radio,), tuple(sorted(factor_of[rate_hz] for rate_hz in chosen_hz)))


def _radios(request: PlanRequest, rates_hz: list[float]) -> tuple[Stream, ...]:
    radios = []
    for number, (rate_hz, center_hz) in enumerate(zip(rates_hz, _centers_hz(request, rates_hz), strict=True)):
        receiver, step = divmod(number, request.steps)
        name = f"rx{receiver + 1}/{step + 1}" if request.is_stepping else f"rx{receiver + 1}"
        if request.device:
            radio = request.device.stream(name, rate_hz, center_hz)
        else:
            radio = Stream(name, rate_hz, center_hz, Datatype.named("f32" if request.real else "cf32"))
            # A radio that is split into branches is taken to be filtered, unless the band exceeds its Nyquist band.
            own_hz = radio.nyquist_band_hz
            filtered = request.factors and own_hz[0] <= request.band_hz[0] and request.band_hz[1] <= own_hz[1]
            radio = replace(radio, passband_hz=request.passband_hz or (own_hz if filtered else request.band_hz))
        radios.append(radio)
    return tuple(radios)


def _centers_hz(request: PlanRequest, rates_hz: list[float]) -> list[float]:
    if request.real or request.centers_hz:
        centers_hz = list(request.centers_hz or [0.0])
        return centers_hz if len(centers_hz) > 1 else centers_hz * len(rates_hz)
    spread_hz = min(rates_hz) / 8
    if request.device or request.factors:
        width_hz = min(map(request.device.width_hz, rates_hz)) if request.device else math.inf
        room_hz = (min(width_hz, rates_hz[0] if request.factors else math.inf) - request.width_hz) / 2
        # Several radios are staggered even if that costs the very edges of the band.
        least_hz = len(rates_hz) * _SLOT_BINS / request.frame_s / 2 if len(rates_hz) > 1 else 0
        spread_hz = min(spread_hz, max(room_hz, least_hz))
    if spread_hz <= 0:
        return [sum(request.band_hz) / 2]
    return stagger_centers(rates_hz, request.band_hz, spread_hz=spread_hz, raster_hz=request.raster_hz)


def _check(plan: Plan) -> None:
    """Check the plan as a rig is checked before it runs, and check the guarantee if one is wanted."""
    request = plan.request
    # The passbands are left out, since the check would warn about their edges at each try.
    bare = replace(plan, radios=tuple(replace(radio, passband_hz=request.band_hz) for radio in plan.radios))
    try:
        set_up(replace_keys(validate(simulated_rig(bare), Rig), available_rates=None))
    except UnresolvedError as error:
        raise _UnmetError(error.fault, lambda: _fallback_advice(bare)) from None
    except (BadInputError, ValueError) as error:
        raise _UnmetError(worded(error, as_flag)) from None
    if not request.guarantee:
        return
    if plan.has_fringes:
        raise BadInputError("a guarantee needs every passband to hold the whole band; narrow --band a little")
    tolerated_hz = tolerance_hz(plan, request.tones)
    if tolerated_hz is None:
        raise BadInputError(f"a proof over {request.channels} channels is too long a search; use fewer")
    if tolerated_hz < request.needed_tolerance_hz:
        width_hz = guaranteed_width_hz(plan)
        limit = f", only in a band {format_frequency(width_hz, 4)} wide" if width_hz else ""
        raise _UnmetError(f"the rates do not guarantee {_guarantee_text(request)}{limit}")


def _fallback_advice(plan: Plan) -> str:
    request = plan.request
    if request.factors:
        return "narrow --band"
    return rate_advice(list(plan.channels.values()), request.band_hz, TWIN_BINS / request.frame_s, request.rates)


def _guarantee_text(request: PlanRequest) -> str:
    clocks = f" ({format_frequency(request.clock_error_hz, 3)} of it from the clocks)" if request.clock_ppm else ""
    return (
        f"{counted(request.tones, 'tone')} in this band with errors up to "
        f"{format_frequency(request.needed_tolerance_hz, 3)}{clocks}"
    )


def _with_count(request: PlanRequest, count: int) -> PlanRequest:
    return replace(request, steps=count) if request.is_stepping else replace(request, receivers=count)


def _remedies(request: PlanRequest) -> Iterator[str]:
    """Yield changes to the options, each of which has been tried and works."""

    def works(changed: PlanRequest) -> bool:
        with suppress(BadInputError):
            return bool(_make_plan(changed))
        return False

    request = replace(request, centers_hz=request.centers_hz[:1])
    # A guarantee for N tones rests on ⌈L/N⌉ of the L rates, so it improves only with every N-th receiver.
    stride = request.tones if request.guarantee else 1
    if request.is_stepping:
        stride = math.ceil(stride / request.receivers)
    present = request.steps if request.is_stepping else request.receivers
    limit = MAX_CHANNELS // request.receivers if request.is_stepping else MAX_CHANNELS
    first = stride * math.ceil(present / stride) + 1
    counts = range(first, limit + 1, stride)[:_MORE_RECEIVERS]
    if count := next((count for count in counts if works(_with_count(request, count))), None):
        yield f"{_count_option(request)} {count}"
    elif isinstance(request.factors, tuple):
        low, high = min(request.factors), 2 * max(request.factors) + request.receivers
        if works(replace(request, factors=Span(low, high, 1))):
            yield f"--keep-one-in {low:.0f}:{high:.0f} --receivers {request.receivers}"
    if request.guarantee:
        fewer = range(min(request.tones, request.channels) - 1, 0, -1)
        if tones := next((tones for tones in fewer if works(replace(request, tones=tones))), None):
            yield f"--tones {tones}"
        if request.clock_ppm and works(replace(request, clock_ppm=0)):
            yield "locking the clocks to one exact reference (--clock-ppm 0)"
        if works(replace(request, guarantee=False)):
            yield "leaving out --guarantee"
