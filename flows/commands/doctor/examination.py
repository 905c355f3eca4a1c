"""One run of the doctor, from the rig file to the report."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from decode.planning.reach import survey
from decode.residues import MAX_CHANNELS
from flows.commands.doctor.doctor_line import make_report
from flows.commands.doctor.doctor_text import FORMATS
from flows.errors import BadInputError
from flows.outputs.sinks import writing
from flows.rig.available import available_rates
from flows.rig.feasibility import check_setup, check_sizes, twin_error_hz
from flows.rig.load import load_rig
from flows.rig.setup import Setup
from flows.rig.setup_builder import set_up
from flows.runtime.daemon.stop_signals import stop_requests
from flows.runtime.processes.process_group import ProcessGroup
from flows.runtime.processes.processors import try_processors
from flows.runtime.roles.examiner import Examined
from flows.units import counted
from radio.messages import as_rig_key, worded

log = logging.getLogger(__name__)

_DURATION_S, _MIN_FRAMES = 2.0, 5


def examine_rig(path: Path, tone_hz: float | None, duration_s: float | None, outputs: Sequence[str]) -> bool:
    """Write the report, and return whether it has no fault. A run that is stopped by a signal has no report."""
    rig = load_rig(path)
    try:
        setup = set_up(rig, check=False, spelling=as_rig_key)
        available_rates(rig)
        _check_limits(setup)
        setup = setup.with_bursts() if rig.bursts else setup  # to apply the bursts' limit on the size of a frame
    except BadInputError as error:
        raise BadInputError(f"{path}: {worded(error, as_rig_key)}") from None
    frames = setup.frames_in(duration_s) if duration_s else max(setup.frames_in(_DURATION_S), _MIN_FRAMES)
    examined_frames = min(frames, setup.frames_in(setup.duration_s)) if setup.duration_s else frames
    group = ProcessGroup(setup, "examine", examined_frames)
    with writing(outputs, FORMATS, [path]) as write:
        log.info("examining %s for %g s", counted(len(setup.channels), "channel"), frames * setup.frame_s)
        with stop_requests() as stop:
            for _ in group.run(stop):
                pass
        if stop.is_set():
            log.info("stopped, so there is no report")
            return True
        examined: dict[str, Examined] = {}
        for data in (data for data in group.results.values() if "channels" in data):
            examined |= msgspec.msgpack.decode(data["channels"], type=dict[str, Examined])
        line = make_report(setup, examined, group.faults, try_processors(), tone_hz)
        with suppress(BrokenPipeError):  # the exit status is still the verdict
            write(line)
    return bool(line["healthy"])


def _check_limits(setup: Setup) -> None:
    """Refuse what `run` refuses, except a band that the rates cannot resolve, which the report explains."""
    try:
        check_setup(setup)
    except BadInputError:
        if not _is_unresolved(setup):
            raise
        check_sizes(setup)


def _is_unresolved(setup: Setup) -> bool:
    if len(setup.channels) > MAX_CHANNELS or setup.band_hz[0] >= setup.band_hz[1]:
        return False
    try:
        return not all(stretch.resolved for stretch in survey(setup.models, setup.band_hz, twin_error_hz(setup)))
    except ValueError:
        return False
