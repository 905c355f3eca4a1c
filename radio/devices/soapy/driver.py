"""Opening and tuning a radio through SoapySDR."""

import logging
import random
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from radio.devices.live import Chunks, around, as_source_error, check_range
from radio.devices.rtl import rtl2832
from radio.devices.soapy.binding import load_soapy
from radio.devices.soapy.models import CS8, MODELS, Model, Range, filter_holding, filter_within
from radio.devices.soapy.stream_reader import UNPLUGGED, read_chunks
from radio.devices.tunable import BANDWIDTH_TOLERANCE, TunableRadio, Tune
from radio.source import SourceError, Stream

log = logging.getLogger(__name__)

_TRANSFER_SAMPLES = 1 << 17  # a HackRF or an RTL-SDR delivers samples only in transfers of this size
_RETUNE_S = 0.05
_SEARCHES = 3


@dataclass(frozen=True)
class SoapySettings:
    """The settings that stay the same at every sample rate.

    Attributes:
        args: The device's argument string, such as "driver=hackrf,serial=...".
        gain_db: The overall gain, or that of each named stage.
        bandwidth_hz: The analogue filter's width, if it is not to follow from the passband or the rate.
        passband_hz: What the rig says reaches the ADC. The filter is opened far enough to hold it.
    """

    args: str
    gain_db: float | Mapping[str, float]
    channel: int = 0
    antenna: str | None = None
    bandwidth_hz: float | None = None
    passband_hz: Range | None = None


