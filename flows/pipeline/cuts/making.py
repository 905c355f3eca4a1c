"""From a stretch of time and frequency to its samples, under the calibration that the bursts have given."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import NamedTuple, Self

import numpy as np

from decode.bursts.survey import Survey
from decode.receiver.calibration import MOST_DELAY_S
from decode.reports.repeats import Series
from decode.residues import Mask
from dsp.cuts.alignment import Shift, find_shifts
from dsp.cuts.baseband import LowPass, to_baseband
from dsp.cuts.combining import combine
from flows.pipeline.cuts.copies import MAX_COPY_SAMPLES, Request, Samples, Supplier
from flows.rig.setup import Setup

_EDGE_SHARE = 0.15  # of a filter's width, on each side
_REACH_SLICES, _REACH_CELLS = 4, 0.5  # by which calibrated receivers may still differ, in time and in frequency
_MOST_ERROR = 2e-3  # between two clocks, each with the widest tolerance that a rig may state
_UNSTATED_PPM = 50.0  # covers the crystals of the usual radios
_NEAR_IDEAL, _AMPLE_SNR = 0.9, 1e3  # a sum is good enough with this share of the ideal SNR, or with 30 dB
_BETTER = 1.1  # the ratio of two sums' SNRs that is more than chance
_WIDER = 1.5  # than the band that holds 95% of the power, so that pulses keep their edges
_KEYING_HZ = 20e3  # passes pulses of 0.1 ms, although a keyed carrier's own width may be a tenth of that
_SLOW_RATES_HZ, _RADIO_RATE_HZ, _RADIO_HZ = (1e3, 8e3, 48e3), 250e3, 1e6  # rtl_433's rate, from that frequency up
_MARGIN_SLICES = 100  # of silence each side, usually 25 ms: a decoder learns its threshold from that
_MOST_SAMPLES, _MOST_RAW_SAMPLES = MAX_COPY_SAMPLES, 1 << 24  # limits on memory: of a cut, and of what it is cut from


@dataclass(frozen=True)
class Wanted:
    """What to cut, in the run's time.

    Attributes:
        width_hz: Is passed unchanged.
        busy_s: When the signal is known to be on, which is where the receivers are compared.
    """

    frequency_hz: float
    width_hz: float
    rate_hz: float
    start_s: float
    count: int
    busy_s: tuple[float, float]


@dataclass(frozen=True)
class Alignment:
    """What is known of the channels, by name. One that has no floor yet is left out of a cut.

    Attributes:
        scales: 1 + e, for a clock that is fast by e.
        delays_s: How late each shows everything.
        noises: Each one's floor, as a power in one hertz.
        origin_ns: Where on the frame grid the run's time is 0.
    """

    scales: Mapping[str, float]
    delays_s: Mapping[str, float]
    noises: Mapping[str, float]
    origin_ns: int = 0

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """Return what the bursts have shown."""
        scales = {name: each.scale for name, each in survey.calibration.items()}
        return cls(scales, survey.delays_s, survey.noises, survey.origin_ns)

    def request(
        self, name: str, frequency_hz: float, band: LowPass, start_s: float, rate_hz: float, count: int
    ) -> Request:
        """Return the request for a channel's copy of a true frequency, from a true time on, at a true rate."""
        scale, start_ns = self.scales[name], self.origin_ns + round(1e9 * (start_s + self.delays_s[name]))
        hertz = frequency_hz / scale, band.width, band.edge, rate_hz / scale
        frequency_hz, width_hz, edge_hz, rate_hz = map(float, hertz)  # NumPy's floats cannot go over the wire
        return Request(name, frequency_hz, width_hz, edge_hz, start_ns, rate_hz, count)


@dataclass(frozen=True)
class Cut:
    """The samples, at a typical receiver's level. They are zeros where `covered` is false.

    Attributes:
        shares: Each channel's part in them.
        snr: Where the signal is, as a ratio of powers.
        scales, delays_s: Those under which the copies that matched are aligned.
    """

    samples: Samples
    covered: Mask
    shares: dict[str, float]
    snr: float = 0.0
    scales: Mapping[str, float] = field(default_factory=dict)
    delays_s: Mapping[str, float] = field(default_factory=dict)


