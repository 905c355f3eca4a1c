"""What the page's waterfall costs: `python -m benchmarks.waterfall`. The surveys are made up, so nothing is decoded."""

import gzip
import resource
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import msgspec
import numpy as np

from decode.bursts.pieces import Burst, Piece
from decode.bursts.survey import Survey
from flows.outputs.waterfall.history import Waterfall
from flows.runtime.web.burst_routes import waterfall_reply

BAND_HZ, CELL_HZ, BLOCK_S, RUN_S = (0.0, 1e9), 4e3, 0.1, 300
# Signals in a block, the length and the width of each, and whether they hop.
SCENES = {
    "18 carriers": (18, BLOCK_S, CELL_HZ, False),
    "10 FM stations": (10, BLOCK_S, 200e3, False),
    "500 packets a second": (50, 0.002, 100e3, True),
}


def surveys(count: int, length_s: float, width_hz: float, hops: bool) -> Iterator[Survey]:
    rng = np.random.default_rng(0)
    shape = (1, 1) if width_hz == CELL_HZ else (round(length_s * CELL_HZ), round(width_hz / CELL_HZ))
    density, centers_hz = rng.exponential(100, shape).astype(np.float32), rng.uniform(*BAND_HZ, count)
    for start_s in np.arange(0, RUN_S, BLOCK_S).tolist():
        centers_hz = rng.uniform(*BAND_HZ, count) if hops else centers_hz
        signals = list(zip(rng.uniform(0, BLOCK_S - length_s, count).tolist(), centers_hz.tolist(), strict=True))
        pieces = tuple(
            Piece(
                *(start_s + s, start_s + s + length_s, range(round(length_s * CELL_HZ)), density),
                *((hz - width_hz / 2, hz + width_hz / 2), 1e-12, (hz - width_hz / 2, hz + width_hz / 2), 1e-4, 0.0),
            )
            for s, hz in signals
        )
        bursts = tuple(Burst(start_s + s, length_s, None, hz, width_hz, -40.0, 20.0, "likely") for s, hz in signals)
        ended, ongoing = (bursts, ()) if hops else ((), bursts)
        yield Survey(start_s, start_s + BLOCK_S, CELL_HZ, {}, (), ended, ongoing, pieces, -120.0)


def measured(name: str) -> str:
    waterfall, gathering_s, before_kb = Waterfall(), 0.0, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    for survey in surveys(*SCENES[name]):
        began_s = time.process_time()
        waterfall.write(survey)
        gathering_s += time.process_time() - began_s
    cells = [name, f"{100 * gathering_s / RUN_S:.1f}%"]
    minute = {"start_s": str(RUN_S - 60), "stop_s": str(RUN_S), "rows": "500", "columns": "1000"}
    for query in minute, minute | {"since_s": str(RUN_S - BLOCK_S)}:
        began_s = time.process_time()
        reply = gzip.compress(msgspec.json.encode(waterfall_reply(waterfall, BAND_HZ, query)), compresslevel=1)
        cells.append(f"{1e3 * (time.process_time() - began_s):.0f} ms, {len(reply) / 1e3:.0f} kB")
    grown_mb = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before_kb) / 1e3
    assert waterfall.coverage
    return " | ".join([*cells, f"{grown_mb:.0f} MB", f"{RUN_S - waterfall.coverage.detail_from_s:.0f} s"])


if __name__ == "__main__":
    print("scene | gathering, of a core | a new view | an update | memory | kept in full")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a process for each, to measure its memory
        print(*pool.map(measured, SCENES), sep="\n")
