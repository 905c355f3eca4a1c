"""The worked jobs in docs/guide/ print what the guide shows. Its Python is a doctest."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.command import ROOT, TIMEOUT_S, dealias, on_a_terminal
from tests.needs import SYSTEM_PYTHON, need_gnu_radio


def job(page, *headings):
    """Return each command in these sections of a page, with the output that is shown for it."""
    text = (ROOT / "docs/guide" / page).read_text()
    sections = dict(section.split("\n", 1) for section in text.split("\n## ")[1:])
    sessions = re.findall(r"```console\n(.*?)```", "".join(sections[heading] for heading in headings), re.DOTALL)
    steps = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", "".join(sessions), re.MULTILINE)
    assert steps
    return steps


JOBS = {
    "recordings": job("recordings.md", "Replay one file for each rate", "Try it on one ordinary recording"),
    "readings": job("bench.md", "From three readings"),
    "files": job("bench.md", "From three oscilloscope files"),
    "board": job("bench.md", "A board's clock"),
    "ambiguous": job("troubleshooting.md", "The answer is ambiguous"),
    "strays": job("troubleshooting.md", "Strong peaks fit no tone"),
}
ADC = job("bench.md", "From a microcontroller's ADC")
LIVE = job("rig.md", "From a GNU Radio flowgraph")


def words(text):
    return [float(word.replace(",", "")) if re.fullmatch(r"-?[\d,]+\.?\d*", word) else word for word in text.split()]


def without_the_gap(printed, shown):
    """Return the words of both. A line of `...` in what is shown stands for any printed words."""
    before, gap, after = shown.partition("...\n")
    found, head, tail = words(printed), words(before), words(after)
    if gap:
        del found[len(head) : len(found) - len(tail)]
    return found, head + tail


@pytest.mark.parametrize("steps", JOBS.values(), ids=JOBS)
def test_a_job_prints_what_the_page_shows(steps, tmp_path):
    for command, shown in steps:
        program, *arguments = shlex.split(command)
        if program == "python":
            subprocess.run([sys.executable, ROOT / arguments[0]], cwd=tmp_path, check=True)
        else:
            with (tmp_path / "log").open("w") as log:
                printed = on_a_terminal(*arguments, cwd=tmp_path, log=log)
            printed += "".join(re.findall("dealias: (?:error|warning).*\n", (tmp_path / "log").read_text()))
            found, expected = without_the_gap(printed, shown)
            assert found == pytest.approx(expected, abs=0.11)  # another FFT may round otherwise


def test_a_planned_rig_steps_the_stand_in_adc_and_finds_its_clock(tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"
    options = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "capture_output": True, "text": True}
    for command, shown in ADC:
        done = subprocess.run(command, shell=True, check=True, timeout=TIMEOUT_S, **options)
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
    with subprocess.Popen([SYSTEM_PYTHON, shlex.split(starting)[1]], **options) as flowgraph:
        try:
            done = dealias(*shlex.split(running.partition("|")[0])[1:], cwd=tmp_path)
        finally:
            flowgraph.kill()
    rows = [words(row)[2:] for row in done.stdout.splitlines()]
    for row in shown.splitlines():  # in some frame, as the noise and the host's load differ from run to run
        assert pytest.approx(words(row)[2:], abs=1) in rows, done.stdout[-500:] + done.stderr
