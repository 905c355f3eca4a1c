"""`run` and `demo`: starting, stopping, and living through faults."""

import json
import os
import re
import signal
import socket
import time
from pathlib import Path

import pytest

from flows.outputs.text.forms import FRAME_COLUMNS, csv_format
from tests.command import ROOT, TIMEOUT_S, children, dealias, is_alive, refusal, running, wait_until
from tests.flows.commands.test_replay import on_a_terminal
from tests.flows.rigs import TONES_HZ, is_complete, matches, rig_file
from tests.flows.watching import watching


def test_the_demo_scores_itself_against_what_it_planted():
    done = dealias("demo", "--duration", "1s")
    found, planted, wrong = (
        int(n.replace(",", "")) for n in re.search(r"found (\S+) of (\S+) .* (\d+) wrong", done.stderr).groups()
    )
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    likely = [tone for line in lines for tone in line["tones"] if tone["status"] == "likely"]
    assert sum(not tone["width_hz"] for tone in likely) - len(lines) <= found + wrong <= len(likely)
    assert planted >= 17 * len(lines)
    assert found >= 16 * sum(not line["missing_channels"] for line in lines)
    assert wrong <= 0.01 * found
    described, sent, wrong = map(int, re.search(r"Bursts: (\d+) of (\d+) .* (\d+) wrong", done.stderr).groups())
    assert sent >= described >= 0.6 * sent > 15
    assert wrong == 0


def test_a_timed_run_prints_each_frame_with_its_time_and_drops_none(tmp_path):
    began = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime())
    done = dealias("run", rig_file(tmp_path), "--duration", "1s", "--workers", 2)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [line["start_s"] for line in lines] == [round(0.04 * index, 2) for index in range(25)]
    assert [line for line in lines if not is_complete(line)] == [], done.stderr
    assert began < lines[0]["time"] < lines[-1]["time"]
    assert "25 frames, 0 dropped, 0 with a channel missing" in done.stderr


def test_a_terminal_gets_a_live_table(tmp_path):
    shown = on_a_terminal("run", rig_file(tmp_path), "--duration", "0.6s")
    assert re.search(r"7,65[34],[09]{3}\.\d", shown)
    assert "3 tones" in shown


def end_by_pipe(process):
    process.stdout.close()


@pytest.mark.parametrize(
    ("end", "status"),
    [
        (lambda process: os.killpg(process.pid, signal.SIGINT), 0),
        (lambda process: process.terminate(), 0),
        (end_by_pipe, 0),
        (lambda process: process.kill(), -signal.SIGKILL),
    ],
    ids=["ctrl-c", "sigterm", "closed pipe", "sigkill"],
)
@pytest.mark.parametrize("paced", ["true", "false"])
def test_no_process_or_socket_outlives_the_command(tmp_path_factory, end, status, paced):
    folder = tmp_path_factory.mktemp("s")
    rig = rig_file(folder, f"simulation.paced = {paced}", names="ab")
    with running("run", rig, "--workers", 1, process_group=0) as process:
        process.stdout.readline()
        pids = children(process.pid)
        (sockets,) = {
            Path(line.split()[-1]).parent
            for line in Path(f"/proc/{process.pid}/net/unix").read_text().splitlines()
            if line.endswith("/reports") and line.split()[6] in own_sockets(process.pid)
        }
        os.kill(pids["dsp 1"], signal.SIGSTOP if status else 0)  # not even one that is stopped
        end(process)
        log = process.communicate(timeout=TIMEOUT_S)[1] if not process.stdout.closed else process.stderr.read()
        assert process.wait(TIMEOUT_S) == status
    assert sorted(pids) == ["capture a", "capture b", "dsp 1", "fuse"]
    assert wait_until(lambda: not any(map(is_alive, pids.values())) and not sockets.exists())
    assert "Traceback" not in log


def own_sockets(pid):
    return {str(link.readlink()).removeprefix("socket:[").rstrip("]") for link in Path(f"/proc/{pid}/fd").iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["sigkill", "sigstop"])
def test_estimates_resume_after_a_fault_in_each_kind_of_child(tmp_path, fault):
    with watching("run", rig_file(tmp_path, 'deadline_s = "0.5s"'), "--workers", 1) as rig:
        rig.next_line()
        for name in "capture b", "dsp 1", "fuse":
            os.kill(before := children(rig.process.pid)[name], fault)
            rig.next_line()
            assert children(rig.process.pid)[name] != before
            assert not is_alive(before)
        assert rig.stop() == 0
    assert not any(matches(line)[1] for line in rig.lines)
    assert {tone["track"] for tone in rig.lines[-1]["tones"]}.isdisjoint(
        tone["track"] for tone in rig.lines[0]["tones"] if tone["track"]
    )
    # The others carried on without the capture, and said so.
    assert any(line["missing_channels"] == ["b"] and matches(line) == (len(TONES_HZ), 0) for line in rig.lines)
    published, dropped = (int(n) for n in rig.logged(r"(\d+) frames, (\d+) dropped").groups())
    assert (published, published + dropped) == (len(rig.lines), round(rig.lines[-1]["start_s"] / 0.04) + 1)
    assert dropped > 0


