"""Making and saving plots, with matplotlib from the `plot` extra."""

from pathlib import Path
from typing import TYPE_CHECKING

from flows.errors import BadInputError, RunError
from flows.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
