"""Checks that a program's output is headerless samples of the stated type. Misread bytes would give false tones."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype

_SNIFF_BYTES = 1 << 14
# A banner is lines of text with a word in them. Random bytes begin that way once in 10⁵ times. A quiet ADC's codes may
# all be printable, but they include no line break.
_LETTER = rb"(?:[ -~\t]|[\xc2-\xdf][\x80-\xbf]|\xe2[\x80-\xbf]{2})"
_BANNER = re.compile(rb"\A[\r\n]*(?=%b*[A-Za-z]{3})%b{5,}\r?\n(?:[\r\n]*%b{5,}\r?\n)*" % ((_LETTER,) * 3))
_TEXT = re.compile(rb"[ -~\t\r\n]*")
_MIN_FIELDS, _MAX_BANNER_BYTES = 16, 256
# A ratio of powers. Swapping the bytes scrambles the words, which raises their noise floor far above any ADC's.
_SWAPPED_FLOOR_RATIO = 30.0
# Samples with fewer distinct values, such as 8 bits and a flag in a word, look as good in either byte order.
_MIN_CODES, _MIN_LOW_BYTES = 16, 2


def banner_bytes(data: bytes | bytearray) -> int:
    r"""Return the length of the lines of text that come before some samples, if any do.

    >>> banner_bytes(b"Opening device 0... OK\n" + bytes([0, 8, 1, 8])), banner_bytes(b"}~}|~}~}|~}~\n")
    (23, 0)
    """
    start = bytes(data[:_SNIFF_BYTES])
    banner = None if _is_text(start) else _BANNER.match(start)
    return banner.end() if banner else 0


class BannerSkipper:
    """Removes a banner from the start of a stream of bytes that arrives in pieces."""

    def __init__(self) -> None:
        self._held: bytes | None = b""

    def take(self, data: bytes) -> bytes:
        """Return the bytes that are samples. The first are held back until something that is not text has come."""
        if self._held is None:
            return data
        self._held += data
        if _TEXT.fullmatch(self._held) and len(self._held) < _MAX_BANNER_BYTES:
            return b""
        start, self._held = self._held, None
        return start[banner_bytes(start) :]


def format_mismatch(data: bytes | bytearray, datatype: Datatype) -> str:
    """Return the end of a sentence that says why some bytes are not of a sample type, or "" if they may be."""
    start = bytes(data[:_SNIFF_BYTES])
    if _is_text(start):
        return "is numbers in text; remove datatype, and print them in decimal with no labels"
    size = datatype.sample_bytes
    if np.dtype(datatype.component).itemsize == 1 or len(start) < 64 * size or not datatype.step:  # floats have no step
        return ""
    components = np.frombuffer(start[: len(start) // size * size], datatype.component)
    words = components[::2] if datatype.is_complex else components
    codes = np.unique(words)[:-1]  # the highest code may be a clipped one
    has_enough_codes = len(codes) > _MIN_CODES and len(np.unique(codes & 0xFF)) > _MIN_LOW_BYTES
    if has_enough_codes and _noise_floor(words) > _SWAPPED_FLOOR_RATIO * _noise_floor(words.byteswap()):
        order = "_le" if datatype.name.endswith("_be") else "_be"
        return (
            f'has its bytes in the other order; try datatype = "{datatype.name[:-3]}{order}", '
            "unless the program prints something before its samples"
        )
    return ""


def _is_text(data: bytes) -> bool:
    """Return whether bytes are a table in text.

    A quiet 8-bit ADC's codes may all be printable, and may include the comma, but such commas come in runs.
    """
    has_fields = data.count(b"\n") >= _MIN_FIELDS or (data.count(b",") >= _MIN_FIELDS and b",," not in data)
    return has_fields and bool(_TEXT.fullmatch(data))


def _noise_floor(words: NDArray[Any]) -> float:
    """The median of the power spectrum."""
    return float(np.median(np.abs(np.fft.rfft((words - words.mean()) * np.hanning(len(words)))) ** 2))
