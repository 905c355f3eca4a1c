"""LabVIEW's TDMS files, which npTDMS reads a block at a time."""

import logging
import re
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from radio.datatype import Datatype
from radio.files.contents import Contents, Options, counted, listed
from radio.files.formats_extra import INSTALL_FORMATS, parsing
from radio.files.storage.binary import File
from radio.files.table.axis import Axis, rate_of_interval_hz
from radio.files.table.timing import use_axis
from radio.files.table.titles import Heading, words_in
from radio.libraries import import_library
from radio.messages import Message, Option

MAGIC = re.compile(rb"TDSm.\0\0\0", re.DOTALL)

_WHAT = "this TDMS file"
_BLOCK_NUMBERS = 1 << 20


@dataclass(frozen=True)
class _TdmsRows:
    """`Rows` of some channels of one group, in their own units."""

    file: File
    group: str
    names: tuple[str, ...]
    count: int
    columns: int
    datatype = Datatype.named("f64")
    seeks = True

    def read(self, first: int) -> Generator[NDArray[Any], None, None]:
        step = max(_BLOCK_NUMBERS // self.columns, 1)
        with _opened(self.file) as tdms:
            for row in range(first, self.count, step):
                with parsing(_WHAT):
                    parts = [tdms[self.group][name].read_data(row, min(step, self.count - row)) for name in self.names]
                table = np.column_stack(parts)
                is_complex = self.columns > len(self.names)
                yield table.astype(complex).view(float) if is_complex else table.astype(float)


def read_tdms(file: File, group: str | None, options: Options) -> Contents:
    """Read a group's longest channels. If no group is named, the file must have just one with samples."""
    if options.datatype is not None:
        raise ValueError(Message(f"{_WHAT} says what its samples are; leave ", Option("datatype"), " out"))
    with _opened(file) as tdms, parsing(_WHAT):
        groups = {
            each.name: [c for c in each.channels() if len(c) > 1 and c.dtype.kind in "iufc"] for each in tdms.groups()
        }
        is_cut_off = tdms.file_status.incomplete_final_segment
    if not (names := [name for name, channels in groups.items() if channels]):
        raise ValueError(f"{_WHAT} has no channel of numbers; save the samples in it")
    if group is None and len(names) == 1:
        group = names[0]
    if group is None or group not in names:
        raise ValueError(f"has the groups {listed(names)}; choose one by its name, as in {file.path.name}:{names[0]}")

    times = [channel for channel in groups[group] if _heading(channel).is_time and len(groups[group]) > 1][:1]
    signals = [channel for channel in groups[group] if not any(channel is each for each in times)]
    longest = max(signals, key=len)
    alike = [channel for channel in signals if _sampling_of(channel) == _sampling_of(longest)]
    count, interval_s, is_complex = _sampling_of(longest)
    columns = 2 * len(alike) if is_complex else len(alike)
    rows = _TdmsRows(file, group, tuple(channel.name for channel in alike), count, columns)
    kind = f"{counted(len(alike), 'channel')} of {count:,} samples"
    contents = Contents(file.path.stem, rows, kind, "the TDMS properties", "iq" if is_complex else "real")
    contents.headings = () if is_complex else rows.names
    # LabVIEW gives a waveform whose timing is not known an interval of 1.
    contents.rate_hz = None if interval_s == 1 else rate_of_interval_hz(interval_s)
    if is_cut_off:
        contents.warnings.append("its last segment is cut off; read what is there")
    if len(alike) < len(signals):
        contents.warnings.append(f"{counted(len(signals) - len(alike), 'channel')} of another rate or length; left out")
    for channel in times:
        axis = Axis()
        with closing(_TdmsRows(file, group, (channel.name,), len(channel), 1).read(0)) as parts:
            for part in parts:
                axis.add(part[:, 0])
        use_axis(contents, axis, _heading(channel), repr(channel.name), options)
    return contents


def _heading(channel: Any) -> Heading:
    return Heading(words_in(channel.name))


def _sampling_of(channel: Any) -> tuple[int, float, bool]:
    """Return what channels must share to be read together: length, sample interval, and whether they are complex."""
    interval_s = channel.properties.get("wf_increment", 1.0)
    return len(channel), float(interval_s) if isinstance(interval_s, float) else 1.0, channel.dtype.kind == "c"


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    nptdms = import_library("nptdms", INSTALL_FORMATS)
    import_library("nptdms.log", INSTALL_FORMATS).log_manager.set_level(logging.ERROR)  # its warnings repeat ours
    with file.open() as stream:  # given a path, npTDMS would also trust an index file beside it
        with parsing(_WHAT):
            tdms = nptdms.TdmsFile.open(stream)
        yield tdms
