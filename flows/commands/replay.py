"""`dealias replay`: making a rig of a list of files and the command's options."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from flows.errors import BadInputError
from flows.flags import as_flag
from flows.rig.receivers import FileReceiver
from flows.rig.schema import Rig
from flows.rig.setup import Setup
from flows.rig.setup_builder import log_notes, set_up
from flows.units import counted
from flows.validation import place_name, validate
from radio import Recording, SourceError
from radio.messages import Message, Option, Spelling

# The values of each key of a file receiver, such as "rate_hz": none, one for all the files, or one for each.
PerFile = Mapping[str, Sequence[Any]]


def replay_setup(
    paths: Sequence[str],
    per_file: PerFile,
    keep_one_in: Sequence[int],
    start_s: float,
    *,
    spelling: Spelling = as_flag,
    **rig_keys: Any,
) -> Setup:
    """Check the options as a rig file is checked, and return the setup.

    `count` and `max_error_hz` become its bounds.
    """
    bounds = {key: value for key in ("count", "max_error_hz") if (value := rig_keys.pop(key)) is not None}
    if len(bounds) == 1:
        raise BadInputError(
            Message(Option("count"), " and ", Option("max_error_hz"), " go together; give both or neither")
        )
    receivers = [keys | {"keep_one_in": keep_one_in} for keys in _receiver_keys(paths, per_file)]
    rig = checked_rig(rig_keys | {"receiver": receivers, "bounds": bounds or None})
    return starting_at(set_up(rig, spelling=spelling), start_s)


def starting_at(setup: Setup, start_s: float) -> Setup:
    """Return the setup of a replay that begins at the frame which holds `start_s`."""
    if not 0 <= start_s < (setup.duration_s or math.inf):
        rule = f" must be from 0 to the recordings' end at {setup.duration_s:g} s, not {start_s:g}"
        raise BadInputError(Message(Option("start_s"), rule))
    return replace(setup, first_frame=math.floor(round(start_s / setup.frame_s, 6)))


def open_files(
    paths: Sequence[str], per_file: PerFile, *, guess_captures: bool = False, spelling: Spelling = as_flag
) -> list[Recording]:
    """Open files for a command that needs no pipeline, and log what was inferred of each."""
    receivers = checked_rig({"receiver": _receiver_keys(paths, per_file)}).receivers
    try:
        files = (receiver for receiver in receivers if isinstance(receiver, FileReceiver))
        recordings = [recording for file in files for recording in file.recordings(guess_captures=guess_captures)]
    except (SourceError, ValueError) as error:
        raise BadInputError(Message(error)) from None
    log_notes(recordings, spelling)
    return recordings


def checked_rig(document: Mapping[str, Any]) -> Rig:
    """Validate a rig document that was made from options, and return the rig."""
    try:
        return validate(document, Rig, _option_at)
    except ValueError as error:
        raise BadInputError(Message(error)) from None


def _option_at(path: str) -> str:
    """Name the option that filled a place in the rig, since the user of a replay wrote no `[[receiver]]` table."""
    if match := re.match(r"\.receiver\[(\d+)\]\.(rate_hz|center_hz|passband_hz)", path):
        return Message(Option(match[2]), f", value {int(match[1]) + 1}")
    return place_name(path)


def for_each(key: str, values: Sequence[Any], count: int, noun: str = "file") -> list[Any]:
    """Return an option's value for each of `count` files.

    One value applies to all, and no value gives None for each.
    """
    if len(values) not in (0, 1, count):
        fault = f" has {len(values)} values for {counted(count, noun)}"
        raise BadInputError(Message(Option(key), fault, f"; give one, or one for each {noun}"))
    if len(values) > 1:
        return list(values)
    return list(values or [None]) * count


def _receiver_keys(paths: Sequence[str], per_file: PerFile) -> list[dict[str, Any]]:
    columns = {key: for_each(key, values, len(paths)) for key, values in per_file.items()}
    return [
        {"driver": "file", "path": path} | {key: values[number] for key, values in columns.items()}
        for number, path in enumerate(paths)
    ]
