"""`dealias doa`: from a multi-channel recording to a line for each block of snapshots."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from dsp import Direction, Directions, check_array, find_directions
from dsp.arrays.directions import SNAPSHOTS_PER_SENSOR, check_request
from dsp.arrays.geometry import Floats
from dsp.arrays.narrowband import Covariance, Narrowband, usual_bandwidth_hz, widest_bandwidth_hz
from flows.commands.correlations.correlation_plots import DirectionsPlot, plot_array
from flows.commands.correlations.correlation_text import array_formats, doa_formats
from flows.commands.correlations.positions import Positions, array_line
from flows.commands.correlations.synchronous_reader import at_least_one, check_alike, portions, times
from flows.errors import BadInputError
from flows.outputs.sinks import writing
from flows.pipeline.results import JsonLine, decimals_for
from flows.units import counted, format_band, format_frequency
from radio import Recording, Stream

log = logging.getLogger(__name__)

_PIECE_SAMPLES = 2**15


@dataclass(frozen=True)
class DoaRequest:
    """What the user asked for. A value of None is chosen automatically."""

    positions: Positions
    sources: int | None
    snapshots: int | None
    frequency_hz: float | None
    bandwidth_hz: float | None


@dataclass(frozen=True)
class _Tuning:
    """How one capture becomes snapshots. `places` are the sensors' positions, in half wavelengths."""

    places: Floats
    narrowband: Narrowband | None
    snapshot_s: Fraction
    relative_bandwidth: float


class _Block(Covariance):
    """The snapshots of one line."""

    def __init__(self, tuning: _Tuning, start_s: Fraction) -> None:
        super().__init__(len(tuning.places))
        self.tuning, self.start_s = tuning, start_s


def run_doa(recordings: Sequence[Recording], request: DoaRequest, plot: Path | None, outputs: Sequence[str]) -> None:
    """Write a line for each block, and the plot."""
    check_input(recordings, request)
    directions_plot = DirectionsPlot()
    with writing(outputs, doa_formats(), [recording.path for recording in recordings]) as write:
        for line in at_least_one(doa_lines(recordings, request), recordings[0]):
            directions_plot.add(line)
            write(line)
    if plot:
        directions_plot.save(plot)


def describe_array(request: DoaRequest, plot: Path | None, outputs: Sequence[str]) -> None:
    """Write the line that says what the array can tell apart, and its plot."""
    line = array_line(request.positions, request.frequency_hz)
    with writing(outputs, array_formats(line)) as write:
        write(line)
    if plot:
        plot_array(request.positions.at(request.frequency_hz), plot)


def check_input(recordings: Sequence[Recording], request: DoaRequest) -> None:
    """Refuse what cannot work, and say what limits the answer, before any samples are read."""
    streams = [stream for recording in recordings for stream in recording.streams]
    if len(streams) != (sensors := len(request.positions.values)):
        kind = "I/Q" if streams[0].datatype.is_complex else "real"
        raise BadInputError(
            f"--positions lists {sensors} sensors for {counted(len(streams), kind + ' channel')}; "
            "give a position for each channel, in their order, and check --layout"
        )
    if len({stream.rate_hz for stream in streams}) > 1:
        raise BadInputError("the files differ in their sample rates; the sensors of an array must share one clock")
    check_alike(recordings)
    tuning = _tune(request, streams[0], streams[0].center_hz)
    duration_s = min(recording.duration_s for recording in recordings)
    available = math.floor(duration_s / tuning.snapshot_s + 1e-6)
    if tuning.narrowband:
        available -= 1
    if available < (needed := request.snapshots or SNAPSHOTS_PER_SENSOR * sensors):
        advice = ["record for longer"]
        if request.snapshots:
            advice.append("lower --snapshots")
        if tuning.narrowband:
            advice.append("widen --bandwidth")
        raise BadInputError(
            f"{recordings[0].path} gives {max(available, 0)} snapshots, and a line needs {needed}; "
            + " or ".join(advice)
        )
    try:
        check_request(tuning.places, needed, request.sources)
    except ValueError as error:
        raise BadInputError(str(error)) from None
    if tuning.narrowband:
        log.info("filtered to %.4g snapshots a second, %d in all", 1 / tuning.snapshot_s, available)
    if not (check := check_array(tuning.places)).unambiguous:
        log.warning(
            "this array is ambiguous (Theorem 2): sin θ repeats every %.4g, so %.4g° and %.4g° give the same samples; "
            "the direction nearest broadside is reported, with the others as alternatives",
            check.sine_period,
            -check.sector_deg,
            check.sector_deg,
        )


