"""RTL-SDRs: through pyrtlsdr or SoapySDR and the real librtlsdr on a stand-in libusb, and through rtl_tcp."""

import os
import re

import numpy as np
import pytest

from radio.devices.rtl import rtl2832, rtl_tcp
from radio.devices.rtl.rtlsdr import RtlSdr
from radio.devices.soapy import Soapy, SoapySettings
from radio.source import SourceError
from tests.radio.devices.bench import assert_gaps_are_marked, assert_unbroken_tone, source_of
from tests.radio.devices.reading import lose_patience, overflow_once, read, read_apart
from tests.standins.native import need_library, soapy_rtlsdr_environment, usb_environment
from tests.standins.rtl_tcp import E4000, RtlTcpServer

TONE_HZ = 433_987_654
TUNING = {"rate_hz": 1_000_000, "center_hz": 433.92e6}
TRUE_RATE_HZ = 28.8e6 * 2**22 / 120_795_952


@pytest.fixture
def server_clock(clock, monkeypatch):
    """With no wall clock, stale samples are skipped by their number alone, and in reads that cannot overshoot far."""
    monkeypatch.setattr(rtl_tcp, "_STALE_S", 0)
    monkeypatch.setattr(rtl_tcp, "_READ_BYTES", 1 << 15)
    return clock


def read_dongle(duration_s=0.45, serial=None, after_each=None, **bus):
    need_library("rtlsdr")
    environment = os.environ | usb_environment([TONE_HZ], **bus)
    return read_apart(RtlSdr, (serial, 30), TUNING, environment, duration_s, after_each)


def read_server(duration_s, fault="", after_each=None):
    with RtlTcpServer([TONE_HZ], fault) as server:
        return read(source_of(server.keys | TUNING), duration_s, after_each), server.commands


def test_the_dongle_with_the_serial_runs_without_gaps_at_its_exact_rate():
    reading = read_dongle(0.2, "roof", serials="desk roof")
    stream = reading.stream
    assert stream.rate_hz == TRUE_RATE_HZ
    assert stream.passband_hz == stream.nyquist_band_hz
    assert (reading.blocks[0].samples.dtype, stream.datatype.zero) == (np.uint8, 127.5)
    assert {len(block.samples) for block in reading.blocks} == {19_968}  # 78 USB packets
    assert_gaps_are_marked(reading, TONE_HZ, gaps=0, tolerance_hz=stream.tuning_error_hz)


def test_the_kernels_tv_driver_is_detached_from_our_dongle_alone():
    reading = read_dongle(0.01, "roof", serials="desk roof")
    assert reading.error == ""
    assert re.findall(r"stand-in: detached (\w+)", reading.stderr) == ["roof"]


def test_the_real_soapy_module_gets_the_exact_rate_too():
    environment = os.environ | soapy_rtlsdr_environment() | usb_environment([TONE_HZ], "desk roof")
    reading = read_apart(Soapy, [SoapySettings("driver=rtlsdr,serial=roof", 30)], TUNING, environment, 0.2)
    assert reading.stream.rate_hz == TRUE_RATE_HZ
    assert_gaps_are_marked(reading, TONE_HZ, gaps=0, tolerance_hz=reading.stream.tuning_error_hz)


@pytest.mark.parametrize(
    "trouble", [{"duration_s": 0.2, "after_each": overflow_once}, {"fault": "short"}], ids=["overflow", "short"]
)
def test_lost_samples_are_marked(trouble):
    assert_gaps_are_marked(read_dongle(**trouble), TONE_HZ, gaps=1, tolerance_hz=200)


@pytest.mark.parametrize(("fault", "message"), [("stall", "no samples came for"), ("unplug", "stopped sending")])
def test_a_dongle_that_fails_ends_the_blocks(fault, message):
    reading = read_dongle(5, fault=fault, after_each=lose_patience if fault == "stall" else None)
    assert message in reading.error
    assert_unbroken_tone(reading.runs[0], reading.stream, TONE_HZ, tolerance_hz=200)


@pytest.mark.parametrize(
    ("bus", "message"),
    [
        ({"serials": "desk shed"}, "no RTL-SDR has the serial roof; those plugged in have desk, shed"),
        ({"serials": "roof roof"}, "give each its own with `rtl_eeprom -s`"),
        ({"serials": "roof", "fault": "busy"}, "close other programs"),
        ({"serials": "roof", "fault": "held"}, "`modprobe -r dvb_usb_rtl28xxu`"),
    ],
)
def test_only_the_dongle_asked_for_will_do(bus, message):
    assert message in read_dongle(serial="roof", **bus).error


