"""The command that designs a rig."""

from pathlib import Path
from typing import Annotated

from typer import Option

from flows.cli.options import (
    Outputs,
    command,
    command_words,
    listed,
    optional,
    parsed,
    positive_time,
    whole_number,
)
from flows.errors import BadInputError
from flows.units import parse_band, parse_frequency, positive_frequency


@command
def plan(
    band: Annotated[str, Option(metavar="LO:HI", help="Where the tones can be.", show_default=False)],
    tones: Annotated[int, Option(min=1, max=4000, metavar="N", help="How many are on the air at once.")] = 10,
    receivers: Annotated[
        int | None, Option(min=1, metavar="N", help="How many radios, or branches. [default: 4, or all those listed]")
    ] = None,
    rates: Annotated[
        str | None,
        Option(
            metavar="LO:HI[:STEP]|A,B,...|CLOCK/LO:HI",
            help="The rates that you have: a range, a list, or a clock and its dividers, like 48M/96:200.",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        Option(
            min=1, metavar="N", help="How many rates each receiver takes in turn. [default: 1, or 4 for a lone one]"
        ),
    ] = None,
    capture: Annotated[
        str | None,
        Option(
            "--command",
            metavar="'PROGRAM ...'",
            help="Your digitiser's program, with {rate} or {divider}, and {samples} or {file}, for the rig to run.",
        ),
    ] = None,
    datatype: Annotated[
        str | None, Option(metavar="TYPE", help="That program's bare samples, such as u16 or cs8.")
    ] = None,
    device: Annotated[
        str | None,
        Option(metavar="NAME", help="hackrf, bladerf, rx888, pluto or rtlsdr: keep to its rates and its passband."),
    ] = None,
    keep_one_in: Annotated[
        str | None, Option(metavar="LO:HI|P,Q,...", help="Split one radio into branches, by factors from these.")
    ] = None,
    real: Annotated[bool, Option("--real", help="The samples are real, not I/Q.")] = False,
    center: Annotated[
        list[str] | None, Option(metavar="HZ,...", help="One centre, or one a radio. [default: staggered]")
    ] = None,
    passband: Annotated[
        str | None, Option(metavar="LO:HI", help="What reaches the ADCs, noise included. [default: the band]")
    ] = None,
    clock_ppm: Annotated[
        float | None,
        Option(min=0, max=1000, metavar="PPM", help="The clocks' tolerance. [default: the device's, or 0]"),
    ] = None,
    frame: Annotated[str, Option(metavar="TIME", help="The length of a frame, or of each step.")] = "20ms",
    raster: Annotated[str | None, Option(metavar="HZ", help="The tones lie on multiples of this.")] = None,
    snr: Annotated[str, Option(metavar="DB|LO:HI", help="The tones' SNR in one bin, after folding.")] = "20:40",
    width: Annotated[
        str | None, Option(metavar="HZ", help="Also simulate the signals as packets this wide, all on at once.")
    ] = None,
    flaw: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Simulate a flaw, by a simulated receiver's key, like fading_db=20. Repeats."),
    ] = None,
    guarantee: Annotated[bool, Option("--guarantee", help="Insist on rates with which tones are proven.")] = False,
    max_error: Annotated[
        str | None, Option(metavar="HZ", help="The residue error that a guarantee allows for. [default: two bins]")
    ] = None,
    locate: Annotated[
        list[str] | None, Option(metavar="HZ,...", help="Show where these frequencies land in each channel.")
    ] = None,
    write: Annotated[Path | None, Option(metavar="RIG.toml", help="Write the rig file.")] = None,
    force: Annotated[bool, Option("--force", help="Let --write replace a file.")] = False,
    scenes: Annotated[
        int | None, Option(min=2, max=100_000, metavar="N", help="Scenes to simulate. [default: some seconds' worth]")
    ] = None,
    seed: Annotated[int, Option(min=0, metavar="N", help="Picks the simulated scenes.")] = 0,
    outputs: Outputs = None,
) -> None:
    """Choose rates and centres, and predict what they will find.

    Given as many rates as receivers, it judges those instead.
    """
    from flows.commands.plan.devices import device_named
    from flows.commands.plan.flaws import parse_flaws
    from flows.commands.plan.planner import run_plan
    from flows.commands.plan.request import DEFAULT_RECEIVERS, DEFAULT_STEPS, PlanRequest, parse_levels
    from flows.rig.available import Span, listed_count, parse_choices, parse_rates
    from radio.datatype import Datatype

    radio = optional("--device", device, device_named)
    choices = optional("--rates", rates, parse_rates)
    if radio and not choices:
        choices = Span.between(*radio.rates_hz)
    if not choices:
        raise BadInputError("say what the receivers can do: give --rates LO:HI, --rates A,B,... or --device NAME")
    program = optional("--command", capture, command_words) or ()
    sample_type = optional("--datatype", datatype, Datatype.named)
    real = real or bool(radio and radio.input_hz) or bool(sample_type and not sample_type.is_complex)
    factors = optional("--keep-one-in", keep_one_in, lambda text: parse_choices(text, whole_number, whole=True))
    rate_count = listed_count(factors or choices)  # None for a range
    if program or (steps or 1) > 1:
        receivers = receivers or 1
        # Use the rates that were listed, up to the usual number for each receiver. A range gives at least two steps.
        total_steps = min(rate_count or DEFAULT_STEPS, DEFAULT_STEPS * receivers)
        steps = steps or max(total_steps // receivers, 1 if rate_count else 2)
    band_hz, frame_s = parsed("--band", band, parse_band), parsed("--frame", frame, positive_time)
    max_error_hz = optional("--max-error", max_error, positive_frequency)
    try:
        flaws = parse_flaws(flaw or [], real=real)
    except ValueError as error:
        raise BadInputError(f"--flaw: {error}") from None
    if clock_ppm is None:
        clock_ppm = radio.clock_ppm if radio else 0.0
    request = PlanRequest(
        band_hz=band_hz,
        tones=tones,
        receivers=receivers or rate_count or DEFAULT_RECEIVERS,
        rates=choices,
        factors=factors,
        device=radio,
        real=real,
        centers_hz=tuple(listed("--center", center, parse_frequency)),
        passband_hz=optional("--passband", passband, parse_band),
        clock_ppm=clock_ppm,
        frame_s=frame_s,
        raster_hz=optional("--raster", raster, positive_frequency),
        snr_db=parsed("--snr", snr, parse_levels),
        guarantee=guarantee,
        max_error_hz=max_error_hz or 2 / frame_s + (radio.tuning_error_hz(band_hz) if radio else 0),
        flaws=flaws,
        signal_width_hz=optional("--width", width, positive_frequency),
        steps=steps or 1,
        rates_text=rates,
        command=program,
        datatype=datatype,
    )
    locate_hz = listed("--locate", locate, parse_frequency)
    run_plan(
        request,
        outputs or [],
        may_slow=not rates,
        may_step=not steps,
        locate_hz=locate_hz,
        scenes=scenes,
        seed=seed,
        rig=write,
        force=force,
    )


COMMANDS = (plan,)
