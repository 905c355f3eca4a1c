#!/usr/bin/env python3
"""Check the readers against other people's files: `check_recordings.py FOLDER`.

FOLDER holds recordings described by MANIFEST.json, and format samples described by formats/EXPECTED.json.
Each file must read as described, or be refused by name if it is damaged or not linear samples. Exits with 1 otherwise.
"""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files import Recording, open_recordings
from radio.source import SourceError

Entry = dict[str, Any]

# These files are described in prose, so their facts are spelt out: rate, centre, type, frames, and some values.
_TINY = (48e3, 915e6, "cf32_le", 4, dict(enumerate(np.array([[1 + 2j], [3 - 4j], [-5 + 6j], [-7 - 8j]]) / 8)))
SIGMF_FACTS: dict[str, tuple[float | None, float, str, int, dict[int, Any]]] = {
    "sigmf_logo": (48e3, 0, "ri16_le", 288_000, {0: [-1 / 32768, 0], 100_000: [8819 / 32768, -2067 / 32768]}),
    "sample": (None, 0, "rf32_le", 16, {row: [row] for row in range(16)}),
    "tiny": _TINY,
}
REFUSAL_WORDS = {
    "no data chunk": "no data chunk",
    "header cut off": "cut off",
    "mu-law": "mu-law",
    "contradicts": "block align",
    "No data file": "data file",
}


class MisreadError(Exception):
    pass


def expect(what: str, found: Any, wanted: Any, tolerance: float = 0.0) -> None:
    if tolerance:
        same = np.shape(found) == np.shape(wanted) and np.allclose(found, wanted, rtol=tolerance, atol=0)
    else:
        same = np.array_equal(found, wanted)
    if not same:
        raise MisreadError(f"{what}: found {found}, expected {wanted}")


def expect_refusal(path: Path, cause: str) -> None:
    try:
        open_recordings(path)
    except SourceError as error:
        if path.name not in str(error) or cause not in str(error).replace(str(path), ""):
            raise MisreadError(f"the refusal does not name the file and {cause!r}: {error}") from error
    else:
        raise MisreadError(f"it was read, but should be refused ({cause})")


def values_of(recording: Recording) -> NDArray[Any]:
    """Return a column for each stream, scaled to ±1 in double precision."""
    blocks = list(recording.blocks())
    columns = []
    for stream in recording.streams:
        stored = np.concatenate([block.samples for block in blocks if block.stream.name == stream.name])
        values = (stored.astype(float) - stream.datatype.zero) / stream.datatype.full_scale
        columns.append(values @ [1, 1j] if stream.datatype.is_complex else values)
    return np.stack(columns, axis=1)


def check_recording(path: Path, entry: Entry) -> None:
    is_raw = not entry["datatype"].startswith(("WAV", "SigMF"))
    if is_raw:
        expect_refusal(path, "rate_hz")
        (recording,) = open_recordings(path, rate_hz=entry["sample_rate_hz"], center_hz=entry["centre_frequency_hz"])
        expect("type", recording.streams[0].datatype.name, Datatype.named(entry["datatype"]).name)
    else:
        (recording,) = open_recordings(path)
    stream, values = recording.streams[0], values_of(recording)[:, 0]
    expect("complex", stream.datatype.is_complex, entry["complex"])
    expect("rate", stream.rate_hz, entry["sample_rate_hz"])
    expect("centre", stream.center_hz, entry["centre_frequency_hz"] or 0)
    expect("samples", len(values), entry["samples"])
    expect("duration", recording.duration_s, entry["duration_s"], 1e-6)
    expect("warnings", recording.warnings, ())

    # The right counts could still hide swapped or misaligned I and Q, so look for the strongest listed carrier.
    carrier = max(entry["carriers"], key=lambda carrier: carrier["above_floor_db"])
    start, end = (round(time_s * stream.rate_hz) for time_s in carrier["on_s"][0])
    span = values[start:end]
    power = np.abs(np.fft.fft(span * np.hanning(len(span)))) ** 2
    distance_hz = np.abs(np.fft.fftfreq(len(span), 1 / stream.rate_hz) - carrier["offset_hz"])
    found_db = 10 * np.log10(power[distance_hz <= carrier["rbw_hz"]].max() / np.median(power))
    if found_db < carrier["above_floor_db"] - 6:
        raise MisreadError(f"the carrier at {carrier['offset_hz']} Hz stands only {found_db:.0f} dB over the floor")


def check_format(path: Path, entry: Entry) -> None:
    advice = entry.get("right_reader", "")
    if cause := next((cause for words, cause in REFUSAL_WORDS.items() if words in advice), None):
        expect_refusal(path, cause)
    elif "frames" in entry:
        (recording,) = open_recordings(path, layout="real")
        values = values_of(recording)
        expect("rate", recording.streams[0].rate_hz, entry["sample_rate"])
        expect("shape", values.shape, (entry["frames"], entry["channels"]))
        expect("first frames", values[: len(entry["first_frames"])], entry["first_frames"], 1e-12)
        expect("last frame", values[-1], entry["last_frame"], 1e-12)
        expect("sum of squares", np.sum(values**2), entry["sum_of_squares"], 1e-9)
        expect("warned", bool(recording.warnings), "warn" in advice)
    elif facts := SIGMF_FACTS.get(path.name.partition(".")[0]):
        rate_hz, center_hz, datatype, frames, rows = facts
        if rate_hz is None:
            expect_refusal(path, "rate_hz")
        (recording,) = open_recordings(path, rate_hz=None if rate_hz else 1.0)
        stream, values = recording.streams[0], values_of(recording)
        expect(
            "rate, centre, frames", (stream.rate_hz, stream.center_hz, len(values)), (rate_hz or 1, center_hz, frames)
        )
        expect("type", stream.datatype.name, datatype)
        expect("values", values[list(rows)], list(rows.values()))
    else:
        raise MisreadError("this script has no facts to check it against")


def checks_in(folder: Path) -> Iterator[tuple[str, Callable[[], None]]]:
    for entry in json.loads((folder / "MANIFEST.json").read_text())["recordings"]:
        yield entry["file"], partial(check_recording, folder / entry["file"], entry)
    for entry in json.loads((folder / "formats/EXPECTED.json").read_text())["files"]:
        yield entry["file"], partial(check_format, folder / "formats" / entry["file"], entry)


def main(arguments: list[str]) -> int:
    if len(arguments) != 1 or not Path(arguments[0], "MANIFEST.json").is_file():
        print("usage: check_recordings.py FOLDER, where FOLDER holds MANIFEST.json", file=sys.stderr)
        return 1
    checks = list(checks_in(Path(arguments[0])))
    failures = 0
    for name, check in checks:
        try:
            check()
        except (MisreadError, SourceError) as error:
            failures += 1
            print(f"FAIL {name}: {error}")
    print(f"{len(checks) - failures} of {len(checks)} files read as described")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
