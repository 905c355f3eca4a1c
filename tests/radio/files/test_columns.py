import numpy as np
import pytest
from numpy.testing import assert_array_equal

from radio import SourceError, open_recordings
from tests.radio.files.writers import write_pair

TABLE = np.random.default_rng(3).integers(-999, 999, (100, 4)) / 1024


def saved(folder, heading, columns):
    np.savetxt(
        folder / "x.csv", np.column_stack([np.arange(100) / 1e3, columns]), "%.12g", ",", header=heading, comments=""
    )
    return folder / "x.csv"


@pytest.mark.parametrize(
    ("heading", "labels", "second"),
    [
        ("Time,CH1,CH2", ("CH1", "CH2"), "ch2"),
        ("Time,Probe A (V),Probe B (V)", ("Probe A (V)", "Probe B (V)"), "PROBE B"),
        ("Time,Left,Right\ns,V,V", ("Left", "Right"), 2),
        ("x-axis,3,1\nsecond,Volt,Volt", ("3", "1"), "1"),
        ("Time,V,V", ("1", "2"), "2"),
        ("", ("1", "2"), 2),
    ],
)
def test_a_column_is_picked_by_heading_or_number(tmp_path, heading, labels, second):
    path = saved(tmp_path, heading, TABLE[:, :2])
    assert open_recordings(path, layout="real")[0].columns == labels
    for column, index in [(labels[0], 0), (labels[1], 1), (second, 1)]:
        (recording,) = open_recordings(path, column=column)
        assert (recording.columns, recording.warnings) == ((labels[index],), ())
        assert_array_equal(recording.read(), TABLE[:, index])


def test_a_channel_of_i_and_q_is_a_pair(tmp_path):
    np.save(tmp_path / "x.npy", np.ascontiguousarray(TABLE.view(complex).T))
    sigmf = write_pair(tmp_path / "x", TABLE.tobytes(), datatype="cf64_le", num_channels=2)
    for path in (tmp_path / "x.npy", sigmf, saved(tmp_path, "t,I1,Q1,I2,Q2", TABLE)):
        label = open_recordings(path, rate_hz=1e3)[0].columns[1]
        assert_array_equal(open_recordings(path, rate_hz=1e3, column=label)[0].read(), TABLE.view(complex)[:, 1])


@pytest.mark.parametrize("column", ["CH3", "Time", 0, 3, "-1", ""])
def test_a_wrong_column_lists_the_choices(tmp_path, column):
    with pytest.raises(SourceError, match=r"column=\.\.\. takes 'CH1', 'CH2', or a number from 1 to 2"):
        open_recordings(saved(tmp_path, "Time,CH1,CH2", TABLE[:, :2]), column=column)
