"""The chunks of a WAV file, found even where their sizes were never filled in or have overflowed."""

import re
import struct
from dataclasses import dataclass, field
from typing import IO

from radio.files.storage.binary import Extent

MAX_IRREGULAR_CHUNKS = 100_000

_KEPT = (b"fmt ", b"ds64", b"auxi")
_KEPT_BYTES = 1 << 16
_UNKNOWN_SIZE = 0xFFFFFFFF
_WRAP_BYTES = 1 << 32
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w <>.-]{3}")
_ID3_BYTES = 128  # the tag that some players append, outside any chunk


@dataclass
class Chunks:
    """The chunks that `walk` found.

    Attributes:
        order: "<" or ">", for `struct` and NumPy.
        payloads: The first chunk of each kind that describes the samples.
        data: Where the samples are.
        kiwi: The first and the last KiwiSDR time chunk with a GPS fix, each with the count of data bytes before it.
    """

    order: str
    payloads: dict[bytes, bytes] = field(default_factory=dict)
    data: list[Extent] = field(default_factory=list)
    kiwi: list[tuple[int, bytes]] = field(default_factory=list)
    is_kiwi: bool = False
    warnings: list[str] = field(default_factory=list)


def walk(file: IO[bytes], file_bytes: int) -> Chunks:
    """Visit every chunk of a WAV file, and return those that hold or describe samples."""
    chunks = Chunks(">" if file.read(4) == b"RIFX" else "<")
    offset, data_bytes, irregular = 12, 0, 0
    while header := _header(file, offset, chunks.order):
        name, size = header
        offset += 8
        if name == b"data":
            size = _data_size(file, chunks, offset, size, file_bytes)
            if _append(chunks.data, offset, size):
                irregular += 1
            data_bytes += size
        elif name == b"kiwi":
            chunks.is_kiwi = True
            # The stamp before the first samples is left over from an earlier connection.
            if data_bytes and size == 10 and len(stamp := file.read(10)) == 10:
                has_gps_fix = stamp[0] < 255 and any(stamp[2:])  # byte 0 is the fix's age, and the time starts at 2
                if has_gps_fix:
                    chunks.kiwi[1:] = [(data_bytes, stamp)]  # the first stamp stays, and the latest follows it
            follows_data = bool(chunks.data) and offset == 8 + chunks.data[-1].offset + _span(chunks.data[-1])
            if not follows_data:
                irregular += 1
        else:
            irregular += 1
            if name in _KEPT:
                chunks.payloads.setdefault(name, file.read(min(size, _KEPT_BYTES)))
        if irregular > MAX_IRREGULAR_CHUNKS:
            raise ValueError(f"has more than {MAX_IRREGULAR_CHUNKS:,} irregular chunks; save it again as plain WAV")
        offset = _next_offset(file, offset, size, chunks.order)
    if chunks.data and file_bytes - offset > _ID3_BYTES:
        chunks.warnings.append(f"the last {file_bytes - offset:,} bytes are in no chunk; left them out")
    return chunks


def _header(file: IO[bytes], offset: int, order: str) -> tuple[bytes, int] | None:
    file.seek(offset)
    header = file.read(8)
    if len(header) < 8 or not _CHUNK_NAME.match(header):
        return None
    return header[:4], struct.unpack(f"{order}I", header[4:])[0]


def _next_offset(file: IO[bytes], offset: int, size: int, order: str) -> int:
    """Return where the next chunk starts. A chunk of odd size should have a pad byte, but some writers omit it."""
    end = offset + size
    return end + 1 if size % 2 and not _header(file, end, order) else end


def _data_size(file: IO[bytes], chunks: Chunks, offset: int, stated: int, file_bytes: int) -> int:
    """Return the true size of a data chunk whose header states `stated` bytes, and warn if the two differ."""
    left = file_bytes - offset
    # An RF64 file states the 64-bit size of its first data chunk in the ds64 chunk.
    if not chunks.data and len(ds64 := chunks.payloads.get(b"ds64", b"")) >= 16:
        stated = struct.unpack_from("<Q", ds64, 8)[0] or stated

    def ends_at_boundary(size: int) -> bool:
        end = _next_offset(file, offset, size, chunks.order)
        after = _header(file, end, chunks.order)
        return end >= file_bytes or (after is not None and end + 8 + after[1] <= file_bytes)

    if stated > left and stated != _UNKNOWN_SIZE:
        chunks.warnings.append(f"the header promises {stated:,} bytes of samples but {left:,} follow; read those")
        return left
    if chunks.data or chunks.is_kiwi:
        return min(stated, left)
    if stated != _UNKNOWN_SIZE:
        if ends_at_boundary(stated):
            return stated
        # The 32-bit size may have wrapped. Only small chunks follow the samples, so the true size is the largest that
        # fits in the file.
        wrapped = stated + (left - stated) // _WRAP_BYTES * _WRAP_BYTES
        if wrapped > stated:
            size = wrapped if ends_at_boundary(wrapped) else left
            chunks.warnings.append(f"the size in the header overflowed at 4 GiB; read all {size:,} bytes")
            return size
        if stated:
            return stated
    chunks.warnings.append("the size in the header was never filled in; read to the end of the file")
    return left


def _append(extents: list[Extent], offset: int, size: int) -> bool:
    """Add a data chunk, and return whether it needed a new extent.

    Evenly spaced chunks of one size share an extent, so that memory does not grow with the file.
    """
    if extents and size and size == (last := extents[-1]).size:
        stride = last.stride or offset - last.offset
        if offset == last.offset + last.repeats * stride:
            extents[-1] = Extent(last.offset, size, stride, last.repeats + 1)
            return False
    extents.append(Extent(offset, size))
    return True


def _span(extent: Extent) -> int:
    return (extent.repeats - 1) * extent.stride + extent.size
