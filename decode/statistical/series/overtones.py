"""Tones that may be far harmonics of a stronger one, although no comb has taken their peaks.

A clock with few distinct aliases, a sweep or a drift may keep a comb from reaching the odds that it needs. A comb also
stops where its harmonics crowd each other. The harmonics are there all the same, and where the rates have a common
period, each has a twin in the band that fits every receiver.
"""

from collections.abc import Sequence

import numpy as np

from decode.residues import Floats, Indices, Tone, amended, sources_of
from decode.statistical.evidence import GATE_SIGMAS, Evidence
from decode.statistical.model.rasters import overlaps_hz
from decode.statistical.ranked_peaks import GATE_BINS, RankedPeaks
from decode.statistical.series.comb import SWELL_DB, look_at

_MAX_SOURCES, _MAX_ORDER = 3, 1000  # limits on work; by then a square wave is 60 dB down
_FIRST_ORDERS = np.arange(1, 9)  # these harmonics show how far short pulses raise the envelope
_DRIFT = 5e-7  # a crystal's relative drift between two captures, which σ may not show if harmonics merge
_MAX_CHANCE = 0.5  # higher orders are tried until an unrelated tone would match one of them with this chance
_MERGED_DB = 6.0  # harmonics that fall together may add in phase
# Harmonic k of a spread-spectrum clock reaches _ROW_WIDTHS·k + _SKIRT_WIDTHS widths of the fundamental each way.
_ROW_WIDTHS, _SKIRT_WIDTHS = 0.6, 2.0


def with_overtones_doubted(tones: Sequence[Tone], spectra: RankedPeaks, evidence: Evidence) -> list[Tone]:
    """Return the tones, marking as ambiguous any that has the aliases of a strong source's harmonic in every receiver.

    Args:
        evidence: The same peaks as `spectra`, corrected by the clocks that gave the tones.
    """
    tones = list(tones)
    if not all(overlaps_hz(tuple(channel.rate_hz for channel in evidence.channels))):  # the rates do not repeat
        return tones
    sources = sorted((tone for tone in tones if (tone.harmonic or 1) == 1), key=lambda tone: -(tone.power_dbfs or 0.0))
    for source in sources[:_MAX_SOURCES]:
        levels_dbfs = _first_levels_dbfs(source, spectra, evidence)
        if (richness_dbfs := levels_dbfs[1:3].max()) == -np.inf:  # neither harmonic 2 nor harmonic 3 shows
            continue
        # A waveform with steps has harmonics that fall as 1/k, and any other falls faster.
        envelope_dbfs = (levels_dbfs + 20 * np.log10(_FIRST_ORDERS)).max() + _MERGED_DB
        for number, tone in enumerate(tones):
            level_dbfs = tone.power_dbfs or 0.0
            if tone.reason or level_dbfs >= min(source.power_dbfs or 0.0, richness_dbfs + SWELL_DB):
                continue
            last = min(int(10 ** ((envelope_dbfs - level_dbfs) / 20)), _MAX_ORDER)
            if (tone.harmonic or 1) == 1 and _is_twin(tone, source, np.arange(2, last + 1), evidence):
                for other, each in enumerate(tones):
                    if other == number or (tone.harmonic and each.fundamental_hz == tone.fundamental_hz):
                        tones[other] = amended(each, status="ambiguous", reason="outside")
    return tones


def overtones_of(tones: Sequence[Tone]) -> tuple[Floats, Floats]:
    """Return the frequencies of the harmonics above those found in each series, and the most power of each.

    The power falls as 1/k², with full scale at 1.
    """
    overtones = [np.zeros((2, 0))]
    for members in sources_of([tone for tone in tones if not tone.width_hz]):
        if fundamental_hz := members[0].fundamental_hz:
            known, levels_dbfs = np.array([[tone.harmonic, tone.power_dbfs or 0.0] for tone in members]).T
            envelope = (known**2 * 10 ** (levels_dbfs / 10)).max()
            order = known.max() + np.arange(1, _MAX_ORDER)
            overtones.append(np.array([order * fundamental_hz, envelope / order**2]))
    frequency_hz, power = np.concatenate(overtones, axis=1)
    return frequency_hz, power


def _first_levels_dbfs(source: Tone, spectra: RankedPeaks, evidence: Evidence) -> Floats:
    """Return the median level of a source's first harmonics over the receivers; -inf where most do not show one.

    Only receivers with no mixer count as showing any.
    """
    levels_dbfs = np.full((len(evidence.channels), len(_FIRST_ORDERS)), -np.inf)
    sigma_hz = _FIRST_ORDERS * (source.sigma_hz + source.width_hz / GATE_SIGMAS)
    for index in np.flatnonzero(evidence.center_hz == 0).tolist():
        measured_hz = source.frequency_hz * spectra.evidence.rate_hz[index] / evidence.rate_hz[index]
        seen, there_dbfs = look_at(spectra, index, _FIRST_ORDERS * measured_hz, sigma_hz)
        shows = (seen >= 0) | ((there_dbfs > spectra.threshold_dbfs[index]) & bool(source.width_hz))
        levels_dbfs[index, shows] = there_dbfs[shows]
    levels_dbfs = np.sort(levels_dbfs, axis=0)[(len(levels_dbfs) - 1) // 2]
    # A spread harmonic has its power in many lines, and each level here is that of one line. Add the difference.
    whole_db = max((source.power_dbfs or 0.0) - levels_dbfs[0], 0) if np.isfinite(levels_dbfs[0]) else 0
    return np.asarray(levels_dbfs + whole_db)


def _is_twin(tone: Tone, source: Tone, order: Indices, evidence: Evidence) -> bool:
    """Return whether a tone has the aliases of one of the given harmonics in every receiver, but another frequency."""
    # Append the harmonic nearest to the tone. A tone at that harmonic's own frequency is no twin.
    order = np.append(order, max(round(tone.frequency_hz / (source.frequency_hz or np.inf)), 1))
    source_sigma_hz = max(source.sigma_hz, _DRIFT * abs(source.frequency_hz))
    gate_hz = GATE_SIGMAS * np.hypot(tone.sigma_hz, order * source_sigma_hz) + GATE_BINS * evidence.bin_hz.max()
    gate_hz += source.width_hz * (_ROW_WIDTHS * order + _SKIRT_WIDTHS) + tone.width_hz / 2
    if abs(tone.frequency_hz - order[-1] * source.frequency_hz) < gate_hz[-1]:
        return False
    rate_hz = evidence.rate_hz[:, None]
    harmonic_hz = order * source.frequency_hz
    images_hz = harmonic_hz, np.where(evidence.real[:, None], -harmonic_hz, harmonic_hz)
    misses_hz = (np.abs((tone.frequency_hz - each_hz + rate_hz / 2) % rate_hz - rate_hz / 2) for each_hz in images_hz)
    by_chance = np.minimum(2 * gate_hz / evidence.span_hz[:, None], 1).prod(axis=0).cumsum()
    return bool(((np.minimum(*misses_hz) < gate_hz).all(axis=0) & (by_chance < _MAX_CHANCE)).any())
