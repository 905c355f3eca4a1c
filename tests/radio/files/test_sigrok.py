import tracemalloc
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radio import SourceError, open_recordings
from tests.radio.files.writers import write_session

WORDS = np.random.default_rng(2).integers(0, 1 << 16, 3000).astype("<u2")
VOLTS = np.sin(np.arange(3000)).astype("<f4")
KEYS = {"capturefile": "logic-1", "total probes": 16, "samplerate": "31.5 kHz", "total analog": 1, "unitsize": 2}
KEYS |= {"probe2": "1", "probe10": "CLK", "probe1": "0", "analog17": "A0"}
SERIES = {"logic-1": WORDS.tobytes(), "analog-1-17": VOLTS.tobytes()}


def test_probes_and_analog_channels_come_by_name_and_in_order(tmp_path):
    path = write_session(tmp_path / "x.sr", KEYS, SERIES)
    (recording,) = open_recordings(path)
    planted = np.array([WORDS & 1, WORDS >> 1 & 1, WORDS >> 9 & 1, VOLTS])
    assert (recording.columns, recording.streams[0].rate_hz) == (("0", "1", "CLK", "A0"), 31_500)
    assert_array_equal(recording.read(), planted)
    for column, index in [("clk", 2), ("A0", 3), ("1", 1), (1, 0), ("4", 3)]:
        assert_array_equal(open_recordings(path, column=column)[0].read(1234 / 31_500), planted[index, 1234:])


def test_an_old_session_has_one_chunk_and_spaces_in_its_metadata(tmp_path):
    with zipfile.ZipFile(tmp_path / "x.sr", "w") as archive:
        archive.writestr("metadata", "[device 1]\ncapturefile = logic-1\nunitsize = 1\nsamplerate = 1 MHz\nprobe3 = D")
        archive.writestr("logic-1", bytes([4, 3, 255]))
    assert open_recordings(tmp_path / "x.sr")[0].read().tolist() == [1, 0, 1]


def test_channels_of_unequal_length_are_reported(tmp_path):
    path = write_session(tmp_path / "x.sr", KEYS, SERIES | {"analog-1-17": VOLTS[:500].tobytes()})
    (recording,) = open_recordings(path)
    assert (recording.read().shape, "from 500 to 3,000" in recording.warnings[0]) == ((4, 500), True)
    assert open_recordings(path, column="CLK")[0].read().shape == (3000,)


@pytest.mark.parametrize(
    ("keys", "series", "cause"),
    [
        (KEYS | {"samplerate": "0 Hz"}, SERIES, "rate_hz"),
        (KEYS | {"unitsize": 0}, SERIES, "cannot hold probe"),
        (KEYS, {}, "no samples"),
        ({}, SERIES, "names 0 channels"),
    ],
)
def test_a_doubtful_session_is_refused(tmp_path, keys, series, cause):
    with pytest.raises(SourceError, match=cause):
        open_recordings(write_session(tmp_path / "x.sr", keys, series))


def test_a_missing_chunk_is_refused(tmp_path):
    with zipfile.ZipFile(write_session(tmp_path / "x.sr", KEYS, SERIES), "a") as archive:
        archive.writestr("logic-1-17", bytes(400))
    with pytest.raises(SourceError, match="logic-1-16 is missing"):
        open_recordings(tmp_path / "x.sr")


def test_a_long_chunk_is_streamed(tmp_path):
    path = write_session(tmp_path / "x.sr", KEYS, {"logic-1": bytes(1 << 24)}, 1 << 24)
    tracemalloc.start()
    count = sum(len(block.samples) for block in open_recordings(path, column="CLK")[0].blocks())
    most_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1 << 23
    assert most_bytes < 1 << 22  # a quarter of the chunk
