"""Finding the recordings in a SigMF pair, collection or archive. No name in the metadata may lead out of its folder."""

import hashlib
import os
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeAlias

from radio.files.contents import MAX_CHANNELS, Contents, Options
from radio.files.sigmf.dataset import read_dataset
from radio.files.sigmf.metadata import CollectionFile, extras_of, members_of, read_json
from radio.files.storage.binary import Blob, File, head
from radio.messages import Message, Option

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"

_ARCHIVE = re.compile(r"\.sigmf(\.(tar|gz|xz|bz2|zip|tar\.gz))?$", re.IGNORECASE)
_Find: TypeAlias = Callable[[str], Blob | None]
"""Looks up a file by its path inside one folder or archive."""


def is_sigmf(path: Path) -> bool:
    return path.suffix.lower() in (META, DATA, COLLECTION) or bool(_ARCHIVE.search(path.name))


def read_sigmf(file: File, options: Options) -> list[Contents]:
    suffix = file.path.suffix.lower()
    find = partial(_find_on_disk, file)
    if suffix == COLLECTION:
        return _collection(file, "", find, options)
    if suffix == META:
        return [read_dataset(file.path.stem, file, find, {}, options)]
    if suffix == DATA:
        meta = _either_case(file.path.with_suffix(META))
        if meta is None:
            advice = Message("put it beside the data, or give ", Option("datatype"), " and ", Option("rate_hz"))
            raise ValueError(Message(f"{file.path.stem}{META} is missing; ", advice))
        return [read_dataset(file.path.stem, File.at(meta), find, {}, options)]
    return _archive(file, options)


def has_metadata(data: Path) -> bool:
    return _either_case(data.with_suffix(META)) is not None


def _either_case(path: Path) -> Path | None:
    return next((found for found in (path, path.with_suffix(path.suffix.upper())) if found.exists()), None)


def _find_on_disk(named: File, name: str) -> Blob | None:
    """Find a file beside the one that the user named.

    The named file may be a link to anywhere. A file that we find from it must lie within its folder.
    """
    folder = named.path.parent
    path = _either_case(folder / name)
    if path is None:
        return None
    if path != named.path and not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
        raise ValueError(f"{name} is a link that leads outside the folder; copy it in, or open it by its own name")
    return File.at(path)


def _archive(file: File, options: Options) -> list[Contents]:
    from radio.files.storage.archive import members_in  # tarfile and zipfile are slow to import

    members, warnings = members_in(file)
    # macOS adds a "._" file of attributes for each real one.
    names = [name for name in members if not posixpath.basename(name).startswith("._")]
    collections = [name for name in names if name.endswith(COLLECTION)]
    stems = sorted(name.removesuffix(META) for name in names if name.endswith(META))
    if len(collections) == 1:
        found = _collection(members[collections[0]], posixpath.dirname(collections[0]), members.get, options, stems)
    elif 1 <= len(stems) <= MAX_CHANNELS:
        found = [_recording(stem, members.get, {}, options) for stem in stems]
    else:
        cause = "is cut off, and holds" if warnings else "holds"
        raise ValueError(f"the archive {cause} {len(stems)} {META} files; it must hold from 1 to {MAX_CHANNELS}")
    for contents in found:
        contents.warnings += warnings
    return found


def _collection(
    blob: Blob, folder: str, find: _Find, options: Options, stems: list[str] | None = None
) -> list[Contents]:
    """Read a collection's recordings in their listed order.

    In an archive, each recording may be in a folder of its own, so it is also looked up by name among `stems`.
    """
    collection = read_json(blob, CollectionFile)
    found: dict[str, Contents] = {}
    for member in members_of(collection):
        name = member.name.removesuffix(META)
        if not name or name.startswith("/") or ".." in name.split("/") or "\\" in name or "\0" in name:
            raise ValueError(f"core:streams lists {member.name!r}; a recording must be in the collection's own folder")
        stem = posixpath.normpath(posixpath.join(folder, name))
        if stems and stem not in stems:
            stem = next((other for other in stems if posixpath.basename(other) == name), stem)
        if stem in found:
            raise ValueError(f"core:streams lists {name!r} twice; remove one")
        found[stem] = _recording(stem, find, extras_of(collection.keys), options, member.hash)
    return list(found.values())


def _recording(stem: str, find: _Find, inherited: dict[str, object], options: Options, sha512: str = "") -> Contents:
    folder, name = posixpath.split(stem)
    with naming(name):
        meta = find(stem + META)
        if meta is None:
            raise ValueError(f"{stem}{META} is missing; put it beside the collection")
        contents = read_dataset(name, meta, lambda other: find(posixpath.join(folder, other)), inherited, options)
    if sha512 and hashlib.sha512(head(meta, meta.size)).hexdigest() != sha512.lower():
        contents.warnings.append("the metadata does not match its hash in the collection: it was edited, or cut off")
    return contents


@contextmanager
def naming(recording: str) -> Iterator[None]:
    """Add a recording's name to any ValueError, for a file that holds several."""
    try:
        yield
    except ValueError as error:
        raise ValueError(Message(f"recording {recording!r}: ", error)) from error
