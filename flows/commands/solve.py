"""`dealias solve`: aliases that were read off a screen, one a rate, to the true frequency."""

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from decode import Channel, Tone, decode_bounded
from decode.channel import Band, check_band, width_hz
from decode.exact.lone import LoneAnswer, chance_fits, fitting, solve_lone
from decode.planning.next_rate import next_rate_hz
from decode.residues import MAX_CHANNELS, Reason
from flows.commands.residue_lines import BARE_KEYS, bare_fields
from flows.errors import BadInputError
from flows.outputs.sinks import writing
from flows.outputs.text.forms import JSON, Columns, Format, csv_format
from flows.outputs.text.tables import aligned
from flows.pipeline.results import JsonLine, rounded
from flows.rig.available import OTHER_REMEDIES, Choices, rate_text, values_of
from flows.units import counted, format_band, format_frequency

log = logging.getLogger(__name__)

_MAX_HZ = 1e16
_MAX_CHANCE = 0.05  # a fit that random readings would give more often than this is no evidence
_NEAR_MISS_SLACK = 4  # a fit that needs more slack than this is shown only if chance is unlikely to give it
_MAX_REORDERED_RATES = 4  # which makes 24 permutations to try
_WIDER_BAND_FACTOR = 10  # to advise a wider band, look this many times its width to each side


@dataclass(frozen=True)
class Readings:
    """An alias at each rate, and the largest error of each. `bounded` says that the user gave those errors."""

    aliases_hz: Sequence[float]
    errors_hz: Sequence[float]
    rates_hz: Sequence[float]
    band_hz: Band
    real: bool
    clock_ppm: float
    bounded: bool
    available: Choices | None = None

    @property
    def channels(self) -> list[Channel]:
        return [Channel(rate_hz, real=self.real, clock_ppm=self.clock_ppm) for rate_hz in self.rates_hz]


def run_solve(readings: Readings, outputs: Sequence[str]) -> None:
    """Write the one line, and log what is doubtful about it.

    An answer's `slack` is the factor by which the readings' errors had to be widened before any frequency fitted.
    """
    _check(readings)
    table = Format("", lambda line: _table(line, readings))
    formats = {"json": JSON, "csv": csv_format(Columns(("next_rate_hz",), BARE_KEYS)), "table": table}
    with writing(outputs, formats) as write:
        answer = solve_lone(readings.channels, readings.aliases_hz, readings.errors_hz, readings.band_hz)
        if answer.slack > _NEAR_MISS_SLACK and answer.chance > _MAX_CHANCE:
            answer = replace(answer, candidates_hz=())
        if warning := _warning(readings, answer):
            log.warning("%s", warning)
        line = _line(readings, answer)
        if readings.available and _leaves_a_choice(line, readings):
            log.warning("none of the rates that you have tells all the candidates apart; %s", OTHER_REMEDIES)
        write(line)


def _check(readings: Readings) -> None:
    aliases_hz, rates_hz = readings.aliases_hz, readings.rates_hz
    if len(aliases_hz) != len(rates_hz):
        raise BadInputError(
            f"{counted(len(aliases_hz), 'reading')} for {counted(len(rates_hz), 'rate')}; give one reading for each "
            "rate, in the same order, or use `dealias decode` for several tones"
        )
    if len(rates_hz) > MAX_CHANNELS:
        raise BadInputError(f"--rate has {len(rates_hz)} values; the limit is {MAX_CHANNELS}")
    if (
        max(map(abs, (*aliases_hz, *rates_hz, *readings.band_hz))) > _MAX_HZ
        or min(*rates_hz, *readings.errors_hz) < 1e-12
    ):
        raise BadInputError(
            f"rates, readings and the band must lie within {_MAX_HZ:g} Hz, in steps of 1e-12 Hz or more"
        )
    try:
        check_band(readings.band_hz)
    except ValueError as error:
        raise BadInputError(f"--band: {error}") from None
    if readings.real and min(readings.band_hz[0], *aliases_hz) < 0:
        raise BadInputError("real samples show no negative frequencies; give --iq for I/Q samples or a Doppler shift")
    for alias_hz, rate_hz in zip(aliases_hz, rates_hz, strict=True):
        if readings.real and alias_hz > rate_hz:
            raise BadInputError(
                f"real samples at {format_frequency(rate_hz)} cannot show {format_frequency(alias_hz)}; check the "
                "order and the units, or give --iq if the screen adds a centre frequency"
            )


