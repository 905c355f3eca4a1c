"""The commands that work on what has been saved: recordings, readings and residue sets."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flows.cli.file_options import EACH, Center, Column, DatatypeOption, LayoutOption, Rate, per_file
from flows.cli.options import (
    Average,
    DecoderCommand,
    Duration,
    FrameOutputs,
    Outputs,
    Web,
    WebAddress,
    Workers,
    command,
    listed,
    optional,
    parsed,
    positive_time,
    run_options,
    whole_number,
)
from flows.errors import BadInputError
from flows.units import last_digit_hz, parse_band, parse_frequency, parse_time, positive_frequency

log = logging.getLogger(__name__)

Files = Annotated[list[Path], Argument(metavar="FILE...", help="One recording a channel, or a SigMF collection.")]
FrameLength = Annotated[
    str | None, Option(metavar="TIME", help="The length of a frame. [default: 20ms, or what suits the files]")
]
KeepOneIn = Annotated[str | None, Option(metavar="P,Q,...", help="Undersample by each factor, with no filter.")]
Passband = Annotated[list[str] | None, Option(metavar="LO:HI,...", help=f"What reached the ADC. {EACH}")]
ClockPpm = Annotated[
    float | None,
    Option(min=0, max=1000, metavar="PPM", help="The clocks' tolerance; 0 for one clock. [default: find out]"),
]
Start = Annotated[str | None, Option(metavar="TIME", help="Begin this far into the recordings.")]


@command
def replay(
    files: Files,
    band: Annotated[
        str | None, Option(metavar="LO:HI", help="Where the tones can be. [default: a lone recording's own]")
    ] = None,
    frame: FrameLength = None,
    average: Average = None,
    keep_one_in: KeepOneIn = None,
    rate: Rate = None,
    center: Center = None,
    datatype: DatatypeOption = None,
    layout: LayoutOption = None,
    column: Column = None,
    passband: Passband = None,
    clock_ppm: ClockPpm = None,
    reference: Annotated[
        str | None, Option(metavar="HZ", help="A known carrier, which fixes the absolute scale. Needs --clock-ppm.")
    ] = None,
    count: Annotated[
        int | None, Option(min=1, metavar="N", help="There are at most N tones; with --max-error, allows proof.")
    ] = None,
    max_error: Annotated[str | None, Option(metavar="HZ", help="No residue is off by this much.")] = None,
    false_alarms: Annotated[
        float | None, Option(metavar="N", help="Noise peaks let through a channel and frame. [default: 1]")
    ] = None,
    keep_dc: Annotated[bool, Option("--keep-dc", help="Take a peak at the centre for a signal.")] = False,
    lines: Annotated[bool, Option("--lines", help="Report each line, and gather no sidebands.")] = False,
    sequential: Annotated[
        bool, Option("--sequential", help="Line up the files' starts, whatever their time stamps.")
    ] = False,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Draw the tones and their aliases.")] = None,
    cut_length: Annotated[
        str | None, Option(metavar="TIME", help="With -F iq, the most that is saved of one signal. [default: 2s]")
    ] = None,
    cut_space: Annotated[
        float | None, Option(metavar="MB", help="With -F iq, the most that its folder may hold. [default: 1000]")
    ] = None,
    start: Start = None,
    duration: Duration = None,
    web: Web = False,
    web_address: WebAddress = None,
    workers: Workers = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Measure on this Dask cluster.")] = None,
    outputs: FrameOutputs = None,
    decoder: DecoderCommand = None,
) -> None:
    """Decode recordings, through the same pipeline as a live rig.

    On a terminal, a few captures of a steady signal get one answer; -F table shows every frame.
    """
    from flows.commands.replay import replay_setup
    from flows.runtime.run import run_setup

    options = run_options(duration, web, web_address, outputs, decoder)
    cut_limits = {"longest_s": optional("--cut-length", cut_length, positive_time), "folder_mb": cut_space}
    setup = replay_setup(
        list(map(str, files)),
        per_file(rate, center, datatype, layout, column) | {"passband_hz": listed("--passband", passband, parse_band)},
        listed("--keep-one-in", keep_one_in, whole_number),
        optional("--start", start, parse_time) or 0.0,
        band_hz=optional("--band", band, parse_band),
        frame_s=optional("--frame", frame, positive_time),
        average_s=optional("--average", average, positive_time),
        reference_hz=optional("--reference", reference, parse_frequency),
        count=count,
        max_error_hz=optional("--max-error", max_error, positive_frequency),
        clock_ppm=clock_ppm,
        false_alarms=false_alarms,
        keep_dc=keep_dc,
        lines=lines,
        sequential=sequential,
        workers=workers,
        cuts={key: value for key, value in cut_limits.items() if value is not None},
    )
    run_setup(setup, replace(options, plot=plot, scheduler=scheduler, linger=True))


@command
def extract(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="Recordings as for replay, or one RIG.toml.")],
    at: Annotated[str, Option(metavar="HZ", help="The signal's true frequency, which comes out at 0 Hz.")],
    width: Annotated[str, Option(metavar="HZ", help="How much to keep round it.")],
    out: Annotated[str, Option(metavar="FILE", help="A new .cf32 or .wav file, or - for standard output.")],
    demod: Annotated[
        str | None, Option(metavar="am|fm", help="Give sound: 16-bit mono, at 22050 Hz by default.")
    ] = None,
    out_rate: Annotated[
        str | None, Option(metavar="HZ", help="The rate of what comes out. [default: 250k, or what suits the width]")
    ] = None,
    gain: Annotated[
        float | None,
        Option(min=-300, max=300, metavar="DB", help="[default: a file peaks at -3 dBFS; a stream's floor is at -30]"),
    ] = None,
    start: Start = None,
    duration: Duration = None,
    band: Annotated[
        str | None, Option(metavar="LO:HI", help="Where the other signals are, which then help to calibrate.")
    ] = None,
    frame: FrameLength = None,
    keep_one_in: KeepOneIn = None,
    rate: Rate = None,
    center: Center = None,
    datatype: DatatypeOption = None,
    layout: LayoutOption = None,
    column: Column = None,
    passband: Passband = None,
    clock_ppm: ClockPpm = None,
) -> None:
    """Cut one signal out of recordings or a rig, as IQ or sound.

    For example: dealias extract capture --at 433.92M --width 50k --out - | rtl_433 -s 250k -r cf32:-

    Or: dealias extract rig.toml --at 145.5M --width 12.5k --demod fm --out - | aplay -f S16_LE -r 22050
    """
    try:
        from flows.commands.extract.destination import audio_of, run_extract
        from flows.commands.extract.extraction import extraction_of, setup_of_files, setup_of_rig

        frequency_hz, width_hz = parsed("--at", at, parse_frequency), parsed("--width", width, positive_frequency)
        start_s = optional("--start", start, parse_time) or 0.0
        rate_hz = optional("--out-rate", out_rate, positive_frequency)
        audio = audio_of(demod, rate_hz) if demod else None
        if audio:
            rate_hz = audio.rate_hz * audio.factor(width_hz)
        file_options = band, frame, keep_one_in, rate, center, datatype, layout, column, passband, clock_ppm
        if any(file.suffix.lower() == ".toml" for file in files):
            if len(files) > 1 or any(option is not None for option in file_options):
                raise BadInputError("a rig file says all about its receivers; give it alone, without their options")
            setup = setup_of_rig(files[0], start_s)
        else:
            setup = setup_of_files(
                list(map(str, files)),
                per_file(rate, center, datatype, layout, column)
                | {"passband_hz": listed("--passband", passband, parse_band)},
                listed("--keep-one-in", keep_one_in, whole_number),
                frequency_hz=frequency_hz,
                width_hz=width_hz,
                start_s=start_s,
                band_hz=optional("--band", band, parse_band),
                frame_s=optional("--frame", frame, positive_time),
                clock_ppm=clock_ppm,
            )
        duration_s = optional("--duration", duration, positive_time)
        extraction = extraction_of(setup, frequency_hz, width_hz, rate_hz, start_s, duration_s)
    except KeyboardInterrupt:
        log.warning("stopped before anything was cut, so nothing was written")
        raise
    run_extract(extraction, out, gain, audio)


@command
def solve(
    readings: Annotated[
        list[str], Argument(metavar="ALIAS...", help="Where the tone shows at each rate, in the rates' order.")
    ],
    rate: Annotated[list[str], Option(metavar="HZ,...", help="The sample rates, or a radar's PRFs.")],
    band: Annotated[str, Option(metavar="LO:HI", help="Where the tone can be.")],
    iq: Annotated[bool, Option("--iq", help="The samples are I/Q, so a reading has a sign and no mirror.")] = False,
    max_error: Annotated[
        str | None, Option(metavar="HZ", help="No reading is off by this much. [default: one in its last digit]")
    ] = None,
    clock_ppm: Annotated[float, Option(min=0, max=1000, metavar="PPM", help="No rate is off by more than this.")] = 0.0,
    available_rates: Annotated[
        str | None, Option(metavar="A,B,...|CLOCK/LO:HI", help="The rates that you have; only those are advised.")
    ] = None,
    outputs: Outputs = None,
) -> None:
    """Find a true frequency from aliases read off a screen.

    For example: dealias solve 12.5M 27.5M 39.5M --rate 100M,95M,88M --band 0:900M

    If several frequencies fit, it lists them all, with the further rate that would best tell them apart.
    """
    from flows.commands.solve import Readings, run_solve
    from flows.rig.available import parse_rates

    if unknown := [text for text in readings if text.startswith("--")]:
        raise BadInputError(f"solve has no option {unknown[0]}; see `dealias solve --help`")
    aliases_hz = listed("a reading", readings, parse_frequency)
    if error_hz := optional("--max-error", max_error, positive_frequency):
        errors_hz = [error_hz] * len(aliases_hz)
    else:
        digits_hz = listed("a reading", readings, last_digit_hz)
        # A reading of 0 does not show the screen's precision, so it gets the coarsest of the other readings'.
        errors_hz = [own_hz if hz else max(digits_hz) for hz, own_hz in zip(aliases_hz, digits_hz, strict=True)]
    rates_hz = listed("--rate", rate, positive_frequency)
    band_hz = parsed("--band", band, parse_band)
    available = optional("--available-rates", available_rates, parse_rates)
    taken = Readings(aliases_hz, errors_hz, rates_hz, band_hz, not iq, clock_ppm, bool(error_hz), available)
    run_solve(taken, outputs or [])


@command
def decode(
    file: Annotated[Path, Argument(metavar="FILE", help="JSON Lines of residue sets, or - for standard input.")],
    outputs: Outputs = None,
) -> None:
    """Turn residue sets into frequencies, a line for a line.

    A line has rates_hz, band_hz, residues_hz, and either sigma_hz or both max_error_hz and count.
    """
    from flows.commands.residue_lines import decode_file

    decode_file(file, outputs or [])


COMMANDS = replay, extract, solve, decode
