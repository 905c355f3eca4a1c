import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from radio.files import open_recordings
from tests.radio.files.writers import WRITERS, values_of

RATE_HZ, CENTER_HZ = 2_400_017, 433_920_000
SCENE = np.exp(2j * np.pi * np.outer(np.arange(3000), [0.1234, -0.3456])) @ [0.5, 0.2]


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_reads_back_the_same_scene_from_any_start(name, tmp_path):
    recording = WRITERS[name](tmp_path, SCENE, RATE_HZ, CENTER_HZ).open()
    (stream,) = recording.streams
    assert (stream.rate_hz, stream.center_hz, recording.warnings) == (RATE_HZ, CENTER_HZ, ())
    assert recording.duration_s == pytest.approx(len(SCENE) / RATE_HZ)
    values = values_of(recording)
    step = 2**-7 if stream.datatype.sample_bytes == 2 else 2**-15  # of the ADC; libsndfile rounds down
    assert_allclose(values[:, 0], SCENE, rtol=0, atol=1.5 * step)

    start_s = Fraction(1234.5) / RATE_HZ
    first = next(recording.blocks(start_s))
    assert (first.start_s, first.continues) == (Fraction(1235, RATE_HZ), False)
    assert_array_equal(values_of(pickle.loads(pickle.dumps(recording)), start_s=start_s), values[1235:])
    assert list(recording.blocks(Fraction(1))) == []


@pytest.mark.parametrize("name", ["rtl_433", "wav-PCM_24", "wav-kiwi", "sigmf", "npy-rows", "csv", "flac-PCM_16"])
def test_blocks_of_a_long_file_join_exactly(name, tmp_path):
    scene = 0.9 * np.exp(0.1j * np.arange(140_001))
    recording = WRITERS[name](tmp_path, scene, RATE_HZ, CENTER_HZ).open()
    blocks = list(recording.blocks())
    starts = np.cumsum([0] + [len(block.samples) for block in blocks[:-1]]).tolist()
    assert len(blocks) > 1
    assert [block.start_s for block in blocks] == [Fraction(start, RATE_HZ) for start in starts]
    assert [block.continues for block in blocks] == [False] + [True] * (len(blocks) - 1)
    assert_allclose(values_of(recording)[:, 0], scene, rtol=0, atol=2**-7)


def test_options_override_the_file_and_the_notes_say_so(tmp_path):
    saved = WRITERS["sigmf-ci8"](tmp_path, SCENE, RATE_HZ, CENTER_HZ)
    (recording,) = open_recordings(saved.path, rate_hz=1e6, center_hz=0, layout="qi")
    assert (recording.streams[0].rate_hz, recording.streams[0].center_hz) == (1e6, 0)
    assert "1 MS/s (rate_hz, overriding 2.400017 MS/s from the SigMF metadata)" in recording.notes
    assert_allclose(values_of(recording)[:, 0], 1j * SCENE.conj(), atol=2**-7)


@pytest.mark.parametrize(
    ("name", "log"),
    [
        (
            "gqrx",
            "raw cf32 at 2.4 MS/s, centred on 433.92 MHz, from 2024-03-01 12:00:00 UTC (file name, as gqrx writes it)",
        ),
        ("raw-CS16", "raw cs16 (extension); 2.4 MS/s (rate_hz); centred on 433.92 MHz (center_hz)"),
        ("sigmf-cf32_le", "cf32 at 2.4 MS/s, centred on 433.92 MHz (SigMF metadata)"),
        (
            "wav-auxi",
            "2 channels of 16-bit PCM at 2.4 MS/s (WAV header); "
            "I then Q, centred on 433.92 MHz, from 2024-03-01 12:00:00.25 UTC (auxi chunk)",
        ),
    ],
)
def test_the_notes_name_each_origin_once(tmp_path, name, log):
    assert "; ".join(WRITERS[name](tmp_path, SCENE, 2_400_000, CENTER_HZ).open().notes) == log


def test_importing_the_readers_loads_no_heavy_library():
    code = "import sys, radio.files; print(*{'scipy', 'sigmf', 'soundfile', 'tarfile'} & sys.modules.keys())"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
