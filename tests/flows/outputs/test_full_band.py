"""A band that only correlation unfolds, as a user gets it."""

import json

import numpy as np
import pytest

from radio import Transmitter
from tests.command import dealias, output_lines
from tests.flows.rigs import RATES_HZ, rig_file, sigmf_files
from tests.flows.watching import watching

WIDE = Transmitter(0.7e6, -25, modulation="noise", modulation_hz=400e3)
PACKETS = Transmitter(1.5e6, -20, modulation="noise", modulation_hz=300e3, start_s=0.2, on_s=0.05, off_s=0.45)
BAND = "0:2M"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return sigmf_files(tmp_path_factory.mktemp("full"), 0.5, [WIDE, PACKETS], RATES_HZ)


def test_a_replay_lists_wide_signals_measures_their_spectrum_and_says_what_is_not_cut(files, tmp_path):
    outputs = "-Fbursts", "-Fspectrum:power.csv", "-Fiq:cuts"
    done = dealias("replay", *files, "--band", BAND, "--workers", 2, *outputs, cwd=tmp_path)
    packet, steady = map(json.loads, done.stdout.splitlines())
    for line, sent in (packet, PACKETS), (steady, WIDE):
        assert (line["frequency_hz"], line["width_hz"]) == pytest.approx((sent.frequency_hz, sent.width_hz), abs=20e3)
        assert (line["power_dbfs"], line["status"]) == (pytest.approx(sent.power_dbfs, abs=1.5), "likely")
    rows = [line.split(", ") for line in (tmp_path / "power.csv").read_text().splitlines()]
    step_hz, levels_db = float(rows[0][4]), np.array([cell for row in rows for cell in row[6:]], float)
    density = 10 ** (levels_db / 10) / step_hz
    flat, empty = (density[round(low / step_hz) : round(high / step_hz)] for low, high in ((56e4, 84e4), (1e6, 12e5)))
    assert 10 * np.log10(flat.mean() * 400e3) == pytest.approx(-25, abs=0.5)
    assert empty.mean() < flat.mean() / 5
    assert "the spectrum is measured down to" in done.stderr
    assert "wider than the receivers" in done.stderr


def test_captures_taken_in_turn_keep_to_powers_and_say_once_what_that_costs(files):
    done = dealias("replay", *files, "--band", BAND, "--sequential", "-F", "bursts")
    assert done.stderr.count("the captures were taken in turn, so only their powers are compared") == 1
    assert '"likely"' not in done.stdout


def test_a_live_rig_on_one_host_correlates(tmp_path):
    path = rig_file(tmp_path, tones_hz=[])
    wide = '[[transmitter]]\nfrequency_hz = 0.7e6\npower_dbfs = -25\nmodulation = "noise"\nmodulation_hz = 400e3\n'
    path.write_text(path.read_text().replace("0:20M", BAND) + wide)
    (line,) = output_lines("run", path, "--duration", "1s", "-F", "bursts")
    assert (line["frequency_hz"], line["width_hz"]) == pytest.approx((0.7e6, WIDE.width_hz), abs=20e3)
    assert (line["duration_s"] > 0.8, line["status"]) == (True, "likely")


def test_the_pages_route_gives_the_measured_spectrum_and_how_far_it_is_trusted(files):
    with watching("replay", *files, "--band", BAND, "--workers", 1, "-F", "json", "--web-address", 0) as watch:
        watch.logged("its page stays up")
        reply, state = (json.loads(watch.get(path)[1]) for path in ("/waterfall?columns=20", "/state"))
    floor_dbfs = state["waterfall"]["floor_dbfs"] - 10 * np.log10(state["waterfall"]["cell_hz"])
    assert floor_dbfs + reply["measured_db"][7] == pytest.approx(-25 - 10 * np.log10(400e3), abs=0.7)
    assert reply["measured_db"][11] < reply["trusted_db"][11] < reply["measured_db"][7] + 3
