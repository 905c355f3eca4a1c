"""The messages that cross between roles: a versioned msgpack header, then an array's own bytes.

Anything may arrive on a socket, so everything is checked here. docs/wire.md describes the format.
"""

from collections.abc import Sequence
from typing import Annotated, Any

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from decode.residues import PEAK_COLUMNS
from dsp import Peaks
from dsp.averaging.periodogram import Periodogram
from dsp.correlator.waveform import RUN, Waveform
from dsp.spectrogram import LOWEST_DB, MAX_CLIPPED_SHARES, STEP_DB, Spectrogram
from flows.errors import RefusalError
from flows.pipeline.parts import MAX_DB, Absence, ChannelFrame, Count, Measurement, Overview, address_of
from flows.rig.setup import MAX_AVERAGED_SAMPLES, MAX_BURST_SAMPLES, MAX_FRAME_SAMPLES
from radio.source import Stream

VERSION = 1
MAX_SAMPLES_BYTES = 17 * MAX_FRAME_SAMPLES
MAX_RESIDUES_BYTES = 1 << 20
MAX_HEADER_BYTES = 1 << 14
_MAX_CELLS = 2 * MAX_BURST_SAMPLES
_INFINITE_POWER = 0x7F80  # a periodogram's 16-bit codes from this one up stand for negative or non-finite powers
_MAX_SCALE = 1e9  # the limit on a waveform's scale; its strongest cell is 92 dB over its unit

_COMPONENTS = {"|i1", "|u1"} | {order + code for order in "<>" for code in ("i2", "u2", "i4", "u4", "f4", "f8")}


class Message(Struct, frozen=True, kw_only=True, tag_field="type", tag=str.lower):
    """What every header has."""

    version: int = VERSION


class Samples(Message, frozen=True, kw_only=True):
    """A `ChannelFrame`: its address, and then its samples in the source's own type."""

    stream: Stream
    index: Count
    frame_ns: Annotated[int, Meta(gt=0)]
    gaps: Count = 0
    sent_ns: Count = 0


class Cells(Struct, frozen=True):
    """All of a `Spectrogram` but its levels. `noise_dbfs` is its reference."""

    slices: Annotated[int, Meta(ge=1, le=_MAX_CELLS)]
    bins: Annotated[int, Meta(ge=8, le=_MAX_CELLS)]
    noise_dbfs: Annotated[float, Meta(ge=-MAX_DB, le=MAX_DB)]
    clipped: Annotated[bytes, Meta(max_length=MAX_CLIPPED_SHARES)] = b""
    clicks: Count = 0


class Powers(Struct, frozen=True):
    """All of a `Periodogram` but its powers."""

    bins: Annotated[int, Meta(ge=8, le=2 * MAX_AVERAGED_SAMPLES)]
    reference_dbfs: Annotated[float, Meta(ge=-MAX_DB, le=MAX_DB)]


class Residues(Message, frozen=True, kw_only=True):
    """A `Measurement`: little-endian doubles follow, a row for each of `PEAK_COLUMNS`.

    With `cells`, two more parts follow: the runs of cells that are sent, and their levels. A `Waveform` adds two more.
    With `periodogram`, its powers are the last part.
    """

    frame: Samples
    measured: Overview
    cells: Cells | None = None
    periodogram: Powers | None = None


class Skip(Message, frozen=True, kw_only=True):
    """An `Absence`."""

    channel: str
    start: Count
    stop: Count | None


_encode = msgspec.msgpack.Encoder().encode
_decode_version = msgspec.msgpack.Decoder(msgspec.defstruct("Versioned", [("version", int)])).decode
_decode = msgspec.msgpack.Decoder(Samples | Residues | Skip).decode
_NOTHING = np.zeros(0, np.uint8)


