"""Text for a line that lists `channels`."""

from collections.abc import Sequence

from flows.outputs.lines import Line
from flows.outputs.text import Format, csv_rows, printable


def channel_csv(line_keys: Sequence[str], channel_keys: Sequence[str]) -> Format:
    """A row for each channel, which repeats what holds for all."""

    def render(line: Line) -> str:
        return csv_rows([[*map(line.get, line_keys), *map(channel.get, channel_keys)] for channel in line["channels"]])

    return Format(csv_rows([[*line_keys, *channel_keys]]), render)


def aligned(headings: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Return a table whose first `left` columns are set to the left, and the others to the right."""
    cells = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "".join(
        "  ".join(cell.ljust(widths[n]) if n < left else cell.rjust(widths[n]) for n, cell in enumerate(row)).rstrip()
        + "\n"
        for row in cells
    )
