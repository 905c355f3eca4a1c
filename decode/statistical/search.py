"""Listing every candidate that could matter, with bounded work.

The first pass is a plain coincidence test, and settles most peaks. The second takes those that it left open, and
looks for all their other readings: tones that some channels missed, and tones outside the band.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from decode.channel import Band
from decode.residues import Floats, Mask
from decode.statistical.candidates import GATE_SIGMAS, Candidates, row_sums
from decode.statistical.evidence import FAINT, WIDE, Evidence, median
from decode.statistical.unfolding import fold_range, sieve

MAX_UNFOLDED = 50_000_000  # frequencies tried in a frame
MAX_CELLS = 4_000_000  # coincidences of two channels that are followed up, times the number of channels
MAX_CANDIDATES = 60_000
_MAX_LONE_FOLDS = 16  # past this, a peak that only one channel could see says nothing of use
_MAX_OUTSIDE_FOLDS = 4000
_FEW_PEAKS, _NOISE_PEAKS = 64, 3


@dataclass(frozen=True)
class Shortlist:
    """The candidates of one frame.

    Attributes:
        inside: Which are in the band. The rest only compete for peaks.
        outside_hz: The width that was searched beyond the band.
        crowding: How much oftener unrelated peaks coincide than they would at random; a raster makes it large.
        complete: False if a limit on work was met.
    """

    candidates: Candidates
    inside: Mask
    outside_hz: float
    crowding: float
    complete: bool


def find_candidates(evidence: Evidence, band_hz: Band) -> Shortlist:
    """Search the band, and as much beyond it as can reach the receivers."""
    # A tone on the band's edge is measured outside it half of the time.
    margin_hz = 3 * median(evidence.sigma_hz) + 2 * evidence.clock_sigma.max() * max(map(abs, band_hz))
    edges_hz = [edge for channel in evidence.channels for edge in channel.passband_hz or ()]
    reach_hz = min(band_hz[0] - margin_hz, *edges_hz, math.inf), max(band_hz[1] + margin_hz, *edges_hz, -math.inf)
    search = _Search(evidence)
    counts = evidence.counts(evidence.usable)
    # A channel that has few of the peaks is half deaf, and would veto the rest.
    hearing = search.ordered(counts > 0.6 * median(counts))

    found = search.unanimous(hearing, evidence.usable, reach_hz)
    is_open = _open_peaks(evidence, found)
    partial = search.partial(is_open, reach_hz)
    parts = [found, partial, search.lone(is_open, reach_hz)]
    if not edges_hz and _has_loose_ends(evidence, found, partial):
        beyond_hz = max(2 * (band_hz[1] - band_hz[0]), *map(abs, band_hz))
        beyond_hz = min(beyond_hz, _MAX_OUTSIDE_FOLDS / 2 * evidence.rate_hz[hearing[0]])
        reach_hz = reach_hz[0] - beyond_hz, reach_hz[1] + beyond_hz
        # Among many open peaks a reading that skips channels is weak anyway, and needs no rival from outside.
        few = evidence.counts(is_open).max() <= _FEW_PEAKS
        parts.append(search.partial(is_open, reach_hz) if few else search.unanimous(hearing, is_open, reach_hz))
    outside_hz = reach_hz[1] - reach_hz[0] - (band_hz[1] - band_hz[0])

    candidates = Candidates.join(parts).distinct(evidence)
    excess_hz = np.maximum(band_hz[0] - candidates.frequency_hz, candidates.frequency_hz - band_hz[1])
    # The user vouches for the band, unless a passband says that a twin further out can get in as well.
    vouched = (excess_hz < 2 * margin_hz) | ((candidates.hits == len(counts)) & (not edges_hz))
    keep = ~(_are_twins(candidates, excess_hz) & vouched)
    if keep.sum() > MAX_CANDIDATES:
        keep[np.argsort(np.where(keep, -candidates.hits, 0), kind="stable")[MAX_CANDIDATES:]] = False
        search.complete = False
    inside = excess_hz <= 3 * np.sqrt(candidates.variance)
    return Shortlist(candidates[keep], inside[keep], outside_hz, search.crowding, search.complete)


class _Search:
    """The passes of one frame's search, which draw on one allowance of work."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.unfolded_left = MAX_UNFOLDED
        self.pairs_left = MAX_CELLS // len(evidence.channels)
        self.crowding = 1.0
        self.complete = True
        self._none = Candidates.start(evidence, np.zeros(0, np.intp), np.zeros(0))

    def ordered(self, wanted: Mask) -> list[int]:
        """The wanted channels, those with the fewest folds first."""
        return [index for index in (-self.evidence.span_hz).argsort(kind="stable").tolist() if wanted[index]]

    def unanimous(self, channels: list[int], chosen: Mask, band_hz: Band) -> Candidates:
        """Candidates with a peak in each of the given channels that could see them."""
        if len(channels) < 2:
            return self._none
        found = self._pairs(channels[0], channels[1], chosen, band_hz)
        for index in channels[2:]:
            if len(found):
                found = found.extend(self.evidence, index)
                found = found[found.hit[:, index] | ~self.evidence.visible(found.frequency_hz)[:, index]]
        for index in set(range(len(self.evidence.channels))) - set(channels):
            found = found.extend(self.evidence, index)
        return found

    def partial(self, chosen: Mask, band_hz: Band) -> Candidates:
        """Candidates with chosen peaks in any two channels, less those with the fewest peaks if there is a glut."""
        counts = self.evidence.counts(chosen)
        channels = self.ordered(counts > 0)
        # In a large rig, a tone that hardly any channel sees is not worth the pairs: keep to neighbours on a ring.
        pairs = [
            (a, b)
            for (i, a), (j, b) in itertools.combinations(enumerate(channels), 2)
            if min(j - i, len(channels) + i - j) <= 3
        ]
        if len(counts) > 3 and counts.max() <= _NOISE_PEAKS and (self.evidence.kind[chosen] == FAINT).all():
            # This is what noise leaves in every frame, and only three such peaks could make a tone. Any three
            # channels include two from the same half.
            pairs = [pair for half in (channels[::2], channels[1::2]) for pair in itertools.combinations(half, 2)]
        found = Candidates.join([self._none, *(self._pairs(a, b, chosen, band_hz) for a, b in pairs)])
        if not len(found):
            return found
        for index in range(len(self.evidence.channels)):
            found = found.extend(self.evidence, index)
        # What is dropped here is so common by chance that its peaks do as well counted among the false ones.
        could_hit = row_sums(
            self.evidence.visible(found.frequency_hz) & (self.evidence.counts(self.evidence.usable) > 0)
        )
        for least in range(3, len(self.evidence.channels) + 1):
            if len(found) > 2000 + 4 * self.evidence.size:
                enough = found.hits >= np.minimum(least, could_hit)
                found, could_hit = found[enough], could_hit[enough]
        return found

    def lone(self, chosen: Mask, band_hz: Band) -> Candidates:
        """Candidates of one peak, where no second channel can see."""
        evidence, parts = self.evidence, [self._none]
        if (np.isinf(evidence.high_hz)).sum() > 1:
            return self._none
        for index in np.flatnonzero(evidence.counts(chosen)).tolist():
            low_hz, high_hz = self._seen_by([index], band_hz)
            folds = fold_range(evidence.rate_hz[index], (low_hz, high_hz))
            if len(folds) <= _MAX_LONE_FOLDS:
                place_hz, peak = evidence.places(index, chosen)
                frequency_hz = (place_hz + evidence.rate_hz[index] * np.array(folds)[:, None]).ravel()
                alone = (
                    (frequency_hz >= low_hz)
                    & (frequency_hz <= high_hz)
                    & (row_sums(evidence.visible(frequency_hz)) == 1)
                )
                parts.append(Candidates.start(evidence, np.tile(peak, len(folds))[alone], frequency_hz[alone]))
        return Candidates.join(parts)

    def _seen_by(self, channels: list[int], band_hz: Band) -> Band:
        return max(band_hz[0], *self.evidence.low_hz[channels]), min(band_hz[1], *self.evidence.high_hz[channels])

    def _pairs(self, first: int, second: int, chosen: Mask, band_hz: Band) -> Candidates:
        """Unfold one channel's chosen peaks, and keep the frequencies that meet a chosen peak of another."""
        evidence = self.evidence
        band_hz = self._seen_by([first, second], band_hz)
        target_hz, target = evidence.places(second, chosen)
        if band_hz[0] >= band_hz[1] or not len(target):
            return self._none
        top_hz = np.array(max(map(abs, band_hz)))
        target_variance = evidence.variance(target, top_hz)
        folds = fold_range(evidence.rate_hz[first], band_hz)
        fold_count = folds.stop - folds.start
        parts = [self._none]
        # Wide peaks go apart, or their gates would be every line's too.
        for wide in (False, True)[: 1 + evidence.has_wide]:
            place_hz, peak = evidence.places(first, chosen & ((evidence.kind == WIDE) == wide))
            if len(peak) * fold_count > self.unfolded_left or (len(peak) and self.pairs_left <= 0):
                best = np.argsort(evidence.sigma_hz[peak], kind="stable")[
                    : self.unfolded_left // fold_count * (self.pairs_left > 0)
                ]
                place_hz, peak, self.complete = place_hz[best], peak[best], False
            if not len(peak):
                continue
            variance = evidence.variance(peak, top_hz)
            gate_hz = GATE_SIGMAS * np.sqrt(target_variance + variance.max())
            rates_hz = evidence.rate_hz[first], evidence.rate_hz[second]
            row, frequency_hz, whole = sieve(
                place_hz, rates_hz[0], band_hz, target_hz, gate_hz, rates_hz[1], self.pairs_left
            )
            self.unfolded_left -= len(peak) * fold_count
            self.pairs_left -= len(row)
            self.complete &= whole
            if not len(row):
                continue
            other, offset_hz = evidence.neighbours(second, frequency_hz)
            near = (offset_hz**2 < GATE_SIGMAS**2 * (variance[row] + evidence.variance(other, top_hz))).any(axis=0)
            found = Candidates.start(evidence, peak[row[near]], frequency_hz[near]).extend(evidence, second)
            parts.append(found[found.hit[:, second]])
            if len(parts[-1]) > len(peak) + 2:
                tries = len(peak) * (band_hz[1] - band_hz[0]) / rates_hz[0] * len(target) / rates_hz[1]
                self._note_crowding(parts[-1], [first, second], tries * _mean_gate_hz(variance, target_variance))
        return Candidates.join(parts)

    def _note_crowding(self, found: Candidates, channels: list[int], by_chance: float) -> None:
        """Compare the coincidences beyond one for each peak with the number that chance would give."""
        first, second = found.peak[:, channels].T
        pairs = len(np.unique(first * self.evidence.size + second))  # a common period repeats the same pair
        by_chance *= pairs / len(found)
        ratio = (pairs - np.count_nonzero(np.bincount(first)) - 4 * math.sqrt(by_chance) - 2) / by_chance
        # Peaks on a grid meet dead centre, and a gate is five times as wide as the likelihood's own peak.
        self.crowding = max(self.crowding, 1 + 5 * (ratio - 1))


