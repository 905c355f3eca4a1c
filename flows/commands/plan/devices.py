"""The radios that can be planned for. Their limits are the drivers' own, read without any vendor library."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from decode.channel import Band, width_hz
from flows.units import format_frequency
from flows.validation import nearest
from radio.datatype import Datatype
from radio.devices import pluto, soapy
from radio.devices.live import around, check_range
from radio.devices.rtl import rtl2832, rtlsdr
from radio.source import SourceError, Stream

_AD9363_WIDEST_HZ = 20e6  # ad9361_validate_rf_bw in Analog Devices' no-OS; the driver allows for an AD9361's 56 MHz
_BLADERF_WIDEST_HZ, _BLADERF_CENTERS_HZ = 28e6, (300e6, 3.8e9)  # the limits of its LMS6002D
_RX888_RATES_HZ = 10e6, 130e6  # rx888_stream takes no less, and the ADC no more
_RX888_PASSBAND_HZ = 0.0, 64e6  # the HF input's fixed low-pass filter


@dataclass(frozen=True)
class Device:
    """A kind of radio.

    Attributes:
        rates_hz: The default range of rates. It is not used if the user gives others, or if it would overload an
            ordinary host.
        limits_hz: The slowest rate that is worth choosing, and the fastest that the radio can run.
        clock_ppm: The tolerance of its stock crystal.
        stream: Returns the stream for a name, a rate and a centre. Raises SourceError for settings that the radio
            lacks.
        keys: The rig keys of radio number n, with a placeholder for its address. A command has {rate} for its rate.
        caveat: Returns what the user should know about the planned streams, or "".
        input_hz: The input passband of a bare ADC, which has real samples and no tuner.
        stepping: The further rig keys that it needs in order to step, or None if it cannot step.
    """

    name: str
    rates_hz: Band
    limits_hz: Band
    clock_ppm: float
    stream: Callable[[str, float, float], Stream]
    keys: Callable[[int, Stream], dict[str, object]]
    caveat: Callable[[Sequence[Stream]], str] = lambda _: ""
    input_hz: Band | None = None
    stepping: Mapping[str, object] | None = field(default_factory=dict)

    @property
    def can_step(self) -> bool:
        return self.stepping is not None

    def width_hz(self, rate_hz: float) -> float:
        """Return the width of the passband at a rate."""
        return width_hz(self.stream("", rate_hz, 1e9).passband_hz or (0, rate_hz))

    def reaches(self, band_hz: Band) -> bool:
        """Return whether the radio can be tuned to a band, regardless of whether its passband is wide enough."""
        if self.input_hz:
            return self.input_hz[0] <= band_hz[0] and band_hz[1] <= self.input_hz[1]
        with suppress(SourceError):
            return bool(self.stream("", self.rates_hz[1], sum(band_hz) / 2))
        return False

    def tuning_error_hz(self, band_hz: Band) -> float:
        """Return the most that the synthesiser can miss the middle of a band by; 0 if it cannot tune there at all."""
        return self.stream("", self.rates_hz[1], sum(band_hz) / 2).tuning_error_hz if self.reaches(band_hz) else 0.0


def _stock_pluto(name: str, rate_hz: float, center_hz: float) -> Stream:
    stream = pluto.Pluto("usb:none", None, gain_db=0).expect(name, rate_hz, center_hz)
    passed_hz = min(width_hz(stream.passband_hz or stream.nyquist_band_hz), _AD9363_WIDEST_HZ)
    return replace(stream, passband_hz=around(stream.center_hz, passed_hz))


def _bladerf(name: str, rate_hz: float, center_hz: float) -> Stream:
    check_range("rate_hz", rate_hz, soapy.BLADERF_RATES_HZ, "a bladeRF x40 or x115")
    check_range("center_hz", center_hz, _BLADERF_CENTERS_HZ, "a bladeRF x40 or x115")
    settings = soapy.SoapySettings("driver=bladerf", gain_db=0, passband_hz=around(center_hz, _BLADERF_WIDEST_HZ))
    return soapy.Soapy(settings).expect(name, float(round(rate_hz)), center_hz)


def _rx888(name: str, rate_hz: float, _: float) -> Stream:
    check_range("rate_hz", rate_hz, _RX888_RATES_HZ, "an RX888 under rx888_stream")
    return Stream(name, float(round(rate_hz)), 0.0, Datatype.named("s16"), _RX888_PASSBAND_HZ)


def _rx888_keys(_: int, radio: Stream) -> dict[str, object]:
    options = ["--firmware", "EDIT/SDDC_FX3.img", "--sample-rate", "{rate}", "--output", "-"]
    return {"driver": "pipe", "command": ["rx888_stream", *options], "datatype": "s16"} | _passband(radio)


def _passband(radio: Stream) -> dict[str, object]:
    return {"passband_hz": list(radio.passband_hz or ())}


def _hackrf_caveat(radios: Sequence[Stream]) -> str:
    is_slow = any(radio.rate_hz < 8e6 for radio in radios)
    return "A HackRF's ADC is not specified below 8 MS/s." if is_slow else ""


def _rx888_caveat(radios: Sequence[Stream]) -> str:
    if len(radios) < 2:
        return ""
    return (
        "rx888_stream opens the first unit that it finds, so give each its own host, as in "
        "hardware_configs/rx888s.toml, or use a program that can pick one."
    )


def _drops_above(rate_hz: float) -> Callable[[Sequence[Stream]], str]:
    text = f"Above {format_frequency(rate_hz)} this radio may lose samples on the way to the host."
    return lambda radios: text if any(radio.rate_hz > rate_hz + 1 for radio in radios) else ""


DEVICES = (
    Device(
        "hackrf",
        (8e6, 10e6),
        soapy.HACKRF_RATES_HZ,
        20.0,
        soapy.Soapy(soapy.SoapySettings("driver=hackrf", gain_db=0)).expect,
        lambda n, _: {"driver": "soapy", "args": f"driver=hackrf,serial=EDIT-{n}"},
        _hackrf_caveat,
    ),
    Device(
        "bladerf",
        (8e6, 10e6),
        (2e6, soapy.BLADERF_RATES_HZ[1]),
        2.0,  # twice the tolerance that Nuand gives for a new unit
        _bladerf,
        lambda n, radio: {"driver": "soapy", "args": f"driver=bladerf,serial=EDIT-{n}"} | _passband(radio),
        lambda _: "This is for a bladeRF x40 or x115. A bladeRF 2.0 filters its aliases away.",
    ),
    Device(
        "rx888",
        (10e6, 12e6),
        _RX888_RATES_HZ,
        2.0,  # assumed, as for a TCXO
        _rx888,
        _rx888_keys,
        _rx888_caveat,
        _RX888_PASSBAND_HZ,
        # rx888_stream resets the unit, waits up to 1 s for it, loads the firmware, sleeps 1 s, and waits again.
        stepping={"timeout_s": 4.0, "settle_s": 0.05},
    ),
    Device(
        "pluto",
        (3e6, 4e6),
        (1e6, pluto.RATES_HZ[1]),
        25.0,
        _stock_pluto,
        lambda n, _: {"driver": "pluto", "uri": f"usb:EDIT-{n}"},
        _drops_above(4e6),  # about what its USB link carries
    ),
    Device(
        "rtlsdr",
        (2e6, 2.4e6),
        (1e6, rtl2832.RATES_HZ[-1][1]),
        30.0,
        rtlsdr.RtlSdr(None, gain_db=0).expect,
        lambda n, _: {"driver": "rtlsdr", "serial": f"EDIT-{n}"},
        _drops_above(2.4e6),
        stepping=None,
    ),
)


def device_named(name: str) -> Device:
    """Return a device, or raise ValueError with the nearest name."""
    known = {device.name: device for device in DEVICES}
    if name.lower() not in known:
        raise ValueError(f"{name!r} is not known; {nearest(name, list(known))}")
    return known[name.lower()]
