"""A replay as a picture: the recovered band against time, and the aliases from which it was recovered."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flows.daemon.health import Health
from flows.outputs.lines import Line
from flows.outputs.plots.figures import check_plot_path, new_figure, save_figure
from flows.processes.reports import ChannelState
from flows.units import format_frequency

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_MARKS = 40_000
_MAX_NAMED = 6
_MAX_PANELS = 8
_COLOURS = "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"


class Story:
    """A sink that gathers what the plot needs, in bounded memory, and draws it at the end."""

    def __init__(self, path: Path, health: Health) -> None:
        check_plot_path(path)
        self._path, self._health = path, health
        low_hz, high_hz = health.plan.band_hz
        self._cell_s, self._cell_hz = float(health.plan.frame_s), (high_hz - low_hz) / 1e6
        self._marks: dict[tuple[int, int, bool], tuple[float, float, float, float]] = {}
        self._best: tuple[Line, list[ChannelState]] | None = None
        self._end_s = 0.0

    def write(self, line: Line) -> None:
        self._end_s = line["start_s"] + line["duration_s"]
        for tone in line["tones"]:
            self._mark(
                tone["status"] != "ambiguous", (line["start_s"], self._end_s, tone["frequency_hz"], tone["power_dbfs"])
            )
        while len(self._marks) > _MAX_MARKS:
            marks, self._marks = self._marks, {}
            self._cell_s, self._cell_hz = 2 * self._cell_s, 2 * self._cell_hz
            for (*_, sure), mark in marks.items():
                self._mark(sure, mark)
        states = self._health.outlined()
        if states and (self._best is None or _interest(line) > _interest(self._best[0])):
            self._best = line, states

    def _mark(self, sure: bool, mark: tuple[float, float, float, float]) -> None:
        key = int(mark[0] / self._cell_s + 1e-6), int(mark[2] // self._cell_hz), sure
        old = self._marks.get(key, mark)
        self._marks[key] = min(old[0], mark[0]), max(old[1], mark[1]), mark[2], max(old[3], mark[3])

    def close(self) -> None:
        if not self._end_s:
            return
        line, states = self._best or ({"tones": []}, [])
        states = states[:_MAX_PANELS]
        named = sorted(_confident(line), key=lambda tone: -tone["power_dbfs"])[:_MAX_NAMED]
        named.sort(key=lambda tone: tone["frequency_hz"])
        figure = new_figure(11, 4.5 + 1.25 * len(states))
        top, *panels = figure.subplots(1 + len(states), height_ratios=[3.6] + [1] * len(states), squeeze=False)[:, 0]
        self._draw_band(figure, top, line, named)
        for axes, state in zip(panels, states, strict=True):
            _draw_aliases(axes, state, named, self._health.clock_error_ppm(state.stream.name, line))
        if panels:
            panels[0].set_title(
                f"What each channel saw at {line['start_s']:g} s, and where the numbered tones fold to", loc="left"
            )
            panels[-1].set_xlabel("offset from the channel's centre")
        save_figure(figure, self._path)

    def _draw_band(self, figure: "Figure", axes: "Axes", line: Line, named: list[Line]) -> None:
        from matplotlib.collections import LineCollection
        from matplotlib.ticker import EngFormatter

        for sure in False, True:
            marks = np.array([mark for key, mark in self._marks.items() if key[2] == sure]).reshape(-1, 4)
            segments = list(marks[:, [[0, 2], [1, 2]]])
            if sure and segments:
                strokes = LineCollection(
                    segments, array=marks[:, 3], cmap="viridis", linewidths=3, capstyle="projecting"
                )
                figure.colorbar(axes.add_collection(strokes), ax=axes, label="dBFS", pad=0.01)
            elif segments:
                axes.plot(marks[:, :2].mean(axis=1), marks[:, 2], "x", color="0.6", markersize=3, label="ambiguous")
                axes.legend(loc="upper right")
        for number, (tone, colour) in enumerate(zip(named, _COLOURS, strict=False), 1):
            place = line["start_s"] + line["duration_s"] / 2, tone["frequency_hz"]
            text = f"{number}: {format_frequency(tone['frequency_hz'], 7)}"
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
            axes.annotate(
                text, place, (8 + 95 * (number % 3), 4), textcoords="offset points", color=colour, fontsize=8, bbox=box
            )
            axes.plot(*place, "o", markerfacecolor="none", color=colour)
        low_hz, high_hz = self._health.plan.band_hz
        axes.set(xlim=(0, self._end_s), ylim=(low_hz, high_hz), xlabel="time (s)")
        axes.set_title("True frequencies", loc="left")
        axes.yaxis.set_major_formatter(EngFormatter("Hz"))
        axes.grid(alpha=0.25)


def _draw_aliases(axes: "Axes", state: ChannelState, named: list[Line], error_ppm: float) -> None:
    from matplotlib.ticker import EngFormatter

    stream, levels_dbfs = state.stream, state.measured.outline_dbfs
    low_hz, high_hz = (edge_hz - stream.center_hz for edge_hz in stream.nyquist_band_hz)
    axes.stairs(
        levels_dbfs, np.linspace(low_hz, high_hz, len(levels_dbfs) + 1), baseline=None, color="0.3", linewidth=0.7
    )
    for number, (tone, colour) in enumerate(zip(named, _COLOURS, strict=False), 1):
        offset_hz = (
            tone["frequency_hz"] / (1 + 1e-6 * error_ppm) - stream.center_hz + high_hz
        ) % stream.rate_hz - high_hz
        offset_hz = offset_hz if stream.datatype.is_complex else abs(offset_hz)
        axes.axvline(offset_hz, color=colour, alpha=0.35, linewidth=3, zorder=0)
        axes.annotate(
            str(number), (offset_hz, 1), (3, -9), ("data", "axes fraction"), "offset points", color=colour, fontsize=8
        )
    axes.set(xlim=(low_hz, high_hz), ylabel="dBFS")
    axes.margins(y=0.2)
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    label = f"{stream.name}\n{format_frequency(stream.rate_hz, 7).replace('Hz', 'S/s')}"
    axes.text(1.01, 0.5, label, transform=axes.transAxes, va="center", fontsize=8, parse_math=False)


def _confident(line: Line) -> list[Line]:
    return [tone for tone in line["tones"] if tone["status"] != "ambiguous"]


def _interest(line: Line) -> tuple[int, float]:
    tones = _confident(line)
    return len(tones), max((tone["power_dbfs"] for tone in tones), default=0.0)
