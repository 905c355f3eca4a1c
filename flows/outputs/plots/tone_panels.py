"""Plots of the frames' tones: frequency against time, or level against frequency."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from decode import Tone
from flows.outputs.plots.figures import COLOURS, label_along
from flows.pipeline.results import Frame
from flows.rig.setup import Setup
from flows.units import format_frequency

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_MARKS = 40_000  # with more marks than this, the grid is made coarser
_NUMBERED_HARMONICS = 30  # how many members of a series are labelled with their order
Source = list[Tone]  # one tone, or the members of a harmonic series


class _Mark(NamedTuple):
    """The tones in one cell of the grid. In an array of marks, these fields are the columns."""

    start_s: float
    end_s: float
    frequency_hz: float
    level_dbfs: float


_START, _END, _FREQUENCY, _LEVEL = range(4)


class ToneMarks:
    """A run's tones, on a grid that grows coarser as it fills."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        low_hz, high_hz = setup.band_hz
        self._cell_s, self._cell_hz = setup.line_s, (high_hz - low_hz) / 1e6
        self._marks: dict[tuple[int, int, bool], _Mark] = {}
        self._end_s = 0.0

    def add(self, frame: Frame) -> None:
        """Take a frame's tones."""
        self._end_s = frame.start_s + frame.duration_s
        for tone in frame.tones:
            mark = _Mark(frame.start_s, self._end_s, tone.frequency_hz, level_dbfs(tone))
            self._mark(tone.status != "ambiguous", mark)
        while len(self._marks) > _MAX_MARKS:
            marks, self._marks = self._marks, {}
            self._cell_s, self._cell_hz = 2 * self._cell_s, 2 * self._cell_hz
            for (*_, confident), mark in marks.items():
                self._mark(confident, mark)

    def _mark(self, confident: bool, mark: _Mark) -> None:
        key = int(mark.start_s / self._cell_s + 1e-6), int(mark.frequency_hz // self._cell_hz), confident
        old = self._marks.get(key, mark)
        start_s, end_s = min(old.start_s, mark.start_s), max(old.end_s, mark.end_s)
        self._marks[key] = _Mark(start_s, end_s, mark.frequency_hz, max(old.level_dbfs, mark.level_dbfs))

    def draw_history(self, figure: "Figure", axes: "Axes", named: list[Source]) -> None:
        """Draw frequency against time."""
        from matplotlib.collections import LineCollection
        from matplotlib.ticker import EngFormatter

        confident, ambiguous = (self._marked(status) for status in (True, False))
        if len(confident):
            segments = list(confident[:, [[_START, _FREQUENCY], [_END, _FREQUENCY]]])
            strokes = LineCollection(
                segments, array=confident[:, _LEVEL], cmap="viridis", linewidths=3, capstyle="projecting"
            )
            figure.colorbar(axes.add_collection(strokes), ax=axes, label="dBFS", pad=0.01)
        if len(ambiguous):
            middles_s = ambiguous[:, [_START, _END]].mean(axis=1)
            axes.plot(middles_s, ambiguous[:, _FREQUENCY], "x", color="0.6", markersize=3, label="ambiguous")
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
        start_s = float(self._setup.first_frame * self._setup.frame_s)
        axes.set(xlim=(start_s, self._end_s), ylim=self._setup.band_hz, xlabel="time (s)")
        axes.set_title("True frequencies, and the strongest tracks", loc="left")
        axes.yaxis.set_major_formatter(EngFormatter("Hz"))
        places = [(self._end_s, first.frequency_hz) for first, *_ in named]
        label_along(axes, "right", places, list(map(_name, named)), COLOURS, gap=0.06)

    def draw_levels(self, axes: "Axes", tones: Sequence[Tone], named: list[Source]) -> None:
        """Draw level against frequency, with the alternatives of one frame's tones."""
        from matplotlib.ticker import EngFormatter

        levels_dbfs = [mark.level_dbfs for mark in self._marks.values()] or [0.0]
        floor_dbfs = min([level_dbfs(tone) - (tone.snr_db or 0) for tone in tones] + [min(levels_dbfs) - 10])
        for confident, colour, label in (False, "0.6", "ambiguous"), (True, "#0072b2", "likely or proven"):
            if len(marks := self._marked(confident)):
                marks_hz, marks_dbfs = marks[:, _FREQUENCY], marks[:, _LEVEL]
                axes.vlines(marks_hz, floor_dbfs, marks_dbfs, color=colour, linewidth=1)
                axes.plot(marks_hz, marks_dbfs, "o" if confident else "x", color=colour, markersize=4, label=label)
        if others := [(hz, level_dbfs(tone)) for tone in tones for hz in tone.alternatives_hz]:
            axes.plot(*np.transpose(others), "+", color="0.6", label="alternative")
        if self._marks:
            axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
        top_dbfs = max(levels_dbfs) + 0.25 * (max(levels_dbfs) - floor_dbfs)  # room for the labels
        axes.set(xlim=self._setup.band_hz, ylim=(floor_dbfs, top_dbfs), xlabel="frequency", ylabel="dBFS")
        axes.set_title("True frequencies, and the strongest tracks" if self._marks else "No tones", loc="left")
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))
        for source, colour in zip(named, COLOURS, strict=False):
            if len(source) > 1:
                _draw_series(axes, source, colour)
        places = [(first.frequency_hz, level_dbfs(first)) for first, *_ in named]
        label_along(axes, "top", places, list(map(_name, named)), COLOURS, gap=0.16)

    def _marked(self, confident: bool) -> NDArray[np.float64]:
        return np.array([mark for (*_, sure), mark in self._marks.items() if sure == confident]).reshape(-1, 4)


def _draw_series(axes: "Axes", members: Source, colour: str) -> None:
    """Join the members of a harmonic series with a line, and number the first few."""
    places = [(tone.frequency_hz, level_dbfs(tone)) for tone in members]
    axes.plot(*np.transpose(places), "o:", color=colour, markersize=4, linewidth=0.8)
    for tone, place in zip(members[:_NUMBERED_HARMONICS], places, strict=False):
        axes.annotate(f"×{tone.harmonic}", place, (4, 3), textcoords="offset points", color=colour, fontsize=7)


def _name(source: Source) -> str:
    first = source[0]
    if len(source) > 1 and first.fundamental_hz:
        return f"{first.track}: {format_frequency(first.fundamental_hz, 7)}\n{len(source)} harmonics"
    return f"{first.track}: {format_frequency(first.frequency_hz, 7)}"


def level_dbfs(tone: Tone) -> float:
    """Return a tone's level, or full scale if it has none."""
    return tone.power_dbfs or 0.0
