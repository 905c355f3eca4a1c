"""Which coherent signals may yet be false.

A sweep that is shifted in frequency is the same sweep a moment later, and a periodic signal resembles itself at a shift
of any number of its lines. So such signals, and their skirts, can be coherent at wrong folds. A false signal of this
kind lacks something that a true one has: support in every receiver, pairs that agree with each other, a good margin, or
a great width.
"""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from decode.bursts.detect.spectrogram import Block
from decode.bursts.pieces import Doubt
from decode.channel import Channel
from decode.coherent.signals.fringe import MIN_PAIRS
from decode.coherent.signals.region import WIDE_COLUMNS, Signal
from decode.coherent.signals.search import score_of
from decode.coherent.signals.self_similarity import is_fast_sweep
from decode.coherent.view import View
from decode.residues import Floats, Indices

_SKIRT_DEPTH = 1000.0  # under a slice's strongest cell: skirts lie 20 dB under a signal, and its peaks 10 dB over it
# The next four were set on the benchmark.
_SURE_MARGIN = 5.0  # a skirt's wrong folds had less margin than this,
_LOPSIDED = 3.0  # or had one pair that scored this many times the rest
_WIDE_SPANS = 1.5  # with a single pair, no wrong fold was this many Nyquist zones wide,
_PLAIN_MARGIN = 50.0  # nor a third as wide with this margin
_SLIGHT_MARGIN = 2.0  # the brief wrong folds of a simulated idle LTE cell reached 1.6
_COVERING = 2.5  # a ratio of levels; that LTE cell's lasting wrong folds had a third of its level, or less
_CLOSURE = 3.0  # the greatest ratio of closure amplitudes; FM stations that fold onto each other gave up to 1.7
_SLACK = 1.5  # 2σ of a pair's √z, where z is its score as `search` defines it


def is_wide_sweep(view: View, signal: Signal) -> bool:
    """Return whether a signal is coherent at folds all over the band, as a radar or an idle LTE cell's pilots are."""
    is_wide = 2 * signal.width * view.block.cell_hz > min(each.span_hz for each in view.channels)
    return is_wide and is_fast_sweep(view, signal.region)


def may_be_fold(signal: Signal, sweep: Signal) -> bool:
    """Return whether a signal may be a wrong fold of a wide sweep: it is new, overlaps it in time, and scores less.

    The signal's shape is not tested, since a sweep's wrong folds take every shape.
    """
    own, theirs = signal.region.box, sweep.region.box
    meets = own.first < theirs.stop and theirs.first < own.stop
    return meets and not signal.goes_on and bool(signal.fringe.z.min() < sweep.fringe.z.min())


def with_doubts(signals: Sequence[Signal], lines: Sequence[Signal], view: View) -> list[Signal]:
    """Return the signals of a block, each with any reason to doubt it.

    The `lines` only help to show which receivers are working.
    """
    if not signals:
        return []
    counts = Counter(number for each in signals for number in each.fringe.receivers)
    working = {number for number, count in counts.items() if 2 * count >= len(signals)}
    working |= max((each.fringe for each in (*signals, *lines)), key=lambda each: each.margin).receivers
    strongest = strongest_cells(view.block)
    wide = [each for each in signals if each.width > WIDE_COLUMNS]

    def doubt_of(signal: Signal) -> Doubt | None:
        fringe = signal.fringe
        box, cells, _ = signal.region
        if not working <= fringe.receivers or not closes(fringe.z, view.pairs):
            return Doubt("disagreement")
        is_lopsided = 2 * len(cells) < view.block.slices and fringe.z.max() > _LOPSIDED * score_of(fringe.z)
        is_deep = cells.mean() * _SKIRT_DEPTH < strongest[box.rows].max()
        may_be_skirt = is_deep and (fringe.margin < _SURE_MARGIN or is_lopsided)
        is_unchecked = len(view.pairs) < MIN_PAIRS and not _is_too_wide_for_chance(signal, view)
        may_be_echo = any(lies_under(signal, each, view) for each in wide)
        return Doubt("weak") if may_be_skirt or may_be_echo or is_unchecked else None

    return [each._replace(doubt=doubt_of(each)) for each in signals]


def lies_under(signal: Signal, other: Signal, view: View) -> bool:
    """Return whether a wider signal covers a marginal or far weaker one, in enough receivers to account for it.

    The coherence there may then come from the wider signal's own autocorrelation, as with the pilots of an idle LTE
    cell.
    """
    own, theirs = signal.region.box, other.region.box
    is_plain = signal.level * _COVERING > other.level and signal.fringe.margin > _SLIGHT_MARGIN
    if is_plain or signal.width >= other.width or own.stop <= theirs.first or theirs.stop <= own.first:
        return False
    own_hz = own.middle * view.block.cell_hz
    their_hz = theirs.middle * view.block.cell_hz
    apart_hz = np.array([_apart_hz(each, own_hz, their_hz) for each in view.channels])
    covered = apart_hz < (signal.width + other.width) / 2 * view.block.cell_hz
    return int(covered[view.pairs].all(axis=1).sum()) >= min(MIN_PAIRS, len(view.pairs))


def _apart_hz(channel: Channel, one_hz: float, other_hz: float) -> float:
    """How far apart two frequencies appear in a receiver."""
    if channel.real:
        return abs(abs(channel.offset_hz(one_hz)) - abs(channel.offset_hz(other_hz)))
    return abs(channel.offset_hz(channel.center_hz + one_hz - other_hz))


def _is_too_wide_for_chance(signal: Signal, view: View) -> bool:
    spans = signal.width * view.block.cell_hz / max(each.span_hz for each in view.channels)
    return spans > _WIDE_SPANS or (spans > _WIDE_SPANS / 3 and signal.fringe.margin > _PLAIN_MARGIN)


def closes(z: Floats, pairs: Indices) -> bool:
    """Return whether the pairs' scores can be one signal's. Then √z_lk is a_l·a_k, for receivers l and k.

    So among any four receivers, z₁₂·z₃₄ = z₁₃·z₂₄ = z₁₄·z₂₃. These are the closure amplitudes of interferometry.

    >>> every = np.array(list(itertools.combinations(range(4), 2)))
    >>> closes(np.array([128, 6, 202, 69, 2277, 70]), every), closes(np.array([0, 16, 118, 1, 1429, 2]), every)
    (True, False)
    """
    least = np.maximum(np.sqrt(z) - _SLACK, 0)
    most = np.sqrt(z) + _SLACK
    by_four: dict[frozenset[int], list[tuple[float, float]]] = {}
    for one, other in itertools.combinations(range(len(pairs)), 2):
        if len(four := frozenset([*pairs[one], *pairs[other]])) == 4:
            by_four.setdefault(four, []).append((least[one] * least[other], most[one] * most[other]))
    return all(max(low for low, _ in each) < _CLOSURE * min(high for _, high in each) for each in by_four.values())


def strongest_cells(block: Block) -> Floats:
    """Return each slice's strongest cell, apart from carriers, in a typical receiver."""
    peaks = [(each.power - each.explained).max(axis=1) * (each.noise / block.noise) for each in block.spectrograms]
    return np.asarray(np.median(peaks, axis=0))
