"""A plan's output line. Its keys may be added to, and are never renamed or removed."""

import math
from collections.abc import Iterator, Sequence

from decode import Channel
from decode.coherent.powers.band_load import FULL_SHARE
from decode.planning.full_band import FullBand, full_band
from decode.planning.scores import Share
from decode.planning.spacing import piles_up
from decode.stream.signals import MAX_SIDEBAND_SPACING_HZ
from flows.commands.plan.host_budget import needs_of
from flows.commands.plan.packets import PacketPrediction, slice_s, widest_hz
from flows.commands.plan.prediction import Prediction
from flows.commands.plan.rate_selection import guaranteed_width_hz, tolerance_hz
from flows.commands.plan.rig_plan import Plan
from flows.pipeline.results import JsonLine
from flows.rig.available import DividedClock
from flows.units import format_frequency

GOOD_RECALL = 0.95
_SAFE_SNR_DB = 17.0  # the detection threshold, the window's loss and scalloping loss add up to about this


def plan_line(
    plan: Plan, prediction: Prediction, packets: PacketPrediction | None, locate_hz: Sequence[float]
) -> JsonLine:
    """Return all that is known of a plan. The lists have one entry a channel."""
    request, channels = plan.request, list(plan.channels.values())
    tolerated_hz = tolerance_hz(plan, request.tones)
    return {
        "band_hz": list(request.band_hz),
        "tone_count": request.tones,
        "frame_s": request.frame_s,
        "real": request.real,
        "clock_ppm": request.clock_ppm,
        "raster_hz": request.raster_hz,
        "snr_db": list(request.snr_db),
        "device": request.device and request.device.name,
        "flaws": dict(request.flaws),
        "channels": list(plan.channels),
        "rates_hz": plan.rates_hz,
        "centers_hz": [channel.center_hz for channel in channels],
        "folding_loss_db": [round(c.fold_loss_db(request.band_hz), 2) for c in channels],
        "steps": request.steps,
        "keep_one_in": list(plan.factors),
        "dividers": _dividers(plan),
        "source_rate_hz": plan.radios[0].rate_hz if plan.factors else None,
        "guaranteed": (tolerated_hz or 0) >= request.needed_tolerance_hz and not plan.has_fringes,
        "needed_tolerance_hz": request.needed_tolerance_hz,
        "error_tolerance_hz": tolerated_hz,
        "one_tone_tolerance_hz": tolerated_hz if request.tones == 1 else tolerance_hz(plan, 1),
        "dynamic_range_hz": None if tolerated_hz is None else _finite(guaranteed_width_hz(plan)),
        "scenes": prediction.scenes,
        **_share("recall", prediction.recall),
        **_share("ghost_rate", prediction.ghost_rate),
        **(dict.fromkeys(_bursts(plan)) if request.is_stepping else _bursts(plan)),
        "packets": _packets(plan, packets) if packets else None,
        "needs": needs_of(plan),
        "located": [_alias_offsets(frequency_hz, channels) for frequency_hz in locate_hz],
        "notes": list(_notes(plan, prediction)),
    }


def _packets(plan: Plan, packets: PacketPrediction) -> JsonLine:
    shares = _share("recall", packets.recall) | _share("ghost_rate", packets.ghost_rate)
    return {"width_hz": plan.request.signal_width_hz, "scenes": packets.scenes} | shares


def _dividers(plan: Plan) -> list[int]:
    rates = plan.request.rates
    return [round(rates.clock_hz / radio.rate_hz) for radio in plan.radios] if isinstance(rates, DividedClock) else []


def _bursts(plan: Plan) -> JsonLine:
    return {
        "burst_slice_s": slice_s(plan),
        "widest_signal_hz": widest_hz(plan),
        "busiest_hz": FULL_SHARE * 2 * widest_hz(plan),
        "full_band": (full := _full_band(plan)) and full._asdict(),
    }


def _full_band(plan: Plan) -> FullBand | None:
    return full_band(plan.channels, plan.request.band_hz, slice_s(plan))


def _finite(value: float | None) -> float | None:
    return None if value == math.inf else value


def _share(key: str, share: Share) -> JsonLine:
    interval = [math.floor(1e4 * share.low) / 1e4, math.ceil(1e4 * share.high) / 1e4]
    return {key: round(share.value, 4), f"{key}_interval": interval}


def _alias_offsets(frequency_hz: float, channels: list[Channel]) -> JsonLine:
    """Return where a tone appears in each channel's spectrum: within ±m/2 of the centre, or in [0, m/2] if real."""
    offsets_hz = [round(c.offset_hz(frequency_hz), 6) if c.passes(frequency_hz) else None for c in channels]
    return {"frequency_hz": frequency_hz, "offsets_hz": offsets_hz}


def _notes(plan: Plan, prediction: Prediction) -> Iterator[str]:
    """Yield what the user should know, and the probable causes of a poor recall."""
    request, channels = plan.request, plan.channels
    if plan.has_fringes:
        yield "Not every passband holds the whole band, so fewer receivers see its edges."
    if plan.caveat:
        yield plan.caveat
    if len(plan.radios) > 1 and all(c.fold_loss_db(request.band_hz) < 0.005 for c in channels.values()):
        yield "Nothing folds at these rates: one receiver covers the band."
    centers_hz = {channel.center_hz for channel in channels.values()}
    if len(centers_hz) == 1 and request.band_hz[0] < (center_hz := centers_hz.pop()) < request.band_hz[1]:
        yield f"A tone at the centre, {format_frequency(center_hz)}, is taken for the DC spike in every channel."
    if (request.signal_width_hz or 0) > widest_hz(plan) and not _full_band(plan):
        yield "A signal wider than half the slowest rate, or a quarter for real samples, may pass for noise."
    if prediction.recall.value >= GOOD_RECALL:
        return
    if request.flaws:
        yield "Plan again without each --flaw to see what it costs."
    if request.snr_db[0] < _SAFE_SNR_DB:
        yield f"Tones under {_SAFE_SNR_DB:.0f} dB are often missed; each doubling of --frame gains them 3 dB."
    raster_hz, bin_hz = request.raster_hz, 1 / request.frame_s
    overlapping = [
        name
        for name, channel in channels.items()
        if raster_hz and piles_up(channel.rate_hz, raster_hz, request.width_hz, bin_hz)
    ]
    if overlapping:
        names = ", ".join(overlapping)
        yield f"The raster's channels fold onto each other in {names}; a range of rates may avoid that."
    if (
        raster_hz
        and raster_hz < MAX_SIDEBAND_SPACING_HZ
        and request.width_hz / request.tones < 3 * MAX_SIDEBAND_SPACING_HZ
    ):
        yield "Evenly spaced neighbours this close may be taken for the sidebands of one signal."
    if plan.must_lock:
        yield "Clocks are calibrated from several clear tones; a shared reference (--clock-ppm 0) needs none."
    more = "--steps" if request.is_stepping else "--receivers"
    yield f"More {more}, higher --rates or a longer --frame leave fewer ways to explain the peaks."
