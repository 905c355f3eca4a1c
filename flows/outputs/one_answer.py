"""For a person who replays a few captures: one answer, unless the frames differ."""

import sys
from collections.abc import Sequence

from decode.stream.steady import is_steady
from flows.outputs.sinks import Sink
from flows.outputs.text.tables import TONE_HEADINGS, aligned, by_series, remarks, tone_cells
from flows.pipeline.pooling import Pool, Pooling, telling
from flows.pipeline.results import Estimate, tone_fields
from flows.rig.setup import Setup
from flows.units import counted, format_frequency

MAX_FRAMES = 500  # ten seconds of the usual frames; a longer replay prints its rows as they come


class OneAnswer:
    """Holds a short replay's frames back. If the scene was not steady, they go to `rows` after all.

    Attributes:
        given: Whether the one answer has been printed.
    """

    def __init__(self, setup: Setup, rows: Sink[Estimate]) -> None:
        self._pooling, self._rows, self.given = Pooling(setup), rows, False

    def write(self, estimate: Estimate) -> None:
        self._pooling.add(estimate)

    def close(self) -> None:
        pool, estimates = self._pooling.pool(), self._pooling.estimates
        self.given = bool(pool.frames) and is_steady(pool.signals, pool.frames)
        for estimate in () if self.given else estimates:
            self._rows.write(estimate)
        self._rows.close()
        sys.stdout.write(_answer(pool, frame_remarks(estimates)) if self.given else _only_in_average(pool))
        sys.stdout.flush()


def _answer(pool: Pool, remarked: list[str]) -> str:
    count, passing = pool.frames, [each.tone for each in pool.signals if 2 * each.frames < pool.frames]
    shown = [(each.tone, f"{each.frames} of {count}") for each in pool.signals if 2 * each.frames >= count]
    shown += [(tone, "averaged") for tone in pool.averaged]
    lines = by_series([tone_fields(tone) | {"frames": frames} for tone, frames in shown])
    rows = [
        [*cells, *[line["frames"]] * (count > 1), status] for line in lines for *cells, status in [tone_cells(line)]
    ]
    headings = [*TONE_HEADINGS[:-1], *["frames"] * (count > 1), "status"]
    notes = ["no tones" if count == 1 else f"no steady tones in {count} frames"] * (not rows) + remarked
    if passing:
        notes.append(
            f"{counted(len(passing), 'weaker signal')} came and went, the strongest at "
            f"{format_frequency(passing[0].frequency_hz)} ({passing[0].status}); -F table shows every frame"
        )
    return (aligned(headings, rows, left=[len(headings) - 1]) if rows else "") + "".join(f"({n})\n" for n in notes)


def _only_in_average(pool: Pool) -> str:
    """A remark under the rows of a scene that changes."""
    if not (faint := pool.averaged):
        return ""
    return (
        f"(the frames' average also has {counted(len(faint), 'faint signal')}, the strongest at "
        f"{format_frequency(faint[0].frequency_hz)}; --average lists them)\n"
    )


def frame_remarks(estimates: Sequence[Estimate]) -> list[str]:
    """Return what a person should know of some frames besides their tones: the first such remark, and how often."""
    remarked = [said for estimate in telling(estimates) if (said := remarks(estimate.frame.as_dict()))]
    often = f"in {len(remarked)} of {len(estimates)} frames, " * (len(estimates) > 1)
    return [often + "; ".join(said) for said in remarked[:1]]
