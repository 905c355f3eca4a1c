"""One table for a short replay on a terminal, in place of rows for each frame, unless the frames differ."""

import sys
from collections.abc import Sequence

from decode.stream.steady import is_steady
from flows.outputs.sinks import Sink
from flows.outputs.text.tables import TONE_HEADINGS, aligned, by_series, remarks, tone_cells
from flows.pipeline.results import Estimate, tone_fields
from flows.pipeline.tone_pool import Pool, TonePooler, informative_frames
from flows.rig.setup import Setup
from flows.units import counted, format_frequency

MAX_FRAMES = 500  # ten seconds of the usual frames; a longer replay prints its rows as they come


class PooledAnswer:
    """Holds a short replay's frames until its end. If the scene was not steady, they are then written to `rows`.

    Attributes:
        given: Whether the one answer has been printed.
    """

    def __init__(self, setup: Setup, rows: Sink[Estimate]) -> None:
        self._pooler = TonePooler(setup)
        self._rows = rows
        self.given = False

    def write(self, estimate: Estimate) -> None:
        self._pooler.add(estimate)

    def close(self) -> None:
        pool, estimates = self._pooler.pool(), self._pooler.estimates
        self.given = bool(pool.frames) and is_steady(pool.signals, pool.frames)
        if not self.given:
            for estimate in estimates:
                self._rows.write(estimate)
        self._rows.close()
        sys.stdout.write(_answer(pool, frame_remarks(estimates)) if self.given else _only_in_average(pool))
        sys.stdout.flush()


def _answer(pool: Pool, remarked: list[str]) -> str:
    count = pool.frames
    transient = [each.tone for each in pool.signals if 2 * each.frames < count]
    shown = [(each.tone, f"{each.frames} of {count}") for each in pool.signals if 2 * each.frames >= count]
    shown += [(tone, "averaged") for tone in pool.averaged]
    lines = by_series([tone_fields(tone) | {"frames": frames} for tone, frames in shown])
    headings, rows = list(TONE_HEADINGS), [list(tone_cells(line)) for line in lines]
    if count > 1:  # add a column before the status
        headings.insert(-1, "frames")
        for row, line in zip(rows, lines, strict=True):
            row.insert(-1, line["frames"])
    notes = list(remarked)
    if not rows:
        notes.insert(0, "no tones" if count == 1 else f"no steady tones in {count} frames")
    if transient:
        notes.append(
            f"{counted(len(transient), 'weaker signal')} came and went, the strongest at "
            f"{format_frequency(transient[0].frequency_hz)} ({transient[0].status}); -F table shows every frame"
        )
    table = aligned(headings, rows, left=[len(headings) - 1]) if rows else ""
    return table + "".join(f"({note})\n" for note in notes)


def _only_in_average(pool: Pool) -> str:
    """Return a remark on any signals that show only in the frames' average, to print under a changing scene's rows."""
    if not (faint := pool.averaged):
        return ""
    return (
        f"(the frames' average also has {counted(len(faint), 'faint signal')}, the strongest at "
        f"{format_frequency(faint[0].frequency_hz)}; --average lists them)\n"
    )


def frame_remarks(estimates: Sequence[Estimate]) -> list[str]:
    """Return the remarks of the first frame that has any, with how many frames have some."""
    remarked = [texts for estimate in informative_frames(estimates) if (texts := remarks(estimate.frame.as_dict()))]
    often = f"in {len(remarked)} of {len(estimates)} frames, " if len(estimates) > 1 else ""
    return [often + "; ".join(texts) for texts in remarked[:1]]
