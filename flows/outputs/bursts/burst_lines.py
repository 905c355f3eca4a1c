"""`-F bursts`: a line for each transmission."""

import sys
from dataclasses import dataclass, fields
from pathlib import Path

from decode.bursts.pieces import Burst
from decode.bursts.survey import Survey
from flows.outputs.sinks import Sink
from flows.outputs.text.forms import JSON, Format, csv_of
from flows.outputs.text.tables import fixed_row, status_cell
from flows.pipeline.results import JsonLine
from flows.pipeline.surveyor import burst_line
from flows.units import format_frequency

_HEADINGS = ("start (s)", "length (ms)", "frequency (Hz)", "width", "dBFS", "SNR dB", "status")
_WIDTHS = (11, 11, 15, 9, 6, 6)


@dataclass(frozen=True)
class BurstLines:
    """Writes a line for each burst to a sink of lines, and closes that sink unless it is `shared`."""

    sink: Sink[JsonLine]
    shared: bool = False

    def write(self, survey: Survey) -> None:
        for burst in survey.bursts:
            self.sink.write(burst_line(burst))

    def close(self) -> None:
        if not self.shared:
            self.sink.close()


def chosen_format(path: Path | None, columns: list[str], table: Format) -> Format:
    """A table for a terminal, CSV for a file that is named so, and else JSON Lines."""
    if path and path.suffix.lower() == ".csv":
        return csv_of(columns, lambda line: [list(map(line.get, columns))])
    return table if path is None and sys.stdout.isatty() else JSON


def burst_format(path: Path | None) -> Format:
    """Return the format of the bursts that go to a file, or to standard output."""
    table = Format(fixed_row(_HEADINGS, _WIDTHS), lambda line: fixed_row(_cells(line), _WIDTHS))
    return chosen_format(path, [each.name for each in fields(Burst)], table)


def signal_cells(line: JsonLine) -> list[str]:
    """Return a burst's or a transmitter's frequency, width and levels as a table shows them."""
    width = format_frequency(line["width_hz"], 3) if line["width_hz"] else ""
    return [f"{line['frequency_hz']:,.0f}", width, f"{line['power_dbfs']:.1f}", f"{line['snr_db']:.1f}"]


def _cells(line: JsonLine) -> list[str]:
    status = status_cell(line)
    if "interrupted" in line:
        status += ", interrupted"
    return [f"{line['start_s']:.4f}", f"{1e3 * line['duration_s']:,.2f}", *signal_cells(line), status]
