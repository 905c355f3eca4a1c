"""The folder of cuts: how its files are numbered, and the limit on its size."""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from flows.errors import BadInputError
from flows.outputs.cuts.files import metadata_path, new_file

_NUMBERED = re.compile(r"g(\d{3,15})_")
_RECOUNT_S = 1.0


def cut_name(number: int, frequency_hz: float, rate_hz: float) -> str:
    """Return the name that rtl_433 would give, and from which it reads the frequency and the rate.

    >>> cut_name(1, 433.92e6, 250e3), cut_name(1234, 77.5e3, 8e3)
    ('g001_433.92M_250k.cf32', 'g1234_0.0775M_8k.cf32')
    """
    megahertz = f"{frequency_hz / 1e6:.8f}".rstrip("0").rstrip(".")
    return f"g{number:03}_{megahertz}M_{rate_hz / 1e3:.0f}k.cf32"


class Folder:
    """A folder of cuts. Numbering continues from the highest present, and the size limit counts earlier runs' cuts too.

    Attributes:
        keeps: Whether cuts are kept. If not, each is deleted once the decoder has read it.
    """

    def __init__(self, path: Path, most_bytes: float, *, keeps: bool = True) -> None:
        self.path, self._most_bytes, self.keeps = path, most_bytes, keeps
        self._number = self._bytes = 0
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._count()
        except OSError as error:
            reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise BadInputError(f"-F iq: cannot use the folder {path}: {reason}") from None
        if not os.access(path, os.W_OK | os.X_OK):
            raise BadInputError(f"-F iq: cannot write in {path}; name another folder")

    def has_room(self, size_bytes: int) -> bool:
        """Return whether `size_bytes` more would fit. A full folder is counted again, in case files were removed."""
        may_have_changed = not self.keeps or time.monotonic() > self._counted_s + _RECOUNT_S
        if self._bytes + size_bytes > self._most_bytes and may_have_changed:
            self._count()
        return self._bytes + size_bytes <= self._most_bytes

    def save(self, frequency_hz: float, rate_hz: float, data: memoryview, describe: Callable[[Path], bytes]) -> Path:
        """Write the next pair of files, the samples last, and return their path. Raises OSError as the disk does."""
        self.path.mkdir(parents=True, exist_ok=True)
        while True:
            self._number += 1
            path = self.path / cut_name(self._number, frequency_hz, rate_hz)
            with suppress(FileExistsError):  # another run has taken the name
                with new_file(metadata_path(path)) as file:
                    self._bytes += file.write(describe(path))
                try:
                    with new_file(path) as file:
                        self._bytes += file.write(data)
                except BaseException:
                    metadata_path(path).unlink(missing_ok=True)
                    raise
                return path

    def release(self, path: Path) -> None:
        """Delete a cut that the decoder has finished with, unless the folder keeps its cuts."""
        if not self.keeps:
            path.unlink(missing_ok=True)
            metadata_path(path).unlink(missing_ok=True)

    def _count(self) -> None:
        self._bytes, self._counted_s = 0, time.monotonic()
        with suppress(FileNotFoundError), os.scandir(self.path) as entries:
            for entry in entries:
                if match := _NUMBERED.match(entry.name):
                    self._number = max(self._number, int(match[1]))
                    with suppress(FileNotFoundError):
                        self._bytes += entry.stat().st_size
