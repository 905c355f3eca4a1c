"""An array as samples: which axis is time, and whether the other holds channels or successive captures."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.contents import MAX_CHANNELS, Capture, Contents, Layout, Options, Rows, counted, first_rows
from radio.files.storage.binary import BinaryRows, Blob, Extent, Memory
from radio.files.storage.views import PlanarRows, TransposedRows
from radio.files.table.axis import is_ramp
from radio.messages import Message, Option

_MAX_CAPTURES = 100_000  # as for SigMF
_MIN_GUESSED_CAPTURES = 3  # two rows are more often I and Q


class Array(NamedTuple):
    """An array in a blob: numbers of type `component` from `offset` on. `width` is 2 for complex elements, else 1."""

    blob: Blob
    offset: int
    shape: tuple[int, ...]
    fortran_order: bool
    component: np.dtype[Any]
    width: int

    @classmethod
    def holding(cls, values: NDArray[Any], component: np.dtype[Any]) -> "Array":
        """Wrap an array that is in memory. `component` is given separately, as NumPy has no complex integer types."""
        is_complex = values.dtype.kind == "c"
        numbers = np.ascontiguousarray(values).view(values.real.dtype) if is_complex else values
        with np.errstate(invalid="ignore", over="ignore"):
            data = numbers.astype(component, copy=False).tobytes()
        return cls(Memory(data), 0, values.shape, False, component, 2 if is_complex else 1)

    @property
    def sizes(self) -> list[int]:
        """The shape without its axes of length 1."""
        return [size for size in self.shape if size != 1] or [1]

    @property
    def type_name(self) -> str:
        return f"{'complex ' if self.width == 2 else ''}{self.component.name}"

    @property
    def promised_bytes(self) -> int:
        """The size of the numbers according to the header."""
        return math.prod(self.shape) * self.width * self.component.itemsize

    @property
    def held_bytes(self) -> int:
        """The size of all that follows the header."""
        return self.blob.size - self.offset

    def rows(self, columns: int) -> BinaryRows:
        """Return the numbers that are present as rows of `columns`, in the order in which they are stored."""
        extent = Extent(self.offset, min(self.promised_bytes, self.held_bytes))
        return BinaryRows(self.blob, (extent,), _stored(self.component), columns)


def with_captures_in_rows(values: NDArray[Any], options: Options) -> NDArray[Any]:
    """Transpose a matrix of captures if they are in its columns.

    MATLAB users keep captures in columns as often as in rows, so the longer axis is taken for time. In a square matrix,
    time runs down the columns.
    """
    has_captures = options.layout == "captures" or min(values.shape, default=0) > MAX_CHANNELS
    return values.T if has_captures and values.ndim == 2 and len(values) >= values.shape[1] else values


def read_array(array: Array, name: str, origin: str, options: Options) -> Contents:
    """Read an array as channels side by side, or as one channel's captures, a row each."""
    if options.datatype is not None and options.datatype.component != array.component.str:
        raise ValueError(
            Message(
                f"the array holds {array.type_name}, but ",
                Option("datatype"),
                f" says {options.datatype.name}; leave the option out",
            )
        )
    sizes = array.sizes
    # An array of a few long columns holds channels, in any format.
    has_rows = len(sizes) > 1 and sizes[0] >= _MIN_GUESSED_CAPTURES and sizes[1] > min(sizes[0], MAX_CHANNELS)
    guessed = options.guess_captures and has_rows and options.layout is None
    if guessed or options.layout == "captures":
        contents = _captures(array, name, origin)
    else:
        contents = _channels(array, name, origin)
    if guessed:
        as_channels = Option("layout", "iq" if array.width == 2 else "real")
        contents.notes.append(Message(as_channels, " would take the captures as channels"))
    if array.held_bytes < array.promised_bytes:
        contents.warnings.append(
            f"the header promises {array.promised_bytes:,} bytes of samples but {array.held_bytes:,} follow; read those"
        )
    elif spare_bytes := array.held_bytes - array.promised_bytes:
        contents.warnings.append(f"{spare_bytes:,} bytes follow the first array; left them out")
    return contents


def _captures(array: Array, name: str, origin: str) -> Contents:
    sizes, width = array.sizes, array.width
    if len(sizes) == 3 and sizes[2] == 2 and width == 1 and not array.fortran_order:  # the last axis is I and Q
        sizes, width = sizes[:2], 2
    count, length = sizes if len(sizes) == 2 else (1, sizes[0])
    most = MAX_CHANNELS if array.fortran_order else _MAX_CAPTURES
    if len(sizes) > 2 or min(sizes) < 1 or count > most:
        raise ValueError(
            f"the array has shape {array.shape}; save a capture in each row, and at most {_MAX_CAPTURES:,} rows "
            f"({MAX_CHANNELS} in Fortran order, which numpy.ascontiguousarray undoes)"
        )
    rows: Rows = array.rows(width)
    if array.fortran_order and count > 1:
        _check_whole(array)
        rows = TransposedRows(array.rows(count * width), width)
    captures = [Capture(row) for row in range(0, rows.count, length)]
    kind = f"{counted(count, 'capture')} of {length:,} {array.type_name} samples"
    layout: Layout = "iq" if width == 2 else "real"
    return Contents(name, rows, kind, origin, layout, captures=captures, untimed=True)


def _channels(array: Array, name: str, origin: str) -> Contents:
    sizes, width = array.sizes, array.width
    if len(sizes) > 2 or min(sizes) < 1 or (len(sizes) == 2 and min(sizes) > MAX_CHANNELS):
        raise ValueError(
            Message(
                f"the array has shape {array.shape}; save one axis of time and at most {MAX_CHANNELS} channels, "
                "or give ",
                Option("layout", "captures"),
            )
        )
    count = max(sizes)  # time is the longer axis
    channels = math.prod(sizes) // count

    rows: Rows = array.rows(channels * width)
    is_planar = (sizes[0] == count) == array.fortran_order  # each channel is stored whole, one after another
    if channels > 1 and is_planar:
        _check_whole(array)
        plane_bytes, stored = array.promised_bytes // channels, _stored(array.component)
        extents = [Extent(array.offset + channel * plane_bytes, plane_bytes) for channel in range(channels)]
        rows = PlanarRows(tuple(BinaryRows(array.blob, (one,), stored, width, readers=channels) for one in extents))
    if channels > 1 and width == 1 and rows.count and is_ramp(first_rows(rows)[:, 0]):
        fault = "the first channel only rises, like a time axis"
        raise ValueError(Message(fault, "; save the samples alone, and give ", Option("rate_hz")))

    channels_of = f"{channels} channels of " if channels > 1 else ""
    kind = f"{channels_of}{rows.count:,} {array.type_name} samples"
    return Contents(name, rows, kind, origin, "iq" if width == 2 else None)


def _check_whole(array: Array) -> None:
    if array.held_bytes < array.promised_bytes:
        raise ValueError(
            f"the header promises {array.promised_bytes:,} bytes but {array.held_bytes:,} follow; copy the file again"
        )


def _stored(component: np.dtype[Any]) -> Datatype:
    # 64 bits is NumPy's default for integers, and says nothing of the ADC's range.
    if component.kind == "f" or component.itemsize == 8:
        return Datatype(component.str, is_complex=False)
    return Datatype.named(f"{component.kind}{8 * component.itemsize}{'_be' if component.str[0] == '>' else ''}")
