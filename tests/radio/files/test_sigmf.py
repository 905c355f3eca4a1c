import json
import os
import tarfile
from fractions import Fraction

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal

from radio.datatype import Datatype
from radio.files import open_recordings
from radio.source import SourceError
from tests.radio.files.writers import quantise, values_of, write_pair

CODES = np.arange(60, dtype="<i2").reshape(30, 2)
DATA = CODES.tobytes()


def write_collection(folder, streams, **keys):
    path = folder / "rig.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:version": "1.2.0", "core:streams": streams, **keys}}))
    return path


def at(seconds):
    return f"1970-01-01T00:00:{seconds}Z"


@pytest.mark.parametrize("domain", ["r", "c"])
@pytest.mark.parametrize(("name", "dtype"), [("u8", "u1"), ("i16_be", ">i2"), ("u32_le", "<u4"), ("f32_le", "<f4")])
def test_channels_read_as_sigmf_python_reads_them(tmp_path, rng, domain, name, dtype):
    data = quantise(rng.uniform(-1, 1, 120), dtype).tobytes()
    path = write_pair(tmp_path / "x", data, [{"sample_start": 0}], datatype=domain + name, num_channels=3)
    assert_allclose(values_of(open_recordings(path)[0]), sigmf.fromfile(path).read_samples(), atol=1e-6)


@pytest.mark.parametrize(
    ("later", "start_ms"),
    [
        ({}, 10),
        ({"frequency": 2e6, "global_index": 10}, 10),
        ({"global_index": 25}, 25),
        ({"global_index": 3}, 10),
        ({"datetime": at("01.5")}, 500),
        ({"datetime": at("00")}, 10),
        ({"datetime": at("01.03"), "global_index": 25}, 25),
        ({"datetime": at("09"), "global_index": 10}, 8000),
    ],
)
def test_a_later_capture_breaks_the_stream_and_never_goes_back(tmp_path, later, start_ms):
    captures = [{"sample_start": 0, "frequency": 1e6, "datetime": at("01")}, {"sample_start": 10, "frequency": 1e6}]
    (recording,) = open_recordings(write_pair(tmp_path / "x", DATA, [captures[0], captures[1] | later]))
    first, second = recording.blocks()
    assert (len(first.samples), recording.epoch_s, recording.duration_s) == (10, 1, (start_ms + 20) / 1000)
    assert (second.start_s, second.continues) == (Fraction(start_ms, 1000), False)
    assert second.stream.center_hz == later.get("frequency", 1e6)
    (sought,) = recording.blocks(Fraction(19, 2000))
    assert (sought.start_s, sought.samples.tolist()) == (second.start_s, CODES[10:].tolist())


def test_header_bytes_add_up_and_counted_captures_join(tmp_path):
    data = b"abc" + DATA[:40] + b"defgh" + DATA[40:] + b"trailer"
    captures = [
        {"sample_start": 0, "header_bytes": 3, "global_index": 700},
        {"sample_start": 10, "header_bytes": 5, "global_index": 710},
    ]
    path = write_pair(tmp_path / "x", data, captures, trailing_bytes=7, dataset="packets.bin")
    (tmp_path / "x.sigmf-data").rename(tmp_path / "packets.bin")
    (block,) = open_recordings(path)[0].blocks()
    assert_array_equal(block.samples, CODES)


@pytest.mark.parametrize("first", [0, 5000])
def test_an_offset_may_or_may_not_be_in_sample_start(tmp_path, first):
    path = write_pair(tmp_path / "x", DATA, [{"sample_start": first}, {"sample_start": first + 10}], offset=5000)
    assert [len(block.samples) for block in open_recordings(path)[0].blocks()] == [10, 20]


def test_an_overridden_centre_moves_the_retunes_too(tmp_path):
    path = write_pair(tmp_path / "x", DATA, [{"frequency": 1e6}, {"sample_start": 10, "frequency": 3e6}])
    assert [block.stream.center_hz for block in open_recordings(path, center_hz=5e6)[0].blocks()] == [5e6, 7e6]


def test_a_stamp_keeps_every_decimal_and_a_leap_second(tmp_path):
    path = write_pair(tmp_path / "x", DATA, [{"datetime": at("60.000000000001")}])
    assert open_recordings(path)[0].epoch_s == 60 + Fraction(1, 10**12)


def test_a_collection_keeps_its_order_and_hands_down_its_extras(tmp_path):
    write_pair(tmp_path / "b.1", DATA, sample_rate=7, **{"dealias:frame_s": 1, "dealias:passband_hz": [5, 6]})
    write_pair(tmp_path / "a", DATA, sample_rate=9)
    write_collection(tmp_path, [{"name": "b.1"}, ["a", ""]], **{"dealias:frame_s": 2, "dealias:band_hz": [0, 63]})
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for path in sorted(tmp_path.glob("*.sigmf-*")):
            archive.add(path, path.name if path.stem == "rig" else f"{path.stem}/{path.name}")
    for path in (tmp_path / "rig.sigmf-collection", tmp_path / "rig", tmp_path, tmp_path / "all.sigmf"):
        first, second = open_recordings(path)
        assert (first.streams[0].name, first.streams[0].rate_hz, first.streams[0].passband_hz) == ("b.1", 7, (5, 6))
        assert first.extras == {"frame_s": 1, "band_hz": [0, 63], "passband_hz": [5, 6]}
        assert (second.extras, second.streams[0].passband_hz) == ({"frame_s": 2, "band_hz": [0, 63]}, None)


