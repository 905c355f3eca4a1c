"""Detaching the kernel's DVB driver from a dongle. The librtlsdr that comes with pyrtlsdr is built without this."""

import ctypes
import struct
from contextlib import ExitStack
from typing import Any

from radio.source import SourceError

# Realtek's own ids, which nearly all dongles have. No other device is touched, whatever its serial.
_USB_IDS = (0x0BDA, 0x2832), (0x0BDA, 0x2838)
_DESCRIPTOR = struct.Struct("=8xHH4xBx")  # USB's device descriptor: vendor, product, and the index of the serial
ADVICE = "unload the kernel's TV driver with `modprobe -r dvb_usb_rtl28xxu`"


def detach(librtlsdr: ctypes.CDLL, serial: str) -> None:
    """Detach the driver from the dongle with this serial, until it is plugged in again.

    A dongle that another program is using is left alone.
    """
    # Look for libusb as the dynamic linker did: first in the process, and then among librtlsdr's own dependencies.
    process = ctypes.CDLL(None)
    usb = process if hasattr(process, "libusb_init") else librtlsdr
    context, devices = ctypes.c_void_p(), ctypes.POINTER(ctypes.c_void_p)()
    if not hasattr(usb, "libusb_init") or usb.libusb_init(ctypes.byref(context)):
        return  # opening the dongle will say what is wrong
    with ExitStack() as exits:
        exits.callback(usb.libusb_exit, context)
        count = usb.libusb_get_device_list(context, ctypes.byref(devices))
        exits.callback(usb.libusb_free_device_list, devices, 1)
        for number in range(count):
            _detach_if_ours(usb, ctypes.c_void_p(devices[number]), serial)


def _detach_if_ours(usb: Any, device: ctypes.c_void_p, serial: str) -> None:
    data, handle = ctypes.create_string_buffer(256), ctypes.c_void_p()
    usb.libusb_get_device_descriptor(device, data)
    vendor, product, serial_index = _DESCRIPTOR.unpack_from(data)
    if (vendor, product) not in _USB_IDS or usb.libusb_open(device, ctypes.byref(handle)):
        return
    try:
        length = usb.libusb_get_string_descriptor_ascii(handle, serial_index, data, len(data))
        is_ours = data.raw[: max(length, 0)].replace(b"\0", b"").decode("latin-1") == serial
        if is_ours and usb.libusb_kernel_driver_active(handle, 0) == 1 and usb.libusb_detach_kernel_driver(handle, 0):
            raise SourceError(f"the kernel will not give up the RTL-SDR; {ADVICE}")
    finally:
        usb.libusb_close(handle)
