"""What a user sees of flawed receivers and of mistakes in describing them."""

import csv
import json

import numpy as np
import pytest

from tests.command import dealias, output_lines
from tests.scenes import confident_hz, replayed

RATES_HZ, TONE_HZ = (1.1e6, 1.3e6, 1.7e6), 876_543


def captures(folder, rng, signals, size=2048, real=True):
    """One file for each rate, of `signals(index)` as (frequency, amplitude) pairs."""
    paths = [folder / f"{name}.npy" for name in "abc"]
    for index, (path, rate_hz) in enumerate(zip(paths, RATES_HZ, strict=True)):
        turns = np.arange(size) / rate_hz
        samples = sum(level * np.exp(2j * np.pi * (hz * turns + rng.random())) for hz, level in signals(index))
        samples = samples + 1e-3 * rng.normal(size=2 * size).view(complex)
        np.save(path, samples.real if real else samples)
    return paths


@pytest.fixture
def in_turn(tmp_path, rng):
    return captures(tmp_path, rng, lambda index: [(TONE_HZ + 2 * (index - 1), 0.5)])


def warnings_of(done):
    return [line for line in done.stderr.splitlines() if "warning" in line]


def test_a_generator_that_moves_between_captures_is_likely_with_a_sigma_to_match(in_turn):
    (line,) = replayed(in_turn, rates_hz=RATES_HZ, band_hz=(0, 3e6))
    (tone,) = line["tones"]
    assert (round(tone["frequency_hz"]), tone["status"]) == (TONE_HZ, "likely")
    assert 0.7 < tone["sigma_hz"] < 3


@pytest.mark.parametrize(
    ("rates", "band", "advice"),
    [("1.3M,1.1M,1.7M", "0:3M", "--rate 1.1M,1.3M,1.7M"), ("1.1M,1.3M,1.7M", "0:500k", "876.54")],
)
def test_a_single_frame_that_fits_nothing_shows_its_peaks_and_names_the_cure(in_turn, rates, band, advice):
    done = dealias("replay", *in_turn, "--rate", rates, "--band", band, "-F", "table")
    (warning,) = warnings_of(done)
    assert advice in warning
    assert "strong peaks that fit no tone: a at" in done.stdout


def test_the_file_with_i_and_q_swapped_is_named_and_the_advice_works(tmp_path, rng):
    tones_hz = [-2_345_678, 876_543]
    paths = captures(tmp_path, rng, lambda index: [(-hz if index == 1 else hz, 0.3) for hz in tones_hz], real=False)
    options = *paths, "--rate", "1.1M,1.3M,1.7M", "--band=-3M:3M"
    (warning,) = warnings_of(dealias("replay", *options))
    assert "swapped in b" in warning
    assert "--layout iq,qi,iq" in warning
    (line,) = replayed(paths, rates_hz=RATES_HZ, band_hz=(-3e6, 3e6), layout=["iq", "qi", "iq"])
    assert confident_hz(line) == pytest.approx(tones_hz, abs=1)


def test_crystals_that_nobody_stated_are_locked_with_a_message_unless_told_that_they_are_one(tmp_path, rng):
    tones_hz, errors = np.array([904.1e6, 909.87e6, 917.31e6, 926.5e6]), (8e-6, -11e-6, 3e-6)
    paths = captures(tmp_path, rng, lambda i: [(hz / (1 + errors[i]) - 915e6, 0.2) for hz in tones_hz], 20_000, False)
    options = *paths, "--rate", "1.1M,1.3M,1.7M", "--center", "915M", "--band", "902M:928M"
    done = dealias("replay", *options)
    (warning,) = warnings_of(done)
    assert "up to 11 ppm" in warning
    assert confident_hz(json.loads(done.stdout)) == pytest.approx(tones_hz, abs=5)
    assert "clock_errors_ppm" not in output_lines("replay", *options, "--clock-ppm", 0)[0]


def test_a_reason_is_in_every_format_and_an_older_csv_keeps_its_columns(tmp_path, rng):
    paths = captures(tmp_path, rng, lambda _: [(TONE_HZ, 0.5), (3 * TONE_HZ, 5e-4)], 8192)
    columns = "start_s,duration_s,time,missing_channels,unexplained_peaks,frequency_hz,sigma_hz,width_hz,power_dbfs"
    new, old, table = (tmp_path / name for name in ("new.csv", "old.csv", "table"))
    old.write_text(columns + ",snr_db,status,alternatives_hz,track\n")
    options = "--rate", "1.1M,1.3M,1.7M", "--band", "0:3M"
    (line,) = output_lines("replay", *paths, *options, "-F", "json", "-F", f"csv:{new}", "-F", f"table:{table}")
    dealias("replay", *paths, *options, "-F", f"csv:{old}")
    assert [tone.get("reason") for tone in line["tones"]] == [None, "product"]
    assert [row["reason"] for row in csv.DictReader(new.read_text().splitlines())] == ["", "product"]
    assert "ambiguous (product)" in table.read_text()
    assert [len(row) for row in csv.reader(old.read_text().splitlines())] == [13] * 3


def test_lines_reports_carriers_that_look_like_sidebands(tmp_path, rng):
    paths = captures(tmp_path, rng, lambda _: [(TONE_HZ + 12.5e3 * n, 0.2 / (1 + abs(n))) for n in (-1, 0, 1)], 16_384)
    options = *paths, "--rate", "1.1M,1.3M,1.7M", "--band", "0:3M"
    assert len(replayed(paths, rates_hz=RATES_HZ, band_hz=(0, 3e6))[0]["tones"]) == 1
    assert len(output_lines("replay", *options, "--lines")[0]["tones"]) == 3


def test_no_output_goes_into_an_archive_of_samples(tmp_path):
    np.savez(path := tmp_path / "capture.npz", x=np.ones(4096))
    done = dealias("replay", f"{path}:x", "--rate", "1M", "-F", f"json:{path}")
    assert (done.returncode, "would write into" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ({"band_hz": [0, 504], "residues_hz": [[4], [3], [6]]}, ("proven", None, True)),
        ({"band_hz": [0, 504], "residues_hz": [[0], [0], [0]]}, ("ambiguous", "rival", False)),
        ({"band_hz": [0, 600], "residues_hz": [[4], [3], [6]]}, ("ambiguous", "unproven", False)),
    ],
)
def test_a_band_of_one_period_is_proven_away_from_its_edges_and_only_a_proof_has_a_bound(problem, expected):
    problem = problem | {"rates_hz": [7, 8, 9], "max_error_hz": 0.1, "count": 1}
    ((tone,),) = (line["tones"] for line in output_lines("decode", "-", stdin=json.dumps(problem)))
    assert (tone["status"], tone.get("reason"), "error_bound_hz" in tone) == expected
