"""Testing whether receivers run from one clock, by the signals that they all hear.

A clock that is fast by e shows a tone at f as if it were at f / (1 + e). So each of a receiver's peaks that lies near a
decoded tone's alias proposes an e. The e that fits the most tones is taken for that receiver's clock error.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from decode.residues import Floats, Indices, ResidueSet, Tone
from decode.stream.clocks.reference_tone import SEARCH_PPM

_TOLERANCE_SIGMAS = 5.0
_TOLERANCE_BINS = 0.25  # phase noise and drift move a peak by this much, which its σ does not show
_LEVEL_DB = 10.0  # receivers on one antenna show a tone within this of each other
_CLEAR_DB = 3.0  # a peak must be this far over the threshold of detection, which noise seldom is
# Some tones may have faded, so a proposed error need only fit this share of the tones that the best proposal fits.
_LEADING_SHARE = 0.7
_UNEVEN_DB = 2.0  # noise moves a clear peak's level by about half of this
_MIN_FRAMES = 3
_MAX_TONES, _MAX_PROPOSALS = 24, 1000  # limits on work


@dataclass(frozen=True)
class ClockReading:
    """A clock's error on a scale that all the clocks share, and the most that this measurement can be off."""

    error_ppm: float
    tolerance_ppm: float

    def agrees_with(self, other: "ClockReading") -> bool:
        return abs(self.error_ppm - other.error_ppm) <= self.tolerance_ppm + other.tolerance_ppm


