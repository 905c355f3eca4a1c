"""`-F iq`, as a user gets it."""

import errno
import json
import os
import re
import shlex
from datetime import datetime

import numpy as np
import pytest
from sigmf import sigmffile

import dealias
from benchmarks.cuts import AMPLITUDE, START_S, STOP_S, cut_snr_db, record
from flows.outputs.cuts.folder import Folder
from radio import Transmitter
from tests import command
from tests.flows.rigs import BAND, rig_file, sigmf_files
from tests.flows.sensors import READINGS, decoded, need_rtl_433, reading

KEYS = {"modulation": "gfsk", "modulation_hz": 10e3, "deviation_hz": 5e3, "start_s": 0.05, "on_s": 0.04, "off_s": 0.21}
PACKETS, CARRIER = Transmitter(1.2345e6, -35, **KEYS), Transmitter(3.456e6, -45)
NOON = "2026-03-01T12:00:00Z"
MARGIN_S = 0.125  # a hundred slices, at these slow rates


def replay(paths, folder, *more):
    done = command.dealias("replay", *paths, "--workers", 1, "-F", f"iq:{folder}", *more)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
    return done.stderr


def metadata(path):
    return json.loads(path.with_suffix(".sigmf-meta").read_text())


@pytest.mark.slow
def test_the_readmes_command_decodes_three_thermometers(tmp_path):
    need_rtl_433()
    line = re.search(r"^dealias (run \S+sensors.toml.*)", (command.ROOT / "README.md").read_text(), re.MULTILINE)
    (tmp_path / "hardware_configs").symlink_to(command.ROOT / "hardware_configs")
    arguments = *shlex.split(line[1].replace("2s", "1.4s"), comments=True), "-F", "iq:cuts", "-F", "messages"
    lines = command.output_lines(*arguments, cwd=tmp_path)
    assert [reading(line["message"]) for line in lines] == READINGS
    assert [line["frequency_hz"] for line in lines] == pytest.approx([315e6, 433.92e6, 915e6], abs=500)
    paths = sorted((tmp_path / "cuts").glob("*.cf32"))
    assert [path.name for path in paths] == ["g001_315M_250k.cf32", "g002_433.92M_250k.cf32", "g003_915M_250k.cf32"]
    assert decoded(*paths) == READINGS


def test_a_cut_from_free_clocks_is_the_planted_waveform_and_its_metadata_is_true(tmp_path):
    frequency_hz, paths, keys = record(tmp_path, 4, ppm=2.0, apart_s=3e-3)
    rates = ",".join(map(str, keys["rates_hz"]))
    replay(paths, tmp_path / "cuts", "--rate", rates, "--center", "915M", "--band", "902M:928M")
    (path,) = (tmp_path / "cuts").glob("*.cf32")
    opened = sigmffile.fromfile(path.with_suffix(".sigmf-meta"))
    opened.validate()
    samples, about, (note,) = opened.read_samples(), opened.get_global_info(), opened.get_annotations()
    np.testing.assert_array_equal(samples, dealias.read_recording(path).samples)
    assert np.abs(samples).max() == pytest.approx(0.7)

    rate_hz, start_s = about["core:sample_rate"], about["dealias:start_s"] + 1.5e-3  # the receivers' mean is that late
    edges_s = start_s + np.cumsum([note["core:sample_start"], note["core:sample_count"]]) / rate_hz
    assert edges_s == pytest.approx([START_S, STOP_S], abs=5e-4)
    assert len(samples) / rate_hz == pytest.approx(STOP_S - START_S + 0.05, abs=1e-3)
    level = np.median(np.abs(samples[note["core:sample_start"] :][: note["core:sample_count"]]))
    assert level / 10 ** (about["dealias:gain_db"] / 20) == pytest.approx(AMPLITUDE, rel=0.03)
    assert [each["share"] for each in about["dealias:receivers"]] == pytest.approx([0.25] * 4, abs=0.02)

    offset_hz = opened.get_captures()[0]["core:frequency"] - frequency_hz
    centred = samples * np.exp(2j * np.pi * offset_hz * np.arange(len(samples)) / rate_hz)
    assert abs(offset_hz) < 3e3
    assert cut_snr_db(centred, rate_hz, 4, start_s) > 15 + 4


@pytest.mark.slow
def test_limits_are_kept_and_counted_and_a_second_run_overwrites_nothing(tmp_path):
    paths = sigmf_files(tmp_path, 0.7, [PACKETS, CARRIER], starts=[NOON] * 3)
    folder, options = tmp_path / "my cuts", ("--band", BAND, "--cut-length", "0.2s")
    log = replay(paths, folder, *options)
    assert "only its beginning is saved" in log
    assert "4 cuts saved" in log
    (long,) = folder.glob("*_3.456M_*.cf32")
    assert (metadata(long)["global"]["dealias:truncated"], long.stat().st_size / 8 / 250e3) == (
        True,
        pytest.approx(0.2 + MARGIN_S, abs=1e-3),
    )
    starts = [metadata(path)["captures"][0]["core:datetime"] for path in sorted(set(folder.glob("*.cf32")) - {long})]
    starts_s = [(datetime.fromisoformat(start) - datetime.fromisoformat(NOON)).total_seconds() for start in starts]
    assert starts_s == pytest.approx([0, 0.3 - MARGIN_S, 0.55 - MARGIN_S], abs=1e-3)

    before = {path: path.read_bytes() for path in folder.iterdir()}
    room_bytes = sum(map(len, before.values())) + 700_000  # for the first again
    log = replay(paths, folder, *options, "--cut-space", room_bytes / 1e6)
    assert re.search("1 cut saved .*; 3 did not fit", log)
    assert {path: path.read_bytes() for path in before} == before
    assert [path.name[:4] for path in set(folder.iterdir()) - set(before)] == ["g005"] * 2


def test_two_runs_in_one_folder_take_different_names(tmp_path):
    folders = Folder(tmp_path, 1e6), Folder(tmp_path, 1e6)
    paths = [each.save(1e6, 8e3, memoryview(bytes([n])), lambda path: b"{}") for n, each in enumerate(folders)]
    assert [path.read_bytes() for path in paths] == [b"\0", b"\1"]


def test_a_disk_that_fails_leaves_no_part_of_a_cut(tmp_path, monkeypatch):
    def describe(path):
        monkeypatch.setattr(os, "link", lambda old, new, link=os.link: link(old, new) if new != path else full())
        return b"{}"

    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pathlib.Path.rename", full)
    with pytest.raises(OSError, match="No space"):
        Folder(tmp_path, 1e6).save(1e6, 8e3, memoryview(bytes(8)), describe)
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_is_a_file_is_refused(tmp_path):
    rig = rig_file(tmp_path)
    assert "it is a file" in command.refusal("run", rig, "-F", f"iq:{rig}")
