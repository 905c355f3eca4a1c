"""Radios that do not alias, alone or side by side."""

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
