"""Instruments' own files, written here by their libraries or to their makers' layouts, with a planted tone."""

import struct
import sys
import zlib

import h5py
import nptdms
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radio import Datatype, SourceError
from radio.files import open_recordings

WAVE = 0.5 * np.cos(0.7 * np.arange(3000))
PHASOR = 0.5 * np.exp(0.7j * np.arange(3000))


def opened(path, **options):
    (recording,) = open_recordings(path, **options)
    return recording


def sdriq(path, bits=24, stamp=1_700_000_000_250):
    header = struct.pack("<IQQI4x", 768_000, 123_456_000, stamp, bits)
    codes = np.rint(PHASOR.view(float) * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    path.write_bytes(header + struct.pack("<I", zlib.crc32(header)) + codes.tobytes())
    return path


def isf(path):
    keys = "BYT_NR 2;BIT_NR 16;ENCDG BINARY;BN_FMT RI;BYT_OR MSB;NR_PT 3000;PT_FMT Y;XINCR 20.0E-9;XZERO 0;PT_OFF 0"
    head = f':WFMPRE:{keys};WFID "Ch1";YMULT 1.0E-4;YOFF 0;YZERO 0;:CURVE #46000'
    path.write_bytes(head.encode() + np.rint(WAVE * 1e4).astype(">i2").tobytes())
    return path


def tdms(path, **groups):
    groups = groups or {"run": {"ai0": WAVE, "ai1": -WAVE}}
    with nptdms.TdmsWriter(path) as writer:
        for part in slice(1000), slice(1000, None):
            for group, channels in groups.items():
                timing = {} if "Time" in channels else {"wf_increment": 2e-5}
                writer.write_segment([nptdms.ChannelObject(group, k, v[part], timing) for k, v in channels.items()])
    return path


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("rx/iq", data=PHASOR, compression="gzip").attrs["sample_rate"] = 2.4e6
        file.attrs["center_freq"], file["notes"] = 433.92e6, "a bench test"
    return path


@pytest.mark.parametrize(
    ("bits", "stamp", "epoch_s"), [(24, 1_700_000_000_250, 1_700_000_000.25), (16, 1_500_000_000, 1_500_000_000)]
)
def test_sdrangels_header_gives_all(tmp_path, bits, stamp, epoch_s):
    recording = opened(sdriq(tmp_path / "any.name", bits, stamp))
    stream = recording.streams[0]
    assert (stream.rate_hz, stream.center_hz, recording.epoch_s) == (768e3, 123.456e6, epoch_s)
    np.testing.assert_allclose(recording.read(), PHASOR, atol=1e-4)


def test_an_oscilloscopes_file_gives_volts_and_its_rate(tmp_path):
    recording = opened(isf(tmp_path / "tek0000.isf"), column="ch1")
    assert recording.streams[0].rate_hz == 50e6
    np.testing.assert_allclose(recording.read(), WAVE, atol=1e-4)


def test_tdms_channels_are_columns_and_can_be_read_from_anywhere(tmp_path):
    recording = opened(tdms(tmp_path / "daq.tdms"))
    assert (recording.columns, recording.streams[0].rate_hz) == (("ai0", "ai1"), 50e3)
    np.testing.assert_allclose(recording.read(0.03), [WAVE[1500:], -WAVE[1500:]], atol=1e-6)


def test_a_tdms_group_is_chosen_by_name_and_may_have_a_time_channel(tmp_path):
    path = tdms(tmp_path / "daq.tdms", first={"iq": PHASOR}, second={"Time": np.arange(3000) / 1e3, "v": WAVE})
    with pytest.raises(SourceError, match=r"'first', 'second'.*daq.tdms:first"):
        opened(path)
    np.testing.assert_allclose(opened(tmp_path / "daq.tdms:first").read(), PHASOR, atol=1e-6)
    second = opened(tmp_path / "daq.tdms:second")
    assert (second.columns, second.streams[0].rate_hz) == (("v",), 1e3)


@pytest.mark.parametrize("key", ["", ":rx/iq", ":rx.iq"])
def test_hdf5_attributes_give_the_rate_and_the_centre(tmp_path, key):
    hdf5(tmp_path / "run.h5")
    recording = opened(tmp_path / f"run.h5{key}")
    assert (recording.streams[0].rate_hz, recording.streams[0].center_hz) == (2.4e6, 433.92e6)
    np.testing.assert_allclose(recording.read(), PHASOR, atol=1e-6)


def test_matlabs_version_7_3(tmp_path):
    pairs = np.rint(PHASOR.view(float) * 32768).astype("<i2").view([("real", "<i2"), ("imag", "<i2")])
    arrays = {"x": (pairs[None], "int16"), "Fs": ([[1e6]], "double"), "name": (np.full((4000, 1), 65, "u2"), "char")}
    with h5py.File(path := tmp_path / "run.mat", "w", userblock_size=512) as file:
        for name, (values, kind) in arrays.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert opened(path).streams[0].rate_hz == 1e6
    np.testing.assert_allclose(opened(path).read(), PHASOR, atol=1e-4)


def test_a_dataset_does_not_lead_to_another_file(tmp_path):
    WAVE.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file.create_dataset("x", (3000,), float, external=[(tmp_path / "other", 0, WAVE.nbytes)])
    with pytest.raises(SourceError, match="not plain numbers in this file"):
        opened(tmp_path / "run.h5", rate_hz=1e6)


@pytest.mark.parametrize(("write", "module"), [(isf, "RigolWFM.wfm"), (tdms, "nptdms"), (hdf5, "h5py")])
def test_such_a_file_is_never_raw_samples_and_names_its_library(tmp_path, monkeypatch, write, module):
    path = write(tmp_path / "capture.dat")
    with pytest.raises(SourceError, match="datatype="):
        opened(path, datatype=Datatype.named("cs16"), rate_hz=1e6)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SourceError, match=rf"capture\.dat: cannot load {module} .*\[formats\]"):
        opened(path)


@given(st.sampled_from([isf, tdms, hdf5, sdriq]), st.integers(8, 9000))
@settings(max_examples=30)
def test_a_file_that_is_cut_off_is_read_rightly_or_refused(tmp_path_factory, write, size):
    path = write(tmp_path_factory.mktemp("cut") / "capture.dat")
    path.write_bytes(path.read_bytes()[:size])
    try:
        samples = np.atleast_2d(opened(path).read())[0].real
    except SourceError as error:
        assert "\n" not in str(error)  # noqa: PT017 (either outcome is right)
    else:
        np.testing.assert_allclose(samples, WAVE[: len(samples)], atol=1e-4)
