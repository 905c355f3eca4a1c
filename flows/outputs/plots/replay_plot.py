"""The plot of a replay: the recovered band, and the aliased spectra from which it was recovered."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from decode.residues import Tone, sources_of
from flows.outputs.plots.aliases import Named, draw_aliases
from flows.outputs.plots.figures import COLOURS, check_plot_path, new_figure, save_figure
from flows.outputs.plots.tone_panels import ToneMarks, level_dbfs
from flows.outputs.plots.unfolded import UnfoldedPlot
from flows.outputs.waterfall.history import Waterfall
from flows.pipeline.results import Estimate, Frame
from flows.rig.setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_PANELS = 8
_WIDTH_IN, _TONES_IN, _PANEL_IN = 11, 4.5, 1.25  # inches: the figure's width, and the heights of its panels


class ReplayPlot:
    """A sink that gathers what the plot needs, in bounded memory, and draws it at the end.

    Args:
        waterfall: What is gathered from the run's surveys, if it has any.
    """

    def __init__(self, path: Path, setup: Setup, waterfall: Waterfall | None = None) -> None:
        check_plot_path(path)
        self._path, self._setup, self._waterfall = path, setup, waterfall
        self._marks = ToneMarks(setup)
        self._best: Estimate | None = None
        self._frames = 0

    def write(self, estimate: Estimate) -> None:
        self._frames += 1
        self._marks.add(estimate.frame)
        if self._best is None or _display_rank(estimate) > _display_rank(self._best):
            self._best = estimate

    def close(self) -> None:
        if self._best:
            save_figure(self.figure(self._best), self._path)

    def figure(self, shown: Estimate) -> "Figure":
        """Draw the run so far, with one frame's aliases and the strongest signals named."""
        frame, states = shown.frame, shown.outlined()[:_MAX_PANELS]
        # Captures that carry no times have only an order, which is not worth an axis.
        timed = self._frames > 1 and not self._setup.pitch_frames
        if timed and self._waterfall and self._waterfall.coverage:
            plot = UnfoldedPlot(self._waterfall, self._waterfall.coverage, self._setup.band_hz, frame)
            heights_in = [plot.height_in, _PANEL_IN * len(states) + 0.5]
            figure = new_figure(_WIDTH_IN, sum(heights_in))
            parts = figure.add_gridspec(2, 1, height_ratios=heights_in)
            plot.draw(figure.add_subfigure(parts[0]))
            panels = list(figure.add_subfigure(parts[1]).subplots(len(states), squeeze=False)[:, 0]) if states else []
            named, kind = plot.named, "transmitters"
        else:
            figure = new_figure(_WIDTH_IN, _TONES_IN + _PANEL_IN * len(states))
            ratios = [_TONES_IN] + [_PANEL_IN] * len(states)
            top, *panels = figure.subplots(len(ratios), height_ratios=ratios, squeeze=False)[:, 0]
            named, kind = self._draw_tones(figure, top, frame, timed=timed), "tracks"
        for axes, state in zip(panels, states, strict=True):
            draw_aliases(axes, self._setup, state, named)
        if panels:
            marked = f", and where the numbered {kind} fold to" if named else ""
            panels[0].set_title(f"What each channel saw at {frame.start_s:g} s{marked}", loc="left")
            panels[-1].set_xlabel("offset from the channel's centre")
        return figure

    def _draw_tones(self, figure: "Figure", axes: "Axes", frame: Frame, *, timed: bool) -> list[Named]:
        sources = sources_of(_confident(frame.tones))
        sources.sort(key=lambda source: max(map(level_dbfs, source)), reverse=True)
        sources = sorted(sources[: len(COLOURS)], key=lambda source: source[0].frequency_hz)
        if timed:
            self._marks.draw_history(figure, axes, sources)
        else:
            self._marks.draw_levels(axes, frame.tones, sources)
        axes.grid(alpha=0.25)
        coloured = zip(sources, COLOURS, strict=False)
        return [Named(str(first.track), first.frequency_hz, colour) for (first, *_), colour in coloured]


def _confident(tones: Sequence[Tone]) -> list[Tone]:
    return [tone for tone in tones if tone.status != "ambiguous"]


def _display_rank(estimate: Estimate) -> tuple[bool, int, float]:
    """Rank a frame as the one to show: by having spectra, then by its confident tones, then by its strongest."""
    tones = _confident(estimate.frame.tones)
    return bool(estimate.outlined()), len(tones), max(map(level_dbfs, tones), default=0.0)
