"""Making a cut: aligning the receivers' copies of a signal by cross-correlation, and adding them in phase."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np

from decode.bursts.survey import Survey
from decode.receiver.calibration import MAX_DELAY_S
from decode.reports.repeats import Series
from decode.residues import Mask
from dsp.cuts.alignment import Shift, find_shifts
from dsp.cuts.baseband import LowPass, to_baseband
from dsp.cuts.combining import combine
from flows.pipeline.cuts.copies import MAX_COPY_SAMPLES, Request, Samples, Supplier
from flows.rig.setup import Setup

_EDGE_SHARE = 0.15  # of a filter's width, on each side
_REACH_SLICES, _REACH_CELLS = 4, 0.5  # how far calibrated receivers may still differ, in time and in frequency
_MAX_ERROR = 2e-3  # the greatest relative error between two clocks, each at the widest tolerance that a rig may state
_UNSTATED_PPM = 50.0  # covers the crystals of the usual radios
_NEAR_IDEAL, _AMPLE_SNR = 0.9, 1e3  # a sum is good enough with this share of the ideal SNR, or with 30 dB
_BETTER = 1.1  # the ratio of two sums' SNRs that is more than chance
_WIDER = 1.5  # the filter is this much wider than the occupied bandwidth, so that pulses keep their edges
_KEYING_HZ = 20e3  # passes pulses of 0.1 ms, although a keyed carrier's own width may be a tenth of that
# A signal above 1 MHz gets at least 250 kS/s, which is rtl_433's rate.
_SLOW_RATES_HZ, _RADIO_RATE_HZ, _RADIO_HZ = (1e3, 8e3, 48e3), 250e3, 1e6
_MARGIN_SLICES = 100  # the silence on each side of a cut, usually 25 ms, from which a decoder learns its threshold
_MAX_RAW_SAMPLES = 1 << 24  # a limit on memory: the input samples that one cut is made from


@dataclass(frozen=True)
class CutSpec:
    """What to cut, in the run's time.

    Attributes:
        width_hz: The bandwidth that the filter passes unchanged.
        busy_s: When the signal is known to be on. The copies are cross-correlated over this time.
    """

    frequency_hz: float
    width_hz: float
    rate_hz: float
    start_s: float
    count: int
    busy_s: tuple[float, float]


@dataclass(frozen=True)
class Alignment:
    """Each channel's calibration, by name. A channel with no noise floor yet is left out of a cut.

    Attributes:
        scales: 1 + e, for a clock that is fast by e.
        delays_s: How late each channel shows a signal.
        noises: Each channel's noise floor, as a power in one hertz.
        origin_ns: Where on the frame grid the run's time is 0.
    """

    scales: Mapping[str, float]
    delays_s: Mapping[str, float]
    noises: Mapping[str, float]
    origin_ns: int = 0

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """Return the calibration that a survey of bursts carries."""
        scales = {name: each.scale for name, each in survey.calibration.items()}
        delays_s = {name: each.delay_s for name, each in survey.calibration.items()}
        return cls(scales, delays_s, survey.noises, survey.origin_ns)

    def request(
        self, name: str, frequency_hz: float, band: LowPass, start_s: float, rate_hz: float, count: int
    ) -> Request:
        """Return the request for a channel's copy of a true frequency, from a true time on, at a true rate."""
        scale = self.scales[name]
        start_ns = self.origin_ns + round(1e9 * (start_s + self.delays_s[name]))
        hertz = frequency_hz / scale, band.width, band.edge, rate_hz / scale
        frequency_hz, width_hz, edge_hz, rate_hz = map(float, hertz)  # NumPy's floats cannot go over the wire
        return Request(name, frequency_hz, width_hz, edge_hz, start_ns, rate_hz, count)


@dataclass(frozen=True)
class Cut:
    """The samples, at a typical receiver's level. They are zeros where `covered` is false.

    Attributes:
        shares: Each channel's share of the sum.
        snr: The SNR while the signal is on, as a ratio of powers.
        scales, delays_s: The clock scales and delays that align the copies, for the channels that matched.
    """

    samples: Samples
    covered: Mask
    shares: dict[str, float]
    snr: float = 0.0
    scales: Mapping[str, float] = field(default_factory=dict)
    delays_s: Mapping[str, float] = field(default_factory=dict)


class _Sum(NamedTuple):
    """A cut, and whether it is so near the ideal that a wider search could gain little."""

    cut: Cut
    is_settled: bool


