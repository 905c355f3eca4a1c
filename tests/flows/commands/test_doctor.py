"""The doctor's measurements and verdicts, against what was planted in simulated rigs."""

import csv
import io
import math
from dataclasses import replace

import numpy as np
import pytest

from flows.commands.doctor import findings
from flows.commands.doctor.doctor_text import FORMATS
from flows.runtime.roles.examiner import Examined
from tests.flows.commands.examining import BAND_HZ, RATES_HZ, TONE_HZ, losing, report_on, rig, setup_of, verdicts

pytestmark = pytest.mark.usefixtures("_short_simulation")


def column(report, key):
    return [row[key] for row in report["channels"]]


def test_levels_noise_and_folding_are_what_was_planted():
    report = report_on(rig({}, {"gain_db": -6}, {"datatype": "s16"}))
    assert report["healthy"]
    assert report["findings"] == []
    assert report["resolved_band_hz"] == BAND_HZ
    # -120 dBFS/Hz over 10 MHz, under a tone 20 dB stronger.
    assert column(report, "noise_dbfs") == pytest.approx([-50, -56, -50], abs=0.5)
    assert column(report, "level_dbfs") == pytest.approx([-30, -36, -30], abs=0.2)
    widths_hz = [RATES_HZ[0], RATES_HZ[1], RATES_HZ[2] / 2]
    assert column(report, "fold_loss_db") == pytest.approx([10 * math.log10(1e7 / hz) for hz in widths_hz], abs=0.06)


def flat(blocks):
    return (replace(block, samples=np.zeros_like(block.samples)) for block in blocks)


def not_finite(blocks):
    for block in blocks:
        block.samples[0] = np.nan
        yield block


@pytest.mark.parametrize(
    ("change", "alter", "severity", "code"),
    [
        ({"datatype": "cs8", "gain_db": 31}, iter, "fault", "clipping"),
        ({"datatype": "cs8", "gain_db": -8}, iter, "warning", "low_gain"),
        ({"passband_hz": [433.87e6, 433.97e6]}, iter, "fault", "filter"),
        ({"passband_hz": [1e6, 9e6]}, iter, "fault", "filter"),
        ({"passband_hz": [430e6, 436e6]}, iter, "warning", "filter"),
        ({}, flat, "fault", "flat"),
        ({}, not_finite, "fault", "not_finite"),
        ({}, losing(0.035, 0.085), "fault", "drops"),
        ({}, lambda blocks: iter(()), "fault", "dead"),
    ],
)
def test_one_bad_receiver_is_named(change, alter, severity, code):
    report = report_on(rig({}, change), alter={"b": alter})
    assert {verdict for verdict in verdicts(report) if verdict[2]} == {(severity, code, "b")}
    assert report["healthy"] == (severity == "warning")


def test_filters_that_leave_most_of_the_band_unseen_defeat_the_plan():
    report = report_on(rig(*[{"passband_hz": [433e6, 435e6]}] * 3))
    assert report["resolved_band_hz"] == [433e6, 435e6]
    assert "the filters defeat the plan: no receiver sees 430 MHz to 433 MHz" in report["findings"][0]["message"]
    assert not report["healthy"]


def test_rates_with_a_common_factor_resolve_only_their_lcm():
    report = report_on(rig({"rate_hz": 100e3}, {"rate_hz": 120e3}, {"rate_hz": 150e3}))
    assert verdicts(report) == {("fault", "rates", None)}
    assert report["resolved_band_hz"] == [430e6, 430.6e6]


def test_bounds_that_cannot_be_proven_are_pointed_out():
    report = report_on(rig(bounds={"count": 3, "max_error_hz": 5}))
    assert verdicts(report) == {("warning", "bounds", None)}
    assert report["max_error_hz"] == 5


