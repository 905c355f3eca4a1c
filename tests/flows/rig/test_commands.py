"""A pipe's `command`: how a rig file gives one, and that nothing else can."""

import json

import msgspec
import numpy as np
import pytest

from flows.errors import BadInputError
from flows.rig.load import load_setup
from flows.rig.schema import Rig
from flows.rig.setup import Setup
from flows.rig.setup_builder import set_up
from flows.validation import validate
from radio.source import SourceError
from tests.command import output_lines, refusal
from tests.radio.devices.reading import read

KEYS = {"driver": "pipe", "rate_hz": 100_000, "datatype": "s16"}


def rig_file(folder, *receivers):
    tables = ("".join(f"{key} = {json.dumps(value)}\n" for key, value in (KEYS | keys).items()) for keys in receivers)
    (folder / "rig.toml").write_text("".join(f"[[receiver]]\n{table}" for table in tables))
    return folder / "rig.toml"


def test_the_program_and_its_working_folder_are_found_from_the_rig_file(tmp_path, monkeypatch):
    (folder := tmp_path / "rigs").mkdir()
    (folder / "feed").write_text("#!/bin/sh\nexec cat samples\n")
    (folder / "feed").chmod(0o755)
    np.arange(100, dtype="<i2").tofile(folder / "samples")
    monkeypatch.chdir(tmp_path)
    setup = load_setup(rig_file(folder, {"command": ["./feed"]}).relative_to(tmp_path))
    monkeypatch.chdir("/")
    setup = msgspec.msgpack.decode(msgspec.msgpack.encode(setup), type=Setup)  # as its capture process gets it
    assert read(setup.source(setup.feeds[0]), 0.001).blocks[0].samples.tolist() == list(range(100))


def test_commands_leave_standard_input_to_another_receiver(tmp_path):
    assert len(load_setup(rig_file(tmp_path, {"command": ["a"]}, {"command": ["b"]}, {})).feeds) == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"command": ["cat"], "path": "fifo"}, "give command or path, but not both"),
        ({"command": ["cat"], "path": "-"}, "give command or path, but not both"),
        ({"command": "cat samples"}, "command is a list, since no shell splits it"),
        ({"command": []}, "command is a list, since no shell splits it"),
        ({"command": ["cat", "a\0b"]}, "command holds a NUL"),
        ({"command": ["adc", "--rate", 100_000]}, "command 3: expected str"),
        ({"command": ["cat"], "started_from": "/"}, "unknown key 'started_from'"),
    ],
)
def test_a_bad_command_is_refused(tmp_path, keys, message):
    with pytest.raises(BadInputError, match=message):
        load_setup(rig_file(tmp_path, keys))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no-such-program", "no program 'no-such-program' on the PATH"),
        ("rig.toml", "no program 'rig.toml' on the PATH"),
        ("./none", "a relative path starts at the rig file"),
        ("~no-such-user/feed", "a relative path starts at the rig file"),
        ("./rig.toml", "rig.toml is not executable"),
    ],
)
def test_a_program_that_cannot_run_matters_only_to_the_host_that_would_run_it(tmp_path, name, message):
    (receiver,) = load_setup(rig_file(tmp_path, {"command": [name]})).rig.receivers
    with pytest.raises(SourceError, match=message):
        receiver.check_library()


def test_a_missing_program_is_refused_before_another_is_started(tmp_path):
    rig = rig_file(tmp_path, {"command": ["touch", "ran"]}, {"command": ["./none"]})
    assert "receiver rx2: there is no program" in refusal("run", rig)
    assert not (tmp_path / "ran").exists()


def test_a_rig_that_did_not_come_from_a_file_may_have_no_command():
    with pytest.raises(BadInputError, match="only a rig file may give a command"):
        set_up(validate({"receiver": [KEYS | {"command": ["true"]}]}, Rig))


def test_a_recording_whose_metadata_has_a_command_runs_nothing(tmp_path):
    receiver = KEYS | {"command": ["touch", str(tmp_path / "ran")], "started_from": str(tmp_path)}
    planted = {f"dealias:{key}": value for key, value in (receiver | {"receiver": [receiver]}).items()} | receiver
    keys = {"core:datatype": "rf32_le", "core:sample_rate": 1e5, "core:version": "1.2.0"} | planted
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": keys, "captures": [], "annotations": []}))
    noise = 0.01 * np.random.default_rng(1).standard_normal(2000)
    (noise + np.cos(2 * np.pi * 0.12345 * np.arange(2000))).astype("<f4").tofile(tmp_path / "a.sigmf-data")
    collection = {"core:version": "1.2.0", "core:streams": [{"name": "a"}]} | planted
    (tmp_path / "a.sigmf-collection").write_text(json.dumps({"collection": collection}))
    (line,) = output_lines("replay", tmp_path / "a.sigmf-collection")
    assert line["tones"][0]["frequency_hz"] == pytest.approx(12_345, abs=1)
    assert not (tmp_path / "ran").exists()