def usual_rate_hz(frequency_hz: float, width_hz: float) -> float:
    """Return the lowest of the rates that decoders expect which holds a filter of this width.

    >>> usual_rate_hz(433.92e6, 20e3), usual_rate_hz(915e6, 200e3), usual_rate_hz(77.5e3, 2e3)
    (250000.0, 500000.0, 8000.0)
    """
    span_hz = final_filter(width_hz).span
    slow_hz = [rate_hz for rate_hz in _SLOW_RATES_HZ if rate_hz >= span_hz and abs(frequency_hz) < _RADIO_HZ]
    return min(slow_hz, default=_RADIO_RATE_HZ * 2.0 ** max(math.ceil(math.log2(span_hz / _RADIO_RATE_HZ)), 0))


def filter_width_hz(setup: Setup, width_hz: float) -> float:
    """Return the filter's width for a signal with this occupied bandwidth."""
    return max(_WIDER * width_hz, min(_KEYING_HZ, min(channel.span_hz for channel in setup.models) / 4))


def final_filter(width_hz: float) -> LowPass:
    """Return the cut's last filter, which passes `width_hz` unchanged."""
    return LowPass(width_hz, _EDGE_SHARE * width_hz)


def longest_s(setup: Setup, rate_hz: float) -> float:
    """Return how long a cut at some rate can be, within the limits on memory."""
    return min(MAX_COPY_SAMPLES / 2 / rate_hz, _MAX_RAW_SAMPLES / max(channel.rate_hz for channel in setup.models))


def cut_spec_for(series: Series, setup: Setup) -> CutSpec:
    """Return the cut that passes every burst of a series, centred on a round frequency."""
    main, (low_hz, high_hz) = series.main, series.band_hz
    width_hz = filter_width_hz(setup, high_hz - low_hz)
    rate_hz = usual_rate_hz(main.frequency_hz, width_hz)
    margin_s = min(_MARGIN_SLICES * setup.slice_s, longest_s(setup, rate_hz) / 8)
    return CutSpec(
        frequency_hz=round((low_hz + high_hz) / 2, -math.floor(math.log10(width_hz / 20))),
        width_hz=width_hz,
        rate_hz=rate_hz,
        start_s=series.start_s - margin_s,
        count=math.ceil((series.stop_s - series.start_s + 2 * margin_s) * rate_hz),
        busy_s=(max(main.start_s, series.start_s), min(main.start_s + main.duration_s, series.stop_s)),
    )


def make_cut(spec: CutSpec, alignment: Alignment, setup: Setup, supplier: Supplier) -> Cut:
    """Add the copies of all the channels that pass the frequency.

    Calibration takes a few bursts, and a steady signal shows no delay, so the calibration may be wrong. A misaligned
    copy may still match in part, by a sideband or a repeated pulse. So while the sum's SNR is short of the ideal, the
    search is widened: first to the greatest error of the time stamps, and then to that of the clocks as well.
    """
    searches = _widening_searches(spec, alignment, setup, supplier)
    best = latest = next(searches)
    while not latest.is_settled and (further := next(searches, None)):
        latest = further
        # Prefer the sum of more copies, and of two sums with as many, the later only if its SNR is clearly higher.
        if (len(latest.cut.shares), latest.cut.snr / _BETTER) > (len(best.cut.shares), best.cut.snr):
            best = latest
    return best.cut


def _widening_searches(spec: CutSpec, alignment: Alignment, setup: Setup, supplier: Supplier) -> Iterator[_Sum]:
    """Yield sums of the copies, each from a search that relies less on the calibration than the one before."""
    near_s, near_hz = _REACH_SLICES * setup.slice_s, _REACH_CELLS / setup.slice_s
    far_s = min(MAX_DELAY_S, longest_s(setup, spec.rate_hz) / 4)
    far_hz = clock_spread_hz(setup, spec.frequency_hz)
    yield _added(spec, near_s, near_hz, alignment, setup, supplier)
    yield _added(spec, far_s, near_hz, alignment, setup, supplier)
    if far_hz > near_hz:
        # The clock calibration may itself be wrong, so this search starts with the same scale for every clock.
        alike = dict.fromkeys(alignment.scales, fmean(alignment.scales.values()))
        rough = _added(spec, far_s, far_hz, replace(alignment, scales=alike), setup, supplier)
        yield rough
        if len(rough.cut.scales) > 1:
            # A clock error stretches a copy in time as well as shifting its frequency. No shift undoes that, so request
            # the copies again with the scales that were found.
            found = replace(alignment, scales={**alike, **rough.cut.scales})
            yield _added(spec, far_s, near_hz, found, setup, supplier)


