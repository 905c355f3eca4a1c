"""Finding all the coherent signals of a block: first those that were already on, then those that the search finds."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from decode.bursts.describe.carriers import NARROW_CELLS
from decode.bursts.detect.spectrogram import LINE_BINS, RIPPLE, Box
from decode.coherent.signals.doubts import is_wide_sweep, may_be_fold, with_doubts
from decode.coherent.signals.fringe import fit_fringe
from decode.coherent.signals.region import GUARD_BAND_DIVISOR, WIDE_COLUMNS, Signal, signal_at
from decode.coherent.signals.search import TILE_COLUMNS, coherent_patches
from decode.coherent.signals.self_similarity import LINE_SLICES, holds_only_lines, is_impulse
from decode.coherent.view import View

_MAX_PATCHES = 300  # in a block: a limit on work
_MOSTLY = 0.75  # of a signal's power: a product of clipping also shows for a moment as the clipping begins or ends
_NEARLY = 0.8  # the share of a box, along each axis, that counts as all of it; the edges of a faint region are rough
# The ratio of levels allowed within one signal. OFDM has ripple, and a first detection may be strong by luck.
_ALIKE = 4.0


@dataclass
class Found:
    """What a search gave.

    Attributes:
        lines: The coherent patches that hold only steady lines, which are left to the tone decoder.
        complete: False if the limit on work left some patches unexamined.
        slices, share: How many slices were worth searching, and the share of those that was searched. The caller fills
            these in.
    """

    signals: list[Signal] = field(default_factory=list)
    lines: list[Signal] = field(default_factory=list)
    complete: bool = True
    slices: int = 0
    share: float = 1.0

    @property
    def sure(self) -> list[Signal]:
        return [each for each in self.signals if not each.doubt]


def find_signals(view: View, searched: Box, going_on: Sequence[Box], skipped: Sequence[Box]) -> Found:
    """Outline the signals in the `going_on` boxes, then search for new ones outside the `skipped` boxes."""
    found = Found()
    for box in going_on:
        signal = signal_at(view, view.clipped(box), _boxes(found.signals), grows=False)
        if signal and signal.fringe.is_confirmed:
            found.signals.append(signal._replace(goes_on=True))
    examined = [*(each.reach for each in found.signals), *skipped]
    beside: list[Box] = []
    sweeps = [each for each in found.signals if is_wide_sweep(view, each)]
    for work, patch in enumerate(_interleaved(coherent_patches(view, searched, examined), beside)):
        if work >= _MAX_PATCHES or sweeps:  # the wrong folds of a wide sweep would use up all the work
            found.complete = False
            break
        examined.append(patch)
        if not (signal := signal_at(view, patch, _boxes(found.signals), grows=True)):
            continue
        box = signal.region.box
        examined.append(signal.reach)
        if is_impulse(view, signal.region):
            peak = box.first + int(signal.region.cells.sum(axis=1).argmax())
            examined.append(view.whole._replace(first=peak, stop=peak + 1))  # an impulse is coherent at many folds
        elif box.stop - box.first >= LINE_SLICES and holds_only_lines(view, box):
            found.lines.append(signal)
        elif _is_signal(signal, view):
            found.signals = _joined(view, signal, found.signals)
            examined.append(found.signals[-1].reach)
            sweeps = [each for each in found.signals[-1:] if is_wide_sweep(view, each)]
            beside += _next_channels(view, box)
    kept = [each for each in found.signals if not any(may_be_fold(each, sweep) for sweep in sweeps)]
    found.signals = with_doubts(kept, found.lines, view)
    return found


def _interleaved(patches: Iterable[Box], urgent: list[Box]) -> Iterator[Box]:
    """Yield each patch, followed by any that the caller has meanwhile added to `urgent`."""
    for patch in patches:
        yield patch
        while urgent:
            yield urgent.pop()


def _next_channels(view: View, box: Box) -> list[Box]:
    """The coherent boxes beside a narrow, lasting signal. The search would miss them, as they share its tiles."""
    if box.high - box.low > TILE_COLUMNS or box.stop - box.first < LINE_SLICES:
        return []
    lows = [box.high, box.high + LINE_BINS, box.low - LINE_BINS, box.low - 2 * LINE_BINS]
    boxes = (box._replace(low=low, high=low + LINE_BINS) for low in lows)
    return [
        each
        for each in boxes
        if view.clipped(each) == each and (fringe := fit_fringe(view, each)) and fringe.is_confirmed
    ]


def _boxes(signals: Sequence[Signal]) -> list[Box]:
    return [each.region.box for each in signals]


def _joined(view: View, new: Signal, signals: Sequence[Signal]) -> list[Signal]:
    """Return the signals with a new one last. If one region covers it and similar neighbours, that replaces them all.

    The first region of a faint, wide signal may stop short by chance, and would then block the region of the rest.
    """
    if alike := [each for each in signals if _are_alike(new, each)]:
        rest = [each for each in signals if not _are_alike(new, each)]
        firsts, stops, lows, highs = zip(*_boxes([new, *alike]), strict=True)
        spanned = Box(min(firsts), max(stops), min(lows), max(highs))
        whole = signal_at(view, spanned, _boxes(rest), grows=True)
        if whole and whole.fringe.is_confirmed and _holds(whole.region.box, spanned):
            return _joined(view, whole._replace(goes_on=any(each.goes_on for each in alike)), rest)
    return [*signals, new]


def _holds(outer: Box, inner: Box) -> bool:
    """Whether a box has nearly all of another's cells."""
    slices = min(outer.stop, inner.stop) - max(outer.first, inner.first)
    columns = min(outer.high, inner.high) - max(outer.low, inner.low)
    return slices > _NEARLY * (inner.stop - inner.first) and columns > _NEARLY * (inner.high - inner.low)


def _are_alike(one: Signal, other: Signal) -> bool:
    """Whether two signals touch in time or in frequency, and one of them is wide, at about one level."""
    a, b = one.region.box, other.region.box
    widest = max(a.high - a.low, b.high - b.low)
    touch = (
        a.first <= b.stop and b.first <= a.stop and max(a.low - b.high, b.low - a.high) < widest / GUARD_BAND_DIVISOR
    )
    return touch and widest > WIDE_COLUMNS and 1 / _ALIKE < one.region.cells.mean() / other.region.cells.mean() < _ALIKE


def _is_signal(signal: Signal, view: View) -> bool:
    """Return whether to keep a coherent region as a signal.

    It must be long or wide enough to be told from a line, and must stand over the ripple of the receivers' shared
    noise.
    """
    cells = signal.region.cells
    is_tested = len(cells) >= LINE_SLICES or signal.width > NARROW_CELLS
    stands_out = cells.mean(axis=0).max() > RIPPLE * view.floor
    return bool(signal.fringe.is_confirmed and is_tested and stands_out and not _may_be_clipping(signal, view))


def _may_be_clipping(signal: Signal, view: View) -> bool:
    """Receivers that clip alike make the same products, which are as coherent as any signal."""
    box, cells, _ = signal.region
    peaks = np.maximum(cells.max(axis=1), 0) * view.block.noise
    under = [peaks[peaks < each.products[box.rows] * each.noise].sum() for each in view.block.spectrograms]
    return bool(2 * np.count_nonzero(under > _MOSTLY * peaks.sum()) > len(under))
