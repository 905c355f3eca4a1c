"""One SigMF recording: where its captures lie in the data file, and what they mean."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated

from msgspec import Meta

from radio.datatype import Datatype
from radio.files.contents import Capture, Contents, Options, layout_of
from radio.files.facts.notes import type_name
from radio.files.facts.stamps import parse_time_s
from radio.files.sigmf.metadata import Global, Metadata, Segment, checked, extras_of, read_json
from radio.files.sniffing import SNIFF_BYTES, looks_like_text, refuse_misread_floats, refuse_other_formats
from radio.files.storage.binary import BinaryRows, Blob, Extent, head
from radio.messages import Message, Option

MAX_CAPTURES = 100_000
_TuningError = Annotated[float, Meta(ge=0, le=1e9)]


def read_dataset(
    name: str, meta: Blob, beside: Callable[[str], Blob | None], inherited: dict[str, object], options: Options
) -> Contents:
    """Read the recording `name`.

    Args:
        beside: Finds a file in the same folder as the metadata.
        inherited: The extras of the recording's collection.
    """
    metadata = read_json(meta, Metadata)
    core = checked(metadata.keys, Global, "the global object")
    data = _data(name, core, beside)
    datatype = _datatype(core, options)
    segments = metadata.captures or [Segment()]
    if not segments[0].header_bytes:
        start = head(data, SNIFF_BYTES)
        refuse_other_formats(start)
        if looks_like_text(start):
            raise ValueError(
                "its data file is text, but SigMF's samples are binary; name it .txt to read it as a table"
            )

    warnings = _unsupported(core)
    extents, captures = _locate(segments, core, datatype.sample_bytes * core.num_channels, data.size, warnings)
    rows = BinaryRows(data, extents, datatype, core.num_channels * (2 if datatype.is_complex else 1))
    refuse_misread_floats(rows)
    extras = inherited | extras_of(metadata.keys)
    channels = f"{core.num_channels} channels of " if core.num_channels > 1 else ""
    overridden = Message(" as ", Option("datatype"), " says") if options.datatype else ""
    return Contents(
        name,
        rows,
        Message(channels, type_name(datatype), overridden),
        "the SigMF metadata",
        layout_of(datatype),
        core.sample_rate,
        captures,
        _passband_hz(extras),
        extras,
        checked(extras.get("tuning_error_hz", 0), _TuningError, "dealias:tuning_error_hz"),
        name_is_hint=False,
        warnings=warnings + rows.warnings,
    )


def _data(name: str, core: Global, beside: Callable[[str], Blob | None]) -> Blob:
    if core.dataset and (core.dataset in (".", "..") or any(mark in core.dataset for mark in "/\\:\0")):
        raise ValueError(f"core:dataset is {core.dataset!r}; it must be the bare name of a file beside the metadata")
    data_name = core.dataset or f"{name}.sigmf-data"
    if data := beside(data_name):
        return data
    if core.metadata_only:
        raise ValueError("this is metadata only (core:metadata_only), with no data file; get the samples too")
    raise ValueError(f"its data file {data_name} is missing; put it beside the metadata")


def _datatype(core: Global, options: Options) -> Datatype:
    if options.datatype:
        return options.datatype
    stated = (core.datatype or "").strip().lower()
    try:
        if stated.startswith(("c", "r")):
            return Datatype.named(stated)
    except ValueError:
        pass
    found = "missing" if core.datatype is None else f"{core.datatype!r}, which is not a SigMF type"
    advice = Message("set it to a type such as cf32_le or ri16_le, or give ", Option("datatype"))
    raise ValueError(Message(f"core:datatype is {found}; ", advice))


def _unsupported(core: Global) -> list[str]:
    extensions = core.extensions if isinstance(core.extensions, list) else []
    needed = [extension.name for extension in extensions if not extension.optional and extension.name != "dealias"]
    return [f"the metadata requires the extension {name!r}, which is not supported; ignored it" for name in needed]


def _locate(
    segments: list[Segment], core: Global, row_bytes: int, data_bytes: int, warnings: list[str]
) -> tuple[tuple[Extent, ...], list[Capture]]:
    """Return the byte extent and the facts of each capture that has samples in the data file."""
    if len(segments) > MAX_CAPTURES:
        raise ValueError(f"has {len(segments):,} captures, and the limit is {MAX_CAPTURES:,}; split the recording")
    if any(later.sample_start < earlier.sample_start for earlier, later in pairwise(segments)):
        raise ValueError("the captures are not in order of core:sample_start; sort them")
    # Writers disagree on whether sample_start includes core:offset. Assume that it does, unless it is the smaller.
    base = core.offset if segments[0].sample_start >= core.offset else 0
    starts = [segment.sample_start - base for segment in segments]
    if starts[0]:
        warnings.append(f"no capture describes the first {starts[0]:,} samples; left them out")

    end_byte = data_bytes - core.trailing_bytes
    extents: list[Extent] = []
    captures: list[Capture] = []
    header_bytes = 0
    for number, (segment, start) in enumerate(zip(segments, starts, strict=True)):
        header_bytes += segment.header_bytes
        offset = header_bytes + start * row_bytes
        size = end_byte - offset
        if size < row_bytes:
            if not captures:
                raise ValueError(
                    f"the first sample should be at byte {offset:,}, but the samples end at byte {max(end_byte, 0):,}; "
                    "copy the data file again, or correct the metadata"
                )
            warnings.append(f"the data ends before the last {len(segments) - number} capture(s); it was cut off")
            break
        if number + 1 < len(segments):
            size = min(size, (starts[number + 1] - start) * row_bytes)
        if size:
            extents.append(Extent(offset, size))
            captures.append(_capture(segment, start - starts[0], core, warnings))
    return tuple(extents), captures


def _capture(segment: Segment, row: int, core: Global, warnings: list[str]) -> Capture:
    time_s = parse_time_s(segment.datetime or "")
    if segment.datetime and time_s is None:
        warnings.append("a core:datetime is not a UTC time such as 2026-01-05T09:30:00Z; ignored it")
    center_hz = core.frequency if segment.frequency is None else segment.frequency
    # Later captures are timed against the first capture's global index, which defaults to its sample_start.
    index = segment.sample_start if segment.global_index is None and not row else segment.global_index
    return Capture(row, center_hz, time_s, index)


def _passband_hz(extras: dict[str, object]) -> tuple[float, float] | None:
    if extras.get("passband_hz") is None:
        return None
    low_hz, high_hz = checked(extras["passband_hz"], tuple[float, float], "dealias:passband_hz")
    if not -math.inf < low_hz < high_hz < math.inf:
        raise ValueError(f"dealias:passband_hz is [{low_hz:g}, {high_hz:g}]; it must be [low, high]")
    return low_hz, high_hz