class Soapy(TunableRadio):
    """A radio behind SoapySDR.

    A change of rate may move the analogue filter, so the filter is set again after each, and the stream declares the
    resulting passband.
    """

    def __init__(self, settings: SoapySettings) -> None:
        self._settings = settings
        pairs = (item.partition("=") for item in settings.args.split(","))
        self._args = {key.strip(): value.strip() for key, _, value in pairs if key.strip()}
        self._driver = self._args.get("driver", "")
        if not self._driver:  # SoapySDR would try every module, and some of them search the network
            raise SourceError(f'args is {settings.args!r}; name the module too, as in "driver=hackrf,serial=..."')
        self._model = model = MODELS.get(self._driver, Model())
        # A HackRF's module reads back any width that was requested, even one that the filter does not have.
        if model.opens and settings.bandwidth_hz not in (None, *(width_hz for width_hz, _ in model.filters_hz)):
            widths = ", ".join(f"{mhz:g}" for mhz in model.filters_mhz)
            raise SourceError(f"bandwidth_hz is {settings.bandwidth_hz:,.10g}, but {model.name} has {widths} MHz")

    @cached_property
    def _soapy(self) -> Any:
        return load_soapy()

    @property
    def _port(self) -> tuple[int, int]:
        return self._soapy.SOAPY_SDR_RX, self._settings.channel

    def expect(self, name: str, rate_hz: float, center_hz: float) -> Stream:
        model = self._model
        if self._driver == "rtlsdr":
            stream = rtl2832.expect(name, rate_hz, center_hz, rtl2832.OLD_TUNING_ERROR_HZ)
            return replace(stream, datatype=model.datatype)
        check_range("rate_hz", rate_hz, model.rates_hz, model.name)
        check_range("center_hz", center_hz, model.centers_hz, model.name)
        # The board is not known until it is opened. If the module drives boards that alias and boards that do not, we
        # assume aliasing only when the rig states a passband.
        if model.filters_hz and (model.opens or self._settings.passband_hz):
            width_hz = self._filter_hz(rate_hz, center_hz, model.filters_hz)
        else:
            width_hz = min(rate_hz, self._settings.bandwidth_hz or rate_hz)
        return Stream(name, rate_hz, center_hz, model.datatype, around(center_hz, width_hz), model.tuning_error_hz)

    def _filter_hz(self, rate_hz: float, center_hz: float, filters_hz: list[Range]) -> float:
        """Return the analogue filter's width to request."""
        if self._settings.bandwidth_hz:
            return self._settings.bandwidth_hz
        if passband_hz := self._settings.passband_hz:
            return filter_holding(round(2 * max(abs(edge_hz - center_hz) for edge_hz in passband_hz)), filters_hz)
        return filters_hz[-1][1] if self._model.opens else filter_within(rate_hz, filters_hz)

    def overhead_s(self, stream: Stream, size: int) -> float:
        padding_samples = -size % _TRANSFER_SAMPLES  # to fill the last transfer
        return _RETUNE_S + padding_samples / stream.rate_hz

    @contextmanager
    def connected(self) -> Iterator[Tune]:
        with as_source_error(f"cannot open {self._settings.args}", "close other programs that use it"):
            found = self._find()
            device = self._soapy.Device(self._args)
        try:
            with as_source_error("the radio refused a setting", "see what it has with `SoapySDRUtil --probe`"):
                facts = dict(device.getHardwareInfo())
                self._check_serial(facts.get("serial"))
                self._prepare(device)
            # The module reports "internal" for just one status of the clock chip, and an r9 board always has that
            # status.
            if self._driver == "hackrf" and facts.get("clock source") == "internal":
                log.info(
                    "the HackRF %s reports no clock at CLKIN; if the rig shares a clock, only the radio that gives it "
                    "should say this, and any of revision r9, which says so either way",
                    facts.get("serial", "").lstrip("0"),
                )
            yield partial(self._receive, device, found)
        finally:
            with suppress(RuntimeError):
                device.close()

    def _find(self) -> dict[str, str]:
        """Return the first matching radio, which is the one that SoapySDR will open.

        Refuse a missing or unclear match.
        """
        for attempt in range(_SEARCHES):
            # A search opens each radio for a moment, which hides the radio from other capture processes' searches. So
            # retry, after a random pause.
            time.sleep(attempt * random.uniform(0.05, 0.2))
            if found := [dict(result) for result in self._soapy.Device.enumerate(self._args)]:
                break
        else:
            package = self._model.package.format(driver=self._driver)
            module = f"the package {package}" if package else "its module, which Debian does not have,"
            raise SourceError(
                f"no radio matches {self._settings.args}; `SoapySDRUtil --find=driver={self._driver}` lists those "
                f"that are free, if {module} is installed"
            )
        if len(found) > 1 and "serial" not in self._args:
            serials = ", ".join(result.get("serial", "none") for result in found)
            raise SourceError(f"{len(found)} radios match {self._settings.args}; add serial= with one of {serials}")
        self._check_serial(found[0].get("serial"))
        return found[0]

    def _check_serial(self, serial: str | None) -> None:
        wanted = self._args.get("serial")
        if wanted and serial and serial.lower().lstrip("0") != wanted.lower().lstrip("0"):
            raise SourceError(f"asked for the serial {wanted}, the module offers {serial}; check args, and the cable")

    def _prepare(self, device: Any) -> None:
        # A module silently ignores an unknown antenna or gain stage, so the names are checked here.
        settings, port = self._settings, self._port
        check_range("channel", settings.channel, (0, device.getNumChannels(port[0]) - 1), "this radio")
        if settings.antenna:
            _check_name("antenna", settings.antenna, device.listAntennas(*port))
            device.setAntenna(*port, settings.antenna)
        if device.hasGainMode(*port):
            device.setGainMode(*port, False)
        if isinstance(settings.gain_db, Mapping):
            for stage, gain_db in settings.gain_db.items():
                _check_name("gain stage", stage, device.listGains(*port))
                device.setGain(*port, stage, float(gain_db))
        elif stage := self._model.reduction_stage:
            limits = device.getGainRange(*port, stage)
            reduction_db = min(max(limits.maximum() - settings.gain_db, limits.minimum()), limits.maximum())
            device.setGain(*port, stage, float(reduction_db))
        else:
            device.setGain(*port, float(settings.gain_db))

    def _tune(self, device: Any, wanted: Stream) -> Stream:
        """Tune the radio, and return the stream with the settings that it reads back."""
        port = self._port
        top_hz = self._model.listed_up_to_hz
        if wanted.rate_hz <= top_hz and wanted.rate_hz not in (rates_hz := device.listSampleRates(*port)):
            listed = " or ".join(f"{rate_hz:,.10g}" for rate_hz in sorted(rates_hz) if rate_hz <= top_hz)
            others = ", or a higher rate" if top_hz < max(rates_hz) else ""
            raise SourceError(f"rate_hz is {wanted.rate_hz:,.10g}, but this radio takes only {listed}{others}")
        device.setSampleRate(*port, float(wanted.rate_hz))
        device.setFrequency(*port, float(wanted.center_hz))
        rate_hz = device.getSampleRate(*port)
        # The module truncates the rate to whole hertz.
        if self._driver == "rtlsdr" and abs(rate_hz - wanted.rate_hz) < 1:
            rate_hz = wanted.rate_hz
        if not rate_hz > 0:
            raise SourceError("the radio reports no sample rate; see what it has with `SoapySDRUtil --probe`")
        width_hz, center_hz = self._set_filter(device, wanted, rate_hz), device.getFrequency(*port)
        return replace(wanted, rate_hz=rate_hz, center_hz=center_hz, passband_hz=around(center_hz, width_hz))

    def _set_filter(self, device: Any, wanted: Stream, rate_hz: float) -> float:
        """Set the analogue filter, and return the bandwidth that reaches the samples."""
        model, port, stated_hz = self._model, self._port, self._settings.passband_hz
        aliases = model.aliases(device.getHardwareKey(), rate_hz)
        forced_hz = 0.0 if aliases else model.forced_share * rate_hz
        reported_hz = [(limits.minimum(), limits.maximum()) for limits in device.getBandwidthRange(*port)]
        filters_hz = model.filters_hz if aliases else reported_hz
        requested_hz = (
            self._filter_hz(rate_hz, wanted.center_hz, filters_hz) if filters_hz else self._settings.bandwidth_hz
        )
        if requested_hz and rate_hz <= model.low_if_up_to_hz:
            requested_hz = min(requested_hz, filter_within(model.low_if_up_to_hz, model.filters_hz))
        # A board that is thought to force its filter may be an unknown one that does not, so a stated passband is still
        # requested.
        if requested_hz and (stated_hz or not forced_hz):
            device.setBandwidth(*port, float(requested_hz))
        width_hz: float = device.getBandwidth(*port) or rate_hz
        if not aliases:
            if forced_hz:
                return forced_hz
            return rate_hz if width_hz > rate_hz - 1 else width_hz  # the width may read back truncated to whole hertz
        if model.bypasses and requested_hz and requested_hz > (widest_hz := filters_hz[-1][1]):
            if not stated_hz:
                raise SourceError(
                    f"bandwidth_hz is past the filter's widest, {widest_hz:,.10g}; lower it, or state what then "
                    "reaches the ADC with passband_hz"
                )
            return requested_hz
        if stated_hz and width_hz > BANDWIDTH_TOLERANCE * (stated_hz[1] - stated_hz[0]):
            text = f"its filter is {width_hz / 1e6:g} MHz wide, which is more than passband_hz states"
            self.warn_once(f"{wanted.name}: {text}; widen that, unless you filter the rest away")
        return width_hz

    def _receive(self, device: Any, found: Mapping[str, str], wanted: Stream, size: int | None) -> Chunks:
        if self._driver == "rtlsdr" and "R820T" in found.get("tuner", "") and self._args.get("direct_samp", "0") == "0":
            rtl2832.check_r820t(wanted, found.get("product", ""))
        with as_source_error("the radio failed", f"{UNPLUGGED}, and that it has this rate and centre"):
            stream = self._tune(device, wanted)
            self.note_passband(wanted, stream)
            # A stream that is only paused may keep samples of the last rate, so each tuning gets a new one.
            form = "CS8" if stream.datatype == CS8 else "CF32"
            handle = device.setupStream(self._port[0], form, [self._port[1]], dict(self._model.stream_args))
            try:
                if status := device.activateStream(handle):
                    raise RuntimeError(self._soapy.errToStr(status))
                yield from read_chunks(device, handle, stream, counted=self._model.counts_samples)
            finally:
                with suppress(RuntimeError):
                    device.deactivateStream(handle)
                    device.closeStream(handle)


def _check_name(what: str, name: str, known: tuple[str, ...]) -> None:
    if name not in known:
        raise SourceError(f"the radio has no {what} {name!r}; choose from {', '.join(known) or 'none'}")
