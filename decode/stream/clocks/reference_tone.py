"""Detecting a signal generator's reference tone in each channel, and measuring the channel's clock error from it.

A clock error e moves a tone at F by about e·F, so the search is wide and other peaks fall inside it. A noise peak is
rejected because it does not recur, and another transmitter because it decodes to another frequency.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from decode.channel import Band, Channel
from decode.residues import Floats, ResidueSet, Tone

SEARCH_PPM = 100.0  # the narrowest search, which covers an ordinary crystal
_STEADY_SHARE, _MIN_FRAMES = 0.6, 3  # the tone must show in this share of the frames, and in at least this many
_DRIFT_PPM_PER_S = 0.2  # a crystal that is warming up
_DOMINANCE_DB = 10.0  # a peak within this of the best peak's level is a rival
_CHANCE = 0.02  # the greatest accepted chance that an unrelated peak lies as near as the best peak does
Obstacle = Literal["few_frames", "wide_tolerance", "at_center", "other_signal"]


@dataclass(frozen=True)
class Trace:
    """One channel's peaks in some frames that lie `step_s` apart. Its centre may be off by `tuning_error_hz`."""

    frames: Sequence[ResidueSet]
    step_s: float
    tuning_error_hz: float

    @property
    def channel(self) -> Channel:
        return self.frames[0].channel

    @property
    def bin_hz(self) -> float:
        return self.frames[0].bin_hz

    def gate_hz(self, tone_hz: float) -> float:
        """Return how far from its expected alias to search for the tone.

        This is twice the stated tolerance, so that a clock outside its tolerance is measured too. A slow channel has
        less room, so the widening stops at an eighth of the rate.
        """
        stated_hz = 1e-6 * self.channel.clock_ppm * tone_hz
        wide_hz = min(max(2 * stated_hz, 1e-6 * SEARCH_PPM * tone_hz), self.channel.rate_hz / 8)
        return max(wide_hz, stated_hz) + self.tuning_error_hz + self.bin_hz


@dataclass(frozen=True)
class ReferenceDetection:
    """What one channel shows of the tone. `obstacle` is set if it is unclear, and the other fields if it is found."""

    status: Literal["found", "missing", "unclear"]
    obstacle: Obstacle | None = None
    power_dbfs: float | None = None
    snr_db: float | None = None
    clock_error_ppm: float | None = None
    clock_sigma_ppm: float | None = None


class _Recurring(NamedTuple):
    """A peak that is in most frames. `offset_hz` is its distance from where a perfect clock would show the tone."""

    offset_hz: float
    sigma_hz: float
    power_dbfs: float
    snr_db: float


def is_another(frequency_hz: float, tone_hz: float, traces: Iterable[Trace], band_hz: Band) -> bool:
    """Return whether a decoded frequency is some other signal than the generator's tone."""
    if band_hz[0] <= tone_hz <= band_hz[1]:
        return abs(frequency_hz - tone_hz) > max(trace.gate_hz(tone_hz) for trace in traces)
    # From outside the band the tone can only decode as a twin: a frequency in the band with the same aliases.
    return any(
        np.abs(_offsets_hz([trace.channel.fold(frequency_hz)], trace.channel, tone_hz)).min() > trace.gate_hz(tone_hz)
        for trace in traces
    )


def without_tones(residues: ResidueSet, tones: Iterable[Tone], error_ppm: float, tuning_error_hz: float) -> ResidueSet:
    """Return a frame's set with the peaks of these tones marked as spurs, which are no evidence."""
    marked = np.asarray(residues.spur, bool)
    channel = residues.channel
    for tone in (tone for tone in tones if channel.passes(tone.frequency_hz)):
        offsets_hz = _offsets_hz(residues.residue_hz, channel, tone.frequency_hz / (1 + 1e-6 * error_ppm))
        marked = marked | (np.abs(offsets_hz).min(axis=0) <= 2 * residues.bin_hz + tuning_error_hz + tone.width_hz)
    return replace(residues, spur=marked)


def detect_reference(traces: Mapping[str, Trace], tone_hz: float, *, keep_dc: bool) -> dict[str, ReferenceDetection]:
    """Look for the tone in each channel. The clock error is e = F / (F + offset) - 1."""
    recurring = {name: _recurring(trace, tone_hz) for name, trace in traces.items()}
    shown = sum(
        any(abs(peak.offset_hz) <= trace.gate_hz(tone_hz) for peak in recurring[name]) for name, trace in traces.items()
    )
    in_most = 2 * shown > len(traces)
    return {
        name: _judge(
            recurring[name], trace, tone_hz, expected=in_most and trace.channel.passes(tone_hz), keep_dc=keep_dc
        )
        for name, trace in traces.items()
    }


