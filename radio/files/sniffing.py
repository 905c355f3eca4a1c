"""Format sniffing, for files that are not what their extension says: failed downloads, archives, other sample types."""

import re

import numpy as np

from radio.files.contents import Rows, first_rows
from radio.messages import Message, Option
from radio.text import text_start

SNIFF_BYTES = 1 << 14

_LINES_BYTES = 512  # this much unbroken text does not occur by chance, whatever follows it
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0e-\x1f\x7f]")
_BETWEEN_CELLS = re.compile(r"[\s,;|]+")
_NUMBER = r"[-+]?(?:\d{1,25}(?:\.\d{0,40})?|\.\d{1,40})(?:e[-+]?\d{1,3})?"
_VALUE = rf"{_NUMBER}(?:(?=[-+]){_NUMBER}[ij])?[a-z]{{0,3}}"  # perhaps complex, or with a unit
_HEX = r"0x[\da-f]{1,16}|[\da-f]{2,8}"
_WORD = r"-?[a-z]{1,20}\.?"
_CELL = re.compile(rf"""[(\[{{"']{{0,3}}(?:{_VALUE}|{_HEX}|{_WORD})[)\]}}"':]{{0,3}}""", re.IGNORECASE | re.ASCII)
_MIN_CELLS = 3
_CELL_SHARE = 0.9  # leaves room for a few damaged cells

_UNPACK = "unpack it first"
_EXPORT = "export the samples as WAV, SigMF, CSV or raw"
# Each signature is long enough that noise will not match it by chance.
_SIGNATURES = [
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the real file with `git lfs pull`"),
    (rb"(\.\./)*(/|\.git/)annex/objects/", "a git-annex pointer", "fetch the real file with `git annex get`"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|head|body|\?xml|!-- )", "a web page", "download the raw file instead"),
    (rb"\x1f\x8b\x08[\x00\x08]....[\x00\x02\x04][\x00\x03\x0b\x13\xff]", "gzip data", _UNPACK),
    (
        rb"PK\x03\x04.\x00",
        "a zip archive (as .xlsx files are)",
        f"{_UNPACK}, name it .npz if it is NumPy's or .sr if it is sigrok's, or {_EXPORT}",
    ),
    (rb"\xfd7zXZ\x00", "xz data", _UNPACK),
    (rb"BZh[1-9]1AY&SY", "bzip2 data", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "Zstandard data", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    (rb".{257}ustar[\x00 ]", "a tar archive", f"{_UNPACK}, or name it .sigmf if it is a SigMF archive"),
    (rb"OggS\x00\x02|ID3[\x02-\x04]\x00\x00", "compressed audio", "convert it to PCM WAV or plain FLAC"),
    (rb"riff\x2e\x91\xcf\x11|FORM....AIF[FC]|caff\x00\x01", "Wave64, AIFF or CAF audio", "convert it to WAV or RF64"),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1", "an Excel workbook", "save it as CSV"),
    (rb"BLUE(EEEI|IEEE)", "a MIDAS Blue file", _EXPORT),
    (rb"\x89PNG\r\n|%PDF-\d", "a picture or a document", "check the path"),
    (
        rb"\x09\x07\x02\x00.(strt|rx_rate|rx_time|bytes|version)",
        "a GNU Radio meta file, with headers among the samples",
        "copy it from a File Meta Source to a plain File Sink",
    ),
]


def refuse_other_formats(start: bytes) -> None:
    """Raise ValueError if a file's first bytes show that it is empty, or of a known format with no usable samples."""
    if not start:
        raise ValueError("the file is empty; record or copy it again")
    for pattern, what, advice in _SIGNATURES:
        if re.match(pattern, start[:_LINES_BYTES], re.DOTALL):
            raise ValueError(f"this is {what}, not samples; {advice}")


def looks_like_text(start: bytes) -> bool:
    """Return whether a file's first bytes are text.

    Quiet 8-bit samples can be printable too, but they do not split into lines, or into numbers and words.
    """
    text, *rest = _CONTROL.split(text_start(start).rstrip("\0\x1a"), maxsplit=1)
    if not rest or len(text) >= _LINES_BYTES:
        # A title may be in any script, so look past it.
        if _is_cells(text) or _is_cells(text[len(text) // 2 :]) or _is_cells(text.partition("\n")[2]):
            return True
        # Several lines, of which over a quarter is digits, are text too.
        if len(re.findall(r"[\w.]\S?[\r\n]", text)) >= _MIN_CELLS and len(re.findall(r"\d", text)) > len(text) / 4:
            return True
    return _starts_as_lines(start[:_LINES_BYTES])


def _is_cells(text: str) -> bool:
    """Return whether nearly all of a text splits into numbers and words."""
    cells = _BETWEEN_CELLS.split(text)
    good = [cell for cell in cells if _CELL.fullmatch(cell)]
    return len(good) >= _MIN_CELLS and sum(map(len, good)) >= _CELL_SHARE * sum(map(len, cells))


def _starts_as_lines(start: bytes) -> bool:
    """Return whether bytes are printable, and have a line's end, or start as "404: Not Found" or as JSON does."""
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        start = start[2:].replace(b"\0", b"")
    # A heading may hold a few letters that are not ASCII, such as the µ of µs.
    start = re.sub(rb"[\x80-\xff]+", b"", start, count=4)
    printable = re.fullmatch(rb"[\t\r\n\x20-\x7d]*", start)
    return bool(printable and re.search(rb"\w\S?[\r\n]|^\d{3}:? [A-Z][a-z]+|^\{\s*\"", start))


def refuse_misread_floats(rows: Rows) -> None:
    """Raise ValueError if rows that are said to be floats look like another type that is misread as floats.

    Misread bytes give absurd magnitudes. Only those are counted, since true floats may exceed ±1, or be NaN or
    infinite.
    """
    if np.dtype(rows.datatype.component).kind != "f" or not rows.count:
        return
    with np.errstate(invalid="ignore"):
        start = first_rows(rows).ravel()[:8192]
        sizes = np.abs(start[np.isfinite(start) & (start != 0)])
    absurd = np.count_nonzero((sizes > 1e15) | (sizes < 1e-25))
    if len(sizes) >= 16 and absurd > len(sizes) / 4:
        raise ValueError(
            Message(
                f"read as floats, its first samples run from {sizes.min():.0e} to {sizes.max():.0e}, so they are of "
                "another type; give it with ",
                Option("datatype"),
                ", such as cu8, cs8 or cs16",
            )
        )
