"""Telling when a program's output is not the bare samples that a rig says. Misread, they give false tones."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype

_LOOKED_BYTES = 1 << 14
# Lines of text with a word in them. Random bytes begin so once in 10⁵ times; a quiet ADC's codes have no line break.
_LETTER = rb"(?:[ -~\t]|[\xc2-\xdf][\x80-\xbf]|\xe2[\x80-\xbf]{2})"
_BANNER = re.compile(rb"\A[\r\n]*(?=%b*[A-Za-z]{3})%b{5,}\r?\n(?:[\r\n]*%b{5,}\r?\n)*" % ((_LETTER,) * 3))
_TEXT = re.compile(rb"[ -~\t\r\n]*")
_FEWEST_FIELDS, _LONGEST_BANNER = 16, 256
_NOISIER = 30.0  # in power. Swapped words are scrambled, so that their floor is far over any ADC's
_FEWEST_CODES, _FEWEST_LOW_BYTES = 16, 2  # fewer, as 8 bits and a flag have, are as good either way round


def banner_bytes(data: bytes | bytearray) -> int:
    r"""Return the length of the lines of text that come before some samples, if any do.

    >>> banner_bytes(b"Opening device 0... OK\n" + bytes([0, 8, 1, 8])), banner_bytes(b"}~}|~}~}|~}~\n")
    (23, 0)
    """
    start = bytes(data[:_LOOKED_BYTES])
    banner = None if _is_text(start) else _BANNER.match(start)
    return banner.end() if banner else 0


class BannerSkipper:
    """Takes a stream's bytes as they come, and leaves out a banner at their start."""

    def __init__(self) -> None:
        self._held: bytes | None = b""

    def take(self, data: bytes) -> bytes:
        """Return the bytes that are samples. The first are held back until something that is not text has come."""
        if self._held is None:
            return data
        self._held += data
        if _TEXT.fullmatch(self._held) and len(self._held) < _LONGEST_BANNER:
            return b""
        start, self._held = self._held, None
        return start[banner_bytes(start) :]


def misreading(data: bytes | bytearray, datatype: Datatype) -> str:
    """Return how some bytes show that they are not of a type, as the end of a sentence; or nothing."""
    start = bytes(data[:_LOOKED_BYTES])
    if _is_text(start):
        return "is numbers in text; remove datatype, and print them in decimal with no labels"
    size = np.dtype(datatype.component).itemsize * (1 + datatype.is_complex)
    if np.dtype(datatype.component).itemsize == 1 or len(start) < 64 * size or not datatype.step:
        return ""
    words = np.frombuffer(start[: len(start) // size * size], datatype.component)[:: 1 + datatype.is_complex]
    codes = np.unique(words)[:-1]  # the top one may be clipped
    is_telling = len(codes) > _FEWEST_CODES and len(np.unique(codes & 0xFF)) > _FEWEST_LOW_BYTES
    if is_telling and _floor(words) > _NOISIER * _floor(words.byteswap()):
        order = "_le" if datatype.name.endswith("_be") else "_be"
        return (
            f'has its bytes in the other order; try datatype = "{datatype.name[:-3]}{order}", '
            "unless the program prints something before its samples"
        )
    return ""


def _is_text(data: bytes) -> bool:
    """A quiet 8-bit ADC's codes may all be letters, and even commas, but those then come in runs."""
    has_fields = data.count(b"\n") >= _FEWEST_FIELDS or (data.count(b",") >= _FEWEST_FIELDS and b",," not in data)
    return has_fields and bool(_TEXT.fullmatch(data))


def _floor(words: NDArray[Any]) -> float:
    """The median of the power spectrum."""
    return float(np.median(np.abs(np.fft.rfft((words - words.mean()) * np.hanning(len(words)))) ** 2))
