"""What a person at a terminal sees while a rig runs: a table that refreshes in place, or a progress bar."""

import time

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from flows.outputs.text.forms import Format
from flows.outputs.text.tables import TONE_HEADINGS, by_series, remarks, tone_cells
from flows.pipeline.results import JsonLine
from flows.units import counted

_STYLES = {"proven": "bold green", "likely": "green", "ambiguous": "yellow"}
_BAR_AFTER_S = 1.0


class LiveTable:
    """The latest frame's tones on standard output, the strongest first if the screen cannot hold them all."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._line: JsonLine | None = None
        self._console = Console()
        self._live = Live(get_renderable=self._render, console=self._console, refresh_per_second=4)
        self._live.start()

    def write(self, line: JsonLine) -> None:
        self._line = line

    def close(self) -> None:
        self._live.stop()

    def _render(self) -> RenderableType:
        if (line := self._line) is None:
            return Text(f"{self._title}: starting", "dim")
        tones = sorted(line["tones"], key=lambda tone: -tone["power_dbfs"])[: max(self._console.height - 4, 1)]
        table = Table(box=None, header_style="bold", pad_edge=False)
        for heading, width in zip(TONE_HEADINGS, (5, 18, 6, 9, 6, 6, 9), strict=True):
            table.add_column(
                heading,
                justify="left" if heading == "status" else "right",
                min_width=width,
                no_wrap=heading != "status",
            )
        for tone in by_series(sorted(tones, key=lambda tone: tone["frequency_hz"])):
            *cells, status = tone_cells(tone)
            table.add_row(*cells, Text(status, _STYLES[tone["status"]], no_wrap=True, overflow="ellipsis"))
        hidden = len(line["tones"]) - len(tones)
        summary = f"{line['start_s']:.1f} s, {counted(len(line['tones']), 'tone')}"
        if hidden:
            summary += f" ({hidden} weaker not shown)"
        status_line = Text(f"{summary}, {counted(line['unexplained_peaks'], 'unexplained peak')}  ", "dim")
        status_line.append("; ".join(remarks(line)), "red")
        return Group(Text(self._title, "bold"), table, status_line)


class ProgressBar:
    """Shows a replay's progress on standard error, once the replay has run for over a second.

    If the results go to the same terminal, they are printed through it, above the bar.
    """

    def __init__(self, end_s: float, results: Format | None) -> None:
        columns = (
            TextColumn("{task.completed:.1f} of {task.total:.1f} s"),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        self._progress = Progress(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=4, redirect_stdout=False
        )
        self._task = self._progress.add_task("", total=end_s)
        self._results = results
        self._text = results.header if results else ""
        self._first_s: float | None = None
        self._printed_s = 0.0

    def write(self, line: JsonLine) -> None:
        now_s = time.monotonic()
        self._progress.update(self._task, completed=line["start_s"] + line["duration_s"])
        self._first_s = self._first_s or now_s
        if now_s > self._first_s + _BAR_AFTER_S:
            self._progress.start()
        if self._results:
            self._text += self._results.render(line)
        if now_s - self._printed_s > 0.1:  # each print draws the bar again
            self._flush()

    def close(self) -> None:
        if self._progress.live.is_started:
            self._progress.stop()
        self._flush()

    def _flush(self) -> None:
        if self._text:
            self._progress.console.out(self._text, end="", highlight=False)
        self._text, self._printed_s = "", time.monotonic()