@pytest.mark.slow
def test_a_child_that_keeps_failing_is_retried_ever_more_slowly_and_health_says_so(tmp_path):
    with watching("run", rig_file(tmp_path, 'deadline_s = "0.5s"'), "--web-address", 0) as rig:
        rig.next_line()
        wait_until(lambda: rig.get("/healthz") == (200, '{"healthy":true,"problems":[]}\n'))
        killed = set()
        while "again in 1 s" not in "".join(rig.log):
            if (pid := children(rig.process.pid).get("capture a")) and pid not in killed:
                os.kill(pid, signal.SIGKILL)
                killed.add(pid)
            assert len(killed) < 8
            time.sleep(0.01)
        status, text = rig.get("/healthz")
        assert (status, "capture a is not running" in text) == (503, True)
        assert re.findall(r"again( in \S+ s|)\n", "".join(rig.log))[:4] == ["", " in 0.25 s", " in 0.5 s", " in 1 s"]
        rig.next_line()
        assert rig.metric("restarts_total", process="capture a") >= 4
        assert rig.metric("channel_missing_frames_total", channel="a") > 0


def test_files_append_and_reopen_on_sighup_and_a_full_disk_stalls_nothing(tmp_path):
    log, rotated = tmp_path / "tones.csv", tmp_path / "tones.csv.1"
    log.write_text(csv_format(FRAME_COLUMNS).header + "an earlier run, cut sh")
    outputs = "-F", "json", "-F", f"csv:{log}", "-F", "json:/dev/full"
    with watching("run", rig_file(tmp_path), *outputs, "--web-address", 0) as rig:
        rig.next_line()
        log.rename(rotated)
        rig.process.send_signal(signal.SIGHUP)
        wait_until(lambda: log.exists() and log.read_text().count("\n") > 3)
        assert rig.metric("output_lines_lost_total", output="/dev/full") > 0
        assert "/dev/full is losing lines" in rig.get("/healthz")[1]
        assert rig.stop() == 1
    old, new = rotated.read_text().splitlines(), log.read_text().splitlines()
    assert (old[1], new[0][:8]) == ("an earlier run, cut sh", "start_s,")
    assert len(old) + len(new) - 3 == sum(max(len(line["tones"]), 1) for line in rig.lines)
    assert "".join(rig.log).count("No space left on device") == 2  # at once, and with the count at the end


@pytest.mark.slow
def test_calibration_outlasts_a_restart(tmp_path):
    kept = tmp_path / "calibration.json"
    errors_ppm = [12, -7, 3, 9]

    def run(top, tones_hz):
        rig = rig_file(
            tmp_path,
            f"clock_ppm = 20\n{top}",
            receiver=lambda i: f"clock_error_ppm = {errors_ppm[i]}",
            tones_hz=tones_hz,
        )
        done = dealias("run", rig, "--calibration", kept, "--duration", "0.4s")
        return json.loads(done.stdout.splitlines()[-1])

    run(f"reference_hz = {TONES_HZ[2]}", TONES_HZ)
    saved = json.loads(kept.read_text())
    assert [saved["clocks"][name]["error_ppm"] for name in "abcd"] == pytest.approx(errors_ppm, abs=0.1)
    # The reference is off the air now. The clocks' mean error, were it forgotten, would be worth 64 Hz.
    assert matches(run("", (15e6, 19e6, 11e6)), (15e6, 19e6, 11e6)) == (3, 0)
    assert {path.name for path in tmp_path.iterdir()} == {"rig.toml", "calibration.json"}


def test_systemd_hears_of_readiness_life_and_the_stop(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := f"\0dealias-test-{os.getpid()}")
        systemd.settimeout(TIMEOUT_S)
        with watching("run", rig_file(tmp_path, names="abc"), env={"NOTIFY_SOCKET": "@" + address[1:]}) as rig:
            while "READY=1" not in (said := systemd.recv(999).decode()):
                assert "is not running" in said
            assert "WATCHDOG=1" in systemd.recv(999).decode()
            rig.stop()
        assert b"STOPPING=1" in iter(lambda: systemd.recv(999), None)


def test_the_shipped_simulator_rig_with_a_misspelt_key_is_refused(tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text((ROOT / "hardware_configs/simulator.toml").read_text().replace("gain_db", "gian_db"))
    assert refusal("run", rig).endswith("rig.toml: receiver 2: unknown key 'gian_db'; did you mean 'gain_db'?")
    assert "No such file" in refusal("run", tmp_path / "absent.toml")
