"""Adding the tones of a receiver that is fast enough to resolve the band alone, whatever the others show.

The other receivers may be deaf, may have recorded at another time, or may fold all of a clock's harmonics onto a few
aliases. None of that is evidence against what a fast receiver clearly shows. Its tone is rejected in only two cases: if
the peak fits a frequency outside the band in all receivers, or if a faster receiver, which also resolves the band,
should show the tone and does not.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band
from decode.residues import FAINT_DB, Mask, ResidueSet, Tone
from decode.statistical.association import Association, associate
from decode.statistical.estimates import fuse
from decode.statistical.evidence import Evidence
from decode.statistical.priors import LearntPriors
from decode.statistical.search.greedy import greedy_fit, strongest
from decode.statistical.series.overtones import with_overtones_doubted
from decode.stream.diagnosis.strays import near_alias
from decode.stream.prepared_frame import PreparedFrame, are_same_signal, place

# If adding the other receivers raises σ by this factor, the cause is merged peaks and not scatter.
_MERGED_SIGMA_RATIO = 10.0
_FOLDS_BEYOND = 15  # each way, which is as far as a fast receiver's input is likely to reach


def with_unaliased(
    lines: list[Tone], sets: Sequence[ResidueSet], joint: Association, band_hz: Band
) -> tuple[list[Tone], Mask]:
    """Add to a rig's lines the likely tones that any one receiver resolves alone.

    Returns the lines, which keep their order, and a mask of the peaks that the added tones explain.
    """
    evidence, lines = joint.evidence, list(lines)
    peaks = np.arange(evidence.size + 1) < evidence.size  # all but the blank element at the end
    explained = np.zeros(evidence.size + 1, bool)
    for index, residues in enumerate(sets):
        if len(sets) == 1 or not residues.channel.resolves(band_hz):
            continue
        scale = float(evidence.rate_hz[index] / residues.channel.rate_hz)
        own = (_scaled(tone, scale) for tone in _alone(residues, band_hz) if not tone.reason)
        own = (_with_twins(tone, residues, lines) for tone in own)
        better = [tone for tone in own if not any(_stands(line, tone, residues) for line in lines)]
        for other in sets:
            better = _not_refuted(better, residues, other, band_hz)
        for tone in _not_foreign(better, index, joint, band_hz):
            place(tone, lines, residues.bin_hz)
            is_near = near_alias(evidence, peaks, np.array([tone.frequency_hz]), np.array(tone.width_hz / 2))
            explained[peaks] |= is_near[:, 0]
    return lines, explained


def _stands(line: Tone, tone: Tone, residues: ResidueSet) -> bool:
    """Return whether the whole rig's `line` should be kept in place of one receiver's `tone`.

    It should if they are the same signal, and the line is at least as good an estimate or shows the signal to be
    pickup.
    """
    is_merged = line.sigma_hz > _MERGED_SIGMA_RATIO * tone.sigma_hz
    is_as_good = not (line.reason or is_merged or tone.harmonic)  # a series' levels are best measured without folding
    is_pickup = line.reason == "spur" and residues.channel.center_hz != 0  # only a mixer's output has pickup
    return are_same_signal(tone, line, residues.bin_hz) and bool(is_as_good or is_pickup or tone.reason)


def _not_refuted(tones: list[Tone], own: ResidueSet, other: ResidueSet, band_hz: Band) -> list[Tone]:
    """Drop one receiver's tones that a faster receiver, which also resolves the band, should show and does not."""
    if not tones or other.channel.rate_hz <= own.channel.rate_hz or not other.channel.resolves(band_hz):
        return tones
    mine, theirs = Evidence.of([own]), Evidence.of([other])
    if not theirs.has_levels or not theirs.clear.any():
        return tones
    # Gains may differ, so levels count from each receiver's strongest peak.
    gain_db = theirs.power_dbfs[theirs.usable].max() - mine.power_dbfs[mine.usable].max()
    threshold_dbfs = np.median((theirs.power_dbfs - theirs.margin_db)[:-1])
    peaks = np.arange(theirs.size + 1) < theirs.size

    def is_refuted(tone: Tone) -> bool:
        spread_db = 10 * np.log10(1 + tone.width_hz / max(other.bin_hz, tone.sigma_hz))
        level_dbfs = (tone.power_dbfs or 0.0) + gain_db - spread_db
        is_there = near_alias(theirs, peaks, np.array([tone.frequency_hz]), np.array(tone.width_hz / 2)).any()
        return bool(not is_there and level_dbfs > threshold_dbfs + FAINT_DB)

    return [tone for tone in tones if not is_refuted(tone)]


