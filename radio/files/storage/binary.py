"""Rows of binary samples, read a block at a time from wherever they lie in a file."""

import io
import stat
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype

_BLOCK_ROWS = 1 << 17
_BLOCK_BYTES = 1 << 23  # this limit is the lower one only when there are many channels


class Blob(Protocol):
    """Bytes that can be opened again and again: a file, a member of an archive, or memory."""

    @property
    def size(self) -> int: ...

    @property
    def seeks(self) -> bool:
        """False if the bytes are compressed, or otherwise have to be read from the start."""

    def open(self) -> AbstractContextManager[IO[bytes]]: ...


@dataclass(frozen=True)
class File:
    """A `Blob` that is a file on disk."""

    path: Path
    size: int
    seeks = True

    @classmethod
    def at(cls, path: Path) -> "File":
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe could wait for ever
            raise ValueError(f"{path.name} is a pipe, a device or a folder; save the samples to a file first")
        return cls(path, status.st_size)

    def open(self) -> BinaryIO:
        return self.path.open("rb")


@dataclass(frozen=True)
class Memory:
    """A `Blob` for the formats that cannot be read in place."""

    data: bytes = field(repr=False)
    seeks = True

    @property
    def size(self) -> int:
        return len(self.data)

    def open(self) -> BinaryIO:
        return io.BytesIO(self.data)


def head(blob: Blob, size: int) -> bytes:
    """Return the first `size` bytes of a blob, or all of a shorter one."""
    with blob.open() as file:
        return file.read(min(size, blob.size))


class Extent(NamedTuple):
    """`size` bytes at `offset`, and again every `stride` bytes, `repeats` times in all."""

    offset: int
    size: int
    stride: int = 0
    repeats: int = 1


@dataclass(frozen=True)
class BinaryRows:
    """`Rows` that are stored one after another in the joined extents of a blob.

    Attributes:
        stored: The type of one number. Its `is_complex` is ignored.
        packed_bytes: The width of an integer that NumPy has no type for; `stored` is then the next wider type.
        readers: How many such objects are read side by side. They share one block's limit on memory.
    """

    blob: Blob
    extents: tuple[Extent, ...]
    stored: Datatype
    columns: int
    packed_bytes: int | None = None
    readers: int = 1

    @property
    def count(self) -> int:
        return self._total_bytes // self._row_bytes

    @property
    def datatype(self) -> Datatype:
        """The type of the numbers that `read` yields."""
        dtype = np.dtype(self.stored.component)
        if (dtype.kind, dtype.itemsize) in (("i", 8), ("u", 8), ("f", 2)):  # no receiver has these, nor has SigMF
            return Datatype.named("f64")
        return replace(self.stored, is_complex=False)

    @property
    def warnings(self) -> list[str]:
        spare_bytes = self._total_bytes % self._row_bytes
        if not spare_bytes:
            return []
        return [f"the last sample is cut off ({spare_bytes} of {self._row_bytes} bytes); dropped it"]

    @property
    def seeks(self) -> bool:
        return self.blob.seeks

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        """Yield blocks of whole rows, starting at the row `first`."""
        block_bytes = self._row_bytes * min(_BLOCK_ROWS, _BLOCK_BYTES // (self._row_bytes * self.readers))
        parts: list[bytes] = []
        held = 0
        with self.blob.open() as file:
            for offset, size in self._spans(first * self._row_bytes):
                file.seek(offset)
                while size:
                    part = file.read(min(size, block_bytes - held))
                    if not part:
                        raise ValueError("the file got shorter while it was being read; try again")
                    parts.append(part)
                    size -= len(part)
                    held += len(part)
                    if held == block_bytes:
                        yield self._decode(b"".join(parts))
                        parts, held = [], 0
        if held >= self._row_bytes:
            yield self._decode(b"".join(parts)[: held - held % self._row_bytes])

    @property
    def _row_bytes(self) -> int:
        return self.columns * (self.packed_bytes or np.dtype(self.stored.component).itemsize)

    @property
    def _total_bytes(self) -> int:
        return sum(extent.size * extent.repeats for extent in self.extents)

    def _spans(self, skip_bytes: int) -> Iterator[tuple[int, int]]:
        """Yield the offset and the size of each contiguous stretch of the data, after its first `skip_bytes`."""
        for offset, size, stride, repeats in self.extents:
            if skip_bytes >= size * repeats:
                skip_bytes -= size * repeats
                continue
            first, skip_bytes = divmod(skip_bytes, size)
            for repeat in range(first, repeats):
                yield offset + repeat * stride + skip_bytes, size - skip_bytes
                skip_bytes = 0

    def _decode(self, data: bytes) -> NDArray[Any]:
        dtype = np.dtype(self.stored.component)
        if self.packed_bytes:
            # The stored bytes become the high ones, so that sign and full scale are those of the wider type.
            wide = np.zeros((len(data) // self.packed_bytes, dtype.itemsize), np.uint8)
            high = slice(self.packed_bytes) if dtype.str[0] == ">" else slice(-self.packed_bytes, None)
            wide[:, high] = np.frombuffer(data, np.uint8).reshape(-1, self.packed_bytes)
            numbers = wide.view(dtype)
        else:
            numbers = np.frombuffer(data, dtype)
        if np.dtype(self.datatype.component) != dtype:
            with np.errstate(invalid="ignore"):  # converting a signalling NaN would warn
                numbers = numbers.astype(float) / self.stored.full_scale
        return numbers.reshape(-1, self.columns)
