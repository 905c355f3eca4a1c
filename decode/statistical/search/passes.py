"""Listing every candidate that could matter, with bounded work.

The first pass asks for a coincidence in all channels, and settles most peaks. The peaks that it leaves open are
searched for other explanations: tones that some channels missed, and tones on which the receivers disagree.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from decode.channel import Band
from decode.compiling import compiled
from decode.residues import FAINT_DB, Floats, Indices, Mask
from decode.statistical.candidates import Candidates, row_sums, tally
from decode.statistical.evidence import GATE_SIGMAS, Evidence, median
from decode.statistical.model.scatter import ScatterGrid
from decode.statistical.search.duplicates import are_twins, distinct
from decode.statistical.search.gating import matched
from decode.statistical.search.unfolding import fold_range, sieve

# Limits on work, each about a second's worth.
MAX_UNFOLDED = 50_000_000  # frequencies tried in a frame
MAX_CELLS = 4_000_000  # coincidences of two channels that are followed up, times the number of channels
MAX_CANDIDATES = 60_000
_MAX_LONE_FOLDS = 16  # past this, a peak that only one channel could see says nothing of use
_MAX_WIDE_PAIRS = 20_000
_OVERFLOW_CANDIDATES = 2000  # more candidates than this, plus four for each peak, are a candidate overflow
_NOISE_PEAKS = 3  # noise alone leaves up to this many faint peaks in a channel
_ACTIVE_SHARE = 0.6  # a channel with less than this share of the median count of peaks is not required to agree
_CROWD = 200  # with more tones than this, most of them share some peak by chance
_EDGE_SIGMAS = 3.0  # a tone that is measured this far outside the band still counts as inside
_TOP_PEAKS = 3  # how many of each channel's strongest peaks are also matched by themselves


@dataclass(frozen=True)
class Shortlist:
    """The candidates of one frame.

    Attributes:
        inside: Marks the candidates in the band. The rest, which a passband lets in, only compete for peaks.
        reach_hz: The range that was searched: the band, widened to hold the passbands.
        complete: False if a limit on work was met.
        least_hits: After a candidate overflow, candidates with fewer peaks than this were dropped; otherwise 0.
    """

    candidates: Candidates
    inside: Mask
    reach_hz: Band
    complete: bool
    least_hits: int


def find_candidates(evidence: Evidence, band_hz: Band, scatter_grid: ScatterGrid, crowded: Mask) -> Shortlist:
    """Search the band, and what the passbands let in beyond it.

    A `crowded` peak, which lies on a raster, is never settled by the first pass.
    """
    # A tone on the band's edge is measured outside it half of the time.
    margin_hz = _EDGE_SIGMAS * math.hypot(median(evidence.sigma_hz), evidence.scatter_hz)
    margin_hz += 2 * max(evidence.clock_sigma.tolist()) * max(map(abs, band_hz))
    edges_hz = [edge for channel in evidence.channels for edge in channel.passband_hz or ()]
    edges_hz += [band_hz[0] - margin_hz, band_hz[1] + margin_hz]
    reach_hz = evidence.distinct((min(edges_hz), max(edges_hz)))

    search = _Search(evidence)
    active = search.active_channels(evidence.usable & ~evidence.own)
    if len(active) < 2:
        active = search.active_channels(evidence.usable)
    found = search.unanimous(active, evidence.usable, reach_hz)
    is_open = _open_peaks(evidence, found) | crowded
    parts = [found, search.partial(is_open, reach_hz), search.lone(is_open | evidence.own, reach_hz)]
    if (is_open & evidence.clear).any():
        parts.append(
            scattered(replace(evidence, usable=is_open | evidence.own), is_open, reach_hz, scatter_grid.widest_hz)
        )
        # A wide gate takes the nearest peak, which may be faint and unrelated. So also try the strongest few alone.
        if evidence.has_levels and ((top := evidence.strongest(evidence.clear, _TOP_PEAKS)) != evidence.usable).any():
            parts.append(scattered(replace(evidence, usable=top), top, reach_hz, scatter_grid.widest_hz))

    candidates = distinct(evidence, Candidates.join(parts), scatter_grid)
    excess_hz = np.maximum(band_hz[0] - candidates.frequency_hz, candidates.frequency_hz - band_hz[1])
    # In a band of exactly one period the two edges meet.
    keep = ~(are_twins(candidates, excess_hz) & (excess_hz < 2 * margin_hz))
    count = np.count_nonzero(keep)
    complete = bool(search.allowance.min() >= 0 and count <= MAX_CANDIDATES)
    if count > MAX_CANDIDATES:
        keep[np.argsort(np.where(keep, -candidates.hits, 0), kind="stable")[MAX_CANDIDATES:]] = False
    inside = excess_hz <= _EDGE_SIGMAS * np.sqrt(candidates.variance)
    return Shortlist(
        candidates if keep.all() else candidates[keep], inside[keep], reach_hz, complete, search.least_hits
    )


def scattered(evidence: Evidence, is_open: Mask, band_hz: Band, widest_hz: float) -> Candidates:
    """Match the clear peaks that are still open, through the widest gates in which a match still means something.

    Gates for a scatter s cover a share o = 2·√2·4.5·s·n/span of a channel with n peaks. A peak then makes folds·o
    pairs by chance, and folds·o^(L-1) whole ghosts.
    """
    loose = is_open & evidence.clear
    counts = evidence.counts(loose)
    if np.count_nonzero(counts) < 2:
        return _none(evidence)
    channels = _Search(evidence).active_channels(loose)
    folds = max((band_hz[1] - band_hz[0]) / evidence.span_hz.max(), 1)
    share = min(0.5, (2 / folds) ** (1 / max(len(channels) - 1, 1)), _MAX_WIDE_PAIRS / (folds * counts.max()))
    peak_spacing_hz = float((evidence.span_hz[channels] / counts[channels]).min())
    scatter_hz = min(widest_hz, share * peak_spacing_hz / (2 * math.sqrt(2) * GATE_SIGMAS))
    if scatter_hz <= evidence.scatter_hz:
        return _none(evidence)
    return _Search(evidence.gated_for(scatter_hz)).unanimous(channels, loose, band_hz)


def pairs_of(evidence: Evidence, chosen: Mask, band_hz: Band) -> Candidates:
    """Return the frequencies at which chosen peaks of two channels or more meet."""
    return _Search(replace(evidence, usable=chosen)).partial(chosen, evidence.distinct(band_hz))


def _none(evidence: Evidence) -> Candidates:
    shape = 0, len(evidence.channels)
    return Candidates(np.zeros(shape, np.intp), np.zeros(shape), np.zeros(shape))


class _Search:
    """The passes of one frame's search, which draw on one allowance of work."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence
        self.allowance = np.array([MAX_UNFOLDED, MAX_CELLS // len(evidence.channels)])
        self.least_hits = 0

    def ordered(self, wanted: Mask) -> list[int]:
        """Return the wanted channels, ordered so that those with the fewest Nyquist zones in the band come first."""
        return sorted(wanted.nonzero()[0].tolist(), key=self.evidence.span_hz.item, reverse=True)

    def active_channels(self, chosen: Mask) -> list[int]:
        """Return the channels that have a fair share of the chosen peaks, those with the fewest Nyquist zones first."""
        counts = self.evidence.counts(chosen)
        return self.ordered(counts > _ACTIVE_SHARE * median(counts))

    def unanimous(self, channels: list[int], chosen: Mask, band_hz: Band) -> Candidates:
        """Candidates with a peak in each of the given channels that could see them."""
        if len(channels) < 2:
            return _none(self.evidence)
        seeds = sieve(self.evidence, [(channels[0], channels[1])], chosen, band_hz, self.allowance)
        return matched(self.evidence, seeds, channels[2:])

    def partial(self, chosen: Mask, band_hz: Band) -> Candidates:
        """Candidates with chosen peaks in any two channels.

        On a candidate overflow, those with the fewest peaks are dropped.
        """
        counts = self.evidence.counts(chosen)
        if len(channels := self.ordered(counts > 0)) < 2:
            return _none(self.evidence)
        # In a large rig, trying all pairs would only add tones that hardly any channel sees. So put the channels on a
        # ring, and pair each with three neighbours on either side.
        pairs = [
            (a, b)
            for (i, a), (j, b) in itertools.combinations(enumerate(channels), 2)
            if min(j - i, len(channels) + i - j) <= 3
        ]
        if len(counts) > 3 and counts.max() <= _NOISE_PEAKS and (self.evidence.margin_db[chosen] < FAINT_DB).all():
            # Noise leaves a few faint peaks like these in every frame, and it would take three of them to make a tone.
            # Any three channels include two from the same half, so pairs within each half are enough.
            pairs = [pair for half in (channels[::2], channels[1::2]) for pair in itertools.combinations(half, 2)]
        if not pairs:
            return _none(self.evidence)
        found = matched(self.evidence, sieve(self.evidence, pairs, chosen, band_hz, self.allowance))
        if len(found) <= _OVERFLOW_CANDIDATES:
            return found
        # The candidates dropped here arise so often by chance that their peaks are modelled well enough as strays.
        could_hit = row_sums(
            self.evidence.visible(found.frequency_hz) & (self.evidence.counts(self.evidence.usable) > 0)
        )
        for least in range(3, len(self.evidence.channels) + 1):
            if len(found) > _OVERFLOW_CANDIDATES + 4 * self.evidence.size:
                enough = found.hits >= np.minimum(least, could_hit)
                found = found[enough]
                could_hit = could_hit[enough]
                self.least_hits = least
        return found

    def lone(self, chosen: Mask, band_hz: Band) -> Candidates:
        """Candidates of one peak, where no second channel can see."""
        evidence, seeds = self.evidence, [np.zeros((0, 3))]
        if np.count_nonzero(np.isinf(evidence.high_hz)) > 1:
            return _none(self.evidence)
        for index in np.flatnonzero(evidence.counts(chosen)).tolist():
            low_hz = max(band_hz[0], evidence.low_hz[index])
            high_hz = min(band_hz[1], evidence.high_hz[index])
            folds = fold_range(evidence.rate_hz[index], (low_hz, high_hz))
            if len(folds) <= _MAX_LONE_FOLDS:
                alias_hz, peak = evidence.places(index, chosen)
                frequency_hz = (alias_hz + evidence.rate_hz[index] * np.array(folds)[:, None]).ravel()
                alone = (
                    (frequency_hz >= low_hz)
                    & (frequency_hz <= high_hz)
                    & (row_sums(evidence.visible(frequency_hz)) == 1)
                )
                seeds.append(np.column_stack([np.tile(peak, len(folds)), frequency_hz, np.full(len(alone), -1)])[alone])
        return matched(evidence, np.concatenate(seeds))  # the tone may still leak into the other channels


def _open_peaks(evidence: Evidence, found: Candidates) -> Mask:
    """Mark the peaks that may have another explanation: all but those of undisputed candidates."""
    is_open = evidence.usable & ~evidence.own
    uses = tally(found.peak, np.ones(len(found)), evidence.size)
    _settle(is_open, found.peak, uses, evidence.visible(found.frequency_hz), evidence.clear)
    return is_open


@compiled
def _settle(is_open: Mask, peak: Indices, uses: Floats, visible: Mask, clear: Mask) -> None:
    """Clear `is_open` at the peaks of each candidate that has enough peaks which no other candidate takes."""
    all_clear_taken = True
    for at in range(len(clear)):
        all_clear_taken &= uses[at] > 0 or not clear[at]
    for row in range(len(peak)):
        private = seeing = 0
        for index in range(peak.shape[1]):
            private, seeing = private + (uses[peak[row, index]] == 1), seeing + visible[row, index]
        # Three unshared peaks are enough in a crowded frame, or if no clear peak is left over to make a rival.
        if private >= (min(3, seeing) if all_clear_taken or len(peak) > _CROWD else 4):
            for index in range(peak.shape[1]):
                is_open[peak[row, index]] = False
