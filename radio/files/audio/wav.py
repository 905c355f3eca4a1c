"""WAV files: RIFF, RIFX and RF64, with the chunks that SDR programs add.

libsndfile is not used because it refuses KiwiSDR's files and PCM over 32 bits, and stops at a wrapped size.
"""

import re
import struct
from dataclasses import dataclass, replace
from fractions import Fraction

from radio.datatype import Datatype
from radio.files.audio.riff import Chunks, walk
from radio.files.contents import MAX_CHANNELS, Capture, Contents, Fact, Options, counted
from radio.files.facts.names import hints_in
from radio.files.facts.notes import type_name
from radio.files.facts.stamps import unix_time_s
from radio.files.storage.binary import BinaryRows, File
from radio.messages import Message, Option

MAGICS = (b"RIFF", b"RIFX", b"RF64", b"BW64")

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CODECS = {2: "ADPCM", 6: "A-law", 7: "mu-law", 0x11: "IMA ADPCM", 0x31: "GSM", 0x50: "MPEG", 0x55: "MP3"}
_GPS_WEEK_S = 604_800


@dataclass(frozen=True)
class _Format:
    channels: int
    rate_hz: int
    stored: Datatype
    packed_bytes: int | None
    description: str


def read_wav(file: File, options: Options) -> Contents:
    with file.open() as stream:
        form = stream.read(12)[8:]
        if len(form) == 4 and form != b"WAVE":
            raise ValueError(f"this is a RIFF file of kind {form!r}, not WAV; check the path")
        stream.seek(0)
        chunks = walk(stream, file.size)
    if b"fmt " not in chunks.payloads:
        raise ValueError("the WAV header is cut off or damaged: it has no fmt chunk; copy the file again")
    if not chunks.data:
        raise ValueError("the WAV file has no data chunk, so no samples; record or copy it again")

    fmt = _format(chunks, options.datatype)
    rows = BinaryRows(file, tuple(chunks.data), fmt.stored, fmt.channels, fmt.packed_bytes)
    kind = Message(f"{counted(fmt.channels, 'channel')} of ", fmt.description)
    contents = Contents(file.path.stem, rows, kind, "the WAV header", rate_hz=fmt.rate_hz or None)

    hints = hints_in(file.path.stem)
    capture = _auxi(chunks.payloads.get(b"auxi", b""))
    if fmt.channels % 2 == 0 and hints.is_iq is not False and (capture.center_hz is not None or chunks.is_kiwi):
        contents.layout = "iq"
        contents.center_origin = f"the {'kiwi' if chunks.is_kiwi else 'auxi'} chunk"
        contents.facts.append(Fact("I then Q", contents.center_origin))
    # Drop the chunk's centre for audio, to which the tuned frequency does not apply, and for a name above 4.29 GHz,
    # which the chunk's 32 bits cannot hold.
    if contents.layout is None or (hints.center_hz or 0) >= 1 << 32:
        capture = replace(capture, center_hz=None)
    contents.captures = [capture]
    if len(chunks.kiwi) == 2 and options.rate_hz is None:
        contents.notes += _gps_rate_note(chunks, fmt)
    contents.warnings += chunks.warnings + rows.warnings
    return contents


