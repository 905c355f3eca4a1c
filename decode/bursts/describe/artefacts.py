"""What is no transmission: the receivers' own images, distortion, offsets and spurs, and the skirts of strong signals.

Their places and levels are those that tones have (`decode.receiver.products`). An artefact that has its source's time
is left out of the list. One that only may be an artefact is listed, as ambiguous.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.describe.grouping import LINE_RATIO, Group, skirt_power
from decode.bursts.describe.relations import (
    CLEAR,
    FAINT,
    Scene,
    differ_in_keying,
    follows,
    gap_hz,
    is_clear,
    is_faint,
    is_steady,
    is_within,
    may_follow,
    shared_edges,
    shared_s,
)
from decode.bursts.describe.tracks import Track
from decode.bursts.detect.extent import PAUSE_S
from decode.bursts.detect.spectrogram import LINE_BINS
from decode.bursts.pieces import Doubt
from decode.channel import width_hz
from decode.receiver.products import WORST_CLIPPED_DBC, WORST_DBC, WORST_LOOKALIKE_DBC, WORST_MIXED_DBC, worst_dbc
from decode.residues import Floats

_MOST_PARENTS = 5  # the strongest; the products of the others are far weaker still
_HARMONICS = (-1, 2, -2, 3, -3, 4, 5, -5, -7)  # -1 is the I/Q image; a limiter's are -3, 5 and -7
_MIXTURES = ((2, -1), (-2, -1), (2, 1), (1, 1), (1, -1))  # of the second and third order


def without_artefacts(groups: Sequence[Group], scene: Scene, ended: Sequence[Track]) -> list[Group]:
    """Give each artefact to its source, and doubt what may be one. `ended` have been listed already."""
    kept: list[Group] = []
    for group in sorted(groups, key=lambda each: -each.whole.power):
        track = group.whole
        strongest, nearest = _stronger(track, kept)
        parents = [each for each in strongest if is_within(track, each)]
        products = list(possible_sources(track, parents, scene))
        stronger = strongest + nearest
        parents += [each for each in nearest if is_within(track, each)]
        if source := source_of(track, parents, products, scene):
            next(each for each in kept if each.whole is source).artefacts += group.parts
            continue
        if may_be_skirt(track, [*stronger, *ended], scene) or any(
            may_be_product(track, each, scene) for each in products
        ):
            group.whole = track.doubted(Doubt("product"))
        elif may_be_spur(track, stronger, scene):
            group.whole = track.doubted(Doubt("spur"))
        kept.append(group)
    return kept


def _stronger(track: Track, groups: Sequence[Group]) -> tuple[list[Track], list[Track]]:
    """Of the far stronger signals that are on with a track, the few strongest; and of the rest, the two nearest."""
    least = track.power / 10 ** (WORST_CLIPPED_DBC / 10)
    wholes = itertools.takewhile(lambda each: each.power > least, (group.whole for group in groups))
    stronger = [each for each in wholes if shared_s(track, each) > -PAUSE_S]
    return stronger[:_MOST_PARENTS], heapq.nsmallest(2, stronger[_MOST_PARENTS:], partial(gap_hz, track))


def possible_sources(track: Track, parents: Sequence[Track], scene: Scene) -> Iterator[list[Track]]:
    """Yield each set of stronger signals of which a track may be a product, by its place, its width and its level.

    A likely track is in every receiver, so most of them must make the product just there. A doubtful one may be in one.
    """
    if not parents:
        return
    channels = [each for each in scene.channels if each.passes(track.center_hz)] or scene.channels
    centers_hz, rates_hz, real = np.array([[each.center_hz, each.rate_hz, each.real] for each in channels]).T
    theirs_hz, widths_hz, power = np.array([[each.center_hz, each.width_hz, each.power] for each in parents]).T
    orders, cell_hz = _orders(len(parents)), track.last.cell_hz

    most_dbc = worst_dbc(orders.sum(axis=1).astype(np.intp), mixer=np.array(not real.any()))
    most_dbc[np.abs(orders).sum(axis=1) == 1] = WORST_DBC
    most_dbc[(orders != 0) @ np.array([each.clips for each in parents])] = WORST_CLIPPED_DBC
    weak_enough = track.power < ((orders != 0) * power).max(axis=1) * 10 ** (most_dbc / 10)
    made_hz = np.abs(orders) @ widths_hz
    narrow_enough = track.width_hz < 2 * made_hz + NARROW_CELLS * cell_hz

    offsets_hz = orders @ (theirs_hz[:, None] - centers_hz)  # a row for each product, and a column for each receiver
    there = np.zeros(len(orders), bool)
    for image_hz in offsets_hz, offsets_hz * (1 - 2 * real):
        apart_hz = (track.center_hz - centers_hz - image_hz + rates_hz / 2) % rates_hz - rates_hz / 2
        near = np.abs(apart_hz) < made_hz[:, None] / 2 + cell_hz
        # The copies of a likely track match to a bin, so it is in the same part of the product in each receiver.
        alike = np.abs(apart_hz - np.median(apart_hz, axis=1, keepdims=True)) < cell_hz
        there |= 2 * (near & alike).sum(axis=1) > len(channels) if track.is_likely else near.any(axis=1)
    for row in np.unique(orders[weak_enough & narrow_enough & there] != 0, axis=0):
        yield list(itertools.compress(parents, row))


def source_of(track: Track, parents: Sequence[Track], products: Sequence[list[Track]], scene: Scene) -> Track | None:
    """Return the signal with which a track ends, if it is an artefact by its time, or is lost in that one's skirt."""
    if track.is_line and is_steady(track, scene):
        return None
    if sources := next((each for each in products if follows(track, each, scene)), None):
        return min(sources, key=lambda each: each.stop_s)
    if skirt := next((each for each in parents if is_lost_in_skirt(track, each, scene)), None):
        return skirt
    if track.is_likely:
        return None
    # A skirt has no fold of its own, so it may seem to be anywhere.
    passing = (each for each in parents if _dbc(track, each) < WORST_DBC and not is_steady(each, scene))
    return next((each for each in passing if may_follow(track, each, scene)), None)


