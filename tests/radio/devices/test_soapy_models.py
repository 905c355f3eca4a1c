"""What differs from one SoapySDR radio to the next. tests/standins/soapy_module.cpp says how each behaves."""

import logging
import time

import numpy as np
import pytest

from flows.errors import BadInputError
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate
from tests.radio.devices.bench import assert_gaps_are_marked, assert_unbroken_tone, source_of
from tests.radio.devices.reading import read

pytestmark = pytest.mark.usefixtures("soapy_module", "clock")

CENTER_HZ = 915e6
TONE_HZ = 915_123_456


def radio(args, rate_hz, tones_hz=(TONE_HZ,), **keys):
    args = f"driver={args},serial=a1,tones={' '.join(map(str, tones_hz))}"
    return {"driver": "soapy", "args": args, "rate_hz": rate_hz, "center_hz": CENTER_HZ} | keys


def wide(width_hz):
    return {"passband_hz": [CENTER_HZ - width_hz / 2, CENTER_HZ + width_hz / 2]}


@pytest.mark.parametrize(
    ("args", "rate_hz", "keys", "width_hz", "warns"),
    [
        ("bladerf", 3e6, {}, 3e6, False),
        ("bladerf", 2.4e6, {}, 1.75e6, True),
        ("bladerf", 1e6, {}, 1.5e6, False),
        ("bladerf", 2.4e6, wide(28e6), 28e6, False),
        ("bladerf", 2.4e6, wide(9e6), 10e6, False),
        ("bladerf", 2.4e6, {"bandwidth_hz": 14e6}, 14e6, False),
        ("bladerf,board=bladerf2", 2.4e6, {}, 2.4e6, False),
        ("bladerf,board=bladerf2", 2.4e6, wide(28e6), 2.4e6, True),
        ("sdrplay", 6e6, {}, 6e6, False),
        ("sdrplay", 3e6, {}, 1.536e6, True),
        ("sdrplay", 3e6, wide(8e6), 8e6, False),
        ("sdrplay", 10e6, {"bandwidth_hz": 10e6}, 8e6, True),
        ("sdrplay", 2e6, {}, 1.536e6, True),
        ("sdrplay", 2e6, wide(8e6), 1.536e6, True),
        ("sdrplay", 1e6, {"bandwidth_hz": 5e6}, 1e6, False),
        ("hackrf", 2.4e6, {}, 28e6, False),
        ("hackrf", 2.4e6, wide(10e6), 10e6, False),
        ("hackrf,board=unknown", 2.4e6, {}, 1.8e6, True),
        ("hackrf,board=HackRF Pro", 8e6, {"bandwidth_hz": 1.75e6}, 6e6, False),
        ("airspy", 2.5e6, {}, 2.5e6, False),
        ("lime", 2.4e6, {}, 2.4e6, False),
    ],
)
def test_a_radio_lets_in_just_the_passband_that_it_declares(caplog, args, rate_hz, keys, width_hz, warns):
    inside_hz, outside_hz = (round(CENTER_HZ + share * width_hz) for share in (-0.4871, 0.5137))
    reading = read(source_of(radio(args, rate_hz, [inside_hz, outside_hz], **keys)), 0.02)
    assert np.ptp(reading.stream.passband_hz) == pytest.approx(width_hz, abs=1)
    assert_gaps_are_marked(reading, inside_hz, gaps=0)  # the other tone would beat with it
    assert ("lets in only" in caplog.text) == warns


@pytest.mark.parametrize(("stated_hz", "warns"), [(2e6, True), (5e6, False)])
def test_a_filter_whose_step_lets_in_more_than_the_rig_states_gets_a_warning(caplog, stated_hz, warns):
    assert read(source_of(radio("sdrplay", 3e6, **wide(stated_hz))), 0.01).blocks
    assert ("its filter is 5 MHz wide, which is more than passband_hz states" in caplog.text) == warns


def test_a_radio_that_stops_short_of_its_centre_gets_a_warning(caplog):
    assert read(source_of(radio("plain", 2e6, center_hz=2.4e9)), 0.01).stream.center_hz == 2e9
    assert "lets in only 1999 to 2001 MHz, not 2399 to 2401" in caplog.text


def test_a_filter_is_bypassed_only_if_the_rig_says_what_then_comes_in():
    keys = radio("bladerf", 2.4e6, [935_123_456], bandwidth_hz=50e6)
    assert "state what then reaches the ADC with passband_hz" in read(source_of(keys)).error
    assert_gaps_are_marked(read(source_of(keys | wide(50e6)), 0.02), 935_123_456, gaps=0)


@pytest.mark.parametrize("args", ["bladerf", "sdrplay"])
@pytest.mark.parametrize("keys", [{}, {"bandwidth_hz": 8e6}])
def test_a_rig_that_states_no_band_and_no_passband_still_watches_one_rate(args, keys):
    setup = set_up(validate({"receiver": [radio(args, 6e6, keep_one_in=[7, 9, 11], **keys)]}, Rig))
    assert setup.band_hz == (912e6, 918e6)


