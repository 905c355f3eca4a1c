import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radio import SourceError, open_recordings
from tests.radio.files.writers import values_of

RAMP = np.arange(400.0) % 7


def opened(path, **options):
    (recording,) = open_recordings(path, **{"rate_hz": 1000} | options)
    return recording


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


@pytest.mark.parametrize("name", ["a1.2e6_750kHz", "1000000.0_sdr_nw2_data"])
def test_the_only_long_array_is_taken_and_nothing_is_unpickled(tmp_path, name):
    path = tmp_path / f"{name}.npz"
    np.savez(path, note="750kHz", rate=2e6, taps=np.ones(32), traps=np.array([Trap()] * 999), data=RAMP)
    recording = opened(path)
    assert_array_equal(values_of(recording)[:, 0], RAMP)
    assert (recording.streams[0].rate_hz, recording.streams[0].center_hz) == (1000, 0)
    with pytest.raises(SourceError, match="holds object"):
        opened(tmp_path / f"{name}.npz:traps")


def test_of_several_long_arrays_one_must_be_named(tmp_path):
    np.savez(tmp_path / "x.npz", other=RAMP, volts=RAMP, gain=1)
    with pytest.raises(SourceError, match=r"'other', 'volts' could each be .* x\.npz:volts"):
        opened(tmp_path / "x.npz")
    with pytest.raises(SourceError, match="no array named 'amps'; it has 'other', 'volts', 'gain'"):
        opened(tmp_path / "x.npz:amps")
    assert_array_equal(values_of(opened(tmp_path / "x.npz:volts"))[:, 0], RAMP)


@pytest.mark.parametrize(("arrays", "cause"), [({}, "no NumPy array"), ({"a": 1, "b": "text"}, "none of 'a', 'b'")])
def test_an_archive_without_samples_is_refused(tmp_path, arrays, cause):
    np.savez(tmp_path / "x.npz", **arrays)
    with pytest.raises(SourceError, match=cause):
        opened(tmp_path / "x.npz")


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("cut", [False, True])
def test_damage_far_into_an_archive_is_refused_when_it_is_opened(tmp_path, rng, save, cut):
    save(path := tmp_path / "x.npz", rng.normal(size=400_000))
    data = bytearray(path.read_bytes())
    data[-1000] ^= 1
    path.write_bytes(data[:-500] if cut else data)
    with pytest.raises(SourceError, match=r"x\.npz: the archive is damaged"):
        opened(path)


def test_a_compressed_array_is_streamed(tmp_path):
    np.savez_compressed(tmp_path / "x.npz", np.zeros(1 << 24, np.float32))
    tracemalloc.start()
    count = sum(len(block.samples) for block in opened(tmp_path / "x.npz").blocks())
    most_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1 << 24
    assert most_bytes < count  # a quarter of the array


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_each_row_is_a_capture_that_joins_no_other(tmp_path, rng, order, unit):
    array = np.asarray(unit * rng.integers(-99, 99, (5, 40)), order=order)
    np.save(tmp_path / "x.npy", array)
    recording = opened(tmp_path / "x.npy", layout="captures")
    assert [(len(block.samples), block.continues) for block in recording.blocks()] == [(40, False)] * 5
    assert_array_equal(values_of(recording, start_s=Fraction(50, 1000))[:, 0], array.ravel()[50:])


def test_captures_may_have_i_and_q_on_a_third_axis(tmp_path, rng):
    np.savez(tmp_path / "x.npz", array := rng.integers(-99, 99, (5, 40, 2)))
    assert_array_equal(values_of(opened(tmp_path / "x.npz"))[:, 0], (array @ [1, 1j]).ravel())


@pytest.mark.parametrize(
    ("name", "shape", "options", "channels"),
    [
        ("x.npz", (3, 400), {}, 1),
        ("x.npz", (500, 400), {}, 1),
        ("x.npz", (400, 3), {}, 3),
        ("x.npz", (3, 400), {"layout": "real"}, 3),
        ("x.npz", (3, 400), {"guess_captures": False}, 3),
        ("x.npy", (3, 400), {}, 3),
    ],
)
def test_only_the_long_rows_of_an_npz_are_captures_by_default(tmp_path, rng, name, shape, options, channels):
    (np.savez if name == "x.npz" else np.save)(tmp_path / name, rng.normal(size=shape))
    recording = opened(tmp_path / name, **options)
    assert len(recording.streams) == channels
    assert any("layout='real'" in note for note in recording.notes) == (channels == 1)


def test_other_formats_have_no_rows_of_captures(tmp_path):
    RAMP.tofile(tmp_path / "x.f64")
    with pytest.raises(SourceError, match="layout='captures' is for an array or a text table"):
        opened(tmp_path / "x.f64", layout="captures")
