"""Radios that do not alias, alone or side by side."""

import json

import numpy as np
import pytest

from tests import command
from tests.command import output_lines

RATE_HZ, CENTERS_HZ, OFFSETS_HZ = 250_000, (315e6, 433.92e6, 868.3e6), (40e3, -71e3, 40e3)


@pytest.fixture
def paths(tmp_path, rng):
    """Files as rtl_433 names them, each with one carrier. Two are at the same offset, which must not confuse them."""
    paths = [tmp_path / f"g001_{center_hz / 1e6:g}M_250k.cf32" for center_hz in CENTERS_HZ]
    for path, offset_hz in zip(paths, OFFSETS_HZ, strict=True):
        tone = 0.1 * np.exp(2j * np.pi * offset_hz / RATE_HZ * np.arange(50_000))
        (tone + rng.normal(0, 0.01, 100_000).view(complex)).astype("<c8").tofile(path)
    return paths


@pytest.mark.parametrize("count", [1, 2, 3])
def test_files_with_centres_of_their_own_need_no_band(paths, count):
    done = command.dealias("replay", *paths[:count], "--workers", 1, "-F", "csv")
    assert (done.returncode, "warning" in done.stderr) == (0, False), done.stderr
    for line in output_lines("replay", *paths[:count], "--workers", 1):
        assert [tone["status"] for tone in line["tones"]] == ["likely"] * count
        found_hz = [tone["frequency_hz"] for tone in line["tones"]]
        assert found_hz == pytest.approx(np.add(CENTERS_HZ, OFFSETS_HZ)[:count], abs=5)


def test_extract_takes_the_radio_that_hears_a_frequency_and_refuses_a_gap(paths, tmp_path):
    options = "--width", "10k", "--out-rate", "20k", "--out", tmp_path / "out.cf32"
    assert "no recording holds" in command.dealias("extract", *paths, "--at", "600M", *options).stderr
    output_lines("extract", *paths, "--at", 433.92e6 - 72e3, *options)
    spectrum = np.abs(np.fft.fft(np.fromfile(tmp_path / "out.cf32", np.complex64)))
    assert spectrum.argmax() * 20e3 / len(spectrum) == pytest.approx(1e3, abs=5)


def test_two_like_senders_on_bands_of_their_own_do_not_time_the_radios(tmp_path, rng):
    keying, time_s = np.repeat(rng.random(200) < 0.5, 250), np.arange(200_000) / RATE_HZ
    paths, starts_s = [tmp_path / f"g001_{mhz}M_250k.cf32" for mhz in (433.8, 868.2)], (0.2, 0.213)
    for path, start_s in zip(paths, starts_s, strict=True):
        envelope = np.roll(np.pad(np.r_[True, keying], (0, 149_999)), round(start_s * RATE_HZ))
        samples = 0.1 * envelope * np.exp(2j * np.pi * 50e3 * time_s) + rng.normal(0, 0.01, 400_000).view(complex)
        samples.astype("<c8").tofile(path)
    done = command.dealias("replay", *paths, "--workers", 1, "-F", "bursts")
    assert ("time stamps" in done.stderr, "out of step" in done.stderr) == (False, False)
    first_s, second_s = sorted(json.loads(line)["start_s"] for line in done.stdout.splitlines())
    assert second_s - first_s == pytest.approx(0.013, abs=0.001)
