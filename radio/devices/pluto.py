"""An ADALM-Pluto or another AD936x board, through pyadi-iio."""

import math
import re
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from radio.datatype import Datatype
from radio.devices import live
from radio.devices.live import BLOCK_S, Chunk, Chunks, around, as_source_error, check_range
from radio.devices.tunable import TunableRadio, Tune
from radio.libraries import import_library
from radio.source import SourceError, Stream

_INSTALL = (
    "in the dealias folder, run `pip install '.[pluto]'`, and `apt install --no-install-recommends libiio0`; "
    "libiio 0.x needs pylibiio 0.25, not 1.x"
)
_URI = re.compile(r"ip:(?:\[(?P<ipv6>[^]]+)\]|(?P<host>[\w.-]+))(?::\d+)?|(?:usb|serial):[!-~]+|local:", re.ASCII)
_TWELVE_BITS = Datatype("<i2", is_complex=True, full_scale=2048.0)
RATES_HZ = 521e3, 20e6  # the rates at which the FIR can decimate by 4
_CENTERS_HZ = 70e6, 6e9  # an AD9363 has only 325 MHz to 3.8 GHz, and says so when it is tuned
_WIDEST_HZ = 56e6
_DECIMATION = 4
# The passband as a multiple of the rate: there the fixed half-band filters before the FIR are 3 dB down.
_PASSBAND_RATES = 3.4
# A filter file whose first tap is at full scale, and whose other 15 are zero.
_PASS_THROUGH = f"RX 3 GAIN 0 DEC {_DECIMATION}\nTX 3 GAIN 0 INT {_DECIMATION}\n32767,32767\n" + "0,0\n" * 15
_READ_BACK_HZ = 2  # the driver's integer arithmetic can report a rate that much low
_TUNING_ERROR_HZ = 5.0
_STATUS_REGISTER, _OVERFLOW = 0x80000088, 4
_STREAM_BUFFERS, _BURST_BUFFERS = 16, 2
_RETUNE_S = 0.15  # a change of rate or bandwidth makes the chip calibrate itself
_LINK_RATE_HZ = 4e6  # the samples a second that the link to the radio is assumed to carry


def load_adi() -> Any:
    """Return pyadi-iio, or raise SourceError with what to install."""
    return import_library("adi", _INSTALL)


class Pluto(TunableRadio):
    """An AD936x whose FIR is replaced by a single tap, so that the FIR decimates by four and filters nothing."""

    def __init__(self, uri: str, serial: str | None, gain_db: float) -> None:
        match = _URI.fullmatch(uri)
        if not match:  # libiio would search the network
            raise SourceError(f'uri is {uri!r}; give one radio\'s address, as in "ip:HOST" or "usb:1.4.5"')
        self._uri = uri
        self._host = match["ipv6"] or match["host"]
        self._serial, self._gain_db = serial, gain_db

    def expect(self, name: str, rate_hz: float, center_hz: float) -> Stream:
        check_range("rate_hz", rate_hz, RATES_HZ, "an AD936x with its filter open")
        check_range("center_hz", center_hz, _CENTERS_HZ, "an AD936x")
        rate_hz, center_hz = float(round(rate_hz)), float(round(center_hz))
        passband_hz = around(center_hz, min(_PASSBAND_RATES * rate_hz, _WIDEST_HZ))
        return Stream(name, rate_hz, center_hz, _TWELVE_BITS, passband_hz, _TUNING_ERROR_HZ)

    def overhead_s(self, stream: Stream, size: int) -> float:
        return _RETUNE_S + size / _LINK_RATE_HZ

    @contextmanager
    def connected(self) -> Iterator[Tune]:
        radio = self._open()
        try:
            serial = radio.ctx.attrs.get("hw_serial", "none")
            if self._serial and serial.lower() != self._serial.lower():
                raise SourceError(f"the radio at {self._uri} has the serial {serial}, not {self._serial}; check uri")
            with as_source_error(f"cannot set up the radio at {self._uri}", "check gain_db, and that it is not in use"):
                radio.gain_control_mode_chan0 = "manual"  # in any other mode the gain is ignored
                radio.rx_hardwaregain_chan0 = float(self._gain_db)
                _load_pass_through(radio)
            yield partial(self._receive, radio)
        finally:
            radio.close()

    def _open(self) -> Any:
        if self._host:  # libiio answers a name that it cannot resolve with a search of the network
            with as_source_error(f"cannot find the host {self._host}", "check uri"):
                socket.getaddrinfo(self._host, None)
        try:
            return load_adi().Pluto(uri=self._uri)
        except Exception as error:  # pyadi-iio raises a bare Exception
            raise SourceError(f"no AD936x answers at {self._uri} ({error}); check uri and the cable") from None

    def _receive(self, radio: Any, wanted: Stream, size: int | None) -> Chunks:
        with as_source_error("the radio refused a setting", "check that it has this rate and centre"):
            stream = _tune(radio, wanted)
        self.note_passband(wanted, stream)
        with as_source_error(f"lost the radio at {self._uri}", "check its cable and power"):
            try:
                yield from _read(radio, stream, size)
            finally:
                radio.rx_destroy_buffer()  # the buffer would otherwise keep its size, and samples from this tuning


