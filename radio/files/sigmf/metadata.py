"""The JSON of a SigMF recording or collection, checked as far as we use it.

sigmf-python is not used to read, because it maps the whole data file into memory and converts it to floats.
"""

import json
from typing import Annotated, Any, TypeVar

import msgspec

from radio.files.contents import MAX_CHANNELS
from radio.files.sniffing import SNIFF_BYTES, refuse_other_formats
from radio.files.storage.binary import Blob, head
from radio.text import MAX_TEXT_BYTES, decode_text

_Count = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]
_T = TypeVar("_T")


def _core(name: str) -> str:
    return f"core:{name}"


class Extension(msgspec.Struct):
    name: str = "?"
    optional: bool = True


class Global(msgspec.Struct, rename=_core):
    datatype: str | None = None
    sample_rate: float | None = None
    num_channels: Annotated[int, msgspec.Meta(ge=1, le=MAX_CHANNELS)] = 1
    offset: _Count = 0
    trailing_bytes: _Count = 0
    dataset: str | None = None
    metadata_only: bool = False
    extensions: list[Extension] | dict[str, Any] = []  # before version 1.0 it was an object
    frequency: float | None = None  # belongs in a capture, but is often put here


class Segment(msgspec.Struct, rename=_core):
    sample_start: _Count = 0
    header_bytes: _Count = 0
    global_index: _Count | None = None
    frequency: float | None = None
    datetime: str | None = None


class Metadata(msgspec.Struct):
    """A .sigmf-meta file. Annotations are skipped without being built, since there can be millions."""

    keys: dict[str, Any] = msgspec.field(name="global")
    captures: list[Segment] | None = None


class Member(msgspec.Struct):
    name: str
    hash: str = ""


class CollectionFile(msgspec.Struct):
    keys: dict[str, Any] = msgspec.field(name="collection")


def read_json(blob: Blob, kind: type[_T]) -> _T:
    if blob.size > MAX_TEXT_BYTES:
        raise ValueError(f"the metadata has {blob.size:,} bytes, over the limit of {MAX_TEXT_BYTES >> 20} MiB")
    data = head(blob, blob.size)
    refuse_other_formats(data[:SNIFF_BYTES])
    text = decode_text(data)
    try:
        return msgspec.json.decode(text, type=kind, strict=False)
    except msgspec.ValidationError as error:
        raise ValueError(f"the metadata is not valid SigMF: {error}; correct it") from error
    except msgspec.DecodeError:
        return checked(_python_json(text), kind, "the metadata")
    except RecursionError as error:
        raise ValueError("the metadata is nested too deeply to be SigMF; check the path") from error


def _python_json(text: str) -> object:
    """Parse with Python's own parser, which accepts the NaN that Python writes, and names the line of an error."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the metadata is not valid JSON: {error}; correct it, or copy the file again") from error


def checked(value: object, kind: type[_T], where: str) -> _T:
    try:
        return msgspec.convert(value, kind, strict=False)  # some writers give 1e6 for a count, or quote numbers
    except msgspec.ValidationError as error:
        raise ValueError(f"{where} is not valid SigMF: {error}; correct it") from error


def members_of(collection: CollectionFile) -> list[Member]:
    streams = checked(collection.keys.get("core:streams", []), list[Member | tuple[str, str]], "core:streams")
    if not 1 <= len(streams) <= MAX_CHANNELS:
        raise ValueError(f"core:streams lists {len(streams)} recordings; it must list from 1 to {MAX_CHANNELS}")
    return [stream if isinstance(stream, Member) else Member(*stream) for stream in streams]


def extras_of(keys: dict[str, Any]) -> dict[str, object]:
    return {key.removeprefix("dealias:"): value for key, value in keys.items() if key.startswith("dealias:")}
