"""FLAC files, decoded by libsndfile a block at a time."""

import re
from bisect import bisect_left
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.contents import Contents, Options, counted, datatype_conflict
from radio.files.facts.names import hints_in
from radio.files.formats_extra import INSTALL_FORMATS
from radio.files.storage.binary import File
from radio.libraries import import_library

MAGIC = re.compile(rb"fLaC[\x00\x80]\x00")

_BLOCK_ROWS = 1 << 17
_MAX_TAIL_FRAMES = 1 << 18  # the most that is read past the last seekable sample: four of FLAC's longest blocks
_MAX_FRAMES = 1 << 36  # the header's count has 36 bits; libsndfile gives more than this for one that is not filled in
# For each of libsndfile's subtypes: the bit depth, and the type that holds the samples in its high bits, as for WAV.
_SUBTYPES = {"PCM_S8": (8, "s8"), "PCM_16": (16, "s16"), "PCM_24": (24, "s32")}


@dataclass(frozen=True)
class _FlacRows:
    """`Rows` of a FLAC file. If there are more `columns` than channels, I and Q are interleaved in one channel.

    If the header has no length, libsndfile cannot seek into the end of the file. It can seek up to `last_seekable`.
    """

    file: File
    count: int
    channels: int
    columns: int
    datatype: Datatype
    last_seekable: int
    seeks = True

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        frames = self.columns // self.channels  # audio frames in one row
        dtype = np.dtype(self.datatype.component)
        with _decoding(self.file) as sound:
            for row in range(first, self.count, _BLOCK_ROWS):
                if row == first:
                    position = min(row * frames, self.last_seekable)
                    sound.seek(position)
                    sound.read(row * frames - position, "int16")  # skip the rest of the way by decoding
                wanted = min(_BLOCK_ROWS, self.count - row) * frames
                numbers = sound.read(wanted, "int32" if dtype.itemsize == 4 else "int16")
                if len(numbers) < wanted:
                    raise ValueError(
                        "the FLAC stream is damaged, or got shorter while it was being read; copy it again"
                    )
                yield (numbers >> 8 if dtype.itemsize == 1 else numbers).astype(dtype).reshape(-1, self.columns)


def read_flac(file: File, options: Options) -> Contents:
    with _decoding(file) as sound:
        stated, channels, rate_hz, subtype = sound.frames, sound.channels, sound.samplerate, sound.subtype
    if subtype not in _SUBTYPES:
        raise ValueError("the FLAC samples have neither 8, 16 nor 24 bits; convert the file to WAV")
    bits, type_name = _SUBTYPES[subtype]
    datatype = Datatype.named(type_name)
    if options.datatype is not None and options.datatype.component != datatype.component:
        raise datatype_conflict(f"the FLAC samples have {bits} bits", options.datatype)

    frames, last_seekable, warnings = stated, stated, []
    if stated > _MAX_FRAMES or not _can_read(file, stated - 1):
        first_unseekable = bisect_left(
            range(min(stated, _MAX_FRAMES)), True, key=lambda frame: not _can_read(file, frame)
        )
        last_seekable = max(first_unseekable - 1, 0)
        frames = last_seekable + _count_from(file, last_seekable)
        cause = "was never filled in" if stated > _MAX_FRAMES else f"promises {stated:,} samples"
        warnings.append(f"the header {cause}; read the {frames:,} that can be decoded")
    columns = 2 if channels == 1 and options.datatype and options.datatype.is_complex else channels
    rows = _FlacRows(file, frames * channels // columns, channels, columns, datatype, last_seekable)
    kind = f"{counted(channels, 'channel')} of {bits}-bit PCM"
    contents = Contents(file.path.stem, rows, kind, "the FLAC header", rate_hz=rate_hz or None, warnings=warnings)
    if hints_in(file.path.stem).rate_hz == 1000 * rate_hz:  # the header cannot hold megahertz, so kHz stands for them
        contents.rate_hz = None
        contents.notes.append("the header gives a thousandth of the rate, as is usual for RF in FLAC")
    return contents


def _count_from(file: File, frame: int) -> int:
    """Return how many samples can be decoded from `frame` on.

    They are read one at a time, because a longer read that reaches damage returns nothing.
    """
    count = 0
    with suppress(ValueError), _decoding(file) as sound:
        sound.seek(frame)
        while count < _MAX_TAIL_FRAMES and len(sound.read(1, "int16")):
            count += 1
    return count


def _can_read(file: File, frame: int) -> bool:
    try:
        with _decoding(file) as sound:
            sound.seek(frame)
            return len(sound.read(1, "int16")) == 1
    except ValueError:
        return False


@contextmanager
def _decoding(file: File) -> Iterator[Any]:
    soundfile = import_library("soundfile", INSTALL_FORMATS)
    try:
        with file.open() as stream, soundfile.SoundFile(stream.fileno(), closefd=False) as sound:
            # Soundfile otherwise seeks after each read, which fails at the end of a file with no length.
            sound.seekable = lambda: False
            yield sound
    except soundfile.SoundFileError as error:
        cause = getattr(error, "error_string", str(error)).removeprefix("Error : ").rstrip(".")
        raise ValueError(f"the FLAC stream cannot be decoded ({cause}); copy it again, or convert it to WAV") from error