def _load_pass_through(radio: Any) -> None:
    with tempfile.NamedTemporaryFile("w", suffix=".ftr") as file:
        file.write(_PASS_THROUGH)
        file.flush()
        radio.filter = file.name


def _tune(radio: Any, wanted: Stream) -> Stream:
    """Tune the radio, and return the stream with the settings that it reads back."""
    chip = radio.ctx.find_device("ad9361-phy")
    # Do not set `sample_rate`, whose setter puts a sharp low-pass filter back in the FIR.
    chip.find_channel("voltage0").attrs["sampling_frequency"].value = str(int(wanted.rate_hz))
    if "sampling_frequency_available" in _converter(radio).find_channel("voltage0").attrs:
        radio.rx_dec8_filter_en = False
    radio.rx_rf_bandwidth = int(min(_DECIMATION * wanted.rate_hz, _WIDEST_HZ))
    radio.rx_lo = int(wanted.center_hz)

    clocks_hz = {name: float(rate) for name, rate in re.findall(r"(\w+):(\d+)", chip.attrs["rx_path_rates"].value)}
    if round(clocks_hz.get("RF", 0) / clocks_hz.get("RXSAMP", math.inf)) != _DECIMATION:
        raise SourceError("the radio did not take the pass-through filter; close other programs that use it")
    rate_hz, center_hz = float(radio.sample_rate), float(radio.rx_lo)
    if abs(rate_hz - wanted.rate_hz) <= _READ_BACK_HZ:
        rate_hz = wanted.rate_hz
    width_hz = min(_PASSBAND_RATES * rate_hz, radio.rx_rf_bandwidth)
    return replace(wanted, rate_hz=rate_hz, center_hz=center_hz, passband_hz=around(center_hz, width_hz))


def _converter(radio: Any) -> Any:
    return radio.ctx.find_device("cf-ad9361-lpc")


def _read(radio: Any, stream: Stream, burst: int | None) -> Chunks:
    """Yield the radio's buffers.

    A burst of a given number of samples is read as one buffer, which has no gap even at a rate that the link cannot
    sustain.
    """
    converter = _converter(radio)
    size = radio.rx_buffer_size = burst or round(BLOCK_S * stream.rate_hz)
    converter.set_kernel_buffers_count(_BURST_BUFFERS if burst else _STREAM_BUFFERS)
    # The libiio server on the radio is given half of this time.
    radio.ctx.set_timeout(round(1000 * (live.READ_TIMEOUT_S + 2 * size / stream.rate_hz)))
    new_buffer, lost = True, False
    while True:
        values = radio.rx()
        chunk = Chunk(stream, values.view(np.float64).reshape(-1, 2).astype(_TWELVE_BITS.component), lost)
        if new_buffer:  # the overflow flag may still be set from before the buffer existed
            converter.reg_write(_STATUS_REGISTER, _OVERFLOW)
        lost = len(values) != size or bool(converter.reg_read(_STATUS_REGISTER) & _OVERFLOW)
        new_buffer = lost
        if lost:  # the gap lies somewhere among the queued buffers, so discard them all
            radio.rx_destroy_buffer()
        if not len(values):
            raise OSError("it sent an empty buffer")
        yield chunk