def _alone(residues: ResidueSet, band_hz: Band) -> list[Tone]:
    """Decode one receiver's peaks by themselves."""
    unfiltered = replace(residues, channel=replace(residues.channel, passband_hz=None))
    prepared = PreparedFrame.of(Evidence.of([unfiltered]), band_hz)
    association = associate(prepared.evidence, band_hz, LearntPriors.none(1))
    lines = prepared.lines(association, fuse(association, association.evidence)[0])
    return with_overtones_doubted(lines, prepared.spectra, association.evidence) if prepared.spectra else lines


def _with_twins(tone: Tone, residues: ResidueSet, lines: Sequence[Tone]) -> Tone:
    """Make a tone ambiguous if its receiver's passband lets in other frequencies with the same alias.

    The tone is left as it is if the whole rig has found it, or its fundamental, to be likely.
    """
    channel = residues.channel
    first = replace(tone, frequency_hz=tone.fundamental_hz or tone.frequency_hz)
    if not channel.passband_hz or any(
        not line.reason and are_same_signal(first, line, residues.bin_hz) for line in lines
    ):
        return tone
    images_hz = [tone.frequency_hz]
    if channel.real:
        images_hz.append(2 * channel.center_hz - tone.frequency_hz)
    folds_hz = (image_hz + fold * channel.rate_hz for fold in range(-2, 3) for image_hz in images_hz)
    twins_hz = tuple(hz for hz in folds_hz if channel.passes(hz) and abs(hz - tone.frequency_hz) > residues.bin_hz)
    return replace(tone, status="ambiguous", reason="rival", alternatives_hz=twins_hz) if twins_hz else tone


def _scaled(tone: Tone, scale: float) -> Tone:
    fundamental_hz = tone.fundamental_hz and scale * tone.fundamental_hz
    return replace(tone, frequency_hz=scale * tone.frequency_hz, fundamental_hz=fundamental_hz)


def _not_foreign(tones: list[Tone], index: int, joint: Association, band_hz: Band) -> list[Tone]:
    """Drop one receiver's tones whose peaks fit an out-of-band frequency in every receiver with clear peaks."""
    evidence = joint.evidence
    n_active = int(np.count_nonzero(evidence.counts(evidence.clear)))
    if not tones or n_active < 2:
        return tones
    beyond_hz = _FOLDS_BEYOND * float(evidence.rate_hz[index])
    unplaced = evidence.clear & ~np.isin(np.arange(evidence.size + 1), joint.tones.peak[joint.likely])
    found = greedy_fit(strongest(evidence, unplaced), (band_hz[0] - beyond_hz, band_hz[1] + beyond_hz), n_active).tones
    outside = found[(found.frequency_hz < band_hz[0]) | (found.frequency_hz > band_hz[1])]
    foreign = np.isin(np.arange(evidence.size + 1), outside.peak[:, index][outside.hit[:, index]])
    frequency_hz = np.array([tone.frequency_hz for tone in tones])
    peaks = np.arange(evidence.size + 1) < evidence.size
    is_foreign = near_alias(evidence, foreign, frequency_hz, np.zeros(1)).any(axis=0)
    # On a grid, other signals' peaks fit some out-of-band frequency by chance. So drop the tone only if some receiver
    # also has no peak at the tone's own alias.
    shown_in = [
        len(set(evidence.channel[:-1][met])) for met in near_alias(evidence, peaks, frequency_hz, np.zeros(1)).T
    ]
    is_foreign &= np.array(shown_in) < n_active
    return [tone for tone, is_outside in zip(tones, is_foreign, strict=True) if tone.harmonic or not is_outside]
