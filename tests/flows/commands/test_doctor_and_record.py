"""`doctor` and `record` as a user runs them, with their processes."""

import json
import os
import resource
import signal
from datetime import datetime

import pytest
import sigmf

from flows.commands.doctor.examination import examine_rig
from flows.commands.record import record_setup
from flows.errors import BadInputError, RunError
from flows.rig.load import load_setup
from radio.files import open_recordings
from tests.command import TIMEOUT_S, children, is_alive, output_lines, refusal, running, wait_until
from tests.flows.commands.examining import TONE_HZ, rig, rig_file, setup_of
from tests.scenes import replayed

RADIOS = """
import sys
import time
from flows.runtime.processes import children
from radio.simulator import receiver
from radio.source import SourceError

children.SILENCE_S = receiver.BUFFER_S = 1000
working = receiver.Simulator.blocks

def blocks(self):
    if self.stream.name == "unplugged":
        raise SourceError("no such device")
    if watch := sys.modules.get("flows.runtime.roles.frame_reader"):
        watch.READ_TIMEOUT_S = 0.2 if self.stream.name == "stuck" else 1000
    for block in working(self):
        yield block
        if self.stream.name == "stuck":
            time.sleep(1000)

receiver.Simulator.blocks = blocks
"""


@pytest.fixture(autouse=True)
def _radios(tmp_path_factory, monkeypatch):
    """In every process, a simulator's name chooses how it fails. The rest have all the time they need."""
    folder = tmp_path_factory.mktemp("radios")
    (folder / "sitecustomize.py").write_text(RADIOS)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.setattr("flows.runtime.processes.children.SILENCE_S", 1000)


def small_rig(tmp_path, *changes, **keys):
    """Two receivers, since each costs a process."""
    document = rig(*changes, **{"paced": True, "band_hz": [433.5e6, 434.5e6]} | keys)
    return rig_file(tmp_path, document | {"receiver": document["receiver"][:2]})


def assert_opens(folder, names):
    collection = sigmf.fromfile(folder / "rig.sigmf-collection")  # this checks the hashes
    assert collection.get_stream_names() == names
    for name in names:
        recording = collection.get_SigMFFile(name)
        recording.validate()
        assert len(recording.read_samples()) > 0
    assert [recording.warnings for recording in open_recordings(folder)] == [()] * len(names)


def size_of(path):
    return path.stat().st_size if path.exists() else 0


def test_doctor_passes_a_sound_rig(tmp_path):
    path = small_rig(tmp_path, {"clock_error_ppm": 3}, clock_ppm=5, paced=False)
    (report,) = output_lines("doctor", path, "--tone", "433.92M", "--duration", "0.3s")
    assert (report["healthy"], report["tone_hz"]) == (True, TONE_HZ)
    assert [row["frames"] for row in report["channels"]] == [15, 15]
    assert [row["clock_error_ppm"] for row in report["channels"]] == pytest.approx([3, 0], abs=0.01)
    assert report["host"]["cores"] > report["host"]["decoding_cores"] > 0
    assert 0 <= report["host"]["free_processors"] <= report["host"]["processors"] <= os.cpu_count()


def test_doctor_outlasts_a_call_that_hangs_and_reports_on_the_rest(tmp_path):
    path = rig_file(tmp_path, rig({"name": "stuck"}, {"name": "unplugged"}, paced=True))
    assert not examine_rig(path, None, 0.1, [f"table:{tmp_path / 'page'}"])
    page = (tmp_path / "page").read_text()
    assert "fault: stuck: the receiver is dead: made no progress" in page
    assert "fault: unplugged: the receiver is dead: no such device" in page
    assert "the rates cannot resolve the band" in page
    assert "0 of 5" in page


def test_doctor_explains_rates_that_run_refuses_and_a_closed_pipe_keeps_its_verdict(tmp_path):
    path = rig_file(tmp_path, rig(receiver=[{"driver": "simulator", "rate_hz": 1e5}]))
    with running("doctor", path, "--duration", "0.1s", "-F", "json", "-F", f"table:{tmp_path / 'page'}") as doctor:
        doctor.stdout.close()
        assert doctor.wait(TIMEOUT_S) == 1
        assert "Traceback" not in doctor.stderr.read()
    assert "the rates cannot resolve the band, only 430 MHz to 430.1 MHz" in (tmp_path / "page").read_text()


def test_doctor_stops_at_ctrl_c_with_no_report_and_no_process(tmp_path):
    with running("doctor", small_rig(tmp_path), "--duration", "1h") as doctor:
        pids = wait_until(lambda: len(found := children(doctor.pid)) == 2 and found).values()
        doctor.send_signal(signal.SIGINT)
        assert (doctor.wait(TIMEOUT_S), doctor.stdout.read()) == (0, "")
    assert not any(map(is_alive, pids))


