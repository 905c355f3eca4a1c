"""The plot of the unfolded band: its spectrum, its waterfall with the bursts outlined, and its transmitters."""

import math
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from decode.bursts.pieces import Burst
from decode.channel import Band
from decode.residues import Tone, sources_of
from flows.outputs.plots.aliases import Named
from flows.outputs.plots.figures import COLOURS, label_along
from flows.outputs.text.tables import status_cell
from flows.outputs.waterfall.history import Coverage, Waterfall
from flows.outputs.waterfall.raster import CONFIDENT, UNSEEN, Window, levels_db
from flows.pipeline.results import Frame, JsonLine
from flows.units import counted, format_frequency

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import SubFigure

_ROWS, _COLUMNS = 380, 900  # slightly fewer than the saved image's pixels, so that resampling drops none
_MARGIN_PIXELS = 2.5  # between a burst and its outline
_MANY_OUTLINES = 150  # with more outlines than this, they fade so that the levels stay visible
_LISTED = 10
_MIN_TOP_DB, _MIN_BOTTOM_DB = 20, -40
_MEAN_COLOUR = "#009e73"
_SPECTRUM_IN, _WATERFALL_IN, _LINE_IN, _LABELS_IN = 1.6, 3.9, 0.19, 1.4  # heights, in inches
_MAX_HOLD_COLOUR, _LATEST_COLOUR, _AMBIGUOUS_COLOUR, _GREYS = "#c8432b", "#0072b2", "#f0a020", ["0.35", "0.8"]
_HEADINGS: tuple[str, ...] = "frequency", "width", "dBFS", "SNR, dB", "first, s", "last, s", "bursts", "duty", "status"
_RIGHT_EDGES = 0.17, 0.27, 0.35, 0.44, 0.53, 0.62, 0.70, 0.78  # as shares of the table; the status follows
_LAST_S = 0.1  # a survey's length


