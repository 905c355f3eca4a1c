"""An RTL-SDR on USB, through pyrtlsdr."""

import ctypes
import queue
import threading
import time
from contextlib import suppress
from typing import Any

from radio.devices.live import BLOCK_S, Chunk, Chunks, Deadline, WholeSamples, as_source_error
from radio.devices.rtl import kernel_driver, rtl2832
from radio.libraries import import_library
from radio.source import SourceError, Stream

_INSTALL = "in the dealias folder, run `pip install '.[rtlsdr]'`, which brings a librtlsdr that matches"
_UNPLUGGED = "check the dongle's cable and power"
_PACKET_BYTES = 512  # librtlsdr ignores a transfer size that is not a multiple of this
_TRANSFERS = 15  # each of 128 kB at most, so that eight dongles fit in the 16 MB that Linux allows for USB buffers
_QUEUED_TRANSFERS = 25
_STOP_S = 0.5


def load_rtlsdr() -> Any:
    """Return pyrtlsdr, or raise SourceError with what to install."""
    return import_library("rtlsdr", _INSTALL)


def _product(index: int) -> str:
    """Return the dongle's USB product string."""
    maker, product, serial = ((ctypes.c_ubyte * 256)() for _ in range(3))
    import_library("rtlsdr.librtlsdr", _INSTALL).librtlsdr.rtlsdr_get_device_usb_strings(index, maker, product, serial)
    return bytes(product).partition(b"\0")[0].decode(errors="replace")


class RtlSdr:
    """Reads a dongle with queued USB transfers. Synchronous reads would leave gaps between them."""

    def __init__(self, serial: str | None, gain_db: float) -> None:
        self._serial, self._gain_db = serial, gain_db

    def expect(self, name: str, rate_hz: float, center_hz: float) -> Stream:
        """Return the stream that these settings give, or raise SourceError if the dongle cannot run them."""
        return rtl2832.expect(name, rate_hz, center_hz, rtl2832.tuning_error_hz(center_hz))

    def chunks(self, stream: Stream) -> Chunks:
        """Open the dongle and yield its samples."""
        advice = f"close other programs that use it, check its udev rule, or {kernel_driver.ADVICE}"
        with as_source_error("cannot open the RTL-SDR", advice):
            index, serial = self._find()
            kernel_driver.detach(import_library("rtlsdr.librtlsdr", _INSTALL).librtlsdr, serial)
            radio = load_rtlsdr().RtlSdr(device_index=index)
        try:
            if radio.get_tuner_type() == rtl2832.R820T:
                rtl2832.check_r820t(stream, _product(index))
            with as_source_error("the RTL-SDR refused a setting", "check that its tuner reaches center_hz"):
                radio.sample_rate = int(stream.rate_hz)
                radio.center_freq = int(stream.center_hz)
                radio.set_agc_mode(False)
                radio.gain = self._gain_db
            yield from self._read(radio, stream)
        finally:
            radio.close()

    def _find(self) -> tuple[int, str]:
        serials: list[str] = load_rtlsdr().RtlSdr.get_device_serial_addresses()
        matches = [index for index, serial in enumerate(serials) if self._serial in (None, serial)]
        if len(matches) == 1:
            return matches[0], serials[matches[0]]
        if not serials:
            raise SourceError(f"no RTL-SDR is plugged in; {_UNPLUGGED}")
        found = ", ".join(serials)
        if not matches:
            raise SourceError(f"no RTL-SDR has the serial {self._serial}; those plugged in have {found}")
        raise SourceError(
            f"{len(matches)} RTL-SDRs match (serials {found}); give each its own with `rtl_eeprom -s`, and set serial"
        )

    def _read(self, radio: Any, stream: Stream) -> Chunks:
        # Call librtlsdr directly. pyrtlsdr's wrappers free the device when a read or a cancel fails, while the other
        # thread is still using it.
        librtlsdr = import_library("rtlsdr.librtlsdr", _INSTALL).librtlsdr
        size = max(int(2 * BLOCK_S * stream.rate_hz) // _PACKET_BYTES, 1) * _PACKET_BYTES
        chunks: queue.SimpleQueue[Chunk | None] = queue.SimpleQueue()
        whole, lost = WholeSamples(stream.datatype), False

        def on_transfer(data: Any, length: int, _: object) -> None:
            nonlocal lost
            samples = whole.take(ctypes.string_at(data, length))  # a copy, since the buffer is used again
            if chunks.qsize() >= _QUEUED_TRANSFERS:
                lost = True
                return
            if len(samples):
                chunks.put(Chunk(stream, samples, lost))
            lost = length < size  # samples may be missing after a short transfer

        def transfer() -> None:
            librtlsdr.rtlsdr_reset_buffer(radio.dev_p)
            callback = import_library("rtlsdr.librtlsdr", _INSTALL).rtlsdr_read_async_cb_t(on_transfer)
            librtlsdr.rtlsdr_read_async(radio.dev_p, callback, None, _TRANSFERS, size)
            chunks.put(None)

        thread = threading.Thread(target=transfer, name="rtlsdr", daemon=True)
        thread.start()
        deadline = Deadline(_UNPLUGGED)
        try:
            while True:
                with suppress(queue.Empty):
                    if (chunk := chunks.get(timeout=deadline.next_wait_s())) is None:
                        raise SourceError(f"the RTL-SDR stopped sending; {_UNPLUGGED}, or raise usbfs_memory_mb")
                    yield chunk
                    deadline.renew()
        finally:
            give_up_s = time.monotonic() + _STOP_S
            while thread.is_alive() and time.monotonic() < give_up_s:
                librtlsdr.rtlsdr_cancel_async(radio.dev_p)
                thread.join(0.02)
            if thread.is_alive():
                radio.device_opened = False  # closing would wait for ever on the stuck transfer
