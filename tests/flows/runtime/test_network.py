"""The roles as separate commands, over TCP on loopback."""

import json
import re
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from datetime import datetime

import msgspec
import numpy as np
import pytest
import zmq

from flows.pipeline.parts import Overview
from flows.rig.schema import Network
from flows.runtime.network import wire
from flows.runtime.network.keys import Keyring, make_keys
from flows.runtime.network.publisher import Publisher
from radio import Datatype, Stream
from tests.command import ROOT, dealias, refusal, wait_until
from tests.flows.rigs import RATES_HZ, free_ports, is_complete, matches, rig_file
from tests.flows.watching import watching


@contextmanager
def peer(kind, port, keyring=None, server_key=None):
    with zmq.Context() as context, context.socket(kind) as own:
        own.linger = 0
        if keyring:
            own.curve_publickey, own.curve_secretkey = keyring.own()
            own.curve_serverkey = server_key
        if kind == zmq.SUB:
            own.subscribe(b"")
        own.connect(f"tcp://127.0.0.1:{port}")
        yield own


def residues(name="a", ahead_s=0.0, **header):
    now_ns = time.time_ns() + int(ahead_s * 1e9)
    stream = Stream(name, RATES_HZ[0], 0.0, Datatype.named("cf32"))
    frame = wire.Samples(
        **{"stream": stream, "index": now_ns // 40_000_000, "frame_ns": 40_000_000, "sent_ns": now_ns} | header
    )
    measured = Overview(samples=4000, bin_hz=25, level_dbfs=-30)
    return wire.pack(wire.Residues(frame=frame, measured=measured), np.zeros((len(wire.PEAK_COLUMNS), 0)))


@pytest.mark.slow
def test_roles_start_in_any_order_shut_strangers_out_and_recover_from_restarts(tmp_path):
    fuse_port, samples_port, pub_port = free_ports(3)
    assert dealias("keys", tmp_path / "keys").returncode == 0
    make_keys(tmp_path / "keys", ["laptop"])
    make_keys(tmp_path / "elsewhere", ["dsp"])
    # The workers of a and b run beside their radios, and c offers its samples to `dealias dsp`.
    network = f'deadline_s = "1s"\nnetwork = {{ fuse = "tcp://127.0.0.1:{fuse_port}", keys = "keys" }}'
    rig = rig_file(tmp_path, network, "abc", lambda index: f'listen = "tcp://localhost:{samples_port}"' * (index == 2))
    options = {
        "dsp": ["--workers", 1],
        "capture": ["--workers", 1],
        "fuse": ["-F", "json", "-F", f"pub:tcp://127.0.0.1:{pub_port}", "--web-address", 0],
    }
    ours, stranger, laptop = (
        Keyring(tmp_path / "keys", "dsp"),
        Keyring(tmp_path / "elsewhere", "dsp"),
        Keyring(tmp_path / "keys", "laptop"),
    )

    with ExitStack() as exits:

        def start(role):
            return exits.enter_context(watching(role, rig, *options[role]))

        roles = {role: start(role) for role in options}
        roles["fuse"].next_line()

        # A stranger knows the public keys. A subscriber's key lets it read estimates, and nothing else.
        senders = [
            exits.enter_context(peer(zmq.PUSH, fuse_port, keys, ours.public("fuse")))
            for keys in (None, stranger, laptop)
        ]
        readers = [
            exits.enter_context(peer(zmq.PULL, samples_port, keys, ours.public("capture")))
            for keys in (None, stranger, laptop)
        ]
        readers += [
            exits.enter_context(peer(zmq.SUB, pub_port, keys, ours.public("fuse"))) for keys in (None, stranger)
        ]
        for sender in senders:
            if sender.poll(0, zmq.POLLOUT):
                sender.send(b"this would count as malformed")
        example = re.search(r"```python\n(import json.*?)```", (ROOT / "docs/outputs.md").read_text(), re.DOTALL)[1]
        script = (
            example.replace("127.0.0.1:7310", f"127.0.0.1:{pub_port}")
            .replace("# socket.", "socket.")
            .replace("# public", "public")
        )
        with subprocess.Popen(
            [sys.executable, "-u", "-c", script], cwd=tmp_path, stdout=subprocess.PIPE, text=True
        ) as subscriber:
            heard = subscriber.stdout.readline()
            subscriber.kill()
        assert "likely" in heard
        wait_until(lambda: roles["fuse"].metric("messages_dropped_total", reason="refused") >= 2)
        roles["fuse"].next_line()
        assert not any(reader.poll(0) for reader in readers)
        assert roles["fuse"].metric("messages_dropped_total", reason="malformed") == 0
        with peer(zmq.PUSH, fuse_port, ours, ours.public("fuse")) as insider:
            insider.send(b"this does")
            wait_until(lambda: roles["fuse"].metric("messages_dropped_total", reason="malformed") == 1)

        for role, missing in ("dsp", ["c"]), ("capture", ["a", "b", "c"]), ("fuse", None):
            assert roles[role].stop() == 0
            assert not any(matches(line)[1] for line in roles[role].lines)
            if missing:
                roles["fuse"].next_line(lambda line, missing=missing: line["missing_channels"] == missing)
            roles[role] = start(role)
            assert is_complete(roles["fuse"].next_line())


def test_bad_messages_are_counted_and_dropped_and_skew_is_reported(tmp_path):
    (port,) = free_ports(1)
    rig = rig_file(tmp_path, f'deadline_s = "1s"\nnetwork.fuse = "tcp://127.0.0.1:{port}"', "abc")
    with watching("fuse", rig, "--web-address", 0) as fuse, peer(zmq.PUSH, port) as worker:

        def deliver_until(condition):
            for name, ahead_s in ("a", 0), ("b", 0), ("c", 0.3):
                worker.send_multipart(residues(name, ahead_s))
            time.sleep(0.02)
            return condition()

        wait_until(lambda: deliver_until(lambda: fuse.lines and "clock skew" in "".join(fuse.log)))
        delivered_s = time.time() + 0.3  # c's frames are stamped so far ahead, and are still to be published
        assert re.search(r"the clock of c's host is 0\.[23]\d+ s ahead", "".join(fuse.log))
        assert wait_until(lambda: fuse.metric("host_skew_seconds", channel="c")) == pytest.approx(0.3, abs=0.05)

        twice = residues(ahead_s=9)
        messages = {
            "malformed": [
                [b"\xc1", b""],
                [b"one part"],
                [twice[0], b"odd length"],
                [twice[0], np.full(8, np.nan).tobytes()],
            ],
            "oversized": [[twice[0], bytes(2 * wire.MAX_RESIDUES_BYTES)]],
            "version": [[msgspec.msgpack.encode({"version": 2, "type": "other"}), b""]],
            "foreign": [residues("z"), residues(frame_ns=20_000_000)],
            "duplicate": [twice, twice],
            "late": [residues(ahead_s=datetime.fromisoformat(fuse.lines[-1]["time"]).timestamp() + 0.01 - time.time())],
            "early": [residues(ahead_s=3600)],
        }
        worker.send_multipart(messages["version"][0])  # once it is counted, so is all that went before
        wait_until(lambda: fuse.metric("messages_dropped_total", reason="version"))
        before = {reason: fuse.metric("messages_dropped_total", reason=reason) for reason in messages}
        for parts in (parts for group in messages.values() for parts in group):
            worker.send_multipart(parts)
        expected = {reason: before[reason] + len(group) - (reason == "duplicate") for reason, group in messages.items()}
        wait_until(
            lambda: {reason: fuse.metric("messages_dropped_total", reason=reason) for reason in messages} == expected
        )
        later = fuse.next_line(lambda line: datetime.fromisoformat(line["time"]).timestamp() > delivered_s)
        assert later["missing_channels"] == ["a", "b", "c"]
        assert fuse.metric("restarts_total", process="fuse") == 0


@pytest.mark.parametrize(
    ("role", "network", "words"),
    [
        ("fuse", 'network.fuse = "tcp://*:7300"', "so it needs keys"),
        ("fuse", 'network = { fuse = "tcp://127.0.0.1:7300", keys = "keys" }', "fuse.key_secret"),
        ("capture", 'network.fuse = "127.0.0.1:7300"', "is not an endpoint"),
        ("capture", "", "where fusion listens"),
        ("dsp", 'network.fuse = "tcp://127.0.0.1:7300"', "no receiver has a `listen` endpoint"),
    ],
)
def test_a_network_that_is_not_set_up_is_refused_before_any_socket_opens(tmp_path, role, network, words):
    assert words in refusal(role, rig_file(tmp_path, network))


def test_keys_are_private_and_never_replaced(tmp_path):
    make_keys(tmp_path, ["fuse"])
    secret = (tmp_path / "fuse.key_secret").read_bytes()
    assert (tmp_path / "fuse.key_secret").stat().st_mode & 0o077 == 0
    assert "already" in refusal("keys", tmp_path)
    assert "cannot name a key" in refusal("keys", tmp_path, "../up")
    assert (tmp_path / "fuse.key_secret").read_bytes() == secret


def test_a_subscriber_that_never_reads_stalls_nobody_and_is_logged(caplog):
    (port,) = free_ports(1)
    publisher = Publisher(f"tcp://127.0.0.1:{port}", Network())
    with peer(zmq.SUB, port) as stalled:
        wait_until(lambda: publisher.write({"number": -1}) or stalled.poll(0))
        for number in range(10_000):
            publisher.write({"number": number, "padding": "x" * 10_000})
        received = [json.loads(stalled.recv_multipart()[1])["number"] for _ in iter(lambda: stalled.poll(200), 0)]
    publisher.close()
    assert 0 < len(received) < 10_000
    assert caplog.text.count("is too slow, and loses lines") == 1


@pytest.mark.slow
def test_a_role_that_has_nobody_to_send_to_or_is_refused_says_so_and_gets_in_once_that_is_mended(tmp_path):
    fuse_port, samples_port = free_ports(2)
    network = f'deadline_s = "1s"\nnetwork = {{ fuse = "tcp://127.0.0.1:{fuse_port}", keys = "keys" }}'
    here, there = tmp_path / "here", tmp_path / "there"
    for folder in here, there:  # each host has made its own keys, which is the usual mistake
        make_keys(folder / "keys", ["capture", "dsp", "fuse"])
        rig_file(folder, network, "abc", lambda index: f'listen = "tcp://127.0.0.1:{samples_port}"' * (index == 2))

    def complains(role, words):
        role.logged(words)
        return wait_until(lambda: (reply := role.get("/healthz"))[0] == 503 and re.search(words, reply[1]))

    with ExitStack() as exits:
        capture = exits.enter_context(watching("capture", there / "rig.toml", "--workers", 1, "--web-address", 0))
        assert complains(capture, f"cannot reach `dealias fuse` at tcp://127.0.0.1:{fuse_port}")
        assert complains(capture, f"no worker takes the samples of c at tcp://127.0.0.1:{samples_port}")
        fuse = exits.enter_context(watching("fuse", here / "rig.toml"))
        dsp = exits.enter_context(watching("dsp", here / "rig.toml", "--workers", 1, "--web-address", 0))
        assert complains(capture, "`dealias fuse` at .* does not let this host in")
        assert complains(dsp, "`dealias capture` at .* does not let this host in")
        # First the others' public keys go to one host, so that it is the other's turn to refuse.
        for source, target, names in (here, there, ["fuse", "dsp"]), (there, here, ["capture"]):
            for name in names:
                shutil.copy(source / f"keys/{name}.key", target / "keys")
            fuse.logged("a peer without an allowed key was refused")
        fuse.next_line()
        assert wait_until(lambda: capture.get("/healthz")[0] == dsp.get("/healthz")[0] == 200)
        assert "starting it again" not in "".join(capture.log + dsp.log)


def test_a_port_that_is_taken_is_refused_and_not_tried_for_ever(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        message = refusal("fuse", rig_file(tmp_path, f'network.fuse = "{endpoint}"'))
    assert f"cannot listen at {endpoint}: Address already in use" in message


def test_a_flowgraph_that_is_not_running_is_named_by_its_endpoint(tmp_path):
    fuse_port, port = free_ports(2)
    rig = rig_file(tmp_path, f'network.fuse = "tcp://127.0.0.1:{fuse_port}"', "abc")
    flowgraph = f'driver = "gnuradio"\nendpoint = "tcp://127.0.0.1:{port}"'
    rig.write_text(rig.read_text().replace('driver = "simulator"', flowgraph, 1))
    with watching("capture", rig, "--receiver", "a", "--workers", 1, "--web-address", 0) as capture:
        said = capture.logged(f"a has had no samples from a flowgraph's PUB sink at tcp://127.0.0.1:{port}")[0]
        status, text = capture.get("/healthz")
    assert (status, said in json.loads(text)["problems"]) == (503, True)
