"""`Rows` that rearrange other rows."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.contents import Rows


@dataclass(frozen=True)
class PlanarRows:
    """`Rows` whose channels are stored separately, as planes. The rows end where the shortest plane ends."""

    planes: tuple[Rows, ...]

    @property
    def count(self) -> int:
        return min(plane.count for plane in self.planes)

    @property
    def columns(self) -> int:
        return len(self.planes) * self.planes[0].columns

    @property
    def datatype(self) -> Datatype:
        return self.planes[0].datatype

    @property
    def seeks(self) -> bool:
        return self.planes[0].seeks

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        with ExitStack() as stack:
            readers = [stack.enter_context(closing(plane.read(first))) for plane in self.planes]
            held = [np.empty(0)] * len(readers)
            while True:
                held = [part if len(part) else next(reader, part) for part, reader in zip(held, readers, strict=True)]
                if not (size := min(map(len, held))):
                    return
                yield np.concatenate([part[:size] for part in held], axis=1, dtype=held[0].dtype)
                held = [part[size:] for part in held]


@dataclass(frozen=True)
class PickedRows:
    """`columns` neighbouring columns of a table, from the one with index `start`."""

    table: Rows
    start: int
    columns: int

    @property
    def count(self) -> int:
        return self.table.count

    @property
    def datatype(self) -> Datatype:
        return self.table.datatype

    @property
    def seeks(self) -> bool:
        return self.table.seeks

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        with closing(self.table.read(first)) as parts:
            yield from (part[:, self.start : self.start + self.columns] for part in parts)


@dataclass(frozen=True)
class TransposedRows:
    """`Rows` of one channel whose captures are stored side by side. Each capture takes a pass through the file."""

    table: Rows
    columns: int

    @property
    def count(self) -> int:
        return self.table.count * self.table.columns // self.columns

    @property
    def datatype(self) -> Datatype:
        return self.table.datatype

    @property
    def seeks(self) -> bool:
        return self.table.seeks

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        capture, skip = divmod(first, self.table.count)
        for start in range(capture * self.columns, self.table.columns, self.columns):
            yield from PickedRows(self.table, start, self.columns).read(skip)
            skip = 0


def picked(rows: Rows, start: int, columns: int) -> Rows:
    """Keep some neighbouring columns. Where channels are stored apart, the others are not even read."""
    if isinstance(rows, PlanarRows) and rows.planes[0].columns == columns:
        return rows.planes[start // columns]
    return PickedRows(rows, start, columns)
