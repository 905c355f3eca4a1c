"""The members of a tar or zip archive, read in place. Nothing is unpacked to disk, and links are not followed."""

import bz2
import gzip
import io
import lzma
import posixpath
import tarfile
import zipfile
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import IO, Any, cast

from radio.files.sniffing import SNIFF_BYTES, refuse_other_formats
from radio.files.storage.binary import Blob, File, head

MAX_MEMBERS = 10_000

_MAX_HEADER_BYTES = 1 << 16
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh": bz2.open}
# zipfile raises RuntimeError for a password or an unknown method, and xz can ask for gigabytes of dictionary.
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, MemoryError)


def members_in(file: File) -> tuple[dict[str, Blob], list[str]]:
    """Return the archive's regular files by path, and warnings of damage."""
    start = head(file, SNIFF_BYTES)
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):  # the second signature is that of an empty archive
        return _zip_members(file), []
    if start[257:262] != b"ustar" and not start.startswith(tuple(_DECOMPRESSORS)):
        refuse_other_formats(start)
    return _tar_members(file)


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise ValueError(f"the archive is damaged or of an unknown kind ({error}); copy it again") from error


@contextmanager
def _open_tar(file: File) -> Iterator[IO[bytes]]:
    with _unpacking(), file.open() as stream:
        start = stream.read(8)
        stream.seek(0)
        decompress = next((opener for magic, opener in _DECOMPRESSORS.items() if start.startswith(magic)), None)
        if decompress is None:
            yield stream
        else:
            with decompress(stream) as plain:
                yield plain


class _Window(io.RawIOBase):
    """A view of a stream from `offset` on. It refuses reads over `max_read_bytes`, which a false header would cause."""

    def __init__(self, stream: IO[bytes], offset: int, max_read_bytes: int) -> None:
        self._stream, self._offset, self._max_read_bytes = stream, offset, max_read_bytes
        self.seek(0)

    def seek(self, position: int, whence: int = io.SEEK_SET) -> int:
        if not 0 <= position < 1 << 62:
            raise tarfile.ReadError("a header gives an impossible size")
        return self._stream.seek(self._offset + position) - self._offset

    def tell(self) -> int:
        return self._stream.tell() - self._offset

    def read(self, size: int = -1) -> bytes:
        if not 0 <= size <= self._max_read_bytes:
            raise tarfile.TarError(f"a header claims {size:,} bytes")
        return self._stream.read(size)


@dataclass(frozen=True)
class _TarMember:
    file: File
    offset: int
    size: int
    seeks: bool

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _open_tar(self.file) as stream:
            yield cast("IO[bytes]", _Window(stream, self.offset, self.size))


def _tar_members(file: File) -> tuple[dict[str, Blob], list[str]]:
    members: dict[str, Blob] = {}
    with _open_tar(file) as stream:
        headers = cast("IO[bytes]", _Window(stream, 0, _MAX_HEADER_BYTES))
        with tarfile.open(fileobj=headers, mode="r:") as archive:
            for number, entry in enumerate(archive):
                _check_count(number + 1)
                if entry.size < 0 or entry.issparse():
                    raise ValueError(f"the member {entry.name!r} is sparse or damaged; unpack the archive first")
                if not entry.isreg():
                    continue
                size = entry.size
                if uncompressed := isinstance(stream, io.BufferedReader):  # only then is the archive's length known
                    size = min(size, file.size - entry.offset_data)
                members[posixpath.normpath(entry.name)] = _TarMember(file, entry.offset_data, size, uncompressed)
                if size < entry.size:
                    return members, [f"the archive is cut off inside {entry.name!r}; read what is there"]
        # A decompressor checks its checksum only at the end, and tarfile stops before that.
        if not isinstance(stream, io.BufferedReader):
            stream.read(1 << 20)
    return members, []


@dataclass(frozen=True)
class _ZipMember:
    file: File
    name: str
    size: int
    seeks = False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _unpacking(), zipfile.ZipFile(self.file.path) as archive, archive.open(self.name) as stream:
            yield stream


@dataclass(frozen=True)
class ZipSeries:
    """A `Blob` of several members of a zip archive, end to end. The archive's index is read once for them all."""

    file: File
    names: tuple[str, ...]
    size: int
    seeks = False

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _unpacking(), zipfile.ZipFile(self.file.path) as archive, _Series(archive, self.names) as stream:
            yield cast("IO[bytes]", stream)


class _Series(io.RawIOBase):
    """The stream of a `ZipSeries`. A read stops short at the end of a member."""

    def __init__(self, archive: zipfile.ZipFile, names: Sequence[str]) -> None:
        self._member: IO[bytes] = io.BytesIO()
        entries = {posixpath.normpath(entry.filename): entry for entry in archive.infolist()}
        self._archive, self._entries = archive, [entries[name] for name in names if name in entries]
        self._starts = [0, *accumulate(entry.file_size for entry in self._entries)]
        self._position, self._end = 0, 0  # `_end` is where the open member ends; 0 makes `read` open one

    def seek(self, position: int, whence: int = io.SEEK_SET) -> int:
        self._position, self._end = position, 0
        return position

    def read(self, size: int = -1) -> bytes:
        if self._end <= self._position < self._starts[-1]:
            number = bisect_right(self._starts, self._position) - 1
            self._member.close()
            self._member, self._end = self._archive.open(self._entries[number]), self._starts[number + 1]
            self._member.seek(self._position - self._starts[number])
        data = self._member.read(size) if self._position < self._end else b""
        self._position += len(data)
        return data

    def close(self) -> None:
        self._member.close()
        super().close()


def _zip_members(file: File) -> dict[str, Blob]:
    with _unpacking(), zipfile.ZipFile(file.path) as archive:
        entries = archive.infolist()
    _check_count(len(entries))
    return {posixpath.normpath(entry.filename): _ZipMember(file, entry.filename, entry.file_size) for entry in entries}


def _check_count(count: int) -> None:
    if count > MAX_MEMBERS:
        raise ValueError(f"the archive has more than {MAX_MEMBERS:,} members; unpack it, or save less in one")