def _line(readings: Readings, answer: LoneAnswer) -> JsonLine:
    line: JsonLine = {
        "tolerances_hz": [answer.slack * error_hz for error_hz in readings.errors_hz],
        "next_rate_hz": None,
    }
    if not answer.complete:
        line["search_complete"] = False
    if not answer.candidates_hz:
        return line | {"tones": []}
    # Each candidate is an interval of frequencies that fit. The widest is the one on which the readings agree best.
    best_hz, *others_hz = sorted(answer.candidates_hz, key=lambda stretch_hz: -float(f"{width_hz(stretch_hz):.6g}"))
    # A slack above 1 means that the errors are larger than assumed, so a narrow interval does not show precision.
    reach_hz = width_hz(best_hz) / 2 if answer.slack == 1 else max(width_hz(best_hz) / 2, min(line["tolerances_hz"]))
    tone = Tone(fmean(best_hz), reach_hz / math.sqrt(3), "likely", tuple(sorted(map(fmean, others_hz))))
    if not answer.sure:
        doubt: Reason = "rival" if answer.slack == 1 else "disagreement"
        reason: Reason = doubt if answer.complete else "work_limit"
        tone = replace(tone, status="ambiguous", reason=reason)
    elif answer.slack == 1 and _is_proven(readings):
        tone = replace(tone, status="proven", error_bound_hz=reach_hz)
    if others_hz:
        gate_hz = 2 * (max(line["tolerances_hz"]) + reach_hz)
        candidates_hz = list(map(fmean, answer.candidates_hz))
        available_hz = values_of(readings.available) if readings.available else None
        line["next_rate_hz"] = next_rate_hz(
            candidates_hz, readings.rates_hz, gate_hz, real=readings.real, available_hz=available_hz
        )
    return line | {"tones": [bare_fields(rounded(tone))]}


def _is_proven(readings: Readings) -> bool:
    if not readings.bounded:
        return False
    residues_hz = [[alias_hz] for alias_hz in readings.aliases_hz]
    answer = decode_bounded(
        readings.channels, residues_hz, readings.band_hz, count=1, max_error_hz=readings.errors_hz[0]
    )
    return any(tone.proven for tone in answer.tones)


def _warning(readings: Readings, answer: LoneAnswer) -> str:
    band = format_band(readings.band_hz)
    allowed = "--max-error allows" if readings.bounded else "their digits allow"
    if not answer.complete:
        return "there are too many candidates to list them all; narrow --band, type more digits, or add a reading"
    if answer.slack == 1 and answer.candidates_hz:
        unchecked = answer.sure and answer.chance > _MAX_CHANCE
        return (
            "a wrong reading might have fitted too; one more, at another rate, would check these" if unchecked else ""
        )
    if answer.sure:
        return f"the readings disagree by up to {answer.slack:g} times what {allowed}, but chance would not fit so well"
    loosely = f"; what is shown fits if they are off by {answer.slack:g} times that" if answer.candidates_hz else ""
    return f"nothing in {band} fits the readings as closely as {allowed}{loosely}; {_probable_mistake(readings)}"