def _offsets_hz(residues_hz: ArrayLike, channel: Channel, frequency_hz: float) -> Floats:
    """How far above a frequency each peak lies. A real channel has a second row, for the mirror images."""
    images_hz = np.outer([1, -1] if channel.real else [1], np.asarray(residues_hz, float))
    half_hz = channel.rate_hz / 2
    return np.asarray((images_hz - (frequency_hz - channel.center_hz) + half_hz) % channel.rate_hz - half_hz)


def _recurring(trace: Trace, tone_hz: float) -> list[_Recurring]:
    """Chain the peaks of all frames that lie as near each other as drift allows, and keep the chains that recur."""
    link_hz = 1.5 * trace.bin_hz + 1e-6 * _DRIFT_PPM_PER_S * tone_hz * trace.step_s
    columns = [
        np.array(np.broadcast_arrays(s.residue_hz, s.sigma_hz, s.power_dbfs, s.snr_db, number, s.spur), float)
        for number, s in enumerate(trace.frames)
    ]
    table = np.hstack(columns)
    residue_hz, sigma_hz, power_dbfs, snr_db, frame = table[:-1, table[-1] == 0]
    found = []
    for offsets_hz in _offsets_hz(residue_hz, trace.channel, tone_hz):
        order = np.argsort(offsets_hz)
        for chain in np.split(order, np.flatnonzero(np.diff(offsets_hz[order]) > link_hz) + 1):
            chain = chain[np.argsort(-power_dbfs[chain])]
            chain = chain[np.unique(frame[chain], return_index=True)[1]]  # the strongest of each frame
            if len(chain) >= max(_MIN_FRAMES, _STEADY_SHARE * len(trace.frames)):
                scatter_hz = max(np.median(sigma_hz[chain]), offsets_hz[chain].std(ddof=1)) / math.sqrt(len(chain))
                values = offsets_hz[chain].mean(), scatter_hz, np.median(power_dbfs[chain]), np.median(snr_db[chain])
                found.append(_Recurring(*map(float, values)))
    return found


def _judge(
    peaks: list[_Recurring], trace: Trace, tone_hz: float, *, expected: bool, keep_dc: bool
) -> ReferenceDetection:
    """Pick the tone from a channel's peaks. It is `expected` if it is in the passband and most channels show one."""
    channel, gate_hz = trace.channel, trace.gate_hz(tone_hz)
    if len(trace.frames) < _MIN_FRAMES:
        return ReferenceDetection("unclear", "few_frames")
    if gate_hz > channel.rate_hz / 2:
        return ReferenceDetection("unclear", "wide_tolerance")
    near = [peak for peak in peaks if abs(peak.offset_hz) <= gate_hz]
    if not near:
        at_center = abs(channel.offset_hz(tone_hz)) < 2 * trace.bin_hz + trace.tuning_error_hz
        return (
            ReferenceDetection("unclear", "at_center") if at_center and not keep_dc else ReferenceDetection("missing")
        )

    # A peak at exactly the expected alias is hardly ever there by chance, so prefer it however weak it is.
    exact = [peak for peak in near if abs(peak.offset_hz) <= min(5 * peak.sigma_hz, trace.bin_hz)]
    best = max(exact or near, key=lambda peak: peak.power_dbfs)
    rivals = [peak for peak in peaks if peak is not best and peak.power_dbfs > best.power_dbfs - _DOMINANCE_DB]
    # A real channel lists the best peak's own mirror image, which is a rival only if it is in the gate too.
    strangers = len(rivals) - 1 if channel.real else len(rivals)
    if not expected:  # the best peak may itself be another signal's
        strangers += 1
    chance = strangers * 2 * abs(best.offset_hz) / channel.rate_hz
    if chance > _CHANCE or (not exact and any(rival in near for rival in rivals)):
        return ReferenceDetection("unclear", "other_signal")
    sigma_hz = math.hypot(best.sigma_hz, trace.tuning_error_hz / math.sqrt(3))
    error = tone_hz / (tone_hz + best.offset_hz) - 1
    return ReferenceDetection("found", None, best.power_dbfs, best.snr_db, 1e6 * error, 1e6 * sigma_hz / tone_hz)
