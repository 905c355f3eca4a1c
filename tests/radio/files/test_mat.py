import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from radio import SourceError, open_recordings
from radio.files.arrays import mat

VOLTS = np.sin(np.arange(400, dtype=np.float32))
TIMES_S = np.arange(400) / 2.5e6 - 1e-5


def opened(folder, variables, name="x.mat", **options):
    path = folder / name.partition(":")[0]
    np.savez(path, **variables) if path.suffix == ".npz" else savemat(path, variables)
    return open_recordings(folder / name, **options)[0]


@pytest.mark.parametrize("name", ["x.mat", "x.npz"])
@pytest.mark.parametrize(
    ("beside", "origin"),
    [
        ({"Fs": 2_500_000}, "variable 'Fs'"),
        ({"sample_rate_MHz": 2.5}, "variable 'sample_rate_MHz'"),
        ({"Tinterval": float(np.float32(4e-7)), "Length": 400}, "variable 'Tinterval'"),
        ({"fs": 2.5e6, "dt": 4e-7, "fc": 1e5}, "variable 'fs'"),
        ({"t": TIMES_S}, "times in 't', taken as seconds"),
        ({"n": np.arange(400), "timeUs": TIMES_S * 1e6}, "times in 'timeUs'"),
    ],
)
def test_the_other_variables_give_the_rate_and_an_option_overrides_it(tmp_path, name, beside, origin):
    variables = beside | {"v": VOLTS, "high": VOLTS > 0, "taps": np.ones(9)}
    recording = opened(tmp_path, variables, name)
    assert (recording.streams[0].rate_hz, recording.streams[0].center_hz, recording.warnings) == (2.5e6, 0, ())
    assert f"2.5 MS/s ({origin})" in recording.notes
    assert_array_equal(recording.read(), VOLTS)
    assert opened(tmp_path, variables, name, rate_hz=7).streams[0].rate_hz == 7


@pytest.mark.parametrize("name", ["x.mat", "x.npz"])
def test_a_scalar_centres_complex_samples(tmp_path, name):
    variables = {"Y": VOLTS * 1j, "XDelta": 1e-6, "InputCenter": 915e6}
    assert opened(tmp_path, variables, name).streams[0].center_hz == 915e6
    assert opened(tmp_path, variables, name, center_hz=0).streams[0].center_hz == 0


@pytest.mark.parametrize(("key", "sign", "rate_hz"), [("a.Data", 1, 1e3), ("b", -1, 5e5), ("b.deep.Data", -1, 5e5)])
def test_each_struct_has_its_own_rate(tmp_path, key, sign, rate_hz):
    variables = {"a": {"Data": VOLTS, "XInc": 1e-3}, "b": {"deep": {"Data": -VOLTS, "XInc": 2e-6}}}
    recording = opened(tmp_path, variables, f"x.mat:{key}")
    assert recording.streams[0].rate_hz == rate_hz
    assert_array_equal(recording.read(), sign * VOLTS)


@pytest.mark.parametrize("shape", [(3, 400), (400, 3), (300, 400), (400, 300)])
def test_the_longer_axis_of_captures_is_time(tmp_path, rng, shape):
    matrix = rng.integers(-99, 99, shape).astype(np.int16)
    recording = opened(tmp_path, {"m": matrix, "t": TIMES_S}, layout="captures")
    assert_array_equal(recording.read(), (matrix if shape[1] == 400 else matrix.T) / 32768)


def handmade(order, flags, *parts):
    """A 1×4 array of a kind that SciPy does not write. Each part is a tag's type, and its numbers."""

    def element(kind, data):
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    body = element(6, struct.pack(f"{order}II", flags, 0)) + element(5, struct.pack(f"{order}ii", 1, 4))
    body += element(1, b"x") + b"".join(element(kind, numbers.tobytes()) for kind, numbers in parts)
    return b"A scope".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49) + element(14, body)


@pytest.mark.parametrize("order", "<>")
def test_the_class_sets_full_scale_whatever_the_stored_type(tmp_path, order):
    codes = np.array([1, 2, 3, 100])
    (tmp_path / "double.mat").write_bytes(handmade(order, 6, (2, codes.astype("u1"))))
    assert_array_equal(open_recordings(tmp_path / "double.mat", rate_hz=1)[0].read(), codes)
    (tmp_path / "iq.mat").write_bytes(
        handmade(order, 0x800 | 10, (3, codes.astype(f"{order}i2")), (1, -codes.astype("i1")))
    )
    assert_array_equal(open_recordings(tmp_path / "iq.mat", rate_hz=1)[0].read(), codes * (1 - 1j) / 32768)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (handmade("<", 6, (14, np.zeros(4))), "damaged"),  # this one crashes SciPy
        (handmade("<", 6, (9, np.zeros(4)))[:-1], "cut off"),
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "lost its HDF5 part"),
        (bytes(200), "not a .mat header"),
    ],
    ids=range(4),
)
def test_what_cannot_be_loaded_is_refused(tmp_path, data, cause):
    (tmp_path / "x.mat").write_bytes(data)
    with pytest.raises(SourceError, match=cause):
        open_recordings(tmp_path / "x.mat", rate_hz=1)


@pytest.mark.parametrize(
    ("variables", "name", "cause"),
    [
        ({"a": VOLTS, "s": {"b": VOLTS}, "t": TIMES_S}, "x.mat", r"'a', 's.b' could each .* x.mat:s.b"),
        ({"a": VOLTS}, "x.mat:b", "no array named 'b'; it has 'a'"),
        ({"s": {"a": VOLTS > 0}}, "x.mat:s.a", "logical"),
        ({"a": VOLTS, "Fs": 1e3, "dt": 1e-6}, "x.mat", "'Fs', 'dt' disagree.*rate_hz"),
        ({"a": VOLTS, "Fs": 1e3, "t": TIMES_S}, "x.mat", "the true one with rate_hz"),
        ({"a": VOLTS, "t": TIMES_S + 1e-3 * (TIMES_S > 0)}, "x.mat", "evenly sampled"),
        ({"a": VOLTS, "f": TIMES_S}, "x.mat", "rate is not stated"),
    ],
)
def test_what_is_unclear_is_asked_for(tmp_path, variables, name, cause):
    with pytest.raises(SourceError, match=cause):
        opened(tmp_path, variables, name)


def test_the_size_is_checked_before_loading_even_in_a_compressed_struct(tmp_path, monkeypatch):
    savemat(tmp_path / "x.mat", {"s": {"a": np.zeros(300_000)}, "b": VOLTS}, do_compression=True)
    monkeypatch.setattr(mat, "MAX_VARIABLE_BYTES", 1 << 20)
    with pytest.raises(SourceError, match="'s' takes 2 MiB, and the limit is 1 MiB"):
        open_recordings(tmp_path / "x.mat", rate_hz=1)
    assert_array_equal(open_recordings(tmp_path / "x.mat:b", rate_hz=1)[0].read(), VOLTS)
