"""Errors, warnings and notes carry their options, and `radio` spells none as a flag."""

import copy
import pickle
import re
from pathlib import Path

import pytest

import radio
from radio import SourceError, open_recordings
from radio.messages import Message, Option, as_keyword, as_rig_key, worded


def in_brackets(option):
    return f"<{option.key} {option.example}>"


def test_a_plain_error_is_its_text_in_any_spelling():
    error = SourceError("give --rate {0}")
    assert str(error) == worded(error, in_brackets) == "give --rate {0}"


def test_an_error_keeps_its_options_when_the_files_name_is_put_before_it(tmp_path):
    (path := tmp_path / "--rate {0} %s.cu8").write_bytes(bytes(range(256)))
    with pytest.raises(SourceError) as raised:
        open_recordings(path)
    fault = f"{path}: the sample rate is not stated"
    assert worded(raised.value, in_brackets) == f"{fault}; give <rate_hz None>, such as <rate_hz 2400000.0>"
    assert str(raised.value) == f"{fault}; give rate_hz, such as rate_hz=2400000"
    assert type(str(raised.value)) is str


def test_a_note_keeps_its_options(tmp_path):
    (path := tmp_path / "g001_433.92M_250k.cu8").write_bytes(bytes(range(256)))
    (recording,) = open_recordings(path, rate_hz=1e6)
    notes = "; ".join(worded(note, in_brackets) for note in recording.notes)
    assert "1 MS/s (<rate_hz None>, overriding 250 kS/s from the file name" in notes


@pytest.mark.parametrize("duplicate", [lambda error: pickle.loads(pickle.dumps(error)), copy.deepcopy])
def test_an_error_keeps_its_options_when_it_is_pickled_or_copied(duplicate):
    error = duplicate(SourceError(Message("try ", Option("layout", ("iq", "qi")))))
    assert type(error) is SourceError
    assert str(error) == worded(error, as_keyword) == "try layout=['iq', 'qi']"
    assert worded(error, as_rig_key) == 'try layout = ["iq", "qi"]'


def test_no_reader_of_files_spells_a_flag():
    sources = (Path(radio.__file__).parent / "files").rglob("*.py")
    assert [path.name for path in sources if re.search(r"--[a-z]", path.read_text())] == []
