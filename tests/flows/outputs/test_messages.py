"""`--decoder` and `-F messages`."""

import csv
import json
import sys
import threading
import time

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from flows.outputs.cuts import decoder as decoding
from flows.outputs.cuts.messages import message_text, messages_in
from radio import Transmitter
from tests import command
from tests.command import output_lines, refusal, wait_until
from tests.flows.outputs.test_cuts import MARGIN_S
from tests.flows.outputs.test_outputs import mosquitto, subscriber
from tests.flows.rigs import BAND, free_ports, sigmf_files
from tests.flows.runtime.test_live_cuts import thermometer_rig
from tests.flows.sensors import READINGS, need_rtl_433, reading
from tests.flows.watching import watching

PACKETS = Transmitter(1.2345e6, -35, modulation="gfsk", modulation_hz=10e3, start_s=0.2, on_s=0.04, off_s=0.46)


class Kept(list):
    write = list.append


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    return "replay", *sigmf_files(tmp_path_factory.mktemp("packets"), 1.0, [PACKETS]), "--band", BAND, "--workers", 1


def test_each_message_has_its_cuts_time_and_frequency_and_no_cut_is_left(replay, tmp_path):
    lines = output_lines(*replay, "--decoder", "basename {}", env={"TMPDIR": str(tmp_path)})
    assert [line["start_s"] for line in lines] == pytest.approx([0.2 - MARGIN_S, 0.7 - MARGIN_S], abs=0.005)
    assert [line["frequency_hz"] for line in lines] == pytest.approx([1.2345e6] * 2, abs=1e3)
    assert [line["message"][:4] for line in lines] == ["g001", "g002"]
    assert list(tmp_path.iterdir()) == []


def test_no_shell_reads_the_command_and_a_spreadsheet_runs_no_message(replay, tmp_path):
    output_lines(*replay, "--decoder", "echo '=1+1;$(id)' * {}", "-F", "messages:heard.csv", cwd=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["heard.csv"]
    rows = list(csv.DictReader((tmp_path / "heard.csv").open()))
    assert [row["message"].partition(" /")[0] for row in rows] == ["'=1+1;$(id) *"] * 2


def test_a_decoder_that_fails_is_said_once_and_counted(replay):
    done = command.dealias(*replay, "--decoder", "ls --no-such-option {}")
    assert (done.returncode, done.stdout, done.stderr.count("--decoder: ")) == (0, "", 1)
    assert "0 messages from 2 cuts; 2 failed" in done.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--decoder", "cat"), "needs {}"),
        (("--decoder", "no-such-decoder {}"), "cannot run 'no-such-decoder'"),
        (("-F", "messages"), "needs a decoder"),
        (("--decoder", "cat {}", "-F", "json"), "nowhere to go"),
    ],
)
def test_a_mistake_is_named(tmp_path, options, cause):
    assert cause in refusal("run", thermometer_rig(tmp_path), *options)


def test_a_hung_decoder_holds_up_no_other_cut(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "TIMEOUT_S", 0.0)
    code = "import sys, time; time.sleep(600 * sys.argv[1].endswith('hangs')); print('heard')"
    program, lines, warnings = decoding.decoder_program((sys.executable, "-c", code, "{}")), Kept(), []
    decoder = decoding.Decoder(program, [lines], lambda text, _: warnings.append(text), threading.Event(), live=True)
    for name, duration_s in ("a hangs", 300), ("b hangs", 0.1), ("c", 300):
        decoder.decode(tmp_path / name, {"name": name}, duration_s, lambda: None)
    wait_until(lambda: decoder.collect() or (lines and warnings))
    assert lines == [{"name": "c", "message": "heard"}]
    for _ in range(100):
        decoder.decode(tmp_path / "d hangs", {}, 300, lambda: None)
    start_s = time.monotonic()
    decoder.close()
    assert time.monotonic() < start_s + 100
    assert decoder.counts == {"decoded": 1, "timed_out": 1, "skipped": 101}


@pytest.mark.slow
def test_a_live_rigs_messages_go_over_pub_and_mqtt_and_to_the_page(tmp_path):
    need_rtl_433()
    pub_port, mqtt_port = free_ports(2)
    outputs = "-F", f"pub:tcp://127.0.0.1:{pub_port}", "-F", f"mqtt://127.0.0.1:{mqtt_port}/lab/rig", "--web-address", 0
    with (
        mosquitto(tmp_path, mqtt_port),
        subscriber(mqtt_port) as received,
        zmq.Context() as context,
        context.socket(zmq.SUB) as socket,
        watching("run", thermometer_rig(tmp_path), "--decoder", "rtl_433 -c 0 -F json {}", *outputs) as rig,
    ):
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.subscribe(b"messages")
        socket.connect(f"tcp://127.0.0.1:{pub_port}")
        published = json.loads(socket.recv_multipart()[1])
        brokered = wait_until(lambda: [body for topic, body in received if topic == "messages"])[0]
        shown = json.loads(rig.get("/messages")[1])["messages"][0]
        assert rig.metric("decoder_messages_total") >= 1
    for line in published, json.loads(brokered), shown:
        assert (reading(line["message"]), line["frequency_hz"]) == (READINGS[0], pytest.approx(7.654e6, abs=500))


@given(st.binary() | st.text().map(lambda text: json.dumps({"a": text}).encode()))
def test_whatever_a_decoder_prints_is_json_and_safe_on_a_terminal(output):
    for message in messages_in(output):
        assert json.loads(json.dumps(message)) == message
        assert message_text(message).isprintable()