def doa_lines(recordings: Sequence[Recording], request: DoaRequest) -> Iterator[JsonLine]:
    """Yield a line for each block, of input that `check_input` has passed."""
    warned_of_skip = warned_of_fit = False
    for block in _blocks(recordings, request):
        if (covariance := block.mean()) is None:
            if not warned_of_skip:
                log.warning("skipping blocks that are silent or hold NaN or infinity, from %g s", block.start_s)
            warned_of_skip = True
            continue
        tuning = block.tuning
        found = find_directions(
            covariance,
            tuning.places,
            block.count,
            request.sources,
            relative_bandwidth=tuning.relative_bandwidth,
        )
        line = times(recordings[0], block.start_s, block.count * tuning.snapshot_s) | _result_fields(found, block.count)
        doubts = [source.doubt for source in found.sources]
        if not (warned_of_fit or found.fits) and (not doubts or "poor_fit" in doubts):
            warned_of_fit = True
            log.warning(
                "at %g s uncorrelated sources do not account for the samples; check --sources, the positions and "
                "their order, the channels' gains and phases, and for echoes",
                block.start_s,
            )
        yield line


def _blocks(recordings: Sequence[Recording], request: DoaRequest) -> Iterator[_Block]:
    """Yield the covariance of each block of snapshots. No block spans a gap or a retune."""
    block: _Block | None = None

    def leftover() -> Iterator[_Block]:
        if block and not request.snapshots and block.count >= SNAPSHOTS_PER_SENSOR * len(block.tuning.places):
            yield block
        elif block and block.count:
            log.info("left out %d snapshots from %g s, too few for a line", block.count, block.start_s)

    for portion in portions(recordings, [_PIECE_SAMPLES] * len(recordings)):
        if not (block and portion.continues):
            yield from leftover()
            block = _Block(_tune(request, recordings[0].streams[0], portion.center_hz), portion.start_s)
        tuning, size = block.tuning, min(map(len, portion.channels))
        samples = np.stack([channel[:size] for channel in portion.channels])
        snapshots = tuning.narrowband.process(samples) if tuning.narrowband else samples.astype(complex)
        while snapshots.shape[1]:
            taken = request.snapshots - block.count if request.snapshots else snapshots.shape[1]
            block.add(snapshots[:, :taken])
            snapshots = snapshots[:, taken:]
            if block.count == request.snapshots:
                yield block
                block = _Block(tuning, block.start_s + block.count * tuning.snapshot_s)
    yield from leftover()


def _tune(request: DoaRequest, stream: Stream, center_hz: float) -> _Tuning:
    real, rate_hz = not stream.datatype.is_complex, stream.rate_hz
    if real and not request.frequency_hz:
        raise BadInputError("real samples have no phase until one frequency is picked out; give --frequency")
    carrier_hz = request.frequency_hz or center_hz
    places = request.positions.at(carrier_hz)
    if not (real or request.bandwidth_hz):
        return _Tuning(places, None, 1 / Fraction(rate_hz), 0.0)

    # If I/Q samples state no centre, and the carrier is outside their Nyquist band, assume that they are centred on the
    # carrier.
    is_centred_on_carrier = not (real or center_hz) and carrier_hz > rate_hz / 2
    offset_hz = 0.0 if is_centred_on_carrier else carrier_hz - center_hz
    if not (widest_hz := widest_bandwidth_hz(rate_hz, offset_hz, real=real)):
        band = format_band(replace(stream, center_hz=center_hz).nyquist_band_hz)
        raise BadInputError(f"--frequency {format_frequency(carrier_hz)} is not inside the recording's band, {band}")
    bandwidth_hz = request.bandwidth_hz or min(usual_bandwidth_hz(carrier_hz, places), widest_hz)
    if real and bandwidth_hz > widest_hz:
        raise BadInputError(f"--bandwidth would let in the mirror image; keep it within {format_frequency(widest_hz)}")
    try:
        narrowband = Narrowband(rate_hz, offset_hz, bandwidth_hz)
    except ValueError as error:
        raise BadInputError(f"--bandwidth: {error}") from None
    relative_bandwidth = bandwidth_hz / carrier_hz if carrier_hz > 0 else 0.0
    return _Tuning(places, narrowband, narrowband.hop / Fraction(rate_hz), relative_bandwidth)


def _result_fields(found: Directions, snapshots: int) -> JsonLine:
    sources = [_source_fields(source) for source in found.sources]
    return {
        "snapshots": snapshots,
        "fits": found.fits,
        "noise_dbfs": round(found.noise_db, 1),
        "angles_deg": [source["angle_deg"] for source in sources],
        "sources": sources,
    }


def _source_fields(source: Direction) -> JsonLine:
    decimals = decimals_for(max(source.sigma_deg, 1e-9), 2, least=3)
    return {
        "angle_deg": round(source.angle_deg, decimals),
        "sigma_deg": round(source.sigma_deg, decimals),
        "power_dbfs": round(source.power_db, 1),
        "snr_db": round(source.snr_db, 1),
        "status": source.status,
        "doubt": source.doubt,
        "alternatives_deg": [round(angle, decimals) for angle in source.alternatives_deg],
    }
