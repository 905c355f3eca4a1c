import io

import pytest

from radio.text import MAX_TEXT_BYTES, decode_text, text_lines

LINES = ["rate = 2.4 MHz", "", "Zeit (µs) – Kanal", "1"]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"]


class Pipe:
    """Gives one piece at each read, and fails where a real pipe would wait."""

    def __init__(self, pieces):
        self.pieces = list(pieces)

    def read(self, size):
        return self.pieces.pop(0)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_whole_and_byte_by_byte(encoding, ending):
    data = ending.join(LINES).encode(encoding)
    assert decode_text(data) == "\n".join(LINES)
    assert list(text_lines(Pipe([*(bytes([byte]) for byte in data), b""]), 20)) == LINES


@pytest.mark.parametrize(("data", "line"), [(b"\n", ""), (b"1\n", "1"), (b"{}\r", "{}"), (b"\xff\xfe1\0\n\0", "1")])
def test_a_line_comes_without_waiting_for_more(data, line):
    assert next(text_lines(Pipe([data]), 10)) == line


def test_a_long_line_is_refused_before_its_end():
    lines = text_lines(Pipe([b"short\n", b"x" * 11]), 10)
    assert next(lines) == "short"
    with pytest.raises(ValueError, match="line 2 is longer"):
        next(lines)


@pytest.mark.parametrize(
    ("data", "cause"), [(b"abcd\0\1", "not text"), (b"\xff\xfea\0b", "UTF-16"), (None, "limit")], ids=range(3)
)
def test_what_is_not_text_is_refused(data, cause):
    with pytest.raises(ValueError, match=cause):
        decode_text(data or bytes(MAX_TEXT_BYTES + 1))


def test_joined_files_lose_every_mark():
    assert list(text_lines(io.BytesIO("a\n".encode("utf-8-sig") * 2), 10)) == ["a", "a"]
