"""Decoding text files in whichever encoding a user's editor or spreadsheet saved them.

UTF-8, UTF-16 and UTF-32 are told apart by the byte-order mark, or else by the zero bytes of the first character.
Bytes that are not valid UTF-8 are read as Windows-1252. Another code page then garbles letters, but never a number.
"""

import codecs
import io
import re
from collections.abc import Iterator
from typing import BinaryIO

__all__ = ["MAX_TEXT_BYTES", "decode_text", "text_lines"]

MAX_TEXT_BYTES = 64 << 20

_READ_BYTES = 1 << 16
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # tested before UTF-16, whose mark is a prefix of this one
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
# Which of the first bytes are zero ("0") and which are not ("x"), for an ASCII character in each encoding.
_ZERO_PATTERNS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0": "utf-16-le", "0x": "utf-16-be"}
_CP1252_OF_ESCAPES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
# A Western word has only a letter or two beyond ASCII among its ASCII letters. A word in another script is all beyond
# ASCII.
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}|(?<![A-Za-z\x80-\xff])[\xa1-\xff]{2,3}(?![A-Za-z\x80-\xff])")


class LongLineError(ValueError):
    """A line is longer than its reader allows."""


def decode_text(data: bytes) -> str:
    r"""Decode a whole file. The result has no byte-order mark, and its lines end in "\n".

    Raises:
        ValueError: The bytes are not text, or there are more than `MAX_TEXT_BYTES`.

    >>> decode_text("rate = 2.4 MHz\r\n".encode("utf-16"))
    'rate = 2.4 MHz\n'
    """
    if len(data) > MAX_TEXT_BYTES:
        raise ValueError(f"the text is longer than the limit of {MAX_TEXT_BYTES >> 20} MiB")
    return "".join(_pieces(io.BytesIO(data)))


def text_lines(stream: BinaryIO, max_line_chars: int) -> Iterator[str]:
    """Yield each line, blank ones too, without its ending, as soon as that ending has arrived.

    Raises:
        ValueError: The bytes are not text, or a line is longer than `max_line_chars`.
    """
    parts: list[str] = []  # the pieces of the line that has not ended yet
    pending_chars, number = 0, 1
    for piece in _pieces(stream):
        *lines, rest = piece.split("\n")
        if lines:
            lines[0] = "".join([*parts, lines[0]])
            parts, pending_chars = [], 0
        for line in lines:
            if len(line) > max_line_chars:
                raise _too_long(number, max_line_chars)
            yield line
            number += 1
        parts.append(rest)
        if (pending_chars := pending_chars + len(rest)) > max_line_chars:
            raise _too_long(number, max_line_chars)
    if pending_chars:
        yield "".join(parts)


def text_start(data: bytes) -> str:
    """Decode the first bytes of a file that may not be text at all. Undecodable bytes are replaced."""
    return data.decode(_encoding(data), "replace").removeprefix("\ufeff")


def is_garbled(data: bytes) -> bool:
    """Return whether a text's first bytes have words in a code page other than Windows-1252, such as 1251 or GBK."""
    if _encoding(data) != "utf-8":
        return False
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
    except UnicodeDecodeError:
        return bool(_FOREIGN_WORD.search(data))
    return False


def _too_long(number: int, max_line_chars: int) -> LongLineError:
    return LongLineError(f"line {number} is longer than the limit of {max_line_chars:,} characters")


def _pieces(stream: BinaryIO) -> Iterator[str]:
    """Yield decoded text as the bytes arrive, with every line ending made a line feed."""
    read = getattr(stream, "read1", stream.read)  # on a pipe, `read` would wait for a full buffer
    data = read(_READ_BYTES)
    while _too_short_to_tell(data) and (more := read(_READ_BYTES)):
        data += more
    encoding = _encoding(data)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "strict")
    after_return = False
    while True:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            raise ValueError(f"the text starts as {encoding.upper()} but is damaged; save it as UTF-8") from error
        if text:
            # A CR ends its line at once, so an LF that comes in the next piece is dropped there.
            fresh = text.removeprefix("\n") if after_return else text
            after_return = text.endswith("\r")
            if not fresh.isascii():
                fresh = fresh.translate(_CP1252_OF_ESCAPES)
                fresh = fresh.replace("\ufeff", "")  # files joined by `cat` have several byte-order marks
            before_zero, zero, _ = fresh.replace("\r\n", "\n").replace("\r", "\n").partition("\0")
            yield before_zero
            if zero:
                raise ValueError("found zero bytes, so this is not text; save it as plain text in UTF-8")
        if not data:
            return
        data = read(_READ_BYTES)


def _too_short_to_tell(start: bytes) -> bool:
    """Return whether more bytes are needed to tell UTF-8 from UTF-16 and UTF-32."""
    if not start or len(start) >= 4 or start in (b"\n", b"\r"):
        return False
    return len(start) == 1 or 0 in start or start[0] >= 0xFE


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = "".join("x" if byte else "0" for byte in start[:4])
    return next((encoding for pattern, encoding in _ZERO_PATTERNS.items() if zeros.startswith(pattern)), "utf-8")
