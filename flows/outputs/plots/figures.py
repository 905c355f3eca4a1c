"""Making and saving plots, with matplotlib from the `plot` extra."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from flows.errors import BadInputError, RunError
from flows.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLOURS = "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"  # Okabe and Ito's colour-blind palette
_SUFFIXES = ".png", ".svg", ".pdf"


def check_plot_path(path: Path) -> None:
    """Refuse a plot that could not be saved, before the work for it is done."""
    if path.suffix.lower() not in _SUFFIXES:
        raise BadInputError(f"--plot {path}: the name must end in one of {', '.join(_SUFFIXES)}")
    if not path.absolute().parent.is_dir():
        raise BadInputError(f"--plot {path}: there is no folder {path.parent}")
    import_extra("matplotlib.figure", "plot", "--plot")


def new_figure(width_in: float, height_in: float) -> "Figure":
    """Return an empty figure that needs no display."""
    figure: Figure = import_extra("matplotlib.figure", "plot", "--plot").Figure(
        (width_in, height_in), layout="constrained"
    )
    return figure


def save_figure(figure: "Figure", path: Path) -> None:
    """Write the figure in the format that the name says."""
    try:
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise RunError(f"cannot write the plot {path}: {error.strerror}") from None


def label_along(
    axes: "Axes",
    edge: Literal["top", "right"],
    places: Sequence[tuple[float, float]],
    texts: Sequence[str],
    colours: Sequence[str],
    gap: float,
) -> None:
    """Label points from one edge of finished axes, with leader lines. Labels are at least `gap` of that edge apart."""
    on_right = edge == "right"
    along = 1 if on_right else 0  # the coordinate that runs along the edge
    low, high = axes.get_ylim() if on_right else axes.get_xlim()
    order = sorted(range(len(places)), key=lambda number: places[number][along])
    share = -gap / 2
    for rank, number in enumerate(order):
        # Put each label by its point, but after the previous label, and with room left for the remaining ones.
        by_point = (places[number][along] - low) / (high - low)
        latest = 1 - (len(order) - rank - 0.5) * gap
        share = min(max(by_point, share + gap), latest)
        axes.annotate(
            texts[number],
            places[number],
            (1.025, share) if on_right else (share, 0.97),
            textcoords="axes fraction",
            ha="left" if on_right else "center",
            va="center" if on_right else "top",
            color=colours[number],
            fontsize=8,
            annotation_clip=False,
            arrowprops={"arrowstyle": "-", "color": colours[number], "linewidth": 0.5, "shrinkA": 0},
        )