def _probable_mistake(readings: Readings) -> str:
    """Name a mistake in the input that would make the readings fit, if such a fit is unlikely by chance."""
    low_hz, high_hz = band_hz = readings.band_hz
    trials: list[tuple[str, list[Readings]]] = []  # a message's template, and the corrected readings to try for it
    for scale in 1e3, 1e6, 1e9:
        aliases_hz, errors_hz = ([scale * hz for hz in each] for each in (readings.aliases_hz, readings.errors_hz))
        if max(readings.rates_hz) / 1e3 < max(map(abs, aliases_hz)) <= max(readings.rates_hz):
            text = f"they fit {{hz}} if they are {scale:,.0f} times as large, so check their units"
            trials.append((text, [replace(readings, aliases_hz=aliases_hz, errors_hz=errors_hz)]))
    if len(readings.rates_hz) <= _MAX_REORDERED_RATES:
        orders = [replace(readings, rates_hz=order) for order in itertools.permutations(readings.rates_hz)]
        trials.append(("they fit {hz} with --rate {rates}", orders))
    trials.append(
        (
            "they fit {hz} " + ("with --iq" if readings.real else "without --iq"),
            [replace(readings, real=not readings.real)],
        )
    )
    wider_hz = (
        max(low_hz - _WIDER_BAND_FACTOR * width_hz(band_hz), 0 if low_hz >= 0 else -math.inf),
        high_hz + _WIDER_BAND_FACTOR * width_hz(band_hz),
    )
    trials.append(("they fit {hz}, outside --band", [replace(readings, band_hz=wider_hz)]))
    for text, options in trials:
        for option in options:
            if len(options) * chance_fits(option.channels, option.errors_hz, option.band_hz) > _MAX_CHANCE:
                break
            found_hz, _ = fitting(option.channels, option.aliases_hz, option.errors_hz, option.band_hz)
            if found_hz:
                rates = ",".join(format_frequency(hz, 12).replace(" ", "").removesuffix("Hz") for hz in option.rates_hz)
                return text.format(hz=format_frequency(fmean(found_hz[0])), rates=rates)
    return "check that they are of one tone, and the band, or give --max-error or --clock-ppm"


def _leaves_a_choice(line: JsonLine, readings: Readings) -> bool:
    """Whether some candidates would still read alike at the next rate, if there is one."""
    candidates_hz = [hz for tone in line["tones"] for hz in (tone["frequency_hz"], *tone["alternatives_hz"])]
    if not line["next_rate_hz"]:
        return len(candidates_hz) > 1
    places_hz = sorted(map(Channel(line["next_rate_hz"], real=readings.real).offset_hz, candidates_hz))
    return bool(min(b - a for a, b in itertools.pairwise(places_hz)) < 2 * max(line["tolerances_hz"]))


def _table(line: JsonLine, readings: Readings) -> str:
    if not line["tones"]:
        return "No frequency in the band fits these readings.\n"
    (tone,), rate_hz = line["tones"], line["next_rate_hz"]
    status = tone["status"] + (f" ({tone['reason']})" if "reason" in tone else "")
    if not tone["alternatives_hz"]:
        # The interval that fits is uniform, so its half width is √3·σ.
        error = format_frequency(float(f"{tone['sigma_hz'] * math.sqrt(3):.2g}"))
        return f"{format_frequency(tone['frequency_hz'], 12)} ± {error}: {status}\n"
    candidates_hz = sorted([tone["frequency_hz"], *tone["alternatives_hz"]])
    headings, rows = ["candidate"], [[format_frequency(hz, 12)] for hz in candidates_hz]
    advice = "No further rate tells them apart at this tolerance; type more digits, or narrow --band."
    if readings.available:
        advice = "None of the rates that you have tells them apart."
    if rate_hz:
        further, rate = Channel(rate_hz, real=readings.real), rate_text(rate_hz, readings.available)
        headings.append(f"would read at {rate}")
        for row, hz in zip(rows, candidates_hz, strict=True):
            row.append(format_frequency(round(further.offset_hz(hz), 6), 12))
        caveat = ", though some would read much alike" if _leaves_a_choice(line, readings) else ""
        advice = f"A reading at {rate} would best tell them apart{caveat}."
        if not readings.available:
            advice += "\nIf you lack that rate, list yours with --available-rates."
    return f"{counted(len(rows), 'candidate')}: {status}\n\n{aligned(headings, rows, left=())}\n{advice}\n"