class _Sum(NamedTuple):
    """A cut, and whether looking further could gain little."""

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
    """Return how much is passed of a signal that is this wide."""
    return max(_WIDER * width_hz, min(_KEYING_HZ, min(channel.span_hz for channel in setup.models) / 4))


def final_filter(width_hz: float) -> LowPass:
    """Return the filter that passes this much unchanged."""
    return LowPass(width_hz, _EDGE_SHARE * width_hz)


def longest_s(setup: Setup, rate_hz: float) -> float:
    """Return how long a cut at some rate can be, within the limits on memory."""
    return min(_MOST_SAMPLES / 2 / rate_hz, _MOST_RAW_SAMPLES / max(channel.rate_hz for channel in setup.models))


def wanted_of(series: Series, setup: Setup) -> Wanted:
    """Return the cut that passes every burst of a series, centred on a round frequency."""
    main, (low_hz, high_hz) = series.main, series.band_hz
    width_hz = filter_width_hz(setup, high_hz - low_hz)
    rate_hz = usual_rate_hz(main.frequency_hz, width_hz)
    margin_s = min(_MARGIN_SLICES * setup.slice_s, longest_s(setup, rate_hz) / 8)
    return Wanted(
        frequency_hz=round((low_hz + high_hz) / 2, -math.floor(math.log10(width_hz / 20))),
        width_hz=width_hz,
        rate_hz=rate_hz,
        start_s=series.start_s - margin_s,
        count=math.ceil((series.stop_s - series.start_s + 2 * margin_s) * rate_hz),
        busy_s=(max(main.start_s, series.start_s), min(main.start_s + main.duration_s, series.stop_s)),
    )


def make_cut(wanted: Wanted, alignment: Alignment, setup: Setup, supplier: Supplier) -> Cut:
    """Add the copies of all the channels that pass the frequency.

    Calibration takes a few bursts, and a steady signal shows no delay. A copy that is out of place may still match in
    part, by a sideband or a repeated pulse. So while the sum is short of the ideal, the copies are looked for further
    off: as far as their time stamps could put them, and then their clocks as well.
    """
    tries = _tries(wanted, alignment, setup, supplier)
    best = latest = next(tries)
    while not latest.is_settled and (further := next(tries, None)):
        latest = further
        if (len(latest.cut.shares), latest.cut.snr / _BETTER) > (len(best.cut.shares), best.cut.snr):
            best = latest
    return best.cut


def _tries(wanted: Wanted, alignment: Alignment, setup: Setup, supplier: Supplier) -> Iterator[_Sum]:
    """Sums of the copies, each under less trust in the calibration than the one before."""
    near_s, near_hz = _REACH_SLICES * setup.slice_s, _REACH_CELLS / setup.slice_s
    far_s, far_hz = min(MOST_DELAY_S, longest_s(setup, wanted.rate_hz) / 4), loose_hz(setup, wanted.frequency_hz)
    yield _added(wanted, near_s, near_hz, alignment, setup, supplier)
    yield _added(wanted, far_s, near_hz, alignment, setup, supplier)
    if far_hz > near_hz:
        # The lock may itself be what is wrong, so this search starts from clocks that are all alike.
        alike = dict.fromkeys(alignment.scales, fmean(alignment.scales.values()))
        rough = _added(wanted, far_s, far_hz, replace(alignment, scales=alike), setup, supplier)
        yield rough
        if len(rough.cut.scales) > 1:
            # The error that moves a copy's frequency stretches its time too, which no shift undoes.
            found = replace(alignment, scales={**alike, **rough.cut.scales})
            yield _added(wanted, far_s, near_hz, found, setup, supplier)


def loose_hz(setup: Setup, frequency_hz: float) -> float:
    """Return how far apart uncalibrated receivers can show a frequency, as far as their rates let it be looked for."""
    clocks = {channel.clock: channel.clock_ppm for channel in setup.channels.values()}
    ppm = max(_UNSTATED_PPM if each is None else each for each in clocks.values()) * (len(clocks) > 1)
    return min(2e-6 * ppm * abs(frequency_hz), min(channel.span_hz for channel in setup.models) / 8)


