"""The commands that work on correlations: co-prime sampling in time, and sparse arrays in space."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from flows.cli.options import (
    Outputs,
    command,
    listed,
    optional,
    parsed,
    positive_frequency,
    positive_time,
    whole_number,
)
from flows.cli.recordings import Center, DatatypeOption, LayoutOption, Rate, open_files
from flows.errors import BadInputError

if TYPE_CHECKING:
    from flows.outputs.lines import Line
    from flows.outputs.text import Format

_USUAL_POINTS = 1024


@command
def coprime(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Two recordings with one clock and one start, or one to thin out.")
    ],
    keep_one_in: Annotated[
        str | None, Option(metavar="P,Q", help="Make the two streams from one recording, with no filter.")
    ] = None,
    frame: Annotated[
        str | None, Option(metavar="TIME", help="The length of a frame. [default: up to a million full-rate samples]")
    ] = None,
    show: Annotated[
        str, Option(metavar="WHAT", help="tones, spectrum or autocorrelation: the rows of a table, and a key of JSON.")
    ] = "tones",
    points: Annotated[
        int | None, Option(min=1, max=2**20, metavar="N", help="Points of the spectrum, or lags. [default: 1024]")
    ] = None,
    rate: Rate = None,
    center: Center = None,
    datatype: DatatypeOption = None,
    layout: LayoutOption = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the spectrum.")] = None,
    outputs: Outputs = None,
) -> None:
    """Find a spectrum and its tones by co-prime correlation.

    Two streams at 1/(PT) and 1/(QT) give the whole band 1/T. Tones that differ by a multiple of 1/(PQT) bias the
    result, and are warned of.
    """
    from flows.analysis.coprime import coprime_lines, plan_sampling
    from flows.analysis.formats import coprime_formats
    from flows.analysis.plots import SpectrumPlot
    from flows.outputs.plots.figures import check_plot_path

    if show not in ("tones", "spectrum", "autocorrelation"):
        raise BadInputError(f"--show: {show!r} is not tones, spectrum or autocorrelation")
    if plot:
        check_plot_path(plot)
    factors, frame_s = listed("--keep-one-in", keep_one_in, whole_number), optional("--frame", frame, positive_time)
    sampling = plan_sampling(open_files(files, rate, center, datatype, layout), factors, frame_s)
    lags, most = 0, sampling.frame_cycles * sampling.factors[0] * sampling.factors[1] // 2
    if show == "autocorrelation" and (lags := points or min(_USUAL_POINTS, most)) > most:
        raise BadInputError(f"--points: a frame gives at most {most} lags, not {lags}; lower it, or lengthen --frame")
    spectrum_points = (points or _USUAL_POINTS) if plot or show == "spectrum" else 0
    picture = SpectrumPlot()

    def lines() -> "Iterable[Line]":
        for line in coprime_lines(sampling, spectrum_points, lags):
            if plot:
                picture.add(line)
            yield {key: value for key, value in line.items() if key != "spectrum" or show == key}

    _write(lines(), outputs, coprime_formats(show), files)
    if plot:
        picture.save(plot)


@command
def doa(
    positions: Annotated[
        str,
        Option(
            metavar="P,P,...",
            help="Each channel's place on the line: 0,3,5 in half wavelengths, or 0,4cm,0.1m; or one of the layouts "
            "coprime:M,N, nested:INNER,OUTER and uniform:N.",
            show_default=False,
        ),
    ],
    files: Annotated[
        list[Path] | None, Argument(metavar="FILE", help="A channel for each sensor, in one file or in several.")
    ] = None,
    sources: Annotated[
        int | None, Option(min=1, metavar="K", help="How many sources there are. [default: estimated]")
    ] = None,
    snapshots: Annotated[
        int | None, Option(min=1, metavar="N", help="Snapshots for each line. [default: all of a capture]")
    ] = None,
    frequency: Annotated[
        str | None, Option(metavar="HZ", help="The sources' frequency; real samples need it. [default: the centre]")
    ] = None,
    bandwidth: Annotated[
        str | None,
        Option(metavar="HZ", help="Keep this much about the frequency. [default: all of I/Q; narrow for real samples]"),
    ] = None,
    speed: Annotated[
        str, Option(metavar="M/S", help="The waves' speed, for lengths: light, sound, water or a number.")
    ] = "light",
    rate: Rate = None,
    center: Center = None,
    datatype: DatatypeOption = None,
    layout: LayoutOption = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the directions, or the layout.")] = None,
    outputs: Outputs = None,
) -> None:
    """Find directions with a linear array, or check a layout.

    There may be more sources than sensors. Angles are from broadside, and positive if the wave reaches the higher
    positions later. With no file, says what the array can tell apart.
    """
    from flows.analysis.doa import Request, check_input, doa_lines
    from flows.analysis.formats import doa_formats, layout_formats
    from flows.analysis.plots import DirectionsPlot, plot_layout
    from flows.analysis.positions import layout_line, parse_positions, parse_speed
    from flows.outputs.plots.figures import check_plot_path

    speed_m_s = parsed("--speed", speed, parse_speed)
    request = Request(
        positions=parsed("--positions", positions, lambda text: parse_positions(text, speed_m_s)),
        sources=sources,
        snapshots=snapshots,
        frequency_hz=optional("--frequency", frequency, positive_frequency),
        bandwidth_hz=optional("--bandwidth", bandwidth, positive_frequency),
    )
    if plot:
        check_plot_path(plot)
    if not files:
        if sources or snapshots or bandwidth or rate or center or datatype or layout:
            raise BadInputError("name a recording; without one, give only --positions, --frequency, --speed and --plot")
        report = layout_line(request.positions, request.frequency_hz)
        _write([report], outputs, layout_formats(report), [])
        if plot:
            plot_layout(request.positions.at(request.frequency_hz), plot)
        return
    recordings = open_files(files, rate, center, datatype, layout)
    check_input(recordings, request)
    picture = DirectionsPlot()

    def lines() -> "Iterable[Line]":
        for line in doa_lines(recordings, request):
            picture.add(line)
            yield line

    _write(lines(), outputs, doa_formats(), files)
    if plot:
        picture.save(plot)


def _write(
    lines: "Iterable[Line]", outputs: list[str] | None, formats: "Mapping[str, Format]", files: Sequence[Path]
) -> None:
    from flows.outputs.sinks import open_sinks

    written = False
    with ExitStack() as exits:
        sinks = [exits.enter_context(closing(sink)) for sink in open_sinks(outputs or [], formats, files)]
        for line in lines:
            written = True
            for sink in sinks:
                sink.write(line)
    if not written:
        raise BadInputError(f"{files[0]} has no unbroken stretch of usable samples that is long enough for a line")


COMMANDS = coprime, doa