def test_a_killed_recording_opens_with_warnings(tmp_path):
    write_pair(tmp_path / "x", DATA[:-1], [{"sample_start": 0}, {"sample_start": 500}])
    (recording,) = open_recordings(write_collection(tmp_path, [{"name": "x", "hash": "00"}]))
    assert_array_equal(next(recording.blocks()).samples, CODES[:-1])
    for words, warning in zip(["data ends before", "last sample", "hash"], recording.warnings, strict=True):
        assert words in warning


def test_a_cut_archive_gives_what_is_there(tmp_path):
    meta = write_pair(tmp_path / "x", DATA)
    with tarfile.open(tmp_path / "x.sigmf", "w", format=tarfile.USTAR_FORMAT) as archive:
        archive.add(meta, meta.name)
        archive.add(meta.with_suffix(".sigmf-data"), "x.sigmf-data")
    os.truncate(tmp_path / "x.sigmf", 3 * 512 + 40)
    (recording,) = open_recordings(tmp_path / "x.sigmf")
    assert_array_equal(next(recording.blocks()).samples, CODES[:10])
    assert "cut off" in recording.warnings[0]


def test_only_a_required_extension_is_reported(tmp_path):
    extensions = [{"name": "spatial", "optional": False}, {"name": "antenna", "optional": True}]
    (warning,) = open_recordings(write_pair(tmp_path / "x", DATA, extensions=extensions))[0].warnings
    assert "spatial" in warning


def test_metadata_as_windows_saves_it(tmp_path):
    meta = write_pair(tmp_path / "X", DATA, description=float("nan"))
    meta.write_text(meta.read_text(), "utf-16")
    for path in list(tmp_path.iterdir()):
        path.rename(tmp_path / path.name.upper())
    assert [open_recordings(path)[0].duration_s for path in tmp_path.iterdir()] == [0.03, 0.03]


def test_data_without_metadata_needs_options(tmp_path):
    write_pair(tmp_path / "x", DATA).unlink()
    with pytest.raises(SourceError, match=r"x\.sigmf-meta is missing"):
        open_recordings(tmp_path / "x.sigmf-data")
    assert open_recordings(tmp_path / "x.sigmf-data", datatype=Datatype.named("cs16"), rate_hz=10)[0].duration_s == 3


@pytest.mark.parametrize(
    ("captures", "keys", "cause"),
    [
        ([], {"sample_rate": None}, "rate_hz"),
        ([], {"sample_rate": "fast"}, "core:sample_rate"),
        ([], {"datatype": "cf16_le"}, "cf16_le"),
        ([], {"num_channels": 0}, "core:num_channels"),
        ([], {"dataset": "gone.bin"}, "gone.bin is missing"),
        ([], {"dataset": "gone.bin", "metadata_only": True}, "metadata only"),
        ([], {"dealias:passband_hz": [2, 1]}, "low, high"),
        ([{"sample_start": 5}, {"sample_start": 0}], {}, "order"),
        ([{"frequency": 1e6}, {"sample_start": 5}], {}, "no centre"),
    ],
)
def test_bad_metadata_is_refused_by_name(tmp_path, captures, keys, cause):
    with pytest.raises(SourceError, match=f"x.sigmf-meta: .*{cause}"):
        open_recordings(write_pair(tmp_path / "x", DATA, captures, **keys))


@pytest.mark.parametrize("way", ["../outside", "{root}/outside", "..\\outside", "link", "up/outside"])
def test_metadata_never_leads_outside_its_folder(tmp_path, way):
    folder = tmp_path / "inside"
    folder.mkdir()
    write_pair(tmp_path / "outside", DATA)
    (folder / "up").symlink_to(tmp_path)
    for suffix in (".sigmf-meta", ".sigmf-data"):
        (folder / f"link{suffix}").symlink_to(tmp_path / f"outside{suffix}")
    name = way.format(root=tmp_path)
    for path in (write_pair(folder / "x", DATA, dataset=f"{name}.sigmf-data"), write_collection(folder, [[name, ""]])):
        with pytest.raises(SourceError, match=r"bare name|own folder|outside the folder"):
            open_recordings(path)
    assert open_recordings(folder / "link.sigmf-data")[0].duration_s == 0.03  # the user's own choice


def test_a_link_in_an_archive_is_not_followed(tmp_path):
    meta = write_pair(tmp_path / "x", DATA)
    link = tarfile.TarInfo("x.sigmf-data")
    link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "x.sigmf-data")
    with tarfile.open(tmp_path / "x.sigmf", "w") as archive:
        archive.add(meta, meta.name)
        archive.addfile(link)
    with pytest.raises(SourceError, match="is missing"):
        open_recordings(tmp_path / "x.sigmf")
