"""Rejecting what was not transmitted: strong signals' skirts, and the receivers' images, distortion and spurs.

Each track is tested against its *parents*, the stronger signals that are on at the same time. Could a parent have put
so much power there, as a skirt (`is_in_skirt`) or a product (`possible_sources`)? If so, the track's timing decides
(`classify_skirt`, `classify_product`). An artefact is left out of the list, and a possible artefact is ambiguous.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from enum import IntEnum

import numpy as np

from decode.bursts.describe import relations
from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.describe.grouping import NEAR_HZ, Group
from decode.bursts.describe.relations import FAINT, NARROWER, Context, is_faint, is_steady, shares_timing, touches
from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import CLEAR_SIGMAS, PAUSE_S
from decode.bursts.detect.spectrogram import LINE_BINS, Places
from decode.bursts.pieces import Doubt
from decode.channel import width_hz
from decode.receiver import products

_MAX_PARENTS = 5  # tried as a product's sources: a limit on work. Twice as many changed no result in the benchmark
# Abrupt keying of width w puts 0.0125·w/d² of its power in a hertz at a distance d, and its lines 10 dB more.
_SKIRT_SHARE = 0.125
_CLEAR_SNR = FAINT**2  # over the noise and the known skirts; in the benchmark, peaks in the skirts stayed under this


class Verdict(IntEnum):
    TRANSMISSION = 0
    DOUBTFUL = 1
    ARTEFACT = 2


def without_artefacts(groups: Sequence[Group], context: Context) -> list[Group]:
    """Move each artefact into its source's group, and doubt the tracks that may be artefacts."""
    kept: dict[Track, Group] = {}
    for group in sorted(groups, key=lambda each: -each.whole.power):
        track = group.whole
        stronger = list(itertools.takewhile(lambda each: _dbc(track, each) < products.WORST_CLIPPED_DBC, kept))  # noqa: B023
        verdict, source = max(_verdicts(track, stronger, context), key=lambda each: each[0])
        if verdict is Verdict.ARTEFACT:
            kept[source].artefacts += group.parts
            continue
        if verdict is Verdict.DOUBTFUL or may_be_spur(track, stronger, context):
            group.whole = replace(track, likely_energy=0.0, doubt=Doubt("product" if verdict else "spur"))
        kept[group.whole] = group
    return list(kept.values())


def _verdicts(track: Track, stronger: Sequence[Track], context: Context) -> Iterator[tuple[Verdict, Track]]:
    """Yield the verdict of each explanation of a track, with the signal whose group an artefact would join."""
    yield Verdict.TRANSMISSION, track
    parents = [each for each in stronger if relations.is_mostly_during(track, each)]
    parents = [each for each in parents if not relations.stands_out_of(track, each, 1 / NARROWER)]
    for sources, is_wider in possible_sources(track, parents[:_MAX_PARENTS], context) if parents else ():
        yield classify_product(track, sources, context, is_wider=is_wider), min(sources, key=lambda each: each.stop_s)
    for each in parents:
        if folds_onto(track, each, context):
            yield Verdict.DOUBTFUL, each
        if is_in_skirt(track, each) and not is_steady(track, context):
            yield classify_skirt(track, each, context), each


def folds_onto(track: Track, parent: Track, context: Context) -> bool:
    """Return whether a distant track lies in a keyed parent's skirts in two receivers, and may have its timing.

    Skirts fold too, and have their source's timing in every receiver, so they can pass for copies of one signal.
    """
    rates_hz = np.array([each.rate_hz for each in context.channels])
    apart_hz = (track.center_hz - parent.center_hz + rates_hz / 2) % rates_hz - rates_hz / 2
    gaps_hz = np.maximum(np.abs(apart_hz) - (track.width_hz + parent.width_hz) / 2, 0)
    receivers = np.count_nonzero(track.power < skirt_power(track, parent, gaps_hz))
    if receivers < 2 or touches(track, parent) or is_steady(parent, context):
        return False
    return is_faint(track) or track.was_on or shares_timing(track, [parent], context)


def is_in_skirt(track: Track, parent: Track) -> bool:
    """Return whether a parent's skirt can hold a track's power: beside its band, near it, or further off by keying.

    A near track may be a product of the sender or of an earlier receiver, and an ambiguous one may really be anywhere.
    """
    if touches(track, parent):
        return True
    if (between_hz := relations.gap_hz(track, parent)) < NEAR_HZ or not track.is_likely:
        return _dbc(track, parent) < products.WORST_DBC
    return track.power < skirt_power(track, parent, between_hz)


def skirt_power(track: Track, parent: Track, between_hz: Places) -> Places:
    """Return the most power that a parent's keying puts in a track's band, with `between_hz` between the bands.

    A brief track has few looks at the skirt, and so may show more than its mean.
    """
    parent_hz, own_hz = width_hz(parent.band_hz), width_hz(track.band_hz)
    apart_hz = between_hz + parent_hz / 2
    share = _SKIRT_SHARE * parent_hz * (1 / apart_hz - 1 / (apart_hz + own_hz))
    return parent.power * share * (1 + CLEAR_SIGMAS / math.sqrt(len(track.envelope.values)))


