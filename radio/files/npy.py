"""NumPy's .npy arrays. NumPy parses the header; the samples are streamed, and nothing is unpickled."""

import io
import math
import warnings
from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.binary import BinaryRows, Extent, File, head
from radio.files.contents import MAX_CHANNELS, Contents, Options, Rows, first_rows
from radio.files.table.axis import is_ramp

MAGIC = b"\x93NUMPY"

_MAX_HEADER_BYTES = 10_000


@dataclass(frozen=True)
class _PlanarRows:
    """`Rows` whose channels are stored one after another."""

    planes: tuple[BinaryRows, ...]

    @property
    def count(self) -> int:
        return self.planes[-1].count

    @property
    def columns(self) -> int:
        return len(self.planes) * self.planes[0].columns

    @property
    def number(self) -> Datatype:
        return self.planes[0].number

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        with ExitStack() as stack:
            readers = [stack.enter_context(closing(plane.read(first))) for plane in self.planes]
            for parts in zip(*readers, strict=True):
                yield np.concatenate(parts, axis=1, dtype=parts[0].dtype)


def read_npy(file: File, options: Options) -> Contents:
    shape, fortran_order, dtype, offset = _header(file)
    stored = _stored(dtype, options.datatype)
    sizes = [size for size in shape if size != 1] or [1]
    if len(sizes) > 2 or min(sizes) < 1 or (len(sizes) == 2 and min(sizes) > MAX_CHANNELS):
        raise ValueError(f"the array has shape {shape}; save one axis of time, and at most {MAX_CHANNELS} channels")
    count = max(sizes)  # time is the longer axis
    channels = math.prod(sizes) // count
    planar = channels > 1 and (sizes[0] == count) == fortran_order
    width = 2 if dtype.kind == "c" else 1

    promised, left = count * channels * dtype.itemsize, file.size - offset
    if planar and left < promised:
        raise ValueError(f"the header promises {promised:,} bytes but {left:,} follow; copy the file again")
    rows: Rows
    if planar:
        plane_bytes = count * dtype.itemsize
        extents = [Extent(offset + channel * plane_bytes, plane_bytes) for channel in range(channels)]
        rows = _PlanarRows(tuple(BinaryRows(file, (one,), stored, width, readers=channels) for one in extents))
    else:
        rows = BinaryRows(file, (Extent(offset, min(promised, left)),), stored, channels * width)
    if channels > 1 and width == 1 and rows.count and is_ramp(first_rows(rows)[:, 0]):
        raise ValueError("the first channel only rises, like a time axis; save the samples alone, and give --rate")

    contents = Contents(file.path.stem, rows, "the array", "iq" if width == 2 else None)
    contents.notes.append(f"NumPy array of {dtype.name}, {channels} channel(s) of {rows.count:,} samples")
    if left < promised:
        contents.warnings.append(f"the header promises {promised:,} bytes of samples but {left:,} follow; read those")
    elif left > promised:
        contents.warnings.append(f"{left - promised:,} bytes follow the first array; left them out")
    return contents


def _header(file: File) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    start = io.BytesIO(head(file, _MAX_HEADER_BYTES))  # so that a false header length cannot be allocated
    try:
        with warnings.catch_warnings(action="ignore"):
            major, _ = np.lib.format.read_magic(start)
            parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = parse(start)
    # The header is a Python literal, and each stage of its parser fails in its own way.
    except (ValueError, TypeError, IndexError, SyntaxError, TokenError, RecursionError, MemoryError) as error:
        raise ValueError("the .npy header is cut off or damaged; save the array again with numpy.save") from error
    return shape, fortran_order, dtype, start.tell()


def _stored(dtype: np.dtype[Any], override: Datatype | None) -> Datatype:
    width = dtype.itemsize // (2 if dtype.kind == "c" else 1)
    if dtype.kind not in "iufc" or width > 8:
        raise ValueError(f"the array holds {dtype.name}, not plain numbers; save it as complex64, float32 or int16")
    kind = "f" if dtype.kind == "c" else dtype.kind
    component = np.dtype(f"{dtype.str[0]}{kind}{width}").str
    if override is not None and override.component != component:
        raise ValueError(f"the array holds {dtype.name}, but --datatype says {override.name}; leave the option out")
    if kind == "f" or width == 8:  # 64 bits is NumPy's default for integers, and says nothing of the ADC's range
        return Datatype(component, is_complex=False)
    return Datatype.named(f"{kind}{8 * width}{'_be' if component[0] == '>' else ''}")