def _mean_gate_hz(first: Floats, second: Floats) -> float:
    """The full width of the gate, averaged over a sample of the pairs of variances."""
    first, second = (variance[:: len(variance) // 64 + 1] for variance in (first, second))
    return 2 * GATE_SIGMAS * float(np.sqrt(first[:, None] + second).mean())


def _open_peaks(evidence: Evidence, found: Candidates) -> Mask:
    """The peaks that may have another reading: all but those of candidates that nothing disputes."""
    uses = np.bincount(found.peak[found.hit], minlength=evidence.size + 1)
    private = row_sums(uses[found.peak] == 1)
    # Three private peaks will do in a crowd, where chance disputes some peak of most tones, and in a frame
    # that has no clear peak left over to make a rival of.
    tidy = not (evidence.usable & (uses == 0) & (evidence.kind != FAINT)).any()
    enough = np.minimum(3, row_sums(evidence.visible(found.frequency_hz))) if tidy or len(found) > 200 else 4
    is_open = evidence.usable.copy()
    is_open[found.peak[private >= enough]] = False
    return is_open


def _has_loose_ends(evidence: Evidence, found: Candidates, partial: Candidates) -> bool:
    """Whether some reading in the band could be the shadow of a tone outside it."""
    count = len(evidence.channels)
    if count < 3 or not len(partial):
        return False
    whole = np.zeros(evidence.size + 1, bool)
    whole[found.peak[found.hits == count]] = whole[-1] = True
    # With only three channels, even a reading that has them all may be two peaks of such a tone and a stray.
    return not whole[evidence.usable if count == 3 else partial.peak].all()


def _are_twins(candidates: Candidates, excess_hz: Floats) -> Mask:
    """Mark candidates outside the band whose peaks are exactly those of one that is further in."""
    twins = np.zeros(len(candidates), bool)
    if (excess_hz >= 0).any():
        order = np.lexsort([excess_hz, *candidates.peak.T])
        twins[order[1:]] = (np.diff(candidates.peak[order], axis=0) == 0).all(axis=1)
    return twins & (excess_hz >= 0)
