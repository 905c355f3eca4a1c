"""Fusion: decoding one frame's measurements into tones."""

from collections.abc import Mapping
from dataclasses import replace

from decode import Bounds, Decoder, ResidueSet
from decode.residues import mistuned
from decode.stream.clocks.keeper import ONE_CLOCK
from flows.pipeline.parts import Measurement
from flows.pipeline.results import ChannelState, Estimate, Frame, rounded, utc_text
from flows.rig.setup import Setup

_SLACK_SAMPLES = 2  # a frame that is this few samples short is whole, since its edges fall between samples


class Fuser:
    """Decodes a setup's frames, which must come in order."""

    def __init__(
        self, setup: Setup, calibration: Mapping[str, tuple[float, float]] | None = None, first_track: int = 1
    ) -> None:
        self._setup, self._channels = setup, setup.channels
        self._tunings = len({(channel.clock, channel.stream.center_hz) for channel in self._channels.values()})
        rig = setup.rig
        self.decoder = Decoder(
            setup.band_hz,
            reference_hz=rig.reference_hz,
            bounds=Bounds(rig.bounds.count, rig.bounds.max_error_hz) if rig.bounds else None,
            shared_clocks={name: channel.clock for name, channel in self._channels.items()},
            unstated_clocks={channel.clock for channel in self._channels.values() if channel.clock_ppm is None},
            calibration=calibration,
            track_hold_s=setup.track_hold_s,
            first_track=first_track,
            lines=rig.lines,
        )

    def fuse(self, index: int, delivered: Mapping[str, Measurement | None]) -> Estimate:
        """Decode a frame from the channels that delivered it, and list the others as missing."""
        setup = self._setup
        parts = {name: part for name in self._channels if (part := delivered.get(name))}  # in the rig's order
        answer = self.decoder.decode(
            {name: self._residue_set(part) for name, part in parts.items()}, index * float(setup.frame_s)
        )
        errors_ppm = {
            clock: None if ppm is None else round(ppm, 5) for clock, ppm in self.decoder.clock_errors_ppm.items()
        }
        frame = Frame(
            start_s=index * setup.frame_ns / 1e9,
            duration_s=self._duration_s(parts),
            time=None if setup.epoch_ns is None else utc_text(setup.epoch_ns + index * setup.frame_ns, setup.frame_ns),
            missing_channels=tuple(name for name in self._channels if name not in parts),
            unexplained_peaks=answer.unexplained_peaks,
            tones=tuple(map(rounded, answer.tones)),
            strays=tuple(
                replace(stray, offset_hz=float(f"{stray.offset_hz:.9g}"), power_dbfs=round(stray.power_dbfs, 1))
                for stray in answer.strays
            ),
            diagnosis=answer.diagnosis,
            clock_errors_ppm=errors_ppm,
            within_bounds=answer.within_bounds,
            search_complete=answer.complete,
        )
        states = {}
        for name, part in parts.items():
            error_ppm = errors_ppm.get(self._channels[name].clock, errors_ppm.get(ONE_CLOCK))
            peaks, gain_db = len(part.peaks.residue_hz), self.decoder.gains_db.get(name)
            states[name] = ChannelState(
                part.stream, part.overview, peaks, part.gaps, error_ppm, part.spectrogram, gain_db, part.periodogram
            )
        return Estimate(index, frame, states)

    def _residue_set(self, part: Measurement) -> ResidueSet:
        channel = self._channels[part.stream.name].model(part.stream)
        residues = ResidueSet.from_peaks(channel, part.peaks, clipped=part.overview.clipped)
        # Channels that share one tuning have the same tuning error, so their residues still agree.
        error_hz = part.stream.tuning_error_hz if self._tunings > 1 else 0
        return mistuned(residues, error_hz) if error_hz else residues

    def _duration_s(self, parts: Mapping[str, Measurement]) -> float:
        """The frame's duration, or less where a recording ends within it."""
        frame_s = float(self._setup.frame_s)
        sizes = [(part.overview.samples, part.stream.rate_hz) for part in parts.values()]
        is_whole = any((count + _SLACK_SAMPLES) / rate_hz >= frame_s for count, rate_hz in sizes)
        if self._setup.live or is_whole or not sizes:
            return frame_s
        return round(max(count / rate_hz for count, rate_hz in sizes), 9)
