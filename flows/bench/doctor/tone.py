"""Finding a signal generator's tone in each channel, and the clock error that its place there shows.

A clock error e moves a tone at F by about e·F, so the search is wide and other peaks fall inside it. Noise is told
from the tone by not recurring, and another transmitter by decoding to another frequency.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from decode import Channel
from flows.bench.doctor.capacity import passes
from flows.bench.examiner import Examined, Look
from flows.pipeline import wire
from flows.pipeline.fusing import Fuser, Part
from flows.rig.feasibility import channel_of
from flows.rig.plan import Plan

SEARCH_PPM = 100.0  # the least; a plain crystal is within it
_STEADY_SHARE, _FEWEST_FRAMES = 0.6, 3
_DRIFT_PPM_PER_S = 0.2  # a crystal that is warming up
_DOMINANCE_DB = 10.0
_CHANCE = 0.02
_Table = NDArray[np.float64]
_ROW = {column: row for row, column in enumerate(wire.PEAK_COLUMNS)}


class Line(NamedTuple):
    """A peak that recurs, by its distance from where a perfect clock would show the tone."""

    offset_hz: float
    sigma_hz: float
    power_dbfs: float
    snr_db: float


@dataclass(frozen=True)
class Sighting:
    """What one channel shows of the tone. `why` explains an unclear one, and the rest is known of a found one."""

    status: Literal["found", "missing", "unclear"]
    why: str = ""
    power_dbfs: float | None = None
    snr_db: float | None = None
    clock_error_ppm: float | None = None
    clock_sigma_ppm: float | None = None


def find_tone(plan: Plan, examined: Mapping[str, Examined], tone_hz: float) -> dict[str, Sighting]:
    """Look for the tone in each channel."""
    channels = {name: channel_of(plan.channels[name], exam.stream) for name, exam in examined.items()}
    gates_hz = {name: _gate_hz(channels[name], exam, tone_hz) for name, exam in examined.items()}
    tables = _without_other_tones(plan, examined, channels, gates_hz, tone_hz)
    lines = {}
    for name, exam in examined.items():
        step_s = float(plan.frame_s) * (exam.looks[-1].index - exam.looks[0].index) / len(exam.looks)
        link_hz = 1.5 * _bin_hz(exam) + 1e-6 * _DRIFT_PPM_PER_S * tone_hz * step_s
        lines[name] = _steady_lines(tables[name], channels[name], tone_hz, link_hz)
    shown = {name for name in examined if any(abs(line.offset_hz) <= gates_hz[name] for line in lines[name])}
    return {
        name: _judge(
            lines[name],
            channels[name],
            exam,
            tone_hz,
            expected=passes(channels[name], tone_hz) and 2 * len(shown) > len(examined),
            keep_dc=plan.rig.keep_dc,
        )
        for name, exam in examined.items()
    }


def _bin_hz(exam: Examined) -> float:
    return exam.looks[0].measured.bin_hz


def _gate_hz(channel: Channel, exam: Examined, tone_hz: float) -> float:
    """Twice the stated tolerance, so that a clock outside it is measured too. A slow channel has less room."""
    stated_hz = 1e-6 * channel.clock_ppm * tone_hz
    wide_hz = min(max(2 * stated_hz, 1e-6 * SEARCH_PPM * tone_hz), channel.rate_hz / 8)
    return max(wide_hz, stated_hz) + exam.stream.tuning_error_hz + _bin_hz(exam)


def _offsets_hz(residues_hz: _Table, channel: Channel, frequency_hz: float) -> _Table:
    """How far above a frequency each peak lies. A real channel has a second row, for the mirror images."""
    images_hz = np.array([residues_hz, -residues_hz] if channel.real else [residues_hz])
    half_hz = channel.rate_hz / 2
    return np.asarray((images_hz - (frequency_hz - channel.center_hz) + half_hz) % channel.rate_hz - half_hz)


def _without_other_tones(
    plan: Plan,
    examined: Mapping[str, Examined],
    channels: Mapping[str, Channel],
    gates_hz: Mapping[str, float],
    tone_hz: float,
) -> dict[str, list[_Table]]:
    """Decode each frame, and return its peaks less the spurs and those that belong to some other frequency."""

    def is_other(frequency_hz: float) -> bool:
        if plan.band_hz[0] <= tone_hz <= plan.band_hz[1]:
            return abs(frequency_hz - tone_hz) > max(gates_hz.values())
        # From outside the band the tone can only decode as one of its twins.
        return any(
            np.abs(_offsets_hz(np.array([channel.fold(frequency_hz)]), channel, tone_hz)).min() > gates_hz[name]
            for name, channel in channels.items()
        )

    frames: dict[int, dict[str, Look]] = defaultdict(dict)
    for name, exam in examined.items():
        for look in exam.looks:
            frames[look.index][name] = look
    fuser = Fuser(replace(plan, rig=replace(plan.rig, bounds=None, reference_hz=None)))
    tables: dict[str, list[_Table]] = defaultdict(list)
    for index, looks in sorted(frames.items()):
        parts = {name: _part(plan, examined[name], look) for name, look in looks.items()}
        line = fuser.fuse(index, parts).line
        others = [tone for tone in line["tones"] if tone["status"] != "ambiguous" and is_other(tone["frequency_hz"])]
        for name, look in looks.items():
            error = 1e-6 * (line.get("clock_errors_ppm", {}).get(plan.channels[name].clock) or 0)
            peaks, near_hz = look.peaks, 2 * look.measured.bin_hz + examined[name].stream.tuning_error_hz
            keep = peaks[_ROW["spur"]] == 0
            for tone in (tone for tone in others if passes(channels[name], tone["frequency_hz"])):
                offsets_hz = _offsets_hz(peaks[_ROW["residue_hz"]], channels[name], tone["frequency_hz"] / (1 + error))
                keep &= np.abs(offsets_hz).min(axis=0) > near_hz + tone["width_hz"]
            tables[name].append(peaks[:, keep])
    return tables


def _part(plan: Plan, exam: Examined, look: Look) -> Part:
    header = wire.Samples(stream=exam.stream, index=look.index, frame_ns=plan.frame_ns)
    return Part(wire.Residues(frame=header, measured=look.measured), look.peaks)


def _steady_lines(tables: list[_Table], channel: Channel, tone_hz: float, link_hz: float) -> list[Line]:
    """Chain the peaks of all frames that lie within `link_hz` of each other, and keep the chains that recur."""
    peaks = np.concatenate(tables, axis=1)
    frame = np.repeat(np.arange(len(tables)), [table.shape[1] for table in tables])
    lines = []
    for offsets_hz in _offsets_hz(peaks[_ROW["residue_hz"]], channel, tone_hz):
        order = np.argsort(offsets_hz)
        for chain in np.split(order, np.flatnonzero(np.diff(offsets_hz[order]) > link_hz) + 1):
            chain = chain[np.argsort(-peaks[_ROW["power_dbfs"], chain])]
            chain = chain[np.unique(frame[chain], return_index=True)[1]]  # the strongest of each frame
            if len(chain) < max(_FEWEST_FRAMES, _STEADY_SHARE * len(tables)):
                continue
            own_hz, power_dbfs, snr_db = (
                np.median(peaks[_ROW[key], chain]) for key in ("sigma_hz", "power_dbfs", "snr_db")
            )
            sigma_hz = max(own_hz, offsets_hz[chain].std(ddof=1)) / math.sqrt(len(chain))
            lines.append(Line(*map(float, (offsets_hz[chain].mean(), sigma_hz, power_dbfs, snr_db))))
    return lines


def _judge(
    lines: list[Line], channel: Channel, exam: Examined, tone_hz: float, *, expected: bool, keep_dc: bool
) -> Sighting:
    """Pick the tone from a channel's lines. It is `expected` if it is in the passband and most channels show one."""
    gate_hz, tuning_hz = _gate_hz(channel, exam, tone_hz), exam.stream.tuning_error_hz
    if len(exam.looks) < _FEWEST_FRAMES:
        return Sighting("unclear", "too few frames came to tell it from noise; lengthen --duration")
    if gate_hz > channel.rate_hz / 2:
        return Sighting("unclear", "the clock's tolerance could put it anywhere at this rate; use a lower tone")
    near = [line for line in lines if abs(line.offset_hz) <= gate_hz]
    if not near:
        from_dc_hz = abs(_offsets_hz(np.zeros(1), channel, tone_hz)[0, 0])
        if not keep_dc and from_dc_hz < 2 * _bin_hz(exam) + tuning_hz:
            return Sighting("unclear", "it folds onto the spike at the centre; move it a little")
        return Sighting("missing")

    # Chance hardly ever puts a line at the very place, however weak it is.
    exact = [line for line in near if abs(line.offset_hz) <= min(5 * line.sigma_hz, _bin_hz(exam))]
    best = max(exact or near, key=lambda line: line.power_dbfs)
    rivals = [line for line in lines if line is not best and line.power_dbfs > best.power_dbfs - _DOMINANCE_DB]
    # A real channel lists the best line's own mirror image, which is a rival only if it is in the gate too.
    strangers = len(rivals) - channel.real + (not expected)
    chance = strangers * 2 * abs(best.offset_hz) / channel.rate_hz
    if chance > _CHANCE or (not exact and any(rival in near for rival in rivals)):
        why = "a peak near its place may be another signal; make the tone 10 dB stronger than the rest, or move it"
        return Sighting("unclear", why)
    sigma_hz = math.hypot(best.sigma_hz, tuning_hz / math.sqrt(3))
    error = tone_hz / (tone_hz + best.offset_hz) - 1
    return Sighting("found", "", best.power_dbfs, best.snr_db, 1e6 * error, 1e6 * sigma_hz / tone_hz)
