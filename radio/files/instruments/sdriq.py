"""SDRangel's .sdriq, as the manual of its File Source plugin describes it: a header of 32 bytes, and then I and Q."""

import struct
import zlib
from dataclasses import replace
from fractions import Fraction

from radio.datatype import Datatype
from radio.files.contents import Capture, Contents, Options, datatype_conflict
from radio.files.storage.binary import BinaryRows, Extent, File, head

_HEADER = struct.Struct("<IQQI4xI")  # the rate, the centre, the time, the bits, and a CRC-32 of all before it
_TYPES = {16: Datatype.named("s16"), 24: replace(Datatype.named("s32"), full_scale=2.0**23)}
_MAX_STAMP_S = 10**11  # a greater stamp is in milliseconds; old versions' seconds stay under this for 3,000 years


def is_sdriq(start: bytes) -> bool:
    """Return whether a file starts with an .sdriq header. It has no signature, so its checksum is tested."""
    if len(start) < _HEADER.size:
        return False
    *_, bits, checksum = _HEADER.unpack_from(start)
    return bits in _TYPES and checksum == zlib.crc32(start[: _HEADER.size - 4])


def read_sdriq(file: File, options: Options) -> Contents:
    rate_hz, center_hz, stamp, bits, _ = _HEADER.unpack(head(file, _HEADER.size))
    if options.datatype is not None and options.datatype.component != _TYPES[bits].component:
        raise datatype_conflict(f"the samples have {bits} bits", options.datatype)
    rows = BinaryRows(file, (Extent(_HEADER.size, file.size - _HEADER.size),), _TYPES[bits], 2)
    time_s = Fraction(stamp, 1000 if stamp > _MAX_STAMP_S else 1) if 0 < stamp < 1000 * _MAX_STAMP_S else None
    return Contents(
        file.path.stem,
        rows,
        f"{bits}-bit I and Q",
        "the SDRangel header",
        "iq",
        rate_hz or None,
        [Capture(center_hz=center_hz, time_s=time_s)],
        warnings=rows.warnings,
    )
