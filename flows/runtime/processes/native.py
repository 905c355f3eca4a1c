"""Settings of a whole process. Those that only Linux's C library offers do nothing elsewhere."""

import ctypes
import gc
import sys
from contextlib import suppress

_PR_SET_PDEATHSIG, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = 1, -1, -3
_OBJECTS_PER_COLLECTION = 50_000


def signal_when_orphaned(number: int) -> None:
    """Have the kernel send us a signal when our parent dies."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number)


def tune_memory() -> None:
    """Raise glibc's thresholds for mapping memory, and Python's for collecting garbage.

    By default, glibc maps and unmaps every frame-sized array, and the page faults cost more than the FFT. Python
    would look for cycles hundreds of times while it imports, which is a fifth of the time to start.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 64 << 20)
