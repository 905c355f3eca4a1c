"""The bursts, the summary and the spectrum, as a user gets them."""

import csv
import json
import math
from datetime import datetime
from subprocess import DEVNULL

import numpy as np
import pytest
import zmq
from msgspec.structs import replace

import dealias
from flows.pipeline.steps import estimates
from flows.pipeline.surveyor import Surveyor, burst_line
from flows.rig.load import load_setup
from radio import Transmitter
from tests.command import TIMEOUT_S, on_a_terminal, output_lines, refusal, wait_until
from tests.flows.outputs.test_outputs import mosquitto, subscriber
from tests.flows.rigs import free_ports, rig_file, sigmf_files
from tests.flows.watching import watching

BAND = "0:5M"
KEYS = {"modulation": "gfsk", "modulation_hz": 10e3, "deviation_hz": 5e3, "start_s": 0.05, "on_s": 0.04, "off_s": 0.21}
SENDERS = Transmitter(1.2345e6, -35, **KEYS), Transmitter(3.456e6, -45)
PACKETS = "[[transmitter]]\nfrequency_hz = 1.2345e6\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in KEYS.items())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a second's recordings, and all that one replay makes of them."""
    folder = tmp_path_factory.mktemp("bursts")
    sigmf_files(folder, 1.0, SENDERS, starts=["2026-03-01T12:00:00Z"] * 3)
    outputs = "bursts:b.jsonl", "bursts:b.csv", "summary:s.csv", "spectrum:power.csv", "json:frames.jsonl"
    assert not output_lines(*replay(folder), "--workers", 3, *(f"-F{each}" for each in outputs), cwd=folder)
    return folder


def replay(folder):
    return "replay", *sorted(folder.glob("*-meta")), "--band", BAND


def lines(path):
    return list(map(json.loads, path.read_text().splitlines()))


def test_each_transmission_has_a_line_with_its_time(folder):
    *packets, carrier = lines(folder / "b.jsonl")
    assert [line["start_s"] for line in packets] == pytest.approx([0.05, 0.3, 0.55, 0.8], abs=1e-3)
    for line in packets:
        assert (line["duration_s"], line["width_hz"]) == pytest.approx((0.04, SENDERS[0].width_hz), rel=0.1)
        assert (line["frequency_hz"], line["status"]) == (pytest.approx(1.2345e6, abs=1e3), "likely")
        assert line["power_dbfs"] == pytest.approx(-35, abs=1)
        assert datetime.fromisoformat(line["time"]).timestamp() % 60 == pytest.approx(line["start_s"], abs=1e-5)
    assert [carrier[key] for key in ("start_s", "duration_s", "width_hz")] == [0, 1, 0]
    rows = list(csv.DictReader((folder / "b.csv").read_text().splitlines()))
    assert [float(row["frequency_hz"]) for row in rows] == [line["frequency_hz"] for line in (*packets, carrier)]


def test_the_library_gives_the_bursts_and_frames_of_three_workers(folder):
    frames = list(dealias.replay(sorted(folder.glob("*-meta")), band_hz=(0, 5e6), bursts=True))
    assert [burst_line(burst) for frame in frames for burst in frame.bursts] == lines(folder / "b.jsonl")
    assert [frame.as_dict() for frame in frames] == lines(folder / "frames.jsonl")


def test_the_summary_has_a_row_for_each_transmitter(folder):
    rows = list(csv.DictReader((folder / "s.csv").read_text().splitlines()))
    found = [[float(row[key]) for key in ("frequency_hz", "first_s", "last_s", "bursts", "duty")] for row in rows]
    np.testing.assert_allclose(found, [[1.2345e6, 0.05, 0.84, 4, 0.16], [3.456e6, 0, 1, 1, 1]], rtol=0.03)


def test_the_spectrum_is_in_the_rows_of_rtl_power_and_keeps_each_signals_mean_power(folder):
    rows = [line.split(", ") for line in (folder / "power.csv").read_text().splitlines()]
    assert {tuple(row[:2]) for row in rows} == {("2026-03-01", "12:00:00")}
    assert all(int(row[2]) + float(row[4]) * len(row[6:]) == int(row[3]) for row in rows)
    power, step_hz = 10 ** (np.array([cell for row in rows for cell in row[6:]], float) / 10), float(rows[0][4])
    assert len(power) == math.ceil(5e6 / step_hz)
    for sender, duty in zip(SENDERS, (0.16, 1), strict=True):
        near = np.abs(np.arange(len(power)) * step_hz - sender.frequency_hz) < 2e4
        excess = (power - np.median(power))[near].sum()
        assert 10 * math.log10(excess / duty) == pytest.approx(sender.power_dbfs, abs=1)


def test_a_replay_on_a_terminal_ends_with_the_summary(folder):
    heading, *rows = on_a_terminal(*replay(folder), log=DEVNULL).split("\n\n")[-1].splitlines()
    assert (heading.split()[-3:], [row.split()[-3] for row in rows]) == (["bursts", "duty", "status"], ["4", "1"])


def test_a_rig_measures_no_spectrogram_unless_asked_and_may_forbid_it(tmp_path):
    assert load_setup(rig_file(tmp_path)).slices == 0
    assert "`bursts = false`" in refusal("run", rig_file(tmp_path, "bursts = false"), "-F", "bursts")


def test_a_burst_is_known_within_a_third_of_a_second_of_frames_after_its_end(tmp_path):
    rig = rig_file(tmp_path, "bursts = true\nsimulation.paced = false", "abc", tones_hz=())
    rig.write_text(rig.read_text() + PACKETS)
    setup = load_setup(rig)
    surveyor = Surveyor(replace(setup, live=True))
    waits_s = [
        estimate.frame.start_s + estimate.frame.duration_s - burst.start_s - burst.duration_s
        for estimate in estimates(setup, stop=50)
        for survey in surveyor.add(estimate)
        for burst in survey.bursts
    ]
    assert len(waits_s) >= 6
    assert max(waits_s) < 1 / 3


@pytest.mark.slow
def test_a_live_rig_whose_roles_run_apart_publishes_its_bursts(tmp_path):
    fuse_port, pub_port, mqtt_port = free_ports(3)
    rig = rig_file(tmp_path, f'bursts = true\nnetwork.fuse = "tcp://127.0.0.1:{fuse_port}"', "abc", tones_hz=())
    rig.write_text(rig.read_text() + PACKETS)
    outputs = "json", f"pub:tcp://127.0.0.1:{pub_port}", f"mqtt://127.0.0.1:{mqtt_port}/lab/rig"
    with (
        mosquitto(tmp_path, mqtt_port),
        subscriber(mqtt_port) as messages,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
        watching("fuse", rig, *(f"-F{each}" for each in outputs)),
        watching("capture", rig, "--workers", 1),
    ):
        socket.linger, socket.rcvtimeo = 0, 1000 * TIMEOUT_S
        socket.connect(f"tcp://127.0.0.1:{pub_port}")
        socket.subscribe(b"")
        heard = []
        while len(heard) < 3:
            topic, text = socket.recv_multipart()
            if topic == b"bursts" and (line := json.loads(text))["status"] == "likely":
                heard.append(line)
        wait_until(lambda: heard[-1] in [json.loads(text) for name, text in list(messages) if name == "bursts"])
    assert [line["frequency_hz"] for line in heard] == pytest.approx([1.2345e6] * 3, abs=2e3)
