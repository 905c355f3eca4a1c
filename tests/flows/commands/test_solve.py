import json

import pytest

from flows.cli import app
from flows.errors import BadInputError
from tests.command import dealias, output_lines, refusal

BENCH = "--rate 100M,95M,88M --band 0:900M"


@pytest.fixture
def solve(tmp_path, monkeypatch):
    """Run the command in this process, and return its line."""
    monkeypatch.setattr("flows.runtime.daemon.logs.start_logging", lambda: None)

    def solve(words):
        app(["solve", *words.split(), "-F", f"json:{tmp_path / 'line'}"], standalone_mode=False)
        return json.loads((tmp_path / "line").read_text().splitlines()[-1])

    return solve


def test_a_pipe_gets_one_line_with_tones():
    (line,) = output_lines("solve", "12.5M", "27.5M", "39.5M", *BENCH.split())
    assert [(tone["frequency_hz"], tone["status"]) for tone in line["tones"]] == [(312.5e6, "likely")]
    assert "2 readings for 3 rates" in refusal("solve", "12.5M", "27.5M", *BENCH.split())


def test_the_digits_set_the_tolerance_and_only_a_stated_error_allows_proof(solve):
    assert solve(f"12.5M 27.50M 39500k {BENCH}")["tolerances_hz"] == [100e3, 10e3, 1e3]
    (tone,) = solve(f"12.5M 27.5M 39.5M {BENCH} --max-error 10k")["tones"]
    assert (tone["status"], tone["error_bound_hz"]) == ("proven", pytest.approx(10e3))


def test_every_candidate_is_listed_and_a_reading_at_the_suggested_rate_settles_it(solve):
    line = solve("12.5M 27.5M --rate 100M,95M --band 0:2G")
    (tone,), rate_hz = line["tones"], line["next_rate_hz"]
    candidates_hz = sorted([tone["frequency_hz"], *tone["alternatives_hz"]])
    assert (candidates_hz, tone["status"]) == ([312.5e6, 787.5e6, 1112.5e6, 1587.5e6], "ambiguous")
    for hz in candidates_hz:
        reading_mhz = min(hz % rate_hz, -hz % rate_hz) / 1e6
        (tone,) = solve(f"12.5M 27.5M {reading_mhz:.1f}M --rate 100M,95M,{rate_hz} --band 0:2G")["tones"]
        assert (tone["frequency_hz"], tone["status"]) == (hz, "likely")


def test_a_candidate_near_0_hz_does_not_spoil_the_advice(solve):
    assert solve("2M 2M --rate 100M,80M --band 0:400M")["next_rate_hz"]


def test_doppler_shifts_have_signs(solve):
    (tone,) = solve("-1.5k 2.5k -2.5k --rate 10k,11k,13k --band -50k:50k --iq")["tones"]
    assert (tone["frequency_hz"], tone["status"]) == (-41_500, "likely")


def test_readings_with_more_digits_than_they_deserve_still_agree_with_a_warning(solve, caplog):
    (tone,) = solve(f"12.503M 27.498M 39.500M {BENCH}")["tones"]
    assert (tone["frequency_hz"], tone["status"]) == (pytest.approx(312.5e6, abs=3e3), "likely")
    assert "the readings disagree" in caplog.text


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("12.500M 27.500M 39.500M --rate 95M,100M,88M --band 0:900M", "312.5 MHz with --rate 100M,95M,88M"),
        ("12.500M 27.500M 39.500M --rate 100M,95M,88M --band 0:200M", "312.5 MHz, outside --band"),
        (f"12.500M 27.500M 39.500M {BENCH} --iq", "312.5 MHz without --iq"),
        (f"12.5 27.5 39.5 {BENCH}", "312.5 MHz if they are 1,000,000 times as large"),
        (f"12.5k 27.5k 39.5k {BENCH}", "312.5 MHz if they are 1,000 times as large"),
    ],
)
def test_a_slip_gives_no_tone_and_is_named(solve, caplog, words, advice):
    assert solve(words)["tones"] == []
    assert advice in caplog.text


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"-1M 2M 3M {BENCH}", "give --iq"),
        (f"120M 2M 3M {BENCH}", "cannot show 120 MHz"),
        (f"1M two 3M {BENCH}", "'two' is not a frequency"),
        (f"1M 2M 3M {BENCH} --real", "no option --real"),
        ("1M --rate 10M --band 9M:1M", "--band"),
        ("1M --rate 0 --band 0:1G", "--rate"),
    ],
)
def test_bad_input_is_refused_by_name(solve, words, cause):
    with pytest.raises(BadInputError, match=cause):
        solve(words)


@pytest.mark.parametrize(
    ("readings", "available", "next_hz", "is_enough"),
    [
        ("12.5M 27.5M --rate 100M,95M", "100M,95M,50M,88M", 88e6, True),
        ("75.01M 49.99M 24.99M --rate 250M,125M,100M", "1G,500M,250M,125M,100M,50M", 1e9, False),
        ("75.01M 49.99M 24.99M --rate 250M,125M,100M", "500M/2,4,5,10", None, False),
    ],
)
def test_only_a_rate_that_the_user_has_is_advised(readings, available, next_hz, is_enough):
    done = dealias("solve", *readings.split(), "--band", "0:900M", "--available-rates", available)
    assert json.loads(done.stdout)["next_rate_hz"] == next_hz
    assert ("external clock" in done.stderr) != is_enough