def _format(chunks: Chunks, override: Datatype | None) -> _Format:
    payload = chunks.payloads[b"fmt "]
    if len(payload) < 16:
        raise ValueError(f"the WAV header is cut off: its fmt chunk has {len(payload)} bytes; copy the file again")
    tag, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{chunks.order}HHIIHH", payload)
    if not any(payload):
        if override is None:
            fault = "the WAV header is blank, as a killed recorder leaves it"
            raise ValueError(Message(fault, "; give ", Option("datatype"), " and ", Option("rate_hz")))
        return _Format(2 if override.is_complex else 1, 0, override, None, _as_given(override))
    if tag == _EXTENSIBLE and len(payload) >= 28:
        (tag,) = struct.unpack_from(f"{chunks.order}I", payload, 24)
        tag = tag if tag & 0xFFFF else tag >> 16  # some RIFX writers swap only the first two bytes
    if tag not in (_PCM, _FLOAT):
        codec = _CODECS.get(tag, f"WAV format {tag:#06x}")
        raise ValueError(f"the samples are {codec}, not linear; convert the file to PCM or float WAV")
    if not 1 <= channels <= 2 * MAX_CHANNELS:
        raise ValueError(f"the WAV header claims {channels} channels, and the limit is {MAX_CHANNELS}; it is damaged")

    width, uneven = divmod(frame_bytes, channels)
    is_whole_float = bits == 8 * width and width in (4, 8)
    fits = is_whole_float if tag == _FLOAT else 0 < bits <= 8 * width <= 64
    is_mostly_padding = 8 * width - bits >= bits + 8  # the padding is at least a byte longer than the sample
    if uneven or not fits or is_mostly_padding:
        raise ValueError(
            f"the WAV header contradicts itself: {channels} channel(s) of {bits}-bit "
            f"{'float' if tag == _FLOAT else 'PCM'} with a block align of {frame_bytes} bytes; save the file again"
        )
    stored = _stored(tag, width, chunks.order)
    words = f"{bits}-bit {'float' if tag == _FLOAT else 'PCM'}"
    packed_bytes = width if width != stored.sample_bytes else None
    if override is not None:
        if override.is_complex and channels == 1:
            channels = 2
        if override.component != stored.component:
            chunks.warnings.append(
                Message(
                    f"the header says {words}, but ", Option("datatype"), f" says {override.name}; followed the option"
                )
            )
            return _Format(channels, rate_hz, override, None, _as_given(override))
    return _Format(channels, rate_hz, stored, packed_bytes, words)


def _as_given(datatype: Datatype) -> Message:
    return Message(f"{type_name(datatype)} as ", Option("datatype"), " says")


def _stored(tag: int, width: int, order: str) -> Datatype:
    if width == 1:
        return Datatype.named("u8")
    if tag == _FLOAT:
        return Datatype(f"{order}f{width}", is_complex=False)
    wide = 1 << (width - 1).bit_length()  # round up to a power of two, so that 24 bits are held in 32
    return Datatype(f"{order}i{wide}", is_complex=False, full_scale=2.0 ** (8 * wide - 1))


def _auxi(payload: bytes) -> Capture:
    """Read the centre and the start time, from SpectraVue's binary form or SDR Console's XML."""
    xml = payload.removeprefix(b"\xff\xfe").removeprefix(b"\xef\xbb\xbf").replace(b"\0", b"").lstrip()
    if re.match(rb"<[?A-Za-z]", xml):  # read as binary, it would give a believable wrong centre
        attributes = dict(re.findall(r'\b(\w{1,40})\s?=\s?"([^"]{0,80})"', xml.decode("latin-1")))
        center, seconds = attributes.get("RadioCenterFreq", ""), attributes.get("UTCSeconds", "")
        time_s = Fraction(seconds) if re.fullmatch(r"[0-9]{9,10}", seconds) else None
        return Capture(center_hz=float(center) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", center) else None, time_s=time_s)
    if len(payload) < 36:
        return Capture()
    year, month, _, day, hour, minute, second, millisecond, center_hz = struct.unpack_from("<8H16xI", payload)
    time_s = unix_time_s(year, month, day, hour, minute, second)
    if time_s is None and any(payload[:16]):
        return Capture()  # some other program's chunk of the same name
    return Capture(center_hz=center_hz or None, time_s=time_s and time_s + Fraction(millisecond % 1000, 1000))


def _gps_rate_note(chunks: Chunks, fmt: _Format) -> list[str]:
    """Return a note with the rate that the GPS stamps give. A KiwiSDR's rate has a fraction that the header drops."""
    (first_bytes, first), (last_bytes, last) = chunks.kiwi
    (first_s, first_ns), (last_s, last_ns) = (struct.unpack("<2xII", stamp) for stamp in (first, last))
    span_s = (last_s - first_s) % _GPS_WEEK_S + (last_ns - first_ns) / 1e9
    if span_s < 1:
        return []
    rate_hz = (last_bytes - first_bytes) / (fmt.channels * (fmt.packed_bytes or fmt.stored.sample_bytes)) / span_s
    if abs(rate_hz - fmt.rate_hz) > 2:
        chunks.warnings.append(f"the GPS stamps give {rate_hz:.0f} samples a second, so samples may have been lost")
        return []
    return [Message(f"the GPS stamps give a rate of {rate_hz:.3f} Hz; give that as ", Option("rate_hz"), " to use it")]
