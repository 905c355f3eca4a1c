import struct
from fractions import Fraction

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from radio.datatype import Datatype
from radio.files import open_recordings
from radio.source import SourceError
from tests.radio.files.writers import auxi_chunk, chunk, fmt_chunk, kiwi_chunks, riff, values_of, xml_auxi_chunk

CODES = np.arange(-200, 200, dtype="<i2")
DATA = CODES.tobytes()


def opened(path, *chunks, **options):
    path.write_bytes(riff(*chunks))
    return open_recordings(path, **options)[0]


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize(("container", "endian"), [("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")])
def test_three_channels_read_as_libsndfile_reads_them(tmp_path, rng, subtype, container, endian):
    path = tmp_path / "x.wav"
    soundfile.write(path, rng.uniform(-1, 1, (33, 3)), 8000, subtype, endian, container)
    (recording,) = open_recordings(path)
    assert [stream.name for stream in recording.streams] == ["x.0", "x.1", "x.2"]
    assert recording.warnings == ()
    assert_array_equal(values_of(recording), soundfile.read(path, dtype="float32")[0])


@pytest.mark.parametrize("width", [5, 6, 7, 8])
def test_pcm_wider_than_32_bits(tmp_path, width):
    data = b"".join((quarters << (8 * width - 3)).to_bytes(width, "little", signed=True) for quarters in (-4, 1, 3))
    recording = opened(tmp_path / "x.wav", fmt_chunk(1, bits=8 * width), chunk(b"data", data))
    assert values_of(recording)[:, 0].tolist() == [-1, 0.25, 0.75]


@pytest.mark.parametrize(
    ("chunks", "warning"),
    [
        ([chunk(b"LIST", b"odd"), chunk(b"data", DATA), chunk(b"LIST", bytes(300))], None),
        ([chunk(b"LIST", b"odd")[:-1], chunk(b"data", DATA)], None),
        ([chunk(b"data", DATA[:101]), chunk(b"data", DATA[101:])], None),
        ([chunk(b"data", DATA, 0)], "never filled in"),
        ([chunk(b"data", DATA, 0xFFFFFFFF)], "never filled in"),
        ([chunk(b"ds64", bytes(28)), chunk(b"data", DATA, 0xFFFFFFFF)], "never filled in"),
        ([chunk(b"data", DATA, 5000)], "promises 5,000"),
        ([chunk(b"data", DATA), bytes(1000)], "in no chunk"),
    ],
)
def test_the_samples_are_found_whatever_the_sizes_say(tmp_path, chunks, warning):
    recording = opened(tmp_path / "x.wav", fmt_chunk(1), *chunks)
    assert_array_equal(next(recording.blocks()).samples, CODES)
    assert [warning in found for found in recording.warnings] == ([True] if warning else [])


