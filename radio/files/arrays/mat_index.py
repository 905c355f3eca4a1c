"""The index of a MAT-file: each array's name, class and shape, found without loading any.

SciPy's own listing does not look inside a struct, and its loader trusts the tags so far that a wrong one can crash the
interpreter. So every tag is checked here first. The layout is that of MathWorks' "MAT-File Format", levels 4 and 5.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

HEADER_BYTES = 128

_MATRIX, _COMPRESSED = 14, 15
_NUMBER_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8}  # keyed by the type code in a tag
_TEXT_TYPES = (16, 17, 18)
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
# The NumPy type of each numeric class, whose codes run from 6 to 15.
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_COMPLEX, _LOGICAL = 0x800, 0x200
_V4_BYTES = (8, 4, 4, 2, 2, 1)  # by the tens digit of a variable's type
_MAX_NAMES_BYTES = 1 << 20
_MAX_DEPTH = 32
_MAX_ARRAYS = 100_000
_CHUNK_BYTES = 1 << 20
_DAMAGED = "the MAT-file is cut off or damaged; copy it again"


class Entry(NamedTuple):
    """An array at the top of the file, or within 1×1 structs.

    Attributes:
        path: The variable's name, then those of the fields.
        component: The NumPy type of its class, or None if it is not plain numbers. The file may store a narrower one.
        load_bytes: The memory that its whole variable takes.
    """

    path: tuple[str, ...]
    shape: tuple[int, ...]
    component: str | None
    load_bytes: int = 0


def v4_entry(start: bytes) -> tuple[Entry, int] | None:
    """Return the level 4 variable that these bytes start, and its size in the file; or None if they start none."""
    # The 20-byte header starts with a decimal code. Its thousands give the byte order, its tens the precision, and its
    # units the form: 0 for numbers, 1 for text and 2 for a sparse matrix.
    for order, machine in (("<", 0), (">", 1000)) if len(start) > 20 else ():
        kind, rows, columns, imaginary, name_bytes = struct.unpack_from(f"{order}5I", start)
        precision, form = divmod(kind - machine, 10)
        name = start[20 : 20 + name_bytes].rstrip(b"\0")
        if 0 <= precision < len(_V4_BYTES) and form <= 2 and imaginary <= 1 and name[:1].isalpha():
            has_imaginary_part = imaginary and form != 2
            numbers = rows * columns * (2 if has_imaginary_part else 1)
            component = None if form else "f4" if precision == 1 else "f8"  # MATLAB loads them all as floats
            entry = Entry((name.decode("latin-1"),), (rows, columns), component, 8 * numbers)
            return entry, 20 + name_bytes + numbers * _V4_BYTES[precision]
    return None


def v4_entries(file: IO[bytes], file_bytes: int) -> Iterator[Entry]:
    """Yield each variable of a level 4 file."""
    offset = 0
    for _ in range(_MAX_ARRAYS):
        file.seek(offset)
        found = v4_entry(file.read(HEADER_BYTES))
        if found is None or (offset := offset + found[1]) > file_bytes:
            raise ValueError(_DAMAGED)
        yield found[0]
        if offset == file_bytes:
            return
    raise _too_many()


def v5_entries(file: IO[bytes], file_bytes: int) -> Iterator[Entry]:
    """Yield each array of a level 5 file, checking every tag on the way."""
    order = "<" if file.read(HEADER_BYTES)[-2:] == b"IM" else ">"
    offset, arrays = HEADER_BYTES, 0
    _require(offset <= file_bytes)
    while offset < file_bytes:
        file.seek(offset)
        scanner = _VariableScanner(file, order, arrays)
        kind, size = scanner.tag()
        offset += 8 + size
        _require(size > 0 and offset <= file_bytes)
        if kind == _COMPRESSED:
            scanner.inflate(size)
            kind, size = scanner.tag()
        _require(kind == _MATRIX)
        entries = scanner.matrix(size, ())
        scanner.finish()
        arrays = scanner.arrays
        # A variable with no name is MATLAB's internal store for the file's objects, and is left out.
        yield from (entry._replace(load_bytes=max(size, scanner.load_bytes)) for entry in entries if entry.path[0])


class _VariableScanner:
    """Scans one variable from start to end, in bounded memory."""

    def __init__(self, file: IO[bytes], order: str, arrays: int) -> None:
        self._file, self._order, self._position = file, order, 0
        self._inflater: zlib._Decompress | None = None
        self._packed_bytes = 0
        self.arrays, self.load_bytes = arrays, 0

    def inflate(self, packed_bytes: int) -> None:
        self._inflater, self._packed_bytes = zlib.decompressobj(), packed_bytes

    def finish(self) -> None:
        """Decompress to the end of the variable, so that zlib checks its checksum."""
        while self._inflater and not self._inflater.eof and self._inflated(_CHUNK_BYTES) is not None:
            pass

    def tag(self) -> tuple[int, int]:
        kind, size = struct.unpack(f"{self._order}II", self._read(8))
        return kind, size

    def matrix(self, size: int, path: tuple[str, ...]) -> list[Entry]:
        """Scan an array of `size` bytes, and return its entries. `path` is empty for a variable, which names itself."""
        self.arrays += 1
        if self.arrays > _MAX_ARRAYS or len(path) > _MAX_DEPTH:
            raise _too_many()
        if not size:
            return []
        end = self._position + size
        # The array's flags are an element of 8 bytes, which reads like a tag. Only its first word is needed.
        _, flags_bytes = self.tag()
        _require(flags_bytes == 8)
        flags, _ = self.tag()
        kind = flags & 0xFF
        parts = 2 if flags & _COMPLEX else 1
        shape = () if kind == _OPAQUE else self._integers()
        name = self._text()
        path = path or (name,)
        count = math.prod(shape)
        entries = [Entry(path, shape, None)]
        if kind in _CLASSES:
            for _ in range(parts):
                stored, stored_bytes, _ = self._element()
                _require(stored in _NUMBER_BYTES and stored_bytes == count * _NUMBER_BYTES[stored])
            self.load_bytes += count * parts * int(_CLASSES[kind][1])  # the digit in "f8" is its size
            entries = [Entry(path, shape, None if flags & _LOGICAL else _CLASSES[kind])]
        elif kind in (_CHAR, _SPARSE):
            _require(len(shape) >= 2)
            for _ in range(1 if kind == _CHAR else 2 + parts):  # a sparse matrix has two arrays of indices first
                self._element()
            if kind == _CHAR:
                self.load_bytes += 4 * count
        elif kind in (_STRUCT, _OBJECT):
            fields = self._fields(kind)
            self.load_bytes += 8 * count
            inner = [
                entry for _ in range(count if fields else 0) for field in fields for entry in self._inner(path, field)
            ]
            if kind == _STRUCT and count == 1:
                entries = inner
        else:
            _require(kind in (_CELL, _FUNCTION, _OPAQUE))
            for _ in range(2 if kind == _OPAQUE else 0):  # the names of its type system and its class
                self._text()
            for _ in range(count if kind == _CELL else 1):
                self._inner(path, "")
        # SciPy resumes where an inner array's last part ends, whatever size the tag gives, so the two must agree.
        _require(self._position == end or (len(path) == 1 and self._position < end + 8))
        return entries

    def _inner(self, path: tuple[str, ...], field: str) -> list[Entry]:
        kind, size = self.tag()
        _require(kind == _MATRIX)
        return self.matrix(size, (*path, field))

    def _fields(self, kind: int) -> list[str]:
        if kind == _OBJECT:
            self._text()  # its class
        widths, names = self._integers(), self._text()  # the names are padded to one width, and joined
        _require(len(widths) == 1 and widths[0] > 0)
        return [names[at * widths[0] :][: widths[0]].partition("\0")[0] for at in range(len(names) // widths[0])]

    def _integers(self) -> tuple[int, ...]:
        data = self._element(keep=True)[2]
        _require(len(data) % 4 == 0 and len(data) <= 4 * _MAX_DEPTH)
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def _text(self) -> str:
        return self._element(keep=True)[2].decode("latin-1")

    def _element(self, keep: bool = False) -> tuple[int, int, bytes]:
        """Scan one data element of numbers or text. Return its type, its size and, with `keep`, its bytes."""
        tag = self._read(8)
        kind, size = struct.unpack(f"{self._order}II", tag)
        if kind >> 16:  # up to four bytes are kept in the tag itself
            size, kind = divmod(kind, 1 << 16)
            _require(size <= 4)
            data = tag[4 : 4 + size]
        else:
            _require(not keep or size <= _MAX_NAMES_BYTES)
            data = self._read(size) if keep else b""
            self._skip(size - len(data) + -size % 8)  # an element is padded to a multiple of 8 bytes
        _require(kind in _NUMBER_BYTES or kind in _TEXT_TYPES)
        return kind, size, data

    def _skip(self, size: int) -> None:
        if self._inflater is None:
            self._position += size
            self._file.seek(size, 1)
        else:
            for done in range(0, size, _CHUNK_BYTES):
                self._read(min(_CHUNK_BYTES, size - done))

    def _read(self, size: int) -> bytes:
        data = b"" if self._inflater else self._file.read(size)
        while len(data) < size and (more := self._inflated(size - len(data))) is not None:
            data += more
        _require(len(data) == size)
        self._position += size
        return data

    def _inflated(self, most: int) -> bytes | None:
        """Return up to `most` decompressed bytes, which may be none for now, or None at the end of the stream."""
        if self._inflater is None or self._inflater.eof:
            return None
        if not (packed := self._inflater.unconsumed_tail):
            packed = self._file.read(min(self._packed_bytes, 1 << 16))
            self._packed_bytes -= len(packed)
        try:
            data = self._inflater.decompress(packed, most)
        except zlib.error as error:
            raise ValueError(_DAMAGED) from error
        return data if data or packed else None


def _require(holds: bool) -> None:
    if not holds:
        raise ValueError(_DAMAGED)


def _too_many() -> ValueError:
    return ValueError(f"has over {_MAX_ARRAYS:,} arrays, or structs over {_MAX_DEPTH} deep; save the samples alone")
