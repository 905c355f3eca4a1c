"""Planning the search for an unknown timing: which patch to use, and around which delays to look."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from decode.bursts.detect.spectrogram import LINE_BINS, Box, Spectrogram
from decode.receiver.calibration import MAX_DELAY_S
from decode.residues import Floats

PATCH_SLICES, PATCH_COLUMNS = 16, 24  # a short packet, whose 384 looks detect a coherence of 0.3
NEAR_S = 0.5e-3  # the accuracy of a delay that is measured from power spectrograms
_WIDER = 4  # a patch of a signal that folds over itself needs this many times the looks, for a coherence of 0.15
# Successive attempts search these ranges of delay in turn, as work grows with the range. 8 ms suits most USB radios.
_FAR_S = 8e-3, 20e-3, MAX_DELAY_S
_ALIKE = 0.7  # two receivers' total powers show the same event if they correlate this well
_FLAT = 2.0  # a patch with under this many times its slices' mean power is not a separate signal
_FLOOR_SLICES = 128  # a floor that is the mean of fewer slices is uneven by chance
_UNEVEN, _SMOOTHED_BINS = 1.15, 32  # smoothed over this many bins, a floor of noise alone varies a quarter as much


class SearchPlan(NamedTuple):
    """A patch of one receiver, in its own bins, and the delays to search.

    Attributes:
        lags: Each receiver's delay, in slices beyond its calibration; or None to search around no delay at all.
    """

    patch: Box
    lags: Floats | None
    reach_s: float


def search_plans(spectrograms: Sequence[Spectrogram], own: Spectrogram, attempt: int) -> Iterator[SearchPlan]:
    """Yield the searches of one attempt, from the cheapest."""
    narrow = _loudest(own, PATCH_COLUMNS)
    lags = np.array([_lag(own, each) for each in spectrograms])
    yield SearchPlan(narrow, lags, NEAR_S)
    is_flat = own.cut(own.power, narrow).mean() < _FLAT * own.power[narrow.rows].mean()
    if is_flat:
        wide = _loudest(own, min(_WIDER * PATCH_COLUMNS, own.bins // 2))
        yield SearchPlan(wide, lags, NEAR_S)
    if not lags.any():
        yield SearchPlan(wide, None, _FAR_S[0]) if is_flat else SearchPlan(narrow, None, _FAR_S[attempt % len(_FAR_S)])


def has_uneven_floors(spectrograms: Sequence[Spectrogram]) -> bool:
    """Return whether most floors have steps, as they do where the folds of a steady wide signal begin and end.

    A receiver that aliases has no filter to shape its noise. A low percentile takes narrow signals off.
    """
    if min(each.observed.sum() for each in spectrograms) < _FLOOR_SLICES:
        return False
    floors = (scipy.ndimage.percentile_filter(each.floor, 25, _SMOOTHED_BINS, mode="wrap") for each in spectrograms)
    uneven = [bool(np.quantile(each, 0.9) > _UNEVEN * np.quantile(each, 0.1)) for each in floors]
    return 2 * sum(uneven) >= len(uneven)


def _loudest(each: Spectrogram, columns: int) -> Box:
    """Return the patch with the highest mean log power. With logarithms, one strong line cannot decide the choice."""
    level = scipy.ndimage.uniform_filter(np.log1p(each.power), (PATCH_SLICES, columns), mode=("constant", "wrap"))
    row, place = divmod(int(level.argmax()), each.bins)
    first = max(row - PATCH_SLICES // 2, 0)
    low = place - columns // 2
    return Box(first, first + PATCH_SLICES, low, low + columns)


def _lag(own: Spectrogram, other: Spectrogram) -> int:
    """How many slices later another receiver's whole power rises and falls, or 0 if that does not show."""
    mine, theirs = (_changes(each) for each in (own, other))
    correlation = np.correlate(theirs, mine, "full")
    return int(correlation.argmax()) - len(mine) + 1 if correlation.max() > _ALIKE else 0


def _changes(each: Spectrogram) -> Floats:
    level = np.log1p(each.power[:, ::LINE_BINS]).mean(axis=1)
    changes = (level - np.median(level[each.observed])) * each.observed
    return np.asarray(changes / (np.linalg.norm(changes) + 1e-30))
