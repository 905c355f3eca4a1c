"""Cuts from live rigs, whose captures keep the samples."""

import json
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
import zmq

from flows.pipeline.cuts import copies
from flows.pipeline.cuts.copies import Backlog, Request
from flows.rig.load import load_setup
from flows.runtime.network.cut_traffic import capture_name
from flows.runtime.network.keys import Keyring, make_keys
from radio import Block
from tests.command import refusal, wait_until
from tests.flows.rigs import RATES_HZ, free_ports, rig_file
from tests.flows.sensors import READINGS, SLOW_THERMOMETER, decoded
from tests.flows.watching import watching


def thermometer_rig(folder, top=""):
    rig = rig_file(folder, top, "abc", tones_hz=())
    # Long frames leave a busy host time for the many lines of a keyed carrier.
    rig.write_text(rig.read_text().replace("40ms", "200ms") + SLOW_THERMOMETER)
    return rig


def whole_cut(folder):
    """Wait for a cut of a whole message from all the receivers. The run may have begun in the middle of one."""

    def is_whole(path):
        about = json.loads(path.with_suffix(".sigmf-meta").read_text())
        return (
            about["annotations"][0]["core:sample_count"] > 0.39 * 250e3
            and len(about["global"]["dealias:receivers"]) == 3
            and not about["global"]["dealias:truncated"]
        )

    return wait_until(lambda: next(filter(is_whole, folder.glob("*.cf32")), None))


@pytest.mark.slow
def test_rtl_433_decodes_what_a_live_rig_saves(tmp_path):
    outputs = "-F", "json", "-F", f"iq:{tmp_path}/cuts"
    with watching("run", thermometer_rig(tmp_path), *outputs, "--web-address", 0) as rig:
        path = whole_cut(tmp_path / "cuts")
        assert wait_until(lambda: rig.metric("cuts_total", result="whole"))
        assert rig.stop() == 0
    assert decoded(path) == READINGS[:1]
    assert {each.suffix for each in path.parent.iterdir()} == {".cf32", ".sigmf-meta"}


@pytest.mark.slow
def test_roles_that_run_apart_cut_under_their_keys(tmp_path):
    fuse_port, cuts_port = free_ports(2)
    make_keys(tmp_path / "keys", ["capture", "dsp", "fuse", "laptop"])
    network = (
        f'network = {{ fuse = "tcp://127.0.0.1:{fuse_port}", cuts = "tcp://127.0.0.1:{cuts_port}", keys = "keys" }}'
    )
    rig, laptop = thermometer_rig(tmp_path, f"bursts = true\n{network}"), Keyring(tmp_path / "keys", "laptop")
    with (
        watching("capture", rig, "--workers", 1),
        watching("fuse", rig, "-F", f"iq:{tmp_path}/cuts"),
        zmq.Context() as context,
        context.socket(zmq.DEALER) as subscriber,
    ):
        # A subscriber's key does not let it stand in for a capture.
        subscriber.linger, subscriber.identity, subscriber.curve_serverkey = 0, capture_name(0), laptop.public("fuse")
        subscriber.curve_publickey, subscriber.curve_secretkey = laptop.own()
        subscriber.connect(f"tcp://127.0.0.1:{cuts_port}")
        assert decoded(whole_cut(tmp_path / "cuts")) == READINGS[:1]
        assert not subscriber.poll(0)


def test_a_cut_that_no_capture_answers_is_counted_and_said(tmp_path):
    fuse_port, cuts_port = free_ports(2)
    top = f'bursts = true\nnetwork.fuse = "tcp://127.0.0.1:{fuse_port}"\n'
    (tmp_path / "old").mkdir()
    without = thermometer_rig(tmp_path / "old", top)
    assert "[network] cuts" in refusal("fuse", without, "-F", f"iq:{tmp_path}/cuts")
    rig = thermometer_rig(tmp_path, f'{top}network.cuts = "tcp://127.0.0.1:{cuts_port}"')
    with watching("capture", without, "--workers", 1), watching("fuse", rig, "-F", f"iq:{tmp_path}/cuts") as fuse:
        fuse.logged("no capture answers")
    assert "came too late" in "".join(fuse.log)
    assert list((tmp_path / "cuts").iterdir()) == []


@pytest.mark.parametrize(("keep_s", "most_bytes"), [(1.0, 1 << 28), (1e3, 8 * RATES_HZ[0])])
def test_a_capture_keeps_only_its_latest_samples(tmp_path, monkeypatch, keep_s, most_bytes):
    monkeypatch.setattr(copies, "BACKLOG_BYTES", most_bytes)
    setup, size = load_setup(rig_file(tmp_path)), 4096
    source = setup.source(setup.feeds[0])
    backlog, (stream,) = Backlog(setup.feeds[0], source, keep_s), source.streams
    tracemalloc.start()
    for first in range(0, 20 * int(stream.rate_hz), size):
        backlog.add(
            Block(stream, np.full((size, 2), [1, 0], np.float32), first / Fraction(stream.rate_hz), continues=first > 0)
        )
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 1.2 * 8 * stream.rate_hz  # a second's worth, of twenty
    copy = backlog.copy(Request("a", 0.0, 500.0, 200.0, 18 * 10**9, 1e3, 1900))
    np.testing.assert_allclose(copy[np.r_[:900, 1100:1900]], [0] * 900 + [1] * 800, atol=2e-3)
