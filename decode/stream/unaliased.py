"""A receiver that resolves the band alone is believed, whatever others are added.

The others may be deaf, or have been on at another time, or have so few places for a clock's harmonics that all of them
merge. None of that is evidence against what a fast receiver plainly shows. They overrule it only where its peak fits
a frequency beyond the band in all of them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decode.channel import Band
from decode.residues import Mask, ResidueSet, Tone
from decode.statistical.association import Association, associate
from decode.statistical.estimates import fuse
from decode.statistical.experience import Experience
from decode.statistical.search.sketch import sketch, strongest
from decode.stream.diagnosis.strays import meet
from decode.stream.reading import Reading, are_one, place

_BLUNTER = 10.0  # a σ that the other receivers raise so far tells of merged peaks, and not of their honest scatter
_FOLDS_BEYOND = 15  # each way, which is as far as a fast receiver's input is likely to reach


def with_unaliased(
    lines: list[Tone], sets: Sequence[ResidueSet], joint: Association, band_hz: Band
) -> tuple[list[Tone], Mask]:
    """Return a rig's lines, with all that any one receiver stands behind alone; and mark the peaks that those add.

    The lines keep their order.
    """
    evidence, lines = joint.evidence, list(lines)
    peaks, explained = np.arange(evidence.size + 1) < evidence.size, np.zeros(evidence.size + 1, bool)
    for index, residues in enumerate(sets):
        if len(sets) == 1 or not residues.channel.resolves(band_hz):
            continue
        scale = float(evidence.rate_hz[index] / residues.channel.rate_hz)
        own = (_scaled(tone, scale) for tone in _alone(residues, band_hz) if tone.status == "likely")
        better = [tone for tone in own if not any(_stands(line, tone, residues.bin_hz) for line in lines)]
        for tone in _not_foreign(better, index, joint, band_hz):
            place(tone, lines, residues.bin_hz)
            explained[peaks] |= meet(evidence, peaks, np.array([tone.frequency_hz]), np.array(tone.width_hz / 2))[:, 0]
    return lines, explained


def _stands(line: Tone, tone: Tone, bin_hz: float) -> bool:
    """Whether the rig has a reading of one receiver's tone that says as much, or has shown it to be pickup."""
    is_merged = line.sigma_hz > _BLUNTER * tone.sigma_hz
    is_as_good = not (line.reason or is_merged or tone.harmonic)  # the levels of a series are best where none fold
    return are_one(tone, line, bin_hz) and bool(is_as_good or line.reason == "spur")


def _alone(residues: ResidueSet, band_hz: Band) -> list[Tone]:
    reading = Reading.of([residues], band_hz)
    association = associate(reading.evidence, band_hz, Experience.none(1))
    return reading.lines(association, fuse(association, association.evidence)[0])


def _scaled(tone: Tone, scale: float) -> Tone:
    fundamental_hz = tone.fundamental_hz and scale * tone.fundamental_hz
    return replace(tone, frequency_hz=scale * tone.frequency_hz, fundamental_hz=fundamental_hz)


def _not_foreign(tones: list[Tone], index: int, joint: Association, band_hz: Band) -> list[Tone]:
    """Those of one receiver's tones whose peaks do not fit a frequency beyond the band in all that hear."""
    evidence = joint.evidence
    hearing = int(np.count_nonzero(evidence.counts(evidence.clear)))
    if not tones or hearing < 2:
        return tones
    beyond_hz = _FOLDS_BEYOND * float(evidence.rate_hz[index])
    unplaced = evidence.clear & ~np.isin(np.arange(evidence.size + 1), joint.tones.peak[joint.likely])
    found = sketch(strongest(evidence, unplaced), (band_hz[0] - beyond_hz, band_hz[1] + beyond_hz), hearing).tones
    outside = found[(found.frequency_hz < band_hz[0]) | (found.frequency_hz > band_hz[1])]
    foreign = np.isin(np.arange(evidence.size + 1), outside.peak[:, index][outside.hit[:, index]])
    is_foreign = meet(evidence, foreign, np.array([tone.frequency_hz for tone in tones]), np.zeros(1)).any(axis=0)
    return [tone for tone, outsider in zip(tones, np.ravel(is_foreign), strict=True) if not outsider]
