"""Files whose start or whose name suggests what is not so."""

import zipfile

import numpy as np
import pytest
import soundfile

from radio import SourceError
from radio.files import open_recordings

SLOW = np.sin(np.pi / 4000 * np.arange(21_000))


def test_a_thousands_separator_far_down_is_refused(tmp_path):
    cells = [f"{value:,}" for value in [*range(-900, 900), 2853, 1255, 17]]
    (path := tmp_path / "a.tsv").write_text(
        "Time\tCH1\n" + "".join(f"{n / 1e5:.5f}\t{c}\n" for n, c in enumerate(cells))
    )
    with pytest.raises(SourceError, match="'2,853', on line 1802"):
        open_recordings(path)
    path.write_text(path.read_text().replace("2,853", "28.5").replace("1,255", "12.25"))
    assert open_recordings(path)[0].read()[-3:].tolist() == [28.5, 12.25, 17]


@pytest.mark.parametrize("count", [2000, 20_000, 21_000])
def test_a_slow_signal_is_no_time_axis(tmp_path, count):
    slow = SLOW[:count]
    np.savetxt(path := tmp_path / "a.csv", np.column_stack([slow, np.roll(SLOW, -2000)[:count]]), "%.6f", ",")
    np.testing.assert_allclose(open_recordings(path, rate_hz=1e5, column=1)[0].read(), slow, atol=1e-6)
    np.testing.assert_allclose(open_recordings(path, rate_hz=1e5, layout="iq")[0].read().real, slow, atol=1e-6)


@pytest.mark.parametrize("stem", ["40m_192k", "capture_fs2M_10M_samples", "test_5m_cable_fs1M", "5G_test_10Msps"])
def test_a_number_in_a_name_is_no_centre(tmp_path, stem):
    (path := tmp_path / f"{stem}.cf32").write_bytes(SLOW.astype("<f4").tobytes())
    with pytest.raises(SourceError, match="may or may not be the centre"):
        open_recordings(path, rate_hz=192e3)


def test_probes_beyond_the_stored_bytes_are_passed_over(tmp_path):
    probes = "".join(f"probe{number}=D{number}\n" for number in range(1, 17))
    with zipfile.ZipFile(path := tmp_path / "a.sr", "w") as archive:
        archive.writestr("metadata", f"[device 1]\ncapturefile=logic-1\nsamplerate=1 MHz\n{probes}unitsize=1\n")
        archive.writestr("logic-1-1", bytes(range(256)))
    assert open_recordings(path)[0].read().tolist() == (np.arange(256) >> np.arange(8)[:, None] & 1).tolist()


def test_a_flac_that_was_written_to_a_pipe_is_read_to_its_end(tmp_path, rng):
    codes = rng.integers(-999, 999, 400_000, np.int16)
    soundfile.write(path := tmp_path / "a.flac", codes, 48_000)
    data = bytearray(path.read_bytes())
    data[21] &= 0xF0
    data[22:42] = bytes(20)  # the count of samples, and their MD5
    path.write_bytes(data)
    (recording,) = open_recordings(path)
    np.testing.assert_array_equal(recording.read() * 32768, codes)
    np.testing.assert_array_equal(recording.read(399_990 / 48e3) * 32768, codes[-10:])
