"""Oscilloscopes' own binary files. RigolWFM reads most makers' formats, and loads a file whole."""

import io
import re
from contextlib import redirect_stderr, redirect_stdout

import numpy as np

from radio.files.arrays.shapes import Array
from radio.files.contents import Contents, Options, counted
from radio.files.formats_extra import INSTALL_FORMATS, parsing
from radio.files.storage.binary import File
from radio.files.table.axis import rate_of_interval_hz
from radio.libraries import import_library
from radio.messages import Message, Option

_MAX_BYTES = 1 << 28  # each byte may become two doubles, a level and a time
# These signatures are checked without the library, so that even if it is missing the file is not taken for raw samples.
_SIGNATURES = {
    "LeCroy": rb".{0,64}WAVEDESC\0",
    "Tektronix": rb"(\x0f\x0f|\xf0\xf0):WFM#|.{0,3}LLWFM|:WFM(P|PRE|O|OUTPRE):",
    "Keysight": rb"AG(01|03|10)....(.\0\0\0|\0\0\0\0.\0\0\0)",
    "Rigol": rb"RG0[13]....(.\0\0\0|\0\0\0\0.\0\0\0)|\xa5\xa5\x38\0(DS|MSO)",
    "Rohde & Schwarz": rb'<\?xml.*<Database.*SaveItemType="Data"',
}
_SUFFIXES = ".wfm", ".trc", ".isf"


def scope_maker(file: File, start: bytes, options: Options) -> str | None:
    """Return the maker of the oscilloscope that saved a file, "an unnamed maker", or None for any other file."""
    if maker := next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), None):
        return maker
    suffix = file.path.suffix.lower()
    # Siglent's format has no signature, but the library recognises its layout.
    if suffix == ".bin" and options.datatype is None:
        try:
            return str(import_library("RigolWFM.wfm", INSTALL_FORMATS).detect_model(str(file.path)))
        except Exception:
            return None
    return "an unnamed maker" if suffix in _SUFFIXES and options.datatype is None else None


def read_scope(file: File, maker: str, options: Options) -> Contents:
    what = f"this oscilloscope file ({maker})"
    if options.datatype is not None:
        raise ValueError(Message(f"{what} says what its samples are; leave ", Option("datatype"), " out"))
    if file.size > _MAX_BYTES:
        raise ValueError(f"{what} is loaded whole, and the limit is {_MAX_BYTES >> 20} MiB; save fewer points")
    wfm = import_library("RigolWFM.wfm", INSTALL_FORMATS)
    with parsing(what), redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
        saved = wfm.Wfm.from_file(str(file.path))
    if not (channels := [channel for channel in saved.channels if channel.volts is not None and len(channel.volts)]):
        raise ValueError(f"{what} has no analogue channel with samples; save it with one switched on")

    first, warnings = channels[0], []
    alike = [c for c in channels if (len(c.volts), c.seconds_per_point) == (len(first.volts), first.seconds_per_point)]
    if len(alike) < len(channels):
        warnings.append(f"{counted(len(channels) - len(alike), 'channel')} of another rate or length; left out")
    if saved.frame_count > 1:
        warnings.append(f"it holds {saved.frame_count:,} triggered frames; read the first")
    volts = np.column_stack([channel.volts for channel in alike])
    return Contents(
        file.path.stem,
        Array.holding(volts, np.dtype(np.float32)).rows(len(alike)),
        f"{counted(len(alike), 'channel')} of {len(volts):,} samples in volts",
        "the oscilloscope's header",
        None if saved.iq_info else "real",
        rate_of_interval_hz(float(first.seconds_per_point)),
        headings=tuple(channel.name.replace("CH ", "CH") for channel in alike),
        warnings=warnings,
    )
