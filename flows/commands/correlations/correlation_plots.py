"""The plots of `coprime` and `doa`. Each watches the output lines, and keeps a bounded summary of them."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dsp.arrays.geometry import Floats, beam_db, degrees, scan_sines
from flows.outputs.plots.figures import new_figure, save_figure
from flows.pipeline.results import JsonLine

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = {"likely": "tab:green", "ambiguous": "tab:orange"}
_MAX_LINES = 512


class _DecimatedLines:
    """Keeps every n-th line, and doubles n whenever too many are kept."""

    def __init__(self) -> None:
        self.lines: list[JsonLine] = []
        self.count = 0
        self._stride = 1

    def add(self, line: JsonLine) -> None:
        if self.count % self._stride == 0:
            self.lines.append(line)
        self.count += 1
        if len(self.lines) > _MAX_LINES:
            self.lines, self._stride = self.lines[::2], 2 * self._stride


class SpectrumPlot:
    """The mean spectrum of the frames at the first tuning, with the tones and the predicted ghost peaks."""

    def __init__(self) -> None:
        self._marks = _DecimatedLines()
        self._frequency_hz = self._power = self._variance = np.zeros(0)
        self._weight = 0.0

    def add(self, line: JsonLine) -> None:
        frequency_hz, power, sigma = (np.array(line["spectrum"][key]) for key in ("frequency_hz", "power", "sigma"))
        if not self._weight:
            self._frequency_hz = frequency_hz
            self._power = 0 * power
            self._variance = 0 * sigma
        bin_hz = line["nyquist_rate_hz"] / len(frequency_hz)
        if len(frequency_hz) == len(self._frequency_hz) and abs(frequency_hz[0] - self._frequency_hz[0]) < bin_hz:
            self._power += line["duration_s"] * power
            self._variance += (line["duration_s"] * sigma) ** 2
            self._weight += line["duration_s"]
            self._marks.add({key: line[key] for key in ("tones", "congruent", "factors")})

    def save(self, path: Path) -> None:
        figure = new_figure(10, 4.5)
        axes = figure.subplots()
        scale, unit = (1e6, "MHz") if np.abs(self._frequency_hz).max() > 2e6 else (1e3, "kHz")
        noise_bound = np.maximum(3 * np.sqrt(self._variance) / self._weight, 1e-30)
        bottom = np.median(noise_bound) / 10
        power_db, noise_bound_db = (
            10 * np.log10(np.maximum(row, bottom)) for row in (self._power / self._weight, noise_bound)
        )
        frequency = self._frequency_hz / scale
        axes.fill_between(
            frequency, 10 * np.log10(bottom), noise_bound_db, color="0.8", step="mid", label="3σ of the noise"
        )
        axes.plot(frequency, power_db, linewidth=0.7, label="spectrum")
        for status, colour in _COLOURS.items():
            tones = [tone for line in self._marks.lines for tone in line["tones"] if tone["status"] == status]
            if tones:
                places = [tone["frequency_hz"] / scale for tone in tones]
                axes.plot(places, [tone["power_dbfs"] for tone in tones], "o", color=colour, mfc="none", label=status)
        ghosts_hz = [hz for line in self._marks.lines for pair in line["congruent"] for hz in pair["ghosts_hz"]]
        if ghosts_hz:
            ghosts = np.unique(ghosts_hz) / scale
            edge = axes.get_xaxis_transform()
            axes.plot(ghosts, np.full(len(ghosts), 0.98), "v", color="tab:red", transform=edge, label="ghost")
        p, q = self._marks.lines[0]["factors"]
        axes.set(xlabel=f"frequency ({unit})", ylabel="power (dBFS)", title=f"Co-prime spectrum, P = {p} and Q = {q}")
        axes.set_ylim(10 * np.log10(bottom), max(power_db.max(), noise_bound_db.max()) + 8)
        axes.margins(x=0)
        axes.ticklabel_format(useOffset=False)
        figure.legend(loc="outside lower center", ncols=5, frameon=False)
        save_figure(figure, path)


class DirectionsPlot:
    """Each source's power against its direction, and the directions against time if there are several blocks."""

    def __init__(self) -> None:
        self._blocks = _DecimatedLines()

    def add(self, line: JsonLine) -> None:
        self._blocks.add(line)

    def save(self, path: Path) -> None:
        lines = self._blocks.lines
        figure = new_figure(10, 7 if len(lines) > 1 else 4)
        panels = figure.subplots(min(len(lines), 2), sharex=True, squeeze=False)[:, 0]
        noise_db = float(np.median([line["noise_dbfs"] for line in lines]))
        panels[0].axhline(noise_db, color="0.6", linestyle="--", label="noise")
        for status, colour in _COLOURS.items():
            found = [(line, source) for line in lines for source in line["sources"] if source["status"] == status]
            if not found:
                continue
            angle, sigma, power = (
                np.array([source[key] for _, source in found]) for key in ("angle_deg", "sigma_deg", "power_dbfs")
            )
            panels[0].errorbar(angle, power, xerr=2 * sigma, fmt=".", color=colour, label=f"{status}, ±2σ")
            if len(panels) > 1:
                panels[1].plot(angle, [line["start_s"] for line, _ in found], ".", color=colour)
        sources = [source for line in lines for source in line["sources"]]
        if others := [(angle, source["power_dbfs"]) for source in sources for angle in source["alternatives_deg"]]:
            panels[0].plot(*np.transpose(others), "x", color=_COLOURS["ambiguous"], label="alternative")
        panels[0].set(ylabel="power (dBFS)", title="Directions of arrival")
        panels[0].margins(y=0.2)
        if len(panels) > 1:
            panels[1].set(ylabel="start (s)")
        for panel in panels:
            _set_angle_axis(panel, labelled=panel is panels[-1])
        figure.legend(loc="outside lower center", ncols=4, frameon=False)
        save_figure(figure, path)


def plot_array(places: Floats, path: Path) -> None:
    """Draw the sensors, how many pairs have each lag, and the beam at broadside."""
    figure = new_figure(10, 6)
    upper, lower = figure.subplots(2)
    spacings, pairs = np.unique(np.abs(places[:, None] - places).round(4), return_counts=True)
    upper.stem(spacings[1:], pairs[1:] / 2, basefmt=" ", label="pairs of sensors this far apart")
    upper.plot(places, np.zeros(len(places)), "k^", markersize=9, label="sensors")
    upper.set(xlabel="half wavelengths", ylabel="pairs", title=f"An array of {len(places)} sensors")
    upper.locator_params(axis="y", integer=True)
    sines = scan_sines(4 * places)
    lower.plot(degrees(sines), beam_db(places, sines))
    lower.set(ylabel="beam at broadside (dB)", ylim=(-30, 2))
    _set_angle_axis(lower, labelled=True)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    save_figure(figure, path)


def _set_angle_axis(axes: "Axes", *, labelled: bool) -> None:
    axes.set(xlim=(-91, 91), xticks=range(-90, 91, 15), xlabel="angle from broadside (°)" if labelled else "")
    axes.grid(alpha=0.3)
