"""Raw samples from standard input or a named pipe, so that any program can stand for a radio."""

import array
import fcntl
import math
import os
import select
import stat
import termios
import time
from contextlib import suppress
from dataclasses import dataclass

from radio.devices.live import BLOCK_S, Chunk, Chunks, Deadline, WholeSamples, as_source_error
from radio.devices.output_checks import BannerSkipper
from radio.source import SourceError, Stream

STDIN = "-"

_PIPE_BYTES = 1 << 20
# A pause after a small read, so that a program that writes single samples does not cause a block for each.
_GATHER_S = 0.002


@dataclass(frozen=True)
class Pipe:
    """Reads standard input or a named pipe.

    The end of standard input ends the samples. The end of a named pipe is a failure, since another writer may open it.
    """

    path: str

    def chunks(self, stream: Stream) -> Chunks:
        """Yield the samples as they are written."""
        where = "standard input" if self.path == STDIN else self.path
        with as_source_error(f"cannot read {where}", "a named pipe is made with `mkfifo`"):
            # A plain open would wait for a writer with no deadline.
            descriptor = os.dup(0) if self.path == STDIN else os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                if self.path == STDIN and os.isatty(descriptor):
                    raise SourceError("standard input is a terminal; pipe the samples in: `PROGRAM | dealias run RIG`")
                is_pipe = _is_pipe(descriptor)
                yield from read_descriptor(descriptor, stream, Deadline(f"check the program that writes to {where}"))
            finally:
                os.close(descriptor)
        if is_pipe and self.path != STDIN:
            raise SourceError(f"the program that wrote to {where} has closed it")


def read_descriptor(descriptor: int, stream: Stream, deadline: Deadline) -> Chunks:
    """Yield the samples of an open pipe or file, until it ends."""
    is_pipe, sample_bytes = _is_pipe(descriptor), stream.datatype.sample_bytes
    max_read_bytes = min(math.ceil(BLOCK_S * stream.rate_hz), _PIPE_BYTES // sample_bytes) * sample_bytes
    if is_pipe:
        with suppress(OSError, AttributeError):  # the usual 64 kB last only milliseconds
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    whole, banner = WholeSamples(stream.datatype), BannerSkipper()
    while True:
        if not (events := poller.poll(math.ceil(1000 * deadline.next_wait_s()))):
            continue
        size = max_read_bytes
        if is_pipe and not events[0][1] & select.POLLHUP:
            # Read whole samples only. If this process is restarted, the next reader then begins on a sample boundary.
            size = min(max_read_bytes, _waiting_bytes(descriptor) // sample_bytes * sample_bytes)
        if size:
            if not (data := os.read(descriptor, size)):
                return
            if len(samples := whole.take(banner.take(data))):
                yield Chunk(stream, samples)
                deadline.renew()
        if size <= max_read_bytes // 64:
            time.sleep(_GATHER_S)


def _is_pipe(descriptor: int) -> bool:
    return stat.S_ISFIFO(os.fstat(descriptor).st_mode)


def _waiting_bytes(descriptor: int) -> int:
    count = array.array("i", [0])
    fcntl.ioctl(descriptor, termios.FIONREAD, count)
    return count[0]
