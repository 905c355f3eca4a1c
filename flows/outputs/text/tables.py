"""Tables for people."""

from collections.abc import Container, Sequence

from decode.residues import series_groups
from flows.outputs.text.forms import FRAME_COLUMNS, JSON, Format, csv_format, printable
from flows.pipeline.results import JsonLine
from flows.units import format_frequency

TONE_HEADINGS = ("track", "frequency (Hz)", "± Hz", "width", "dBFS", "SNR dB", "status")
_WIDTHS = (9, 5, 18, 7, 9, 6, 6)


def tone_cells(tone: JsonLine, *, alternatives: bool = True) -> tuple[str, ...]:
    """Return a tone as a table shows it, with as many decimals as its σ supports."""
    error_hz = tone.get("sigma_hz") or tone.get("error_bound_hz") or 0
    decimals = 1 if error_hz >= 0.1 else 3
    return (
        str(tone.get("track") or ""),
        f"{tone['frequency_hz']:,.{decimals}f}" + " " * (3 - decimals),
        f"{error_hz:.2g}" if error_hz < 10 else f"{error_hz:.0f}",
        format_frequency(tone["width_hz"], 3) if tone.get("width_hz") else "",
        *("" if tone.get(key) is None else f"{tone[key]:.1f}" for key in ("power_dbfs", "snr_db")),
        status_cell(tone, alternatives=alternatives) + _series_words(tone),
    )


def _series_words(tone: JsonLine) -> str:
    if not (order := tone.get("harmonic")):
        return ""
    if order == 1:
        return "; fundamental"
    words = f"; harmonic {order} of {format_frequency(tone['fundamental_hz'], 6)}"
    if tone.get("reason") == "product":
        words += ", whose frequency is certain, but the receivers may have made it"
    return words


def by_series(tones: Sequence[JsonLine]) -> list[JsonLine]:
    """Return tones in their order, but with each harmonic series gathered at its first member, in order of harmonic."""
    groups = series_groups(tone.get("fundamental_hz") for tone in tones)
    return [tones[at] for group in groups for at in sorted(group, key=lambda at: tones[at].get("harmonic", 0))]


def status_cell(line: JsonLine, *, alternatives: bool = True) -> str:
    """Return a status, with the reason for it and any alternative frequencies."""
    text = str(line["status"])
    if line.get("reason"):
        text += f" ({line['reason']})"
    if alternatives and line["alternatives_hz"]:
        text += ", or " + ", ".join(format_frequency(frequency_hz, 7) for frequency_hz in line["alternatives_hz"])
    return text


def fixed_row(cells: Sequence[str], widths: Sequence[int]) -> str:
    """Return a row of right-aligned cells with fixed widths. The last cell is not padded, and may be of any length."""
    return "  ".join([*(cell.rjust(width) for cell, width in zip(cells, widths, strict=False)), cells[-1]]) + "\n"


def remarks(line: JsonLine) -> list[str]:
    """Return what a person should know of a line besides its tones."""
    texts = {
        f"missing: {printable(', '.join(line.get('missing_channels', [])))}": line.get("missing_channels"),
        "no set of tones within the bounds fits the peaks": line.get("within_bounds") is False,
        "too many possibilities to search them all": line.get("search_complete") is False,
    }
    return [text for text, applies in texts.items() if applies] + _stray_remarks(line.get("strays", []))


def _stray_remarks(strays: list[JsonLine]) -> list[str]:
    """Return a remark that names each channel's strongest unassociated peak, if there are any."""
    strongest = {stray["channel"]: stray for stray in reversed(strays)}  # a channel's first is its strongest
    places = ", ".join(
        f"{printable(name)} at {format_frequency(stray['offset_hz'], 6)} ({stray['power_dbfs']:.0f} dBFS)"
        for name, stray in sorted(strongest.items())
    )
    return [f"strong peaks that fit no tone: {places}"] if strays else []


def table_format(key: str, heading: str) -> Format:
    """Rows of fixed width, so that they can be printed as they come. `key` labels each line's rows."""

    def row(*cells: str) -> str:
        return fixed_row(cells, _WIDTHS)

    def render(line: JsonLine) -> str:
        label = f"{line[key]:.9g}"
        notes = remarks(line) + ([] if line["tones"] else ["no tones"])
        rows = [row(label, *tone_cells(tone)) for tone in by_series(line["tones"])]
        return "".join(rows) + (f"{label:>{_WIDTHS[0]}}  ({'; '.join(notes)})\n" if notes else "")

    return Format(row(heading, *TONE_HEADINGS), render)


def frame_formats() -> dict[str, Format]:
    """The formats of a command that prints a line a frame."""
    return {"json": JSON, "csv": csv_format(FRAME_COLUMNS), "table": table_format("start_s", "start (s)")}


def aligned(headings: Sequence[str], rows: Sequence[Sequence[str]], left: Container[int] = (0,)) -> str:
    """Return a table with the columns numbered in `left` set to the left, and the others to the right."""
    cells = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "".join(
        "  ".join(cell.ljust(widths[n]) if n in left else cell.rjust(widths[n]) for n, cell in enumerate(row)).rstrip()
        + "\n"
        for row in cells
    )
