"""Rejecting what was not transmitted: strong signals' skirts, and the receivers' images, distortion and spurs.

Each track is tested against its *parents*, the stronger signals that are on at the same time. Could a parent have put
so much power there, as a skirt (`is_in_skirt`) or a product (`possible_sources`)? If so, the track's timing decides
(`classify_skirt`, `classify_product`). An artefact is left out of the list, and a possible artefact is ambiguous.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.describe.grouping import NEAR_HZ, Group
from decode.bursts.describe.relations import (
    FAINT,
    Context,
    are_keyed_alike,
    differ_in_keying,
    gap_hz,
    is_faint,
    is_mostly_during,
    is_steady,
    partly_shares_timing,
    shared_edges,
    shares_timing,
    slack_s,
    stands_out_of,
    touches,
)
from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import CLEAR_SIGMAS, EDGE_SLICES, PAUSE_S
from decode.bursts.detect.spectrogram import LINE_BINS, Places
from decode.bursts.pieces import Doubt
from decode.channel import width_hz
from decode.receiver.products import (
    WORST_CLIPPED_DBC,
    WORST_DBC,
    WORST_LOOKALIKE_DBC,
    WORST_MIXED_DBC,
    most_dbc,
    product_orders,
)

_MAX_PARENTS = 5  # tried as a product's sources: a limit on work. Twice as many changed no result in the benchmark
# Abrupt keying of width w puts 0.0125·w/d² of its power in a hertz at a distance d, and its lines 10 dB more.
_SKIRT_SHARE = 0.125
_CLEAR_SNR = FAINT**2  # over the noise and the known skirts; in the benchmark, peaks in the skirts stayed under this
_NARROWER = 4.0  # a parent this many times wider cannot be the source; a region has been half as wide as its signal
_CONTINUOUS_DUTY = 0.9  # true neighbours had a higher duty cycle, and the splatter of real speech and FSK a lower one


class Verdict(IntEnum):
    TRANSMISSION = 0
    DOUBTFUL = 1
    ARTEFACT = 2


def without_artefacts(groups: Sequence[Group], context: Context) -> list[Group]:
    """Move each artefact into its source's group, and doubt the tracks that may be artefacts."""
    kept: dict[Track, Group] = {}
    for group in sorted(groups, key=lambda each: -each.whole.power):
        track = group.whole
        stronger = list(itertools.takewhile(lambda each: _dbc(track, each) < WORST_CLIPPED_DBC, kept))  # noqa: B023
        verdict, source = max(_verdicts(track, stronger, context), key=lambda each: each[0])
        if verdict is Verdict.ARTEFACT:
            kept[source].artefacts += group.parts
            continue
        if verdict is Verdict.DOUBTFUL:
            group.whole = track.doubted(Doubt("product"))
        elif may_be_spur(track, stronger, context):
            group.whole = track.doubted(Doubt("spur"))
        kept[group.whole] = group
    return list(kept.values())


def _verdicts(track: Track, stronger: Sequence[Track], context: Context) -> Iterator[tuple[Verdict, Track]]:
    """Yield the verdict of each explanation of a track, with the signal whose group an artefact would join."""
    yield Verdict.TRANSMISSION, track
    parents = [
        each
        for each in stronger
        if is_mostly_during(track, each) and not (is_too_narrow(track, each, context) or stands_out_of(track, each))
    ]
    for sources, narrow_enough in possible_sources(track, parents[:_MAX_PARENTS], context):
        if narrow_enough:
            yield classify_product(track, sources, context), min(sources, key=lambda each: each.stop_s)
        elif len(sources) == 1 and shares_timing(track, sources, context):  # a wider packet may lie on the product
            yield Verdict.DOUBTFUL, sources[0]
    for each in parents:
        if folds_onto(track, each, context) and (is_faint(track) or partly_shares_timing(track, each, context)):
            yield Verdict.DOUBTFUL, each
    if not is_steady(track, context):
        yield from ((classify_skirt(track, each, context), each) for each in parents if is_in_skirt(track, each))


