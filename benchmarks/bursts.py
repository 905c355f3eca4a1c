"""Recall and wrong reports of the burst decoder on simulated air, beside a model of a sweeping receiver.

    python -m benchmarks.bursts [--scenes 4] [--seed 0] [--only duration]

Each row changes one thing in a scene of GFSK packets, 3 ms long, 65 kHz wide and 15 dB over a receiver's noise, one at
a time in 26 MHz. The rows of flaws have packets of every kind, scale and level, and those of air have
what recordings of real transmitters do. The full ones need the receivers' correlation.
"""

import argparse
import math
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.air_scenes import AIR
from benchmarks.burst_scenes import CELL_HZ, FLAWS, ISM_HZ, NOISE_DBFS, WIDE_HZ, alike, flawed, mixed
from benchmarks.full_scenes import FULL
from decode.bursts.detect.cfar import FALSE_ALARMS
from decode.reports.tallies import Tally

DWELL_S = RETUNE_S = 1e-3
MOST_WRONG = 0.01


def with_flaw(flaw, seed):
    return flawed(mixed(seed), flaw)


ROWS = {
    **{
        ("duration", f"{ms:g} ms"): partial(alike, duration_s=ms / 1e3, width_hz=max(65e3, 50e3 / ms))
        for ms in (0.2, 1, 3, 30, 300)
    },
    **{("width", f"{khz:g} kHz"): partial(alike, width_hz=khz * 1e3) for khz in (0, 12.5, 250, 1000)},
    **{("snr", f"{db} dB"): partial(alike, snr_db=db) for db in (-3, 0, 3, 6, 40)},
    **{("occupancy", f"{count} at once"): partial(alike, together=count) for count in (6, 12, 24, 48, 96)},
    **{("band", f"630 MHz, {count} at once"): partial(alike, band_hz=WIDE_HZ, together=count) for count in (1, 12, 24)},
    ("band", "630 MHz, mixed"): partial(mixed, band_hz=WIDE_HZ),
    **{("flaw", flaw): partial(with_flaw, flaw) for flaw in FLAWS},
    **{("air", kind): scene for kind, scene in AIR.items()},
    **{("full", kind): scene for kind, scene in FULL.items()},
}


def swept_share(duration_s, width_hz, snr_db, band_hz=ISM_HZ, rate_hz=9.33e6):
    """The chance that one receiver, which steps across the band, sees a burst at all.

    It uses all of its rate, folds no noise, and has our rate of false alarms. A burst that must overlap a dwell
    by t is seen with the chance (duration + dwell - 2t) / period.

    >>> round(swept_share(3e-3, 65e3, 30.0), 2), swept_share(0.3, 65e3, 30.0)
    (0.66, 1.0)
    """
    steps = math.ceil((band_hz[1] - band_hz[0]) / rate_hz)
    level, width_hz = 1 + 10 ** (snr_db / 10), max(width_hz, CELL_HZ)
    least_s = max(-math.log(FALSE_ALARMS) / (level - 1 - math.log(level)), 1) / width_hz
    if least_s > min(duration_s, DWELL_S):
        return 0.0
    return min((duration_s + DWELL_S - 2 * least_s) / (steps * (DWELL_S + RETUNE_S)), 1.0)


def swept(scene):
    """How many of a scene's transmissions that receiver is expected to see, with the rates of all ours together."""
    (low_hz, high_hz), count = scene.band_hz, 0.0
    folding_db = 10 * math.log10((high_hz - low_hz) / max(scene.rates_hz))
    for transmitter in scene.setup().rig.receiver_context.transmitters:
        for start_s, stop_s, frequency_hz, width_hz in transmitter.transmissions(0, scene.duration_s):
            snr_db = transmitter.power_dbfs - NOISE_DBFS - 10 * math.log10(max(width_hz, CELL_HZ)) + folding_db
            share = swept_share(stop_s - start_s, width_hz, snr_db, scene.band_hz, sum(scene.rates_hz))
            count += share * (low_hz <= frequency_hz <= high_hz)
    return count


def _run(job):
    row, seed = job
    scene = ROWS[row](seed)
    return row, scene.score(), swept(scene)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scenes", type=int, default=4, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=sorted({kind for kind, _ in ROWS}), action="append")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes; they do not change the answer")
    options = parser.parse_args()
    if options.scenes < 1 or options.jobs < 1 or options.seed < 0:
        parser.error("--scenes and --jobs must be 1 or more, and --seed 0 or more")
    rows = [row for row in ROWS if row[0] in (options.only or row)]
    seeds = range(1000 * options.seed, 1000 * options.seed + options.scenes)
    print(f"{'':<44}{'planted':>8}{'found':>7}{'described':>10}{'likely':>7}{'extra':>6}{'wrong':>6}{'a sweep':>8}")
    whole, too_wrong = Tally(), False
    with ProcessPoolExecutor(options.jobs) as pool:
        results = pool.map(_run, [(row, seed + 100 * list(ROWS).index(row)) for row in rows for seed in seeds])
        for row in rows:
            _, tallies, sweeps = zip(*(next(results) for _ in seeds), strict=True)
            each = sum(tallies, Tally())
            whole += each
            too_wrong |= each.wrong >= max(MOST_WRONG * each.reports, 1)
            print(
                f"{': '.join(row):<44}{each.planted:>8}{each.found / each.planted:>7.0%}"
                f"{each.described / each.planted:>10.0%}{each.reports:>7}{each.extra:>6}{each.wrong:>6}"
                f"{sum(sweeps) / each.planted:>8.0%}",
                flush=True,
            )
    print(f"{whole.wrong} of {whole.reports:,} likely bursts are wrong")
    return int(too_wrong)


if __name__ == "__main__":
    sys.exit(main())
