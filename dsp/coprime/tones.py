"""The tones of a co-prime spectrum, told from its ghosts.

X₁(f)·X₂*(f) has a peak wherever both streams have one. A true tone has the same waveform in both, whereas a ghost is
made of two different tones. So each stream's peaks are measured, and each coincidence of two is tested for agreement.
Frequencies in this module are in bins of the whole band until they are reported.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from dsp.coprime.correlation import Factors, Spectra
from dsp.coprime.failure import CongruentPair, congruent_pairs
from dsp.peaks.measure import measure_peaks
from dsp.peaks.spectrum import circular_offset, power_of

MAX_PEAKS = 256  # this many peaks of each stream are used; weaker ones count as unexplained
RESOLUTION_BINS = 3.0  # the main lobe of a product of two Hann windows
_WIDE_BINS = 16.0  # a signal this wide has enough bins to measure its coherence
_SIGMAS = 4.0
_MISMATCH = 0.005  # the share of the energy that is left in X₁ - X₂ if the ADCs differ by 10% in gain or 6° in phase
_MAX_ALTERNATIVES = 8


@dataclass(frozen=True)
class CoprimeTone:
    """A tone, as an offset from the centre. It is `ambiguous` if it could be a ghost, or if the streams disagree."""

    frequency_hz: float
    sigma_hz: float
    width_hz: float
    power_dbfs: float
    snr_db: float
    status: Literal["likely", "ambiguous"]
    alternatives_hz: tuple[float, ...]
    reason: Literal["rival", "disagreement", "weak"] | None = None


@dataclass(frozen=True)
class CoprimeTones:
    """What two streams show.

    Attributes:
        tones: In order of frequency.
        congruent: The pairs of tones a multiple of 1/(P·Q·T) apart, which bias the correlation (see `failure`).
        resolution_hz: How near to congruent counts.
        unexplained_peaks: Peaks of one stream with no partner in the other.
        aligned: False if most of the strong peaks are not the same in both streams, as they would be with one clock
            and one start. None if there are none to judge by.
    """

    tones: tuple[CoprimeTone, ...]
    congruent: tuple[CongruentPair, ...]
    resolution_hz: float
    unexplained_peaks: int
    aligned: bool | None


@dataclass(frozen=True, eq=False)
class _Peak:
    bin: float
    sigma: float
    width: float
    power_dbfs: float
    snr_db: float
    strong: bool  # so far over the threshold that the other stream must have it too


@dataclass(frozen=True, eq=False)
class _Coincidence:
    """Two peaks, one of each stream, that unfold to the same frequency.

    Attributes:
        bins: The unfolded frequency of each.
        exact: Whether those agree within their errors.
        mismatch: The energy of the difference between the streams there. Noise alone leaves at most 1.
    """

    peaks: tuple[_Peak, _Peak]
    bins: tuple[float, float]
    exact: bool
    mismatch: float


def coprime_tones(first: NDArray[Any], second: NDArray[Any], factors: Factors, rate_hz: float) -> CoprimeTones:
    """Find the tones in the band 1/T = `rate_hz` from x(n·P·T) and x(n·Q·T), and say if they bias the correlation.

    Among congruent tones the pairing with the best match of amplitude and phase is reported, but as ambiguous:
    tones that share an alias add up, and can imitate any other pairing.

    >>> rng = np.random.default_rng(1)
    >>> x = np.exp(2j * np.pi * 0.4321 * np.arange(20_000)) + rng.normal(size=40_000).view(complex)
    >>> [(round(tone.frequency_hz, 1), tone.status) for tone in coprime_tones(x[::4], x[::5], (4, 5), 1000).tones]
    [(432.1, 'likely')]
    """
    spectra = Spectra(first, second, factors)
    bin_hz = rate_hz / spectra.size
    first_peaks, second_peaks = _peaks(spectra.first, factors), _peaks(spectra.second, factors)
    coincidences = _coincidences(spectra, first_peaks[:MAX_PEAKS], second_peaks[:MAX_PEAKS])
    coincidences.sort(key=lambda coincidence: (coincidence.mismatch > 1, not coincidence.exact, coincidence.mismatch))
    chosen, uses = _choose(coincidences)
    by_peak = defaultdict(list)
    for coincidence in coincidences:
        for peak in coincidence.peaks:
            by_peak[peak].append(coincidence)
    aligned = _aligned(first_peaks[:MAX_PEAKS] + second_peaks[:MAX_PEAKS], by_peak)
    # If many peaks are unassociated, two faint tones, each detected in only one stream, can coincide by chance.
    unassociated = [sum(not uses[peak] for peak in peaks) for peaks in (first_peaks, second_peaks)]
    # Count the pairings of such peaks; the 0.1 keeps a stream with none from making the count zero.
    pairings = (unassociated[0] + 0.1) * (unassociated[1] + 0.1) * (2 if spectra.real else 1)
    crowded = pairings > 0.01 * spectra.cycles  # about one pairing in `cycles` coincides, so this is a chance of 1%

    def in_band(position: float) -> float:
        offset = (position + spectra.size / 2) % spectra.size - spectra.size / 2
        return bin_hz * (abs(offset) if spectra.real else offset)

    tones = []
    for coincidence in chosen:
        rivals = [
            other
            for peak in coincidence.peaks
            for other in by_peak[peak]
            if (other.exact or other.mismatch <= 1)
            and abs(in_band(other.bins[0]) - in_band(coincidence.bins[0])) > spectra.cycles / 2 * bin_hz
        ]
        faint = not any(peak.strong for peak in coincidence.peaks)
        agreed = coincidence.exact and coincidence.mismatch <= 1 and aligned is not False
        sure = agreed and not rivals and not (crowded and faint)
        # A peak that two tones share is not a good measurement of either, so use the unshared peaks if there are any.
        sides = [side for side in (0, 1) if uses[coincidence.peaks[side]] == 1] or [0, 1]
        peaks = [coincidence.peaks[side] for side in sides]
        weights = [peak.sigma**-2 for peak in peaks]
        # The streams have one sample of each cycle in common, and so part of their noise.
        variance_factor = 1 + 2 / sum(factors) * (len(peaks) - 1)
        others = [other for other in sorted(rivals, key=lambda other: other.mismatch) if other not in chosen]
        alternatives_hz = dict.fromkeys(in_band(other.bins[0]) for other in others)
        tones.append(
            CoprimeTone(
                frequency_hz=in_band(float(np.average([coincidence.bins[side] for side in sides], weights=weights))),
                sigma_hz=bin_hz * math.sqrt(variance_factor / sum(weights)),
                width_hz=bin_hz * min(peak.width for peak in peaks),
                power_dbfs=sum(peak.power_dbfs for peak in peaks) / len(peaks),
                snr_db=min(peak.snr_db for peak in peaks),
                status="likely" if sure else "ambiguous",
                alternatives_hz=tuple(alternatives_hz)[:_MAX_ALTERNATIVES],
                reason=None if sure else "rival" if rivals else "weak" if agreed else "disagreement",
            )
        )
    tones.sort(key=lambda tone: tone.frequency_hz)
    # Wide signals that overlap are different waveforms, whose product does average out.
    lines_hz = [tone.frequency_hz for tone in tones if tone.width_hz < _WIDE_BINS * bin_hz or tone.alternatives_hz]
    congruent = congruent_pairs(lines_hz, factors, rate_hz, RESOLUTION_BINS * bin_hz, real=spectra.real)
    return CoprimeTones(tuple(tones), tuple(congruent), RESOLUTION_BINS * bin_hz, sum(unassociated), aligned)


def _peaks(samples: NDArray[Any], factors: Factors) -> list[_Peak]:
    """A stream's peaks, strongest first."""
    found = measure_peaks(samples, len(samples), false_alarms=0.01, keep_dc=True)
    strong = found.margin_db > 6 + 10 * math.log10(max(factors) / min(factors))
    columns = found.residue_hz, found.sigma_hz, found.width_hz, found.power_dbfs, found.snr_db, strong
    peaks = [_Peak(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    return sorted(peaks, key=lambda peak: -peak.power_dbfs)


def _coincidences(spectra: Spectra, first_peaks: list[_Peak], second_peaks: list[_Peak]) -> list[_Coincidence]:
    """Unfold each peak of the first stream over the band, and find those of the second that are near."""
    signs = (1, -1) if spectra.real else (1,)
    partners = [peak for peak in second_peaks for _ in signs]
    residues = np.array([sign * peak.bin for peak in second_peaks for sign in signs])
    sigmas = np.array([peak.sigma for peak in partners])
    widths = np.array([peak.width for peak in partners])
    coincidences = []
    for one in first_peaks:
        places = one.bin + np.arange(0, spectra.size, len(spectra.first))
        gaps = circular_offset(residues[None, :], places[:, None], len(spectra.second))
        errors = _SIGMAS * np.hypot(one.sigma, sigmas) + 0.02
        reach = np.maximum(errors, RESOLUTION_BINS + np.maximum(one.width, widths) / 2)
        for fold, index in np.argwhere(np.abs(gaps) <= reach).tolist():
            two = partners[index]
            place = float(places[fold])
            gap = float(gaps[fold, index])
            mismatch = _mismatch(spectra, place + gap / 2, max(one.width, two.width))
            if mismatch is not None:
                coincidences.append(
                    _Coincidence((one, two), (place, place + gap), bool(abs(gap) <= errors[index]), mismatch)
                )
    return coincidences


def _mismatch(spectra: Spectra, place: float, width: float) -> float | None:
    """Return the energy of X₁ - X₂ around a frequency, as a ratio to the most that noise leaves.

    Returns None for wide signals that are not coherent with each other.
    """
    reach = 1.5 + width / 2
    one, two, noise_one, noise_two = spectra.at(np.arange(math.ceil(place - reach), math.floor(place + reach) + 1))
    energies = (power_of(one).sum(), power_of(two).sum())
    independent = len(one) / 2
    if width >= _WIDE_BINS:
        coherence = abs(np.vdot(one, two)) ** 2 / (energies[0] * energies[1])
        # This is the chance that unrelated signals are as coherent.
        if max(1 - coherence, 0) ** (independent - 1) > 1e-4:
            return None
    noise = (noise_one + noise_two).sum() * scipy.special.gammainccinv(independent, 1e-4) / independent
    return float(power_of(one - two).sum() / (noise + _MISMATCH * sum(energies)))


def _choose(coincidences: list[_Coincidence]) -> tuple[list[_Coincidence], dict[_Peak, int]]:
    """Choose the best coincidences of unused peaks, and then those in which one of the two peaks is already used."""
    chosen: list[_Coincidence] = []
    uses: dict[_Peak, int] = defaultdict(int)
    for shared in 0, 1:
        for coincidence in coincidences:
            if sum(uses[peak] > 0 for peak in coincidence.peaks) == shared:
                chosen.append(coincidence)
                for peak in coincidence.peaks:
                    uses[peak] += 1
    return chosen, uses


def _aligned(peaks: list[_Peak], by_peak: dict[_Peak, list[_Coincidence]]) -> bool | None:
    """Return whether most strong peaks agree in both streams, or None if there are none to judge by.

    A peak with several partners may be a sum of tones, and is left out.
    """
    agree = [
        any(coincidence.mismatch <= 1 for coincidence in by_peak[peak])
        for peak in peaks
        if peak.strong and all(len(by_peak[end]) == 1 for coincidence in by_peak[peak] for end in coincidence.peaks)
    ]
    return 2 * sum(agree) >= len(agree) if agree else None