def read_tuned(way, center_hz):
    tuning, tones_hz = TUNING | {"center_hz": center_hz}, [center_hz + 67_654]
    if way.startswith("rtl_tcp"):
        with RtlTcpServer(tones_hz, **({"tuner": E4000} if "E4000" in way else {})) as server:
            return read(source_of(server.keys | tuning), 0.05)
    environment = os.environ | usb_environment(tones_hz)
    if way == "rtlsdr":
        need_library("rtlsdr")
        return read_apart(RtlSdr, (None, 30), tuning, environment, 0.05)
    settings = SoapySettings(way.replace("soapy", "driver=rtlsdr"), 30)
    return read_apart(Soapy, [settings], tuning, environment | soapy_rtlsdr_environment(), 0.05)


@pytest.mark.usefixtures("server_clock")
@pytest.mark.parametrize(("way", "center_hz"), [("soapy", 10e6), ("soapy", 25e6), ("rtlsdr", 25e6), ("rtl_tcp", 1.9e9)])
def test_a_centre_that_the_tuner_cannot_reach_is_refused(way, center_hz):
    reading = read_tuned(way, center_hz)
    assert "an R820T tuner at this rate takes 26,210,000 to 1,766,000,000" in reading.error
    assert reading.blocks == []


@pytest.mark.usefixtures("server_clock")
@pytest.mark.parametrize(("way", "center_hz"), [("soapy", 26.21e6), ("rtl_tcp E4000", 1.9e9)])
def test_a_centre_within_the_tuners_reach_is_taken(way, center_hz):
    assert_gaps_are_marked(read_tuned(way, center_hz), center_hz + 67_654, gaps=0, tolerance_hz=750)


@pytest.mark.usefixtures("server_clock")
def test_a_server_that_may_sample_directly_gets_a_warning(caplog):
    assert read_tuned("rtl_tcp", 10e6).blocks
    assert "are wrong unless the server samples directly" in caplog.text


def test_direct_sampling_needs_no_tuner():
    reading = read_tuned("soapy,direct_samp=2", 10e6)
    assert (reading.error, reading.stream.center_hz) == ("", 10e6)


def test_a_rate_that_the_chip_lacks_is_refused():
    with RtlTcpServer([]) as server, pytest.raises(SourceError, match="225,001 to 300,000 or 900,001 to 3,200,000"):
        source_of(server.keys | TUNING | {"rate_hz": 500e3})


@pytest.mark.usefixtures("server_clock")
def test_rtl_tcp_fixes_the_gain_skips_old_samples_and_joins_short_reads():
    reading, commands = read_server(0.2, "short")
    assert commands == {1: 433_920_000, 2: 1_000_000, 3: 1, 4: 300, 8: 0}
    assert reading.stream.rate_hz == TRUE_RATE_HZ
    assert_gaps_are_marked(reading, TONE_HZ, gaps=0)


def test_rtl_tcp_finds_a_silent_loss_from_the_time(server_clock):
    def lose_some(blocks):
        server_clock.sleep(0.4 * (len(blocks) == 5))
        return len(blocks) > 1 and not blocks[-1].continues

    before, after = read_server(10, after_each=lose_some)[0].blocks[-2:]
    assert not after.continues
    assert after.start_s - before.start_s > 0.4


@pytest.mark.usefixtures("server_clock")
@pytest.mark.parametrize(
    ("fault", "message"),
    [("stall", "no samples came for"), ("unplug", "closed the connection"), ("other", "said b'HTTP/1.1 400'")],
)
def test_an_rtl_tcp_that_fails_ends_the_blocks(fault, message):
    assert message in read_server(5, fault, lose_patience if fault == "stall" else None)[0].error


def test_only_a_dongle_with_an_upconverter_is_let_down_to_hf():
    stream = rtl2832.expect("rx", 2.4e6, 7.1e6, 0.0)
    rtl2832.check_r820t(stream, "Blog V4L")
    with pytest.raises(SourceError, match="26,210,000"):
        rtl2832.check_r820t(stream, "RTL2838UHIDIR")
