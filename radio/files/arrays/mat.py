"""MATLAB's .mat files, versions 4 to 7. SciPy loads a variable whole, so the samples are held in memory."""

import re
import warnings
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from radio.files.arrays.mat_index import HEADER_BYTES, Entry, v4_entries, v4_entry, v5_entries
from radio.files.arrays.shapes import Array, with_captures_in_rows
from radio.files.arrays.variables import MAX_VARIABLE_BYTES, Variable, read_variables
from radio.files.contents import Contents, Options
from radio.files.storage.binary import File, head

_MAGIC = re.compile(rb"MATLAB \d\.\d MAT")
_HDF5_ENDINGS = (b"\x00\x02IM", b"\x02\x00MI")
_V5_ENDINGS = (b"\x00\x01IM", b"\x01\x00MI")  # of the header: the version, and a mark of the byte order


def is_mat(start: bytes, suffix: str) -> bool:
    """Return whether a file is a MAT-file.

    The extension counts too, since version 4 has no signature, and other programs than MATLAB put any text in the
    header of version 5.
    """
    header = start[:HEADER_BYTES]
    return bool(_MAGIC.match(header) or (suffix == ".mat" and (header.endswith(_V5_ENDINGS) or v4_entry(header))))


def read_mat(file: File, key: str | None, options: Options) -> Contents:
    header = head(file, HEADER_BYTES)
    if header.endswith(_HDF5_ENDINGS):
        raise ValueError("this version 7.3 MAT-file has lost its HDF5 part; copy it again")
    with file.open() as stream:
        entries = list((v4_entries if v4_entry(header) else v5_entries)(stream, file.size))
    if not entries:
        raise ValueError("the MAT-file holds no array; save the samples in it")
    load = lru_cache(maxsize=1)(partial(_load, file))  # SciPy loads all of a struct's fields at once
    variables = {
        ".".join(entry.path): Variable(entry.shape if entry.component else None, partial(_array, entry, load, options))
        for entry in entries
    }
    return read_variables(file.path, variables, key, "MATLAB variable", options)


def _array(entry: Entry, load: Callable[[str], Any], options: Options) -> Array:
    if entry.component is None:
        raise ValueError(
            f"{'.'.join(entry.path)!r} is not plain numbers, but such as logical, text, sparse, a cell or a struct "
            "array; save the samples as a numeric vector or matrix"
        )
    if entry.load_bytes > MAX_VARIABLE_BYTES:
        raise ValueError(
            f"{entry.path[0]!r} takes {entry.load_bytes >> 20:,} MiB, and the limit is {MAX_VARIABLE_BYTES >> 20:,} "
            "MiB; save a part of it, or write it to a raw file with fwrite"
        )
    values = load(entry.path[0])
    try:
        for field in entry.path[1:]:
            values = values[field].item()
    except (ValueError, IndexError) as error:
        raise ValueError(f"the struct {entry.path[0]!r} is damaged; copy the file again") from error
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "iufc" or values.shape != entry.shape:
        raise ValueError(f"{entry.path[0]!r} is damaged, or two variables have that name; save the file again")
    return Array.holding(with_captures_in_rows(values, options), np.dtype(entry.component))


def _load(file: File, name: str) -> Any:
    from scipy.io import loadmat  # slow to import

    try:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(str(file.path), appendmat=False, variable_names=[name], chars_as_strings=False)[name]
    except MemoryError as error:
        raise ValueError(f"{name!r} does not fit in memory; save a part of it") from error
    except Exception as error:  # SciPy's parser raises many different exceptions
        raise ValueError(f"{name!r} cannot be loaded ({error}); copy the file again") from error
