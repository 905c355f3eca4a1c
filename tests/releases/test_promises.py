"""What each release offered still works, and what it stored still opens. snapshot.py made each folder here."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import dealias
from flows.outputs.services.calibration import CalibrationFile
from flows.rig.load import load_setup
from tests.command import output_lines
from tests.releases import snapshot
from tests.scenes import confident_hz

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


@pytest.fixture
def surface(release):
    return json.loads((release / "surface.json").read_text())


@pytest.fixture(scope="module")
def outputs_today(tmp_path_factory):
    return snapshot.outputs(tmp_path_factory.mktemp("today"))


def accepts_every_call(old, new):
    """Each parameter keeps its name, its place and its default, and none that is new is required."""
    names = [text.lstrip("*").partition("=")[0] for text in new]
    for place, text in enumerate(old):
        name, _, default = text.lstrip("*").partition("=")
        if name not in names or (default and new[names.index(name)].partition("=")[2] != default):
            return False
        if not text.startswith("*") and (names.index(name) != place or new[place].startswith("*")):
            return False
    known = {text.lstrip("*").partition("=")[0] for text in old}
    return all("=" in text or name in known for name, text in zip(names, new, strict=True))


@pytest.mark.parametrize(
    ("new", "accepted"),
    [("a b=1 c=2 *k=0", True), ("a=0 b=1 k=0", True)]
    + [(new, False) for new in ("b=1 a *k=0", "a b=2 *k=0", "a *b=1 *k=0", "a b=1", "a b=1 *k=0 *c", "a b *k=0")],
)
def test_the_check_of_calls_tells_a_break_from_an_addition(new, accepted):
    assert accepts_every_call(["a", "b=1", "*k=0"], new.split()) == accepted


def test_every_name_is_there_and_takes_the_same_calls(surface):
    today = snapshot.names()
    assert len(surface["names"]) > 100
    assert [name for name in surface["names"] if name not in today] == []
    calls = {name: (old, today[name] or []) for name, old in surface["names"].items() if old is not None}
    assert {name: pair for name, pair in calls.items() if not accepts_every_call(*pair)} == {}


def test_every_command_keeps_its_options_and_requires_no_more(surface):
    today = snapshot.options()
    for command, old in surface["options"].items():
        assert {text.rstrip("!") for text in old} <= {text.rstrip("!") for text in today[command]}, command
        assert {text for text in today[command] if text.endswith("!")} <= set(old), command


def test_every_extra_and_every_key_of_a_rig_is_there(surface):
    assert set(surface["extras"]) - set(snapshot.extras()) == set()
    assert set(surface["rig"]) - set(snapshot.rig_keys()) == set()


@pytest.mark.slow
def test_every_output_key_route_and_metric_is_there_and_every_column_in_its_place(surface, outputs_today):
    for name, old in surface["outputs"].items():
        assert set(old) - set(outputs_today[name]) == set(), name
        # A log is carried on only in columns that `csv_format` knows, which are today's up to where a release ended.
        added = [], ["reason"], ["fundamental_hz", "harmonic"], ["reason", "fundamental_hz", "harmonic"]
        assert not name.endswith("columns") or outputs_today[name] in [old + each for each in added], name


def test_its_rigs_open_as_they_were_written(release):
    setup = load_setup(release / "rig.toml")
    assert [(model.rate_hz, model.clock_ppm) for model in setup.models] == [(hz, 20) for hz in snapshot.RATES_HZ]
    assert (setup.band_hz, setup.frame_ns, setup.rig.reference_hz) == ((0, 3e6), 40_000_000, snapshot.TONES_HZ[2])
    planned = load_setup(release / "planned.toml")
    assert (planned.band_hz, [20e3 <= model.rate_hz <= 30e3 for model in planned.models]) == ((0, 3e6), [True] * 3)


def test_its_recording_remembers_the_rig_and_replays_to_the_planted_tones(release):
    frames = list(dealias.replay(release / "recording"))
    assert [(frame.duration_s, frame.missing_channels) for frame in frames] == [(0.04, ())] * 4
    assert confident_hz(frames[-1].as_dict()) == pytest.approx(snapshot.TONES_HZ, abs=1)
    assert frames[0].time == next(csv.DictReader((release / "replay.csv").read_text().splitlines()))["time"]


def test_its_calibration_gives_the_planted_clock_errors(release):
    clocks = CalibrationFile(release / "calibration.json").clocks
    assert [clocks[f"rx{number}"][0] for number in (1, 2, 3, 4)] == pytest.approx(snapshot.ERRORS_PPM, abs=0.2)


def test_its_csv_log_is_carried_on_in_its_own_columns(release):
    before = (log := release / "replay.csv").read_text()
    lines = output_lines("replay", release / "recording", "-F", "json", "-F", f"csv:{log}")
    assert log.read_text().startswith(before)
    assert len({len(row) for row in csv.reader(log.read_text().splitlines())}) == 1
    added = list(csv.DictReader(log.read_text().splitlines()))[before.count("\n") - 1 :]
    assert [float(row["frequency_hz"]) for row in added] == [t["frequency_hz"] for line in lines for t in line["tones"]]
