"""How often a `likely` report is wrong on random rigs with the flaws of real receivers.

    python -m benchmarks.flaws [--scenes 2000] [--seed 0] [--jobs N]

Each scene goes through the pipeline's own steps, with no option that a user would not give, and every frame is scored.
The exit status is 1 if over 1 in 1,000 reports is wrong, or 1 in 100 with any one flaw. One scene is
`score(scene, decode(scene))`, where `scene = draw(seed, index)`.
"""

import argparse
import math
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple, dataclass
from functools import partial

from benchmarks.flawed_scenes import FLAWS, FRAME_S, TRAITS, Scene, Table, draw
from flows.pipeline.results import JsonLine
from flows.pipeline.steps import estimates
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate

MOST_WRONG_OVERALL, MOST_WRONG_WITH_A_FLAW = 1e-3, 1e-2
GATE_BINS = 2  # the main lobe's half width; a burst's bin is one over its own length
SHORTEST_BURST_S = FRAME_S / 100  # keeps the gate of a sliver of a hop from covering the band


@dataclass(frozen=True)
class Tally:
    """Counts over frames: transmitters `wanted` and `found`, and `reports` that are not ambiguous and `wrong`."""

    scenes: int = 0
    wanted: int = 0
    found: int = 0
    reports: int = 0
    wrong: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def wrong_share(self) -> float:
        return self.wrong / max(self.reports, 1)


@dataclass(frozen=True)
class Truth:
    """Where a right report of one transmitter can lie in one frame."""

    low_hz: float
    high_hz: float
    wanted: bool

    def __contains__(self, frequency_hz: float) -> bool:
        return self.low_hz <= frequency_hz <= self.high_hz


def decode(scene: Scene) -> list[JsonLine]:
    """Simulate the scene, and return each frame's output line."""
    setup = set_up(validate(scene.document, Rig), check=False)
    return [estimate.frame.as_dict() for estimate in estimates(setup, stop=scene.frames)]


def score(scene: Scene, lines: Sequence[JsonLine]) -> Tally:
    """Count the reports that lie at no transmitter, and the transmitters that have a report."""
    tally = Tally(scenes=1)
    for index, line in enumerate(lines):
        planted = truths(scene, index)
        reports_hz = [tone["frequency_hz"] for tone in line["tones"] if tone["status"] != "ambiguous"]
        found = [any(hz in truth for hz in reports_hz) for truth in planted if truth.wanted]
        wrong = [not any(hz in truth for truth in planted) for hz in reports_hz]
        tally += Tally(0, len(found), sum(found), len(wrong), sum(wrong))
    return tally


def truths(scene: Scene, index: int) -> list[Truth]:
    """Return all that any receiver could see in a frame. A hop is wanted if it fills half of every receiver's frame.

    A report may be off by 2/T for a burst of length T, and by what no peak can show: the error that all clocks or all
    tuners share, which is at most the worst of them.
    """
    receivers = scene.document["receiver"]
    starts_s = [index * FRAME_S + receiver.get("late_s", 0) for receiver in receivers]
    clock_error = 1e-6 * max(abs(receiver.get("clock_error_ppm", 0)) for receiver in receivers)
    tuning_hz = max(abs(receiver.get("tuning_offset_hz", 0)) for receiver in receivers)
    planted = []
    for tables, wanted in (scene.wanted, True), (scene.unwanted, False):
        for table in tables:
            drifts_hz = [table.get("drift_hz_per_s", 0) * t for t in (min(starts_s), max(starts_s) + FRAME_S)]
            for frequency_hz, seen_s in _stops(table, starts_s):
                gate_hz = GATE_BINS / max(*seen_s, SHORTEST_BURST_S) + clock_error * frequency_hz + tuning_hz
                low_hz, high_hz = frequency_hz + min(drifts_hz) - gate_hz, frequency_hz + max(drifts_hz) + gate_hz
                planted.append(Truth(low_hz, high_hz, wanted and min(seen_s) >= FRAME_S / 2))
    return planted


def _stops(table: Table, starts_s: Sequence[float]) -> Iterator[tuple[float, list[float]]]:
    """Yield each frequency that a transmitter visits in a frame, and for how long each receiver sees it there."""
    if "hops_hz" not in table:
        yield table["frequency_hz"], [FRAME_S] * len(starts_s)
        return
    stops_hz, dwell_s = [table["frequency_hz"], *table["hops_hz"]], table["dwell_s"]
    seen_s: dict[float, list[float]] = {}
    for receiver, start_s in enumerate(starts_s):
        for hop in range(math.floor(start_s / dwell_s), math.ceil((start_s + FRAME_S) / dwell_s)):
            overlap_s = min((hop + 1) * dwell_s, start_s + FRAME_S) - max(hop * dwell_s, start_s)
            seen_s.setdefault(stops_hz[hop % len(stops_hz)], [0.0] * len(starts_s))[receiver] += overlap_s
    yield from seen_s.items()


def by_row(results: Sequence[tuple[Scene, Tally]]) -> dict[str, Tally]:
    """Sum the scenes' tallies for each flaw and trait. A scene counts in the row of each that it has."""
    rows = dict.fromkeys(("no flaw", *FLAWS, *TRAITS, "all"), Tally())
    for scene, tally in results:
        for name in (*(scene.flaws or ["no flaw"]), *scene.traits, "all"):
            rows[name] += tally
    return rows


def passes(rows: dict[str, Tally]) -> bool:
    """Whether few enough reports are wrong."""
    worst = max(rows[name].wrong_share for name in FLAWS)
    return rows["all"].wrong_share <= MOST_WRONG_OVERALL and worst < MOST_WRONG_WITH_A_FLAW


def table(rows: dict[str, Tally]) -> str:
    """Lay the rows out for a person."""
    lines = [f"{'':<24}{'scenes':>7}{'recall':>9}{'likely':>9}{'wrong':>8}{'share wrong':>13}"]
    for name, row in rows.items():
        recall = row.found / max(row.wanted, 1)
        lines.append(f"{name:<24}{row.scenes:>7}{recall:>9.1%}{row.reports:>9}{row.wrong:>8}{row.wrong_share:>13.3%}")
    return "\n".join(lines)


def _run(seed: int, index: int) -> tuple[Scene, Tally]:
    scene = draw(seed, index)
    return scene, score(scene, decode(scene))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes; they do not change the answer")
    options = parser.parse_args()
    if options.scenes < 1 or options.jobs < 1 or options.seed < 0:
        parser.error("--scenes and --jobs must be 1 or more, and --seed 0 or more")
    with ProcessPoolExecutor(options.jobs) as pool:
        results = list(pool.map(partial(_run, options.seed), range(options.scenes)))
    rows = by_row(results)
    print(table(rows))
    worst = sorted((-tally.wrong, index) for index, (_, tally) in enumerate(results) if tally.wrong)[:10]
    if worst:
        print("\nScenes with the most wrong:", ", ".join(f"{index} ({-count})" for count, index in worst))
    return 0 if passes(rows) else 1


if __name__ == "__main__":
    sys.exit(main())
