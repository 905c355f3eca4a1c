"""The tables and CSV of `coprime` and `doa`."""

from collections.abc import Callable, Iterable, Sequence

from flows.outputs.text.forms import JSON, Columns, Format, csv_format, csv_of
from flows.outputs.text.tables import TONE_HEADINGS, tone_cells
from flows.pipeline.results import JsonLine
from flows.units import format_frequency

_WHEN = "start_s", "duration_s", "time"
_TONE_KEYS = "frequency_hz", "sigma_hz", "width_hz", "power_dbfs", "snr_db", "status", "alternatives_hz"
_SOURCE_KEYS = "angle_deg", "sigma_deg", "power_dbfs", "snr_db", "status", "doubt", "alternatives_deg"
_SERIES_KEYS = {"spectrum": ("frequency_hz", "power", "sigma"), "autocorrelation": ("lag_s", "real", "imag")}
_DOUBTS = {
    "collision": "the array gives the same for",
    "rival": "or",
    "weak": "too weak, or too near another",
    "poor_fit": "the model fits poorly",
    "too_many": "at the limit of this array's source count",
}


def coprime_formats(show: str) -> dict[str, Format]:
    """The formats whose rows are tones, points of the spectrum, or lags."""
    if show == "tones":
        columns = Columns((*_WHEN, "aligned", "biased", "unexplained_peaks"), (*_TONE_KEYS, "reason"))
        table = _table(TONE_HEADINGS[1:], (18, 7, 9, 6, 6), _tone_rows, _coprime_remarks)
        return {"json": JSON, "csv": csv_format(columns), "table": table}
    keys = _SERIES_KEYS[show]

    def rows(line: JsonLine) -> list[tuple[float, ...]]:
        return list(zip(*(line[show][key] for key in keys), strict=True))

    def cells(line: JsonLine) -> list[list[str]]:
        return [[f"{value:.12g}" for value in row] for row in rows(line)]

    csv = csv_of(("start_s", "biased", *keys), lambda line: [[line["start_s"], line["biased"], *r] for r in rows(line)])
    return {"json": JSON, "csv": csv, "table": _table(keys, (18, 13, 13), cells, _coprime_remarks)}


def doa_formats() -> dict[str, Format]:
    """The formats whose rows are sources."""
    csv = csv_format(Columns((*_WHEN, "snapshots", "fits", "noise_dbfs"), _SOURCE_KEYS, "sources"))
    headings = "angle (°)", "± °", "dBFS", "SNR dB", "status"
    return {
        "json": JSON,
        "csv": csv,
        "table": _table(headings, (9, 7, 6, 6), _source_rows, _doa_remarks),
    }


def array_formats(keys: Iterable[str]) -> dict[str, Format]:
    """The formats of the single line that describes an array. `keys` are that line's keys."""
    csv = csv_of(list(keys), lambda line: [list(line.values())])
    return {"json": JSON, "csv": csv, "table": Format("", _array_text)}


def _table(
    headings: Sequence[str],
    widths: Sequence[int],
    rows: Callable[[JsonLine], Sequence[Sequence[str]]],
    remarks: Callable[[JsonLine], list[str]],
) -> Format:
    def row(label: str, cells: Sequence[str]) -> str:
        padded = [cell.rjust(width) for cell, width in zip(cells, [*widths, 0], strict=False)]
        return "  ".join([label.rjust(9), *padded]) + "\n"

    def render(line: JsonLine) -> str:
        label = f"{line['start_s']:.9g}"
        texts = [f"{label:>9}  ({remark})\n" for remark in remarks(line)]
        return "".join([*(row(label, cells) for cells in rows(line)), *texts])

    return Format(row("start (s)", headings), render)


def _tone_rows(line: JsonLine) -> list[tuple[str, ...]]:
    return [tone_cells(tone)[1:] for tone in line["tones"]]


def _coprime_remarks(line: JsonLine) -> list[str]:
    ghosts = sorted({ghost_hz for pair in line["congruent"] for ghost_hz in pair["ghosts_hz"]})
    listed = ", ".join(format_frequency(ghost_hz, 7) for ghost_hz in ghosts[:4]) + (", ..." if ghosts[4:] else "")
    texts = {
        "no tones": not line["tones"],
        "biased by congruent tones" + (f"; ghosts at {listed}" if ghosts else ""): line["biased"],
        "the streams disagree": line["aligned"] is False,
    }
    return [text for text, applies in texts.items() if applies]


def _source_rows(line: JsonLine) -> list[list[str]]:
    return [
        [
            f"{source['angle_deg']:.3f}",
            f"{source['sigma_deg']:.3g}",
            f"{source['power_dbfs']:.1f}",
            f"{source['snr_db']:.1f}",
            source["status"] + (f": {_doubt_text(source)}" if source["doubt"] else ""),
        ]
        for source in line["sources"]
    ]


def _doubt_text(source: JsonLine) -> str:
    others = f" {_angles(source['alternatives_deg'])}" if source["doubt"] in ("collision", "rival") else ""
    return _DOUBTS[source["doubt"]] + others


def _doa_remarks(line: JsonLine) -> list[str]:
    texts = {"no sources": not line["sources"], "more is unexplained than noise accounts for": not line["fits"]}
    return [text for text, applies in texts.items() if applies]


def _angles(angles_deg: Sequence[float]) -> str:
    return ", ".join(f"{angle:.4g}°" for angle in angles_deg[:12]) + (", ..." if angles_deg[12:] else "")


def _array_text(line: JsonLine) -> str:
    def numbers(key: str) -> str:
        return ", ".join(f"{value:.5g}" for value in line[key] or [])

    period = f"sin θ repeats every {line['sine_period']:g}" if line["sine_period"] else "sin θ does not repeat"
    collide = f"{_angles(line['colliding_deg'])} collide. None do within ±{line['sector_deg']:g}°"
    rows = {
        "Half wavelengths": numbers("positions"),
        "Metres": numbers("positions_m"),
        "One source": f"unambiguous: {period}" if line["unambiguous"] else f"ambiguous: {period}, so {collide}",
        "Highest sidelobe": "none" if line["sidelobe_db"] is None else f"{line['sidelobe_db']:g} dB",
        "Uncorrelated sources": f"{line['sources']} guaranteed; never more than {line['sources_limit']}",
        "Correlated sources": f"{line['correlated_sources']} guaranteed",
        "Dependent directions": _angles(line["dependent_deg"]),
    }
    return "".join(f"{name:<22}{text}\n" for name, text in rows.items() if text)
