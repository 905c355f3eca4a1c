"""Turning fused frames into surveys of the band: the bursts that have ended, and the unfolded cells."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace

from decode.bursts.describe.tracking import Tracker
from decode.bursts.detect.history import Part
from decode.bursts.pieces import Burst
from decode.bursts.survey import Survey
from decode.bursts.unfolder import Unfolder
from decode.channel import Channel
from decode.coherent.scheduler import CorrelationScheduler
from decode.receiver.calibrator import Calibrator
from decode.reports.splicing import Splicer
from dsp.correlator.rig import Correlator
from dsp.spectrogram import Spectrogram
from flows.pipeline.results import Estimate, JsonLine, decimals_for, utc_text
from flows.rig.setup import Setup


def part_of(channel: Channel, cells: Spectrogram, step: float = 0.0) -> Part:
    """Return a frame's spectrogram as the burst decoder takes it. `step` is the ADC's quantisation step."""
    return Part(channel, cells.power(), cells.reference_dbfs, cells.clipped_shares(), cells.clicks, step)


class BlockFinder:
    """Unfolds the spectrograms that come with a setup's estimates, in order."""

    def __init__(self, setup: Setup, *, with_spectrum: bool = False) -> None:
        self._setup, self._channels = setup, setup.channels
        self._correlator = Correlator(float(setup.frame_s), setup.slices)
        clocks = {name: (channel.clock, channel.clock_ppm) for name, channel in self._channels.items()}
        self._calibrator = Calibrator(clocks, drifts=not setup.live, in_step=not setup.rig.sequential)
        scheduler = CorrelationScheduler(self._correlator, self._calibrator, with_spectrum=with_spectrum)
        self._unfolder = Unfolder(setup.band_hz, float(setup.frame_s), setup.slices, self._calibrator, scheduler)

    def add(self, estimate: Estimate) -> list[Survey]:
        """Take a frame, and return the blocks that it completes."""
        number = round(estimate.frame.start_s / self._setup.frame_s)
        parts = {
            name: part_of(self._channels[name].model(state.stream), state.spectrogram, state.stream.datatype.step)
            for name, state in estimate.channels.items()
            if state.spectrogram
        }
        states = estimate.channels.items()
        for name, state in states:
            if state.spectrogram:
                self._correlator.add(name, number, state.stream.rate_hz, state.stream.center_hz, state.spectrogram)
        errors_ppm = {name: state.clock_error_ppm for name, state in states if state.clock_error_ppm is not None}
        gains_db = {name: state.gain_db for name, state in states if state.gain_db is not None}
        self._calibrator.take_from_tones(errors_ppm, gains_db, float(number * self._setup.frame_s))
        return list(self._unfolder.add(number, parts, estimate.frame.tones))

    def finish(self, *, end_bursts: bool) -> list[Survey]:
        """Return the blocks that were waiting for more frames."""
        return list(self._unfolder.finish(end_bursts=end_bursts))


class Surveyor:
    """Takes a setup's estimates in order, and lists their bursts as they are printed."""

    def __init__(self, setup: Setup, *, with_spectrum: bool = False) -> None:
        self._setup, self._origin_ns = setup, 0
        self._finder = BlockFinder(setup, with_spectrum=with_spectrum)
        self._splicer = Splicer(float(setup.overlap_frames * setup.frame_s))
        self._tracker = Tracker(setup.slice_s, shares_adc=len(setup.feeds) == 1)

    def add(self, estimate: Estimate) -> list[Survey]:
        """Take a frame, and return the surveys that it completes."""
        number = round(estimate.frame.start_s / self._setup.frame_s)
        self._origin_ns = (estimate.index - number) * self._setup.frame_ns  # a live run counts from its own first frame
        blocks = self._finder.add(estimate) if estimate.blocks is None else self._splicer.add(estimate.blocks)
        return list(map(self._listed, blocks))

    def finish(self) -> list[Survey]:
        """Survey the rest, and end every burst."""
        return list(map(self._listed, [*self._finder.finish(end_bursts=True), *self._splicer.finish()]))

    def time_at(self, start_s: float) -> str | None:
        """Return the UTC time of a moment of the run, if that is known."""
        epoch_ns = self._setup.epoch_ns
        return None if epoch_ns is None else utc_text(epoch_ns + self._origin_ns + round(start_s * 1e9), 1)

    def _listed(self, block: Survey) -> Survey:
        survey = self._tracker.add(block)
        bursts, ongoing = (tuple(map(self._rounded, each)) for each in (survey.bursts, survey.ongoing))
        return replace(
            survey, bursts=bursts, ongoing=ongoing, time=self.time_at(survey.start_s), origin_ns=self._origin_ns
        )

    def _rounded(self, burst: Burst) -> Burst:
        """Round a burst for printing, with its times to a hundredth of a slice.

        A width under one bin of a frame is only the jitter of a carrier's measurements, and is printed as 0.
        """
        places, decimals = decimals_for(self._setup.slice_s, digits=3), kept_decimals(burst.width_hz)
        return replace(
            burst,
            start_s=round(float(burst.start_s), places),
            duration_s=round(float(burst.duration_s), places),
            time=self.time_at(round(burst.start_s, places)),
            frequency_hz=round(burst.frequency_hz, decimals),
            width_hz=printed_width_hz(burst.width_hz) if burst.width_hz * self._setup.frame_s > 1 else 0.0,
            power_dbfs=round(burst.power_dbfs, 1),
            snr_db=round(burst.snr_db, 1),
            alternatives_hz=tuple(round(frequency_hz, decimals) for frequency_hz in burst.alternatives_hz),
        )


def kept_decimals(width_hz: float) -> int:
    """Return how many decimals a signal's frequency is printed with: to a thousandth of its width, or 0.01 Hz."""
    return min(decimals_for(max(width_hz, 1e-3), digits=4, least=-2), 2)


def printed_width_hz(width_hz: float) -> float:
    """Return a width to three digits, or 0 for a carrier."""
    return float(f"{width_hz:.3g}") if width_hz > 0.01 else 0.0


def surveys(setup: Setup, estimates: Iterable[Estimate], *, with_spectrum: bool = False) -> Iterator[Survey]:
    """Survey a whole run in the caller's thread."""
    surveyor = Surveyor(setup, with_spectrum=with_spectrum)
    for estimate in estimates:
        yield from surveyor.add(estimate)
    yield from surveyor.finish()


def burst_line(burst: Burst) -> JsonLine:
    """Return a burst's output line. `reason` and `interrupted` are included only when they are set."""
    line = asdict(burst) | {"alternatives_hz": list(burst.alternatives_hz)}
    return {key: value for key, value in line.items() if value or key not in ("reason", "interrupted")}