def classify_skirt(track: Track, parent: Track, context: Context) -> Verdict:
    """Classify a track in a skirt. Splatter is fragmentary, so a true neighbour stands clear of it or stays on.

    A line in the parent's own band is its sender's oscillator, which leaks before the amplifier comes on.
    """
    if shares_timing(track, [parent], context) or parent.band_hz[0] < track.center_hz < parent.band_hz[1]:
        return Verdict.ARTEFACT
    if min(track.snr, track.best.contrast) > _CLEAR_SNR and not touches(track, parent):
        return Verdict.TRANSMISSION
    unconvincing = is_faint(track) or relations.is_brief(track) or _dbc(track, parent) < products.WORST_LOOKALIKE_DBC
    if track.best.contrast > 1 and track.on_s > max(PAUSE_S, relations.CONTINUOUS_DUTY * track.duration_s):
        shares_edge = track.was_on or any(map(context.is_sampled, relations.shared_edges(track, [parent])))
        return Verdict.DOUBTFUL if unconvincing or shares_edge else Verdict.TRANSMISSION
    is_sideband = touches(track, parent) and track.on_s < track.duration_s / 2
    return Verdict.ARTEFACT if unconvincing or is_sideband else Verdict.DOUBTFUL


def possible_sources(track: Track, parents: Sequence[Track], context: Context) -> Iterator[tuple[list[Track], bool]]:
    """Yield each set of parents whose product has a track's frequency and level, and whether the track is wider.

    A likely track is in every receiver, so most of them must make the product there. An ambiguous track needs only one.
    """
    channels = [each for each in context.channels if each.passes(track.center_hz)] or context.channels
    parents_hz, widths_hz, power = np.array([[each.center_hz, each.width_hz, each.power] for each in parents]).T
    orders, cell_hz = products.product_orders(len(parents)), track.last.cell_hz
    most_dbc = products.most_dbc(orders, power, mixer=not any(each.real for each in channels))
    fits = track.power < ((orders != 0) * power).max(axis=1) * 10 ** (most_dbc / 10)
    product_width_hz = np.abs(orders) @ widths_hz
    apart_hz = products.offsets_from(track.center_hz, orders, parents_hz, channels)
    near = np.abs(apart_hz) < product_width_hz[:, None] / 2 + cell_hz
    # The copies of a likely track match to a bin, so it is in the same part of the product in each receiver.
    alike = np.abs(apart_hz - np.median(apart_hz, axis=-1, keepdims=True)) < cell_hz
    fits &= (2 * (near & alike).sum(axis=-1) > len(channels) if track.is_likely else near.any(axis=-1)).any(axis=0)
    is_wider = track.width_hz > 2 * product_width_hz + NARROW_CELLS * cell_hz
    for *used, wider in np.unique(np.column_stack([orders != 0, is_wider])[fits], axis=0):
        yield list(itertools.compress(parents, used)), bool(wider)


def classify_product(track: Track, sources: Sequence[Track], context: Context, *, is_wider: bool) -> Verdict:
    """Classify a track at a product's frequency. A product is on whenever all its sources are, unless too faint.

    A packet may lie on the product, and then makes it wider, or puts most of its energy in a part of its time.
    """
    if shares_timing(track, sources, context):
        duty = math.prod(each.on_s / each.duration_s for each in sources)
        may_hide_packet = is_wider or PAUSE_S < track.on_s < duty * track.duration_s / 2
        return Verdict.DOUBTFUL if may_hide_packet else Verdict.ARTEFACT
    # A faint product shows only in part. But two signals have so many products that one must have both their edges.
    may_be_product = len(sources) == 1 or len(relations.shared_edges(track, sources)) == 2
    is_unrelated = is_wider or relations.keying_of(track, sources[0]) == "unrelated"
    return Verdict.DOUBTFUL if may_be_product and not is_unrelated else Verdict.TRANSMISSION


def may_be_spur(track: Track, stronger: Sequence[Track], context: Context) -> bool:
    """Return whether every receiver could have made a track itself, so that their agreement shows nothing.

    At the receivers' centre, flicker noise makes a faint, wide peak. The DC offset wanders a little there, and further
    after a very strong signal. Branches of one ADC share all of its spurs, which are weak, and faint if intermittent.
    """
    cell_hz = track.last.cell_hz
    reach_hz = max(LINE_BINS / 2 * cell_hz, track.width_hz / NARROWER)
    offsets_hz = [each.offset_hz(track.center_hz) for each in context.channels if each.passes(track.center_hz)]
    is_central = 2 * sum(abs(offset_hz) < reach_hz for offset_hz in offsets_hz) > len(offsets_hz)
    if width_hz(track.band_hz) > NARROW_CELLS * cell_hz:
        return is_central and is_faint(track) and not track.best.is_coherent
    weak = track.power < _CLEAR_SNR * track.last.noise * cell_hz
    if is_central:
        return weak or any(_dbc(track, each) < products.WORST_DBC for each in stronger)
    return context.shares_adc and (is_faint(track) or (weak and is_steady(track, context)))


def _dbc(track: Track, parent: Track) -> float:
    return 10 * math.log10(track.power / parent.power)
