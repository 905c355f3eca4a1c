"""HDF5 files, including MATLAB's version 7.3 MAT-files. h5py loads a dataset whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.files.arrays.shapes import Array, with_captures_in_rows
from radio.files.arrays.variables import MAX_VARIABLE_BYTES, Variable, read_variables
from radio.files.contents import Contents, Options
from radio.files.formats_extra import INSTALL_FORMATS, parsing
from radio.files.storage.binary import File
from radio.libraries import import_library

_MAGIC, _MATLAB_BYTES = b"\x89HDF\r\n\x1a\n", 512  # MATLAB puts a header of its own first
_WHAT = "this HDF5 file"
_PAIRS = ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")  # the fields of a complex number, in lower case
_NOT_NUMBERS = b"char", b"logical"  # MATLAB stores these classes as integers


def is_hdf5(start: bytes) -> bool:
    return start.startswith(_MAGIC) or start[_MATLAB_BYTES:].startswith(_MAGIC)


def read_hdf5(file: File, key: str | None, options: Options) -> Contents:
    """Read an HDF5 file. Each dataset is a variable named `group.dataset`, and so is each scalar attribute."""
    variables: dict[str, Variable] = {}

    def add_variables(path: str, item: Any) -> None:
        if path.startswith("#"):  # MATLAB keeps the contents of its cell arrays under such paths
            return
        name = path.replace("/", ".")
        if hasattr(item, "dtype"):
            variables[name] = Variable(item.shape if _is_numbers(item) else None, partial(_load, file, path, options))
        for attribute, value in item.attrs.items():
            if (number := np.asarray(value)).size == 1 and number.dtype.kind in "iuf":
                held = partial(Array.holding, number.astype(float), np.dtype(float))
                variables[f"{name}.{attribute}".lstrip(".")] = Variable(number.shape, held)

    with _opened(file) as hdf5:
        add_variables("", hdf5)
        hdf5.visititems(add_variables)
    if not variables:
        raise ValueError(f"{_WHAT} holds no dataset; save the samples in it")
    return read_variables(file.path, variables, key and key.strip("/").replace("/", "."), "dataset", options)


def _complex_fields(dtype: np.dtype[Any]) -> tuple[str, ...]:
    """Return the names of a compound type's real and imaginary parts, or nothing if it is not such a pair."""
    names = dtype.names or ()
    is_pair = tuple(name.lower() for name in names) in _PAIRS and all(dtype[name].kind in "iuf" for name in names)
    return names if is_pair else ()


def _is_numbers(dataset: Any) -> bool:
    """Return whether a dataset is plain numbers that are stored in this file.

    External and virtual datasets are refused, so that a file cannot make us read another that the user did not name.
    """
    is_stored_here = not (dataset.external or dataset.is_virtual or dataset.shape is None)
    is_numeric = dataset.dtype.kind in "iufc" or bool(_complex_fields(dataset.dtype))
    return is_stored_here and is_numeric and dataset.attrs.get("MATLAB_class") not in _NOT_NUMBERS


def _load(file: File, path: str, options: Options) -> Array:
    with _opened(file) as hdf5:
        dataset = hdf5[path]
        is_numbers = _is_numbers(dataset)
        is_from_matlab = "MATLAB_class" in dataset.attrs
        fits = is_numbers and dataset.nbytes <= MAX_VARIABLE_BYTES
        values: NDArray[Any] = np.asarray(dataset[()] if fits else 0)
    if not is_numbers:
        raise ValueError(f"{path!r} is not plain numbers in this file; save the samples as a numeric array")
    if not fits:
        raise ValueError(f"{path!r} is loaded whole, and the limit is {MAX_VARIABLE_BYTES >> 20:,} MiB; save a part")
    component = values.real.dtype
    if fields := _complex_fields(values.dtype):
        component, values = values.dtype[0], values[fields[0]] + 1j * values[fields[1]]
    # MATLAB's axes are stored in reverse.
    return Array.holding(with_captures_in_rows(values.T, options) if is_from_matlab else values, component)


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    h5py = import_library("h5py", INSTALL_FORMATS)
    with parsing(_WHAT), h5py.File(file.path, "r", locking=False) as hdf5:
        yield hdf5
