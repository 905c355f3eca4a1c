"""Writing one recording of a SigMF collection, so that the files can be read whenever the writing stops.

Metadata is replaced whole, and before the samples that it describes. A recording joins the collection once it has
a sample. Each recording may be written by a process of its own.
"""

import fcntl
import hashlib
import json
import math
import os
import re
import time
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.facts.stamps import format_time
from radio.files.sigmf.containers import COLLECTION, DATA, META
from radio.files.sigmf.dataset import MAX_CAPTURES
from radio.source import Stream

VERSION = 1  # of the dealias keys
_COLLECTION_NAME = "rig"
COMMON_KEYS = {
    "core:version": "1.2.5",
    "core:extensions": [{"name": "dealias", "version": f"{VERSION}.0.0", "optional": True}],
    "dealias:version": VERSION,
}
# A stepping receiver starts a capture in every frame, and each capture means rewriting the metadata. Samples are held
# back and written in batches, so that the rewriting takes no more than this share of the time.
_REWRITE_SHARE = 0.05
_MAX_HELD_BYTES = 1 << 26


@dataclass(frozen=True)
class Collection:
    """A folder of recordings.

    Attributes:
        names: The names of all the streams, in order.
        extras: The `dealias:` keys that they share, without the prefix.
    """

    folder: Path
    names: tuple[str, ...]
    extras: Mapping[str, object]

    @property
    def path(self) -> Path:
        return self.folder / f"{_COLLECTION_NAME}{COLLECTION}"

    @property
    def stems(self) -> dict[str, str]:
        """Each stream's file name: safe on any file system, even one that ignores case.

        >>> Collection(Path(), ("../roof/7", "A", "a"), {}).stems
        {'../roof/7': 'roof_7', 'A': 'A', 'a': 'a-2'}
        """
        stems: dict[str, str] = {}
        for name in self.names:
            plain = re.sub(r"[^A-Za-z0-9-]+", "_", name).strip("_-")[:100] or "channel"
            taken = {stem.lower() for stem in stems.values()}
            options = [plain, *(f"{plain}-{number + 2}" for number in range(len(stems)))]
            stems[name] = next(option for option in options if option.lower() not in taken)
        return stems

    def publish(self, stem: str, metadata: bytes) -> None:
        """Replace a recording's metadata, and its hash in the collection."""
        meta_draft, draft = self.folder / f".{stem}.meta.part", self.folder / f".{stem}.collection.part"
        with ExitStack() as exits:
            for path in meta_draft, draft:
                exits.callback(path.unlink, missing_ok=True)
            meta_draft.write_bytes(metadata)
            lock = os.open(self.folder, os.O_RDONLY)
            exits.callback(os.close, lock)
            fcntl.flock(lock, fcntl.LOCK_EX)
            listed = json.loads(self.path.read_bytes())["collection"]["core:streams"] if self.path.exists() else []
            hashes = {entry["name"]: entry["hash"] for entry in listed} | {stem: hashlib.sha512(metadata).hexdigest()}
            streams = [{"name": name, "hash": hashes[name]} for name in self.stems.values() if name in hashes]
            keys = COMMON_KEYS | _prefixed(self.extras) | {"core:streams": streams}
            draft.write_text(json.dumps({"collection": keys}, indent=2) + "\n")
            # Both drafts are already written, so a full disk cannot stop the second rename after the first.
            meta_draft.replace(self.folder / f"{stem}{META}")
            draft.replace(self.path)


