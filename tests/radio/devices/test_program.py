"""A pipe that names the program which feeds it. tests/flows/rig/test_commands.py has the rig's side."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from radio.datatype import Datatype
from radio.devices import live, program
from radio.devices.live import LiveSource
from radio.devices.program import Program
from radio.source import Stream
from tests.command import ROOT, is_alive, wait_until
from tests.radio.devices.clock import PATIENT_S
from tests.radio.devices.reading import read
from tests.standins import feeder

STREAM = Stream("rx", 1e5, 0.0, Datatype.named("s16"))
FEEDER = sys.executable, "-IS", feeder.__file__, "notes"
WAYS = {"itself": FEEDER, "wrapped": ("sh", "-c", '"$@"; true', "sh", *FEEDER), "leader": (*FEEDER, "leader")}


@pytest.fixture(autouse=True)
def _long_grace(monkeypatch):
    monkeypatch.setattr(program, "_GRACE_S", PATIENT_S)


def read_program(folder, *command, duration_s=5.0, after_each=None):
    return read(LiveSource(STREAM, Program(command, folder).chunks, paced=True), duration_s, after_each)


def notes_in(folder):
    return (folder / "notes").read_text().split()


def test_its_output_is_the_samples_and_its_arguments_meet_no_shell(tmp_path):
    samples = np.arange(1000, dtype="<i2")
    samples.tofile(tmp_path / "$HOME; *")
    reading = read_program(tmp_path, "cat", "$HOME; *")
    assert np.array_equal(np.concatenate([block.samples for block in reading.blocks]), samples)
    assert reading.error == "cat exited with status 0"


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("readlink /proc/self/fd/0 >&2; exit 3", "sh exited with status 3; its last words were: /dev/null"),
        ("kill -KILL $$", "sh was killed by signal 9"),
        (r"printf '\033[31mno\377\a radio\033[0m\n\n' >&2", "sh exited with status 0; its last words were: no�  radio"),
        ("seq 300000 >&2; exit 1", "sh exited with status 1; its last words were: 299998 / 299999 / 300000"),
    ],
    ids=["status and stdin", "signal", "control codes", "chatty"],
)
def test_an_exit_is_told_with_its_status_and_last_words(tmp_path, capfd, script, message):
    assert read_program(tmp_path, "sh", "-c", script).error == message
    assert capfd.readouterr().err == ""


def test_a_program_that_goes_quiet_is_ended(tmp_path, monkeypatch):
    def hurry(_):
        monkeypatch.setattr(live, "READ_TIMEOUT_S", 0.05)

    script = "echo $$ > notes; yes waiting | head -100000 >&2; printf '\\1\\2'; exec sleep 120"
    error = read_program(tmp_path, "sh", "-c", script, after_each=hurry).error
    assert error.startswith("no samples came for 0.05 s; check that sh writes them to its standard output; its last")
    assert not is_alive(notes_in(tmp_path)[0])


def test_a_script_whose_interpreter_is_missing_gets_advice(tmp_path):
    (tmp_path / "feed").write_text("#!/no/such/interpreter\n")
    (tmp_path / "feed").chmod(0o755)
    assert "check command, and a script's first line" in read_program(tmp_path, "./feed").error


@pytest.mark.parametrize("way", WAYS)
def test_an_orderly_stop_lets_it_close_its_radio_and_leaves_no_process(tmp_path, way):
    children = Path(f"/proc/self/task/{os.getpid()}/children")
    before = children.read_text()
    assert read_program(tmp_path, *WAYS[way], duration_s=0.01).error == ""
    pid, closed = notes_in(tmp_path)
    assert closed == "closed"
    wait_until(lambda: not is_alive(pid))
    assert children.read_text() == before


def test_one_that_will_not_stop_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(program, "_GRACE_S", 0.05)
    assert read_program(tmp_path, *FEEDER, "stubborn", duration_s=0.01).error == ""
    (pid,) = notes_in(tmp_path)
    assert wait_until(lambda: not is_alive(pid))


def capture(folder, *command):
    """The work of the process that the next test kills."""
    program._GRACE_S, live.FIRST_TIMEOUT_S = 0.05, PATIENT_S
    for _ in Program(command, Path(folder)).chunks(STREAM):
        print(flush=True)
        signal.pause()


@pytest.mark.parametrize(("way", "stopped"), [("itself", True), ("wrapped", False), ("leader", False)])
def test_it_does_not_outlive_a_capture_that_is_killed(tmp_path, way, stopped):
    code = f"import sys, {__name__} as tests; tests.capture(*sys.argv[1:])"
    command = [sys.executable, "-c", code, tmp_path, *WAYS[way], "stubborn"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as process:
        try:
            assert process.stdout.readline()
            (pid,) = notes_in(tmp_path)
            assert is_alive(pid)
            if stopped:
                process.send_signal(signal.SIGSTOP)
        finally:
            process.kill()
    assert wait_until(lambda: not is_alive(pid))
