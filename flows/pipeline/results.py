"""The pipeline's typed results, and the line that is printed for each. Keys may be added, and are never removed."""

import math
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from decode import Tone
from decode.bursts.pieces import Burst
from decode.residues import Diagnosis, Stray, amended
from dsp.averaging.periodogram import Periodogram
from dsp.spectrogram import Spectrogram
from flows.pipeline.parts import Overview
from flows.units import counted
from radio.source import Stream

JsonLine = dict[str, Any]  # a line of JSON


@dataclass(frozen=True)
class Frame:
    """What was found in one frame. The attributes are the keys of the output line, which docs/outputs.md explains.

    `bursts` is not in the line. `dealias.replay` can fill it with the transmissions that have ended.
    """

    start_s: float
    duration_s: float
    time: str | None = None
    missing_channels: tuple[str, ...] = ()
    unexplained_peaks: int = 0
    tones: tuple[Tone, ...] = ()
    strays: tuple[Stray, ...] = ()
    diagnosis: Diagnosis | None = None
    clock_errors_ppm: dict[str, float | None] = field(default_factory=dict)
    within_bounds: bool | None = None
    search_complete: bool = True
    bursts: tuple[Burst, ...] = ()

    def as_dict(self) -> JsonLine:
        """Return the line that the command prints. Optional keys are left out when they have their usual values."""
        line = self._start()
        if not self.search_complete:
            line["search_complete"] = False
        if self.within_bounds is not None:
            line["within_bounds"] = self.within_bounds
        if self.strays:
            line["strays"] = list(map(asdict, self.strays))
        if self.diagnosis:
            line["diagnosis"] = asdict(self.diagnosis) | {"channels": list(self.diagnosis.channels)}
        line["tones"] = list(map(tone_fields, self.tones))
        return line | {"clock_errors_ppm": dict(self.clock_errors_ppm)} if self.clock_errors_ppm else line

    def rows(self) -> list[JsonLine]:
        """Return a flat dictionary for each tone, with the frame's times, as the rows of a DataFrame."""
        return [self._start() | asdict(tone) for tone in self.tones]

    def _start(self) -> JsonLine:
        return {
            "start_s": self.start_s,
            "duration_s": self.duration_s,
            "time": self.time,
            "missing_channels": list(self.missing_channels),
            "unexplained_peaks": self.unexplained_peaks,
        }

    def __repr__(self) -> str:
        facts = [counted(len(self.tones), "tone")]
        if self.strays:
            facts.append(f"{counted(len(self.strays), 'strong peak')} fitting none")
        if self.bursts:
            facts.append(f"{counted(len(self.bursts), 'burst')} ended")
        if self.missing_channels:
            facts.append(f"without {', '.join(self.missing_channels)}")
        return "\n  ".join(
            [f"Frame at {self.start_s:.9g} s: {', '.join(facts)}", *map(str, (*self.tones, *self.bursts))]
        )


@dataclass(frozen=True)
class ChannelState:
    """How a channel ran in one frame. Its clock error and gain are None until they have been calibrated."""

    stream: Stream
    overview: Overview
    peaks: int
    gaps: int
    clock_error_ppm: float | None
    spectrogram: Spectrogram | None = None
    gain_db: float | None = None
    periodogram: Periodogram | None = None


@dataclass(frozen=True)
class Estimate:
    """A frame, its place on the frame grid, and the channels that it was decoded from.

    Attributes:
        shed_before: How many frames were shed since the last estimate, by the channel that skipped them. Those that
            fusion itself skipped are under an empty name.
        blocks: Each untracked `Survey` that this frame completes, if bursts were unfolded along with the tones.
    """

    index: int
    frame: Frame
    channels: dict[str, ChannelState]
    shed_before: dict[str, int] = field(default_factory=dict)
    blocks: list[Any] | None = None

    def outlined(self) -> list[ChannelState]:
        """Return the channels that came with their spectra."""
        return [state for state in self.channels.values() if state.overview.outline_dbfs]


def rounded(tone: Tone) -> Tone:
    """Return a tone as it is printed: to three digits of σ, so that rounding adds nothing to the error."""
    decimals = decimals_for(tone.sigma_hz, 3)
    return amended(
        tone,
        frequency_hz=tone.frequency_hz if tone.error_bound_hz is not None else round(tone.frequency_hz, decimals),
        sigma_hz=round(tone.sigma_hz, decimals),
        fundamental_hz=tone.fundamental_hz and round(tone.fundamental_hz, _fundamental_decimals(tone)),
        width_hz=float(f"{tone.width_hz:.4g}") if tone.width_hz else 0.0,
        power_dbfs=None if tone.power_dbfs is None else round(tone.power_dbfs, 1),
        snr_db=None if tone.snr_db is None else round(tone.snr_db, 1),
        alternatives_hz=tuple(round(frequency_hz, decimals) for frequency_hz in tone.alternatives_hz),
    )


def _fundamental_decimals(tone: Tone) -> int:
    """Return the decimals of the first harmonic, so that all members of a series print the same fundamental."""
    return decimals_for(float(f"{tone.sigma_hz / (tone.harmonic or 1):.9g}"), 3)


def decimals_for(sigma: float, digits: int, least: int = 1) -> int:
    """Return how many decimals show `digits` significant digits of a standard deviation."""
    return max(digits - 1 - math.floor(math.log10(sigma)), least)


def tone_fields(tone: Tone) -> JsonLine:
    """Return a tone's keys. `reason`, `error_bound_hz` and those of a series are there only if it has them."""
    fields: JsonLine = {
        "frequency_hz": tone.frequency_hz,
        "sigma_hz": tone.sigma_hz,
        "width_hz": tone.width_hz,
        "power_dbfs": tone.power_dbfs,
        "snr_db": tone.snr_db,
        "status": tone.status,
        "alternatives_hz": list(tone.alternatives_hz),
        "track": tone.track,
    }
    if tone.reason:
        fields["reason"] = tone.reason
    if tone.harmonic:
        fields |= {"fundamental_hz": tone.fundamental_hz, "harmonic": tone.harmonic}
    return fields if tone.error_bound_hz is None else fields | {"error_bound_hz": tone.error_bound_hz}


def utc_text(time_ns: int, frame_ns: int) -> str | None:
    """Write a Unix time to the millisecond, or finer if that would not tell frames apart; None after the year 9999.

    >>> utc_text(1_797_759_000_040_000_000, 20_000_000)
    '2026-12-20T09:30:00.040Z'
    """
    try:
        moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=time_ns // 1000)
    except OverflowError:
        return None
    whole_ms = time_ns % 10**6 == 0 and frame_ns % 10**6 == 0
    return moment.isoformat(timespec="milliseconds" if whole_ms else "microseconds").replace("+00:00", "Z")
