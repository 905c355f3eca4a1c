"""NumPy's .npz archives, whose arrays are read in place."""

from functools import partial

from radio.files.arrays.npy import array_in, read_header
from radio.files.arrays.shapes import Array
from radio.files.arrays.variables import Variable, read_variables
from radio.files.contents import MAX_CHANNELS, Contents, Options
from radio.files.storage.archive import members_in
from radio.files.storage.binary import Blob, File

_CHECK_BYTES = 1 << 20


def read_npz(file: File, key: str | None, options: Options) -> Contents:
    members = members_in(file)[0]
    blobs = {name.removesuffix(".npy"): blob for name, blob in members.items() if name.endswith(".npy")}
    if not blobs:
        raise ValueError("the archive holds no NumPy array; save the samples with numpy.savez")
    is_too_many = len(blobs) > MAX_CHANNELS  # reading each array's header reads the archive's whole index again
    if is_too_many and key is None:
        raise ValueError(f"has {len(blobs):,} arrays; choose one by its name, as in {file.path.name}:{min(blobs)}")
    variables = {
        name: Variable(None if is_too_many else _shape(blob, needed=key is None), partial(_checked, blob))
        for name, blob in blobs.items()
    }
    return read_variables(file.path, variables, key, "NumPy array", options)


def _shape(blob: Blob, needed: bool) -> tuple[int, ...] | None:
    """Return an array's shape, or None if it is not plain numbers. A damaged header is an error only if `needed`."""
    try:
        shape, _, dtype, _ = read_header(blob)
    except ValueError:
        if needed:
            raise
        return None
    return shape if dtype.kind in "iufc" else None


def _checked(blob: Blob) -> Array:
    with blob.open() as stream:  # reading to the end verifies the checksum before any output
        while stream.read(_CHECK_BYTES):
            pass
    return array_in(blob)
