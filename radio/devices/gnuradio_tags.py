"""The header that a GNU Radio ZeroMQ sink puts before its samples when "Pass Tags" is on."""

import struct

_HEADER = struct.Struct("<HBQQ")  # magic, version, the index of the first item, the number of tags
_MAGIC, _VERSION = 0x5FF0, 1
_TAG_OFFSET_BYTES = 8
_MAX_VALUES = 100_000

# A tag is three serialised values (PMTs), each a type byte and a big-endian body.
# The types with a body of fixed size are true, false, int32, double, complex, null, uint64 and int64.
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_SYMBOL, _UNIFORM_VECTOR = 2, 10
_PAIRS, _SEQUENCES = (7, 9), (8, 12)  # pair and dict; vector and tuple
_ITEM_BYTES = 1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16  # by a uniform vector's subtype: u8, s8 ... s64, f32 ... c64


def has_header(message: memoryview) -> bool:
    """Return whether a message starts with a header's magic and version. Samples can also start so, by chance."""
    return len(message) >= _HEADER.size and _HEADER.unpack_from(message)[:2] == (_MAGIC, _VERSION)


def split_header(message: memoryview) -> tuple[int, memoryview]:
    """Return the index of the message's first item in the stream, and the samples' bytes.

    The header does not state its length, so each tag is walked over.

    Raises:
        ValueError: There is no header, or it is damaged, or its tags hold over 100,000 values.
    """
    if not has_header(message):
        raise ValueError("it has no tag header")
    *_, offset, tags = _HEADER.unpack_from(message)
    position, budget = _HEADER.size, _MAX_VALUES
    try:
        for _ in range(tags):
            position += _TAG_OFFSET_BYTES
            pending = 3  # the values still to skip: the tag's key, its value and its source
            while pending:
                budget -= 1
                if budget < 0:
                    raise ValueError(f"its tags hold over {_MAX_VALUES:,} values")
                position, nested = _skip_value(message, position)
                pending += nested - 1
    except (struct.error, IndexError):
        raise ValueError("its tags are cut short or damaged") from None
    if position > len(message):
        raise ValueError("its tags are cut short or damaged")
    return offset, message[position:]


def _skip_value(message: memoryview, position: int) -> tuple[int, int]:
    """Return where a value's own bytes end, and how many values are nested in it."""
    kind, position = message[position], position + 1
    if kind in _FIXED_BYTES:
        return position + _FIXED_BYTES[kind], 0
    if kind in _PAIRS:
        return position, 2
    if kind in _SEQUENCES:
        return position + 4, struct.unpack_from(">I", message, position)[0]
    if kind == _SYMBOL:
        return position + 2 + struct.unpack_from(">H", message, position)[0], 0
    if kind == _UNIFORM_VECTOR:
        subtype, count, padding = struct.unpack_from(">BIB", message, position)
        return position + 6 + padding + count * _ITEM_BYTES[subtype], 0
    raise ValueError(f"a tag has a value of the unknown type {kind}")