def is_lost_in_skirt(track: Track, parent: Track, scene: Scene) -> bool:
    """Return whether a track is a wide signal's swing just past its band, or is barely seen under one that towers."""
    parent_hz = width_hz(parent.band_hz)
    beside = gap_hz(track, parent) < parent_hz / 2 and LINE_RATIO * width_hz(track.band_hz) < parent_hz
    if beside and _dbc(track, parent) < WORST_DBC and not is_steady(track, scene):
        return True
    towers = _dbc(track, parent) < WORST_LOOKALIKE_DBC and not is_clear(track, CLEAR / 2)
    return towers and may_be_skirt(track, [parent], scene)


def may_be_product(track: Track, sources: Sequence[Track], scene: Scene) -> bool:
    """Return whether a track in a product's place is not cleared by its time. A mixture must share both edges."""
    if is_steady(track, scene) or len(sources) > 1:
        return len(shared_edges(track, sources)) == 2
    (source,) = sources
    weak = is_faint(track) or (_dbc(track, source) < WORST_LOOKALIKE_DBC and not is_clear(track, CLEAR * FAINT))
    mostly_on = 2 * (track.stop_s - track.start_s) > source.stop_s - source.start_s
    return (weak or mostly_on) and not differ_in_keying(track, source)


def may_be_skirt(track: Track, stronger: Sequence[Track], scene: Scene) -> bool:
    """Return whether a track that comes and goes is nearly always under the skirts of far stronger ones."""
    if is_clear(track) or is_steady(track, scene):
        return False
    covered_s = sum(
        max(shared_s(track, each), 0)
        for each in stronger
        if _dbc(track, each) < WORST_MIXED_DBC
        and track.power < skirt_power(track, each, width_hz(track.band_hz))
        and not (each.is_line and is_steady(each, scene))
    )
    return covered_s > 3 / 4 * (track.stop_s - track.start_s)


def may_be_spur(track: Track, stronger: Sequence[Track], scene: Scene) -> bool:
    """Return whether a track is a line that every receiver could have made, so that their agreement shows nothing.

    At their centre, a DC offset wanders a little, and swings further after a far stronger signal. Branches of one
    converter share all of its spurs, which are weak, and faint if they come and go.
    """
    cell_hz = track.last.cell_hz
    if width_hz(track.band_hz) > NARROW_CELLS * cell_hz:
        return False
    weak = track.power < FAINT**2 * track.last.noise * cell_hz
    offsets_hz = [each.offset_hz(track.center_hz) for each in scene.channels if each.passes(track.center_hz)]
    if 2 * sum(abs(offset_hz) < LINE_BINS / 2 * cell_hz for offset_hz in offsets_hz) > len(offsets_hz):
        return weak or any(_dbc(track, each) < WORST_DBC for each in stronger)
    return scene.one_converter and (is_faint(track) or (weak and is_steady(track, scene)))


def _dbc(track: Track, parent: Track) -> float:
    return 10 * math.log10(track.power / parent.power)


@cache
def _orders(parents: int) -> Floats:
    """A row for each product, with its multiple of each parent."""
    each = np.eye(parents)
    harmonics = [order * one for one in each for order in _HARMONICS]
    mixtures = [a * one + b * other for one, other in itertools.permutations(each, 2) for a, b in _MIXTURES]
    return np.array(harmonics + mixtures)
