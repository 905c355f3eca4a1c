"""Detecting a file's format, and opening it."""

import re
from collections import Counter
from contextlib import nullcontext
from pathlib import Path
from typing import get_args

from radio.datatype import Datatype
from radio.files.arrays import hdf5, mat, npy
from radio.files.audio import flac, wav
from radio.files.contents import Contents, Layout, Options, errors_naming
from radio.files.facts.precedence import make_recording
from radio.files.instruments import scopes, sdriq, tdms
from radio.files.raw import read_raw
from radio.files.recording import Recording
from radio.files.sigmf import containers as sigmf
from radio.files.sniffing import SNIFF_BYTES, looks_like_text, refuse_other_formats
from radio.files.storage.binary import File, head
from radio.files.table import reader as table
from radio.messages import Message, Option

_WITH_HEADERS = ".wav", ".flac", ".npy", ".npz", ".mat", ".sr", ".h5", ".hdf5", ".tdms", ".sdriq"
_PATH_WITH_KEY = re.compile(r"(.*\.(?:npz|mat|h5|hdf5?|tdms)):(.+)", re.IGNORECASE)


def open_recordings(
    path: Path,
    *,
    rate_hz: float | None = None,
    center_hz: float | None = None,
    datatype: Datatype | None = None,
    layout: Layout | None = None,
    column: str | int | None = None,
    guess_captures: bool = True,
) -> list[Recording]:
    """Open a file: one recording, or several for a SigMF collection or archive.

    The options override what the file or its name says. Nothing is logged; see `Recording.notes` and `warnings`.
    Only headers and the first block are read, except of text, .npz, .mat, HDF5, oscilloscopes' files and compressed
    archives, which are read through.

    Args:
        path: A file, a SigMF recording without its extension, or a folder with one SigMF collection in it.
            `name.npz:key` chooses one of a file's arrays; likewise in a .mat or HDF5 file, or a group in TDMS.
        layout: Whether two channels or columns are I and Q, Q and I, or separate real signals; or "captures".
        column: The one channel to keep: its heading in any case, or its number from 1. I and Q are one channel.
        guess_captures: With no layout, take three or more long rows in an .npz, a .mat or text for successive
            captures, not channels.

    Raises:
        SourceError: The file is missing, damaged or not linear samples, or something must be given as an option.
    """
    options = Options(rate_hz, center_hz, datatype, layout, column, guess_captures)
    with errors_naming(path):
        if layout not in (None, *get_args(Layout)):
            raise ValueError(
                Message(f"{layout!r} is not a layout; give ", Option("layout", "iq"), ", qi, real or captures")
            )
        keyed = None if path.exists() else _PATH_WITH_KEY.fullmatch(str(path))
        file = File.at(Path(keyed[1]) if keyed else _resolved_path(path))
        found = _read(file, keyed[2] if keyed else None, options)
        repeats = Counter(contents.name for contents in found)
        recordings = []
        for number, contents in enumerate(found):
            if repeats[contents.name] > 1:  # the same name in two folders of an archive
                contents.name += f"-{number}"
            with sigmf.naming(contents.name) if len(found) > 1 else nullcontext():
                recordings.append(make_recording(file.path, contents, options))
        return recordings


def _resolved_path(path: Path) -> Path:
    """Return the file that a path stands for: a folder's one SigMF collection, or SigMF without its extension."""
    if path.is_dir():
        collections = sorted(path.glob(f"*{sigmf.COLLECTION}"))
        if len(collections) != 1:
            raise ValueError(f"this is a folder with {len(collections)} SigMF collections; name the files to read")
        return collections[0]
    candidates = (Path(f"{path}{suffix}") for suffix in ("", sigmf.COLLECTION, sigmf.META))
    return next((candidate for candidate in candidates if candidate.exists()), path)


def _read(file: File, key: str | None, options: Options) -> list[Contents]:
    suffix = file.path.suffix.lower()
    lacks_metadata = suffix == sigmf.DATA and options.datatype is not None and not sigmf.has_metadata(file.path)
    if sigmf.is_sigmf(file.path) and not lacks_metadata:
        return sigmf.read_sigmf(file, options)

    start = head(file, SNIFF_BYTES)
    if suffix == ".npz" and start.startswith(b"PK"):
        from radio.files.arrays.npz import read_npz  # zipfile is slow to import

        return [read_npz(file, key, options)]
    if suffix == ".sr" and start.startswith(b"PK"):
        from radio.files.sigrok import read_sigrok

        return [read_sigrok(file, options)]
    if hdf5.is_hdf5(start):
        return [hdf5.read_hdf5(file, key, options)]
    if mat.is_mat(start, suffix):
        return [mat.read_mat(file, key, options)]
    if flac.MAGIC.match(start):
        return [flac.read_flac(file, options)]
    if start.startswith(wav.MAGICS):
        contents = wav.read_wav(file, options)
        if suffix not in (".wav", ".rf64", ".bwf"):
            contents.warnings.append("the file starts with a WAV header, so it is read as WAV in spite of its name")
        return [contents]
    if start.startswith(npy.MAGIC):
        return [npy.read_npy(file, options)]
    if tdms.MAGIC.match(start):
        return [tdms.read_tdms(file, key, options)]
    if sdriq.is_sdriq(start):
        return [sdriq.read_sdriq(file, options)]
    if start and (maker := scopes.scope_maker(file, start, options)):
        return [scopes.read_scope(file, maker, options)]
    refuse_other_formats(start)
    if suffix in table.SUFFIXES or looks_like_text(start):
        if key is not None:
            raise ValueError(f"this is text, which has no array named {key!r}; name the file alone")
        return [table.read_table(file, options)]
    if suffix in _WITH_HEADERS and options.datatype is None:
        fault = f"starts with {start[:6]!r}, not a {suffix} header"
        raise ValueError(Message(fault, "; if it is raw samples, give ", Option("datatype")))
    return [read_raw(file, options)]
