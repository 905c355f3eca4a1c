"""`-F summary`: at the end of a run, a row for each transmitter."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from decode.bursts.pieces import Burst
from decode.bursts.survey import Survey
from decode.gaps import Gaps
from decode.reports.transmitters import MAX_TRANSMITTERS, Sender, TransmitterList
from flows.outputs.bursts.burst_lines import chosen_format, signal_cells
from flows.outputs.sinks import Sink
from flows.outputs.text.forms import Format
from flows.outputs.text.tables import fixed_row, status_cell
from flows.pipeline.results import JsonLine
from flows.pipeline.surveyor import kept_decimals, printed_width_hz
from flows.units import counted

log = logging.getLogger(__name__)

COLUMNS = [
    *("frequency_hz", "width_hz", "power_dbfs", "snr_db", "first_s", "last_s", "bursts", "duty"),
    *("status", "alternatives_hz", "reason"),
]
_HEADINGS = ("frequency (Hz)", "width", "dBFS", "SNR dB", "first (s)", "last (s)", "bursts", "duty", "status")
_WIDTHS = (15, 9, 6, 6, 9, 9, 6, 7)


class Transmitters:
    """Keeps the list of a run's transmitters."""

    def __init__(self) -> None:
        self._list = TransmitterList()
        self._last: Survey | None = None
        self._gaps, self._seen_s = Gaps(), 0.0

    def write(self, survey: Survey) -> None:
        if self._last and self._last.stop_s < survey.start_s - 1e-9:
            self._gaps.add(self._last.stop_s, survey.start_s)
        for gap_s in survey.gaps_s:
            self._gaps.add(*gap_s)
        self._last = survey
        self._seen_s += survey.stop_s - survey.start_s - self._gaps.within(survey.start_s, survey.stop_s)
        self._count(survey.bursts, self._list)

    def close(self) -> None:
        if forgotten := self._list.forgotten:
            log.warning(
                "the summary holds %s transmitters, and lacks the %s; -F bursts lists everything",
                *(f"{MAX_TRANSMITTERS:,}", counted(forgotten, "faintest one")),
            )

    def rows(self) -> list[JsonLine]:
        """Return the rows in order of frequency, with the bursts that are still on."""
        transmitters = TransmitterList(tuple(self._list.senders))
        self._count(self._last.ongoing if self._last else (), transmitters)
        return list(map(self._row, transmitters.senders))

    def _count(self, bursts: Sequence[Burst], transmitters: TransmitterList) -> None:
        for burst in bursts:
            transmitters.add(burst, self._gaps.within(burst.start_s, burst.start_s + burst.duration_s))

    def _row(self, sender: Sender) -> JsonLine:
        row = {
            "frequency_hz": round(sender.frequency_hz, kept_decimals(sender.width_hz)),
            "width_hz": printed_width_hz(sender.width_hz),
            "power_dbfs": round(sender.power_dbfs, 1),
            "snr_db": round(sender.snr_db, 1),
            "first_s": round(sender.first_s, 9),
            "last_s": round(sender.last_s, 9),
            "bursts": sender.bursts,
            "duty": float(f"{min(sender.on_s / (self._seen_s or math.inf), 1):.3g}"),
            "status": sender.status,
            "alternatives_hz": list(sender.alternatives_hz),
        }
        return row | {"reason": sender.reason} if sender.reason else row


class Summary(Transmitters):
    """Writes the list of transmitters when it is closed, if `wanted` returns true at that time."""

    def __init__(self, sink: Sink[JsonLine], wanted: Callable[[], bool] = lambda: True) -> None:
        super().__init__()
        self._sink, self._wanted = sink, wanted

    def close(self) -> None:
        super().close()
        with closing(self._sink):
            for row in self.rows() if self._wanted() else ():
                self._sink.write(row)


def summary_format(path: Path | None) -> Format:
    """Return the format of the summary that goes to a file, or to standard output."""
    table = Format("\n" + fixed_row(_HEADINGS, _WIDTHS), lambda line: fixed_row(_cells(line), _WIDTHS))
    return chosen_format(path, COLUMNS, table)


def _cells(line: JsonLine) -> list[str]:
    seen = f"{line['first_s']:.3f}", f"{line['last_s']:.3f}", f"{line['bursts']:,}", f"{100 * line['duty']:.3g}%"
    return [*signal_cells(line), *seen, status_cell(line)]
