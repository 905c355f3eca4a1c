"""Samples with no header, whose type is in the extension or nowhere."""

from radio.datatype import Datatype
from radio.files.contents import Contents, Options, layout_of
from radio.files.facts.names import hints_in
from radio.files.facts.notes import type_name
from radio.files.sniffing import refuse_misread_floats
from radio.files.storage.binary import BinaryRows, Extent, File
from radio.messages import Message, Option

# Each sample type, and the extensions that stand for it.
_EXTENSIONS = {
    "cu8": "cu8 uc8 complex16u data",  # URH's number counts the bits of I and Q together
    "cs8": "cs8 sc8 c8 ci8 complex16s",
    "cu16": "cu16 complex32u",
    "cs16": "cs16 sc16 c16 ci16 complex32s",
    "cs32": "cs32 sc32 c32 ci32",
    "cf32": "cf32 fc32 cfile complex",
    "cf64": "cf64 fc64",
    **{name: name for name in ("u8", "s8", "u16", "s16", "s32", "f32", "f64")},
}
_TYPES = {f".{extension}": name for name, extensions in _EXTENSIONS.items() for extension in extensions.split()}


def read_raw(file: File, options: Options) -> Contents:
    datatype, origin = _datatype(file, options)
    rows = BinaryRows(file, (Extent(0, file.size),), datatype, 2 if datatype.is_complex else 1)
    refuse_misread_floats(rows)
    kind = f"raw {type_name(datatype)}"
    return Contents(file.path.stem, rows, kind, origin, layout_of(datatype), warnings=rows.warnings)


def _datatype(file: File, options: Options) -> tuple[Datatype, str]:
    suffix = file.path.suffix.lower()
    if options.datatype:
        return options.datatype, Message(Option("datatype"))
    if suffix in _TYPES:
        return Datatype.named(_TYPES[suffix]), "the extension"
    hints = hints_in(file.path.stem)
    if "gqrx" in hints.origin:
        return Datatype.named("cf32"), hints.origin
    missing = Message(Option("datatype"))
    if not (options.rate_hz or hints.rate_hz):
        missing = Message(missing, " and ", Option("rate_hz"))
    clue = f"the extension {suffix}" if suffix else "the name"
    usual_types = "rtl_sdr writes cu8, hackrf_transfer cs8, airspy_rx cs16, GNU Radio mostly cf32"
    raise ValueError(Message(f"{clue} does not tell the sample type; give ", missing, f" ({usual_types})"))
