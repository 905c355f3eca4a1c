"""The commands that work on correlations: co-prime sampling in time, and sparse arrays in space."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flows.cli.file_options import Center, Column, DatatypeOption, LayoutOption, Rate, open_files
from flows.cli.options import (
    Outputs,
    command,
    listed,
    optional,
    parsed,
    positive_time,
    whole_number,
)
from flows.errors import BadInputError
from flows.units import positive_frequency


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
    column: Column = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the spectrum.")] = None,
    outputs: Outputs = None,
) -> None:
    """Find a spectrum and its tones by co-prime correlation.

    Two streams at 1/(PT) and 1/(QT) give the whole band 1/T. Tones that differ by a multiple of 1/(PQT) bias the
    result, and are warned of.
    """
    from flows.commands.correlations.coprime_frames import choose_sampling, run_coprime
    from flows.outputs.plots.figures import check_plot_path

    if show not in ("tones", "spectrum", "autocorrelation"):
        raise BadInputError(f"--show: {show!r} is not tones, spectrum or autocorrelation")
    if plot:
        check_plot_path(plot)
    factors = listed("--keep-one-in", keep_one_in, whole_number)
    frame_s = optional("--frame", frame, positive_time)
    sampling = choose_sampling(open_files(files, rate, center, datatype, layout, column), factors, frame_s)
    run_coprime(sampling, show, points, plot, outputs or [])


@command
def doa(
    positions: Annotated[
        str,
        Option(
            metavar="P,P,...",
            help="Each channel's place on the line: 0,3,5 in half wavelengths, or 0,4cm,0.1m; or one of the arrays "
            "coprime:M,N, nested:INNER,OUTER and uniform:N.",
            show_default=False,
        ),
    ],
    files: Annotated[
        list[Path] | None, Argument(metavar="[FILE...]", help="A channel for each sensor, in one file or in several.")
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
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the directions, or the array.")] = None,
    outputs: Outputs = None,
) -> None:
    """Find directions with a linear array, or check an array.

    There may be more sources than sensors. Angles are from broadside, and positive if the wave reaches the higher
    positions later. With no file, says what the array can tell apart.
    """
    from flows.commands.correlations.doa_blocks import DoaRequest, describe_array, run_doa
    from flows.commands.correlations.positions import parse_positions, parse_speed
    from flows.outputs.plots.figures import check_plot_path

    speed_m_s = parsed("--speed", speed, parse_speed)
    request = DoaRequest(
        positions=parsed("--positions", positions, lambda text: parse_positions(text, speed_m_s)),
        sources=sources,
        snapshots=snapshots,
        frequency_hz=optional("--frequency", frequency, positive_frequency),
        bandwidth_hz=optional("--bandwidth", bandwidth, positive_frequency),
    )
    if plot:
        check_plot_path(plot)
    if files:
        run_doa(open_files(files, rate, center, datatype, layout), request, plot, outputs or [])
    elif sources or snapshots or bandwidth or rate or center or datatype or layout:
        raise BadInputError("name a recording; without one, give only --positions, --frequency, --speed and --plot")
    else:
        describe_array(request, plot, outputs or [])


COMMANDS = coprime, doa
