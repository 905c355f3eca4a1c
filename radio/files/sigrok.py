"""sigrok sessions (.sr), as PulseView and sigrok-cli save them: a zip of settings and numbered chunks of samples.

In `metadata`, the key `analogN` names the channel whose float32 samples are in `analog-1-N-1`, `analog-1-N-2` and on.
The key `probeN` names bit N - 1 of the words in `logic-1-1` and on, which have `unitsize` bytes, the lowest first.
Old files have a single `logic-1`. Channels that were switched off have no key.
"""

import re
from collections.abc import Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.contents import MAX_CHANNELS, Contents, Options, Rows, counted, datatype_conflict
from radio.files.storage.archive import ZipSeries, members_in
from radio.files.storage.binary import BinaryRows, Blob, Extent, File, head
from radio.files.storage.views import PlanarRows
from radio.text import decode_text

_MAX_METADATA_BYTES = 1 << 20  # real metadata has a few hundred bytes
_FLOAT = Datatype.named("f32")
_RATE = re.compile(r"([0-9]{1,15}(?:\.[0-9]{1,15})?) ?([kmg]?)(?:hz)?", re.IGNORECASE)
_SAVE_AGAIN = "save the session again in PulseView or sigrok-cli"


@dataclass(frozen=True)
class _Probe:
    """`Rows` of one bit of each word, as 0.0 and 1.0."""

    words: BinaryRows
    bit: int
    columns = 1
    datatype = _FLOAT

    @property
    def count(self) -> int:
        return self.words.count

    @property
    def seeks(self) -> bool:
        return self.words.seeks

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        byte, shift = divmod(self.bit, 8)
        with closing(self.words.read(first)) as parts:
            yield from ((part[:, byte : byte + 1] >> shift & 1).astype(_FLOAT.component) for part in parts)


def read_sigrok(file: File, options: Options) -> Contents:
    if options.datatype is not None and options.datatype.component != _FLOAT.component:
        raise datatype_conflict("sigrok's samples are floats", options.datatype)
    members = members_in(file)[0]
    keys = _device(members)
    probes, analog = _numbered(keys, "probe"), _numbered(keys, "analog")
    if not 1 <= (count := len(probes) + len(analog)) <= MAX_CHANNELS:
        raise ValueError(f"the metadata names {count:,} channels, and there must be 1 to {MAX_CHANNELS}; {_SAVE_AGAIN}")

    def series(stem: str, stored: Datatype, columns: int) -> BinaryRows:
        names = _chunks(members, stem)
        size = sum(members[name].size for name in names)
        return BinaryRows(ZipSeries(file, names, size), (Extent(0, size),), stored, columns, readers=count)

    planes: list[tuple[str, Rows]] = []
    warnings: list[str] = []
    if probes and _chunks(members, stem := keys.get("capturefile", "logic-1")):
        unit = keys.get("unitsize", "")
        if not (re.fullmatch("[0-9]{1,2}", unit) and min(probes) <= 8 * int(unit)):
            raise ValueError(
                f"the metadata's unitsize of {unit!r} bytes cannot hold probe {min(probes)}; {_SAVE_AGAIN}"
            )
        # Old versions name every probe of the device, and store only the bytes that were in use.
        probes = {number: name for number, name in probes.items() if number <= 8 * int(unit)}
        words = series(stem, Datatype.named("u8"), int(unit))
        planes += [(name, _Probe(words, number - 1)) for number, name in probes.items()]
        warnings += words.warnings
    for number, name in analog.items():
        rows = series(f"analog-1-{number}", _FLOAT, 1)
        planes.append((name, rows))
        warnings += rows.warnings

    planes = [(name, plane) for name, plane in planes if plane.count]
    if not planes:
        raise ValueError("the session holds no samples; record it again")
    if len(planes) < count:
        warnings.append(f"the metadata names {counted(count - len(planes), 'channel')} with no samples; left out")
    if len(lengths := {plane.count for _, plane in planes}) > 1:
        warnings.append(
            f"the channels hold from {min(lengths):,} to {max(lengths):,} samples, so some were cut off or taken at "
            "another rate than the stated one; read together, they end with the shortest"
        )
    logic = sum(isinstance(plane, _Probe) for _, plane in planes)
    kinds = [(logic, "logic probe"), (len(planes) - logic, "analog channel")]
    return Contents(
        file.path.stem,
        PlanarRows(tuple(plane for _, plane in planes)),
        " and ".join(counted(*kind) for kind in kinds if kind[0]),
        "the sigrok metadata",
        "real",
        _rate_hz(keys.get("samplerate", "")),
        headings=tuple(name for name, _ in planes),
        warnings=warnings,
    )


def _device(members: Mapping[str, Blob]) -> dict[str, str]:
    """Return the keys of the metadata's section `[device 1]`."""
    if "metadata" not in members:
        raise ValueError(f"this zip archive has no member 'metadata', so it is not a sigrok session; {_SAVE_AGAIN}")
    if "version" in members and (version := head(members["version"], 16).strip()) not in (b"1", b"2"):
        raise ValueError(f"this is a session of version {version.decode('latin-1')!r}, not 1 or 2; export it as CSV")
    keys, inside = {}, False
    for line in decode_text(head(members["metadata"], _MAX_METADATA_BYTES)).split("\n"):
        if line.startswith("["):
            inside = line.strip() == "[device 1]"
        elif inside:
            key, _, value = line.partition("=")
            keys[key.strip()] = value.strip()
    return keys


def _numbered(keys: Mapping[str, str], stem: str) -> dict[int, str]:
    """Return the values of keys such as `probe1` and `probe2`, by their numbers and in order."""
    matches = (re.fullmatch(rf"{stem}([1-9][0-9]{{0,5}})", key) for key in keys)
    return dict(sorted((int(match[1]), keys[match[0]]) for match in matches if match))


def _chunks(members: Mapping[str, Blob], stem: str) -> tuple[str, ...]:
    """Return the names of a channel's chunks in numerical order, which may differ from their order in the archive."""
    numbered = re.compile(rf"{re.escape(stem)}-[0-9]+")
    names = tuple(f"{stem}-{at + 1}" for at in range(sum(bool(numbered.fullmatch(name)) for name in members)))
    if missing := next((name for name in names if name not in members), None):
        raise ValueError(f"the chunk {missing} is missing, so samples are lost there; {_SAVE_AGAIN}")
    return names or ((stem,) if stem in members else ())


def _rate_hz(text: str) -> float | None:
    """Read "24 MHz". A device that does not know its rate leaves "0 Hz"."""
    if not (match := _RATE.fullmatch(text)):
        return None
    return float(Decimal(match[1]).scaleb({"": 0, "k": 3, "m": 6, "g": 9}[match[2].lower()])) or None
