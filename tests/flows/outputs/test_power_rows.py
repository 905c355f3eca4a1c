"""Appending to a spectrum file."""

import pytest

from tests.command import dealias
from tests.flows.rigs import sigmf_files


def replay_into(path, start):
    recordings = sigmf_files(path.parent, 0.2, starts=[start] * 3)
    done = dealias("replay", *recordings, "--band", "0:5M", "-F", f"spectrum:{path}")
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_a_second_replay_of_untimed_recordings_is_appended_with_one_warning(tmp_path):
    path = tmp_path / "power.csv"
    assert "already has rows" not in replay_into(path, None)
    first = path.read_text()
    assert replay_into(path, None).count("already has rows up to 1970-01-01 00:00:00") == 1
    assert path.read_text() == 2 * first


@pytest.mark.parametrize(("start", "warns"), [("2026-03-01T11:00:00Z", True), ("2026-03-01T12:00:01Z", False)])
def test_only_rows_that_are_later_than_the_files_pass_in_silence(tmp_path, start, warns):
    path = tmp_path / "power.csv"
    path.write_text("2026-03-01, 12:00:00, 0, 2000, 1000.00, 10, -90.00, -91.00\n")
    assert ("already has rows" in replay_into(path, start)) == warns