def encode(part: ChannelFrame | Measurement | Absence) -> list[Any]:
    """Return the message that carries a part."""
    if isinstance(part, Absence):
        return pack(Skip(channel=part.channel, start=part.index, stop=part.stop))
    header = Samples(**address_of(part))
    if isinstance(part, ChannelFrame):
        return pack(header, part.samples)
    table = np.array([getattr(part.peaks, column) for column in PEAK_COLUMNS], "<f8")
    shape, powers, more = None, None, []
    if cells := part.spectrogram:
        shape = Cells(cells.slices, cells.bins, cells.reference_dbfs, cells.clipped, cells.clicks)
        more += [np.array([0, len(cells.levels)], "<u4").tobytes(), cells.levels]
        if cells.waveform:
            more += [cells.waveform.codes, cells.waveform.scales]
    if periodogram := part.periodogram:
        powers = Powers(periodogram.bins, periodogram.reference_dbfs)
        more.append(periodogram.powers)
    return [*pack(Residues(frame=header, measured=part.overview, cells=shape, periodogram=powers), table), *more]


def pack(header: Message, payload: NDArray[Any] = _NOTHING) -> list[Any]:
    """Return the two parts of a message. A contiguous payload is not copied."""
    return [_encode(header), np.ascontiguousarray(payload).reshape(-1).view(np.uint8)]


def decode(parts: Sequence[Any]) -> ChannelFrame | Measurement | Absence:
    """Return the part that a message carries.

    Raises:
        RefusalError: It is "oversized", of another "version", or otherwise "malformed".
    """
    if len(parts) < 2:
        raise RefusalError("malformed")
    head, body = memoryview(parts[0]), memoryview(parts[1])
    if len(head) > MAX_HEADER_BYTES:
        raise RefusalError("oversized")
    try:
        if getattr(_decode_version(head), "version", None) != VERSION:
            raise RefusalError("version")
        header: Samples | Residues | Skip = _decode(head)
        periodogram = None
        if isinstance(header, Residues) and header.periodogram:
            *parts, powers = parts
            periodogram = _periodogram(header.periodogram, header.frame, bytes(powers))
        if len(parts) not in ((4, 6) if isinstance(header, Residues) and header.cells else (2,)):
            raise RefusalError("malformed")
        if isinstance(header, Samples):
            return ChannelFrame(**address_of(header), samples=_samples(header.stream, body))
        if isinstance(header, Residues):
            _check_stream(header.frame.stream)
            peaks = _peaks(header, body)
            cells = _spectrogram(header.cells, header.frame, parts[2:]) if header.cells else None
            return Measurement(
                **address_of(header.frame),
                overview=header.measured,
                peaks=peaks,
                spectrogram=cells,
                periodogram=periodogram,
            )
        return Absence(header.channel, header.start, header.stop)
    except (msgspec.DecodeError, ValueError, RecursionError):
        raise RefusalError("malformed") from None


def address_in(parts: Sequence[Any]) -> tuple[str, int] | None:
    """Return the channel and the frame that a refused message was for, if its header tells that much."""
    try:
        header = msgspec.msgpack.decode(memoryview(parts[0]))
        frame = header.get("frame", header)
        return msgspec.convert((frame["stream"]["name"], frame["index"]), tuple[str, Count])
    except (msgspec.DecodeError, ValueError, RecursionError, LookupError, TypeError, AttributeError):
        return None


def _check_stream(stream: Stream) -> None:
    datatype = stream.datatype
    low_hz, high_hz = stream.passband_hz or (0, 1)
    numbers = (
        stream.rate_hz,
        stream.center_hz,
        low_hz,
        high_hz,
        datatype.zero,
        datatype.full_scale,
        stream.tuning_error_hz,
    )
    is_valid = (
        stream.rate_hz > 1e-6 and datatype.full_scale > 1e-30 and low_hz < high_hz and datatype.component in _COMPONENTS
    )
    if not is_valid or not all(abs(number) < 1e16 for number in numbers):
        raise RefusalError("malformed")


