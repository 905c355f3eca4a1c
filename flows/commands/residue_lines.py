"""`dealias decode`: residue sets in as JSON Lines, and an answer out for each."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any, BinaryIO

from msgspec import Meta, Struct

from decode import BoundedTone, Channel, ResidueSet, decode_bounded, decode_likely
from decode.residues import MAX_CHANNELS, Tone, one_image
from decode.stream.proof import with_known_count
from flows.errors import BadInputError
from flows.outputs.sinks import writing
from flows.outputs.text.forms import JSON, Columns, csv_format
from flows.outputs.text.tables import table_format
from flows.pipeline.results import JsonLine, rounded, tone_fields
from flows.validation import validate
from radio.text import text_lines

MAX_LINE_CHARS = 1 << 24
BARE_KEYS = "frequency_hz", "sigma_hz", "error_bound_hz", "status", "alternatives_hz", "reason"
_COLUMNS = Columns(("line", "within_bounds"), BARE_KEYS)
_Hertz = Annotated[float, Meta(ge=-1e16, le=1e16)]
_Positive = Annotated[float, Meta(ge=1e-12, le=1e16)]


class Problem(Struct, kw_only=True, forbid_unknown_fields=True):
    """One input line. `id` may be any value, and is copied to the output line."""

    rates_hz: Annotated[list[_Positive], Meta(min_length=1, max_length=MAX_CHANNELS)]
    band_hz: tuple[_Hertz, _Hertz]
    residues_hz: list[list[_Hertz]]
    real: bool = False
    centers_hz: list[_Hertz] | None = None
    sigma_hz: _Positive | None = None
    max_error_hz: Annotated[float, Meta(ge=0, le=1e16)] | None = None
    count: Annotated[int, Meta(ge=1)] | None = None
    id: Any = None


def decode_file(path: Path, outputs: Sequence[str]) -> None:
    """Answer the lines of a file, or of standard input if it is "-"."""
    formats = {"json": JSON, "csv": csv_format(_COLUMNS), "table": table_format("line", "line")}
    with ExitStack() as exits:
        try:
            stream = sys.stdin.buffer if str(path) == "-" else exits.enter_context(path.open("rb"))
        except OSError as error:
            raise BadInputError(f"cannot read {path}: {error.strerror}") from None
        write = exits.enter_context(writing(outputs, formats, [path]))
        for line in answer_lines(stream, "standard input" if str(path) == "-" else str(path)):
            write(line)


def answer_lines(stream: BinaryIO, name: str) -> Iterator[JsonLine]:
    """Answer each line as it comes; blank lines are passed over."""
    number = 1
    try:
        for text in text_lines(stream, MAX_LINE_CHARS):
            if text.strip():
                problem = validate(json.loads(text), Problem)
                yield {"line": number} | ({} if problem.id is None else {"id": problem.id}) | _answer(problem)
            number += 1
    except json.JSONDecodeError as error:
        raise BadInputError(
            f"{name}, line {number}: not JSON ({error.msg}, column {error.colno}); put each problem on one line"
        ) from None
    except (ValueError, RecursionError) as error:
        raise BadInputError(f"{name}, line {number}: {error}") from None


def _answer(problem: Problem) -> JsonLine:
    centers_hz = problem.centers_hz or [0.0] * len(problem.rates_hz)
    for key, values in ("residues_hz", problem.residues_hz), ("centers_hz", centers_hz):
        if len(values) != len(problem.rates_hz):
            raise ValueError(
                f"{key} has {len(values)} entries for {len(problem.rates_hz)} rates; give one for each rate"
            )
    channels = [
        Channel(rate_hz, center_hz, problem.real)
        for rate_hz, center_hz in zip(problem.rates_hz, centers_hz, strict=True)
    ]
    if problem.sigma_hz is not None and problem.max_error_hz is None:
        return _likely(channels, problem, problem.sigma_hz)
    if problem.sigma_hz is None and problem.count is not None and problem.max_error_hz is not None:
        return _bounded(channels, problem, problem.count, problem.max_error_hz)
    raise ValueError(
        "give either sigma_hz (Gaussian errors) with any count, or both max_error_hz and count (bounded errors)"
    )


def _likely(channels: list[Channel], problem: Problem, sigma_hz: float) -> JsonLine:
    sets = [
        ResidueSet(channel, one_image(seen_hz, channel.rate_hz, sigma_hz) if channel.real else seen_hz, sigma_hz)
        for channel, seen_hz in zip(channels, problem.residues_hz, strict=True)
    ]
    answer = decode_likely(sets, problem.band_hz)
    if problem.count:
        answer = with_known_count(answer, sets, problem.band_hz, problem.count)
    line: JsonLine = {"unexplained_peaks": answer.unexplained_peaks}
    if not answer.complete:
        line["search_complete"] = False
    if answer.within_bounds is not None:
        line["within_bounds"] = answer.within_bounds
    return line | {"tones": [bare_fields(rounded(tone)) for tone in answer.tones]}


def bare_fields(tone: Tone) -> JsonLine:
    """Return those of a tone's keys that need no samples."""
    fields = tone_fields(tone)
    return {key: fields[key] for key in BARE_KEYS if key in fields}


def _bounded(channels: list[Channel], problem: Problem, count: int, max_error_hz: float) -> JsonLine:
    answer = decode_bounded(channels, problem.residues_hz, problem.band_hz, count=count, max_error_hz=max_error_hz)
    tones = [_bounded_tone(tone, complete=answer.complete) for tone in answer.tones]
    return ({"within_bounds": answer.fits} if answer.complete else {"search_complete": False}) | {"tones": tones}


def _bounded_tone(tone: BoundedTone, *, complete: bool) -> JsonLine:
    if tone.proven:
        fields: JsonLine = {"error_bound_hz": tone.error_bound_hz, "status": "proven", "alternatives_hz": []}
    else:
        doubt = "rival" if tone.alternatives_hz else "unproven"
        reason = doubt if complete else "work_limit"
        fields = {"status": "ambiguous", "alternatives_hz": list(tone.alternatives_hz), "reason": reason}
    return {"frequency_hz": tone.frequency_hz} | fields