def test_a_bladerf_gives_the_rate_that_it_really_runs():
    assert read(source_of(radio("bladerf", 2_113_373)), 0.01).stream.rate_hz == 2_113_373.125


def test_an_airspy_is_held_to_the_rates_that_it_lists():
    reading = read(source_of(radio("airspy", 2_113_373)))
    assert reading.error == "rate_hz is 2,113,373, but this radio takes only 2,500,000 or 10,000,000"
    assert reading.blocks == []


def test_an_airspy_is_held_to_the_centres_of_its_tuner():
    with pytest.raises(BadInputError, match="center_hz is 10,000,000, but an Airspy takes 24,000,000 to"):
        set_up(validate({"receiver": [radio("airspy", 2.5e6, center_hz=10e6)]}, Rig))


@pytest.mark.parametrize("args", ["lime", "bladerf"])
def test_a_gap_that_shows_only_in_the_radios_time_is_marked_and_left_out(args):
    # They come at changing places in a chunk, and so also in its last read.
    reading = read(source_of(radio(f"{args},fault=gaps", 1e6)), 0.5)
    assert len(reading.runs) > 10
    assert_unbroken_tone(reading.runs[0], reading.stream, TONE_HZ)
    for run in reading.runs:
        turns = run[1:] * run[:-1].conj() * np.exp(-2j * np.pi * (TONE_HZ - CENTER_HZ) / 1e6)
        assert np.abs(np.angle(turns)).max() < 0.9  # noise turns a sample by 0.8 rad at most, and the gap by 2.8


def test_reads_of_any_length_are_not_taken_for_gaps():
    assert_gaps_are_marked(read(source_of(radio("lime,fault=short", 2_113_373)), 0.1), TONE_HZ, gaps=0)


def test_small_reads_are_gathered_into_few_blocks():
    reading = read(source_of(radio("lime", 20e6)), 0.05)
    assert len(reading.blocks) <= 10  # of a thousand reads
    assert_gaps_are_marked(reading, TONE_HZ, gaps=0)


def test_a_hackrfs_own_shortfall_shows_in_the_timing_if_it_is_long(clock):
    def fall_short(blocks):
        clock.sleep(0.05 * (len(blocks) == 2))
        return len(blocks) > 1 and not blocks[-1].continues

    assert len(read(source_of(radio("hackrf", 2e6, [])), 4, fall_short).runs) == 2


@pytest.mark.parametrize(("source", "said"), [("internal", 1), ("external", 0)])
def test_a_hackrf_with_nothing_at_clkin_says_so_once(caplog, source, said):
    keys = radio(f"hackrf,clock={source}", None, rates_hz=[8e6, 9e6], dwell_s=0.005)
    with caplog.at_level(logging.INFO):
        assert len(read(source_of(keys, frame_s=0.2), 0.02).blocks) > 2
    assert caplog.text.count("reports no clock at CLKIN") == said
    assert caplog.text.count("revision r9, which says so either way") == said


def test_more_gain_makes_an_sdrplay_louder():
    quiet, loud = (read(source_of(radio("sdrplay", 1e6, gain_db=gain_db)), 0.02).runs[0] for gain_db in (20, 30))
    assert 20 * np.log10(np.abs(loud).mean() / np.abs(quiet).mean()) == pytest.approx(10, abs=1)


def test_an_sdrplay_is_held_to_its_ten_low_rates():
    error = read(source_of(radio("sdrplay", 1.2e6))).error
    assert error.endswith("or 768,000 or 1,000,000 or 2,000,000, or a higher rate")
    assert read(source_of(radio("sdrplay", 2_113_373)), 0.01).stream.rate_hz == 2_113_373


def test_a_bladerf_rides_out_a_stall(monkeypatch):
    monkeypatch.delenv("STANDIN_UNPACED", raising=False)
    reading = read(source_of(radio("bladerf", 3.5e6)), 0.15, lambda blocks: time.sleep(0.06 * (len(blocks) == 2)))
    assert_gaps_are_marked(reading, TONE_HZ, gaps=0)


def test_an_airspy_declares_half_of_its_tuners_step():
    assert source_of(radio("airspy", 2.5e6)).streams[0].tuning_error_hz == pytest.approx(25e6 / 2**17, abs=1)


@pytest.mark.parametrize(("driver", "hint"), [("lime", "soapysdr-module-lms7"), ("sdrplay", "Debian does not have")])
def test_the_hint_for_a_missing_radio_names_a_package_that_exists(driver, hint):
    assert hint in read(source_of(radio(driver, 2e6) | {"args": f"driver={driver},serial=none"})).error