def clock_spread_hz(setup: Setup, frequency_hz: float) -> float:
    """Return how far apart uncalibrated clocks can put a frequency, up to the offset that can be searched."""
    clocks = {channel.clock: channel.clock_ppm for channel in setup.channels.values()}
    ppm = max(_UNSTATED_PPM if each is None else each for each in clocks.values()) if len(clocks) > 1 else 0.0
    return min(2e-6 * ppm * abs(frequency_hz), min(channel.span_hz for channel in setup.models) / 8)


def _added(
    spec: CutSpec,
    reach_s: float,
    reach_hz: float,
    alignment: Alignment,
    setup: Setup,
    supplier: Supplier,
) -> _Sum:
    """Request the copies, align them within ±`reach_s` and ±`reach_hz` of the calibration, and add them."""
    final = final_filter(spec.width_hz)
    band = LowPass(final.width + 2 * reach_hz, final.edge)
    lead_s, rate_hz = reach_s + 2 * final.tail, band.span
    start_s = spec.start_s - lead_s
    count = math.ceil((spec.count / spec.rate_hz + 2 * lead_s) * rate_hz)
    passing = [name for name, channel in setup.channels.items() if channel.model().passes(spec.frequency_hz)]
    names = [name for name in passing if name in alignment.noises and count <= MAX_COPY_SAMPLES]
    requests = [alignment.request(name, spec.frequency_hz, band, start_s, rate_hz, count) for name in names]
    copies = {request.channel: copy for request, copy in zip(requests, supplier(requests), strict=True) if copy.any()}
    if not copies:
        return _Sum(Cut(np.zeros(spec.count, np.complex64), np.zeros(spec.count, bool), {}), is_settled=True)

    stack, densities = np.array(list(copies.values())), np.array([alignment.noises[name] for name in copies])
    reach = Shift(reach_s * rate_hz, reach_hz / rate_hz)
    shifts = find_shifts(stack, densities, _busy_samples(spec, start_s, rate_hz), reach)

    # From here on only the signal's own width counts, and `final.tail` on each side of its time.
    count = math.ceil((spec.count / spec.rate_hz + 2 * final.tail) * final.span)
    place = final.over(rate_hz), (lead_s - final.tail) * rate_hz, count
    aligned = np.array([shift.resampled(stack[row], *place) for row, shift in shifts.items()])
    core = _busy_samples(spec, spec.start_s - final.tail, final.span)
    added = combine(aligned, densities[list(shifts)] * final.span, core)
    # Resample the sum to the cut's rate, and find the samples that some contributing copy covers.
    first, step = final.tail * final.span, final.span / spec.rate_hz
    samples = to_baseband(added.samples, 0, LowPass(final.span, final.edge).over(final.span), first, step, spec.count)
    places = (first + step * np.arange(spec.count)).astype(np.intp)
    covered = np.count_nonzero(aligned[added.shares > 0], axis=0)[places] > 0

    by_row = dict(zip(shifts, added.shares.tolist(), strict=True))
    shares = {name: by_row[row] for row, name in enumerate(copies) if by_row.get(row)}
    enough = added.snr >= min(_NEAR_IDEAL * len(copies) * added.single_snr, _AMPLE_SNR)
    by_name = {name: shifts[row] for row, name in enumerate(copies) if row in shifts}
    scales = {
        n: _corrected_scale(alignment.scales[n], by.offset * rate_hz, spec.frequency_hz) for n, by in by_name.items()
    }
    delays_s = {name: alignment.delays_s[name] + by.lag / rate_hz for name, by in by_name.items()}
    cut = Cut(np.asarray(samples * covered, np.complex64), covered, shares, added.snr, scales, delays_s)
    return _Sum(cut, is_settled=enough and len(shares) == len(copies))


def _corrected_scale(scale: float, offset_hz: float, frequency_hz: float) -> float:
    """Return the clock scale that removes a copy's frequency offset.

    If no clock error could cause the offset, as near 0 Hz, the scale is unchanged.
    """
    return 1 / (1 / scale + offset_hz / frequency_hz) if abs(offset_hz) < _MAX_ERROR * abs(frequency_hz) else scale


def _busy_samples(spec: CutSpec, start_s: float, rate_hz: float) -> slice:
    """Return the samples in which the signal is on, with a margin so that even the shortest burst has enough."""
    first, stop = (round((time_s - start_s) * rate_hz) for time_s in spec.busy_s)
    return slice(max(first - 32, 0), stop + 32)