def is_too_narrow(track: Track, parent: Track, context: Context) -> bool:
    """Return whether a track is too narrow to come from a parent, whose products and skirts are at least as wide.

    This needs a coherent track, since powers may show only a product's peak. A packet's sidelobes and spurs are narrow
    too, and are recognised by their timing or their weakness.
    """
    is_narrow = _NARROWER * track.width_hz < parent.width_hz and gap_hz(track, parent) > track.width_hz
    may_be_its_own = len(shared_edges(track, [parent])) == 2 or _dbc(track, parent) < WORST_MIXED_DBC
    return track.last.is_coherent and is_narrow and (is_steady(parent, context) or not may_be_its_own)


def folds_onto(track: Track, parent: Track, context: Context) -> bool:
    """Return whether a distant track lies on a stronger signal, or in its skirts, in two receivers or more.

    Skirts fold too, and have their source's timing in every receiver, so they can pass for copies of one signal.
    """
    if touches(track, parent):
        return False
    rates_hz = np.array([each.rate_hz for each in context.channels])
    apart_hz = (track.center_hz - parent.center_hz + rates_hz / 2) % rates_hz - rates_hz / 2
    gaps_hz = np.abs(apart_hz) - (track.width_hz + parent.width_hz) / 2
    # Overlap alone is not coherent, and is usual in a full band, so it does not count against a coherent track.
    lies_on = (gaps_hz < 0) & (not track.last.is_coherent)
    in_skirt = track.power < skirt_power(track, parent, gaps_hz.clip(min=0))
    in_skirt &= not (is_steady(track, context) or is_steady(parent, context))  # only keying makes such skirts
    return int(np.count_nonzero(lies_on | in_skirt)) > 1


def is_in_skirt(track: Track, parent: Track) -> bool:
    """Return whether a parent's skirt can hold a track's power: beside its band, near it, or further off by keying.

    A near track may be a product of the sender or of an earlier receiver, and an ambiguous one may really be anywhere.
    """
    if touches(track, parent):
        return True
    if gap_hz(track, parent) < NEAR_HZ or not track.is_likely:
        return _dbc(track, parent) < WORST_DBC
    return track.power < skirt_power(track, parent, gap_hz(track, parent))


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

    A line that leads into a packet is its sender's oscillator, which leaks before the amplifier comes on.
    """
    in_band = parent.band_hz[0] < track.center_hz < parent.band_hz[1]
    if shares_timing(track, [parent], context) or (in_band and track.stop_s < parent.stop_s + slack_s(track, parent)):
        return Verdict.ARTEFACT
    clear = min(track.snr, track.contrast) > _CLEAR_SNR
    if clear and not touches(track, parent):
        return Verdict.TRANSMISSION
    is_brief = track.on_s * track.last.cell_hz < 2 * EDGE_SLICES
    only_tones = track.contrast == 1  # only the frames' tones showed the track, and not the cells
    unconvincing = is_faint(track) or only_tones or is_brief or _dbc(track, parent) < WORST_LOOKALIKE_DBC
    if track.contrast > 1 and track.on_s > max(PAUSE_S, _CONTINUOUS_DUTY * track.duration_s):
        shares_edge = track.was_on or any(map(context.is_sampled, shared_edges(track, [parent])))
        return Verdict.DOUBTFUL if unconvincing or shares_edge else Verdict.TRANSMISSION
    if track.on_s > max(PAUSE_S, track.duration_s / 2):
        return Verdict.ARTEFACT if unconvincing and not clear else Verdict.DOUBTFUL
    sideband = touches(track, parent) and not track.is_line
    return Verdict.ARTEFACT if unconvincing or sideband else Verdict.DOUBTFUL


def possible_sources(track: Track, parents: Sequence[Track], context: Context) -> Iterator[tuple[list[Track], bool]]:
    """Yield each set of parents whose product has a track's frequency and level, and whether its width fits too.

    A likely track is in every receiver, so most of them must make the product there. An ambiguous track needs only one.
    """
    if not parents:
        return
    channels = [each for each in context.channels if each.passes(track.center_hz)] or context.channels
    centers_hz, rates_hz, real = np.array([[each.center_hz, each.rate_hz, each.real] for each in channels]).T
    parents_hz, widths_hz, power = np.array([[each.center_hz, each.width_hz, each.power] for each in parents]).T
    orders, cell_hz = product_orders(len(parents)), track.last.cell_hz

    limit_dbc = most_dbc(orders, np.array([each.clips for each in parents]), mixer=not real.any())
    weak_enough = track.power < ((orders != 0) * power).max(axis=1) * 10 ** (limit_dbc / 10)
    product_width_hz = np.abs(orders) @ widths_hz
    narrow_enough = track.width_hz < 2 * product_width_hz + NARROW_CELLS * cell_hz

    offsets_hz = orders @ (parents_hz[:, None] - centers_hz)  # a row for each product, and a column for each receiver
    coincides = np.zeros(len(orders), bool)
    for image_hz in offsets_hz, offsets_hz * (1 - 2 * real):  # real samples have the mirror image too
        apart_hz = (track.center_hz - centers_hz - image_hz + rates_hz / 2) % rates_hz - rates_hz / 2
        near = np.abs(apart_hz) < product_width_hz[:, None] / 2 + cell_hz
        # The copies of a likely track match to a bin, so it is in the same part of the product in each receiver.
        alike = np.abs(apart_hz - np.median(apart_hz, axis=1, keepdims=True)) < cell_hz
        coincides |= 2 * (near & alike).sum(axis=1) > len(channels) if track.is_likely else near.any(axis=1)
    for *used, fits in np.unique(np.column_stack([orders != 0, narrow_enough])[weak_enough & coincides], axis=0):
        yield list(itertools.compress(parents, used)), bool(fits)


def classify_product(track: Track, sources: Sequence[Track], context: Context) -> Verdict:
    """Classify a track at a product's frequency. A product is on whenever all its sources are, unless too faint."""
    steady = is_steady(track, context)
    if shares_timing(track, sources, context) and not (steady and track.is_line):
        return Verdict.DOUBTFUL if may_hide_packet(track, sources) else Verdict.ARTEFACT
    if steady or len(sources) > 1:
        doubtful = len(shared_edges(track, sources)) == 2
    else:
        mostly_on = 2 * track.duration_s > sources[0].duration_s or bool(shared_edges(track, sources))
        doubtful = (mostly_on or is_faint(track)) and not differ_in_keying(track, sources[0])
    return Verdict.DOUBTFUL if doubtful else Verdict.TRANSMISSION


