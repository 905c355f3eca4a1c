"""The radios that can be planned for. Their limits are the drivers' own, read without any vendor library."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from decode.channel import Band
from flows.validation import nearest
from radio.datatype import Datatype
from radio.devices import pluto, rtl2832, soapy
from radio.devices.live import around, check_range
from radio.source import SourceError, Stream


@dataclass(frozen=True)
class Device:
    """A kind of radio.

    Attributes:
        rates_hz: The rates chosen from unless the user gives others; several radios can stream at these at once.
        top_rate_hz: The fastest that it runs at all.
        clock_ppm: The tolerance of its stock crystal.
        stream: What a name, a rate and a centre give. Raises SourceError for those that it cannot run.
        keys: The rig keys that pick out radio number n, with a placeholder for its address.
    """

    name: str
    rates_hz: Band
    top_rate_hz: float
    clock_ppm: float
    stream: Callable[[str, float, float], Stream]
    keys: Callable[[int], dict[str, str]]

    def width_hz(self, rate_hz: float) -> float:
        """Return the width of the passband at a rate."""
        low_hz, high_hz = self.stream("", rate_hz, 1e9).passband_hz or (0, rate_hz)
        return high_hz - low_hz

    def tuning_error_hz(self, band_hz: Band) -> float:
        """Return the most that the synthesiser can miss the middle of a band by; 0 if it cannot tune there at all."""
        with suppress(SourceError):
            return self.stream("", self.rates_hz[1], sum(band_hz) / 2).tuning_error_hz
        return 0.0


def _hackrf(name: str, rate_hz: float, center_hz: float) -> Stream:
    check_range("rate_hz", rate_hz, soapy._HACKRF_RATES_HZ, "a HackRF")
    check_range("center_hz", center_hz, soapy._HACKRF_CENTERS_HZ, "a HackRF")
    passband_hz = around(center_hz, soapy._HACKRF_FILTERS_HZ[-1])
    return Stream(name, rate_hz, center_hz, Datatype.named("cs8"), passband_hz, soapy._HACKRF_TUNING_ERROR_HZ)


def _pluto(name: str, rate_hz: float, center_hz: float) -> Stream:
    check_range("rate_hz", rate_hz, pluto._RATES_HZ, "a Pluto")
    check_range("center_hz", center_hz, pluto._CENTERS_HZ, "a Pluto")
    rate_hz = float(round(rate_hz))
    passband_hz = around(center_hz, min(pluto._PASSBAND_RATES * rate_hz, pluto._WIDEST_HZ))
    return Stream(name, rate_hz, center_hz, pluto._TWELVE_BITS, passband_hz, pluto._TUNING_ERROR_HZ)


def _rtlsdr(name: str, rate_hz: float, center_hz: float) -> Stream:
    return rtl2832.expect(name, rate_hz, center_hz, rtl2832.tuning_error_hz(center_hz))


DEVICES = (
    # Its ADC is not specified below 8 MS/s.
    Device(
        "hackrf",
        (8e6, 10e6),
        soapy._HACKRF_RATES_HZ[1],
        20.0,
        _hackrf,
        lambda n: {"driver": "soapy", "args": f"driver=hackrf,serial=EDIT-{n}"},
    ),
    # Its USB link carries about 4 MS/s.
    Device(
        "pluto",
        (3e6, 4e6),
        pluto._RATES_HZ[1],
        25.0,
        _pluto,
        lambda n: {"driver": "pluto", "uri": f"usb:EDIT-{n}"},
    ),
    # It drops samples above 2.4 MS/s.
    Device(
        "rtlsdr",
        (2e6, 2.4e6),
        rtl2832._RATES_HZ[-1][1],
        30.0,
        _rtlsdr,
        lambda n: {"driver": "rtlsdr", "serial": f"EDIT-{n}"},
    ),
)


def device_named(name: str) -> Device:
    """Return a device, or raise ValueError with the nearest name."""
    known = {device.name: device for device in DEVICES}
    if name.lower() not in known:
        raise ValueError(f"{name!r} is not known; {nearest(name, list(known))}")
    return known[name.lower()]
