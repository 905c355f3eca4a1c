"""Preparing one frame's peaks for the data association, and turning its outcome into spectral lines."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from decode.channel import Band
from decode.residues import Indices, Mask, Tone
from decode.statistical.association import Association, associate
from decode.statistical.candidates import Candidates
from decode.statistical.estimates import describe, fuse
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.spurs import marked, ranked
from decode.statistical.priors import LearntPriors
from decode.statistical.ranked_peaks import RankedPeaks
from decode.statistical.series.comb import Comb, comb_from, predicted_peaks, unfolded
from decode.statistical.series.detection import find_combs, without_overtones
from decode.statistical.series.members import members_of, with_products_numbered


class _Series(NamedTuple):
    """A fundamental, its peak in each receiver, and the combs that begin with those."""

    tone: Tone
    peak: Indices
    combs: list[Comb]


@dataclass(frozen=True)
class PreparedFrame:
    """One frame's peaks, with its spurs and harmonic series identified.

    Attributes:
        evidence: The peaks, with the receivers' own marked, and with each harmonic series reduced to its fundamental.
        spectra: The peaks as measured; None if they have no levels, or are too few to be each other's products.
        under_band: The harmonics, in the band, of fundamentals that lie under it. Their peaks are no longer usable in
            `evidence`.
    """

    band_hz: Band
    evidence: Evidence
    spectra: RankedPeaks | None = None
    combs: Sequence[Comb] = ()
    under_band: Sequence[Tone] = ()

    @classmethod
    def of(cls, evidence: Evidence, band_hz: Band, *, with_series: bool = True) -> Self:
        """Find the receivers' own peaks and the harmonic series."""
        if not (spectra := ranked(evidence)):
            return cls(band_hz, evidence)
        combs = find_combs(spectra, band_hz) if with_series else []
        return cls(band_hz, without_overtones(marked(spectra), evidence, combs), spectra, combs)

    def associated(self, weigh: Callable[[Evidence], Association]) -> tuple[Self, Association]:
        """Run the data association with `weigh`, and return the updated frame and the association.

        Once a fundamental's frequency is known, its series may account for further peaks. The association is then run
        again without them.
        """
        association = weigh(self.evidence)
        if not self.combs or not self.spectra:
            return self, association
        scale = association.evidence.rate_hz / self.evidence.rate_hz
        usable = self.evidence.usable.copy()
        usable[[comb.base for comb in self.combs]] = False
        under_band: list[Tone] = []
        combs = {comb.base: comb for comb in self.combs}
        for series in _series_of(*self._under_band(association.evidence), combs):
            completed = self._completed(series, scale.tolist(), usable)
            if members := members_of(series.tone, completed, self.spectra, self.band_hz):
                under_band += members
                combs = {base: comb for base, comb in combs.items() if base not in series.peak}
        for series in _series_of(describe(association, association.tones), association.tones.peak, combs):
            combs |= {comb.base: comb for comb in self._completed(series, scale.tolist(), usable)}
        usable[list(combs)] = True
        if (usable == self.evidence.usable).all() and len(combs) == len(self.combs):
            return self, association
        evidence = without_overtones(replace(self.evidence, usable=usable), self.spectra.evidence, list(combs.values()))
        return replace(self, evidence=evidence, combs=list(combs.values()), under_band=under_band), weigh(evidence)

    def _completed(self, series: _Series, scale: list[float], free: Mask) -> list[Comb]:
        """Follow a series in the receivers where it was not detected, and clear its peaks from `free`.

        In those receivers its fundamental may lie under another peak, or its harmonics may fold onto each other.
        """
        assert self.spectra
        combs = list(series.combs)
        for channel in sorted(set(range(len(scale))).difference(comb.channel for comb in combs)):
            base = int(series.peak[channel])
            alias_hz = series.tone.frequency_hz / scale[channel]
            if free[base]:
                (alias_hz,) = unfolded(self.evidence, np.array([base]), np.array([alias_hz])).tolist()
                combs.append(comb_from(self.spectra, base, alias_hz, free, self.band_hz))
                free[combs[-1].peak] = False
            else:
                free[predicted_peaks(self.spectra, channel, alias_hz, series.tone.sigma_hz, combs[0])] = False
        return combs

    def _under_band(self, evidence: Evidence) -> tuple[list[Tone], Indices]:
        """Return the tones and the peaks of fundamentals under the band, where the main search did not look."""
        low_hz, high_hz = self.band_hz
        if low_hz <= 0 or not (last := int(evidence.last_order.max())):
            return [], np.zeros(0, np.intp)
        has_comb = evidence.counts(evidence.last_order > 0) > 0
        evidence = replace(evidence, usable=evidence.usable & ((evidence.last_order > 0) | ~has_comb[evidence.channel]))
        wider = associate(evidence, (low_hz / last, high_hz), LearntPriors.none(len(evidence.channels)), self.band_hz)
        tones = describe(wider, fuse(wider, wider.evidence)[0])
        under = [number for number, tone in enumerate(tones) if tone.frequency_hz < low_hz]
        return [tones[number] for number in under], wider.tones.peak[under]

    def lines(self, association: Association, readings: Candidates) -> list[Tone]:
        """Return an association's tones in its order, and then their harmonics."""
        lines = describe(association, readings)
        members = list(self.under_band)
        if self.combs and self.spectra:
            for series in _series_of(lines, association.tones.peak, {comb.base: comb for comb in self.combs}):
                members += members_of(series.tone, series.combs, self.spectra, self.band_hz)
        for member in members:
            place(member, lines, float(self.evidence.bin_hz.max()))
        return with_products_numbered(lines)


def _series_of(tones: Sequence[Tone], peaks: Indices, by_base: dict[int, Comb]) -> Iterator[_Series]:
    """Yield the tones that have combs. A comb goes to the first tone that takes its fundamental's peak."""
    by_base = dict(by_base)
    for tone, peak in zip(tones, peaks, strict=True):
        if bases := [each for each in peak.tolist() if each in by_base]:
            yield _Series(tone, peak, list(map(by_base.pop, bases)))


def place(tone: Tone, lines: list[Tone], bin_hz: float) -> None:
    """Put a tone into `lines`, replacing a line at the same frequency if there is one, and otherwise at the end."""
    same = (number for number, line in enumerate(lines) if are_same_signal(tone, line, bin_hz))
    if (number := next(same, None)) is None:
        lines.append(tone)
    else:
        lines[number] = tone


def are_same_signal(tone: Tone, other: Tone, bin_hz: float) -> bool:
    """Return whether two readings are too near to be two signals."""
    gate_hz = max(GATE_SIGMAS * min(tone.sigma_hz, other.sigma_hz), bin_hz, min(tone.width_hz, other.width_hz) / 2)
    return abs(tone.frequency_hz - other.frequency_hz) <= gate_hz
