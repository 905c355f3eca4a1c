import inspect

import numpy as np
import pandas as pd
import pytest

import dealias
from flows.cli import recording_commands
from flows.commands.library.arguments import ARGUMENTS
from flows.flags import as_flag
from radio import Transmitter
from radio.messages import Option
from tests.command import output_lines
from tests.flows.rigs import TONES_HZ, sigmf_files
from tests.scenes import replayed


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    transmitters = [Transmitter(TONES_HZ[0]), Transmitter(TONES_HZ[1], on_s=0.04, off_s=0.04)]
    starts = ["2026-03-01T12:00:00Z", "2026-03-01T12:00:00.013Z", "2026-03-01T12:00:00Z"]
    return sigmf_files(tmp_path_factory.mktemp("files"), [0.3, 0.25, 0.3], transmitters, starts=starts)


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("", {}),
        (
            "--frame 10ms --start 55ms --duration 0.1s --clock-ppm 5 --passband 0:20M",
            {"frame_s": 0.01, "start_s": 0.055, "duration_s": 0.1, "clock_ppm": 5, "passbands_hz": (0, 20e6)},
        ),
    ],
)
def test_replay_yields_what_the_command_prints(files, options, arguments):
    lines = replayed(files, band_hz=(0, 20e6), **arguments)
    assert len(lines) == (10 if options else 15)
    assert lines == output_lines("replay", *files, "--band", "0:20M", *options.split())


def test_every_option_that_changes_the_frames_is_an_argument():
    options = {"--" + name.replace("_", "-") for name in inspect.signature(recording_commands.replay).parameters}
    options -= {"--files", "--outputs", "--plot", "--web", "--web-address", "--workers", "--scheduler"}
    options -= {"--cut-length", "--cut-space", "--decoder"}
    keys = {argument: key for key, argument in ARGUMENTS.items()}
    arguments = set(inspect.signature(dealias.replay).parameters) - {"paths", "bursts"}
    assert {as_flag(Option(keys.get(argument, argument))) for argument in arguments} == options


def test_a_later_start_gives_the_same_frames(files):
    def facts(lines):
        return [(line["start_s"], line["time"], [tone["frequency_hz"] for tone in line["tones"]]) for line in lines]

    whole, late = (replayed(files, band_hz=(0, 20e6), start_s=start_s) for start_s in (0, 0.1))
    assert facts(late) == [(s, t, pytest.approx(hz, abs=0.01)) for s, t, hz in facts(whole[5:])]


def test_frames_print_their_tones_and_their_rows_make_a_dataframe(files):
    frames = list(dealias.replay(files, band_hz=(0, 20e6)))
    assert repr(frames[1]).startswith("Frame at 0.02 s: 2 tones\n  1,234,")
    table = pd.DataFrame(row for frame in frames for row in frame.rows())
    assert table[table.start_s == 0.02].frequency_hz.tolist() == pytest.approx(TONES_HZ[:2], abs=2)
    assert pd.DataFrame(frames).start_s.tolist() == [frame.start_s for frame in frames]


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"paths": "absent.cu8"}, "absent.cu8: no such file"),
        ({"paths": [np.ones(3)]}, "use find_tones"),
        ({"band_hz": None}, r"give band_hz=\(low, high\)$"),
        ({"rates_hz": [1e6, 2e6]}, "rates_hz has 2 values for 3 files"),
        ({"count": 2}, "max_error_hz go together"),
        ({"start_s": 9}, "start_s must be from 0"),
        ({"duration_s": 0}, "duration_s"),
        ({"layout": "rows"}, "'rows' is not known"),
    ],
)
def test_a_wrong_argument_is_a_value_error_before_any_frame_is_asked_for(files, wrong, words):
    with pytest.raises(ValueError, match=words):
        dealias.replay(**{"paths": files, "band_hz": (0, 20e6)} | wrong)


def test_a_recording_reads_as_an_array_with_its_rate_and_centre(tmp_path):
    np.array([[128, 192], [0, 128], [64, 64]] * 100, np.uint8).tofile(path := tmp_path / "g001_433.92M_250k.cu8")
    samples, rate_hz, center_hz = dealias.read_recording(path, start_s=1 / 250e3, duration_s=3 / 250e3)
    assert (rate_hz, center_hz) == (250e3, 433.92e6)
    assert samples == pytest.approx([-1, -0.5 - 0.5j, 0.5j], abs=0.01)
    with pytest.raises(ValueError, match="give rate_hz"):
        dealias.read_recording(path.rename(tmp_path / "x.cu8"))
