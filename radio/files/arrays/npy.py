"""NumPy's .npy arrays. NumPy parses the header; the samples are streamed, and nothing is unpickled."""

import io
import warnings
from dataclasses import replace
from tokenize import TokenError
from typing import Any

import numpy as np

from radio.files.arrays.shapes import Array, read_array
from radio.files.contents import Contents, Options
from radio.files.storage.binary import Blob, File, head

MAGIC = b"\x93NUMPY"

_MAX_HEADER_BYTES = 10_000


def read_npy(file: File, options: Options) -> Contents:
    return read_array(array_in(file), file.path.stem, "the NumPy array", replace(options, guess_captures=False))


def array_in(blob: Blob) -> Array:
    shape, fortran_order, dtype, offset = read_header(blob)
    width = 2 if dtype.kind == "c" else 1
    if dtype.kind not in "iufc" or dtype.itemsize > 8 * width:
        raise ValueError(f"the array holds {dtype.name}, not plain numbers; save it as complex64, float32 or int16")
    component = np.dtype(f"{dtype.str[0]}{dtype.kind.replace('c', 'f')}{dtype.itemsize // width}")
    return Array(blob, offset, shape, fortran_order, component, width)


def read_header(blob: Blob) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """Return the shape, whether the order is Fortran's, the type, and where the numbers start."""
    start = io.BytesIO(head(blob, _MAX_HEADER_BYTES))  # bounded, so that a false header length allocates nothing
    try:
        with warnings.catch_warnings(action="ignore"):
            major, _ = np.lib.format.read_magic(start)
            parse = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            shape, fortran_order, dtype = parse(start)
    # The header is a Python literal, and each stage of its parser fails in its own way.
    except (ValueError, TypeError, IndexError, SyntaxError, TokenError, RecursionError, MemoryError) as error:
        raise ValueError("the .npy header is cut off or damaged; save the array again with numpy.save") from error
    return shape, fortran_order, dtype, start.tell()