def may_hide_packet(track: Track, sources: Sequence[Track]) -> bool:
    """Return whether a product has most of its energy in a part of its sources' time, as if a packet lay on it."""
    share = math.prod(each.on_s / each.duration_s for each in sources)
    keyed_alike = any(are_keyed_alike(track, each) for each in sources)
    return PAUSE_S < track.on_s < share * track.duration_s / 2 and not (is_faint(track) or keyed_alike)


def may_be_spur(track: Track, stronger: Sequence[Track], context: Context) -> bool:
    """Return whether every receiver could have made a track itself, so that their agreement shows nothing.

    At the receivers' centre, flicker noise makes a faint, wide peak. The DC offset wanders a little there, and further
    after a very strong signal. Branches of one ADC share all of its spurs, which are weak, and faint if intermittent.
    """
    cell_hz = track.last.cell_hz
    reach_hz = max(LINE_BINS / 2 * cell_hz, track.width_hz / _NARROWER)
    offsets_hz = [each.offset_hz(track.center_hz) for each in context.channels if each.passes(track.center_hz)]
    is_central = 2 * sum(abs(offset_hz) < reach_hz for offset_hz in offsets_hz) > len(offsets_hz)
    if width_hz(track.band_hz) > NARROW_CELLS * cell_hz:
        return is_central and is_faint(track) and not track.last.is_coherent
    weak = track.power < _CLEAR_SNR * track.last.noise * cell_hz
    if is_central:
        return weak or any(_dbc(track, each) < WORST_DBC for each in stronger)
    return context.shares_adc and (is_faint(track) or (weak and is_steady(track, context)))


def _dbc(track: Track, parent: Track) -> float:
    return 10 * math.log10(track.power / parent.power)