def _added(
    wanted: Wanted,
    reach_s: float,
    reach_hz: float,
    alignment: Alignment,
    setup: Setup,
    supplier: Supplier,
) -> _Sum:
    """The sum of the copies that differ by at most so much, once each channel's clock is corrected by its scale."""
    final = final_filter(wanted.width_hz)
    band = LowPass(final.width + 2 * reach_hz, final.edge)
    lead_s, rate_hz = reach_s + 2 * final.tail, band.span
    start_s, count = wanted.start_s - lead_s, math.ceil((wanted.count / wanted.rate_hz + 2 * lead_s) * rate_hz)
    passing = [name for name, channel in setup.channels.items() if channel.model().passes(wanted.frequency_hz)]
    names = [name for name in passing if name in alignment.noises and count <= MAX_COPY_SAMPLES]
    requests = [alignment.request(name, wanted.frequency_hz, band, start_s, rate_hz, count) for name in names]
    copies = {request.channel: copy for request, copy in zip(requests, supplier(requests), strict=True) if copy.any()}
    if not copies:
        return _Sum(Cut(np.zeros(wanted.count, np.complex64), np.zeros(wanted.count, bool), {}), is_settled=True)

    stack, densities = np.array(list(copies.values())), np.array([alignment.noises[name] for name in copies])
    reach = Shift(reach_s * rate_hz, reach_hz / rate_hz)
    shifts = find_shifts(stack, densities, _core(wanted, start_s, rate_hz), reach)

    # From here on only the signal's own width counts, and `final.tail` on each side of its time.
    count = math.ceil((wanted.count / wanted.rate_hz + 2 * final.tail) * final.span)
    place = final.over(rate_hz), (lead_s - final.tail) * rate_hz, count
    aligned = np.array([shift.resampled(stack[row], *place) for row, shift in shifts.items()])
    core = _core(wanted, wanted.start_s - final.tail, final.span)
    added = combine(aligned, densities[list(shifts)] * final.span, core)
    first, step = final.tail * final.span, final.span / wanted.rate_hz
    samples = to_baseband(added.samples, 0, LowPass(final.span, final.edge).over(final.span), first, step, wanted.count)
    places = (first + step * np.arange(wanted.count)).astype(np.intp)
    covered = np.count_nonzero(aligned[added.shares > 0], axis=0)[places] > 0
    by_row = dict(zip(shifts, added.shares.tolist(), strict=True))
    shares = {name: by_row[row] for row, name in enumerate(copies) if by_row.get(row)}
    enough = added.snr >= min(_NEAR_IDEAL * len(copies) * added.single_snr, _AMPLE_SNR)
    by_name = {name: shifts[row] for row, name in enumerate(copies) if row in shifts}
    scales = {n: _moved(alignment.scales[n], by.offset * rate_hz, wanted.frequency_hz) for n, by in by_name.items()}
    delays_s = {name: alignment.delays_s[name] + by.lag / rate_hz for name, by in by_name.items()}
    cut = Cut(np.asarray(samples * covered, np.complex64), covered, shares, added.snr, scales, delays_s)
    return _Sum(cut, is_settled=enough and len(shares) == len(copies))


def _moved(scale: float, offset_hz: float, frequency_hz: float) -> float:
    """The scale under which a copy that shows a frequency so much too high would not. Near 0 Hz, no clock does that."""
    return 1 / (1 / scale + offset_hz / frequency_hz) if abs(offset_hz) < _MOST_ERROR * abs(frequency_hz) else scale


def _core(wanted: Wanted, start_s: float, rate_hz: float) -> slice:
    """Where the signal is in some samples. A few more than the shortest burst has cost little, and leave enough."""
    first, stop = (round((time_s - start_s) * rate_hz) for time_s in wanted.busy_s)
    return slice(max(first - 32, 0), stop + 32)