def read_clocks(
    frames: Sequence[tuple[Mapping[str, ResidueSet], Sequence[Tone]]], tuning_errors_hz: Mapping[str, float]
) -> dict[str, ClockReading]:
    """Read each channel's clock from frames' peaks and the tones that were decoded from them with confidence.

    A channel needs the same result in at least three frames, and in most of the frames that give it any. The errors in
    one frame share an unknown offset, as they are measured against that frame's decoded frequencies. The offset cancels
    only between channels that are read in the same frames. So frames are grouped by the set of channels that they read,
    and only the group with the most channels is used. A tie goes to the group with the most frames.
    """
    by_channels: dict[tuple[str, ...], list[dict[str, ClockReading]]] = defaultdict(list)
    for sets, tones in frames:
        read = {name: one for name in sets if (one := _read_clock(sets[name], tones, tuning_errors_hz[name]))}
        if len(read) > 1:
            middle_ppm = median(one.error_ppm for one in read.values())
            centred = {name: ClockReading(one.error_ppm - middle_ppm, one.tolerance_ppm) for name, one in read.items()}
            by_channels[tuple(read)].append(centred)
    enough = [alike for alike in by_channels.values() if len(alike) >= _MIN_FRAMES]
    if not enough:
        return {}
    best = max(enough, key=lambda alike: (len(alike[0]), len(alike)))
    readings = {}
    for name in best[0]:
        own = [each[name] for each in best]
        typical = ClockReading(median(one.error_ppm for one in own), median(one.tolerance_ppm for one in own))
        if sum(map(typical.agrees_with, own)) >= max(_MIN_FRAMES, len(own) // 2 + 1):
            readings[name] = typical
    return readings


def disagreeing_clocks(readings: Mapping[str, ClockReading]) -> list[str]:
    """Return the clocks that are outside the largest group which agrees; or all, if two such groups tie.

    >>> disagreeing_clocks({"a": ClockReading(0, 0.1), "b": ClockReading(7, 0.1), "c": ClockReading(0.15, 0.1)})
    ['b']
    >>> disagreeing_clocks({"a": ClockReading(0, 0.1), "b": ClockReading(7, 0.1)})
    ['a', 'b']
    """
    spans = {
        name: (one.error_ppm - one.tolerance_ppm, one.error_ppm + one.tolerance_ppm) for name, one in readings.items()
    }
    # Intervals that all overlap contain the highest of their lower ends, so each lower end defines one group.
    lower_ends = [low for low, _ in spans.values()]
    groups = {frozenset(name for name, (low, high) in spans.items() if low <= end <= high) for end in lower_ends}
    largest = [group for group in groups if len(group) == max(map(len, groups))]
    return [name for name in readings if len(largest) > 1 or name not in largest[0]]


def _read_clock(residues: ResidueSet, tones: Sequence[Tone], tuning_error_hz: float) -> ClockReading | None:
    """Return the error that fits most of the tones, or None if there is no such error or more than one.

    A signal's evenly spaced sidebands also fit when they are moved along by one, but then their levels do not.
    """
    heard = [tone for tone in tones if residues.channel.passes(tone.frequency_hz) and tone.frequency_hz]
    top_hz = max((abs(tone.frequency_hz) for tone in heard), default=0.0)
    heard = [tone for tone in heard if abs(tone.frequency_hz) >= top_hz / 2]  # a low tone fits almost any error
    heard = sorted(heard, key=lambda tone: -(tone.snr_db or 0))[:_MAX_TONES]
    tone, error_ppm, tolerance_ppm, gain_db = _proposals(residues, heard, tuning_error_hz)
    if not 0 < len(tone) <= _MAX_PROPOSALS:
        return None
    agree = np.abs(error_ppm[:, None] - error_ppm) <= tolerance_ppm[:, None] + tolerance_ppm
    supporters = np.array([len(set(tone[row].tolist())) for row in agree])
    leaders = supporters >= _LEADING_SHARE * supporters.max()
    unevenness_db = np.array([gain_db[row].std() for row in agree])
    # Drop the proposals whose peaks follow the tones' levels clearly worse than those of the best proposal do.
    leaders &= ~(unevenness_db > unevenness_db[leaders].min() + _UNEVEN_DB)
    # A peak at exactly the expected alias is hardly ever there by chance, so prefer it however weak it is.
    exact = leaders & (np.abs(error_ppm) <= tolerance_ppm)
    leaders = exact if exact.any() else leaders & ~(np.abs(gain_db) > _LEVEL_DB)
    best = np.where(leaders, tolerance_ppm, np.inf).argmin()
    if not leaders.any() or not agree[best, leaders].all() or 2 * supporters[best] <= len(heard):
        return None
    return ClockReading(float(error_ppm[best]), float(tolerance_ppm[best]))


def _proposals(
    residues: ResidueSet, tones: Sequence[Tone], tuning_error_hz: float
) -> tuple[Indices, Floats, Floats, Floats]:
    """List each pair of a tone and a peak near its alias.

    Returns the tone's index, the clock error that the pair implies, that error's tolerance, and the peak's level
    relative to the tone. A tuner's step d moves every peak alike, which looks like an error of d / f, so the tolerance
    includes that.
    """
    channel = residues.channel
    columns = residues.residue_hz, residues.sigma_hz, residues.width_hz, residues.power_dbfs, residues.margin_db
    table = np.array(np.broadcast_arrays(*columns, residues.spur), float)
    margin_db, spur = table[-2:]
    residue_hz, sigma_hz, width_hz, power_dbfs = table[:-2, (margin_db > _CLEAR_DB) & (spur == 0)]
    tone_hz, tone_dbfs = np.array([(tone.frequency_hz, tone.power_dbfs) for tone in tones], float).reshape(-1, 2).T
    images_hz = np.outer([1, -1] if channel.real else [1], residue_hz)
    half_hz = channel.rate_hz / 2
    offsets_hz = (images_hz - (tone_hz[:, None, None] - channel.center_hz) + half_hz) % channel.rate_hz - half_hz
    slack_hz = _TOLERANCE_SIGMAS * sigma_hz + _TOLERANCE_BINS * residues.bin_hz + width_hz / 2 + tuning_error_hz
    tone, image, peak = np.nonzero(np.abs(offsets_hz) <= 1e-6 * SEARCH_PPM * np.abs(tone_hz[:, None, None]) + slack_hz)
    offset_hz = offsets_hz[tone, image, peak]
    error_ppm = -1e6 * offset_hz / (tone_hz[tone] + offset_hz)
    tolerance_ppm = 1e6 * slack_hz[peak] / np.abs(tone_hz[tone])
    return tone, error_ppm, tolerance_ppm, power_dbfs[peak] - tone_dbfs[tone]