class UnfoldedPlot:
    """Draws all that a waterfall has gathered. Transmitters are numbered from the strongest confident one.

    Attributes:
        named: The strongest transmitters that were on during `frame`, each with a colour.
    """

    def __init__(self, waterfall: Waterfall, coverage: Coverage, band_hz: Band, frame: Frame) -> None:
        self._waterfall, self._coverage, self._band_hz = waterfall, coverage, band_hz
        self._window = Window(coverage.first_s, coverage.newest_s, *band_hz, _ROWS, _COLUMNS)
        rows = sorted(waterfall.transmitters(), key=lambda row: (row["status"] == "ambiguous", -row["power_dbfs"]))
        self._bursts = sum(row["bursts"] for row in rows)
        sources = sources_of([tone for tone in frame.tones if tone.status != "ambiguous"])
        self._series = [members for members in sources if len(members) > 1]
        for members in self._series:
            rows = _merge_series(rows, members, coverage.cell_hz)
        self._count = len(rows)
        active = list(islice((at for at, row in enumerate(rows) if self._was_on(row, frame)), len(COLOURS)))
        colours = dict(zip(active, COLOURS, strict=False))
        self._listed = [
            (Named(str(at + 1), row["frequency_hz"], colours.get(at, _text_colour(row))), row)
            for at, row in enumerate(rows)
            if at < _LISTED or at in active
        ]
        self.named = [named for named, _ in self._listed if named.colour in COLOURS]
        self._heights_in = [_SPECTRUM_IN, _WATERFALL_IN, _LINE_IN * (len(self._listed) + 1)]
        self.height_in = sum(self._heights_in) + _LABELS_IN

    def _was_on(self, row: JsonLine, frame: Frame) -> bool:
        start_s, stop_s = frame.start_s, frame.start_s + frame.duration_s
        if row["status"] == "ambiguous" or row["last_s"] <= start_s or stop_s <= row["first_s"]:
            return False
        half_hz = max(row["width_hz"], self._coverage.cell_hz) / 2
        window = Window(start_s, stop_s, row["frequency_hz"] - half_hz, row["frequency_hz"] + half_hz, columns=8)
        return bool(self._waterfall.peaks(window).max() > CONFIDENT)

    def draw(self, figure: "SubFigure") -> None:
        """Fill a part of a figure that is `height_in` tall."""
        spectrum, waterfall, table = figure.subplots(3, height_ratios=self._heights_in)
        spectrum.sharex(waterfall)
        top_db = self._draw_spectrum(spectrum)
        self._draw_waterfall(figure, waterfall, top_db)
        self._draw_table(table)

    def _draw_spectrum(self, axes: "Axes") -> float:
        window, coverage = self._window, self._coverage
        ending = Window(max(window.stop_s - _LAST_S, window.start_s), window.stop_s, *self._band_hz, columns=_COLUMNS)
        held, last = (self._waterfall.peaks(each) for each in (window, ending))
        held_db, last_db, ambiguous_db = (
            np.nan_to_num(levels_db(pixels, confident=sure))
            for pixels, sure in ((held, True), (last, True), (held, False))
        )
        edges_hz = np.linspace(*self._band_hz, _COLUMNS + 1)
        if last_db.any():
            axes.stairs(last_db, edges_hz, fill=True, color=_LATEST_COLOUR, alpha=0.6, label=f"last {_LAST_S:g} s")
        axes.stairs(held_db, edges_hz, color=_MAX_HOLD_COLOUR, linewidth=0.7, label="max hold", zorder=3)
        if ambiguous_db.any():
            axes.stairs(ambiguous_db, edges_hz, color="0.5", linewidth=0.7, linestyle="--", label="ambiguous")
        top_db = max(5 * math.ceil(max(held_db.max(), ambiguous_db.max()) / 5), _MIN_TOP_DB)
        bottom_db, shown_db = 0.0, float(top_db)
        if (measured := self._waterfall.measured_db(window)) is not None:
            mean_db, trusted_db = measured
            axes.stairs(mean_db, edges_hz, baseline=None, color=_MEAN_COLOUR, linewidth=0.9, label="mean", zorder=4)
            axes.stairs(trusted_db, edges_hz, baseline=None, color="0.3", linewidth=0.6, linestyle=":", label="trusted")
            bottom_db = min(5 * math.floor(max(mean_db.min(), _MIN_BOTTOM_DB) / 5), 0)
            shown_db = max(shown_db, mean_db.max())
        # The headroom is for the transmitters' numbers.
        axes.set(xlim=self._band_hz, ylim=(bottom_db, 1.3 * shown_db), ylabel="dB over the floor")
        axes.tick_params(labelbottom=False)
        axes.grid(alpha=0.25)
        axes.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=5,
            columnspacing=0.8,
            handlelength=1.2,
            frameon=False,
            borderpad=0,
            fontsize=9,
        )
        title = "The unfolded band"
        if coverage.floor_dbfs is not None:
            title += f"; its floor is {coverage.floor_dbfs or 0:.0f} dBFS in {format_frequency(coverage.cell_hz, 2)}"
        axes.set_title(title, loc="left")
        sure = [named for named, row in self._listed if row["status"] != "ambiguous"]
        places = [(each.frequency_hz, float(np.interp(each.frequency_hz, edges_hz[:-1], held_db))) for each in sure]
        for members in self._series:
            members_hz = [tone.frequency_hz for tone in members]
            axes.plot(members_hz, held_db[edges_hz[1:-1].searchsorted(members_hz)], "k.:", linewidth=0.7)
        label_along(axes, "top", places, [each.label for each in sure], [each.colour for each in sure], gap=0.025)
        return float(top_db)

    def _draw_waterfall(self, figure: "SubFigure", axes: "Axes", top_db: float) -> None:
        from matplotlib.collections import PolyCollection
        from matplotlib.colors import LinearSegmentedColormap
        from matplotlib.ticker import EngFormatter

        window = self._window
        pixels = self._waterfall.image(window)
        sure_db = np.where(pixels == UNSEEN, np.nan, np.nan_to_num(levels_db(pixels, confident=True)))
        layers = (
            (sure_db, "viridis"),
            (levels_db(pixels, confident=False), LinearSegmentedColormap.from_list("", _GREYS)),
        )
        edges = *self._band_hz, window.start_s, window.stop_s
        images = [
            axes.imshow(
                db, colours, vmin=0, vmax=top_db, aspect="auto", interpolation="none", origin="lower", extent=edges
            )
            for db, colours in layers
        ]
        figure.colorbar(images[0], ax=axes, label="dB over the floor", pad=0.01, fraction=0.03)
        ended, ongoing, _ = self._waterfall.bursts(window)
        bursts = ended + ongoing
        sure = [self._outline(burst) for burst in bursts if burst.status != "ambiguous"]
        ambiguous = [self._outline(burst) for burst in bursts if burst.status == "ambiguous"]
        alpha = max(0.8 * _MANY_OUTLINES / max(len(sure), _MANY_OUTLINES), 0.3)
        axes.add_collection(PolyCollection(sure, facecolors="none", edgecolors="white", linewidths=0.5, alpha=alpha))
        axes.add_collection(
            PolyCollection(ambiguous, facecolors="none", edgecolors=_AMBIGUOUS_COLOUR, linewidths=0.7, linestyles="--")
        )
        of_all = f", of {self._bursts:,}" if self._bursts > len(bursts) else ""
        notes = [f"{counted(len(bursts), 'burst')} outlined{of_all}"]
        if ambiguous:
            notes.append("grey, in dashes: ambiguous")
        if (pixels == UNSEEN).any():
            notes.append("black: not seen")
        axes.set(xlim=self._band_hz, ylim=edges[2:], ylabel="time (s)", facecolor="black")
        axes.set_title("; ".join(notes), loc="right", fontsize=9)
        axes.xaxis.set_major_formatter(EngFormatter("Hz"))

    def _outline(self, burst: Burst) -> list[tuple[float, float]]:
        half_hz = max(burst.width_hz, self._coverage.cell_hz) / 2 + _MARGIN_PIXELS * self._window.column_hz
        margin_s = _MARGIN_PIXELS * self._window.row_s
        low_hz, high_hz = burst.frequency_hz - half_hz, burst.frequency_hz + half_hz
        start_s, stop_s = burst.start_s - margin_s, burst.start_s + burst.duration_s + margin_s
        return [(low_hz, start_s), (high_hz, start_s), (high_hz, stop_s), (low_hz, stop_s)]

    def _draw_table(self, axes: "Axes") -> None:
        axes.set_axis_off()
        some = f"The {_LISTED} strongest of " if self._count > _LISTED else ""
        more = ", and those marked below" if len(self._listed) > _LISTED else ""
        axes.set_title(some + counted(self._count, "transmitter") + more, loc="left")
        lines = [(Named("", 0, "0.4"), _HEADINGS, "0.4")] if self._listed else []
        lines += [(named, _cells(row), _text_colour(row)) for named, row in self._listed]
        for number, (named, cells, text_colour) in enumerate(lines):
            y = 1 - (number + 0.5) / (len(self._listed) + 1)
            axes.text(0, y, named.label, va="center", color=named.colour, fontsize=9, weight="bold")
            for x, cell in zip(_RIGHT_EDGES, cells, strict=False):
                axes.text(x, y, cell, ha="right", va="center", color=text_colour, fontsize=9)
            axes.text(_RIGHT_EDGES[-1] + 0.02, y, cells[-1], va="center", color=text_colour, fontsize=9)


def _merge_series(rows: list[JsonLine], members: list[Tone], cell_hz: float) -> list[JsonLine]:
    """Keep the first row that a harmonic series has, and note on it how many members there are."""
    own = [row for row in rows if any(abs(row["frequency_hz"] - tone.frequency_hz) < cell_hz for tone in members)]
    return [row | {"harmonics": len(members)} if row in own else row for row in rows if row not in own[1:]]


def _cells(row: JsonLine) -> tuple[str, ...]:
    series = f"; {row['harmonics']} harmonics" if "harmonics" in row else ""
    return (
        format_frequency(row["frequency_hz"], 7),
        format_frequency(row["width_hz"], 3) if row["width_hz"] else "",
        *(f"{row[key]:.1f}" for key in ("power_dbfs", "snr_db")),
        *(f"{row[key]:.3f}" for key in ("first_s", "last_s")),
        *(f"{row['bursts']:,}", f"{100 * row['duty']:.3g}%", status_cell(row, alternatives=False) + series),
    )


def _text_colour(row: JsonLine) -> str:
    return "0.55" if row["status"] == "ambiguous" else "black"
