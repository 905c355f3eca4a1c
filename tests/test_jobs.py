"""The commands of docs/jobs.md print what that page shows. Its Python is a doctest."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.command import PATIENCE_S, ROOT, dealias, on_a_terminal
from tests.needs import SYSTEM_PYTHON, need_gnu_radio

SESSIONS = re.findall(r"```console\n(.*?)```", (ROOT / "docs/jobs.md").read_text(), re.DOTALL)
JOBS = [re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", text, re.MULTILINE) for text in SESSIONS]
FILES, BOARD, ADC, READINGS, RADAR, LIVE = JOBS


def words(text):
    return [float(word.replace(",", "")) if re.fullmatch(r"-?[\d,]+\.?\d*", word) else word for word in text.split()]


@pytest.mark.parametrize("steps", [FILES, BOARD, READINGS, RADAR], ids=["files", "board", "readings", "radar"])
def test_a_job_prints_what_the_page_shows(steps, tmp_path):
    for command, shown in steps:
        program, *arguments = shlex.split(command)
        if program == "python":
            subprocess.run([sys.executable, ROOT / arguments[0]], cwd=tmp_path, check=True)
        else:
            with (tmp_path / "log").open("w") as log:
                printed = on_a_terminal(*arguments, cwd=tmp_path, log=log)
            printed += "".join(re.findall("dealias: (?:error|warning).*\n", (tmp_path / "log").read_text()))
            assert words(printed) == pytest.approx(words(shown), abs=0.11)  # another FFT may round otherwise


def test_a_planned_rig_steps_the_stand_in_adc_and_finds_its_clock(tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True, "text": True}
    for command, shown in ADC:
        done = subprocess.run(command, shell=True, check=True, timeout=PATIENCE_S, **options)
        assert words(done.stdout) == pytest.approx(words(shown), abs=1), done.stderr  # its noise differs each time
    assert words(done.stdout)[-6] == pytest.approx(315e6 / 22, rel=0.5e-6)


@pytest.mark.slow
def test_the_shipped_flowgraph_feeds_the_shipped_rig(tmp_path):
    need_gnu_radio()
    (compiling, _), (starting, _), (running, shown) = LIVE
    (tmp_path / "hardware_configs").mkdir()
    for name in "hardware_configs/gnuradio.grc", "hardware_configs/gnuradio.toml":  # on sockets of our own
        (tmp_path / name).write_text((ROOT / name).read_text().replace("tcp://127.0.0.1:", f"ipc://{tmp_path}/"))
    options = {"cwd": tmp_path, "env": {"HOME": str(tmp_path), "PATH": os.defpath}}
    subprocess.run(compiling, shell=True, check=True, **options)
    with subprocess.Popen([SYSTEM_PYTHON, starting.removesuffix(" &")], **options) as flowgraph:
        try:
            done = dealias(*shlex.split(running.partition("|")[0])[1:], cwd=tmp_path)
        finally:
            flowgraph.kill()
    rows = [words(row)[2:] for row in done.stdout.splitlines()]
    for row in shown.splitlines():  # in some frame, as the noise and the host's load differ from run to run
        assert pytest.approx(words(row)[2:], abs=1) in rows, done.stdout[-500:] + done.stderr