class RecordingWriter:
    """One stream's pair of files. The methods raise OSError as the disk does; nothing is ever overwritten.

    Args:
        start_s: The Unix time of the sample whose index is 0.
        extras: The stream's own `dealias:` keys, without the prefix.
    """

    def __init__(self, collection: Collection, stream: Stream, start_s: Fraction, extras: Mapping[str, object]) -> None:
        self._collection, self._stream, self._start_s = collection, stream, start_s
        self._stem = collection.stems[stream.name]
        own = {"channel": stream.name, "passband_hz": stream.passband_hz, "tuning_error_hz": stream.tuning_error_hz}
        self._keys = {
            "core:datatype": stream.datatype.name,
            "core:sample_rate": stream.rate_hz,
            "core:recorder": "dealias",
            "core:collection": _COLLECTION_NAME,
            **COMMON_KEYS,
            **_prefixed({**collection.extras, **own, **extras}),
        }
        self._captures: list[tuple[int, str]] = []  # the first row of each, and its JSON
        self._published = self._rows = 0  # the captures that the metadata on disk has, and the samples taken so far
        self._expected: tuple[int, float] | None = None  # the index and the centre that would continue the capture
        # Each piece is kept with its offset in the file, so that a write that a signal interrupts can be repeated.
        self._held: deque[tuple[int, memoryview]] = deque()
        self._next_rewrite_s = -math.inf
        self._path = collection.folder / f"{self._stem}{DATA}"
        self._file = self._path.open("xb", buffering=0)

    def write(self, samples: NDArray[Any], index: int, center_hz: float) -> None:
        """Append samples, of which the first has this `index`. A jump in the index, or a new centre, starts a capture.

        Raises:
            ValueError: The recording has as many captures as can be read back.
        """
        sample_bytes = self._stream.datatype.sample_bytes
        if (index, center_hz) != self._expected:
            if len(self._captures) >= MAX_CAPTURES:
                raise ValueError(f"it has reached the limit of {MAX_CAPTURES:,} captures; start another recording")
            self._captures.append((self._rows, self._capture(index, center_hz)))
        data = np.ascontiguousarray(_to_full_scale(samples, self._stream.datatype)).reshape(-1).view(np.uint8)
        self._held.append((self._rows * sample_bytes, data.data))
        self._rows, self._expected = self._rows + len(samples), (index + len(samples), center_hz)
        described = self._published == len(self._captures)
        if described or time.monotonic() >= self._next_rewrite_s or self._rows * sample_bytes > self._flush_at_bytes:
            self._flush()

    def close(self) -> None:
        """Write the samples that are held back.

        If that fails, trim the files to whole samples and non-empty captures.
        """
        with self._file:
            try:
                self._flush()
            except OSError:
                with suppress(OSError):
                    self._salvage()
                raise

    @property
    def _flush_at_bytes(self) -> int:
        return self._held[0][0] + _MAX_HELD_BYTES

    def _capture(self, index: int, center_hz: float) -> str:
        keys = {
            "core:sample_start": self._rows,
            "core:global_index": index,
            "core:frequency": center_hz,
            "core:datetime": capture_time(self._start_s + index / Fraction(self._stream.rate_hz)),
        }
        return json.dumps(keys)

    def _flush(self) -> None:
        if self._held and not self._published:  # an empty recording would make the whole collection unreadable
            self._write_at(0, self._held[0][1][: self._stream.datatype.sample_bytes])
        if self._held and self._published < len(self._captures):
            self._publish()
        while self._held:
            self._write_at(*self._held[0])
            self._held.popleft()

    def _write_at(self, offset: int, data: memoryview) -> None:
        while data:
            size = os.pwrite(self._file.fileno(), data, offset)
            offset, data = offset + size, data[size:]

    def _publish(self) -> None:
        began_s = time.monotonic()
        self._collection.publish(self._stem, _metadata(self._keys, (text for _, text in self._captures)))
        self._published = len(self._captures)
        self._next_rewrite_s = began_s + (time.monotonic() - began_s) / _REWRITE_SHARE

    def _salvage(self) -> None:
        if not self._published:
            self._path.unlink()
            return
        rows = os.fstat(self._file.fileno()).st_size // self._stream.datatype.sample_bytes
        self._file.truncate(rows * self._stream.datatype.sample_bytes)
        self._captures = [capture for capture in self._captures if capture[0] < rows]
        if len(self._captures) < self._published:
            self._publish()


def capture_time(time_s: Fraction) -> str:
    """Return a Unix time as `core:datetime` has it, to the nanosecond."""
    time_ns = round(time_s * 10**9)
    return f"{format_time(Fraction(time_ns // 10**9)).removesuffix('Z')}.{time_ns % 10**9:09}Z"


def _prefixed(extras: Mapping[str, object]) -> dict[str, object]:
    return {f"dealias:{key}": value for key, value in extras.items() if value is not None}


def _metadata(keys: Mapping[str, object], captures: Iterable[str]) -> bytes:
    """Return the metadata's JSON. Each capture is already text, which keeps rewriting thousands of them quick."""
    head = json.dumps({"global": keys, "annotations": []}, indent=2).removesuffix("\n}")
    return (head + ',\n  "captures": [\n    ' + ",\n    ".join(captures) + "\n  ]\n}\n").encode()


def _to_full_scale(samples: NDArray[Any], datatype: Datatype) -> NDArray[Any]:
    """Scale samples to SigMF's full scale, which is that of the word: 12-bit codes move to the top of 16 bits."""
    gain = Datatype.named(datatype.name).full_scale / datatype.full_scale
    if samples.dtype.kind == "f":
        return samples if gain == 1 else (samples * gain).astype(samples.dtype)
    if (bits := math.floor(math.log2(gain))) < 1:
        return samples
    limits = np.iinfo(samples.dtype)
    return np.asarray(samples.clip(limits.min >> bits, limits.max >> bits) << bits, samples.dtype)
