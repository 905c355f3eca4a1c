import gzip
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radio.datatype import Datatype
from radio.files import open_recordings
from radio.source import SourceError
from tests.radio.files.writers import chunk, fmt_chunk, riff, values_of

NOON_S = 1_709_294_400  # date -ud "2024-03-01 12:00" +%s


def opened(path, data=bytes(range(128, 256)), **options):
    path.write_bytes(data)
    return open_recordings(path, **options)[0]


@pytest.mark.parametrize(
    ("stem", "rate_hz", "center_hz", "epoch_s"),
    [
        ("gqrx_20240301_120000_145500000_960000_fc", 960e3, 145.5e6, NOON_S),
        ("g017_868.3M_1024k", 1024e3, 868.3e6, None),
        ("doorbell_315M_250K", 250e3, 315e6, None),
        ("RTL-SDR-20240301_120000-868_35MHz-1_5MSps-750KHz", 1.5e6, 868.35e6, None),
        ("HackRF_20240301_120000Z_2450000kHz_IQ", None, 2450e6, None),
        ("AirSpy_20240301_120000Z_100100kHz_IQ", None, 100.1e6, None),
        ("baseband_137100000Hz_12-00-00_01-03-2024", None, 137.1e6, None),
        ("SDRSharp_20240301_120000Z_7074kHz_IQ", None, 7074e3, NOON_S),
        ("HDSDR_20240301_120000Z_14200kHz_RF", None, 14.2e6, NOON_S),
        ("SDRuno_20240301_120000Z_1000kHz", None, 1e6, NOON_S),
        ("SDRconnect_IQ_20240301_120000_98500000HZ", None, 98.5e6, None),
        ("20240301T120000Z_60000_G0ABC_iq", None, 60e3, NOON_S),
        ("rx1_2.4GHz_20Msps", 20e6, 2.4e9, None),
        ("run_fc915M_fs2.048M", 2.048e6, 915e6, None),
        ("capture_20240301_3", None, 0, None),
        ("capture_5MHz", None, 0, None),  # the same as the rate that is given
    ],
)
def test_names_give_rate_centre_and_time(tmp_path, stem, rate_hz, center_hz, epoch_s):
    recording = opened(tmp_path / f"{stem}.cu8", rate_hz=None if rate_hz else 5e6)
    (stream,) = recording.streams
    assert (stream.name, stream.rate_hz, stream.center_hz) == (stem, rate_hz or 5e6, center_hz)
    assert recording.epoch_s == epoch_s
    assert ("no centre, so frequencies are offsets" in recording.notes) == (center_hz == 0)


@pytest.mark.parametrize(
    ("name", "options", "asks"),
    [
        ("fm_2.4M.cu8", {}, "'2.4M'.*rate_hz"),
        ("fm_1M6.cu8", {}, "'1M6'.*rate_hz"),
        ("fm_2_4Msps.cu8", {}, "rate_hz"),
        ("fm_2.4M_100k.cu8", {}, "rate_hz"),
        ("fm_1Msps_2Msps.cu8", {}, "rate_hz"),
        ("fm_4MHz.cu8", {"rate_hz": 1e6}, "'4MHz'.*center_hz"),
        ("fm_433_92MHz_2Msps.cu8", {}, "center_hz"),
        ("tone_100kHz_2Msps.cu8", {}, "center_hz"),
        ("fm.iq", {}, r"datatype=\.\.\. and rate_hz"),
        ("fm.cu8", {"rate_hz": 0}, "cannot be a sample rate"),
        ("fm.cu8", {"rate_hz": float("nan")}, "cannot be a sample rate"),
        ("fm.cu8", {"rate_hz": 1, "center_hz": float("inf")}, "cannot be a centre"),
        ("fm.s16", {"rate_hz": 1, "layout": "iq"}, "pairs"),
    ],
)
def test_what_is_unclear_is_asked_for(tmp_path, name, options, asks):
    with pytest.raises(SourceError, match=f"{name}: .*{asks}"):
        opened(tmp_path / name, **options)


def test_the_folder_and_a_real_file_s_name_give_no_centre(tmp_path):
    folder = tmp_path / "g001_433.92M_250k"
    folder.mkdir()
    assert opened(folder / "x.cu8", rate_hz=1).streams[0].center_hz == 0
    assert opened(folder / "tone_70MHz_10Msps.s16").streams[0].center_hz == 0


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"\x80", "no whole sample"),
        (b"\n\n<!DOCTYPE html>\n<html>", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:00\n", "Git LFS pointer"),
        (b"404: Not Found", "404: Not Found"),
        (gzip.compress(bytes(100), mtime=0), "gzip"),
        (b"PK\x03\x04\x14\x00\x00\x00", "zip"),
    ],
)
def test_a_failed_download_is_named(tmp_path, data, cause):
    with pytest.raises(SourceError, match=f"x.cu8: .*{cause}"):
        opened(tmp_path / "x.cu8", data, rate_hz=1)


def test_a_missing_file_a_folder_and_a_pipe_are_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe.cu8")
    for path, cause in [
        (tmp_path / "gone.cu8", "no such file"),
        (tmp_path, "folder"),
        (tmp_path / "pipe.cu8", "pipe,"),
    ]:
        with pytest.raises(SourceError, match=cause):
            open_recordings(path, rate_hz=1)


def test_half_a_sample_is_dropped_with_a_warning(tmp_path):
    recording = opened(tmp_path / "x.cs16", np.array([1, 2, 3], "<i2").tobytes(), rate_hz=1)
    assert next(recording.blocks()).samples.tolist() == [[1, 2]]
    assert "cut off" in recording.warnings[0]


@pytest.mark.parametrize("values", [[0.0], [np.nan], [3e4, -np.inf, 1e-9, np.nan]])
def test_odd_floats_pass_through(tmp_path, values):
    samples = np.tile(np.array(values, "<f4"), 100)
    assert_array_equal(values_of(opened(tmp_path / "x.f32", samples.tobytes(), rate_hz=1))[:, 0], samples)


@pytest.mark.parametrize(("dtype", "mean", "sigma"), [("u1", 127.5, 3), ("i1", 0, 10), ("<i2", 0, 300)])
def test_integers_are_not_read_as_floats(tmp_path, rng, dtype, mean, sigma):
    data = rng.normal(mean, sigma, 4000).astype(dtype).tobytes()
    with pytest.raises(SourceError, match="another type"):
        opened(tmp_path / "x.bin", data, rate_hz=1, datatype=Datatype.named("cf32"))


def test_a_wav_header_wins_over_a_raw_extension(tmp_path):
    recording = opened(tmp_path / "x.cu8", riff(fmt_chunk(1), chunk(b"data", b"\0\x40")))
    assert values_of(recording).tolist() == [[0.5]]
    assert "WAV" in recording.warnings[0]


def test_a_file_that_shrinks_after_opening_is_an_error(tmp_path):
    recording = opened(tmp_path / "x.cu8", rate_hz=1)
    os.truncate(recording.path, 10)
    with pytest.raises(SourceError, match="got shorter"):
        list(recording.blocks())
