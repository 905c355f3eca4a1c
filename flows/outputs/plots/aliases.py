"""The plot of one channel's aliased spectrum."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flows.outputs.plots.figures import label_along
from flows.pipeline.results import ChannelState
from flows.rig.setup import Setup
from flows.units import format_frequency

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Named(NamedTuple):
    """A signal with the label and colour that mark it in every panel of a plot."""

    label: str
    frequency_hz: float
    colour: str


def draw_aliases(axes: "Axes", setup: Setup, state: ChannelState, named: Sequence[Named]) -> None:
    """Draw a channel's spectrum, and mark where some frequencies fold to."""
    from matplotlib.ticker import EngFormatter

    stream, levels_dbfs = state.stream, state.overview.outline_dbfs
    low_hz, high_hz = (edge_hz - stream.center_hz for edge_hz in stream.nyquist_band_hz)
    edges_hz = np.linspace(low_hz, high_hz, len(levels_dbfs) + 1)
    axes.stairs(levels_dbfs, edges_hz, baseline=None, color="0.3", linewidth=0.7)
    channel = setup.channels[stream.name].model(stream)
    offsets_hz = [channel.offset_hz(each.frequency_hz / (1 + 1e-6 * (state.clock_error_ppm or 0))) for each in named]
    colours = [each.colour for each in named]
    for offset_hz, colour in zip(offsets_hz, colours, strict=True):
        axes.axvline(offset_hz, ymax=0.7, color=colour, alpha=0.35, linewidth=3, zorder=0)
    bottom_dbfs, top_dbfs = min(levels_dbfs) - 3, max(levels_dbfs) + 3
    axes.set(xlim=(low_hz, high_hz), ylim=(bottom_dbfs, bottom_dbfs + (top_dbfs - bottom_dbfs) / 0.7), ylabel="dBFS")
    places = [(offset_hz, top_dbfs) for offset_hz in offsets_hz]
    label_along(axes, "top", places, [each.label for each in named], colours, gap=0.04)
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    label = f"{stream.name}\n{format_frequency(stream.rate_hz, 7).replace('Hz', 'S/s')}"
    axes.text(1.01, 0.5, label, transform=axes.transAxes, va="center", fontsize=8, parse_math=False)
