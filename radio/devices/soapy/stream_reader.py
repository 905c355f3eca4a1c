"""Reading an active SoapySDR stream as chunks, and detecting gaps in it."""

import math
import time
from typing import Any

import numpy as np

from radio.devices.live import BLOCK_S, Chunk, Chunks, Deadline
from radio.devices.soapy.binding import load_soapy
from radio.devices.soapy.models import CS8
from radio.source import Stream

UNPLUGGED = "check the radio's cable and power"

_GATHER_S = 0.005  # a chunk costs some 80 µs of Python, which is under 2% of this
_MAX_READ_SAMPLES = 1 << 20
_RATE_TOLERANCE = 1e-3  # a module may compute times from the rate that was asked for, and not the one it got


def read_chunks(device: Any, handle: Any, stream: Stream, *, counted: bool) -> Chunks:
    """Yield the samples, with small reads gathered into larger chunks. Raises RuntimeError if the stream fails.

    If `counted`, the time of each read comes from the radio's sample counter, and a jump in that time shows a gap. The
    gap may lie anywhere within the previous read, so each read is held back until the next one's time confirms it.
    """
    soapy = load_soapy()
    is_cs8 = stream.datatype == CS8
    size = min(device.getStreamMTU(handle) or round(BLOCK_S * stream.rate_hz), _MAX_READ_SAMPLES)
    min_samples = math.ceil(_GATHER_S * stream.rate_hz)
    buffer = (
        np.empty((min_samples + 2 * size, 2), np.int8) if is_cs8 else np.empty(min_samples + 2 * size, np.complex64)
    )
    deadline, lost = Deadline(UNPLUGGED), False
    held = 0  # the samples in the buffer
    last_count = last_ns = 0  # the size and the time of the previous read
    while True:
        result = device.readStream(handle, [buffer[held:]], size, timeoutUs=round(1e6 * deadline.next_wait_s()))
        count = result.ret
        if count in (soapy.SOAPY_SDR_OVERFLOW, soapy.SOAPY_SDR_CORRUPTION):
            held, last_count, lost = 0, 0, True
        elif count > 0:
            held += count
            unconfirmed = 0
            if counted and result.flags & soapy.SOAPY_SDR_HAS_TIME:
                time_ns, unconfirmed = result.timeNs, count
                missing = (time_ns - last_ns) * 1e-9 * stream.rate_hz - last_count
                # After a gap, keep only this read.
                if last_count and abs(missing) > 0.5 + _RATE_TOLERANCE * last_count:
                    buffer[:count] = buffer[held - count : held]
                    held, lost = count, True
                last_count, last_ns = count, time_ns
            if (confirmed := held - unconfirmed) >= min_samples:
                arrival_s = time.time() - unconfirmed / stream.rate_hz
                samples = buffer[:confirmed].copy() if is_cs8 else stream.datatype.from_float(buffer[:confirmed])
                yield Chunk(stream, samples, lost, arrival_s)
                buffer[:unconfirmed] = buffer[confirmed:held]
                held, lost = unconfirmed, False
                deadline.renew()
        elif count not in (0, soapy.SOAPY_SDR_TIMEOUT):
            raise RuntimeError(soapy.errToStr(count))