def test_a_tone_gives_each_clocks_error_within_its_sigma():
    errors_ppm = [6.0, -11.5, 2.25]
    changes = [{"clock_error_ppm": ppm} for ppm in errors_ppm]
    report = report_on(rig(*changes[:2], changes[2] | {"datatype": "f32"}, clock_ppm=12), TONE_HZ)
    assert report["findings"] == []
    assert column(report, "tone_folded") == [True] * 3
    assert column(report, "tone_power_dbfs") == pytest.approx([-30] * 3, abs=0.2)
    for row, planted_ppm in zip(report["channels"], errors_ppm, strict=True):
        assert abs(row["clock_error_ppm"] - planted_ppm) < 4 * row["clock_sigma_ppm"] < 1e-3


def test_clocks_that_differ_are_a_fault_and_a_common_error_is_not():
    assert verdicts(report_on(rig({}, {"clock_error_ppm": 9}), TONE_HZ)) == {("fault", "clock", "b")}
    assert verdicts(report_on(rig(*[{"clock_error_ppm": 9}] * 3), TONE_HZ)) == {("warning", "clock", None)}


def test_a_filter_that_the_driver_does_not_know_of_is_caught_by_the_tone():
    def claim_the_band(blocks):
        return (replace(block, stream=replace(block.stream, passband_hz=tuple(BAND_HZ))) for block in blocks)

    setup = setup_of(rig({}, {"passband_hz": [435e6, 435.1e6]}))
    filtered = setup.source(setup.feeds[1])
    report = report_on(rig(), TONE_HZ, alter={"b": lambda _: claim_the_band(filtered.blocks())})
    assert verdicts(report) == {("fault", "tone_missing", "b")}


def test_noise_peaks_within_the_tolerance_are_not_the_tone():
    report = report_on(rig(tones=(), clock_ppm=20, false_alarms=30), TONE_HZ)
    assert column(report, "tone_status") == ["missing"] * 3
    assert verdicts(report) == {("fault", "tone_missing", None)}


@pytest.mark.parametrize("generator", [[], [(TONE_HZ, -45)]])
def test_a_stronger_transmitter_that_folds_beside_the_tone_is_not_taken_for_it(generator):
    beside = [(TONE_HZ + 20 * rate_hz + 2000, -25) for rate_hz in RATES_HZ]  # one for each channel
    report = report_on(rig(*[{"clock_error_ppm": 1}] * 3, tones=beside + generator), TONE_HZ)
    assert column(report, "clock_error_ppm") == [pytest.approx(1, abs=0.01) if generator else None] * 3


def test_a_peak_that_nothing_explains_makes_the_tone_unclear():
    outside_hz = TONE_HZ + 200 * RATES_HZ[0] + 3000
    change = {"passband_hz": [430e6, 460e6], "clock_error_ppm": 4}
    report = report_on(rig(change, tones=[(TONE_HZ, -30), (outside_hz, -28)]), TONE_HZ)
    assert column(report, "tone_status") == ["unclear", "found", "found"]


def test_a_tone_that_needs_no_folding_says_so():
    report = report_on(rig(*[{"center_hz": TONE_HZ - 20e3}] * 3), TONE_HZ)
    assert verdicts(report) == {("warning", "tone_unfolded", None)}


@pytest.mark.parametrize(("share", "codes"), [(1.0001, []), (0.5, ["rate"])])
def test_a_count_far_from_the_declared_rate_is_a_fault(share, codes):
    setup = setup_of(rig(paced=True))
    stream = setup.channels["a"].stream
    exam = Examined(stream, 10, 0, False, (share * stream.rate_hz, 5.0))
    row = {"name": "a", "level_dbfs": -30, "noise_dbfs": -50, "clipped_share": 0}
    assert [finding.code for finding in findings.sample_findings(setup, exam, row)] == codes


def test_names_stay_text_in_the_table_and_the_csv():
    report = report_on(rig({"name": "=1+1\x1b[2J", "datatype": "cs8", "gain_db": 31}), TONE_HZ)
    page = FORMATS["table"].render(report)
    assert "\x1b" not in page
    assert "fault: =1+1\\x1b[2J:" in page
    rows = list(csv.DictReader(io.StringIO(FORMATS["csv"].header + FORMATS["csv"].render(report))))
    assert [(row["name"], row["findings"]) for row in rows] == [("'=1+1\\x1b[2J", "clipping"), ("b", ""), ("c", "")]
    assert rows[0].keys() > report["channels"][0].keys()