@pytest.mark.parametrize("form", ["wrapped", "wrapped, then LIST", "zero", "rf64"])
def test_a_sparse_5_gib_file_is_read_past_its_4_gib_mark(tmp_path, form):
    size = 5 << 30
    ds64 = chunk(b"ds64", struct.pack("<QQQI", size + 72, size, size // 4, 0)) if form == "rf64" else b""
    stated = {"zero": 0, "rf64": 0xFFFFFFFF}.get(form, size % 2**32)
    header = riff(ds64, fmt_chunk(2, 2**20), chunk(b"data", b"", stated))
    path = tmp_path / "long_iq.wav"
    with path.open("wb") as file:
        file.write(header.replace(b"RIFF", b"RF64") if ds64 else header)
        file.seek(len(header) + size - len(DATA))
        file.write(DATA + (chunk(b"LIST", bytes(400)) if "LIST" in form else b""))
    (recording,) = open_recordings(path)
    assert (recording.duration_s, len(recording.warnings)) == (1280, form != "rf64")
    (last,) = recording.blocks(1280 - Fraction(200, 2**20))
    assert_array_equal(last.samples.ravel(), CODES)


def test_stereo_is_taken_as_the_user_says_and_not_guessed(tmp_path):
    chunks = (tmp_path / "x.wav", fmt_chunk(), chunk(b"data", DATA))
    left, right = CODES[::2] / 32768, CODES[1::2] / 32768
    with pytest.raises(SourceError, match="layout="):
        opened(*chunks)
    assert_array_equal(values_of(opened(*chunks, layout="iq")).T, [left + 1j * right])
    assert_array_equal(values_of(opened(*chunks, center_hz=0)).T, [left + 1j * right])
    assert_array_equal(values_of(opened(*chunks, layout="qi")).T, [right + 1j * left])
    assert_array_equal(values_of(opened(*chunks, layout="real")).T, [left, right])


def test_four_channels_can_be_two_tuners(tmp_path):
    recording = opened(tmp_path / "x.wav", fmt_chunk(4), chunk(b"data", DATA), layout="iq")
    assert_array_equal(values_of(recording)[:, 1] * 32768, CODES[2::4] + 1j * CODES[3::4])


def test_mono_saved_as_stereo_is_not_iq(tmp_path):
    chunks = (tmp_path / "x.wav", fmt_chunk(), chunk(b"data", CODES.repeat(2).tobytes()))
    assert [stream.datatype.is_complex for stream in opened(*chunks).streams] == [False, False]
    assert "mirrors" in opened(*chunks, layout="iq").warnings[0]


def test_demodulated_audio_has_no_centre(tmp_path):
    path = tmp_path / "SDRSharp_20240301_120000Z_7074kHz_AF.wav"
    recording = opened(path, fmt_chunk(), auxi_chunk(7_074_000), chunk(b"data", DATA))
    assert [(stream.center_hz, stream.datatype.is_complex) for stream in recording.streams] == [(0, False)] * 2
    assert "demodulated" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "auxi", "center_hz", "epoch_s"),
    [
        ("x.wav", auxi_chunk(7_074_000), 7_074_000, 1_709_294_400.25),
        ("x.wav", xml_auxi_chunk(10_489_750_000), 10_489_750_000, 1_709_294_400),
        ("HDSDR_20240301_120000Z_5800000kHz_RF.wav", auxi_chunk(5_800_000_000 % 2**32), 5.8e9, 1_709_294_400.25),
    ],
    ids=["binary", "xml", "overflowed"],
)
def test_auxi_gives_centre_and_time(tmp_path, name, auxi, center_hz, epoch_s):
    recording = opened(tmp_path / name, fmt_chunk(), chunk(b"data", DATA), auxi)
    assert (recording.streams[0].center_hz, recording.epoch_s) == (center_hz, epoch_s)


def test_kiwi_stamps_give_the_true_rate(tmp_path):
    recording = opened(tmp_path / "x.wav", fmt_chunk(2, 12001), kiwi_chunks(DATA * 100, 12001.135))
    assert any("12001.135 Hz" in note for note in recording.notes)


def test_a_blank_header_needs_options(tmp_path):
    chunks = (tmp_path / "x.wav", chunk(b"fmt ", bytes(16)), chunk(b"data", DATA, 0))
    with pytest.raises(SourceError, match=r"datatype=\.\.\. and rate_hz"):
        opened(*chunks)
    recording = opened(*chunks, datatype=Datatype.named("cs16"), rate_hz=1e6)
    assert_array_equal(next(recording.blocks()).samples.ravel(), CODES)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (fmt_chunk(1, bits=8, tag=7), "mu-law"),
        (fmt_chunk(1, bits=4, tag=2), "ADPCM"),
        (fmt_chunk(3, bits=24, align=4), "block align"),
        (fmt_chunk(1, bits=16, tag=3), "16-bit float"),
        (fmt_chunk(0), "0 channels"),
        (fmt_chunk(1, rate_hz=0), "rate_hz"),
        (b"", "no fmt chunk"),
    ],
)
def test_a_header_that_cannot_be_trusted_is_refused(tmp_path, header, cause):
    with pytest.raises(SourceError, match=f"x.wav: .*{cause}"):
        opened(tmp_path / "x.wav", header, chunk(b"data", DATA))