def test_bad_input_is_refused_before_any_receiver_is_opened(tmp_path):
    assert "--tone" in refusal("doctor", rig_file(tmp_path, rig()), "--tone", "0")
    with pytest.raises(BadInputError, match="lengthen the frame"):
        examine_rig(rig_file(tmp_path, rig(frame_s=1e-5)), None, None, [])
    with pytest.raises(BadInputError, match="is empty"):
        examine_rig(rig_file(tmp_path, rig(band_hz=[2, 1])), None, None, [])
    with pytest.raises(BadInputError, match="give --duration"):
        record_setup(setup_of(rig()), tmp_path / "rig.toml", tmp_path / "out", None, [])
    for taken in tmp_path, tmp_path / "rig.toml":
        with pytest.raises(BadInputError, match="never overwritten"):
            record_setup(setup_of(rig()), tmp_path / "rig.toml", taken, 1.0, [])
    assert [path.name for path in tmp_path.iterdir()] == ["rig.toml"]


def test_a_live_recording_replays_what_was_on_the_air_at_each_time(tmp_path):
    """The scene goes by the time of day, and this one changes with every frame."""
    stops_hz = [433.61e6, 434.37e6, 433.77e6, 434.11e6]
    hopper = {"frequency_hz": stops_hz[0], "hops_hz": stops_hz[1:], "dwell_s": 0.05}
    steady = {"frequency_hz": TONE_HZ, "power_dbfs": -45}
    path = small_rig(tmp_path, {"datatype": "cs16"}, frame_s=0.05, transmitter=[hopper, steady])
    (saved,) = output_lines("record", path, tmp_path / "out", "--duration", "0.5s")
    assert_opens(tmp_path / "out", ["a", "b"])
    assert [(row["datatype"], row["lost_frames"]) for row in saved["channels"]] == [("ci16_le", 0), ("cf32_le", 0)]

    lines = replayed(tmp_path / "out")
    assert len(lines) == 10
    for line in lines:
        hop = round(datetime.fromisoformat(line["time"]).timestamp() / hopper["dwell_s"])
        planted = sorted([(stops_hz[hop % 4], -40), (TONE_HZ, -45)])
        found = [(tone["frequency_hz"], tone["power_dbfs"]) for tone in line["tones"] if tone["snr_db"] > 20]
        assert found == [pytest.approx(each, abs=1) for each in planted]


def start_recording(process, folder):
    """Return the ids of the recorders, once both have written some frames."""
    wait_until(lambda: min(size_of(folder / f"{name}.sigmf-data") for name in "ab") > 50_000)
    return children(process.pid)


def test_what_was_written_opens_after_the_command_is_killed(tmp_path):
    with running("record", small_rig(tmp_path), tmp_path / "out") as record:
        pids = start_recording(record, tmp_path / "out").values()
        record.kill()
        wait_until(lambda: not any(map(is_alive, pids)))
    assert_opens(tmp_path / "out", ["a", "b"])


def test_the_others_carry_on_when_one_recorder_is_killed_and_sigterm_ends_them(tmp_path):
    out = tmp_path / "out"
    with running("record", small_rig(tmp_path), out) as record:
        pids = start_recording(record, out)
        os.kill(pids["record a"], signal.SIGKILL)
        assert any("a: killed by signal 9" in line for line in record.stderr)
        wait_until(lambda: size_of(out / "b.sigmf-data") > 1.5 * size_of(out / "a.sigmf-data"))
        record.terminate()
        assert record.wait(TIMEOUT_S) == 1
        assert [row["name"] for row in json.loads(record.stdout.read())["channels"]] == ["a", "b"]
    assert not any(map(is_alive, pids.values()))
    assert_opens(out, ["a", "b"])


def test_a_full_disk_is_a_failure_that_keeps_whole_samples(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_003, 100_003))

    arguments = "record", small_rig(tmp_path, paced=False), tmp_path / "out", "--duration", "1h"
    with running(*arguments, preexec_fn=limit, env={"PYTHONDONTWRITEBYTECODE": "1"}) as record:
        assert record.wait(TIMEOUT_S) == 1
        assert "cannot write a: File too large" in record.stderr.read()
    assert size_of(tmp_path / "out" / "a.sigmf-data") == 100_000
    assert_opens(tmp_path / "out", ["a", "b"])


def test_a_receiver_that_does_not_open_stops_the_recording_before_it_starts(tmp_path, caplog):
    path = small_rig(tmp_path, {"name": "unplugged"})
    with pytest.raises(RunError, match="nothing was recorded"):
        record_setup(load_setup(path), path, tmp_path / "out", None, [f"json:{tmp_path / 'line'}"])
    assert "unplugged: no such device" in caplog.text
    assert not (tmp_path / "out").exists()