def _samples(stream: Stream, body: memoryview) -> NDArray[Any]:
    _check_stream(stream)
    if len(body) > (MAX_FRAME_SAMPLES + MAX_FRAME_SAMPLES // 16) * stream.datatype.sample_bytes:  # room for clock error
        raise RefusalError("oversized")
    return stream.datatype.view(body)


def _spectrogram(cells: Cells, frame: Samples, parts: Sequence[Any]) -> Spectrogram:
    if cells.slices * cells.bins > _MAX_CELLS:
        raise RefusalError("oversized")
    real = not frame.stream.datatype.is_complex
    held_bins = cells.bins // 2 + 1 if real else cells.bins
    levels = _all_levels(bytes(parts[0]), bytes(parts[1]), cells.slices * held_bins)
    waveform = _waveform(bytes(parts[2]), bytes(parts[3]), real=real) if parts[2:] else None
    return Spectrogram(cells.slices, cells.bins, real, cells.noise_dbfs, levels, cells.clipped, cells.clicks, waveform)


def _periodogram(header: Powers, frame: Samples, powers: bytes) -> Periodogram:
    held = header.bins if frame.stream.datatype.is_complex else header.bins // 2 + 1
    if len(powers) != 2 * held or np.frombuffer(powers, "<u2").max() >= _INFINITE_POWER:
        raise RefusalError("malformed")
    return Periodogram(header.bins, header.reference_dbfs, powers)


def _waveform(codes: bytes, scales: bytes, *, real: bool) -> Waveform:
    steps = np.frombuffer(scales, "<f4")
    run_count = (len(codes) + RUN - 1) // RUN
    if len(codes) % (1 if real else 2) or len(steps) != run_count or not (np.abs(steps) < _MAX_SCALE).all():
        raise RefusalError("malformed")
    return Waveform(codes, scales)


def _all_levels(runs: bytes, levels: bytes, count: int) -> bytes:
    """Return a level for every cell. Cells outside the (start, stop) pairs in `runs` get the reference level."""
    # The lengths alternate between a gap and a run.
    lengths = np.diff(np.frombuffer(runs, "<u4").astype(np.intp), prepend=0, append=count)
    if len(runs) % 8 or lengths.min() < 0 or lengths[1::2].sum() != len(levels):
        raise RefusalError("malformed")
    if len(levels) == count:
        return levels
    filled = np.full(count, round(-LOWEST_DB / STEP_DB), np.uint8)
    filled[np.repeat(np.arange(len(lengths)) % 2 == 1, lengths.astype(np.intp))] = np.frombuffer(levels, np.uint8)
    return filled.tobytes()


def _peaks(header: Residues, body: memoryview) -> Peaks:
    if len(body) > MAX_RESIDUES_BYTES:
        raise RefusalError("oversized")
    table = np.frombuffer(body, "<f8").reshape(len(PEAK_COLUMNS), len(body) // (8 * len(PEAK_COLUMNS)))
    rate_hz, overview = header.frame.stream.rate_hz, header.measured
    # The limits on each of PEAK_COLUMNS, in order.
    lowest = np.array([0, 1e-18 * rate_hz, 0, -MAX_DB, -MAX_DB, -MAX_DB, 0, -1])[:, None]
    highest = np.array([rate_hz * 1.001, 1e3 * rate_hz, rate_hz * 2, MAX_DB, MAX_DB, MAX_DB, 1, 2**31])[:, None]
    if not ((lowest <= table) & (table <= highest)).all():
        raise RefusalError("malformed")
    columns: dict[str, Any] = dict(zip(PEAK_COLUMNS, table, strict=True))
    columns |= {"spur": columns["spur"] != 0, "group": columns["group"].astype(np.intp)}
    outline_dbfs = np.array(overview.outline_dbfs, float)
    return Peaks(**columns, bin_hz=overview.bin_hz, outline_dbfs=outline_dbfs, hidden_at_dc=overview.hidden_at_dc)
