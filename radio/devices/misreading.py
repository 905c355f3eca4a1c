"""Telling when a program's output is not the bare samples that a rig says. Misread, they give false tones."""

import re

import numpy as np

from radio.datatype import Datatype

_LOOKED_BYTES = 1 << 14
# A line of words. Random bytes begin so about once in 10⁸ times, and a quiet ADC's codes have no line break.
_BANNER = re.compile(rb"\A[\r\n]*(?=[ -~]*[A-Za-z]{3})(?:[ -~]{10,}\r?\n)+")
_NUMBERS = re.compile(rb"(?:[-+.,;eE0-9 \t]+\r?\n){16}")
_QUIETER, _FEWEST_CODES = 8.0, 16  # in RMS: swapped words of 12 bits fill the whole range, which is 16 times their own


def banner_bytes(data: bytes | bytearray) -> int:
    r"""Return the length of the lines of text that come before some samples, if any do.

    >>> banner_bytes(b"Opening device 0... OK\n" + bytes([0, 8, 1, 8])), banner_bytes(b"}~}|~}~}|~}~\n")
    (23, 0)
    """
    banner = _BANNER.match(data[:_LOOKED_BYTES])
    return banner.end() if banner else 0


def misreading(data: bytes | bytearray, datatype: Datatype) -> str:
    """Return how some bytes show that they are not of a type, as the end of a sentence; or nothing."""
    start = bytes(data[:_LOOKED_BYTES])
    if _NUMBERS.search(start):
        return "is numbers in text; remove datatype, and it is read as that"
    size = np.dtype(datatype.component).itemsize
    if size == 1 or len(start) < 64 * size or not datatype.step:
        return ""
    words = np.frombuffer(start[: len(start) // size * size], datatype.component)
    # Few codes, or codes that use only the upper byte, are as good either way round. The top one may be clipped.
    codes = np.unique(words)[:-1]
    is_telling = len(codes) > _FEWEST_CODES and np.ptp(codes & 0xFF) > 0
    if is_telling and words.std() > _QUIETER * words.byteswap().std():
        order = "_le" if datatype.name.endswith("_be") else "_be"
        return f'has its bytes in the other order, or is shifted by one; try datatype = "{datatype.name[:-3]}{order}"'
    return ""
