"""`-F spectrum`: the unfolded band's mean power, once a second, as the CSV of rtl_power and hackrf_sweep."""

import logging
import math
import re
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from decode.bursts.survey import Survey
from decode.channel import Band
from decode.reports.rebinning import binned
from decode.residues import Floats
from flows.outputs.sinks import Sink
from flows.outputs.text.forms import Format
from flows.pipeline.results import JsonLine

log = logging.getLogger(__name__)

_INTERVAL_S = 1.0
_MAX_BINS, _ROW_BINS = 16_384, 1024  # 130 kB a second at most, in rows as long as those tools write
_TAIL_BYTES = 1 << 20  # several seconds of rows; a daemon's whole file may be gigabytes
_ROW_TIME = re.compile(r"^(\d{4}-\d\d-\d\d), *(\d\d:\d\d:\d\d)", re.MULTILINE)
SPECTRUM = Format("", lambda line: ", ".join(line["cells"]) + "\n")


class Spectrum:
    """Averages the measured spectrum, and overlays the likely signals, which may be too brief or narrow to show in it.

    Where the receivers are not coherent, there is no measured spectrum, and the signals lie on a receiver's noise
    floor.

    `path` is the file that the sink appends to, if any. Rows that would not come after that file's last get a warning.
    """

    def __init__(self, sink: Sink[JsonLine], band_hz: Band, path: Path | None = None) -> None:
        self._sink, self._path = sink, path
        self._earlier_time = _latest_time(path) if path else None
        self._low_hz = math.floor(band_hz[0])
        self._width_hz = band_hz[1] - self._low_hz
        self._first: Survey | None = None
        self._step_hz = 1
        self._seen_s = self._measured_s = self._noise = 0.0
        self._energy = np.zeros(0)  # of the likely signals, in each bin
        self._measured = np.zeros((2, 0))  # the measured energy, and the least level at which a signal shows
        self._trusted_dbfs: list[float] = []

    def write(self, survey: Survey) -> None:
        if self._first and survey.start_s - self._first.start_s > _INTERVAL_S - 1e-6:
            self._flush()
        if survey.noise_dbfs is None:
            return
        if not self._first:
            self._first = survey
            self._seen_s = self._measured_s = self._noise = 0.0
            cells_per_bin = math.ceil(self._width_hz / survey.cell_hz / _MAX_BINS)
            self._step_hz = math.ceil(round(survey.cell_hz, 3)) * cells_per_bin
            self._energy = np.zeros(math.ceil(self._width_hz / self._step_hz))
            self._measured = np.zeros((2, len(self._energy)))
        self._seen_s += survey.seen_s
        self._noise += 10 ** (survey.noise_dbfs / 10) * self._step_hz * survey.seen_s
        if survey.spectrum:
            edges_hz = self._low_hz + self._step_hz * np.arange(len(self._energy) + 1.0)
            self._measured += survey.spectrum.between(edges_hz) * (self._step_hz * survey.seen_s)
            self._measured_s += survey.seen_s
        for piece in survey.pieces:
            if not piece.doubt:
                bins, power = binned(piece, self._low_hz, self._step_hz, len(self._energy))
                self._energy[bins] += power * (piece.stop_s - piece.start_s)

    def close(self) -> None:
        with closing(self._sink):
            self._flush()
        if self._trusted_dbfs:
            log.info(
                "the spectrum is measured down to %.0f dBFS in most bins, and %.0f where strong signals fold; wide "
                "signals show up to 9 dB further down, and what is lower is only a bound",
                *self._trusted_dbfs,
            )

    def _powers(self) -> Floats:
        if not self._measured_s:
            return (self._energy + self._noise) / self._seen_s
        measured, trusted = self._measured / self._measured_s
        self._trusted_dbfs = (10 * np.log10(np.quantile(trusted, [1 / 2, 1]))).tolist()
        return np.asarray(np.maximum(measured, self._energy / self._seen_s))

    def _flush(self) -> None:
        first, self._first = self._first, None
        if not first or not self._seen_s:
            return
        from_1970 = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(first.start_s, 6))
        moment = datetime.fromisoformat(first.time) if first.time else from_1970
        self._check_order(f"{moment:%Y-%m-%d %H:%M:%S}")
        levels_dbfs = 10 * np.log10(self._powers() + 1e-300)
        for start in range(0, len(levels_dbfs), _ROW_BINS):
            row = levels_dbfs[start : start + _ROW_BINS]
            low_hz = self._low_hz + start * self._step_hz
            span = str(low_hz), str(low_hz + len(row) * self._step_hz), f"{self._step_hz:.2f}"
            cells = [f"{moment:%Y-%m-%d}", f"{moment:%H:%M:%S}", *span, str(round(self._seen_s * first.cell_hz))]
            self._sink.write({"cells": cells + [f"{level:.2f}" for level in row.tolist()]})

    def _check_order(self, time: str) -> None:
        """Warn if the file already has rows as late as these.

        Only a run's first rows are checked, as its own times rise.
        """
        earlier, self._earlier_time = self._earlier_time, None
        if earlier and time <= earlier:
            log.warning(
                "%s already has rows up to %s, and these begin at %s UTC; viewers join rows of one time side by side "
                "and expect times to rise, so give each run its own file",
                *(self._path, earlier, time),
            )


def _latest_time(path: Path) -> str | None:
    """Return the latest time among a file's last rows, as text that sorts by time, or None if it has none."""
    if not path.is_file():  # reading a named pipe would take rows from its real reader
        return None
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            tail = file.read(_TAIL_BYTES).decode(errors="replace")
    except OSError:
        return None
    return max((f"{date} {time}" for date, time in _ROW_TIME.findall(tail)), default=None)
