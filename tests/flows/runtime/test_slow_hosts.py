"""Rigs that a host cannot keep up with, and readers that cannot keep up with a rig."""

import fcntl
import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from flows.runtime.processes.watchdog import Watchdog
from tests.command import dealias, running, wait_until
from tests.flows.rigs import TONES_HZ, free_ports, matches, rig_file
from tests.flows.watching import watching

# More than one processor can simulate in real time, and all outside the passband.
BALLAST = '[[transmitter]]\nfrequency_hz = "1 GHz"\nmodulation = "fm"\nmodulation_hz = 900\ndeviation_hz = 9e3\n' * 200


@contextmanager
def program(code):
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        try:
            yield process.pid
        finally:
            process.kill()


def test_a_process_is_held_to_the_time_that_it_has_had_and_not_to_the_time_that_it_has_waited():
    pinned = f"import os; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])\n"
    spin = "while True: pass"
    with (
        program(pinned + spin) as hog,
        program(pinned + "os.nice(19)\n" + spin) as starved,
        program("import time; time.sleep(99)") as asleep,
    ):
        wait_until(lambda: os.getpriority(os.PRIO_PROCESS, starved) == 19)
        watchdogs = {pid: Watchdog(pid) for pid in (hog, starved, asleep)}

        def spent_s():
            return {pid: each.spent_s() for pid, each in watchdogs.items()}

        wait_until(lambda: min((now_s := spent_s())[hog], now_s[asleep]) > 1.2)
        assert spent_s()[starved] < 1


@pytest.mark.slow
def test_a_host_that_is_too_slow_sheds_the_frames_of_every_host_and_all_of_them_say_so(tmp_path):
    (port,) = free_ports(1)
    light = rig_file(tmp_path, f'deadline_s = "1s"\nnetwork.fuse = "tcp://127.0.0.1:{port}"', "abc")
    (heavy := tmp_path / "heavy.toml").write_text(light.read_text() + BALLAST)
    with ExitStack() as exits:
        fuse, quick, slow = (
            exits.enter_context(watching(*role, "--web-address", 0))
            for role in [
                ("fuse", light),
                ("capture", light, "--workers", 1, "--receiver", "a", "--receiver", "b"),
                ("capture", heavy, "--workers", 1, "--receiver", "c"),
            ]
        )
        assert "simulate fewer transmitters" in slow.logged("this host is too slow for the rig.*")[0]
        fuse.next_line()
        fuse.logged("too slow for the rig, so all receivers skip the same frames")
        start = len(fuse.lines)
        wait_until(lambda: len(fuse.lines) >= start + 20)
        assert sum(matches(line) == (len(TONES_HZ), 0) for line in fuse.lines[start : start + 20]) >= 18
        assert sum(not line["missing_channels"] for line in fuse.lines[start : start + 20]) >= 18
        assert 0 < fuse.metric("frames_kept_ratio") < 1
        assert 0 < fuse.metric("frames_shed_total") <= fuse.metric("frames_dropped_total")
        assert 0 < json.loads(fuse.get("/state")[1])["kept_share"] < 1
        assert slow.get("/healthz")[0] == 200
        assert not any("starting it again" in "".join(role.log) for role in (fuse, quick, slow))
        assert fuse.stop() == 0
    published, dropped = map(int, fuse.logged(r"(\d+) frames, (\d+) dropped \(\d+ skipped").groups())
    assert (published, published + dropped) == (len(fuse.lines), round(fuse.lines[-1]["start_s"] / 0.04) + 1)


@pytest.mark.parametrize("gives_up", [False, True])
@pytest.mark.slow
def test_a_reader_that_sleeps_gets_every_line_or_the_count_of_those_lost(tmp_path, gives_up):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    with running("run", rig_file(tmp_path), "--duration", "1s", stdout=writer) as run:
        os.close(writer)
        assert any("for standard output to take" in text for text in run.stderr)
        if gives_up:
            run.terminate()
            run.wait()
        with os.fdopen(reader) as pipe:
            read = [json.loads(text) for text in pipe]
        log = run.stderr.read()
        assert run.wait() == gives_up
    lost = int(re.search(r"(\d+) of 25 lines lost: standard output", log)[1]) if gives_up else 0
    assert (len(read) + lost, bool(lost)) == (25, gives_up)


def test_an_output_that_takes_nothing_fails_the_run_and_spares_the_others(tmp_path):
    done = dealias("run", rig_file(tmp_path), "--duration", "0.4s", "-F", "json", "-F", "events:/dev/full")
    assert (done.returncode, len(done.stdout.splitlines())) == (1, 10)
    assert done.stderr.endswith("6 of 6 lines lost: cannot write to /dev/full: No space left on device\n")
